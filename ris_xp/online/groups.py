"""The usual ways in which a board wires its elements together."""

import re
from collections.abc import Callable

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError

NAMED = re.compile(r"rows|columns|(\d{1,6})\s*[x×]\s*(\d{1,6})")


def groups_for(wiring: object, grid: Callable[[], Grid]) -> HostArray:
    """Give each port's group, for "rows", "columns", a tile's shape such as "2x4", or a list.

    `grid` is called only if the wiring needs the surface's rows and columns.
    """
    if isinstance(wiring, list) and all(isinstance(x, int) for x in wiring):
        return np.array(wiring)
    match = NAMED.fullmatch(wiring) if isinstance(wiring, str) else None
    if match is None:
        raise InputError(
            f"groups is {wiring!r}; expected rows, columns, a tile's shape such as 2x4, or a whole "
            "number for each port."
        )
    rows, cols = grid()
    if wiring == "rows":
        high, wide = 1, cols
    elif wiring == "columns":
        high, wide = rows, 1
    else:
        high, wide = int(match[1]), int(match[2])
    if not (high and wide) or rows % high or cols % wide:
        raise InputError(
            f"Tiles of {wiring} do not fill the grid {rows}×{cols}; expected divisors."
        )
    return split_evenly((rows, cols), (rows // high, cols // wide))


def split_evenly(grid: Grid, parts: Grid) -> HostArray:
    """Give the tile (M,) of each element, where `parts` counts the tiles down and across."""
    row, col = np.divmod(np.arange(grid[0] * grid[1]), grid[1])
    tile_row = row * parts[0] // grid[0]
    tile_col = col * parts[1] // grid[1]
    return np.asarray(tile_row * parts[1] + tile_col)


def arrangements(grid: Grid, count: int) -> list[Grid]:
    """List the shapes (rows, columns) of `count` entries that fit in the grid, squarest first."""
    divisors = [rows for rows in range(1, grid[0] + 1) if count % rows == 0]
    fitting = [(rows, count // rows) for rows in divisors if count // rows <= grid[1]]
    return sorted(fitting, key=sum)


def tilings(grid: Grid, count: int) -> list[HostArray]:
    """List the ways to split the grid into `count` rectangles, each as the elements' tiles (M,).

    If there is none, the only entry is the split into runs of consecutive elements.
    """
    shapes = arrangements(grid, count)
    if not shapes:
        return [split_evenly((1, grid[0] * grid[1]), (1, count))]
    return [split_evenly(grid, parts) for parts in shapes]


def corner(grid: Grid, count: int) -> HostArray:
    """Choose the `count` elements that form the most compact surface in a corner of the grid."""
    row, col = np.divmod(np.arange(grid[0] * grid[1]), grid[1])
    shapes = arrangements(grid, count)
    rows, cols = shapes[0] if shapes else (1, 1)
    distance = np.maximum((row + 1) / rows, (col + 1) / cols)
    return np.sort(np.argsort(distance, kind="stable")[:count])
