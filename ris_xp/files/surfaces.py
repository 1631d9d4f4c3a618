"""Surfaces on disk: saved designs, their whole scattering matrix, and measured coupling."""

import inspect
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ris_xp.arrays.linalg import grid_fft
from ris_xp.arrays.place import HostArray, to_host
from ris_xp.errors import InputError, check_choice, check_number, check_type
from ris_xp.files import records, touchstone
from ris_xp.files.containers import format_of, open_variables
from ris_xp.files.coupling import DEFAULT_OHM, coupling_matrix
from ris_xp.files.paths import PathLike, check_writable, find_variable, reading
from ris_xp.files.variables import Variable, pick
from ris_xp.surfaces import SURFACES, CoupledSurface, Surface
from ris_xp.surfaces.physics import scattering_matrix

_MARK = "ris-xp surface "
_NOMINAL_HZ = 1e9


def kind_of(surface: Surface) -> str:
    return next(name for name, kind in SURFACES.items() if isinstance(surface, kind))


def surface_fields(surface: Surface) -> dict[str, Any]:
    return {"kind": kind_of(surface), **surface._arguments()}


def surface_from_fields(fields: dict[str, Any]) -> Surface:
    kind = str(np.asarray(fields["kind"]).item())
    check_choice("The surface's kind", kind, SURFACES)
    wanted = inspect.signature(SURFACES[kind]).parameters
    arguments: dict[str, Any] = {
        name: np.asarray(fields[name]) for name in wanted if name in fields
    }
    for name, array in arguments.items():  # MAT files hold everything as a matrix.
        if name in ("elements", "residual"):
            arguments[name] = int(array.item())
        elif name == "grid":
            arguments[name] = tuple(map(int, array.flat))
        elif name.startswith("sigma"):
            arguments[name] = array.ravel()
    return SURFACES[kind](**arguments)


def check_surface_path(path: Path, kind: str, elements: int, frequency_hz: float | None) -> None:
    if frequency_hz is not None:
        check_number("frequency_hz", frequency_hz, low=0)
    ports = elements * (4 if kind == "transmissive" else 2)
    check_writable(path, (*records.SUFFIXES, f".s{ports}p", ".ts"))


def save_surface(surface: Surface, path: PathLike, *, frequency_hz: float | None = None) -> None:
    """Write a surface as .npz or .mat, or its whole scattering matrix as Touchstone.

    Args:
        surface: Any surface.
        path: A Touchstone name ends in .ts or .sNp, with N = 2M, or 4M for a transmissive surface.
        frequency_hz: Touchstone must name one, although the model has none. 1 GHz by default.
    """
    check_type("surface", surface, Surface, "a surface, such as design(...).surface")
    path, fields, size = Path(path), surface_fields(surface), surface.elements
    check_surface_path(path, fields["kind"], size, frequency_hz)
    if path.suffix.lower() in records.SUFFIXES:
        if path.suffix.lower() == ".mat" and fields["kind"] == "reflective":
            fields |= surface.matrices()  # So that a MATLAB user need not rebuild them.
        records.write_record(path, "surface", fields)
        return
    sides = ["space side", "loads"]
    if fields["kind"] == "transmissive":
        sides = ["incident side", "phase shifters' inputs", "phase shifters' outputs", "far side"]
    header = {name: fields[name] for name in ("kind", "grid", "residual") if name in fields}
    comments = [
        _MARK + json.dumps({"format_version": records.FORMAT_VERSION, **header}),
        *(f"Terminals {i * size + 1} to {(i + 1) * size}: {side}" for i, side in enumerate(sides)),
        "Within each group, element m = row * cols + col, counted from 0",
    ]
    whole = to_host(scattering_matrix(surface))
    touchstone.write_touchstone(path, whole, float(frequency_hz or _NOMINAL_HZ), comments)


