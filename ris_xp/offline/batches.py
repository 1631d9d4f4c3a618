"""The split of a source of channels into training batches and held-out samples."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels

_MOST_HELD_OUT = 64
# A tiny surface's rates scatter widely and cost little, so a model validates it on more samples.
_TINY = 25  # elements
_HELD_OUT_IF_TINY = 256
_SURVEY = 512  # The number of samples that a site's subspace is found from.
_SURVEY_PART = 32  # How many of them are drawn at a time.


class Split(NamedTuple):
    """The samples that a design trains on, and those that it never sees until it is validated."""

    batch: Callable[[int], Channels]  # Gives the samples of the step with this number.
    validation: Channels | None
    several: Callable[[int], Iterator[Channels]]  # About this many training samples, in parts.
    independent_users: float  # How many the training can see.
    tones: int

    def survey(self) -> Iterator[Channels]:
        """Give the training samples from which a site's structure is found, a few at a time."""
        return self.several(_SURVEY // self.tones)


def _firsts(count: int) -> range:
    """List the first sample of each part, for `count` samples in at least one part."""
    return range(0, max(count, _SURVEY_PART), _SURVEY_PART)


def split_source(source: Channels | ChannelModel, batch_size: int, seed: int) -> Split:
    """Split a model or a fixed set of channels for a design run."""
    if isinstance(source, ChannelModel):
        return _split_model(source, batch_size, seed)
    return _split_set(source, batch_size, seed)


def _split_model(source: ChannelModel, batch_size: int, seed: int) -> Split:
    """Draw fresh samples for every step. A pool of users holds some of its users out."""
    train, held_out = source._for_design(derive(seed, "held out"))
    held = _HELD_OUT_IF_TINY if source.elements <= _TINY else _MOST_HELD_OUT

    def batch(step: int) -> Channels:
        return train.sample(batch_size, derive(seed, "batch", step))

    def several(count: int) -> Iterator[Channels]:
        for first in _firsts(count):
            yield train.sample(_SURVEY_PART, derive(seed, "survey", first))

    return Split(
        batch=batch,
        validation=held_out.sample(held, derive(seed, "validation")),
        several=several,
        independent_users=train._population,
        tones=source.tones,
    )


def _split_set(source: Channels, batch_size: int, seed: int) -> Split:
    """Hold out a fifth of the samples, but at least three, and always keep one to train on."""
    order = np.random.default_rng(derive(seed, "validation")).permutation(len(source))
    held = min(max(3, len(source) // 5), _MOST_HELD_OUT, len(source) - 1)
    kept = order[held:]

    def batch(step: int) -> Channels:
        rng = np.random.default_rng(derive(seed, "batch", step))
        return source[rng.permutation(kept)[:batch_size]]

    def several(count: int) -> Iterator[Channels]:
        for first in _firsts(count):
            if first < len(kept):
                yield source[kept[first : first + _SURVEY_PART]]

    return Split(
        batch=batch,
        validation=source[order[:held]] if held else None,
        several=several,
        independent_users=len(kept) * source.users,
        tones=source.tones,
    )
