"""The limitation of a study's `[pilots]`: the base station learns the channels by measuring them.

The surface *sounds* the T settings of a codebook, one after another, while the users send pilots.
The loads are chosen from those measurements. The chosen setting is then measured again, for the
precoder. Every measurement goes through the surface as it was built and through the true cell. A
sample has the same stuck cells and phase errors in each setting and in use, since they belong to
the hardware. The shapes' letters are those of `schemes.decision`.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ris_xp.arrays.place import Array, HostArray, to_host
from ris_xp.arrays.seeds import derive
from ris_xp.channels.samples import Channels, Link, has_path, streams, transform
from ris_xp.errors import InputError, InputWarning
from ris_xp.online.problem import Problem
from ris_xp.online.scoring import refitted
from ris_xp.online.solve import effective_channels
from ris_xp.pilots.codebook_orthogonal import orthogonal_codebook
from ris_xp.pilots.estimation import estimate_with
from ris_xp.pilots.measurements import Pilots
from ris_xp.pilots.precoder import antenna_covariance, measured_precoder
from ris_xp.pilots.prior import Prior
from ris_xp.pilots.sounding import pilot_noise, unit_noise
from ris_xp.studies.run.observation import Cost, Limitation, Observation, Reality
from ris_xp.studies.run.sites import Site, seeds_of
from ris_xp.studies.run.tasks import NamedArrays, under_prefix
from ris_xp.studies.schemes.base import Scheme, Wiring
from ris_xp.studies.schemes.decision import Expectation, Loads, Outcome
from ris_xp.studies.spec.schema import Study


def _codebook(belief: Problem, wiring: Wiring, size: int, learnt: NamedArrays) -> HostArray:
    """Return the codebook (T, 1 or F, L) that was made for the site, or else an orthogonal one."""
    ports = belief.surface.ports
    loads = learnt.get("codebook")
    if loads is None:
        options = replace(belief.options, groups=wiring.owners)
        loads = orthogonal_codebook(ports, size, options, belief.channels.frequencies_hz)
    return np.asarray(loads).reshape(size, -1, ports)


def _for_all_samples(belief: Problem, setting: HostArray, wiring: Wiring) -> Loads:
    """Make the decision that gives every sample the same setting (1 or F, L)."""
    loads = np.repeat(setting[None], len(belief.channels), axis=0)
    return Loads(belief, loads, wiring.owners, wiring.factors)


def _blind(belief: Problem) -> Problem:
    """Keep only the sizes of the channels, so that a precoder cannot tell who has no path."""
    return replace(belief, channels=transform(belief.channels, np.ones_like))


def _warn_of_users_without_path(truth: Problem) -> None:
    """Warn that a fair objective will serve users whom exact channels would let it leave out."""
    if not truth.options.traits.is_fair:
        return
    has_weight = truth.options.user_weights(truth.channels.users) > 0
    if np.any(has_weight & ~has_path(truth.channels)):
        warnings.warn(
            "Some users have no path. Pilots cannot tell them from weak users, so a fair objective "
            "spends power on them, and the others' rates can fall to almost nothing. With exact "
            "channels it leaves them out. To compare like with like, remove those users.",
            InputWarning,
            stacklevel=2,
        )


def _best_settings(belief: Problem, received: HostArray) -> HostArray:
    """Number the setting (Q,) that each sample's measurements (T, Q F, K, N) rate highest."""
    place = belief.place
    worths = []
    for measured in received:
        rates = refitted(belief, place.put(measured, place.complex))
        worths.append(to_host(rates.objective_rate))
    return np.asarray(np.argmax(worths, axis=0))


