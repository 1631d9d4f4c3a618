"""This package holds the tools that kernels are written with, and their cache.

A kernel is the compiled form of one step of an algorithm, for the NumPy backend. Only `loader`,
`cache` and `fingerprint` can be imported without Numba.
"""
