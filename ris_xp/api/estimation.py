"""This job estimates channels from pilots."""

from ris_xp.api.checks import checked_compute
from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import Place, on_device
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels, Link, refuse_estimate
from ris_xp.errors import InputError, check_choice, check_type
from ris_xp.pilots.estimation import ESTIMATORS, estimate_with
from ris_xp.pilots.measurements import Pilots
from ris_xp.pilots.prior import learn_prior
from ris_xp.surfaces.base import Surface, check_surface


def _check_pilots(surface: Surface, pilots: Pilots, compute: Compute) -> None:
    check_type("pilots", pilots, Pilots, "Pilots, such as sound returns")
    if pilots.ports != surface.ports:
        raise InputError(
            f"The pilots' loads have {pilots.ports} ports; expected the surface's {surface.ports}."
        )
    home = surface._place
    if compute.backend is None and not (home.is_numpy or home.holds(pilots.received)):
        raise InputError(
            f"surface is in {home} but pilots are in {Place.of(pilots.received)}; expected one "
            "device. Move one of them, or name a backend in `compute`."
        )


@on_device
def estimate(
    surface: Surface,
    pilots: Pilots,
    site: Channels | ChannelModel | None = None,
    method: str = "mmse",
    *,
    direct: bool | None = None,
    compute: Compute | None = None,
) -> Channels:
    """Estimate each sample's channels from its pilots, for `beamform` and `evaluate`.

    The estimate predicts the effective channel of this surface at any loads. Pilots do not show the
    two hops apart, so it holds for no other surface. The tones of a band are estimated one by one.

    Args:
        surface: The one through which the pilots were measured. Its coupling is counted.
        pilots: From `sound`, or your own.
        site: A model, a pool or Channels, which teach what channels to expect. A few settings are
            then enough. Without a site, about as many as there are ports are needed. If the pilots
            do not fit the site, there is a warning.
        method: "mmse" alternates between the linear MMSE estimates of the two hops.
            "least-squares" is the textbook baseline, which needs a setting for each port and one
            for a direct link. It asks the site only whether there is a direct link. It solves for
            each port's cascade and cuts that to rank one. Under coupling the pilots are not linear
            in the loads, so it fits the two hops in turn.
        direct: Whether to estimate a direct link. By default it is estimated if the site has one,
            or if there is no site.
        compute: Backend, memory and threads. An estimate is always in double precision.

    Example:
        >>> site, surface = rx.SiteModel(), rx.ConventionalSurface(64)
        >>> loads = np.exp(2j * np.pi * np.random.default_rng(0).random((16, 64)))
        >>> pilots = rx.sound(surface, site.sample(5), rx.Link(power_dbm=30), loads)
        >>> belief = rx.estimate(surface, pilots, site)
        >>> rx.beamform(surface, belief, rx.Link()).loads.shape
        (5, 64)
    """
    compute = checked_compute(Link(), compute)
    check_surface(surface)
    _check_pilots(surface, pilots, compute)
    check_choice("method", method, ESTIMATORS)
    if direct not in (None, True, False):
        raise InputError(f"direct is {direct!r}; expected True, False or None.")
    if site is not None and not isinstance(site, ChannelModel):
        check_type("site", site, Channels, "Channels, a channel model or a pool")
        refuse_estimate(site, "A site")
    prior = None
    if site is not None and method == "mmse":
        prior = learn_prior(site)
    elif site is not None and direct is None:
        some = site.sample(1) if isinstance(site, ChannelModel) else site
        direct = some.direct is not None
    return estimate_with(surface, pilots, prior, method, direct=direct, compute=compute)
