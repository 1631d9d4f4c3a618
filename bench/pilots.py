"""These suites measure the rate that a surface keeps when it learns its channels from pilots."""

import os
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ris_xp as rx
from bench.tools import in_fresh_process, matching, peak_mib
from ris_xp.channels.model import fading
from ris_xp.pilots.estimation import estimate_with
from ris_xp.pilots.prior import learn_prior

LINK = rx.Link(power_dbm=50, noise_dbm=-100)
OBJECTIVE = "sum-rate"
TEST_SEED = 1


def _surface(site, kind):
    if kind == "designed":
        return rx.design(site, LINK, objective=OBJECTIVE).surface
    return rx.ConventionalSurface(site.elements)


def _site_case(side, kind, samples):
    site = rx.SiteModel(grid=(side, side))
    return _surface(site, kind), site, site.sample(samples, TEST_SEED)


def _factory_case(kind):
    if not (folder := os.environ.get("RIS_XP_DATA")):
        raise SystemExit("The factory needs the public data that RIS_XP_DATA names.")
    train = rx.load_channels(Path(folder, "factory", "train-256.npz"))
    test = rx.load_channels(Path(folder, "factory", "test-256.npz"))
    return _surface(train, kind), train, test


def _coupled_case():
    surface = rx.CoupledSurface(rx.isotropic_coupling((8, 8), spacing_wavelengths=0.25))
    return surface, None, rx.SiteModel(spacing_wavelengths=0.25).sample(20, TEST_SEED)


def _wrong_site_case():
    surface, site, _ = _site_case(16, "conventional", 1)
    elsewhere = replace(site, user_azimuth_deg=(-40.0, 0.0))
    return surface, site, elsewhere.sample(20, TEST_SEED)


def _share(build, settings, power_dbm, target):
    """The loads come from the estimate, and the precoder knows the channel that results."""
    surface, site, test = build()
    loads = rx.codebook(surface, settings, site, None if site is None else LINK)
    pilots = rx.sound(surface, test, rx.Link(power_dbm, LINK.noise_dbm), loads)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rx.InputWarning)
        belief = rx.estimate(surface, pilots, site)
    chosen = rx.beamform(surface, belief, LINK, OBJECTIVE).loads
    learnt = rx.evaluate(surface, test, LINK, chosen, objective=OBJECTIVE).sum_rate.mean()
    exact = rx.beamform(surface, test, LINK, OBJECTIVE).sum_rate.mean()
    return {
        "settings": settings,
        "pilots_dbm": power_dbm,
        "samples": len(test),
        "exact": exact,
        "learnt": learnt,
        "share": learnt / exact,
        "target": target,
        "warned": bool(caught),
    }


def pilot_shares(out, only=()):
    """The mean sum rate from pilots, as a share of that with exact channels."""
    jobs = {}
    for kind, factory_target in (("conventional", 0.91), ("designed", 0.96)):
        jobs[f"site 256 {kind}"] = (partial(_site_case, 16, kind, 100), 16, 30, 0.98)
        jobs[f"site 1024 {kind}"] = (partial(_site_case, 32, kind, 40), 32, 23, 0.98)
        jobs[f"factory 256 {kind}"] = (partial(_factory_case, kind), 32, 30, factory_target)
    jobs["coupled 64, no site"] = (_coupled_case, 65, 50, 0.98)
    jobs["wrong site 256"] = (_wrong_site_case, 16, 30, np.nan)
    return pd.DataFrame([{"case": x} | _share(*job) for x, job in matching(jobs, only).items()])


