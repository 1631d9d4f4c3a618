"""What the methods achieve, at M=64 and 50 dBm."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

import ris_xp as rx
from bench import cases
from bench.gains import pin
from bench.peers import sum_rate
from bench.tools import timed
from ris_xp.report.style import house_style, save
from tests import truth

CONVENTIONAL = rx.ConventionalSurface(64)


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


def networks(out):
    """Beyond-diagonal surfaces for the sum rate, on ten channels of the site model."""
    rows = []
    for side, size in ((8, 1), (8, 2), (8, 4), (8, 8), (8, 64), (32, 1024)):
        channels = rx.SiteModel(grid=(side, side)).sample(40, seed=5)[:10]
        seconds, found = timed(partial(rx.beyond_diagonal, channels, cases.LINK, size, "sum-rate"))
        limit = rx.passive_limit(channels, cases.LINK).mean()
        row = {"elements": side**2, "group_size": size, "sum_rate": found.sum_rate.mean()}
        rows.append(row | {"passive_limit": limit, "seconds_a_sample": seconds / 10})
    return pd.DataFrame(rows)


def exhaustive(out):
    """How far the default ends from the best of all settings at 3×3, on 40 channels with K=2."""
    rows, channels = [], truth.random_channels(40, 9, antennas=3, users=2)
    for kind, (name, cell) in itertools.product(
        ("conventional", "reflective", "coupled"),
        {"one bit": rx.Cell.uniform(bits=1), "PIN": rx.load_cell(*pin().values())}.items(),
    ):
        surface = truth.random_surface(kind, (3, 3))[0]
        every = np.array(list(itertools.product(cell.states, repeat=9)))
        phis, errors, rates = np.apply_along_axis(truth.dense_phi(surface), 1, every), [], []
        for sample in channels:
            each = sample.ris_user[0].conj().T @ phis @ sample.bs_ris[0]
            errors.append(truth.total_mse(each).min())
            # Two users' best rate is the best over their shares of the dual uplink's power.
            gram = each @ each.conj().mT * truth.LINK.power_mw
            a, b, c = gram[:, 0, 0].real, gram[:, 1, 1].real, abs(gram[:, 0, 1]) ** 2
            ratios = (
                ((1 + p * a) * (1 + (1 - p) * b) - p * (1 - p) * c) ** 2
                / ((1 + p * a) * (1 + (1 - p) * b))
                for p in np.linspace(0, 1, 51)
            )
            rates.append(np.log2(max(x.max() for x in ratios)))
        by_error, by_rate = (
            rx.beamform(surface, channels, truth.LINK, x, cell=cell) for x in ("mse", "sum-rate")
        )
        excess = {
            "mse_above_percent": 100 * np.mean(by_error.mse / errors - 1),
            "rate_below_percent": 100 * np.mean(1 - by_rate.sum_rate / rates),
        }
        rows.append({"surface": kind, "cell": name} | excess)
    return pd.DataFrame(rows)


def sum_rates(out):
    """Mean sum rates on 20 channels, of the default search and of WMMSE."""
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
        row["wmmse"] = solve("sum-rate", method="wmmse").sum_rate.mean()
        rows.append(row)
    return pd.DataFrame(rows)


def inner_solvers(out):
    """Rate against time for the three inner solvers, on the same ten channels."""
    channels, rows = cases.channels(64, 10), []
    rx.beamform(CONVENTIONAL, channels, cases.LINK)  # Loads the kernels.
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
            axes.set(title=title, xscale="log", ylabel="Mean sum rate (bit/s/Hz)")
            axes.set_xlabel("Time (seconds, logarithmic)")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        save(figure, out / "inner_solvers.png")
    return table
