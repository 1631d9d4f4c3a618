"""A label is shown as it was written, and does nothing else."""

import pytest
from matplotlib.figure import Figure

import ris_xp as rx
from ris_xp.report.words import latex
from ris_xp.studies import outputs


@pytest.mark.parametrize(
    "label",
    [
        r"$\text{\input notes.txt }$",
        r"$\text{^^5cinput notes.txt }$",
        r"$\text{\csname input\endcsname x}$",
        r"$\text{\def\a{b}$",
        r"$\text{a\\b}$",
        r"$\text{{}$",
        r"$\text{\include x}$",
        r"$\text{\immediate\write18 x}$",
        r"$\text{\catcode`a=0}$",
        r"$\input x$",
        r"$\text{\end x}$",
    ],
)
def test_a_formula_with_any_other_command_is_escaped(label):
    escaped = latex(label)
    assert escaped.startswith(r"\$") and escaped.endswith(r"\$")
    assert escaped.count(r"\textbackslash{}") == label.count("\\") and "^" not in escaped


@pytest.mark.parametrize(
    "label",
    [
        r"$b = 2$",
        r"$\lambda/4$",
        r"$S_\mathrm{in}^{2}$",
        r"$\frac{\pi}{2}\,\hat{x} \in \{0, 1\}$",
        r"$\left(\log_2 M\right) \leq \sqrt{N}$",
        r"$M_\text{eff} \to \infty$",
    ],
)
def test_mathematics_is_kept(label):
    assert latex(label) == label


def test_a_label_with_a_leading_underscore_is_in_every_legend(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "_draw", lambda *_: [])
    labels = {"_mine", "_child"}
    study = {
        "schemes": [{"scheme": "random", "label": label} for label in sorted(labels)],
        "channels": {"model": "site", "grid": [2, 2], "antennas": 2, "test_samples": 3},
        "sweep": {"power_dbm": [40, 50]},
    }
    rx.run_study(study, tmp_path)
    for kind in ("rates", "gains", "users", "pattern"):
        (legend,) = rx.plot_study(tmp_path, kind).legends
        assert labels <= {text.get_text() for text in legend.get_texts()}
        ax = Figure().add_subplot()
        ax.plot([1], label="_hidden")
        ax.plot([1], label="theirs")
        rx.plot_study(tmp_path, kind, ax=ax)
        shown = [text.get_text() for text in ax.get_legend().get_texts()]
        assert labels | {"theirs"} <= set(shown) and "_hidden" not in shown
        assert len(shown) == len(set(shown))
