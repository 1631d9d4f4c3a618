"""The usual ways in which a board wires its elements together."""

import re
from collections.abc import Callable

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError

NAMED = re.compile(r"rows|columns|(\d{1,6})\s*[x×]\s*(\d{1,6})")


def groups_for(wiring: object, grid: Callable[[], Grid]) -> HostArray:
    """Each port's group, from "rows", "columns", a tile's shape such as "2x4", or the numbers."""
    if isinstance(wiring, list) and all(isinstance(x, int) for x in wiring):
        return np.array(wiring)
    if not isinstance(wiring, str) or not (match := NAMED.fullmatch(wiring)):
        raise InputError(
            f"groups is {wiring!r}; expected rows, columns, a tile's shape such as 2x4, or a whole "
            "number for each port."
        )
    rows, cols = grid()
    high, wide = {"rows": (1, cols), "columns": (rows, 1)}.get(wiring) or map(int, match.groups())
    if not (high and wide) or rows % high or cols % wide:
        raise InputError(
            f"Tiles of {wiring} do not fill the grid {rows}×{cols}; expected divisors."
        )
    return split_evenly((rows, cols), (rows // high, cols // wide))


def split_evenly(grid: Grid, parts: Grid) -> HostArray:
    """(M,) the tile of each element, for so many tiles down and across."""
    row, col = np.divmod(np.arange(grid[0] * grid[1]), grid[1])
    return np.asarray(row * parts[0] // grid[0] * parts[1] + col * parts[1] // grid[1])


def arrangements(grid: Grid, count: int) -> list[Grid]:
    """Every rows × columns of this count that fits in the grid, the squarest first."""
    fitting = [
        (n, count // n) for n in range(1, grid[0] + 1) if count % n == 0 and count // n <= grid[1]
    ]
    return sorted(fitting, key=sum)


def tilings(grid: Grid, count: int) -> list[HostArray]:
    """The splits into so many rectangles, or else the one into runs of elements."""
    runs = split_evenly((1, grid[0] * grid[1]), (1, count))
    return [split_evenly(grid, parts) for parts in arrangements(grid, count)] or [runs]


def corner(grid: Grid, count: int) -> HostArray:
    """(L,) the elements of the most compact surface of L that the grid holds."""
    row, col = np.divmod(np.arange(grid[0] * grid[1]), grid[1])
    rows, cols = next(iter(arrangements(grid, count)), (1, 1))
    return np.sort(
        np.argsort(np.maximum((row + 1) / rows, (col + 1) / cols), kind="stable")[:count]
    )
