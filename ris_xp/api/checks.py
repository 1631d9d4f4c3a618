"""These checks of arguments are shared by several jobs. Each refuses with an `InputError`."""

import warnings
from dataclasses import replace

import numpy as np

from ris_xp.arrays.compute import Compute, place_for
from ris_xp.arrays.gradients import is_tracked
from ris_xp.arrays.place import Array, HostArray, Place, as_complex, to_host
from ris_xp.channels.samples import Channels, Link, links, streams
from ris_xp.errors import InputError, InputWarning, check_type
from ris_xp.online.options import Options
from ris_xp.online.problem import Problem
from ris_xp.surfaces.base import Surface, check_surface
from ris_xp.surfaces.cell import may_be_phases, passive_loads

_LOAD_ROUNDING = 1e-5  # A load's modulus may exceed its limit by this without being repaired.
_MOST_POWER = 1.001  # A given precoder may send this times the link's power, for rounding.


def checked_compute(link: Link, compute: Compute | None) -> Compute:
    """Check the types of the link and of `compute`, and give the latter or its default."""
    check_type("link", link, Link, "Link(power_dbm, noise_dbm)")
    compute = Compute() if compute is None else compute
    check_type("compute", compute, Compute, "Compute(backend=..., ...)")
    return compute


def check_channels(channels: Channels) -> None:
    check_type("channels", channels, Channels, "Channels, such as model.sample(100) returns")


def checked_problem(
    surface: Surface, channels: Channels, link: Link, options: Options, compute: Compute | None
) -> Problem:
    """Check that the user's arguments fit each other, and make a problem of them."""
    compute = checked_compute(link, compute)
    check_surface(surface)
    check_channels(channels)
    if surface.elements != channels.elements:
        raise InputError(
            f"surface has {surface.elements} elements; expected {channels.elements}, as the "
            "channels have."
        )
    home = surface._place
    if compute.backend is None and not (home.is_numpy or home.holds(channels.bs_ris)):
        raise InputError(
            f"surface is in {home} but channels are in {Place.of(channels.bs_ris)}; expected one "
            "device. Move one of them, or name a backend in `compute`."
        )
    place = place_for(compute, Place.of(channels.bs_ris))
    return Problem(surface, channels, link, options, compute, place)


def with_graphs(problem: Problem, *given: Array) -> Problem:
    """Move the problem to PyTorch if the channels or any of the `given` arrays want a gradient."""
    arrays = [*links(problem.channels).values(), *given]
    tracked = [array for array in arrays if is_tracked(array)]
    if not tracked:
        return problem
    place = Place.of(tracked[0])
    may_use_torch = problem.compute.backend in (None, "auto", "torch")
    if not may_use_torch or problem.compute.kernels == "compiled":
        raise InputError(
            "A tensor requires a gradient, which only PyTorch can give; expected no other backend "
            "in compute. Or detach the tensor."
        )
    return replace(problem, place=place)


def as_given(checked: HostArray, given: Array) -> Array:
    """Give the checked copy of an array, unless the user's tensor has an autograd graph to keep.

    That tensor is then given the copy's shape, and the repairs that the check made to the copy.
    """
    if not is_tracked(given):
        return checked
    place = Place.of(given)
    shape = (-1, *checked.shape[1:])
    # A repair scales a load down. Rounding needs none, and would put a kink on the unit circle.
    size = abs(to_host(given)).reshape(shape)
    allowed = abs(checked)
    scale = np.where(size > allowed + _LOAD_ROUNDING, allowed / np.maximum(size, 1), 1.0)
    return place.xp.reshape(place.put(given, place.complex), shape) * place.put(scale, place.real)


def checked_loads(name: str, loads: Array, ports: int, count: int, tones: int = 1) -> HostArray:
    """Check the loads that the user gave as `name`, and give them as passive ones (Q, 1 or F, L).

    There are Q = `count` samples, F `tones` and L `ports`. A single row serves every sample.
    """
    given = to_host(as_complex(name, loads)).astype(complex)
    allowed = [(ports,), (1, ports), (count, ports), (1, tones, ports), (count, tones, ports)]
    if given.shape not in allowed:
        band = f", or {count, tones, ports} over the band" if tones > 1 else ""
        raise InputError(
            f"{name} has shape {given.shape}; expected {count, ports}, a row for each sample and "
            f"a column for each port, or ({ports},) for all samples{band}."
        )
    hint = "Expected complex loads: exp(1j * phases), or cell.states[states]."
    given_tones = given.shape[1] if given.ndim == 3 else 1
    given = passive_loads(name, given, hint).reshape(-1, given_tones, ports)
    if may_be_phases(to_host(loads)):
        warnings.warn(
            f"{name} holds real numbers, which were taken as amplitudes. If they are phases, give "
            "exp(1j * phases). If they are amplitudes, add 0j to say so.",
            InputWarning,
            stacklevel=4,
        )
    return np.broadcast_to(given, (count, *given.shape[1:]))


def checked_precoder(precoder: Array, channels: Channels, link: Link) -> HostArray:
    """Check a precoder's shape and power, and give it with a row for each sample."""
    given = to_host(as_complex("precoder", precoder))
    shape = (*channels.bs_ris.shape[:-2], channels.antennas, streams(channels))
    if given.shape not in (shape, shape[1:], (1, *shape[1:])):
        raise InputError(f"precoder has shape {given.shape}; expected {shape}, antennas by users.")
    power = np.max(np.sum(abs(given) ** 2, axis=(-2, -1)))
    if power > _MOST_POWER * link.power_mw:
        raise InputError(
            f"precoder sends {10 * np.log10(power):.4g} dBm; expected at most the link's "
            f"{link.power_dbm:g}. Its squared norm is the power in mW. Scale it, or leave it out."
        )
    return np.broadcast_to(given, shape)
