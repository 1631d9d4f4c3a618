"""A batch whose samples finish at different times."""

from collections.abc import Sequence

from ris_xp.arrays.chunks import join
from ris_xp.arrays.costs import batch_for, worth_shrinking
from ris_xp.arrays.linalg import choose_all, take_rows
from ris_xp.arrays.place import Array, Place


class Batch:
    """Holds each sample's result from the moment that it finishes.

    A finished sample may stay in the batch, where dropping it would cost more than it saves.
    """

    def __init__(self, like: Array, entries: int) -> None:
        self._place, self._entries = Place.of(like), entries
        self._samples = self._place.arange(like.shape[0])
        self._done = self._place.zeros((like.shape[0],), self._place.xp.bool)
        self._state: Sequence[Array] = ()
        self._dropped: list[Sequence[Array]] = []
        self._waiting = 0  # How many of the batch are done.
        self.finished = False

    def update(self, done: Array, state: Sequence[Array]) -> Array | None:
        """Note the state, and return the rows to go on with if the batch is to shrink."""
        self._state = choose_all(self._done, self._state, state) if self._waiting else state
        self._done = self._done | done
        count, xp = done.shape[0], self._place.xp
        left = count - int(xp.count_nonzero(self._done))
        self.finished, self._waiting = left == 0, count - left
        if self.finished or not worth_shrinking(self._place, left, count, self._entries):
            return None
        order, kept = (
            xp.argsort(xp.astype(self._done, xp.int32), stable=True),
            batch_for(self._place, left, count),
        )
        everything = (self._samples, self._done, *self._state)
        self._dropped.append([take_rows(x, order[kept:]) for x in everything])
        self._samples, self._done, *self._state = (take_rows(x, order[:kept]) for x in everything)
        self._waiting = kept - left
        return order[:kept]

    def results(self) -> Sequence[Array]:
        """Each sample's last state, in the first order."""
        if not self._dropped:
            return self._state
        samples, _, *fields = join([*self._dropped, (self._samples, self._done, *self._state)])
        order = self._place.xp.argsort(samples)
        return [take_rows(x, order) for x in fields]
