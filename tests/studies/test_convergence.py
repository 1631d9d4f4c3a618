import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.arrays.place import Place
from ris_xp.online.options import Options
from ris_xp.online.problem import Problem
from ris_xp.online.search import lbfgs, starts
from ris_xp.online.solve import solve
from ris_xp.online.trace import SearchLog

pytestmark = pytest.mark.usefixtures("no_plots")
MODEL = rx.RicianModel(grid=(2, 4), antennas=4, users=3)
CHANNELS = MODEL.sample(4, seed=3)
SURFACE = rx.ConventionalSurface(8)


def run(folder, schemes, beamform=None, **tables):
    source = {"test": CHANNELS} if "channels" not in tables else {}
    study = {"schemes": schemes, "beamform": beamform or {}} | source | tables
    return rx.run_study(study, folder)


def curves(folder):
    return pd.read_csv(folder / "convergence.csv")


def own(solver, **keys):
    return {"scheme": "conventional", "solver": solver, "label": "mine"} | keys


def turned(step):
    return np.exp(1j * step * np.arange(8))


def turning(surface, channels, link, step=0.1, rounds=3):
    loads = np.ones(8, complex)
    for _ in range(rounds):
        loads *= turned(step)
        yield loads
    loads[:] = 0


def rate_at(loads):
    return rx.evaluate(SURFACE, CHANNELS, rx.Link(), np.tile(loads, (4, 1))).sum_rate.mean()


@pytest.mark.parametrize(
    ("schemes", "beamform", "tables"),
    [
        ([own("gradient"), own("vamp", label="vamp"), "random"], {"max_iterations": 20}, {}),
        ([own("wmmse")], {"objective": "sum-rate", "max_iterations": 20}, {}),
        (["fixed-coupling"], {"objective": "sum-rate", "bits": 1, "starts": 2}, {}),
        (["fewer-elements", "tiles"], {}, {"design": {"ports": 4}, "errors": {"phase_deg": 9}}),
        (["beyond-diagonal", own(turning, shared=True)], {"max_iterations": 8}, {}),
        ([own(turning)], {}, {"pilots": {"settings": 4, "power_dbm": 30, "coherence_symbols": 50}}),
        ([], {"objective": "sum-rate"}, {"compute": {"memory_mib": 0.01}}),
    ],
)
def test_tracing_changes_no_result_and_ends_at_it(tmp_path, schemes, beamform, tables):
    tables = tables | {"channels": {"model": MODEL, "test_samples": 4, "train_samples": 8}}
    plain = run(tmp_path / "plain", schemes, beamform, **tables)
    traced = run(tmp_path, schemes, beamform | {"trace": True}, **tables)
    pd.testing.assert_frame_equal(plain, traced, check_exact=True)
    assert not (tmp_path / "plain" / "convergence.csv").exists()
    table = curves(tmp_path)
    assert list(table) == ["power_dbm", "scheme", "iteration", "seconds", "sum_rate"]
    summary = pd.read_csv(tmp_path / "summary.csv").set_index("scheme")
    assert set(table["scheme"]) == set(summary.index)
    for scheme, curve in table.groupby("scheme"):
        last = curve.iloc[-1]
        assert last["sum_rate"] == pytest.approx(summary["sum_rate"][scheme], rel=1e-14)
        assert 1e3 * last["seconds"] == pytest.approx(np.nan_to_num(summary["solve_ms"][scheme]))
        assert (np.diff(curve["iteration"]) > 0).all()
        assert (np.diff(curve["seconds"]) >= 0).all()


@pytest.mark.parametrize("bits", [None, 1])
def test_the_search_rises_from_its_start_with_loads_that_the_cell_can_take(tmp_path, bits):
    table = run(tmp_path, [], {"objective": "sum-rate", "bits": bits, "trace": True})
    curve = curves(tmp_path)
    rates = curve["sum_rate"].to_numpy()
    assert curve["iteration"].iloc[0] == 0
    assert curve["iteration"].iloc[-1] > table["iterations"].max()
    assert rates[0] < rates[-1]
    assert (np.diff(rates) > -1e-3 * rates[-1]).all()


