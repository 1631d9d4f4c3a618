"""Which axes of the user's stored settings are samples, tones and elements."""

import warnings
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.axes import Reading, parse_axes

_AXES = ("sample", "tone", "element")
_LONGEST_BOARD = 16  # Columns for each row. A wider matrix is surely a list of settings.


class Expected(NamedTuple):
    """What a command knows of the settings from its other inputs."""

    ports: int | None = None
    samples: int | None = None
    tones: int = 1
    samples_last: bool = False  # As the channels are stored.
    needs_grid: bool = False  # The settings are to be drawn, and nothing says on what board.
    grid: tuple[int, int] | None = None  # The board that they are to be drawn on.


def _fits(reading: Reading, expected: Expected) -> bool:
    return (
        expected.ports in (None, reading.size("element"))
        and reading.size("sample") in (1, expected.samples or reading.size("sample"))
        and reading.size("tone") in (1, expected.tones)
    )


def _readings(shape: tuple[int, ...], is_real: bool, expected: Expected) -> list[Reading]:
    """The usual layouts, the likeliest first. A board has two axes of elements."""
    layouts = {
        0: ["element"],
        1: ["element", "sample"],
        2: ["sample,element", "element,sample", "element,element"],
        3: ["sample,tone,element", "sample,element,element", "element,element,sample"],
    }.get(long := sum(length > 1 for length in shape), [])
    if long == 3 and is_real:  # A cell has one state for all tones.
        layouts = layouts[1:]
    if expected.samples_last:
        layouts = sorted(layouts, key=lambda text: not (text.endswith(",sample")))
    if long == 0:
        return [Reading.of(shape, ["element"] * len(shape))]
    return [parse_axes("--loads-axes", text, shape, _AXES) for text in layouts]


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=5)


def _sides(reading: Reading) -> tuple[int, ...]:
    return tuple(len(x.chosen) for x in reading.axes if x.name == "element" and len(x.chosen) > 1)


def _warn_of_other_grid(name: str, sides: tuple[int, ...], grid: tuple[int, int] | None) -> None:
    """A board's entries fill the grid row by row, so another shape would scramble them."""
    if grid is not None and len(sides) == 2 and sides != grid:
        _warn(
            f"{name} was read as boards of {sides[0]}×{sides[1]}, but its entries fill a grid of "
            f"{grid[0]}×{grid[1]} row by row. Give --grid {sides[0]}x{sides[1]}, or store the "
            "boards in the grid's shape."
        )


def _warn_of_grid(name: str, reading: Reading, may_be_board: bool) -> None:
    """Without --grid, a pattern takes a setting's elements to form a square."""
    sides = _sides(reading)
    lengths = [length for length in reading.shape if length > 1]
    if len(sides) == 2 and sides[0] != sides[1]:
        _warn(
            f"{name} was read as boards of {sides[0]}×{sides[1]}, but a surface is square unless "
            f"it has a grid. Give --grid {sides[0]}x{sides[1]}."
        )
    elif may_be_board and len(lengths) == 2 and lengths[1] <= _LONGEST_BOARD * lengths[0]:
        rows, cols = lengths
        _warn(
            f"{name} was read as {rows} settings of {cols} elements, which --loads-axes "
            f"sample,element confirms. If it is one board, give --grid {rows}x{cols}."
        )


def axes_of_words(name: str, shape: tuple[int, ...], expected: Expected) -> str:
    """Each word is a setting, unless the surface needs all of them, as it does a board's rows."""
    words, bits = shape
    ports = expected.ports
    if expected.needs_grid and ports is None and words > 1:
        _warn_of_grid(name, Reading.of(shape, ["sample", "element"]), may_be_board=True)
    if ports in (None, bits):
        return "sample,element"
    if ports == words * bits:
        if expected.needs_grid:
            _warn_of_grid(name, Reading.of(shape, ["element", "element"]), may_be_board=False)
        if expected.grid == (bits, words):  # Other words may be parts of rows, or several rows.
            _warn_of_other_grid(name, shape, expected.grid)
        return "element,element"
    remedy = "Give a word with one bit for each port."
    if ports is not None and ports < bits:
        remedy = (
            f"If the first bits are padding, give --loads-axes sample,element={bits - ports}:"
            f"{bits}, and if the last are, sample,element=0:{ports}."
        )
    raise InputError(f"{name} has words of {bits} bits; expected {ports}. {remedy}")


def arranged(name: str, array: HostArray, axes: str | None, expected: Expected) -> HostArray:
    """The array as (Q, 1 or F, L), by the named axes or else by what is expected."""
    if axes is not None:
        named = parse_axes("--loads-axes", axes, array.shape, _AXES)
        if expected.needs_grid:
            _warn_of_grid(name, named, may_be_board=False)
        _warn_of_other_grid(name, _sides(named), expected.grid)
        return named.apply(array, _AXES)
    readings = _readings(array.shape, not np.iscomplexobj(array), expected)
    known = expected.ports is not None
    fitting = [x for x in readings if _fits(x, expected)] if known else readings[:1]
    if not fitting:
        wanted = f"{expected.ports} ports" if known else "at most three axes"
        wanted += f" and {expected.samples} samples or one" * (expected.samples is not None)
        raise InputError(
            f"{name} has shape {array.shape}; expected {wanted}. Name its axes with --loads-axes "
            "(axes), from sample, element and tone, or take an index or a slice as in sample=0:10."
        )
    first, *others = fitting
    if not known and array.ndim == 3 and array.shape[1] == 1 < min(array.shape[::2]):
        others = readings[1:2]  # As MATLAB stacks column vectors.
    lengths = [length for length in array.shape if length > 1]
    is_stack = len(lengths) == 3 and lengths[0] == lengths[1]  # As MATLAB stacks square boards.
    if not known and is_stack and (expected.needs_grid or lengths[0] > max(lengths[2], 3)):
        others = readings[-1:]
    if expected.needs_grid:
        _warn_of_grid(name, first, may_be_board=not known)
    _warn_of_other_grid(name, _sides(first), expected.grid)
    result = first.apply(array, _AXES)
    others = [x for x in others if not np.array_equal(x.apply(array, _AXES), result)]
    if others and not (expected.samples_last and first.axes[-1].name == "sample"):
        _warn(
            f"{name} has shape {array.shape}, and was read as --loads-axes {first}. If that is "
            f"wrong, give --loads-axes {others[0]}."
        )
    return result
