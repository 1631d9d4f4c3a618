"""What `beamform` returns, and how it is scored."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

from ris_xp.arrays.fused import energy
from ris_xp.arrays.linalg import abs2, adjoint, at_least, choose, diagonal, phasor
from ris_xp.arrays.place import Array, Place, namespace, on_device, to_host
from ris_xp.channels.samples import sample_index, select


class Score(NamedTuple):
    """Of one precoder on one channel."""

    receive_gain: Array
    mse: Array
    user_rates: Array
    mse_rate: Array


def at_power(beams: Array, power: float) -> Array:
    """`beams` (Q, N, K) scaled to the transmit power."""
    xp, (count, antennas, users) = Place.of(beams).xp, beams.shape
    size = energy(xp.reshape(beams, (count, 1, 1, -1)))
    # Where nothing gets through, every precoder is as good as any other.
    beams = xp.where(size > 0, beams, xp.ones_like(beams))
    return beams * xp.sqrt(power / xp.where(size > 0, size, float(antennas * users)))


def _log_det_plus_one(matrix: Array) -> Array:
    """log det(I + A) for small positive semidefinite A. A tiny A keeps its digits."""
    xp, total = namespace(matrix), 0.0
    for _ in range(matrix.shape[-1] - 1):
        pivot, column = xp.real(matrix[..., :1, :1]), matrix[..., 1:, :1]
        total = total + xp.log1p(at_least(pivot[..., 0, 0], 0.0))
        matrix = matrix[..., 1:, 1:] - column * adjoint(column) / (1 + pivot)
    return total + xp.log1p(at_least(xp.real(matrix[..., 0, 0]), 0.0))


def heard_by_users(through: Array, antennas: int) -> tuple[Array, Array]:
    """H F as (Q, K, R, K R), and the same without each user's own streams."""
    place, (count, rows, _) = Place.of(through), through.shape
    heard = place.xp.reshape(through, (count, -1, antennas, rows))
    is_own = place.arange(rows) // antennas == place.arange(rows // antennas)[:, None, None]
    return heard, place.xp.where(is_own, 0.0, heard)


def log_det_rates(through: Array, antennas: int) -> Array:
    """(Q, K) in bit/s/Hz, from H F over the noise's amplitude, for users of so many antennas.

    A user decodes its own streams together, and hears the others' as noise.
    """
    place, xp = Place.of(through), namespace(through)
    if antennas == 1:
        gains, others = abs2(through), 1 - place.eye(through.shape[1], place.real)
        return xp.log1p(diagonal(gains) / (xp.sum(gains * others, axis=2) + 1)) / math.log(2)
    heard, leaks = heard_by_users(through, antennas)
    nats = _log_det_plus_one(heard @ adjoint(heard)) - _log_det_plus_one(leaks @ adjoint(leaks))
    return at_least(nats, 0.0) / math.log(2)


def score(channel: Array, precoder: Array, noise: float, antennas: int = 1) -> Score:
    """Rate `precoder` (Q, N, K) on `channel` (Q, K, N) by definition."""
    place, users = Place.of(precoder), precoder.shape[2]
    xp, eye = place.xp, place.eye(users, place.real)
    through = channel @ precoder / math.sqrt(noise)
    gains = abs2(through)
    gain = xp.sum(xp.real(diagonal(through)), axis=1) / (xp.sum(gains, axis=(1, 2)) + users)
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
    """The field that a solution has before its rates."""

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
        """(Q,) ‖Φ‖₂. Above 1 the surface amplifies.

        On a coupled surface with any loss, or without its residual, this costs O(Q M³).
        """
        return self._peak_gain()

    @property
    def user_antennas(self) -> int:
        """R"""
        return int(self.precoder.shape[-1] // self.user_rates.shape[1])

    def __len__(self) -> int:
        return int(self.mse.shape[0])

    @on_device
    def __getitem__(self, samples: int | slice | Sequence[int] | Array) -> "Solution":
        chosen = sample_index("solution", samples, len(self))
        values = {x.name: getattr(self, x.name) for x in fields(self)}
        arrays = {k: select(x, chosen) for k, x in values.items() if hasattr(x, "shape")}
        # The peak gain is a function of arrays with a row for each sample.
        peak = self._peak_gain
        if isinstance(peak, partial):
            peak = partial(peak.func, *peak.args[:-1], select(peak.args[-1], chosen))
        else:
            peak = known_gain(select(self.peak_gain, chosen))
        return replace(self, **arrays, _peak_gain=peak)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("it is a Solution. Give one of its arrays, such as .loads.")

    def __iter__(self) -> Iterator["Solution"]:
        return (self[sample] for sample in range(len(self)))

    @on_device
    def __repr__(self) -> str:
        return described(self, self.objective)


def described(rates: Rates, objective: str | None) -> str:
    """A rate means little without the objective that the precoder served."""
    sum_rate, purpose = (
        to_host(rates.sum_rate),
        f"objective {objective}" if objective else "no objective",
    )
    return (
        f"{type(rates).__name__}({len(sum_rate)} samples, mean sum_rate {sum_rate.mean():.4g} "
        f"bit/s/Hz, {purpose})"
    )


def known_gain(gains: Array) -> Callable[[], Array]:
    return partial(copy.copy, gains)
