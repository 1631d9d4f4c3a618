import pandas as pd
import pytest

from ris_xp.studies import outputs
from ris_xp.studies.spec.reader import presets
from scripts import paper_figures


@pytest.mark.slow
def test_the_quick_mode_regenerates_every_panel(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "_draw", lambda *_: [])  # Each study's own plots have their test.
    paper_figures.main(["--quick", "--out", str(tmp_path)])
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert set(summary["preset"]) == {name for name in presets() if name.startswith("paper-")}
    drawn = {f"fig{n}-{view}" for n in (5, 6, *range(8, 14)) for view in ("published", "unseen")}
    assert {path.stem for path in tmp_path.glob("*.png")} == drawn
    for number, members in paper_figures.FIGURES.items():
        assert all(f'title = "Fig. {number}' in presets()[f"paper-{name}"] for name in members)
    for name, panel in summary.groupby("preset"):
        kind, shown = name.split("-")[1], set(zip(panel["scheme"], panel["channels"], strict=True))
        assert {(f"{kind}-published", "in-sample"), (f"{kind}-published", "unseen")} <= shown
        assert {(kind, "unseen"), ("conventional", "unseen")} <= shown
    assert not summary.query("scheme == 'fixed-coupling-published'")["passive"].any()
