"""A setting that changes nothing draws a warning before any work, wherever it is set."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.studies.run.plan import plan
from ris_xp.studies.spec.inputs import Inputs
from ris_xp.studies.spec.sweep import validated

CHANNELS = {"model": "site", "grid": [2, 2], "antennas": 2, "users": 2, "test_samples": 4}
STRONG = {"direct_path_loss_exponent": 2.0}
pytestmark = pytest.mark.usefixtures("no_plots")


def planned(**tables):
    return plan(validated({"schemes": [], "channels": CHANNELS} | tables), Inputs(Path()))


def cases(**named):
    return {"sweep": {"case": named}}


def own(**overrides):
    return {"schemes": [{"scheme": "conventional", "label": "own", **overrides}]}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"channels": CHANNELS | STRONG}, "channels.direct_path_loss_exponent changes no"),
        ({"errors": {"precoder": "kept"}}, "errors.precoder changes no"),
        ({"beamform": {"cell_known": False}}, "beamform.cell_known changes no"),
        (cases(a={}, b={"channels": STRONG, "power_dbm": 40}), "exponent in the case 'b'"),
        (cases(a={}, b={"errors": {"precoder": "kept"}, "users": 1}), "precoder in the case 'b'"),
        (cases(a={}, b={"users": 1}, c={"cell": {}}), "'a' and 'c' give the same"),
        (cases(a={"design": {}}, b={"users": 1}), "empty table sweep.case.a.design"),
        ({"sweep": {"errors": {}}}, "empty table sweep.errors"),
        ({"sweep": {"errors.precoder": ["kept", "refitted"]}}, "errors.precoder is swept"),
        ({"sweep": {"beamform.cell_known": [True, False]}}, "cell_known is swept"),
        ({"sweep": {"channels.train_samples": [8, 16], "users": [1, 2]}}, "8 and 16 give"),
        (own(cell_known=False), "cell_known in the scheme 'own'"),
        (own(errors={"precoder": "kept"}), "precoder in the scheme 'own'"),
        ({"schemes": ["cell-ignored"]}, "cell_known in the scheme 'cell-ignored'"),
    ],
)
def test_an_idle_setting_is_named(tables, words):
    with pytest.warns(rx.InputWarning, match=words):
        planned(**tables)


@pytest.mark.parametrize(
    "tables",
    [
        {"channels": CHANNELS | STRONG, "sweep": {"channels.direct": [False, True]}},
        cases(a={"channels": {"direct": False}}, b={"channels": STRONG | {"direct": True}}),
        {"errors": {"precoder": "kept"}, "sweep": {"errors.phase_deg": [0, 10]}},
        {"sweep": {"errors.phase_deg": [0, 10], "errors.precoder": ["kept", "refitted"]}},
        {"cell": {"bits": 1}, "sweep": {"beamform.cell_known": [True, False]}},
        {"beamform": {"shared": True}, "sweep": {"channels.train_samples": [8, 16]}},
        own(cell_known=False, bits=1, errors={"precoder": "kept"}),
    ],
)
def test_a_setting_that_acts_at_some_point_draws_no_warning(tables, recwarn):
    assert planned(**tables)
    assert not recwarn.list


@pytest.mark.parametrize(
    ("real", "emptied"),
    [
        ({"cell": {"bits": 1, "loss_db": 1.0}}, "cell"),
        ({"beamform": {"bits": 1}}, "cell"),
        ({"errors": {"phase_deg": 30}}, "errors"),
    ],
)
def test_an_empty_table_in_a_case_gives_ideal_parts(tmp_path, real, emptied):
    study = {"schemes": [], "channels": CHANNELS}
    both = rx.run_study(study | real | cases(real={}, ideal={emptied: {}}), tmp_path / "both")
    for name, tables in (("real", real), ("ideal", {})):
        alone = rx.run_study(study | tables, tmp_path / name)
        np.testing.assert_array_equal(both[both["case"] == name]["sum_rate"], alone["sum_rate"])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (cases(a={"cel": {}}), "unknown key 'cel'"),
        (cases(a={"cell": {"bit": {}}}), "unknown key 'cell.bit'"),
        ({"sweep": {"cel": {}}}, "unknown key 'cel'"),
        ({"sweep": {"case": {"a": {"cell": {}}}, "cell.bits": [1, 2]}}, "both swept and set"),
    ],
)
def test_an_empty_table_that_cannot_be_meant_is_refused(tables, words):
    with pytest.raises(rx.InputError, match=words):
        planned(**tables)


@dataclass(frozen=True, kw_only=True)
class Choosy(rx.SiteModel):
    floor: int = 0
    spare: float = 0.0

    def draw(self, rng, count):
        return super().draw(rng, {0: count, 5: count}[self.floor])


def test_a_users_model_is_probed_but_may_refuse_the_values_that_are_tried():
    channels = CHANNELS | {"model": Choosy(), "floor": 5}
    assert planned(channels=channels)
    with pytest.warns(rx.InputWarning, match="channels.spare changes no"):
        planned(channels=channels | {"spare": 1.0})