def _from_whole(path: Path, header: dict[str, Any], whole: HostArray) -> Surface:
    """The inverse of `scattering_matrix`."""
    records.check_version(path, header["format_version"])
    fields: dict[str, Any]
    if header["kind"] == "transmissive":
        blocks = whole.reshape(4, len(whole) // 4, 4, -1)
        fields = {"s_in": blocks[1, :, 0], "s_out": blocks[3, :, 2]}
    else:
        blocks = whole.reshape(2, len(whole) // 2, 2, -1)
        fields = {"s_aa": blocks[1, :, 1], "s_ab": blocks[1, :, 0], "elements": len(whole) // 2}
    if header["kind"] == "reflective":
        fields |= {
            f"sigma_{x}": grid_fft(fields[f"s_{x}"][0], header["grid"]) for x in ("aa", "ab")
        }
    surface = surface_from_fields(header | fields)
    if not np.allclose(scattering_matrix(surface), whole, rtol=0, atol=1e-6):
        raise InputError(
            f"{path} no longer holds the surface that its header names. Save it again."
        )
    return surface


def _array_ports(variable: Variable, matrix: str, reference_ohm: float | None) -> touchstone.Ports:
    shape = variable.shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] > touchstone.MOST_PORTS:
        raise InputError(
            f"{variable} has shape {shape}; expected an M×M matrix at one frequency, with M ≤ "
            f"{touchstone.MOST_PORTS}."
        )
    ohms = np.full(shape[0], reference_ohm or DEFAULT_OHM, complex)
    return touchstone.Ports(variable.numbers(), matrix, ohms)


def load_surface(
    source: PathLike,
    *,
    frequency_hz: float | None = None,
    matrix: str | None = None,
    reference_ohm: float | None = None,
) -> Surface:
    """Read a saved surface, or a coupling matrix as a `CoupledSurface`.

    A coupling matrix that is asymmetric or non-passive by up to 1% is repaired, with a warning.

    Args:
        source: A file of `save_surface`, a Touchstone file, or "FILE[:VAR]" of an M×M array.
        frequency_hz: Needed for a Touchstone file with several frequencies.
        matrix: What an array holds: "s" (the default), "z" in ohms or "y" in siemens.
        reference_ohm: The impedance that the phases refer to. Touchstone data is renormalised to
            it, and by default keeps its own. An array's default is 50.
    """
    if matrix is not None:
        check_choice("matrix", matrix, ("s", "z", "y"))
    if reference_ohm is not None:
        check_number("reference_ohm", reference_ohm, low=0)
    if frequency_hz is not None and frequency_hz != 0:  # 0 gets a better reason from the reader.
        check_number("frequency_hz", frequency_hz, low=0)
    path, name = find_variable(source)
    if format_of(path) is None and path.suffix.lower() not in (".npz", ".npy", ".mat", ".h5"):
        ports = touchstone.read_touchstone(path, frequency_hz)
        if header := re.search(re.escape(_MARK) + "({.*})", ports.comments):
            with reading(path, "a ris-xp surface"):
                return _from_whole(path, json.loads(header[1]), ports.matrix)
        if matrix not in (None, ports.parameter):
            raise InputError(
                f"matrix is {matrix!r}, but {path} says {ports.parameter!r}. Leave it out."
            )
        return CoupledSurface(coupling_matrix(str(path), ports, reference_ohm))
    with open_variables(path) as variables:
        if name is None and records.content_of(variables):
            fields = records.read_record(path, "surface")
            with reading(path, "a ris-xp surface"):
                return surface_from_fields(fields)
        variable = pick(path, variables, name, "s_aa" if matrix in (None, "s") else str(matrix))
        if matrix is None and re.match(
            r"[zy](_|$|mat|[a-z]{2}$)", variable.name.rpartition(".")[2], re.I
        ):
            raise InputError(
                f"{variable} is named like an impedance or admittance. Say what it holds with "
                "--matrix s, z or y (matrix)."
            )
        ports = _array_ports(variable, matrix or "s", reference_ohm)
    return CoupledSurface(coupling_matrix(str(variable), ports, reference_ohm))
