"""The package's version. Stored results are reused only by the version that computed them."""

__version__ = "0.4.0"
