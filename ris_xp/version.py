"""This is the package's version. Stored results are reused only by the one that computed them."""

__version__ = "0.4.0"
