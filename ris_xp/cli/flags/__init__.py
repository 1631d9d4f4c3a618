"""This package declares the flags of each command as a dataclass.

The docstring of a command's dataclass is its help, and `EXAMPLE` ends that help. Nothing here
imports NumPy, so help comes at once.
"""
