"""The examples in the public docstrings. They assume `import ris_xp as rx` and NumPy as `np`."""

import doctest
import inspect
import operator

import numpy as np
import pytest

import ris_xp as rx
from tests.test_interface import SIGNATURES

NEED_A_TRACER = {"from_sionna", "from_deepmimo"}  # The tests in `tracers` run these.
FUNCTIONS = [name for name in rx.__all__ if inspect.isfunction(getattr(rx, name))]
METHODS = [name for name in SIGNATURES if "." in name and name != "ChannelModel.draw"]


def run_example(name, **given):
    text = inspect.getdoc(operator.attrgetter(name)(rx))
    example = doctest.DocTestParser().get_doctest(text, {"rx": rx, "np": np} | given, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, *METHODS} - NEED_A_TRACER))
def test_each_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_example(name)
