"""The place where pickles of version 0.2 look for their class."""

from ris_xp.online.beyond_diagonal import NetworkSolution

__all__ = ["NetworkSolution"]
