"""This package holds Algorithms 1 and 2 of arXiv:2406.05617, and the solvers that they cite."""
