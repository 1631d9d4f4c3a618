"""Surfaces on disk: saved designs, their whole scattering matrix, and measured coupling."""

import inspect
import itertools
import json
import logging
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ris_xp.arrays.linalg import grid_fft
from ris_xp.arrays.place import HostArray, to_host
from ris_xp.errors import InputError, InputWarning, check_choice, check_number, check_type
from ris_xp.files.axes import Reading, parse_axes
from ris_xp.files.coupling import DEFAULT_OHM, coupling_matrix
from ris_xp.files.formats import records, touchstone
from ris_xp.files.formats.containers import format_of, open_variables
from ris_xp.files.formats.variables import Variable, frequency_vector, pick
from ris_xp.files.paths import PathLike, check_writable, find_variable, reading
from ris_xp.surfaces import SURFACES, CoupledSurface, Surface
from ris_xp.surfaces.base import amplitude_of
from ris_xp.surfaces.operators import paired
from ris_xp.surfaces.physics import scattering_matrix

_MARK = "ris-xp surface "
_NOMINAL_HZ = 1e9
_FAINT = 1e-8
_ENDS = {
    "space": "The channels are taken to end in space: the surface adds lossless patterns s_ab and "
    "residual scattering. If they end at the ports, give --channels-at ports (channels_at).",
    "ports": "The channels are taken to end at the ports: s_ab = I, with no residual scattering.",
}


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
        elif name == "network_loss_db":
            arguments[name] = float(array.item())
        elif name == "grid":
            arguments[name] = tuple(map(int, array.flat))
        elif name.startswith("sigma"):
            arguments[name] = array.ravel()
    return SURFACES[kind](**arguments)


def check_surface_path(
    path: Path, kind: str, elements: int, ports: int, frequency_hz: float | None
) -> None:
    if frequency_hz is not None:
        check_number("frequency_hz", frequency_hz, low=0)
    terminals = (elements + ports) * (2 if kind == "transmissive" else 1)
    check_writable(path, (*records.SUFFIXES, f".s{terminals}p", ".ts"))


def save_surface(surface: Surface, path: PathLike, *, frequency_hz: float | None = None) -> None:
    """Write a surface as .npz or .mat, or its whole scattering matrix as Touchstone.

    Args:
        surface: Any surface.
        path: A Touchstone name ends in .ts or .sNp, with N = M + L, or twice that if transmissive.
        frequency_hz: Touchstone must name one, although the model has none. 1 GHz by default.

    Example:
        >>> surface = rx.CoupledSurface(rx.isotropic_coupling((2, 2)))
        >>> rx.save_surface(surface, "surface.s8p", frequency_hz=28e9)
        >>> rx.load_surface("surface.s8p").elements
        4
    """
    check_type("surface", surface, Surface, "a surface, such as design(...).surface")
    path, fields, size = Path(path), surface_fields(surface), surface.elements
    check_surface_path(path, fields["kind"], size, surface.ports, frequency_hz)
    if path.suffix.lower() in records.SUFFIXES:
        if path.suffix.lower() == ".mat" and fields["kind"] == "reflective":
            fields |= surface.matrices()  # So that a MATLAB user need not rebuild them.
        records.write_record(path, "surface", fields)
        return
    sides = {"space side": size, "loads": surface.ports}
    if fields["kind"] == "transmissive":
        shifters = dict.fromkeys(
            ["phase shifters' inputs", "phase shifters' outputs"], surface.ports
        )
        sides = {"incident side": size, **shifters, "far side": size}
    header = {x: fields[x] for x in ("kind", "grid", "residual", "network_loss_db") if x in fields}
    ends = zip(sides.items(), itertools.accumulate(sides.values()), strict=True)
    comments = [
        _MARK + json.dumps({"format_version": records.FORMAT_VERSION, **header, "elements": size}),
        *(f"Terminals {end - count + 1} to {end}: {side}" for (side, count), end in ends),
        "Within each group, element m = row * cols + col, counted from 0",
    ]
    whole = to_host(scattering_matrix(surface))
    touchstone.write_touchstone(path, whole, float(frequency_hz or _NOMINAL_HZ), comments)


