"""An operator is a matrix S of the static part, which multiplies rows from the right.

It is stored either densely, or as the spectrum of a 2-D circulant, which FFTs can apply.
"""

from functools import cached_property
from typing import Protocol

from ris_xp.arrays.costs import AROUND_A_PRODUCT, circulant_product, kernel_bounce
from ris_xp.arrays.linalg import adjoint, contiguous, grid_fft, times_matrix
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.arrays.primitive import runs_kernels
from ris_xp.channels.steering import Grid


class Operator(Protocol):
    def __call__(self, rows: Array) -> Array:
        """Return `rows @ S` as a new array."""

    def transposed(self) -> "Operator": ...

    def scaled(self, factor: float) -> "Operator": ...

    def matrix(self) -> Array: ...

    @property
    def ports(self) -> int:
        """Count the rows of S."""

    def bounce_cost(self, place: Place) -> float:
        """Predict the time for one entry of a bounce, in units of a dense multiply-add."""


class Dense:
    """An operator that holds every entry of its matrix."""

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
    """The operator `U diag(σ) Uᴴ`, where U is the unitary 2-D DFT over the grid.

    Each entry of σ belongs to one mode of the DFT. It equals that of the mirrored mode, so the
    matrix is symmetric. A product is taken densely, by blocks or by FFTs, whichever is predicted to
    be fastest.
    """

    def __init__(self, sigma: Array, grid: Grid) -> None:
        self._sigma = sigma
        self.grid = grid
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
        """Factor the matrix into a DFT along the grid's rows, small circulants, and the DFT back.

        There is one small circulant for each mode of that DFT, and it acts down the grid's columns.
        """
        place = Place.of(self._sigma)
        dtype = self._sigma.dtype
        height, width = self.grid
        dft_down = grid_fft(place.eye(height, dtype), (1, height))
        dft_along = grid_fft(place.eye(width, dtype), (1, width))
        spectra = place.xp.reshape(self.spectrum, self.grid).mT[:, None, :]
        blocks = (dft_down * spectra) @ adjoint(dft_down)
        return dft_along, blocks, contiguous(adjoint(dft_along))

    def _by_blocks(self, rows: Array) -> Array:
        """Compute `rows @ S` by three small products, with the factors of `_blocks`."""
        xp = namespace(rows)
        forward, blocks, back = self._blocks
        height, width = self.grid
        modes = forward @ xp.reshape(rows, (-1, width)).mT
        modes = xp.reshape(modes, (width, -1, height)) @ blocks
        result = xp.reshape(modes, (width, -1)).mT @ back
        return xp.reshape(result, rows.shape)

    def bounce_cost(self, place: Place) -> float:
        return kernel_bounce(self.grid) if runs_kernels(place) else self._cost + AROUND_A_PRODUCT

    def transposed(self) -> "Circulant":
        return self

    def scaled(self, factor: float) -> "Circulant":
        return Circulant(self._sigma * factor, self.grid)

    def matrix(self) -> Array:
        if self._matrix is None:
            place = Place.of(self._sigma)
            rows, cols = self.grid
            xp = place.xp
            size = rows * cols
            row = place.arange(size) // cols
            col = place.arange(size) % cols
            # An entry depends only on the offset between its two elements, wrapped round the grid.
            offset = (row - row[:, None]) % rows * cols + (col - col[:, None]) % cols
            by_offset = grid_fft(self.spectrum, self.grid, inverse=True)
            entries = xp.take(by_offset, xp.reshape(offset, (-1,)))
            self._matrix = xp.reshape(entries, (size, size))
        return self._matrix

    @property
    def ports(self) -> int:
        return int(self._sigma.shape[0])


def mirrored(sigma: Array, grid: Grid) -> Array:
    """Reorder σ so that mode (p, q) takes the place of (−p mod rows, −q mod cols)."""
    xp = namespace(sigma)
    plane = xp.flip(xp.reshape(sigma, grid), axis=(0, 1))
    return xp.reshape(xp.roll(plane, (1, 1), axis=(0, 1)), (-1,))


def paired(sigma: Array, grid: Grid) -> Array:
    """Average each mode with its mirror image. This is (32) and (33) in two dimensions."""
    return (sigma + mirrored(sigma, grid)) / 2
