"""This package holds all that differs between the backends, such as NumPy, CuPy and PyTorch.

That is their namespaces, devices, precision, memory and linear algebra.
"""
