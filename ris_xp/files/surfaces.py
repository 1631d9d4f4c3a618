"""Save and load surfaces, and load a measured coupling matrix as a surface.

A surface is saved by its fields, which are its kind and the arguments that build it. As Touchstone
it is saved as its whole scattering matrix, over the M elements and the L ports of the loads.
"""

import inspect
import json
import logging
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ris_xp.arrays.linalg import grid_fft
from ris_xp.arrays.place import HostArray, to_host
from ris_xp.channels.steering import Grid
from ris_xp.errors import InputError, InputWarning, check_choice, check_number, check_type
from ris_xp.files.coupling import DEFAULT_OHM, coupling_matrix
from ris_xp.files.coupling_arrays import matrix_at, pick_matrices
from ris_xp.files.formats import records, touchstone
from ris_xp.files.formats.containers import format_of, open_variables
from ris_xp.files.paths import PathLike, check_writable, find_variable, reading
from ris_xp.surfaces import SURFACES, CoupledSurface, ReflectiveSurface, Surface
from ris_xp.surfaces.base import amplitude_of
from ris_xp.surfaces.operators import paired
from ris_xp.surfaces.physics import scattering_matrix

_MARK = "ris-xp surface "
# The comment that marks a saved Touchstone file: ris-xp surface {"kind": "reflective", ...}
_HEADER = re.compile(re.escape(_MARK) + "({.*})")
# The fields that the header and the scattering matrix of a Touchstone file give back.
_IN_TOUCHSTONE = {
    *("kind", "elements", "grid", "residual", "network_loss_db"),
    *("s_aa", "s_ab", "s_bb", "s_in", "s_out", "sigma_aa", "sigma_ab"),
}
_NOMINAL_HZ = 1e9  # Touchstone must name a frequency, although the model has none.
_FAINT = 1e-8  # A smaller σ_ab has lost its phase in rounding.
_NEAR_MINUS_PI = 1e-6 - np.pi  # A phase below this is taken as +π, so that rounding cannot flip it.
_ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".pt", ".pth")
_CHANNEL_ENDS = {
    "space": "The channels are taken to end in space: the surface adds lossless patterns s_ab and "
    "residual scattering. If they end at the ports, give --channels-at ports (channels_at).",
    "ports": "The channels are taken to end at the ports: s_ab = I, with no residual scattering.",
}


def kind_of(surface: Surface) -> str:
    """Return the name of the surface's class, or else of its nearest base that has one."""
    names = {registered: name for name, registered in SURFACES.items()}
    for ancestor in type(surface).__mro__:
        if ancestor in names:
            return names[ancestor]
    raise InputError(
        f"A {type(surface).__name__} cannot be stored, since its kind has no name. Add its class "
        "to ris_xp.surfaces.SURFACES."
    )


def _class_of(kind: str) -> type[Surface]:
    check_choice("The surface's kind", kind, SURFACES)
    return SURFACES[kind]


def surface_fields(surface: Surface) -> dict[str, Any]:
    """Return the surface's kind and the arguments that build it again."""
    return {"kind": kind_of(surface), **surface._arguments()}


def _as_annotated(array: HostArray, annotation: object) -> Any:
    """Turn a stored array into the number or the grid that a constructor asks for, if it does."""
    if annotation in (int, bool):
        return int(array.item())
    if annotation is float:
        return float(array.item())
    if annotation in (Grid, Grid | None):
        return tuple(int(length) for length in array.flat)
    return array


def surface_from_fields(fields: dict[str, Any]) -> Surface:
    """Build a surface from the fields of `surface_fields`. Other fields are passed over."""
    surface_class = _class_of(str(np.asarray(fields["kind"]).item()))
    arguments: dict[str, Any] = {}
    for name, parameter in inspect.signature(surface_class, eval_str=True).parameters.items():
        if name not in fields:
            continue
        array = np.asarray(fields[name])
        if name in surface_class._vectors:
            array = array.ravel()
        arguments[name] = _as_annotated(array, parameter.annotation)
    return surface_class(**arguments)


def check_surface_path(
    path: Path, transmits: bool, elements: int, ports: int, frequency_hz: float | None
) -> None:
    """Refuse a path or a frequency with which such a surface could not be saved."""
    if frequency_hz is not None:
        check_number("frequency_hz", frequency_hz, low=0)
    terminals = (elements + ports) * (2 if transmits else 1)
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
    path = Path(path)
    fields = surface_fields(surface)
    check_surface_path(path, surface._transmits, surface.elements, surface.ports, frequency_hz)
    if path.suffix.lower() in records.SUFFIXES:
        if path.suffix.lower() == ".mat" and fields["kind"] == "reflective":
            fields |= surface.matrices()  # So that a MATLAB user need not rebuild them.
        records.write_record(path, "surface", fields)
        return
    surface = surface._as_built_in()
    fields = surface_fields(surface)
    if not _IN_TOUCHSTONE.issuperset(fields):
        raise InputError(
            f"A {type(surface).__name__} could not be read back from Touchstone. Save it as .npz "
            "or .mat, or give its class an _as_built_in."
        )
    comments = _touchstone_comments(surface, fields)
    whole = to_host(scattering_matrix(surface))
    touchstone.write_touchstone(path, whole, float(frequency_hz or _NOMINAL_HZ), comments)


