"""The `Solution` that `beamform` returns, and the definitions of the rates in it.

H is the effective channel (Q, K, N) and F the precoder (Q, N, K), for Q samples, K streams and N
antennas at the base station. Each user has R antennas, and as many streams.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import abs2, adjoint, at_least, choose, diagonal, phasor
from ris_xp.arrays.place import Array, HostArray, Place, namespace, on_device, to_host
from ris_xp.channels.samples import sample_index, select


class Score(NamedTuple):
    """A score is what a precoder achieves on each channel. `Solution` documents the fields."""

    receive_gain: Array
    mse: Array
    user_rates: Array
    mse_rate: Array


def at_power(beams: Array, power: float) -> Array:
    """Scale each sample's beams (Q, N, K), so that their squared norm is the transmit power."""
    xp = Place.of(beams).xp
    count, antennas, users = beams.shape
    size = energy(xp.reshape(beams, (count, 1, 1, -1)))
    # Where nothing gets through, every precoder is as good as any other.
    beams = xp.where(size > 0, beams, xp.ones_like(beams))
    return beams * xp.sqrt(power / xp.where(size > 0, size, float(antennas * users)))


def _log_det_plus_one(matrix: Array) -> Array:
    """Give log det(I + A) for small positive semidefinite matrices A.

    The elimination never adds I to A, so a tiny A keeps its digits.
    """
    xp = namespace(matrix)
    total = 0.0
    for _ in range(matrix.shape[-1] - 1):
        pivot = xp.real(matrix[..., :1, :1])
        column = matrix[..., 1:, :1]
        total = total + xp.log1p(at_least(pivot[..., 0, 0], 0.0))
        matrix = matrix[..., 1:, 1:] - column * adjoint(column) / (1 + pivot)
    return total + xp.log1p(at_least(xp.real(matrix[..., 0, 0]), 0.0))


