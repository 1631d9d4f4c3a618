"""A result is never reused after the data in a user's model has changed."""

import dataclasses
import types

import numpy as np
import pandas as pd
import pytest

import ris_xp as rx
from ris_xp.studies.spec.digests import digest_of
from tests.truth import random_channels

OUTSIDE = [random_channels(200, 4, 2, 1)]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Resampled(rx.ChannelModel):
    data: object = None

    def draw(self, rng, count):
        return OUTSIDE[0][rng.integers(200, size=count)]


def looped(values):
    holder = types.SimpleNamespace(values=values)
    holder.itself = holder
    return holder


HOLDERS = {
    "channels": lambda x: rx.Channels(np.ones((len(x), 1, 1)), x[:, None, None]),
    "pool": lambda x: rx.UserPool(np.ones((1, 1)), x[None]),
    "cell": rx.Cell,
    "surface": lambda x: rx.CoupledSurface(np.diag(x[900:1100])),
    "table": lambda x: pd.DataFrame({"name": "a", "gain": x}),
    "objects": lambda x: np.array([x, None], object),
    "closure": lambda x: lambda: x,
    "loop": looped,
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_one_entry_deep_in_an_attribute_changes_the_digest(holder):
    values = np.linspace(0.1, 0.9, 2000)
    changed = np.where(np.arange(2000) == 1000, 0.3, values)
    first, again, other = (
        digest_of(Resampled(data=HOLDERS[holder](x))) for x in (values, values.copy(), changed)
    )
    assert first == again != other


def test_data_that_the_model_does_not_hold_counts_where_it_is_drawn(
    tmp_path, no_plots, monkeypatch
):
    model = Resampled(grid=(2, 2), antennas=2, users=1)
    study = {"schemes": [], "channels": {"model": model}, "link": {"power_dbm": 0, "noise_dbm": 0}}
    before, repaired = rx.run_study(study, tmp_path / "a"), OUTSIDE[0].ris_user.copy()
    repaired[40:45] *= 100
    monkeypatch.setitem(globals(), "OUTSIDE", [rx.Channels(OUTSIDE[0].bs_ris, repaired)])
    again, fresh = (rx.run_study(study, tmp_path / folder) for folder in "ab")
    assert again.equals(fresh) and not again.equals(before)