def _touchstone_comments(surface: Surface, fields: dict[str, Any]) -> list[str]:
    """Write the header that `load_surface` reads, and a key to the terminals for people."""
    header: dict[str, Any] = {"format_version": records.FORMAT_VERSION}
    for name in ("kind", "grid", "residual", "network_loss_db"):
        if name in fields:
            header[name] = fields[name]
    header["elements"] = surface.elements
    if surface._transmits:
        groups = {
            "incident side": surface.elements,
            "phase shifters' inputs": surface.ports,
            "phase shifters' outputs": surface.ports,
            "far side": surface.elements,
        }
    else:
        groups = {"space side": surface.elements, "loads": surface.ports}
    comments = [_MARK + json.dumps(header)]
    first = 1
    for group, count in groups.items():
        comments.append(f"Terminals {first} to {first + count - 1}: {group}")
        first += count
    comments.append("Within each group, element m = row * cols + col, counted from 0")
    return comments


def _modes(matrices: dict[str, Any], grid: tuple[int, int]) -> dict[str, HostArray]:
    """Recover a reflective surface's σ_aa and σ_ab, the DFTs of its matrices' first rows."""
    sigma_aa = grid_fft(matrices["s_aa"][0], grid)
    sigma_ab = grid_fft(matrices["s_ab"][0], grid)
    if "s_bb" in matrices:  # Only σ_bb still holds the phase of a σ_ab that is lost in rounding.
        sigma_bb = grid_fft(matrices["s_bb"][0], grid)
        twice_phase = np.angle(-sigma_bb * sigma_aa)
        twice_phase = np.where(twice_phase < _NEAR_MINUS_PI, np.pi, twice_phase)
        faint = paired(_FAINT * np.exp(0.5j * twice_phase), grid)
        sigma_ab = np.where(abs(sigma_ab) < _FAINT, faint, sigma_ab)
    return {"sigma_aa": sigma_aa, "sigma_ab": sigma_ab}


def _from_whole(path: Path, header: dict[str, Any], whole: HostArray) -> Surface:
    """Build the surface whose `scattering_matrix` is `whole`."""
    records.check_version(path, header["format_version"])
    surface_class = _class_of(header["kind"])
    one_side = len(whole) // (2 if surface_class._transmits else 1)  # M + L terminals
    elements = header.get("elements", one_side // 2)
    amplitude = amplitude_of(header.get("network_loss_db", 0))
    inward = whole[elements:one_side, :elements] / amplitude
    # These are the blocks of every kind of surface. Each kind takes those that it needs.
    fields: dict[str, Any] = {
        "elements": elements,
        "s_aa": whole[elements:, elements:] / amplitude**2,
        "s_ab": inward,
        "s_in": inward,
        "s_out": whole[-elements:, one_side:-elements] / amplitude,
    }
    if header.get("residual"):
        fields["s_bb"] = whole[:elements, :elements]
    if issubclass(surface_class, ReflectiveSurface):
        fields |= _modes(fields, header["grid"])
    surface = surface_from_fields(header | fields)
    if not np.allclose(scattering_matrix(surface), whole, rtol=0, atol=1e-6):
        raise InputError(
            f"{path} no longer holds the surface that its header names. Save it again."
        )
    return surface


def _warn_of_unused(path: Path, options: Mapping[str, object]) -> None:
    """Warn that the options for a coupling matrix mean nothing to a saved surface."""
    given = [name for name, value in options.items() if value is not None]
    if given:
        message = (
            f"{path} is a saved surface, so {' and '.join(given)} cannot apply. Leave that out."
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def _coupled(s_aa: HostArray, channels_at: str | None) -> Surface:
    """Build the surface of a coupling matrix, and log where the channels are taken to end."""
    logging.getLogger("ris_xp").info(_CHANNEL_ENDS[channels_at or "space"])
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
        check_choice("channels_at", channels_at, _CHANNEL_ENDS)
    if matrix is not None:
        check_choice("matrix", matrix, ("s", "z", "y"))
    if waves is not None:
        check_choice("waves", waves, touchstone.WAVES)
    if reference_ohm is not None:
        check_number("reference_ohm", reference_ohm, low=0)
    if frequency_hz is not None and frequency_hz != 0:  # 0 gets a better reason from the reader.
        check_number("frequency_hz", frequency_hz, low=0)
    path, name = find_variable(source)
    coupling_options = {
        "matrix": matrix,
        "reference_ohm": reference_ohm,
        "axes": axes,
        "waves": waves,
        "channels_at": channels_at,
    }

    is_touchstone = format_of(path) is None and path.suffix.lower() not in _ARRAY_SUFFIXES
    if is_touchstone:
        if axes is not None or name is not None:
            raise InputError(f"{path} is Touchstone, which has no variables or axes to name.")
        sweep = touchstone.read_sweep(path)
        ports = sweep.at(touchstone.frequency_index(path, sweep.frequencies_hz, frequency_hz))
        header = _HEADER.search(ports.comments)
        if header:
            with reading(path, "a ris-xp surface"):
                surface = _from_whole(path, json.loads(header[1]), ports.matrix)
                _warn_of_unused(path, coupling_options)
            return surface
        if matrix not in (None, ports.parameter):
            raise InputError(
                f"matrix is {matrix!r}, but {path} says {ports.parameter!r}. Leave it out."
            )
        return _coupled(coupling_matrix(str(path), ports, reference_ohm, waves), channels_at)

    with open_variables(path, [name] if name else []) as variables:
        if name is None and records.content_of(variables):
            fields = records.read_record(path, "surface")
            with reading(path, "a ris-xp surface"):
                surface = surface_from_fields(fields)
                _warn_of_unused(path, coupling_options)
            return surface
        variable = pick_matrices(path, variables, name, matrix)
        values = matrix_at(variables, variable, axes, frequency_hz)
    ohms = np.full(len(values), reference_ohm or DEFAULT_OHM, complex)
    ports = touchstone.Ports(values, matrix or "s", ohms)
    return _coupled(coupling_matrix(str(variable), ports, reference_ohm, waves), channels_at)
