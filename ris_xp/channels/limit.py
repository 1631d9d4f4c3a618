"""The passive limit is a rate that no passive surface can exceed."""

from ris_xp.arrays.linalg import TINY, at_least, singular_values
from ris_xp.arrays.place import Array, Place, on_device
from ris_xp.channels.samples import Channels, Link, each_tone, mean_over, move, need_hops, streams
from ris_xp.errors import check_type


@on_device
def passive_limit(channels: Channels, link: Link) -> Array:
    """Bound the sum rate of every surface with ‖Φ‖₂ ≤ 1. The bounds are (Q,), in bit/s/Hz.

    The bound is the water-filled capacity over the gains `(s_i(ris_user) s_i(bs_ris))² / σ²`.
    With a direct link its largest singular value is added to each amplitude, which keeps the
    bound valid but makes it looser. A band gets the mean over its tones.

    Example:
        >>> channels, link = rx.SiteModel().sample(4), rx.Link(power_dbm=50, noise_dbm=-100)
        >>> print(rx.passive_limit(channels, link).round(1))
        [36.1 43.4 40.6 40.2]
    """
    check_type("channels", channels, Channels, "Channels, such as model.sample(100) returns")
    check_type("link", link, Link, "Link(power_dbm, noise_dbm)")
    need_hops(channels, "The passive limit")
    place = Place.of(channels.bs_ris)
    xp = place.xp
    tones = channels.tones
    channels = move(each_tone(channels), place)
    user_values = singular_values(channels.ris_user)
    station_values = singular_values(channels.bs_ris)
    shared = min(user_values.shape[1], station_values.shape[1])
    amplitude = place.zeros((len(channels), min(streams(channels), channels.antennas)), place.real)
    amplitude[:, :shared] = user_values[:, :shared] * station_values[:, :shared]
    if channels.direct is not None:
        amplitude = amplitude + singular_values(channels.direct)[:, :1]
    # A stream's floor is its noise over its gain, as a share of the total power.
    floor = 1 / at_least(amplitude**2 * (link.power_mw / link.noise_mw), TINY)
    used = xp.astype(place.arange(floor.shape[1]) + 1, place.real)
    # The water level is the lowest of the levels that the best 1, 2, ... streams would have.
    level = xp.min((1 + xp.cumulative_sum(floor, axis=1)) / used, axis=1, keepdims=True)
    stream_rates = xp.log2(at_least(level / floor, 1.0))
    return mean_over(tones, xp.sum(stream_rates, axis=1))
