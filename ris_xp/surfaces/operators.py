"""Matrices that act on rows, stored densely or as the spectrum of a 2-D circulant."""

from functools import cached_property
from typing import Protocol

from ris_xp.arrays.costs import AROUND_A_PRODUCT, circulant_product, kernel_bounce
from ris_xp.arrays.linalg import adjoint, contiguous, grid_fft, times_matrix
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import runs_kernels
from ris_xp.channels.steering import Grid


class Operator(Protocol):
    def __call__(self, rows: Array) -> Array:
        """rows @ S, as a new array."""

    def transposed(self) -> "Operator": ...

    def scaled(self, factor: float) -> "Operator": ...

    def matrix(self) -> Array: ...

    @property
    def ports(self) -> int:
        """The number of its rows."""

    def bounce_cost(self, place: Place) -> float:
        """Of one entry of a bounce, in the time of a dense multiply-add."""


class Dense:
    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def __call__(self, rows: Array) -> Array:
        return times_matrix(rows, self._matrix)

    def transposed(self) -> "Dense":
        return Dense(self._matrix.mT)

    def scaled(self, factor: float) -> "Dense":
        return Dense(self._matrix * factor)

    def matrix(self) -> Array:
        return self._matrix

    @property
    def ports(self) -> int:
        return int(self._matrix.shape[0])

    def bounce_cost(self, place: Place) -> float:
        return self.ports + AROUND_A_PRODUCT


class Circulant:
    """`U diag(σ) Uᴴ` with U the unitary 2-D DFT. σ has paired modes, so it is symmetric."""

    def __init__(self, sigma: Array, grid: Grid) -> None:
        self._sigma, self.grid = sigma, grid
        self.spectrum = sigma / sigma.shape[0]  # Holds the scale of the inverse transform.
        self._matrix: Array | None = None
        self._form, self._cost = circulant_product(Place.of(sigma), *grid)

    def __call__(self, rows: Array) -> Array:
        if self._form == "dense":
            return times_matrix(rows, self.matrix())
        if self._form == "blocks":
            return self._by_blocks(rows)
        modes = grid_fft(rows, self.grid)
        modes *= self.spectrum
        return grid_fft(modes, self.grid, inverse=True)

    @cached_property
    def _blocks(self) -> tuple[Array, Array, Array]:
        """The DFT along a row of the grid, a small circulant for each mode, and the way back."""
        place, dtype = Place.of(self._sigma), self._sigma.dtype
        down, along = (grid_fft(place.eye(size, dtype), (1, size)) for size in self.grid)
        spectra = place.xp.reshape(self.spectrum, self.grid).mT[:, None, :]
        return along, (down * spectra) @ adjoint(down), contiguous(adjoint(along))

    def _by_blocks(self, rows: Array) -> Array:
        xp, (forward, blocks, back), (height, width) = namespace(rows), self._blocks, self.grid
        modes = xp.reshape(forward @ xp.reshape(rows, (-1, width)).mT, (width, -1, height))
        return xp.reshape(xp.reshape(modes @ blocks, (width, -1)).mT @ back, rows.shape)

    def bounce_cost(self, place: Place) -> float:
        return kernel_bounce(self.grid) if runs_kernels(place) else self._cost + AROUND_A_PRODUCT

    def transposed(self) -> "Circulant":
        return self

    def scaled(self, factor: float) -> "Circulant":
        return Circulant(self._sigma * factor, self.grid)

    def matrix(self) -> Array:
        if self._matrix is None:
            place, (rows, cols) = Place.of(self._sigma), self.grid
            xp, size = place.xp, rows * cols
            row, col = place.arange(size) // cols, place.arange(size) % cols
            offset = (row - row[:, None]) % rows * cols + (col - col[:, None]) % cols
            kernel = grid_fft(self.spectrum, self.grid, inverse=True)
            self._matrix = xp.reshape(xp.take(kernel, xp.reshape(offset, (-1,))), (size, size))
        return self._matrix

    @property
    def ports(self) -> int:
        return int(self._sigma.shape[0])


def mirrored(sigma: Array, grid: Grid) -> Array:
    """σ with mode (p, q) in the place of (−p mod rows, −q mod cols)."""
    xp = namespace(sigma)
    plane = xp.flip(xp.reshape(sigma, grid), axis=(0, 1))
    return xp.reshape(xp.roll(plane, (1, 1), axis=(0, 1)), (-1,))


def paired(sigma: Array, grid: Grid) -> Array:
    """(32) and (33) in two dimensions: each mode averaged with its mirror image."""
    return (sigma + mirrored(sigma, grid)) / 2