def _modes(matrices: dict[str, Any], grid: tuple[int, int]) -> dict[str, HostArray]:
    sigma_aa, sigma_ab = (grid_fft(matrices[name][0], grid) for name in ("s_aa", "s_ab"))
    if "s_bb" in matrices:  # Only σ_bb still holds the phase of a σ_ab that is lost in rounding.
        phases = np.angle(-grid_fft(matrices["s_bb"][0], grid) * sigma_aa)
        faint = paired(_FAINT * np.exp(0.5j * np.where(phases < 1e-6 - np.pi, np.pi, phases)), grid)
        sigma_ab = np.where(abs(sigma_ab) < _FAINT, faint, sigma_ab)
    return {"sigma_aa": sigma_aa, "sigma_ab": sigma_ab}


def _from_whole(path: Path, header: dict[str, Any], whole: HostArray) -> Surface:
    """The inverse of `scattering_matrix`."""
    records.check_version(path, header["format_version"])
    half = len(whole) // (2 if header["kind"] == "transmissive" else 1)
    size, amplitude = (
        header.get("elements", half // 2),
        amplitude_of(header.get("network_loss_db", 0)),
    )
    fields: dict[str, Any] = {"elements": size, "s_aa": whole[size:, size:] / amplitude**2}
    fields["s_ab"] = fields["s_in"] = whole[size:half, :size] / amplitude
    fields["s_out"] = whole[-size:, half:-size] / amplitude
    if header.get("residual"):
        fields["s_bb"] = whole[:size, :size]
    if header["kind"] == "reflective":
        fields |= _modes(fields, header["grid"])
    surface = surface_from_fields(header | fields)
    if not np.allclose(scattering_matrix(surface), whole, rtol=0, atol=1e-6):
        raise InputError(
            f"{path} no longer holds the surface that its header names. Save it again."
        )
    return surface


def _one_matrix(
    variables: dict[str, Variable], variable: Variable, axes: str | None, frequency_hz: float | None
) -> HostArray:
    """The M×M matrix of an array that may hold one for each frequency."""
    shape, names = variable.shape, ("row", "column", "tone")
    reading = Reading.of(shape, names)
    if axes is not None:
        reading = parse_axes("--surface-axes", axes, shape, names)
    elif len(shape) == 3 and shape[0] != shape[1]:
        reading = Reading.of(shape, ("tone", "row", "column"))
    size, tones = reading.size("row"), reading.size("tone")
    unclear = axes is None and (
        len(shape) not in (2, 3) or shape == (size, size, size) != (1, 1, 1)
    )
    if unclear or size != reading.size("column") or size > touchstone.MOST_PORTS:
        raise InputError(
            f"{variable} has shape {shape}; expected an M×M matrix, with M ≤ "
            f"{touchstone.MOST_PORTS}. Name its axes, as in --surface-axes row,column,tone, or "
            "take an index: row,column,0."
        )
    index, frequencies = 0, None
    if tones > 1 or frequency_hz is not None:
        frequencies = frequency_vector(variables, [tones])
    if frequencies is not None:
        index = touchstone.frequency_index(variable.path, frequencies, frequency_hz)
    elif tones > 1:
        raise InputError(
            f"{variable} holds {tones} matrices, and no vector such as freq names their "
            "frequencies. Take one by its index, as in --surface-axes "
            f"{str(reading).replace('tone', '0')}."
        )
    elif frequency_hz is not None:
        message = (
            f"--frequency does not choose from {variable}: it is one matrix, and is used as it is."
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return np.asarray(reading.apply(variable.numbers(), names)[..., index])


def _saved(path: Path, surface: Surface, **unused: object) -> Surface:
    if given := [name for name, value in unused.items() if value is not None]:
        message = (
            f"{path} is a saved surface, so {' and '.join(given)} cannot apply. Leave that out."
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return surface


def _coupled(s_aa: HostArray, channels_at: str | None) -> Surface:
    logging.getLogger("ris_xp").info(_ENDS[channels_at or "space"])
    if channels_at == "ports":
        return CoupledSurface(s_aa, np.eye(len(s_aa)), residual=False)
    return CoupledSurface(s_aa)


def load_surface(
    source: PathLike,
    *,
    frequency_hz: float | None = None,
    matrix: str | None = None,
    reference_ohm: float | None = None,
    axes: str | None = None,
    waves: str | None = None,
    channels_at: str | None = None,
) -> Surface:
    """Read a saved surface, or a coupling matrix as a `CoupledSurface`.

    A coupling matrix that is asymmetric or non-passive by up to 1% is repaired, with a warning.

    Args:
        source: A file of `save_surface`, a Touchstone file, or "FILE[:VAR]" of an M×M array.
            "FILE:VAR{2}" is the second cell of a cell array.
        frequency_hz: Needed for a file with several frequencies.
        matrix: What an array holds: "s" (the default), "z" in ohms or "y" in siemens.
        reference_ohm: The impedance that the phases refer to. Touchstone data is renormalised to
            it, and by default keeps its own. An array's default is 50.
        axes: Of an array, as in `load_channels`, with the names row, column, tone and part.
        waves: How a Touchstone file defines S at complex port impedances: "power", "pseudo" or
            "traveling". By default as scikit-rf takes it, which a warning states.
        channels_at: Where the channels end. "space", the default, has the surface add its patterns
            and residual scattering. With "ports" they hold those already, as in multiport papers,
            and `Φ = (Υ⁻¹ − S_aa)⁻¹`.

    Example:
        >>> np.save("z.npy", [[73 + 42j, -13 - 30j], [-13 - 30j, 73 + 42j]])  # Two dipoles
        >>> rx.load_surface("z.npy", matrix="z").elements
        2
    """
    if channels_at is not None:
        check_choice("channels_at", channels_at, _ENDS)
    if matrix is not None:
        check_choice("matrix", matrix, ("s", "z", "y"))
    if waves is not None:
        check_choice("waves", waves, touchstone.WAVES)
    if reference_ohm is not None:
        check_number("reference_ohm", reference_ohm, low=0)
    if frequency_hz is not None and frequency_hz != 0:  # 0 gets a better reason from the reader.
        check_number("frequency_hz", frequency_hz, low=0)
    path, name = find_variable(source)
    unused = {"matrix": matrix, "reference_ohm": reference_ohm, "axes": axes, "waves": waves}
    unused["channels_at"] = channels_at
    if format_of(path) is None and path.suffix.lower() not in (
        ".npz",
        ".npy",
        ".mat",
        ".h5",
        ".pt",
        ".pth",
    ):
        if axes is not None or name is not None:
            raise InputError(f"{path} is Touchstone, which has no variables or axes to name.")
        sweep = touchstone.read_sweep(path)
        ports = sweep.at(touchstone.frequency_index(path, sweep.frequencies_hz, frequency_hz))
        if header := re.search(re.escape(_MARK) + "({.*})", ports.comments):
            with reading(path, "a ris-xp surface"):
                return _saved(
                    path, _from_whole(path, json.loads(header[1]), ports.matrix), **unused
                )
        if matrix not in (None, ports.parameter):
            raise InputError(
                f"matrix is {matrix!r}, but {path} says {ports.parameter!r}. Leave it out."
            )
        return _coupled(coupling_matrix(str(path), ports, reference_ohm, waves), channels_at)
    with open_variables(path, [name] if name else []) as variables:
        if name is None and records.content_of(variables):
            fields = records.read_record(path, "surface")
            with reading(path, "a ris-xp surface"):
                return _saved(path, surface_from_fields(fields), **unused)
        variable = pick(path, variables, name, "s_aa" if matrix in (None, "s") else str(matrix))
        if matrix is None and re.match(
            r"[zy]([_{]|$|mat|[a-z]{2}($|{))", variable.name.rpartition(".")[2], re.I
        ):
            raise InputError(
                f"{variable} is named like an impedance or admittance. Say what it holds with "
                "--matrix s, z or y (matrix)."
            )
        values = _one_matrix(variables, variable, axes, frequency_hz)
    ohms = np.full(len(values), reference_ohm or DEFAULT_OHM, complex)
    ports = touchstone.Ports(values, matrix or "s", ohms)
    return _coupled(coupling_matrix(str(variable), ports, reference_ohm, waves), channels_at)