@dataclass(frozen=True)
class FromPilots(Limitation):
    """The solver knows only what pilots have measured, and the scheme pays for their symbols."""

    hides_channels = True

    settings: int  # T. It is 0 for a scheme whose loads do not depend on the sample's channels.
    method: str | None  # It is None if there are no settings.
    uplink: Link  # The pilot power of each user antenna, and the base station's noise.
    repeats: int
    coherence_symbols: float
    seed: int

    @classmethod
    def asked_for(cls, study: Study, site: Site) -> Self | None:
        table = study.pilots
        if table.power_dbm is None:
            return None
        settings = 0 if study.beamform.shared else table.settings or 0
        return cls(
            settings=settings,
            method=table.method if settings else None,
            uplink=Link(table.power_dbm, study.link.noise_dbm),
            repeats=table.repeats,
            coherence_symbols=table.coherence_symbols or math.inf,
            seed=seeds_of(study)["pilots"],
        )

    def cost(self, channels: Channels) -> Cost:
        """Count the symbols. Each measurement takes one for every antenna of the users."""
        return Cost((self.settings + self.repeats) * streams(channels), self.coherence_symbols)

    def check(self, scheme: Scheme, channels: Channels) -> None:
        if not self.settings and not self.repeats:
            raise InputError(
                "it sounds no settings, so with pilots.repeats = 0 its precoder would know "
                "nothing. Give it pilots = { repeats = 1 }."
            )
        if self.method == "best-setting" and scheme.solver != Scheme.solver:
            raise InputError(
                'the method "best-setting" runs no solver. Leave the solver out, or give this '
                'scheme pilots = { method = "mmse" }.'
            )
        needed = scheme.ports if channels.direct is None else scheme.ports + 1
        if self.method == "least-squares" and self.settings < needed:
            raise InputError(
                f"least squares needs at least {needed} settings, one for each port and one for "
                f'any direct link, but got {self.settings}. Sound more, or use the method "mmse".'
            )
        cost = self.cost(channels)
        if cost.data_share <= 0:
            raise InputError(
                f"its pilots take {cost.symbols} symbols, which leaves none of the "
                f"{self.coherence_symbols:g} in pilots.coherence_symbols for data. Use fewer "
                "settings or repeats, or a longer coherence time."
            )

    def _variance(self, channels: Channels) -> float:
        """Give the noise's variance in one entry of one measurement."""
        return pilot_noise(self.uplink, streams(channels))

    def _noisy(self, channel: HostArray, variance: float, use: str) -> HostArray:
        """Add noise to effective channels (Q F, K, N). All schemes get the same draws for a use."""
        noise = unit_noise(derive(self.seed, use), slice(0, len(channel)), channel.shape[1:])
        return np.asarray(channel + math.sqrt(variance) * noise)

    def sounded(self, settings: list[Loads], reality: Reality) -> HostArray:
        """Measure each setting through the real hardware, which gives (T, Q F, K, N)."""
        truth = reality.truth
        variance = self._variance(truth.channels)
        received = []
        for number, setting in enumerate(settings):
            channel = to_host(effective_channels(truth, setting.at_ports(truth, reality.errors)))
            received.append(self._noisy(channel, variance, f"setting {number}"))
        return np.stack(received)

    def _estimated(
        self, belief: Problem, loads: HostArray, received: HostArray, learnt: NamedArrays
    ) -> Channels:
        """Estimate the channels with the believed surface and loads (T, 1 or F, L).

        The true channels give only their sizes, and whether there is a direct link.
        """
        sizes = belief.channels
        place = belief.place
        shape = (*sizes.bs_ris.shape[:-2], self.settings, *received.shape[2:])
        by_sample = np.moveaxis(received, 0, 1).reshape(shape)
        pilots = Pilots(
            loads,
            place.put(by_sample, place.complex),
            self._variance(sizes),
            sizes.frequencies_hz,
            sizes.user_antennas,
        )
        stored = under_prefix(learnt, "prior")
        prior = Prior.from_arrays(stored) if stored else None
        has_direct = sizes.direct is not None
        method = str(self.method)
        return estimate_with(
            belief.surface, pilots, prior, method, direct=has_direct, compute=belief.compute
        )

    def _precoder(
        self,
        belief: Problem,
        covariance: Array | None,
        sounded: HostArray | None,
        outcome: Outcome,
        expected: Expectation,
    ) -> Array:
        """Measure the chosen setting, and fit the precoder to all that is then known of it.

        `sounded` is an earlier measurement of the same setting, if there is one. `covariance`
        says in which directions the base station's antennas reach the users, if that is known.
        """
        variance = self._variance(belief.channels)
        copies = self.repeats
        # The sum of so many measurements has so many times the variance of one.
        total = self._noisy(copies * outcome.channel, copies * variance, "chosen setting")
        if sounded is not None:
            total = total + sounded
            copies += 1
        predicted = expected.channel if belief.channels.is_estimate else None
        return measured_precoder(belief, total / copies, variance / copies, predicted, covariance)

    def observe(self, so_far: Observation, reality: Reality) -> Observation:
        belief = so_far.belief
        learnt = reality.learnt
        _warn_of_users_without_path(reality.truth)
        observed = so_far._replace(cost=self.cost(belief.channels))
        covariance = learnt.get("antenna_covariance")
        if not self.settings:
            precoder_for = partial(self._precoder, _blind(belief), covariance, None)
            return observed._replace(precoder_for=precoder_for)

        wiring = reality.scheme.wiring(belief, under_prefix(learnt, "fit"))
        codebook = _codebook(belief, wiring, self.settings, learnt)
        settings = [_for_all_samples(belief, setting, wiring) for setting in codebook]
        received = self.sounded(settings, reality)

        if self.method == "best-setting":
            blind = _blind(belief)
            best = _best_settings(blind, received)
            on_each_tone = np.repeat(best, belief.channels.tones)
            sounded = received[on_each_tone, np.arange(len(on_each_tone))]
            return observed._replace(
                decision=Loads(belief, codebook[best], wiring.owners, wiring.factors),
                precoder_for=partial(self._precoder, blind, covariance, sounded),
            )

        estimate = self._estimated(belief, codebook * wiring.factors, received, learnt)
        belief = replace(belief, channels=estimate)
        if not self.repeats:
            return observed._replace(belief=belief, precoder_for=_solvers_own)
        precoder_for = partial(self._precoder, belief, antenna_covariance(estimate), None)
        return observed._replace(belief=belief, precoder_for=precoder_for)


def _solvers_own(outcome: Outcome, expected: Expectation) -> Array:
    """Keep the precoder that the solver chose from the estimate."""
    return expected.precoder
