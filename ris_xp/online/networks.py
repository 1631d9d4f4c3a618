"""Pickles of version 0.2 look for their class in this module."""

from ris_xp.online.beyond_diagonal import NetworkSolution

__all__ = ["NetworkSolution"]
