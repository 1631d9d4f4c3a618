"""How time and memory grow, with size and with the strength of the coupling."""

import tempfile
import time
from functools import partial

import numpy as np
import pandas as pd
import psutil

import ris_xp as rx
from bench import cases
from bench.tools import in_fresh_process, peak_mib, timed
from ris_xp.arrays.chunks import cores
from ris_xp.arrays.linalg import polar
from ris_xp.offline.unitary import project
from ris_xp.studies.summary import paired_gain


def _solve(elements, samples, coupling, iterations, seconds=2.0, **settings):
    problem = cases.surface(elements, coupling), cases.channels(elements, samples), cases.LINK
    compute = rx.Compute(**settings)
    solve = partial(rx.beamform, *problem, max_iterations=iterations, compute=compute)
    return timed(solve, seconds)


def strong(out):
    """The automatic port solver beside the dense one, over the same iterations.

    The two take turns, so that a machine whose speed drifts treats them alike.
    """
    rows = []
    for elements, samples in (
        (16, 64),
        (64, 32),
        (100, 16),
        (256, 4),
        (400, 2),
        (576, 2),
        (1024, 2),
    ):
        row, times = {"elements": elements, "samples": samples}, {"auto": [], "dense": []}
        while sum(times["dense"]) < 10:
            for solver, taken in times.items():
                seconds, solution = _solve(elements, samples, "strong", 100, 0, port_solver=solver)
                taken.append(seconds)
                row[f"{solver}_seconds"] = np.median(taken)
                row[f"{solver}_rate"] = solution.sum_rate.mean()
        rows.append(row | {"times_faster": row["dense_seconds"] / row["auto_seconds"]})
    return pd.DataFrame(rows)


def growth(out):
    """Coupled. An iteration's time is the difference between runs of 8 and 40."""
    rows = []
    for elements, samples in ((256, 20), (1024, 20), (256, 200), (100, 40), (100, 400)):
        short, long = (_solve(elements, samples, "coupled", n)[0] for n in (8, 40))
        rows.append(
            {
                "elements": elements,
                "samples": samples,
                "seconds": long,
                "iteration_ms": (long - short) / 0.032,
            }
        )
    return pd.DataFrame(rows)


def _memory():
    # Filled piecewise, so that making the input sets no peak of its own.
    model = rx.ParametricModel(grid=(32, 32))
    bs_ris, ris_user = np.empty((400, 1024, 32), complex), np.empty((400, 1024, 6), complex)
    for first in range(0, 400, 10):
        part = model.sample(10, seed=first)
        bs_ris[first : first + 10], ris_user[first : first + 10] = part.bs_ris, part.ris_user
    surface, before = cases.surface(1024, "coupled"), psutil.Process().memory_info().rss / 2**20
    seconds, _ = timed(
        partial(rx.beamform, surface, rx.Channels(bs_ris, ris_user), cases.LINK, max_iterations=24),
        0,
    )
    return {
        "elements": 1024,
        "samples": 400,
        "seconds": seconds,
        "beyond_input_mib": peak_mib() - before,
    }


def memory(out):
    return pd.DataFrame([in_fresh_process(_memory)])


def projection(out):
    """(53)–(56) at M=1024 and QK=60."""
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(1144, 1024)) + 1j * rng.normal(size=(1144, 1024))
    unitary, left, right = np.linalg.qr(draws[:1024])[0], draws[1024:1084] / 100, draws[1084:] / 100
    thin, ours = timed(lambda: project(unitary, left, right))
    full, truth = timed(lambda: polar(unitary + left.conj().T @ right), 5)
    row = {"thin_seconds": thin, "svd_seconds": full, "times_faster": full / thin}
    return pd.DataFrame([row | {"difference": abs(ours - truth).max()}])


def _large_design(kind):
    model = rx.SiteModel(grid=(32, 32))
    seconds, result = timed(partial(rx.design, model, cases.LINK, kind), 0)
    row = {"kind": kind, "threads": cores(), "seconds": seconds, "peak_mib": peak_mib()}
    test = model.sample(20, seed=77)
    rates = (
        rx.beamform(s, test, cases.LINK).sum_rate
        for s in (result.surface, rx.ConventionalSurface(1024))
    )
    return row | {"selected_step": result.selected_step, "gain": str(paired_gain(*rates))}


def large_designs(out):
    """A default design of each kind at M=1024 on the site model, scored on 20 unseen channels."""
    return pd.DataFrame(
        [in_fresh_process(_large_design, kind) for kind in ("transmissive", "reflective")]
    )


def workers(out):
    """Eight equal points. `seconds` includes starting the cluster and drawing the plots."""
    study = {
        "schemes": ["transmissive"],
        "channels": {"model": "site", "test_samples": 40},
        "sweep": {"power_dbm": [50 + point / 100 for point in range(8)]},
        "compute": {"threads": 1},
    }
    rows = []
    for count in (1, 2):
        marks = []
        with tempfile.TemporaryDirectory() as folder:
            run = partial(rx.run_study, study, folder, backend="numpy", workers=count)
            seconds, _ = timed(
                partial(run, progress=lambda *_, m=marks: m.append(time.perf_counter())), 0
            )
        rows.append({"workers": count, "seconds": seconds, "task_seconds": marks[-1] - marks[0]})
    table = pd.DataFrame(rows)
    return table.assign(times_faster=table["seconds"][0] / table["seconds"])