def test_every_round_and_iteration_of_a_sample_is_counted(monkeypatch):
    rows = []
    steer = starts.steered
    advance = lbfgs.advance

    def counted_round(place, heading, push):
        rows.append(len(heading))
        return steer(place, heading, push)

    def counted_iteration(place, walk, *arguments):
        if walk.point.shape[1] >= 8:  # Shorter points hold only the users' powers.
            rows.append(len(walk.point))
        return advance(place, walk, *arguments)

    monkeypatch.setattr(starts, "steered", counted_round)
    monkeypatch.setattr(lbfgs, "advance", counted_iteration)
    monkeypatch.setattr("ris_xp.online.search.batch.worth_shrinking", lambda _, x, y, z: x < y)
    options = Options(objective="sum-rate", starts=2)
    problem = Problem(SURFACE, CHANNELS, rx.Link(power_dbm=0), options, rx.Compute(), Place.host())
    log = SearchLog()
    solve(replace(problem, log=log))
    assert max(rows) > len(CHANNELS)  # A contest was held.
    assert sum(recording.iterations.sum() for recording in log.recordings()) == sum(rows)


def test_threads_change_neither_the_result_nor_the_curve(tmp_path, monkeypatch):
    monkeypatch.setattr("ris_xp.arrays.chunks._fastest_size", lambda *_: 1)
    threads = set()
    trace_for = SearchLog.trace_for

    def watched(*arguments):
        threads.add(threading.get_ident())
        return trace_for(*arguments)

    monkeypatch.setattr(SearchLog, "trace_for", watched)
    settings = {"objective": "sum-rate", "trace": True}
    plain = run(tmp_path / "plain", [], {"objective": "sum-rate"}, compute={"threads": 2})
    traced = run(tmp_path / "two", [], settings, compute={"threads": 2})
    assert threads - {threading.get_ident()}
    run(tmp_path / "one", [], settings, compute={"threads": 1})
    pd.testing.assert_frame_equal(plain, traced, check_exact=True)
    one, two = (curves(tmp_path / name).drop(columns="seconds") for name in ("one", "two"))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_chunks_that_were_given_up_are_left_out_of_the_log():
    log = SearchLog()
    for first, count in [(0, 3), (3, 1), (0, 2), (2, 2)]:
        log.trace_for(None, slice(first, first + count), count)
    assert [len(recording.iterations) for recording in log.recordings()] == [2, 2]


def test_a_generator_is_recorded_as_it_yielded_and_only_its_time_is_charged(tmp_path, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock.append(clock[-1] + 1) or clock[-1])
    table = run(tmp_path, [own(turning, trace=True)], baseline="mine")
    curve = curves(tmp_path)
    assert curve["iteration"].tolist() == [1, 2, 3]
    assert curve["sum_rate"].tolist() == pytest.approx([rate_at(turned(x / 10)) for x in (1, 2, 3)])
    assert (4 * curve["seconds"]).tolist() == [2, 3, 5]  # The call, each yield, and the end.
    assert table["iterations"].tolist() == [3] * 4


def test_a_long_run_is_thinned_out(tmp_path):
    run(tmp_path, [own(turning, solver_settings={"rounds": 500}, trace=True)], baseline="mine")
    curve = curves(tmp_path)
    assert len(curve) < 40
    assert curve["iteration"].iloc[-1] == 500
    assert curve["sum_rate"].iloc[-2] == pytest.approx(
        rate_at(turned(0.1 * curve["iteration"].iloc[-2]))
    )


def empty(surface, channels, link):
    yield from ()


def failing(surface, channels, link):
    yield turned(0)
    raise ValueError("no luck")


