"""A surface, its design, a channel model and a scheme each take one class and one registration."""

from dataclasses import dataclass

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.api.methods import METHODS
from ris_xp.arrays.linalg import adjoint, polar
from ris_xp.arrays.place import Place
from ris_xp.channels import MODELS
from ris_xp.channels.model import fading
from ris_xp.offline import UPDATES, Update
from ris_xp.online.objectives import OBJECTIVES
from ris_xp.studies.schemes import SCHEMES, Designed
from ris_xp.surfaces import SURFACES, Surface
from ris_xp.surfaces.transmissive import pattern_network

SITE = rx.SiteModel(grid=(4, 4), antennas=4, users=2)
LINK = rx.Link(power_dbm=50, noise_dbm=-100)
DFT = np.fft.fft(np.eye(16), norm="ortho")


class Lens(Surface):
    """Φ = Uᴴ Υ U, for one unitary pattern U."""

    _transmits = True

    def __init__(self, pattern):
        self.pattern = pattern
        self.elements = len(pattern)
        self._place = Place.of(pattern)

    def _matrices(self):
        return {"s_in": self.pattern, "s_out": adjoint(self.pattern)}

    def _lossless(self, place, dtype):
        return pattern_network(self.pattern, adjoint(self.pattern), place, dtype)

    def _arguments(self):
        return {"pattern": self.pattern}

    def _as_built_in(self):
        return rx.TransmissiveSurface(**self._matrices())


class Butler(rx.GatheringSurface):
    """It extends a kind that exists, and is built from a count, a vector and a number."""

    _vectors = ("delays",)

    def __init__(self, size: int, delays, turn: float):
        self.delays = delays
        self.turn = turn
        shifts = np.diag(np.exp(1j * (delays + turn)))
        super().__init__(np.fft.fft(np.eye(size), norm="ortho") @ shifts)

    def _arguments(self):
        return {"size": self.elements, "delays": self.delays, "turn": self.turn}


class LensUpdate(Update):
    transmits = True
    steps = 3
    batch_size = 8
    step_size = 0.2

    def conventional(self):
        return {"pattern": self.place.eye(self.elements, self.place.complex)}

    def network(self, state, dtype):
        return Lens(state["pattern"])._lossless(self.place, dtype)

    def step(self, state, sensitivity, size, count):
        inward = adjoint(sensitivity.left_ports) @ sensitivity.right_space
        outward = adjoint(sensitivity.left_space) @ sensitivity.right_ports
        gradient = inward + adjoint(outward)
        return {"pattern": polar(state["pattern"] - size * gradient / np.linalg.norm(gradient, 2))}

    def surface(self, state, network_loss_db=0.0):
        return Lens(state["pattern"])


@dataclass(frozen=True, kw_only=True)
class Rayleigh(rx.ChannelModel):
    amplitude: float = 1e-4

    def draw(self, rng, count):
        bs_ris = fading(rng, count, self.elements, self.antennas)
        ris_user = fading(rng, count, self.elements, self.users)
        return rx.Channels(self.amplitude * bs_ris, self.amplitude * ris_user)


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(SURFACES, "lens", Lens)
    monkeypatch.setitem(SURFACES, "butler", Butler)
    monkeypatch.setitem(UPDATES, "lens", LensUpdate)
    monkeypatch.setitem(SCHEMES, "lens", Designed(kind="lens"))
    monkeypatch.setitem(MODELS, "rayleigh", Rayleigh)


def study(*schemes, **tables):
    return {
        "schemes": ["conventional", *schemes],
        "channels": {"model": "site", "grid": [4, 4], "antennas": 4, "users": 2, "test_samples": 3},
        "link": {"power_dbm": 50, "noise_dbm": -100},
    } | tables


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_new_surface_is_read_back_as_its_own_kind(registered, tmp_path, suffix):
    surface = Butler(4, np.arange(4.0), 0.3)
    rx.save_surface(surface, tmp_path / f"surface{suffix}")
    loaded = rx.load_surface(tmp_path / f"surface{suffix}")
    assert type(loaded) is Butler
    np.testing.assert_array_equal(loaded.s_ab, surface.s_ab)


def test_touchstone_is_written_only_if_it_can_be_read_back(registered, tmp_path):
    rx.save_surface(Lens(DFT), tmp_path / "lens.s64p")
    np.testing.assert_allclose(rx.load_surface(tmp_path / "lens.s64p").s_in, DFT, atol=1e-9)
    with pytest.raises(rx.InputError, match="Butler could not be read back"):
        rx.save_surface(Butler(4, np.zeros(4), 0.0), tmp_path / "butler.s8p")


def test_a_surface_without_a_name_is_not_saved(tmp_path):
    with pytest.raises(rx.InputError, match="Add its class to"):
        rx.save_surface(Lens(DFT), tmp_path / "lens.npz")


def test_a_study_fabricates_a_new_surface_like_its_built_in_twin(registered, tmp_path):
    rates = []
    for index, surface in enumerate([Lens(DFT), Lens(DFT)._as_built_in()]):
        path = tmp_path / f"{index}.npz"
        rx.save_surface(surface, path)
        tables = study("measured", measured={"file": str(path)}, errors={"fabrication_db": -15})
        rates.append(rx.run_study(tables, tmp_path / str(index))["sum_rate"])
    np.testing.assert_allclose(*rates)


def test_a_loss_that_a_new_surface_cannot_take_is_refused(registered, tmp_path):
    rx.save_surface(Lens(DFT), tmp_path / "lens.npz")
    lossy = {"scheme": "measured", "network_loss_db": 1}
    with pytest.raises(rx.InputError, match="Lens takes no network_loss_db"):
        rx.run_study(study(lossy, measured={"file": str(tmp_path / "lens.npz")}), tmp_path / "out")


def test_a_new_design_runs_in_a_study_and_as_a_command(registered, cli, tmp_path):
    table = rx.run_study(study("lens"), tmp_path / "study")
    assert set(table["scheme"]) == {"conventional", "lens"}
    rx.save_channels(SITE.sample(40), "channels.npz")
    link = ["--power-dbm=50", "--noise-dbm=-100"]
    status, _, errors = cli(
        "design", "--channels=channels.npz", *link, "--kind=lens", "--out=a.s64p"
    )
    assert status == 0, errors
    assert rx.audit(rx.load_surface("a.s64p")).passive
    with pytest.raises(rx.InputError, match="lens design needs a port for each element"):
        rx.design(SITE, LINK, "lens", ports=4)


def test_a_new_model_is_sampled_by_the_command(registered, cli):
    status, _, errors = cli(
        "sample", "--model=rayleigh", "--set=amplitude=1e-3", "--samples=20", "--out=drawn.npz"
    )
    assert status == 0, errors
    power = np.mean(abs(rx.load_channels("drawn.npz").bs_ris) ** 2)
    assert power == pytest.approx(1e-6, rel=0.05)


@pytest.mark.parametrize(
    ("command", "names"),
    [("beamform", OBJECTIVES), ("beamform", METHODS), ("design", UPDATES), ("sample", MODELS)],
)
def test_the_help_lists_every_registered_name(cli, monkeypatch, command, names):
    """Help imports no numerical library, so `cli.flags` repeats the names."""
    monkeypatch.setenv("COLUMNS", "250")
    _, output, _ = cli(command, "--help")
    choices = [set(word.strip("[]<>").split("|")) for word in output.split()]
    assert set(names) in choices
