"""What designs gain on unseen channels. Each suite is a few studies, so it resumes like one."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import ris_xp as rx
from bench.waits import LINK
from ris_xp.studies.summary import paired_gain

KINDS = ["reflective", "transmissive"]
SITE = {"channels": {"model": "site"}}
SUM_RATE = {"beamform": {"objective": "sum-rate"}}


def data(*parts):
    if not (folder := os.environ.get("RIS_XP_DATA")):
        raise SystemExit("This suite needs the public data that RIS_XP_DATA names.")
    return Path(folder, *parts)


def factory(suffix=""):
    files = {x: {"channels": data("factory", f"{x}{suffix}.npz")} for x in ("train", "test")}
    return files | {"channels": {"spacing_wavelengths": 0.5}}


def pin():
    return {"file": data("cells", "pin"), "frequency_hz": 3.5e9}


def run(out, cases):
    """The summaries of the studies, by name."""
    tables = []
    for name, study in cases.items():
        rx.run_study(SUM_RATE | study, out / "studies" / name, backend="numpy")
        summary = pd.read_csv(out / "studies" / name / "summary.csv")
        axis, rate = summary.columns[0], summary.columns[2]
        summary["rate"] = summary[rate]  # In what the study optimised.
        shown = [
            "scheme",
            "rate",
            "gain_percent",
            "gain_low_percent",
            "gain_high_percent",
            "power_saved_db",
            "notes",
        ]
        tables.append(summary[shown].assign(case=name, swept=axis, value=summary[axis]))
    return pd.concat(tables).set_index(["case", "swept", "value"]).reset_index()


def ideal(out):
    """Continuous phases and a lossless network, at M=64."""
    schemes = {"schemes": ["fixed-coupling", *KINDS]}
    cases = {
        "factory": factory(),
        "site": SITE,
        "parametric": {"channels": {"model": "parametric"}},
        "parametric-dense": {"channels": {"model": "parametric", "spacing_wavelengths": 0.25}},
        "factory-mse": factory() | {"beamform": {}},
    }
    return run(out, {name: case | schemes for name, case in cases.items()})


def cells(out):
    """The PIN cell at M=64, and the network loss at which each gain ends."""
    ignoring = ["cell-ignored", {"scheme": "reflective", "cell_known": False, "network_loss_db": 0}]
    study = {
        "schemes": [*KINDS, *ignoring],
        "cell": pin(),
        "sweep": {"design.network_loss_db": [0, 0.5, 1, 1.5, 2]},
    }
    return run(out, {"pin-factory": factory() | study, "pin-site": SITE | study})


def ports(out):
    """Fewer cells than elements, beside the three baselines."""
    schemes = {"schemes": [*KINDS, "tiles", "fewer-elements"], "design": {"ports": 32}}
    real = schemes | {"cell": pin(), "design": {"ports": 32, "network_loss_db": 1.0}}
    large = {"channels": {"model": "site", "grid": [16, 16]}}
    cases = {
        "ports-site-1024": schemes
        | {
            "channels": {"model": "site", "grid": [32, 32], "test_samples": 100},
            "design": {"ports": 64},
        },
        "ports-factory": schemes | factory("-256"),
        "ports-pin-site": real | large,
        "ports-pin-factory": real | factory("-256"),
        "ports-parametric": schemes
        | {"channels": {"model": "parametric", "grid": [16, 16], "users": 4}},
    }
    return run(out, cases)


def port_limits(out):
    """The designs of `ports` with the PIN cell, under more loss and with users elsewhere."""
    rows, cell = [], rx.load_cell(*pin().values())
    tests = {
        "site": rx.SiteModel(grid=(16, 16)).sample(200, 77),
        "factory": rx.load_channels(data("factory", "test-256.npz")),
        "site, users at −40° to 0°": rx.SiteModel(grid=(16, 16), user_azimuth_deg=(-40, 0)).sample(
            200, 77
        ),
    }
    for name, test in tests.items():
        every = rx.beamform(rx.ConventionalSurface(256), test, LINK, "sum-rate", cell=cell).sum_rate
        for kind in KINDS:
            folder = out / "studies" / f"ports-pin-{name.partition(',')[0]}" / "surfaces"
            surface = rx.load_surface(next(folder.glob(f"{kind}_*")))
            for loss in [1] if "," in name else np.arange(1, 4.1, 0.5):
                lossy = type(surface)(**surface._arguments() | {"network_loss_db": loss})
                rates = rx.beamform(lossy, test, LINK, "sum-rate", cell=cell).sum_rate
                rows.append(
                    {
                        "case": name,
                        "kind": kind,
                        "network_loss_db": loss,
                        "gain_percent": paired_gain(rates, every).mean,
                    }
                )
    return pd.DataFrame(rows)


def errors(out):
    """The site model at M=64 with the PIN cell. One folder lets the studies share designs."""
    few = {"scheme": "transmissive", "label": "16 ports", "ports": 16, "network_loss_db": 1.0}
    study, tables = SITE | {"schemes": [*KINDS, few], "cell": pin()}, []
    cases = [
        {},
        *(
            {key: x}
            for key, values in {
                "estimation_db": (-20, -10),
                "phase_deg": (5, 15),
                "stuck_share": (0.05,),
                "fabrication_db": (-25, -15),
            }.items()
            for x in values
        ),
    ]
    for case in cases:
        table = run(
            out,
            {
                "errors": study
                | {"errors": case, "sweep": {"errors.precoder": ["refitted", "kept"]}}
            },
        )
        tables.append(table.assign(case=", ".join(f"{k} = {x}" for k, x in case.items()) or "none"))
    return pd.concat(tables)


def wrong_site(out):
    """Designs for one site at M=64, and for two wrong ones. All are tested on the same channels."""
    trained_on = {
        "the right site": {"train.site_seed": 0},
        "another site_seed": {"train.site_seed": 1},
        "users at −40° to 0°": {"train.user_azimuth_deg": [-40, 0]},
    }
    study = SITE | {"schemes": KINDS, "train": {"model": "site"}, "sweep": {"case": trained_on}}
    return run(out, {"wrong-site": study})


def _canyon(name, direct):
    """Users 150 to 199 are kept for testing."""
    pool = rx.load_pool(data("canyon", name))
    return [
        rx.UserPool(
            pool.bs_ris,
            pool.ris_user[..., part],
            pool.direct[..., part] if direct else None,
            4,
            (8, 8),
            pool.frequencies_hz,
        )
        for part in (slice(150), slice(150, 200))
    ]


def canyon(out):
    """Designs at the carrier, with ideal cells and with the PIN cell."""
    link, rows = rx.Link(30, -87), []
    for direct in (True, False):
        train, test = _canyon("carrier.npz", direct)
        for name, cell in (("ideal", None), ("PIN", rx.load_cell(*pin().values()))):
            goal, unseen = {"objective": "sum-rate", "cell": cell}, test.sample(200)
            plain = rx.beamform(rx.ConventionalSurface(64), unseen, link, **goal).sum_rate
            for kind in KINDS:
                result = rx.design(train, link, kind, **goal)
                gain = paired_gain(
                    rx.beamform(result.surface, unseen, link, **goal).sum_rate, plain
                )
                rows.append(
                    {
                        "direct": direct,
                        "cell": name,
                        "conventional": plain.mean(),
                        "kind": kind,
                        "step": result.selected_step,
                        **gain._asdict(),
                    }
                )
    return pd.DataFrame(rows)


def sharing(out):
    """One setting for the canyon's band, and for the whole site model. All is ideal."""
    surface, link, rows = rx.ConventionalSurface(64), rx.Link(30, -87), []
    for direct in (True, False):
        band = _canyon("band.npz", direct)[1].sample(100)
        links = band.bs_ris, band.ris_user, band.direct
        centre = rx.Channels(*(x[:, band.tones // 2] for x in links if x is not None))
        loads = rx.beamform(surface, centre, link, "sum-rate").loads
        solutions = {
            "the band's setting": rx.beamform(surface, band, link, "sum-rate"),
            "the centre tone's": rx.evaluate(surface, band, link, loads, objective="sum-rate"),
            "no surface": rx.evaluate(surface, band, link, 0 * loads, objective="sum-rate"),
        }
        rows += [
            {"case": f"canyon, direct={direct}", "scheme": k, "sum_rate": x.sum_rate.mean()}
            for k, x in solutions.items()
        ]
    schemes = [{"scheme": "conventional", "shared": True}, "random"]
    site = run(out, {"shared": SITE | {"schemes": schemes}})
    return pd.concat([pd.DataFrame(rows), site[["case", "scheme"]].assign(sum_rate=site["rate"])])
