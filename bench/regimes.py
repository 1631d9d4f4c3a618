"""The regimes in which the default search is held to eight starts.

`python regimes.py STARTS NAME...` solves the named regimes with any release, and prints the seconds
and the samples' rates of each.
"""

import itertools
import json
import os
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import ris_xp as rx

MODELS = {
    "rician": lambda **sizes: rx.RicianModel(antennas=8, **sizes),
    "rayleigh": lambda **sizes: rx.RicianModel(antennas=8, bs_k_factor=0, user_k_factor=0, **sizes),
    "site": rx.SiteModel,
    "parametric": rx.ParametricModel,
    "geometric": rx.GeometricModel,
}
CELLS = {
    "ideal": rx.Cell.uniform(),
    "one bit": rx.Cell.uniform(bits=1),
    "two bits": rx.Cell.uniform(loss_db=1, bits=2),
}


@dataclass(frozen=True)
class Regime:
    model: str
    elements: int
    users: int
    power_dbm: float
    direct: bool = False
    surface: str = "conventional"
    cell: str = "ideal"
    weighted: bool = False
    user_antennas: int = 1
    samples: int = field(default=40, compare=False)

    @property
    def name(self):
        parts = [self.model, f"M={self.elements}", f"K={self.users}", f"{self.power_dbm} dBm"]
        extras = {
            "direct": self.direct,
            self.surface: self.surface != "conventional",
            self.cell: self.cell != "ideal",
            "weighted": self.weighted,
            f"R={self.user_antennas}": self.user_antennas > 1,
        }
        return ", ".join(parts + [extra for extra, present in extras.items() if present])

    def _surface(self, grid):
        if self.surface == "conventional":
            return rx.ConventionalSurface(self.elements)
        if self.surface == "coupled":
            return rx.CoupledSurface(rx.isotropic_coupling(grid, 0.25))
        folder = os.environ["RIS_XP_DATA"]
        return rx.load_surface(Path(folder, "designed", f"reflective-{self.elements}.npz"))

    def solver(self):
        """A function that beamforms the regime's channels, with any further settings."""
        grid = (round(self.elements**0.5),) * 2
        model = MODELS[self.model](
            grid=grid, users=self.users, direct=self.direct, user_antennas=self.user_antennas
        )
        noise_dbm = -90 if isinstance(model, rx.RicianModel) else -100
        job = self._surface(grid), model.sample(self.samples, 3), rx.Link(self.power_dbm, noise_dbm)
        weights = np.linspace(1, 3, self.users) if self.weighted else None
        cell = CELLS[self.cell]
        return lambda **more: rx.beamform(*job, "sum-rate", weights, cell=cell, **more)


def _everyday():
    """Every model from low to high SNR, with and without a direct link."""
    for model, direct, power_dbm in itertools.product(MODELS, (False, True), (10, 30, 50)):
        yield Regime(model, 64, 4, power_dbm, direct)
        yield Regime(model, 256, 8, power_dbm, direct, samples=16)


def _line_of_sight():
    yield Regime("rician", 256, 4, 20, direct=True)
    yield Regime("rician", 1024, 4, 20, direct=True)
    yield Regime("rician", 1024, 4, 30, direct=True)
    yield Regime("rician", 64, 4, 40)
    yield Regime("rician", 1024, 4, 20)
    yield Regime("site", 256, 12, 30)
    yield Regime("site", 256, 4, 50)


def _extremes():
    for model, users in itertools.product(("rician", "site"), (1, 2, 12)):
        yield Regime(model, 64, users, 40)
        yield Regime(model, 1024, users, 20, samples=12)
    yield Regime("site", 64, 12, 50)
    yield Regime("rician", 256, 12, 30, direct=True, samples=16)


def _features():
    for model, power_dbm in (("rician", 30), ("site", 20), ("site", 45)):
        yield Regime(model, 256, 4, power_dbm, weighted=True)
        yield Regime(model, 64, 4, power_dbm, cell="one bit")
        yield Regime(model, 256, 4, power_dbm, cell="two bits", samples=24)
        yield Regime(model, 64, 4, power_dbm, surface="coupled", samples=16)
        yield Regime(model, 64, 3, power_dbm, user_antennas=2, samples=24)
        yield Regime(model, 256, 4, power_dbm, direct=True, user_antennas=2, samples=16)
    for power_dbm in (10, 30, 50):
        yield Regime("site", 64, 4, power_dbm, surface="designed", samples=24)
        yield Regime("site", 256, 6, power_dbm, surface="designed", samples=12)
    yield Regime("site", 64, 4, 30, surface="designed", cell="two bits", samples=16)
    yield Regime("site", 1024, 4, 20, surface="designed", samples=6)


REGIMES = {
    regime.name: regime
    for regime in (*_line_of_sight(), *_everyday(), *_extremes(), *_features())
    if regime.surface != "designed" or "RIS_XP_DATA" in os.environ
}


def measure(name, starts):
    """The seconds of a warm search, and each sample's weighted rate."""
    solve = REGIMES[name].solver()
    solve(max_iterations=1)
    times = []
    for _ in range(3 if starts == 1 else 1):
        began = time.perf_counter()
        rates = solve(starts=starts).weighted_rate
        times.append(time.perf_counter() - began)
    return min(times), rates.tolist()


if __name__ == "__main__":
    starts, *names = sys.argv[1:]
    print(json.dumps({name: measure(name, int(starts)) for name in names}))
