"""Which edits of a tiny package change its fingerprint."""

import sys

import pytest

from ris_xp.compiled.fingerprint import fingerprint

FILES = {
    "limits": "TINY = 1e-30\nSTEEPNESS = 2\nUNUSED = 5\n",
    "steps": '''
import functools
from tiny.limits import STEEPNESS, TINY

FLOOR = 10 * TINY

def _scaled(x, offset=7):
    return STEEPNESS * x + offset

@functools.cache
def judge(x):
    """A rule."""
    return _scaled(x) - 1 if x < 9 else judge(x / 2)

def unrelated():
    return 11
''',
    "steps_kernel": '''
"""A kernel."""
from tiny import steps
from tiny.steps import FLOOR

def advance(x):
    """One step."""
    return steps.judge(x) + FLOOR + 3  # A comment.
''',
}


@pytest.fixture
def fingerprint_after(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    folder = tmp_path / "tiny"
    folder.mkdir()

    def edit(old, new):
        assert any(old in text for text in FILES.values())
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text.replace(old, new))
        found = fingerprint({"tiny.steps_kernel": folder / "steps_kernel.py"})
        for name in ("tiny", "tiny.limits", "tiny.steps"):
            del sys.modules[name]
        return found

    return edit


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1e-30", "1e-20"),
        ("STEEPNESS = 2", "STEEPNESS = 2.0"),
        ("offset=7", "offset=8"),
        ("x + offset", "x - offset"),
        ("x < 9", "x < 8"),
        ("FLOOR + 3", "FLOOR + 4"),
    ],
)
def test_all_that_a_kernel_reaches_counts(fingerprint_after, old, new):
    assert fingerprint_after(old, new) != fingerprint_after(old, old)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("UNUSED = 5", "UNUSED = 6"),
        ("return 11", "return 12"),
        ("A rule.", "A rule\n    at length."),
        ("A kernel.", "A kernel\nat length."),
        ("One step.", "One step\n    at length."),
        ("A comment.", "Another."),
    ],
)
def test_prose_and_unrelated_code_do_not_count(fingerprint_after, old, new):
    assert fingerprint_after(old, new) == fingerprint_after(old, old)
