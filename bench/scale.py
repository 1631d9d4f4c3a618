"""How time and memory grow, with size and with the strength of the coupling."""

import tempfile
import time
from functools import partial

import numpy as np
import pandas as pd
import psutil

import ris_xp as rx
from bench import cases
from bench.tools import in_fresh_process, matching, peak_mib, timed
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
    for elements, samples in (
        (256, 20),
        (1024, 20),
        (256, 200),
        (1024, 200),
        (100, 40),
        (100, 400),
    ):
        short, long = (_solve(elements, samples, "coupled", n)[0] for n in (8, 40))
        rows.append(
            {
                "elements": elements,
                "samples": samples,
                "seconds": long,
                "iteration_ms": (long - short) / 0.032,
            }
        )
    for tones in (4, 40):
        some = cases.channels(256, 5 * tones)
        links = (x.reshape(5, tones, *x.shape[1:]) for x in (some.bs_ris, some.ris_user))
        band = rx.Channels(*links, frequencies_hz=1e9 + np.arange(tones))
        solve = partial(
            rx.beamform, cases.surface(256, "coupled"), band, cases.LINK, max_iterations=40
        )
        rows.append({"elements": 256, "samples": 5, "tones": tones, "seconds": timed(solve)[0]})
    return pd.DataFrame(rows)


def _resident_mib():
    return psutil.Process().memory_info().rss / 2**20


def _memory(model, coupling, options):
    # Filled piecewise, so that making the input sets no peak of its own.
    some = model.sample(1)
    bs_ris, ris_user = (
        np.empty((400, *x.shape[1:]), complex) for x in (some.bs_ris, some.ris_user)
    )
    for first in range(0, 400, 10):
        part = model.sample(10, seed=first)
        bs_ris[first : first + 10], ris_user[first : first + 10] = part.bs_ris, part.ris_user
    surface, before = cases.surface(some.elements, coupling), _resident_mib()
    solve = partial(rx.beamform, surface, link=cases.LINK, **options)
    solve(some)
    loaded = _resident_mib() - before
    seconds, _ = timed(lambda: solve(rx.Channels(bs_ris, ris_user)), 0)
    return {"seconds": seconds, "beyond_input_mib": peak_mib() - before, "loaded_mib": loaded}


def memory(out, only=()):
    """At M=1024 and Q=400.

    `beyond_input_mib` is the process's peak, less what it held once it had the input. It includes
    `loaded_mib`, which is what a first call on one sample leaves behind, such as libraries.
    """
    site, parametric = rx.SiteModel(grid=(32, 32)), rx.ParametricModel(grid=(32, 32))
    rate, short = {"objective": "sum-rate"}, {"max_iterations": 24}
    jobs = {
        "conventional, site model, default settings": (site, "none", rate),
        "coupled, MSE": (parametric, "coupled", short),
        "coupled, sum rate": (parametric, "coupled", rate | short),
        "two bits": (parametric, "none", rate | short | {"bits": 2}),
    }
    chosen = matching(jobs, only).items()
    return pd.DataFrame([{"job": name} | in_fresh_process(_memory, *job) for name, job in chosen])


def projection(out):
    """(53)–(56) at M=1024 and QK=60."""
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(1144, 1024)) + 1j * rng.normal(size=(1144, 1024))
    unitary, left, right = np.linalg.qr(draws[:1024])[0], draws[1024:1084] / 100, draws[1084:] / 100
    thin, ours = timed(lambda: project(unitary, left, right))
    full, truth = timed(lambda: polar(unitary + left.conj().T @ right), 5)
    row = {"thin_seconds": thin, "svd_seconds": full, "times_faster": full / thin}
    return pd.DataFrame([row | {"difference": abs(ours - truth).max()}])


def _large_design(kind, side, ports, objective):
    model = rx.SiteModel(grid=(side, side))
    seconds, result = timed(
        partial(rx.design, model, cases.LINK, kind, objective=objective, ports=ports), 0
    )
    row = {
        "kind": kind,
        "elements": side**2,
        "ports": ports or side**2,
        "seconds": seconds,
        "peak_mib": peak_mib(),
    }
    test, surfaces = model.sample(20, seed=77), (result.surface, rx.ConventionalSurface(side**2))
    gain = paired_gain(*(rx.beamform(x, test, cases.LINK, objective).sum_rate for x in surfaces))
    return row | {"objective": objective, **gain._asdict()}


def large_designs(out, only=()):
    """Default designs on the site model, scored on 20 unseen channels."""
    jobs = {
        "transmissive, M=1024, L=64": ("transmissive", 32, 64, "sum-rate"),
        "reflective, M=1024, L=64": ("reflective", 32, 64, "sum-rate"),
        "transmissive, M=4096, L=64": ("transmissive", 64, 64, "sum-rate"),
        "transmissive, M=1024, for the MSE": ("transmissive", 32, 1024, "mse"),
        "reflective, M=4096": ("reflective", 64, None, "sum-rate"),
    }
    chosen = matching(jobs, only).values()
    return pd.DataFrame([in_fresh_process(_large_design, *job) for job in chosen])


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
