"""Training batches and a validation set that training never sees."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels

_MOST_HELD_OUT = 64
# A tiny surface's rates scatter widely and cost little, so a model validates it on more samples.
_TINY, _HELD_OUT_IF_TINY = 25, 256
_SURVEY, _SURVEY_PART = 512, 32  # samples that a site's subspace is found from; at a time


class Split(NamedTuple):
    batch: Callable[[int], Channels]  # of a step
    validation: Channels | None
    several: Callable[[int], Iterator[Channels]]  # About this many training samples, in parts.
    independent_users: float  # How many the training can see.
    tones: int

    def survey(self) -> Iterator[Channels]:
        """The training samples from which a site's structure is found, a few at a time."""
        return self.several(_SURVEY // self.tones)


def _firsts(count: int) -> range:
    """The first sample of each part."""
    return range(0, max(count, _SURVEY_PART), _SURVEY_PART)


def split_source(source: Channels | ChannelModel, batch_size: int, seed: int) -> Split:
    """A model gives fresh samples for every step, and a pool holds some of its users out.

    A fixed set gives up a fifth for validation, but at least three samples, and always keeps one
    to train on.
    """
    if isinstance(source, ChannelModel):
        train, held_out = source._for_design(derive(seed, "held out"))
        count = _HELD_OUT_IF_TINY if source.elements <= _TINY else _MOST_HELD_OUT
        return Split(
            lambda step: train.sample(batch_size, derive(seed, "batch", step)),
            held_out.sample(count, derive(seed, "validation")),
            lambda n: (train.sample(_SURVEY_PART, derive(seed, "survey", i)) for i in _firsts(n)),
            train._population,
            source.tones,
        )
    order = np.random.default_rng(derive(seed, "validation")).permutation(len(source))
    held = min(max(3, len(source) // 5), _MOST_HELD_OUT, len(source) - 1)
    kept = order[held:]

    def batch(step: int) -> Channels:
        rng = np.random.default_rng(derive(seed, "batch", step))
        return source[rng.permutation(kept)[:batch_size]]

    return Split(
        batch,
        source[order[:held]] if held else None,
        lambda n: (source[kept[i : i + _SURVEY_PART]] for i in _firsts(n) if i < len(kept)),
        len(kept) * source.users,
        source.tones,
    )
