"""Hadamard matrices, whose entries are ±1 and whose rows are orthogonal.

They are the best codebooks of a cell with two states. SciPy builds only those whose order is a
power of two, so Paley's two constructions add most of the other multiples of four.
"""

import math

import numpy as np
import scipy.linalg

from ris_xp.arrays.place import HostArray

_DOUBLING = np.array([[1, 1], [1, -1]], np.int8)
_ON_DIAGONAL = np.array([[1, -1], [-1, -1]], np.int8)


def _is_odd_prime(number: int) -> bool:
    divisors = range(2, math.isqrt(number) + 1)
    return number > 2 and all(number % divisor for divisor in divisors)


def _conference(prime: int) -> HostArray:
    """Build the matrix of order `prime` + 1 with orthogonal rows, ±1 off its diagonal, 0 on it."""
    is_square = np.full(prime, -1, np.int8)
    is_square[np.arange(prime) ** 2 % prime] = 1
    is_square[0] = 0
    matrix = np.zeros((prime + 1, prime + 1), np.int8)
    matrix[1:, 1:] = scipy.linalg.circulant(is_square)
    matrix[0, 1:] = 1
    matrix[1:, 0] = is_square[-1]
    return matrix


def hadamard(order: int) -> HostArray | None:
    """Build a Hadamard matrix of this order, or give None if no construction here has one."""
    if order == 1:
        return np.ones((1, 1), np.int8)
    if order == 2:
        return _DOUBLING
    if order % 4:
        return None
    half = order // 2
    smaller = hadamard(half)
    if smaller is not None:
        return np.kron(_DOUBLING, smaller)
    if _is_odd_prime(order - 1):
        return _conference(order - 1) + np.eye(order, dtype=np.int8)
    if half % 4 == 2 and _is_odd_prime(half - 1):
        diagonal = np.kron(np.eye(half, dtype=np.int8), _ON_DIAGONAL)
        return np.asarray(np.kron(_conference(half - 1), _DOUBLING) + diagonal)
    return None


def nearest_hadamard(order: int, step: int) -> HostArray:
    """Build the first Hadamard matrix from this order upwards (`step` 1) or downwards (−1)."""
    while (matrix := hadamard(order)) is None:
        order += step
    return matrix
