"""This is the compiled form of `ports.series`, the bounce series (6), for a circulant coupling.

A bounce is `waves ← S_aa (loads · waves) + sources`. The M ports form a grid, and a circulant S_aa
is a 2-D DFT of that grid, a product with its spectrum, and the inverse DFT. The inverse is taken as
the transposed transform with a conjugate before and after it.

Each lane holds one vector of M waves. Such a group of vectors goes through all its bounces while it
is in the cache. The grid is worked on in strips of a few rows or columns, for the same reason.
"""

from typing import Any

import numpy as np

from ris_xp.arrays.costs import radices
from ris_xp.arrays.place import HostArray
from ris_xp.compiled.fourier import plan, transform
from ris_xp.compiled.jit import kernel, part
from ris_xp.compiled.lanes import REGISTER_BYTES, abs2, conj
from ris_xp.compiled.memory import lane_matrix, load, real_like, store, transpose, width, zeros
from ris_xp.surfaces.operators import Circulant

_STRIP_PLACES = 16384 // REGISTER_BYTES  # Few enough for a strip to stay in the first cache.


@part
def _bring(vectors: Any, first: int, repeats: Any, target: Any, tile: Any) -> None:
    """Copy vectors (n, M) into a lane matrix, one in each lane from vector `first` on.

    Each vector counts `repeats` times. `tile` is room for one square of lanes.
    """
    count, size = vectors.shape
    for start in range(0, size, width(vectors)):
        for lane in range(width(vectors)):
            vector = min((first + lane) // repeats, count - 1)
            tile[0, lane] = load(vectors, (vector, start))
        transpose(tile)
        for entry in range(min(width(vectors), size - start)):
            target[0, start + entry] = tile[0, entry]


@part
def _put_back(vectors: Any, first: int, source: Any, tile: Any) -> None:
    """Copy the lanes of `source` to the vectors from `first` on. This reverses `_bring`."""
    count, size = vectors.shape
    for start in range(0, size, width(vectors)):
        for entry in range(min(width(vectors), size - start)):
            tile[0, entry] = source[0, start + entry]
        transpose(tile)
        for lane in range(min(width(vectors), count - first)):
            store(vectors, (first + lane, start), tile[0, lane])


@part
def _meet_loads(
    work: Any, top: int, height: int, cols: int, at_ports: Any, done: int, times: int, energy: Any
) -> Any:
    """Add the sources to the waves that arrive in a strip of rows, and reflect them off the loads.

    `done` of the `times` bounces are complete. The waves of the last two bounces are kept. After
    the last, their difference replaces the sources, and its energy is added to the one returned.
    """
    loads, waves, sources = at_ports
    for row in range(top, top + height):
        for port in range(row * cols, (row + 1) * cols):
            at = port + row  # Each row of `work` has one place of padding.
            wave = conj(work[0, at]) + sources[0, port] if done else waves[0, port]
            if done == times:
                sources[0, port] = wave - waves[0, port]
                energy += abs2(sources[0, port])
            if done >= times - 1:
                waves[0, port] = wave
            work[0, at] = wave * loads[0, port]
    return energy


@part
def _pass_over_rows(
    work: Any, grid: Any, row_plan: Any, at_ports: Any, done: int, times: int, energy: Any
) -> Any:
    """End a bounce with the rows' inverse DFT, meet the loads, and begin the next with their DFT.

    Returns `energy`, to which the pass after the last bounce adds that of the residual.
    """
    rows, cols, stride = grid
    factors, roots, spare = row_plan
    adjacent = np.int64(1)
    strip_height = max(_STRIP_PLACES // cols, 1)
    for top in range(0, rows, strip_height):
        height = min(strip_height, rows - top)
        lines = (top * stride, height, stride)
        if done > 0:
            transform(work, lines, adjacent, factors, roots, spare, np.bool_(True))
        energy = _meet_loads(work, top, height, cols, at_ports, done, times, energy)
        if done < times:
            transform(work, lines, adjacent, factors, roots, spare, np.bool_(False))
    return energy


@part
def _pass_over_columns(work: Any, grid: Any, column_plan: Any, spectrum: Any) -> None:
    """Take the columns' DFT, multiply by the spectrum, and take the columns' inverse DFT.

    The result is left conjugated, until `_meet_loads` reads it.
    """
    rows, cols, stride = grid
    factors, roots, spare = column_plan
    strip_width = max(_STRIP_PLACES // rows, 1)
    for left in range(0, cols, strip_width):
        columns = min(strip_width, cols - left)
        lines = (left, columns, np.int64(1))
        transform(work, lines, stride, factors, roots, spare, np.bool_(False))
        for row in range(rows):
            for col in range(left, left + columns):
                at = row * stride + col
                work[0, at] = conj(work[0, at] * spectrum[row, col])
        transform(work, lines, stride, factors, roots, spare, np.bool_(True))


@kernel("C2 I1 C1 I1 C1 C2 C2 C2 I0")
def _series(
    spectrum: HostArray,
    column_factors: HostArray,
    column_roots: HostArray,
    row_factors: HostArray,
    row_roots: HostArray,
    all_loads: HostArray,
    all_waves: HostArray,
    all_sources: HostArray,
    times: int,
) -> tuple[HostArray, HostArray, HostArray]:
    """Bounce n vectors of waves (n, M). Each row of loads (Q, M) serves n / Q vectors in turn.

    Returns the waves, the residuals (n, M) and the residuals' energies (1, n).
    """
    rows, cols = spectrum.shape
    count, size = all_waves.shape
    results = np.empty_like(all_waves)
    residuals = np.empty_like(all_waves)
    energies = np.empty((1, count), real_like(all_waves))

    stride = cols + 1  # At a power of two, a whole column would compete for one set of the cache.
    grid = (rows, cols, stride)
    work = lane_matrix(1, rows * stride, spectrum)
    spare = lane_matrix(1, max(rows, cols), spectrum)
    row_plan = (row_factors, row_roots, spare)
    column_plan = (column_factors, column_roots, spare)

    loads = lane_matrix(1, size, spectrum)
    waves = lane_matrix(1, size, spectrum)
    sources = lane_matrix(1, size, spectrum)
    at_ports = (loads, waves, sources)
    tile = lane_matrix(1, width(spectrum), spectrum)

    # Constants are wrapped in this file, since Numba would compile a part anew for each literal.
    once = np.int64(1)
    for first in range(0, count, width(spectrum)):
        _bring(all_loads, first, count // len(all_loads), loads, tile)
        _bring(all_waves, first, once, waves, tile)
        _bring(all_sources, first, once, sources, tile)
        energy = zeros(energies)
        for done in range(times + 1):
            energy = _pass_over_rows(work, grid, row_plan, at_ports, done, times, energy)
            if done < times:
                _pass_over_columns(work, grid, column_plan, spectrum)
        _put_back(results, first, waves, tile)
        _put_back(residuals, first, sources, tile)  # The residual has replaced the sources.
        store(energies, (0, first), energy)
    return results, residuals, energies


def series(
    s_aa: Circulant, loads: HostArray, waves: HostArray, sources: HostArray, times: int
) -> tuple[HostArray, HostArray, HostArray]:
    """Order the spectrum as the transforms order their modes, and run the series."""
    rows, cols = s_aa.grid
    column_plan = plan(radices(rows), waves.dtype)
    row_plan = plan(radices(cols), waves.dtype)
    spectrum = s_aa.spectrum.take(column_plan.modes[:, None] * cols + row_plan.modes)
    shape = waves.shape
    ports = shape[2]
    waves, residual, energies = _series(
        spectrum,
        column_plan.factors,
        column_plan.roots,
        row_plan.factors,
        row_plan.roots,
        loads,
        waves.reshape(-1, ports),
        sources.reshape(-1, ports),
        times,
    )
    return waves.reshape(shape), residual.reshape(shape), energies.reshape(shape[:2])
