"""Reading a real cell: Touchstone files, a solver's tables, or an array."""

import itertools
import logging
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ris_xp.arrays.place import Array
from ris_xp.errors import InputError, InputWarning, check_choice
from ris_xp.files.cell_tables import States, combine
from ris_xp.files.formats import touchstone
from ris_xp.files.formats.containers import format_of, open_variables
from ris_xp.files.formats.variables import frequency_vector, named, pick
from ris_xp.files.paths import PathLike, find_file, find_folder, find_variable
from ris_xp.surfaces.cell import Cell, interpolated

_log = logging.getLogger("ris_xp")


def _common_start(names: list[str]) -> str:
    """Without the digits at its end, which belong to the number that differs."""
    shared = itertools.takewhile(lambda chars: len(set(chars)) == 1, zip(*names, strict=False))
    return "".join(chars[0] for chars in shared).rstrip("0123456789.")


def _in_numeric_order(paths: list[Path]) -> tuple[list[Path], list[str]]:
    """The files by the numbers in their names, and what differs between the names."""
    stems = [path.stem for path in paths]
    prefix = _common_start(stems)
    suffix = _common_start([stem[len(prefix) :][::-1] for stem in stems])[::-1]
    labels = [stem[len(prefix) : len(stem) - len(suffix)] or stem for stem in stems]

    def key(index: int) -> tuple[list[float], str]:
        numbers = re.findall(r"(?:^-)?\d+(?:[.,p]\d+)?", labels[index])
        return [float(re.sub("[,p]", ".", number)) for number in numbers], labels[index]

    order = sorted(range(len(paths)), key=key)
    return [paths[index] for index in order], [labels[index] for index in order]


def _from_touchstone(paths: list[Path], parameter: str | None) -> States:
    paths, labels = _in_numeric_order(paths)
    sweeps = [touchstone.read_sweep(path) for path in paths]
    frequencies, first, matrices = sweeps[0].frequencies_hz, sweeps[0].at(0), []
    for path, sweep in zip(paths, sweeps, strict=True):
        ports = sweep.at(0)
        if ports.parameter != "s" or len(ports.matrix) > 2:
            raise InputError(f"{path} is no cell; expected the S parameters of one or two ports.")
        for what, own, expected in (
            ("frequencies", sweep.frequencies_hz, frequencies),
            ("ports or reference impedances", ports.reference_ohm, first.reference_ohm),
        ):
            if own.shape != expected.shape or not np.allclose(own, expected, rtol=1e-6, atol=0):
                raise InputError(
                    f"{path} and {paths[0]} disagree in their {what}; expected one sweep for all "
                    "states."
                )
        matrices.append([sweep.at(index).matrix for index in range(len(frequencies))])
    column: Array = np.array(matrices)[..., 0]  # (S, F, ports): S11, then S21
    through = column.shape[2] == 2 and bool(column[..., 1].any())
    if parameter == "s21" and not through:
        raise InputError(f"parameter is 's21', but {paths[0]} has no transmission.")
    parameter = parameter or ("s21" if through else "s11")
    _log.info(
        "The cell's states are %s of %d files, %s to %s.",
        parameter.upper(),
        len(paths),
        paths[0].name,
        paths[-1].name,
    )
    return States(column[..., int(parameter == "s21")].T, frequencies, labels)


def _from_array(path: Path, name: str | None) -> States:
    with open_variables(path) as variables:
        options = {k: v for k, v in variables.items() if not re.match("f$|freq|label", k.lower())}
        variable = pick(path, variables if name else options, name, "states")
        values = np.atleast_2d(np.squeeze(variable.numbers()))
        frequencies = frequency_vector(variables, values.shape if len(values) > 1 else [1])
        labels = named(variables, "labels")
        names = [str(x).strip() for x in labels.load().flat] if labels else []
    if values.ndim > 2 or (len(values) > 1 and frequencies is None):
        raise InputError(
            f"{variable} has shape {variable.shape}; expected S states, or (F, S) beside a vector "
            "frequencies_hz."
        )
    turned = frequencies is not None and len(frequencies) != len(values)
    return States(values.T if turned else values, frequencies, names)


def _read(sources: Sequence[PathLike], parameter: str | None) -> States:
    if len(sources) == 1 and (folder := find_folder(sources[0])):
        files = sorted(x for x in folder.iterdir() if x.is_file() and not x.name.startswith("."))
        paths = [x for x in files if touchstone.SUFFIX.fullmatch(x.suffix)]
        paths = [find_file(x) for x in paths or files if paths or x.suffix.lower() == ".csv"]
        if not paths:
            raise InputError(f"{folder} holds no Touchstone or CSV files; expected a cell's.")
    else:
        paths, names = map(list, zip(*map(find_variable, sources), strict=True))
        if len(paths) == 1 and format_of(paths[0]) and parameter is None:
            return _from_array(paths[0], names[0])
    if all(touchstone.SUFFIX.fullmatch(path.suffix) for path in paths):
        return _from_touchstone(paths, parameter)
    if parameter is not None:
        raise InputError(
            "parameter is given, but only Touchstone files have several. Leave it out."
        )
    return combine(paths)


def load_cell(
    source: PathLike | Sequence[PathLike] | Array,
    frequency_hz: float | Sequence[float] | Array | None = None,
    *,
    parameter: str | None = None,
) -> Cell:
    """Read a cell, and log its states, phase span and loss.

    Args:
        source: A folder with a Touchstone file for each state, taken in the numeric order of their
            names; a CSV of magnitudes and phases, a pair of them, or their folder; "FILE[:VAR]"
            of a complex array; or the states themselves.
        frequency_hz: Interpolate the table at this frequency, or at these. By default it is kept.
        parameter: Of Touchstone files: "s11", or "s21", which is the default for two-ports.
    """
    if parameter is not None:
        check_choice("parameter", parameter, ("s11", "s21"))
    sources: list[Array] = list(source) if isinstance(source, list | tuple) else [source]
    if not sources or not all(isinstance(x, str | os.PathLike) for x in sources):
        return Cell(source)
    values, frequencies, names = _read(sources, parameter)
    labels = names or None
    if frequencies is None:
        cell = Cell(values[0], None, labels)
        if frequency_hz is not None:
            message = f"{sources[0]} names no frequency, so the cell is used as it is at every one."
            warnings.warn(message, InputWarning, stacklevel=2)
    elif frequency_hz is None:  # A solver's sweep may start at 0 Hz, where there is no cell.
        cell = Cell(values[frequencies != 0], frequencies[frequencies != 0], labels)
    else:
        cell = interpolated(values, frequencies, labels, frequency_hz)
    _log.info("Read %s from %s.", cell, " and ".join(map(str, sources)))
    return cell
