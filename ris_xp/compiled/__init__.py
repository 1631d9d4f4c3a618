"""What the compiled kernels of the NumPy backend are built with.

Only `loader`, `cache` and `fingerprint` can be imported without Numba.
"""