def impossible(surface, channels, link):
    yield 2 * turned(0)
    yield turned(0)


def returning(surface, channels, link):
    yield turned(0)
    return turned(1)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        (empty, "yielded nothing"),
        (failing, r"raised ValueError in line \d+: no luck"),
        (impossible, "at its yield 1, its load"),
        (returning, "also returns a value"),
    ],
)
def test_a_faulty_generator_fails_clearly(tmp_path, solver, cause):
    with pytest.raises(rx.SweepError, match=cause):
        run(tmp_path, [own(solver)])


def test_only_what_a_solver_reported_is_recorded(tmp_path):
    schemes = [own(lambda *_: turned(1)), own(turning, label="generator"), "random"]
    run(tmp_path, schemes, {"trace": True})
    rows = pd.read_csv(tmp_path / "results.csv", dtype=str, keep_default_na=False)
    rows = rows.groupby("scheme")[["converged", "iterations"]].first()
    assert rows.loc["mine"].tolist() == rows.loc["random"].tolist() == ["", ""]
    assert rows.loc["generator"].tolist() == ["", "3"]
    assert rows["converged"]["conventional"] == "True"
    assert rows["iterations"]["conventional"].isdigit()
    assert "converged" not in (tmp_path / "summary.txt").read_text()
    assert curves(tmp_path).query("scheme == 'mine'")["iteration"].tolist() == [1]


def test_settings_are_given_and_swept(tmp_path):
    schemes = [own(turning), own(turning, solver_settings={"rounds": 1}, label="short")]
    sweep = {"beamform.solver_settings.step": np.array([0.1, 0.2])}
    table = run(tmp_path, schemes, {"solver_settings": {"rounds": 2}}, sweep=sweep)
    means = table.groupby(["scheme", "beamform.solver_settings.step"])["sum_rate"].mean()
    assert means["mine"].tolist() == pytest.approx([rate_at(turned(0.2)), rate_at(turned(0.4))])
    assert means["short"].tolist() == pytest.approx([rate_at(turned(0.1)), rate_at(turned(0.2))])
    assert means["conventional"].nunique() == 1


def test_a_setting_may_be_any_object(tmp_path):
    def fixed(surface, channels, link, *, loads):
        return loads.conj()

    schemes = [own(fixed, solver_settings={"loads": turned(x)}, label=f"by {x}") for x in (1, 2)]
    means = run(tmp_path, schemes).groupby("scheme")["sum_rate"].mean()
    assert means["by 1"] == pytest.approx(rate_at(turned(-1)))
    assert means["by 2"] == pytest.approx(rate_at(turned(-2)))


@pytest.mark.parametrize(
    ("scheme", "tables", "cause"),
    [
        (own(turning, solver_settings={"stepp": 1}), {}, "does not take.*step"),
        (own(turning, solver_settings={"seed": 1}), {}, "the study itself gives"),
        (own(turning, solver_settings={"link": 1}), {}, "the study itself gives"),
        (own(turning, solver_settings=3), {}, "expected a table"),
        (own("vamp", solver_settings={"step": 1}), {}, "only a solver of your own"),
        ("random", {"beamform": {"solver_settings": {"step": 1}}}, "No scheme would get"),
        ("random", {"sweep": {"beamform.solver_settings.step": [1, 2]}}, "none of the schemes"),
        (own(turning), {"sweep": {"beamform.solver_settings.size": [1, 2]}}, "does not take"),
        (
            own(turning, solver_settings={"step": 1}),
            {"sweep": {"beamform.solver_settings.step": [1, 2]}},
            "none of the schemes",
        ),
    ],
)
def test_settings_that_cannot_arrive_are_refused_before_any_work(
    tmp_path, performed, scheme, tables, cause
):
    with pytest.raises(rx.InputError, match=cause):
        run(tmp_path, [scheme], **tables)
    assert not performed
