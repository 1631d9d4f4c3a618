"""Against Sionna RT itself. `scripts/test-tracers` installs it."""

import numpy as np
import pytest

import ris_xp as rx
from tests.test_docs import blocks
from tests.test_examples import run_example

rt = pytest.importorskip("sionna.rt")
CARRIER, LIGHT = 3e9, 299792458.0
STATION, SURFACE, USERS = [40.0, -20, 12], [0.0, 0, 5], [[15.0, 9, 1.5], [25.0, -4, 8]]


def array(rows, cols, polarisation="V"):
    return rt.PlanarArray(num_rows=rows, num_cols=cols, pattern="iso", polarization=polarisation)


def trace(senders, sending, receivers, receiving, scene=None, **options):
    scene = rt.load_scene(scene)
    scene.frequency, scene.tx_array, scene.rx_array = CARRIER, sending, receiving
    for kind, positions in ((rt.Transmitter, senders), (rt.Receiver, receivers)):
        for index, position in enumerate(positions):
            scene.add(kind(f"{kind.__name__}{index}", position=position))
    return rt.PathSolver()(scene, **{"max_depth": 1, "samples_per_src": 10000} | options)


def links(stations=(STATION,), polarisation="V", surface=(2, 3), **options):
    station, panel = array(1, 4, polarisation), array(*surface)
    return (
        trace(stations, station, [SURFACE], panel, **options),
        trace([SURFACE], panel, USERS, array(1, 1), **options),
        trace(stations, station, USERS, array(1, 1), **options),
    )


def free_space(senders, receivers, hertz):
    """Friis, with the phase of each pair's own distance."""
    distance = np.linalg.norm(np.array(receivers)[:, None] - senders, axis=2)
    return LIGHT / CARRIER / (4 * np.pi * distance) * np.exp(-2j * np.pi * hertz * distance / LIGHT)


@pytest.mark.parametrize("tones", [None, [2.98e9, 3.03e9]])
def test_free_space_is_the_closed_form(tones):
    half = LIGHT / CARRIER / 2
    elements = SURFACE + half * np.array([(0, c - 1, r - 0.5) for r in range(2) for c in range(3)])
    antennas = STATION + half * np.array([(0, n - 1.5, 0) for n in range(4)])
    pool = rx.from_sionna(*links(synthetic_array=False), users=2, frequencies_hz=tones)
    hertz, tone = (tones[1], 1) if tones else (CARRIER, ...)
    np.testing.assert_allclose(pool.bs_ris[tone], free_space(antennas, elements, hertz), rtol=5e-3)
    for found, senders in ((pool.ris_user, elements), (pool.direct, antennas)):
        np.testing.assert_allclose(
            found[tone].conj().T, free_space(senders, USERS, hertz), rtol=5e-3
        )
    assert (pool.grid, pool.spacing_wavelengths) == ((2, 3), 0.5)


def test_several_transmitters_or_polarisations_need_a_choice():
    plain, several = rx.from_sionna(*links(), 1), links([[9.0, 9, 9], STATION], "VH")
    with pytest.raises(rx.InputError, match="2 transmitters"):
        rx.from_sionna(*several, 1)
    with pytest.raises(rx.InputError, match="2 polarisations"):
        rx.from_sionna(*several, 1, transmitter=1)
    chosen = rx.from_sionna(*several, 1, transmitter=1, polarisation=0)
    np.testing.assert_allclose(chosen.bs_ris, plain.bs_ris, rtol=1e-3)


def test_traps_are_warned_of():
    with pytest.warns(rx.InputWarning, match="no beam squint"):
        rx.from_sionna(*links(surface=(1, 16)), 1, frequencies_hz=[2.9e9, 3.1e9])
    behind = trace(
        [[1.0, 0.1, 1.5]],
        array(1, 4),
        [[-1.0, 0.2, 1.4]],
        array(2, 3),
        rt.scene.floor_wall,
        max_depth=3,
    )
    with pytest.warns(rx.InputWarning) as caught:
        rx.from_sionna(behind, links()[1], users=1)
    assert {"refracted", "positions."} <= {word for x in caught for word in str(x.message).split()}
    with pytest.raises(rx.InputError, match="not offsets"):
        rx.from_sionna(*links(), 1, frequencies_hz=[1e6, 2e6])


def test_the_docs_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("sionna.md", "py")), names := {})
    assert (tmp_path / "rate_map.png").exists() and names["rates"].mean() > 1


def test_another_vertical_spacing_is_kept_in_the_channels_and_not_claimed():
    panel = rt.PlanarArray(
        num_rows=2, num_cols=3, vertical_spacing=0.8, pattern="iso", polarization="V"
    )
    traced = (
        trace([STATION], array(1, 4), [SURFACE], panel),
        trace([SURFACE], panel, USERS, array(1, 1)),
    )
    with pytest.warns(rx.InputWarning, match="from 0.5 to 0.8 wavelengths"):
        assert "spacing_wavelengths" not in vars(rx.from_sionna(*traced, users=2))


def test_a_base_station_that_moved_between_the_links_is_warned_of():
    bs_ris, ris_user, _ = links()
    moved = trace([[41.0, -20, 12]], array(1, 4), USERS, array(1, 1), synthetic_array=False)
    with pytest.warns(rx.InputWarning, match="base station at different positions"):
        rx.from_sionna(bs_ris, ris_user, moved, users=2)
    with pytest.raises(rx.InputError, match="transmitter is 2"):
        rx.from_sionna(bs_ris, ris_user, users=2, transmitter=2)


def test_the_docstrings_example_runs():
    to_surface, to_users, _ = links()
    run_example("from_sionna", paths_to_surface=to_surface, paths_to_users=to_users)
