"""What the methods achieve, at M=64 and 50 dBm."""

import itertools
import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from ris_xp.studies.plots import house_style, save

import ris_xp as rx
from bench import cases
from bench.peers import sum_rate
from bench.tools import timed
from ris_xp.studies.summary import paired_gain
from tests import truth

CONVENTIONAL = rx.ConventionalSurface(64)


def sources():
    """What to train on, 200 unseen channels and the spacing. The factory needs RIS_XP_DATA."""
    site, dense, plain = (
        rx.SiteModel(),
        rx.ParametricModel(spacing_wavelengths=0.25),
        rx.ParametricModel(),
    )
    found = {
        "site": (site, site.sample(200, 77), 0.5),
        "parametric, λ/4": (dense, dense.sample(200, 77), 0.25),
        "parametric": (plain, plain.sample(200, 77), 0.5),
        "parametric, ten samples": (plain.sample(10, 1), plain.sample(200, 77), 0.5),
    }
    if folder := os.environ.get("RIS_XP_DATA"):
        files = (Path(folder, "factory", f"{name}.npz") for name in ("train", "test"))
        found["factory"] = (*map(rx.load_channels, files), 0.5)
    return found


def gains(out):
    """Default designs on unseen channels."""
    rows = []
    for name, (train, test, spacing) in sources().items():
        baseline = rx.beamform(CONVENTIONAL, test, cases.LINK).sum_rate
        surfaces = {"fixed coupling": rx.CoupledSurface(rx.isotropic_coupling((8, 8), spacing))}
        surfaces |= {
            kind: rx.design(train, cases.LINK, kind).surface
            for kind in ("reflective", "transmissive")
        }
        found = {
            k: str(paired_gain(rx.beamform(s, test, cases.LINK).sum_rate, baseline))
            for k, s in surfaces.items()
        }
        rows.append({"channels": name, "conventional": baseline.mean(), **found})
    return pd.DataFrame(rows)


def bits(out):
    """The share of the continuous rate that the search keeps, and that rounding alone keeps."""
    channels = cases.channels(64, 200)
    free, rows = rx.beamform(CONVENTIONAL, channels, cases.LINK), []
    for count in (1, 2, 3):
        step = 2 * np.pi / 2**count
        loads = np.exp(1j * step * np.round(free.phases / step))
        scaled = channels.ris_user.conj().mT * loads[:, None] @ channels.bs_ris * np.sqrt(1e15 / 6)
        rates = {"rounding": np.mean([sum_rate(channel) for channel in scaled])}
        rates["search"] = rx.beamform(
            CONVENTIONAL, channels, cases.LINK, bits=count
        ).sum_rate.mean()
        rows.append({"bits": count} | {k: rate / free.sum_rate.mean() for k, rate in rates.items()})
    return pd.DataFrame(rows)


def gains_in_use(out):
    """Designs against the conventional surface, both under each objective and with few bits."""
    rows, found = [], sources()
    names = [name for name in ("factory", "site") if name in found]
    for name, goal in itertools.product(names, ("mse", "sum-rate")):
        train, test, _ = found[name]
        designs = {
            kind: rx.design(train, cases.LINK, kind, objective=goal).surface
            for kind in ("reflective", "transmissive")
        }
        for objective, count in itertools.product(sorted({goal, "sum-rate"}), (None, 2, 1)):
            problem = test, cases.LINK, objective
            baseline = rx.beamform(CONVENTIONAL, *problem, bits=count).sum_rate
            row = {"channels": name, "designed for": goal, "beamformed for": objective}
            row |= {"bits": count or "continuous", "conventional": baseline.mean()}
            for kind, surface in designs.items():
                rates = rx.beamform(surface, *problem, bits=count).sum_rate
                row[kind] = str(paired_gain(rates, baseline))
            rows.append(row)
    return pd.DataFrame(rows)


def sum_rates(out):
    """Mean sum rates on 20 channels, beside the tests' WMMSE alternation after 300 rounds."""
    weak = rx.ParametricModel(
        grid=(4, 4), antennas=6, users=4, direct=True, direct_path_loss_exponent=3.2
    )
    rows = []
    for name, model, power_dbm in (
        ("M=64, 50 dBm", rx.ParametricModel(), 50),
        ("M=64, 20 dBm", rx.ParametricModel(), 20),
        ("M=16, strong direct link, 15 dBm", weak, 15),
    ):
        channels, link = model.sample(20, 1), rx.Link(power_dbm, -100)
        solve = partial(rx.beamform, rx.ConventionalSurface(model.elements), channels, link)
        row = {"case": name, "mse": solve().sum_rate.mean()}
        row |= {f"starts={n}": solve("sum-rate", starts=n).sum_rate.mean() for n in (1, 8)}
        rows.append(
            row
            | {
                "wmmse": truth.wmmse(
                    channels, np.ones(model.users), link.power_mw / link.noise_mw
                ).mean()
            }
        )
    return pd.DataFrame(rows)


def inner_solvers(out):
    """Rate against time for the three inner solvers, on the same ten channels."""
    channels, rows = cases.channels(64, 10), []
    for power_dbm in (30, 50):
        solve = partial(rx.beamform, CONVENTIONAL, channels, rx.Link(power_dbm, -100))
        for method, most in (("lbfgs", 5), ("gradient", 7), ("vamp", 5)):
            for limit in 4 ** np.arange(most):
                seconds, solution = timed(partial(solve, method=method, max_iterations=limit), 0.1)
                rows.append(
                    {
                        "power_dbm": power_dbm,
                        "method": method,
                        "max_iterations": limit,
                        "seconds": seconds,
                        "sum_rate": solution.sum_rate.mean(),
                    }
                )
    table = pd.DataFrame(rows)
    with house_style():
        figure = Figure(figsize=(10, 4), layout="constrained")
        for axes, (power_dbm, part) in zip(
            figure.subplots(1, 2), table.groupby("power_dbm"), strict=True
        ):
            sns.lineplot(
                part,
                x="seconds",
                y="sum_rate",
                hue="method",
                marker="o",
                palette="colorblind",
                ax=axes,
            )
            title = f"Conventional, M = 64, K = 6, ten channels, {power_dbm} dBm"
            axes.set(title=title, xscale="log", xlabel="Seconds", ylabel="Mean sum rate (bit/s/Hz)")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        save(figure, out / "inner_solvers.png")
    return table
