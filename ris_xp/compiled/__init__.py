"""What the compiled kernels of the NumPy backend are built with. Only `loader` spares Numba."""
