import shlex
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import typer

from ris_xp.channels import MODELS
from ris_xp.cli.commands import COMMANDS, app
from ris_xp.files.loads import KINDS
from ris_xp.online.objectives import OBJECTIVES


def imports_of(*words):
    """The packages that a command imports."""
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    script += f"; from ris_xp.cli import main; main({list(words)})"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return {name.partition(".")[0] for name in run.stderr.split()}


@pytest.mark.parametrize("words", [["--version"], ["-h"], ["design", "--help"]])
def test_help_and_version_import_no_numerical_library(words):
    loaded = imports_of(*words)
    assert "typer" in loaded and not loaded & {"numpy", "pandas", "scipy"}


@pytest.mark.slow
def test_a_command_that_solves_and_draws_nothing_imports_no_solver_or_plots():
    heavy = {"matplotlib", "seaborn", "dask", "distributed", "cupy", "torch", "skrf", "numba"}
    loaded = imports_of("presets")
    assert "numpy" in loaded and not loaded & heavy


def examples(cli, name):
    """As a user would paste them from the help."""
    text = cli(name, "-h")[1].partition("\nExample:\n")[2].replace("\\\n", "")
    return [shlex.split(line.partition(">")[0])[1:] for line in text.splitlines()]


@pytest.mark.slow
def test_the_examples_run_one_after_another_in_an_empty_folder(cli):
    slow = {"run", "plot", "doctor"}  # They have tests of their own.
    for name in COMMANDS:
        found = examples(cli, name)
        assert found and all(words[0] == name for words in found)
        for words in found:
            if name in slow:
                typer.main.get_command(app).commands[name].make_context(name, words[1:])
            else:
                status, _, error = cli(*words)
                assert status == 0 and "warning" not in error, words


def test_the_help_groups_every_flag_under_a_heading(cli):
    text = cli("beamform", "-h")[1]
    assert text.index("The cell (") < text.index("--bits") < text.index("Computing:")
    for parameter in typer.main.get_command(app).commands["beamform"].params:
        assert text.count(f"\n  {parameter.opts[0]} ") == 1


def test_the_help_lists_the_real_choices(cli):
    assert "|".join(MODELS) in cli("sample", "-h")[1]
    text = cli("evaluate", "-h")[1]
    assert "|".join(KINDS) in text and "|".join(OBJECTIVES) in text


def test_inspect_shows_scalars(cli):
    values = {"fc": 3.5e9, "n": 4, "name": "hall\x1b", "z": 1 + 2j, "h": np.ones((2, 3))}
    np.savez("a.npz", **values)
    scipy.io.savemat("a.mat", values)
    for file in ("a.npz", "a.mat"):
        lines = [" ".join(line.split()) for line in cli("inspect", file)[1].splitlines()]
        assert {"fc = 3.5e+09", "n = 4", r"name = 'hall\x1b'", "z = 1+2j", "h (2, 3)"} < set(lines)


def test_inspect_takes_the_flags_that_its_messages_offer(cli, tmp_path):
    (tmp_path / "a.csv").write_text("1,0\n2,90\n3,180\n4,270\n")
    status, _, error = cli("inspect", "a.csv")
    assert status == 2 and "--cell-columns" in error
    status, out, _ = cli("inspect", "a.csv", "--cell-columns", "label,deg", "--cell-loss-db", 1)
    assert status == 0 and "4 states" in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--objective", "sum-rate"], "bit/s/Hz of sum rate over the conventional surface"),
        (["--objective", "max-min"], "bit/s/Hz of least rate over the conventional surface"),
        (["--network-loss-db", 6], "Kept the conventional surface: no design gained over it"),
    ],
)
def test_a_designs_last_line_says_what_its_gain_is_over(cli, flags, words):
    cli("sample", "--grid", "4x4", "--antennas", 4, "--users", 2, "--out", "a.npz")
    job = "--channels a.npz --kind reflective --power-dbm 50 --noise-dbm -100 --steps 8 --out s.npz"
    assert words in cli("design", *job.split(), *flags)[1].splitlines()[-1]
