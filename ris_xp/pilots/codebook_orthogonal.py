"""Codebooks for a site of which nothing is known: settings that are as orthogonal as can be.

T settings of G groups form the *sounding matrix* (T, 1 + G). Its first column is all ones, since a
direct link is heard in every setting. The others hold the groups' loads. Least squares has the
least noise when the columns are orthogonal, or the rows if those are fewer.

A cell with any phase reaches that bound with a Fourier matrix. For a table of states, Fourier and
Hadamard matrices are rounded to the states, and single entries are then exchanged for as long as
the determinant of the Gram matrix grows. Like every random draw, this is made on the host, so a
seed gives the same codebook on every backend.
"""

from collections.abc import Iterator

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.arrays.seeds import derive
from ris_xp.online.options import Options
from ris_xp.pilots.codebook_hadamard import nearest_hadamard
from ris_xp.surfaces.cell import table_for

_DIRECTIONS = 64  # Only the states that reach furthest in one of so many directions are used.
_RIDGE = 1e-4  # of the states' variance. It keeps a singular Gram matrix invertible.
_LEAST_GAIN = 1e-6  # An exchange must raise the determinant by this share.
_MOST_SWEEPS = 8
# The exchanges stop at about a second's work, counted in entries of the Gram matrix's inverse.
_MOST_WORK = 3e8
_WORK_OF_A_ROW = 3e4  # What a row costs besides those entries.
_ENTRIES_OF_RANDOM_STARTS = 2000  # A small codebook gets many starts, and a large one a single one.
_MOST_RANDOM_STARTS = 16


def _fourier_phases(size: int, groups: int, rng: np.random.Generator) -> HostArray:
    """Give the phases (T, G) of random rows and non-constant columns of a Fourier matrix.

    In their own order, the rows are narrow beams, and a few of them miss most users. A bounce
    between two neighbours would also look just like the path through a third port.
    """
    order = max(size, groups + 1)
    rows = rng.choice(order, size, replace=False)
    columns = 1 + rng.choice(order - 1, groups, replace=False)
    return np.asarray(2 * np.pi * (np.outer(rows, columns) % order) / order)


def _turned(phases: HostArray, rng: np.random.Generator) -> HostArray:
    """Add a random phase to each column, which keeps the settings orthogonal."""
    return np.asarray(phases + 2 * np.pi * rng.random(phases.shape[1]))


def _furthest(states: HostArray, phases: HostArray) -> HostArray:
    """Give for each phase the number of the state that reaches furthest in that direction."""
    # The small turn breaks the ties of evenly spaced states all in the same way.
    directions = np.exp(2j * np.pi * (np.arange(_DIRECTIONS) + 0.01) / _DIRECTIONS)
    winners = np.argmax((states[:, None] * directions.conj()).real, axis=0)
    bins = np.rint(phases * _DIRECTIONS / (2 * np.pi)).astype(int)
    return np.asarray(winners[bins % _DIRECTIONS])


def _signs(matrix: HostArray, size: int, groups: int, rng: np.random.Generator) -> HostArray:
    """Cut or pad a Hadamard matrix to signs (T, G), which go with a first column of ones."""
    order = len(matrix)
    signs = rng.choice(np.array([-1, 1], np.int8), (max(size, order), max(groups + 1, order)))
    signs[:order, :order] = matrix[rng.permutation(order)][:, rng.permutation(order)]
    signs = signs[:size, : groups + 1]
    return np.asarray(signs[:, 1:] * signs[:, :1])