@dataclass(frozen=True, kw_only=True)
class JiangChengYu(rx.ChannelModel):
    """The setting of Jiang, Cheng and Yu (IEEE JSAC, 2021), with the surface at the origin."""

    grid: tuple[int, int] = (10, 10)
    antennas: int = 8
    users: int = 3

    def draw(self, rng, count):
        station = np.array([100.0, -100.0, 0.0])
        users = rng.uniform([5, -35, -20], [35, 35, -20], (count, self.users, 3))
        departure = np.exp(1j * np.pi * np.arange(self.antennas) * np.sqrt(0.5))
        sight = np.tile(np.outer(self._towards(station), departure), (count, 1, 1))
        bs_ris = self._gain(station, 30, 22) * self._rician(rng, sight)
        ris_user = self._gain(users, 30, 22) * self._rician(rng, self._towards(users))
        scattered = fading(rng, count, self.users, self.antennas)
        direct = self._gain(users - station, 32.6, 36.7) * scattered
        return rx.Channels(bs_ris, ris_user.mT, direct.mT)

    def _towards(self, position):
        direction = position / np.linalg.norm(position, axis=-1, keepdims=True)
        rows, cols = np.divmod(np.arange(self.elements), self.grid[1])
        return np.exp(1j * np.pi * (cols * direction[..., 1:2] + rows * direction[..., 2:3]))

    @staticmethod
    def _gain(offset, loss_at_1m_db, db_a_decade):
        distance = np.linalg.norm(offset, axis=-1, keepdims=True)
        return 10 ** (-(loss_at_1m_db + db_a_decade * np.log10(distance)) / 20)

    @staticmethod
    def _rician(rng, sight, factor=10):
        return (np.sqrt(factor) * sight + fading(rng, *sight.shape)) / np.sqrt(factor + 1)


def pilot_network(out, samples=500):
    """Beside the published figures of a graph neural network. The precoder is the estimate's."""
    site = JiangChengYu()
    surface = rx.ConventionalSurface(site.elements)
    downlink = rx.Link(power_dbm=20, noise_dbm=-85)
    uplink = rx.Link(power_dbm=15, noise_dbm=-100)
    test = site.sample(samples, TEST_SEED)
    exact = rx.beamform(surface, test, downlink, OBJECTIVE).sum_rate.mean()
    prior = learn_prior(site)
    rows = []
    for symbols, published in ((15, 4.86), (30, 5.24)):
        loads = rx.codebook(surface, symbols // site.users, site, downlink)
        belief = estimate_with(surface, rx.sound(surface, test, uplink, loads), prior)
        chosen = rx.beamform(surface, belief, downlink, OBJECTIVE)
        rates = rx.evaluate(surface, test, downlink, chosen.loads, chosen.precoder).sum_rate
        rows.append(
            {
                "symbols": symbols,
                "samples": samples,
                "exact": exact,
                "learnt": rates.mean(),
                "standard_error": rates.std(ddof=1) / np.sqrt(samples),
                "published": published,
            }
        )
    return pd.DataFrame(rows)


def _as_band(channels, tones):
    """Give every tone the same links."""
    links = (np.repeat(x[:, None], tones, axis=1) for x in (channels.bs_ris, channels.ris_user))
    return rx.Channels(*links, frequencies_hz=3.5e9 + 1e6 * np.arange(tones))


def _times():
    site = rx.SiteModel(grid=(32, 32))
    surface = rx.ConventionalSurface(site.elements)
    loads = rx.codebook(surface, 32)
    compute = rx.Compute(threads=1)
    began = time.process_time()
    prior = learn_prior(site)
    learning = time.process_time() - began
    rows = []
    for samples, tones in ((25, 1), (100, 1), (25, 4)):
        test = _as_band(site.sample(samples, TEST_SEED), tones)
        band_prior = replace(prior, tones=prior.tones * tones, frequencies_hz=test.frequencies_hz)
        pilots = rx.sound(surface, test, rx.Link(23, LINK.noise_dbm), loads)
        began = time.process_time()
        estimate_with(surface, pilots, band_prior, compute=compute)
        each = (time.process_time() - began) / (samples * tones)
        row = {"samples": samples, "tones": tones, "learning_s": learning}
        rows.append(row | {"ms_a_sample_and_tone": 1e3 * each, "peak_mib": peak_mib()})
    return rows


def pilot_times(out):
    """Processor time and the whole process's memory, at M = 1024 with 32 settings."""
    return pd.DataFrame(in_fresh_process(_times))
