"""The bookkeeping for a batch whose samples finish their search at different times."""

from collections.abc import Sequence

from ris_xp.arrays.chunks import join
from ris_xp.arrays.costs import batch_for, worth_shrinking
from ris_xp.arrays.linalg import choose_all, take_rows
from ris_xp.arrays.place import Array, Place
from ris_xp.online.trace import UNTRACED, Trace


class Batch:
    """Holds each sample's result from the moment that it finishes.

    A finished sample may stay in the batch, where dropping it would cost more than it saves. `like`
    is any array with a row for each sample, and `entries` is the number of array entries that the
    search works on for each sample.
    """

    def __init__(self, like: Array, entries: int, trace: Trace = UNTRACED) -> None:
        self._trace = trace
        self._place = Place.of(like)
        self._entries = entries
        self._samples = self._place.arange(like.shape[0])
        self._done = self._place.zeros((like.shape[0],), self._place.xp.bool)
        self._state: Sequence[Array] = ()
        self._dropped: list[Sequence[Array]] = []
        self._waiting = 0  # How many of the batch are done.
        self.finished = False

    def report(self, settings: Array, value: Array) -> None:
        """Tell the trace of one more iteration of the samples that have not finished."""
        self._trace.step(settings, value, self._done)

    def update(self, done: Array, state: Sequence[Array]) -> Array | None:
        """Note which samples are `done` (Q,), and the `state`, whose arrays have a row for each.

        Returns the rows to go on with if the batch is to shrink, and otherwise None.
        """
        self._state = choose_all(self._done, self._state, state) if self._waiting else state
        self._done = self._done | done
        xp = self._place.xp
        count = done.shape[0]
        self._waiting = int(xp.count_nonzero(self._done))
        left = count - self._waiting
        self.finished = left == 0
        if self.finished or not worth_shrinking(self._place, left, count, self._entries):
            return None
        unfinished_first = xp.argsort(xp.astype(self._done, xp.int32), stable=True)
        kept = batch_for(self._place, left, count)
        staying = unfinished_first[:kept]
        leaving = unfinished_first[kept:]
        self._dropped.append([take_rows(x, leaving) for x in (self._samples, *self._state)])
        self._samples = take_rows(self._samples, staying)
        self._done = take_rows(self._done, staying)
        self._state = [take_rows(x, staying) for x in self._state]
        self._trace = self._trace.take(staying)
        self._waiting = kept - left
        return staying

    def results(self) -> Sequence[Array]:
        """Return each sample's last state, in the order that the samples had at the start."""
        if not self._dropped:
            return self._state
        samples, *fields = join([*self._dropped, (self._samples, *self._state)])
        order = self._place.xp.argsort(samples)
        return [take_rows(x, order) for x in fields]