def heard_by_users(through: Array, antennas: int) -> tuple[Array, Array]:
    """Group the rows of H F by user, as (Q, users, R, K).

    Returns all that each user hears, and the same with its own streams set to 0: the leaks.
    """
    place = Place.of(through)
    count, rows, _ = through.shape
    heard = place.xp.reshape(through, (count, -1, antennas, rows))
    user_of_stream = place.arange(rows) // antennas
    listener = place.arange(rows // antennas)[:, None, None]
    return heard, place.xp.where(user_of_stream == listener, 0.0, heard)


def log_det_rates(through: Array, antennas: int) -> Array:
    """Give the rates (Q, users) in bit/s/Hz of users with so many antennas each.

    `through` is H F over the noise's amplitude. A user decodes its own streams together, and hears
    the others' as noise.
    """
    place = Place.of(through)
    xp = namespace(through)
    if antennas == 1:
        gains = abs2(through)
        is_other = 1 - place.eye(through.shape[1], place.real)
        sinr = diagonal(gains) / (xp.sum(gains * is_other, axis=2) + 1)
        return xp.log1p(sinr) / math.log(2)
    heard, leaks = heard_by_users(through, antennas)
    nats = _log_det_plus_one(heard @ adjoint(heard)) - _log_det_plus_one(leaks @ adjoint(leaks))
    return at_least(nats, 0.0) / math.log(2)


def score(channel: Array, precoder: Array, noise: float, antennas: int = 1) -> Score:
    """Rate `precoder` (Q, N, K) on `channel` (Q, K, N) by definition."""
    place = Place.of(precoder)
    xp = place.xp
    streams = precoder.shape[2]
    eye = place.eye(streams, place.real)
    through = channel @ precoder / math.sqrt(noise)
    gains = abs2(through)
    # The one receive gain, shared by all users, that minimises the total error.
    gain = xp.sum(xp.real(diagonal(through)), axis=1) / (xp.sum(gains, axis=(1, 2)) + streams)
    errors = energy(gain[:, None, None] * through - eye) + gain[:, None] ** 2  # (14)
    return Score(
        receive_gain=gain / math.sqrt(noise),
        mse=xp.sum(errors, axis=1),
        user_rates=log_det_rates(through, antennas),
        mse_rate=-xp.sum(xp.log2(errors), axis=1),  # (13)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Rates:
    """A precoder for each sample, and what it achieves. `Solution` documents the fields."""

    precoder: Array
    receive_gain: Array
    mse: Array
    user_rates: Array
    mse_rate: Array
    sum_rate: Array
    weighted_rate: Array
    objective_rate: Array = field(default=None, kw_only=True)


def rate_fields(rates: Rates) -> dict[str, Array]:
    """Give the fields of `Rates` by name. A solution's further fields are left out."""
    return {entry.name: getattr(rates, entry.name) for entry in fields(Rates)}


def choose_rates(mask: Array, chosen: Rates, other: Rates) -> Rates:
    """Take each sample from `chosen` where the mask (Q,) holds, and from `other` elsewhere."""
    picked = {}
    for name, array in rate_fields(chosen).items():
        picked[name] = choose(mask, array, getattr(other, name))
    return Rates(**picked)


def slice_rates(rates: Rates, samples: slice) -> Rates:
    """Keep only these samples."""
    return Rates(**{name: array[samples, ...] for name, array in rate_fields(rates).items()})


def join_rates(parts: Sequence[Rates]) -> Rates:
    """Concatenate the rates of consecutive chunks of samples."""
    xp = namespace(parts[0].precoder)
    joined = {}
    for entry in fields(Rates):
        joined[entry.name] = xp.concat([getattr(part, entry.name) for part in parts], axis=0)
    return Rates(**joined)


@dataclass(frozen=True, eq=False, repr=False)
class _Phases:
    """This base makes `phases` the first argument of a `Solution`, before the fields of `Rates`."""

    phases: Array


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Rates, _Phases):
    """Loads and precoders for Q samples, on the device where they were found.

    Every figure is computed from the returned loads and precoder. Rates are in bit/s/Hz. Over a
    band they and the MSE are means over its F tones, and the arrays marked * have an axis F after
    Q; the loads and phases have it only if they vary. Index a solution as you would its channels.

    Attributes:
        loads: (Q, L)* complex.
        phases: (Q, L)* the loads' angles in radians, from 0 to 2π.
        states: (Q, L) indices into the cell's states, or None for continuous phases.
        labels: The cell's names for its states, if it has any.
        precoder: (Q, N, K R)* in √mW, a column for each stream.
            Its squared norm is the transmit power.
        receive_gain: (Q,)* the ρ that all users share, in 1/√mW.
        mse: (Q,) the total of (14).
        user_rates: (Q, K) from each user's SINR, or with several antennas its log-det rate.
        sum_rate: (Q,) their sum.
        weighted_rate: (Q,) their sum with the weights, which are 1 by default.
        objective_rate: (Q,) the least r_k / w_k for "max-min", the weighted geometric mean for
            "proportional-fair", and otherwise the weighted rate. Users with no path are left out.
            With `shared`, a fair objective's is that of the users' mean rates, in every sample.
        mse_rate: (Q,) the paper's (13), a lower bound on `sum_rate`.
        converged: (Q,) False where the search ran out of iterations.
        iterations: (Q,) of the last run of the start that won.
        objective: What the precoder was chosen for. None if it was given, or is not known.
    """

    converged: Array
    iterations: Array
    _peak_gain: Callable[[], Array]
    loads: Array = None
    states: Array | None = None
    labels: tuple[str, ...] | None = None
    objective: str | None = None

    def __post_init__(self) -> None:
        if self.loads is None:
            object.__setattr__(self, "loads", phasor(self.phases))
        if self.objective_rate is None:
            object.__setattr__(self, "objective_rate", self.weighted_rate)

    @cached_property
    @on_device
    def peak_gain(self) -> Array:
        """This is the largest gain ‖Φ‖₂ of each sample, (Q,). Above 1 the surface amplifies.

        On a coupled surface with any loss, or without its residual, it costs O(Q M³).
        """
        return self._peak_gain()

    @property
    def user_antennas(self) -> int:
        """Each user has this many antennas, R."""
        return int(self.precoder.shape[-1] // self.user_rates.shape[1])

    def __len__(self) -> int:
        return int(self.mse.shape[0])

    @on_device
    def __getitem__(self, samples: int | slice | Sequence[int] | Array) -> "Solution":
        chosen = sample_index("solution", samples, len(self))
        arrays = {}
        for entry in fields(self):
            value = getattr(self, entry.name)
            if hasattr(value, "shape"):
                arrays[entry.name] = select(value, chosen)
        return replace(self, **arrays, _peak_gain=self._peak_gain_of(chosen))

    def _peak_gain_of(self, chosen: slice | HostArray) -> Callable[[], Array]:
        """Give the `_peak_gain` of these samples, without computing it if that can wait."""
        peak = self._peak_gain
        if not isinstance(peak, partial):
            return known_gain(select(self.peak_gain, chosen))
        # The last argument of such a function has a row for each sample.
        *shared, of_samples = peak.args
        return partial(peak.func, *shared, select(of_samples, chosen))

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("it is a Solution. Give one of its arrays, such as .loads.")

    def __iter__(self) -> Iterator["Solution"]:
        return (self[sample] for sample in range(len(self)))

    @on_device
    def __repr__(self) -> str:
        return described(self, self.objective)


def described(rates: Rates, objective: str | None) -> str:
    """Describe a solution in one line. It names the objective, since a rate depends on that."""
    sum_rate = to_host(rates.sum_rate)
    purpose = f"objective {objective}" if objective else "no objective"
    return (
        f"{type(rates).__name__}({len(sum_rate)} samples, mean sum_rate {sum_rate.mean():.4g} "
        f"bit/s/Hz, {purpose})"
    )


def known_gain(gains: Array) -> Callable[[], Array]:
    """Wrap peak gains that are already known as a solution's `_peak_gain`, which can be pickled."""
    return partial(copy.copy, gains)
