import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.channels.reduced import reduce
from tests.truth import LINK, dense_channel, random_channels


@settings(max_examples=60)
@given(
    antennas=st.integers(1, 16),
    rank=st.integers(1, 14),
    direct=st.lists(st.sampled_from([0, 1e-7, 1]), min_size=1, max_size=6),
    twins=st.booleans(),
)
def test_shrinking_n_keeps_every_users_channel(antennas, rank, direct, twins):
    """Whichever users are blocked, faint, or have the same direct link."""
    users = len(direct)
    some = random_channels(2, 16, antennas, users, direct=1, rank=rank)
    links = some.direct[..., np.arange(users) // 2] if twins else some.direct
    channels = rx.Channels(some.bs_ris, some.ris_user * direct[::-1], links * direct)
    left, right, rest = reduce(channels, LINK, complex)
    full = dense_channel(rx.ConventionalSurface(16), channels, np.ones((2, 16)))
    shrunk = (left @ right.mT + rest) / np.sqrt(LINK.power_mw / users)
    size = np.linalg.norm(full, axis=2, keepdims=True) + 1e-300
    grams = ((x / size) @ (x / size).conj().mT for x in (shrunk, full))
    np.testing.assert_allclose(*grams, atol=1e-8)