def _starts(
    states: HostArray, size: int, groups: int, rng: np.random.Generator
) -> Iterator[HostArray]:
    """Yield codebooks (T, G) of the states' numbers, from which the exchanges begin."""
    distances = abs(states[:, None] - states)
    one, other = np.unravel_index(distances.argmax(), distances.shape)
    order = max(size, groups + 1)
    for step in (1, -1):
        signs = _signs(nearest_hadamard(order, step), size, groups, rng)
        yield np.where(signs > 0, one, other)
    phases = _fourier_phases(size, groups, rng)
    yield _furthest(states, phases)
    # With few states, two columns may round to the same one unless each is turned first.
    yield _furthest(states, _turned(phases, rng))
    count = min(1 + _ENTRIES_OF_RANDOM_STARTS // (size * groups), _MOST_RANDOM_STARTS)
    for _ in range(count):
        yield rng.integers(len(states), size=(size, groups))


def _tall_matrix(loads: HostArray) -> HostArray:
    """Give the sounding matrix of the loads (T, G), transposed if it is wider than tall."""
    matrix = np.concatenate([np.ones((len(loads), 1)), loads], axis=1)
    return matrix if len(matrix) >= matrix.shape[1] else matrix.T


def _gram(matrix: HostArray, states: HostArray) -> HostArray:
    ridge = _RIDGE * np.var(states) * np.eye(matrix.shape[1])
    return np.asarray(matrix.T @ matrix.conj() + ridge)


def _noise_gain(chosen: HostArray, states: HostArray) -> float:
    """Give the trace of the Gram matrix's inverse, by which least squares multiplies the noise."""
    gram = _gram(_tall_matrix(states[chosen]), states)
    return float(np.trace(np.linalg.inv(gram)).real)


def _exchange_in_row(row: HostArray, inverse: HostArray, states: HostArray, first: int) -> bool:
    """Change a row's entries from `first` on, in place, and say whether any changed.

    `inverse` is that of the Gram matrix without this row x. The determinant with it is
    proportional to `1 + xᴴ inverse x`, which each exchange raises as far as one entry can.
    """
    pull = inverse @ row
    curvature = inverse.diagonal().real[first:, None]
    least = _LEAST_GAIN * (1 + np.vdot(row, pull).real)
    changed = False
    for _ in range(len(row)):
        steps = states - row[first:, None]
        gains = 2 * (steps.conj() * pull[first:, None]).real + curvature * abs(steps) ** 2
        entry, state = divmod(int(gains.argmax()), len(states))
        if gains[entry, state] <= least:
            break
        pull += inverse[:, first + entry] * steps[entry, state]
        row[first + entry] = states[state]
        changed = True
    return changed


def _with_row(inverse: HostArray, row: HostArray, sign: int) -> HostArray:
    """Update a Gram matrix's inverse for a row that is added (`sign` 1) or taken out (−1)."""
    pull = inverse @ row
    return np.asarray(inverse - np.outer(pull / (sign + np.vdot(row, pull).real), pull.conj()))


def _exchanged(chosen: HostArray, states: HostArray, sweeps: int) -> HostArray:
    """Improve a codebook (T, G) of the states' numbers, in at most so many sweeps over it."""
    size, groups = chosen.shape
    is_transposed = size <= groups
    matrix = _tall_matrix(states[chosen])
    # The ones of the direct link stay. They are the first row or the first column.
    rows = matrix[1:] if is_transposed else matrix
    first = 0 if is_transposed else 1
    for _ in range(sweeps):
        inverse = np.linalg.inv(_gram(matrix, states))
        changed = False
        for row in rows:
            inverse = _with_row(inverse, row, -1)
            changed |= _exchange_in_row(row, inverse, states, first)
            inverse = _with_row(inverse, row, 1)
        if not changed:
            break
    loads = rows.T if is_transposed else rows[:, 1:]
    numbers = np.zeros_like(chosen)
    for number, state in enumerate(states):
        numbers[loads == state] = number
    return numbers


def _orthogonal_states(
    table: HostArray, size: int, groups: int, rng: np.random.Generator
) -> HostArray:
    """Choose a codebook (T, G) of numbers of the states (S,) in the table."""
    outermost = np.unique(_furthest(table, 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS))
    states = table[outermost]
    if len(states) == 1:  # The states are all the same at this tone.
        return rng.integers(len(table), size=(size, groups))

    def noise_gain(chosen: HostArray) -> float:
        return _noise_gain(chosen, states)

    starts = sorted(_starts(states, size, groups, rng), key=noise_gain)
    short, long = sorted((size, groups + 1))
    sweeps = int(_MOST_WORK / (long * (short**2 + _WORK_OF_A_ROW)))
    found = [starts[0]]
    for start in starts:
        if sweeps > 0:
            found.append(_exchanged(start, states, min(sweeps, _MOST_SWEEPS)))
        sweeps -= _MOST_SWEEPS
    return np.asarray(outermost[min(found, key=noise_gain)])


def orthogonal_codebook(
    ports: int, size: int, options: Options, frequencies_hz: HostArray | None = None
) -> HostArray:
    """Make `size` settings that are as near to orthogonal as the cell and the groups allow.

    The loads are (T, L), or (T, F, L) if the cell varies over the tones `frequencies_hz`. The
    states are then chosen at the middle tone. Of the options, the cell, groups and seed count.
    """
    options.check_ports(ports)
    wiring = np.arange(ports) if options.groups is None else options.groups
    names, owners = np.unique(wiring, return_inverse=True)
    rng = np.random.default_rng(derive(options.seed, "orthogonal codebook"))
    table = table_for(options.cell, frequencies_hz)
    if table is None:
        phases = _turned(_fourier_phases(size, len(names), rng), rng)
        return np.asarray(options.cell.amplitude * np.exp(1j * phases[:, owners]))
    chosen = _orthogonal_states(table[len(table) // 2], size, len(names), rng)
    loads = np.moveaxis(table[:, chosen[:, owners]], 0, 1)
    return loads if len(table) > 1 else loads[:, 0]
