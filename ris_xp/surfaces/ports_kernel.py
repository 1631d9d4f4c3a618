"""The bounce series of a circulant coupling, with a row of waves in each lane.

A group of rows goes through all its bounces while it is in the cache.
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

_AT_ONCE = 16384 // REGISTER_BYTES  # places of the grid, so that they stay in the first cache


@part
def _bring(rows: Any, first: int, repeats: Any, target: Any, tile: Any) -> None:
    """Put rows on a shelf, one in each lane from `first` on. Each row counts `repeats` times."""
    count, size = rows.shape
    for start in range(0, size, width(rows)):
        for lane in range(width(rows)):
            tile[0, lane] = load(rows, (min((first + lane) // repeats, count - 1), start))
        transpose(tile)
        for entry in range(min(width(rows), size - start)):
            target[0, start + entry] = tile[0, entry]


@part
def _put_back(rows: Any, first: int, source: Any, tile: Any) -> None:
    """The reverse of `_bring`."""
    count, size = rows.shape
    for start in range(0, size, width(rows)):
        for entry in range(min(width(rows), size - start)):
            tile[0, entry] = source[0, start + entry]
        transpose(tile)
        for lane in range(min(width(rows), count - first)):
            store(rows, (first + lane, start), tile[0, lane])


@kernel("C2 I1 C1 I1 C1 C2 C2 C2 I0")
def _series(
    spectrum: HostArray,
    down_factors: HostArray,
    down_roots: HostArray,
    along_factors: HostArray,
    along_roots: HostArray,
    all_loads: HostArray,
    all_waves: HostArray,
    all_sources: HostArray,
    times: int,
) -> tuple[HostArray, HostArray, HostArray]:
    (rows, cols), (count, size) = spectrum.shape, all_waves.shape
    results, residuals = np.empty_like(all_waves), np.empty_like(all_waves)
    energies = np.empty((1, count), real_like(all_waves))
    stride = cols + 1  # At a power of two, a whole column would compete for one set of the cache.
    # Numba would compile a part anew for each literal argument.
    one, forth, back = np.int64(1), np.bool_(False), np.bool_(True)
    high, wide = max(_AT_ONCE // cols, 1), max(_AT_ONCE // rows, 1)
    work, spare = lane_matrix(1, rows * stride, spectrum), lane_matrix(1, max(rows, cols), spectrum)
    loads, waves = lane_matrix(1, size, spectrum), lane_matrix(1, size, spectrum)
    sources, tile = lane_matrix(1, size, spectrum), lane_matrix(1, width(spectrum), spectrum)
    for first in range(0, count, width(spectrum)):
        _bring(all_loads, first, count // len(all_loads), loads, tile)
        _bring(all_waves, first, one, waves, tile)
        _bring(all_sources, first, one, sources, tile)
        energy = zeros(energies)
        for done in range(times + 1):
            for top in range(0, rows, high):  # Finish one bounce, and begin the next.
                lines = top * stride, min(high, rows - top), stride
                if done > 0:
                    transform(work, lines, one, along_factors, along_roots, spare, back)
                for row in range(top, top + lines[1]):
                    for port in range(row * cols, (row + 1) * cols):
                        at = port + row
                        wave = conj(work[0, at]) + sources[0, port] if done else waves[0, port]
                        if done == times:  # The sources are spent, and make room for the residual.
                            sources[0, port] = wave - waves[0, port]
                            energy += abs2(sources[0, port])
                        if done >= times - 1:
                            waves[0, port] = wave
                        work[0, at] = wave * loads[0, port]
                if done < times:
                    transform(work, lines, one, along_factors, along_roots, spare, forth)
            for left in range(0, cols if done < times else 0, wide):
                lines = left, min(wide, cols - left), one
                transform(work, lines, stride, down_factors, down_roots, spare, forth)
                for row in range(rows):
                    for col in range(left, left + lines[1]):
                        at = row * stride + col
                        work[0, at] = conj(work[0, at] * spectrum[row, col])
                transform(work, lines, stride, down_factors, down_roots, spare, back)
        _put_back(results, first, waves, tile)
        _put_back(residuals, first, sources, tile)
        store(energies, (0, first), energy)
    return results, residuals, energies


def series(
    s_aa: Circulant, loads: HostArray, waves: HostArray, sources: HostArray, times: int
) -> tuple[HostArray, HostArray, HostArray]:
    down, along = (plan(radices(side), waves.dtype) for side in s_aa.grid)
    spectrum = s_aa.spectrum.take(down[2][:, None] * s_aa.grid[1] + along[2])
    shape, size = waves.shape, waves.shape[2]
    rows = waves.reshape(-1, size), sources.reshape(-1, size)
    waves, residual, energies = _series(spectrum, *down[:2], *along[:2], loads, *rows, times)
    return waves.reshape(shape), residual.reshape(shape), energies.reshape(shape[:2])
