"""The time to reach 99% of the SciPy peer's final mean sum rate, for us and for the peers."""

import contextlib
from functools import partial

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import ris_xp as rx
from bench import cases, optax_peer, waits
from bench.peers import PEERS, scipy_sum_rate, trace
from bench.tools import backends, matching, timed
from ris_xp.arrays.chunks import cores
from ris_xp.arrays.place import to_host
from ris_xp.report.style import house_style, save

CASES = {
    "M=100, Q=100": (100, 100, "none"),
    "M=1024, Q=40": (1024, 40, "none"),
    "M=100 coupled, Q=40": (100, 40, "coupled"),
    "M=1024 coupled, Q=4": (1024, 4, "coupled"),
}
SUM_RATE_CASES = {
    "M=64, Q=100": (rx.ConventionalSurface, 64, 100),
    "M=1024, Q=20": (rx.ConventionalSurface, 1024, 20),
    "M=256 designed, Q=8": (waits.designed, 256, 8),
    "M=1024 designed, Q=2": (waits.designed, 1024, 2),
}
OPTAX = "Optax L-BFGS"
BASELINE = "SciPy L-BFGS-B"
PEER_SECONDS = 45  # The baseline has no limit.
PAPER_FACTOR = 130  # The paper's method gets this many times our time.


@contextlib.contextmanager
def threads(count):
    torch.set_num_threads(count)
    with threadpool_limits(count, "blas"):
        yield


def thread_settings():
    return sorted({1, cores(), max(1, cores() // 2)})


def run_peer(peer, matrices, channels, seconds):
    def evaluations_a_second(count):
        with threads(count):
            trace(peer, matrices, channels[:1], 0.1)  # Warm up.
            times, _ = trace(peer, matrices, channels[:1], 1.5)
        return len(times) / times[-1]

    count = max(thread_settings(), key=evaluations_a_second)
    with threads(count):
        return count, *trace(peer, matrices, channels, seconds)


def peer_row(target, count, times, rates):
    reached = bool(np.any(rates >= target))
    index = np.argmax(rates >= target) if reached else -1
    final = {"final_rate": rates[-1], "final_seconds": times[-1]}
    return {"threads": count, "seconds": times[index], "reached": reached, **final}


def optax_row(target, objective, matrices, channels):
    """As ours, it is timed in one call, with its set-up, at the limit that reaches the target.

    `threads` are LAPACK's. XLA has every core for the rest. Optax has no stop of its own, so there
    is a final rate only where it falls short.
    """
    best = optax_peer.tuned(objective, matrices, channels, target, PEER_SECONDS)
    row = {
        "seconds": best.seconds,
        "compile_seconds": best.solver.compile_seconds,
        "reached": best.reached,
        "iterations": best.iterations,
        "settings": " ".join(
            f"{k}={v or 'all'}" for k, v in best.solver.settings._asdict().items()
        ),
    }
    if not best.reached:
        return row | {"final_rate": best.rate, "final_seconds": best.seconds}

    def seconds(count):
        with threads(count):
            return timed(partial(best.solver.solve, best.iterations), 1.5)[0]

    row["seconds"], row["threads"] = min((seconds(count), count) for count in thread_settings())
    return row


def our_row(target, surface, channels, objective="mse", **settings):
    def rate(count=None, **options):
        with threads(count or cores()):
            compute = rx.Compute(threads=count, **settings)
            return to_host(
                rx.beamform(
                    surface, channels, cases.LINK, objective, compute=compute, **options
                ).sum_rate
            ).mean()

    low, high = 0, 8
    while not (reached := rate(max_iterations=high) >= target) and high < 1000:
        low, high = high, 2 * high
    while high - low > 1 + high // 16:
        middle = (low + high) // 2
        low, high = (low, middle) if rate(max_iterations=middle) >= target else (middle, high)
    seconds, count = min(
        (timed(partial(rate, n, max_iterations=high), 1.5)[0], n) for n in thread_settings()
    )
    row = {"threads": count, "seconds": seconds, "reached": reached, "iterations": high}
    if "port_solver" not in settings:
        row["final_seconds"], row["final_rate"] = timed(partial(rate, count), 0)
    return row


def run_case(case, elements, samples, coupling):
    surface, channels = cases.surface(elements, coupling), cases.channels(elements, samples)
    matrices = None if coupling == "none" else surface.matrices()
    baseline = run_peer(PEERS[BASELINE], matrices, channels, np.inf)
    target = 0.99 * baseline[2][-1]
    rows = {
        f"ris_xp {backend} {precision}": our_row(
            target, surface, channels.to(backend), precision=precision
        )
        for backend in backends()
        for precision in ("single", "double")
    }
    if matrices:
        rows["ris_xp numpy single, dense solve"] = our_row(
            target, surface, channels, port_solver="dense"
        )
    for name, peer in PEERS.items():
        limit = (
            PAPER_FACTOR * rows["ris_xp numpy single"]["seconds"]
            if "paper" in name
            else PEER_SECONDS
        )
        run = baseline if name == BASELINE else run_peer(peer, matrices, channels, limit)
        rows[name] = peer_row(target, *run)
    rows[OPTAX] = optax_row(target, "mse", matrices, channels)
    return case_table(case, rows)


def case_table(case, rows):
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method").reset_index()
    table.insert(0, "case", case)
    return table.assign(times_faster_than_scipy=rows[BASELINE]["seconds"] / table["seconds"])


def draw(table, path):
    with house_style():
        figure = Figure(figsize=(11, 6.5), layout="constrained")
        for axes, (case, part) in zip(
            figure.subplots(2, 2).flat, table.groupby("case", sort=False), strict=False
        ):
            ours = part["method"].str.startswith("ris_xp")
            rows = range(len(part))
            axes.scatter(part["seconds"], rows, c=np.where(ours, "#0173b2", "#949494"), zorder=3)
            for row, seconds, reached in zip(rows, part["seconds"], part["reached"], strict=True):
                axes.text(
                    1.2 * seconds, row, f"{'' if reached else '> '}{seconds:.3g}", va="center"
                )
            axes.set_yticks(rows, part["method"])
            limits = part["seconds"].min() / 2, part["seconds"].max() * 6
            axes.set(title=case, xscale="log", xlim=limits, ylim=(len(part) - 0.5, -0.5))
            axes.set_xlabel("Time (seconds, logarithmic)")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        figure.suptitle("Optimising the MSE: time to 99% of SciPy's final sum rate")
        save(figure, path)


def race(out, only=()):
    tables = [run_case(name, *case) for name, case in matching(CASES, only).items()]
    table = pd.concat(tables, ignore_index=True)
    draw(table, out / "race.png")
    return table


def run_sum_rate_case(case, build, elements, samples):
    surface, channels = build(elements), waits.site(elements).sample(samples, seed=1)
    matrices = surface.matrices() if build is waits.designed else None
    baseline = run_peer(scipy_sum_rate, matrices, channels, np.inf)
    target = 0.99 * baseline[2][-1]
    rows = {
        BASELINE: peer_row(target, *baseline),
        "ris_xp": our_row(target, surface, channels, "sum-rate"),
        OPTAX: optax_row(target, "sum-rate", matrices, channels),
    }
    return case_table(case, rows)


def sum_rate_race(out, only=()):
    """On the site model. The peers get our formulation, with its exact gradient."""
    chosen = matching(SUM_RATE_CASES, only)
    tables = [run_sum_rate_case(name, *case) for name, case in chosen.items()]
    return pd.concat(tables, ignore_index=True)
