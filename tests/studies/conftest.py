import pytest

from ris_xp.studies import outputs
from ris_xp.studies.run import runner
from ris_xp.studies.run.tasks import DesignTask

SMALL = """
title = "Café"
schemes = ["reflective", "transmissive"]
[channels]  # 20 °C
model = "site"
grid = [2, 3]
antennas = 4
users = 2
bs_paths = 2
test_samples = 6
[sweep]
power_dbm = [40, 50]
[design]
steps = 4
published_steps = 4
batch_size = 8
[beamform]
max_iterations = 20
"""
# SMALL shortens every kind of design, so a test that runs only some kinds has settings to spare.
SPARE_SETTINGS = pytest.mark.filterwarnings("ignore:None of the schemes has a use for design")


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(outputs, "_draw", lambda *_: [])


@pytest.fixture
def performed(monkeypatch):
    """The kind of each task that runs in this process."""
    kinds, original = [], runner.perform

    def perform(task, *arguments):
        kinds.append("design" if isinstance(task, DesignTask) else "evaluation")
        return original(task, *arguments)

    monkeypatch.setattr(runner, "perform", perform)
    return kinds
