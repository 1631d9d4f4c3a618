"""Training batches and a validation set that training never sees."""

from collections.abc import Callable

import numpy as np

from ris_xp.arrays.place import HostArray, Place
from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels, transform

_MOST_HELD_OUT = 64


def _pick(channels: Channels, indices: HostArray) -> Channels:
    place = Place.of(channels.bs_ris)
    chosen = place.put(indices, place.arange(1).dtype)
    return transform(channels, lambda array: place.xp.take(array, chosen, axis=0))


def split_source(
    source: Channels | ChannelModel, batch_size: int, seed: int
) -> tuple[Callable[[int], Channels], Channels | None]:
    """A function from a step to its batch, and the validation set.

    A model gives fresh samples for every step. A fixed set gives up a fifth for validation, but at
    least three samples, and always keeps one to train on.
    """
    if isinstance(source, ChannelModel):
        validation = source.sample(_MOST_HELD_OUT, derive(seed, "validation"))
        return lambda step: source.sample(batch_size, derive(seed, "batch", step)), validation
    order = np.random.default_rng(derive(seed, "validation")).permutation(len(source))
    held = min(max(3, len(source) // 5), _MOST_HELD_OUT, len(source) - 1)

    def batch(step: int) -> Channels:
        rng = np.random.default_rng(derive(seed, "batch", step))
        return _pick(source, rng.permutation(order[held:])[:batch_size])

    return batch, _pick(source, order[:held]) if held else None
