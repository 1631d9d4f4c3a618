"""The hook through which every method reports its iterations, and the log that collects them.

A method calls `chunk.trace.keep` with its first settings and with the result of each start, and
`chunk.trace.step` after each iteration. The plain `Trace` ignores these calls and touches no array.

Each sample has its own count. If several rows of a batch search for one sample, each row counts.
A snapshot is a copy of one sample's settings. It is only stored here, and is scored afterwards.
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import Array, HostArray, to_host
from ris_xp.online.controls import Controls

_GROWTH = 1.2  # The ratio of one mark to the one before, on a long run.


def marks() -> Iterator[int]:
    """Yield the iterations that a curve shows: each one at first, and then ever fewer."""
    mark = 0
    while True:
        yield mark
        mark = max(mark + 1, math.floor(_GROWTH * mark))


def mark_from(iteration: int) -> int:
    """Return the first mark that is not before this iteration."""
    return next(mark for mark in marks() if mark >= iteration)


class Trace:
    """The hook of a search that nobody follows.

    Settings have a row for each row of the batch. They are angles, phasors or indices of states,
    and any columns beyond those of the cells are ignored.
    """

    def keep(self, settings: Array) -> None:
        """Note settings that took no iteration, and that no later snapshot may replace."""

    def step(self, settings: Array, value: Array | None = None, done: Array | None = None) -> None:
        """Count an iteration for each row that is not `done`, and note where it led.

        Of several rows for one sample, the one with the lowest `value` is noted, or else the first.
        """

    def take(self, rows: Array, used: int | None = None) -> "Trace":
        """Return the hook of a batch of these rows. Any beyond the first `used` are padding."""
        return self

    def tiled(self, blocks: int) -> "Trace":
        """Return the hook of a batch that has so many blocks of these rows."""
        return self

    def close(self) -> None:
        """Note that the work on the chunk has ended."""


UNTRACED = Trace()


class Snapshot(NamedTuple):
    """A snapshot says where one sample's search stood after so many iterations and seconds."""

    iteration: int
    seconds: float
    settings: HostArray  # (G,) angles, or indices of states


class Recording:
    """The course of the search on one chunk. Only that chunk's thread writes to it.

    Attributes:
        snapshots: For each sample, its last snapshot up to each mark, and those that were kept.
        iterations: How many each sample has had.
        seconds: Each sample's share of the search's time.
        own_seconds: The time that recording took, which is not part of `seconds`.
    """

    def __init__(self, controls: Controls, count: int) -> None:
        self.snapshots: list[list[Snapshot]] = [[] for _ in range(count)]
        self.iterations = np.zeros(count, int)
        self.seconds = np.zeros(count)
        self.own_seconds = 0.0
        self._controls = controls
        self._replaceable_until = np.full(count, -1)  # The mark of each sample's last snapshot.
        self._resumed = time.perf_counter()

    def _possible(self, settings: HostArray) -> HostArray:
        """Turn a search's variables into settings that the cell can take."""
        controls = self._controls
        settings = settings[:, : controls.size]
        if np.issubdtype(settings.dtype, np.integer):
            return settings
        angles = np.angle(settings) if np.iscomplexobj(settings) else settings
        if not controls.discrete:
            return angles
        place = controls.place
        return to_host(controls.rounded(place.put(np.ascontiguousarray(angles), place.real)))

    def charge(self, samples: HostArray) -> float:
        """Divide the time since the last note among these rows' samples, and return the clock."""
        now = time.perf_counter()
        np.add.at(self.seconds, samples, (now - self._resumed) / len(samples))
        self._resumed = now
        return now

    def note(self, samples: HostArray, settings: HostArray, is_step: bool) -> None:
        """Store the first row of settings of each sample. `samples` names each row's sample."""
        paused = self.charge(samples)
        if is_step:
            np.add.at(self.iterations, samples, 1)
        noted, first_rows = np.unique(samples, return_index=True)
        for sample, row in zip(noted.tolist(), self._possible(settings[first_rows]), strict=True):
            iteration = int(self.iterations[sample])
            if iteration <= self._replaceable_until[sample]:
                self.snapshots[sample].pop()
            else:
                self._replaceable_until[sample] = mark_from(iteration)
            self.snapshots[sample].append(Snapshot(iteration, self.seconds[sample], row.copy()))
        if not is_step:
            self._replaceable_until[noted] = -1
        self._resumed = time.perf_counter()
        self.own_seconds += self._resumed - paused


class _Recorded(Trace):
    """The hook of a batch whose rows search for these samples. Padding has the sample −1."""

    def __init__(self, recording: Recording, samples: HostArray) -> None:
        self._recording = recording
        self._samples = samples

    def keep(self, settings: Array) -> None:
        self._recording.note(self._samples, to_host(settings), is_step=False)

    def step(self, settings: Array, value: Array | None = None, done: Array | None = None) -> None:
        is_running = self._samples >= 0
        if done is not None:
            is_running &= ~to_host(done)
        rows = np.flatnonzero(is_running)
        if value is not None:
            rows = rows[np.argsort(to_host(value)[rows], kind="stable")]
        if len(rows) > 0:
            self._recording.note(self._samples[rows], to_host(settings)[rows], is_step=True)

    def take(self, rows: Array, used: int | None = None) -> Trace:
        samples = self._samples[to_host(rows)]
        if used is not None:
            samples[used:] = -1
        return _Recorded(self._recording, samples)

    def tiled(self, blocks: int) -> Trace:
        return _Recorded(self._recording, np.tile(self._samples, blocks))

    def close(self) -> None:
        self._recording.charge(self._samples)


class SearchLog:
    """Collects the recordings of all chunks of one problem."""

    def __init__(self) -> None:
        self._by_first_sample: dict[int, Recording] = {}

    def trace_for(self, controls: Controls, samples: slice, count: int) -> Trace:
        """Begin the recording of the chunk that has these `count` settings."""
        recording = Recording(controls, count)
        self._by_first_sample[samples.start] = recording
        return _Recorded(recording, np.arange(count))

    def recordings(self) -> list[Recording]:
        """List the recordings in the order of the samples.

        If memory ran out, the work began again in smaller chunks. Those given up are left out.
        """
        found = []
        first = 0
        while first in self._by_first_sample:
            found.append(self._by_first_sample[first])
            first += len(found[-1].iterations)
        return found
