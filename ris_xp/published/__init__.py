"""The methods of arXiv:2406.05617: Algorithms 1 and 2, and the inner solvers that they cite."""
