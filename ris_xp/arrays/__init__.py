"""Namespaces, devices, precision, memory and linear algebra: all that differs between backends."""
