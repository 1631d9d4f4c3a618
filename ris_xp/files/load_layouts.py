"""Works out which axes of the user's stored settings are samples, tones and elements.

A reading is one way to name an array's axes. A board is one setting that is stored as a matrix,
with the surface's rows and columns. There are Q samples, F tones and L elements.
"""

import warnings
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, InputWarning
from ris_xp.files.axes import Reading, parse_axes

_AXES = ("sample", "tone", "element")
_LONGEST_BOARD = 16  # Columns for each row. A wider matrix is surely a list of settings.
# The usual layouts of an array with so many axes longer than one, the likeliest first.
_LAYOUTS = {
    1: ["element", "sample"],
    2: ["sample,element", "element,sample", "element,element"],
    3: ["sample,tone,element", "sample,element,element", "element,element,sample"],
}


class Expected(NamedTuple):
    """What a command knows of the settings from its other inputs."""

    ports: int | None = None
    samples: int | None = None
    tones: int = 1
    samples_last: bool = False  # As the channels are stored.
    needs_grid: bool = False  # The settings are to be drawn, and nothing says on what board.
    grid: tuple[int, int] | None = None  # The board that they are to be drawn on.
    is_codebook: bool = False  # There are several settings, so a matrix is not one board.


def _fits(reading: Reading, expected: Expected) -> bool:
    """Tell whether a reading has the expected sizes. One sample or one tone serves for all."""
    ports_fit = expected.ports in (None, reading.size("element"))
    samples_fit = not expected.samples or reading.size("sample") in (1, expected.samples)
    tones_fit = reading.size("tone") in (1, expected.tones)
    return ports_fit and samples_fit and tones_fit


def _readings(shape: tuple[int, ...], is_real: bool, expected: Expected) -> list[Reading]:
    """List the usual readings of this shape, the likeliest first."""
    long_axes = sum(length > 1 for length in shape)
    if long_axes == 0:
        return [Reading.of(shape, ["element"] * len(shape))]
    layouts = _LAYOUTS.get(long_axes, [])
    if is_real:  # Real numbers are states or phases, and a cell has one state for all tones.
        layouts = [layout for layout in layouts if "tone" not in layout]
    if expected.samples_last:
        layouts = sorted(layouts, key=lambda layout: not layout.endswith(",sample"))
    return [parse_axes("--loads-axes", layout, shape, _AXES) for layout in layouts]


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=5)


def _sides(reading: Reading) -> tuple[int, ...]:
    """Return the lengths of the axes of elements. A board has two."""
    lengths = [len(axis.chosen) for axis in reading.axes if axis.name == "element"]
    return tuple(length for length in lengths if length > 1)


def _warn_of_other_grid(name: str, sides: tuple[int, ...], grid: tuple[int, int] | None) -> None:
    """Warn of a board whose shape is not the grid's, since filling the grid would scramble it."""
    if grid is not None and len(sides) == 2 and sides != grid:
        _warn(
            f"{name} was read as boards of {sides[0]}×{sides[1]}, but its entries fill a grid of "
            f"{grid[0]}×{grid[1]} row by row. Give --grid {sides[0]}x{sides[1]}, or store the "
            "boards in the grid's shape."
        )


def _warn_of_grid(name: str, reading: Reading, may_be_board: bool) -> None:
    """Warn where the settings may not be square, as a pattern takes them to be without --grid."""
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
    """Name the axes of a controller's words, whose shape is (words, bits).

    Each word is a setting, unless the surface needs all of them, as it does a board's rows.
    """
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


def _rivals_by_shape(
    shape: tuple[int, ...], readings: list[Reading], needs_grid: bool
) -> list[Reading]:
    """Pick the other readings that the shape suggests, where the number of ports is not known."""
    lengths = [length for length in shape if length > 1]
    is_stack = len(lengths) == 3 and lengths[0] == lengths[1]  # As MATLAB stacks square boards.
    if is_stack and (needs_grid or lengths[0] > max(lengths[2], 3)):
        return readings[-1:]
    if len(shape) == 3 and shape[1] == 1 and len(lengths) == 2:  # As it stacks column vectors.
        return readings[1:2]
    return []


def arranged(name: str, array: HostArray, axes: str | None, expected: Expected) -> HostArray:
    """Arrange the array as (Q, 1 or F, L), by the named axes or else by what is expected."""
    if axes is not None:
        if isinstance(axes, str):  # A codebook's settings stand where a solution's samples do.
            axes = axes.lower().replace("setting", "sample")
        named = parse_axes("--loads-axes", axes, array.shape, _AXES)
        if expected.needs_grid:
            _warn_of_grid(name, named, may_be_board=False)
        _warn_of_other_grid(name, _sides(named), expected.grid)
        return named.apply(array, _AXES)

    readings = _readings(array.shape, not np.iscomplexobj(array), expected)
    knows_ports = expected.ports is not None
    if knows_ports:
        fitting = [reading for reading in readings if _fits(reading, expected)]
        rivals = fitting[1:]
    else:
        fitting = readings[:1]
        rivals = _rivals_by_shape(array.shape, readings, expected.needs_grid)
    if not fitting:
        wanted = f"{expected.ports} ports" if knows_ports else "at most three axes"
        if expected.samples is not None:
            wanted += f" and {expected.samples} samples or one"
        raise InputError(
            f"{name} has shape {array.shape}; expected {wanted}. Name its axes with --loads-axes "
            "(axes), from sample, element and tone, or take an index or a slice as in sample=0:10."
        )

    chosen = fitting[0]
    if expected.needs_grid:
        _warn_of_grid(name, chosen, may_be_board=not knows_ports)
    _warn_of_other_grid(name, _sides(chosen), expected.grid)
    result = chosen.apply(array, _AXES)
    rivals = [rival for rival in rivals if not np.array_equal(rival.apply(array, _AXES), result)]
    if rivals and not (expected.samples_last and chosen.axes[-1].name == "sample"):
        _warn(
            f"{name} has shape {array.shape}, and was read as --loads-axes {chosen}. If that is "
            f"wrong, give --loads-axes {rivals[0]}."
        )
    return result
