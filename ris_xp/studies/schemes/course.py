"""The course of a solver: the answers that it had on its way, and when it had them.

The shapes' letters are those of `decision`.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import Array, HostArray, to_host
from ris_xp.online.problem import Problem
from ris_xp.online.search.found import loads_of
from ris_xp.online.trace import Recording


class Stop(NamedTuple):
    """An answer for each sample, and the work that the sample had taken until then."""

    loads: HostArray  # (Q, 1 or F, L)
    precoder: Array | None  # None: the best for the believed channel.
    iterations: HostArray  # (Q,)
    seconds: HostArray  # (Q,)


class Course(NamedTuple):
    """All that a solver did on its way to its result."""

    stops: Callable[[], Iterable[Stop]]  # Gives them in order. Their loads are made on demand.
    iterations: HostArray  # (Q,) until the result
    seconds: HostArray  # (Q,) likewise
    keeps_best: bool  # Whether a solver that is stopped gives its best answer, or else its latest.
    columns: HostArray | slice = slice(None)  # For each port, its column in the stops' loads.


def _stops_of(problem: Problem, recordings: list[Recording], scale: float) -> Iterator[Stop]:
    """Yield every sample's first snapshot, then its second, and so on. Its last one repeats."""
    of_samples = [snapshots for recording in recordings for snapshots in recording.snapshots]
    place = problem.place
    for number in range(max(len(snapshots) for snapshots in of_samples)):
        layer = [snapshots[min(number, len(snapshots) - 1)] for snapshots in of_samples]
        settings = np.stack([snapshot.settings for snapshot in layer])
        dtype = place.xp.int64 if problem.controls.discrete else place.real
        yield Stop(
            loads=to_host(loads_of(problem.controls, place.put(settings, dtype))),
            precoder=None,
            iterations=np.array([snapshot.iteration for snapshot in layer]),
            seconds=scale * np.array([snapshot.seconds for snapshot in layer]),
        )


def course_of(problem: Problem, recordings: list[Recording], wall_seconds: float) -> Course:
    """Join the recordings of a search that took this long, with the recording included.

    Chunks may run side by side, so their times are scaled to add up to the wall time.
    """
    seconds = np.concatenate([recording.seconds for recording in recordings])
    own_seconds = sum(recording.own_seconds for recording in recordings)
    scale = wall_seconds / (seconds.sum() + own_seconds)
    return Course(
        stops=partial(_stops_of, problem, recordings, scale),
        iterations=np.concatenate([recording.iterations for recording in recordings]),
        seconds=scale * seconds,
        keeps_best=True,
    )
