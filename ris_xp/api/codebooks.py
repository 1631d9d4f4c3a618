"""The job `codebook` chooses the settings that a surface tries while the users send pilots."""

from collections.abc import Sequence

from ris_xp.api.checks import checked_problem
from ris_xp.arrays.backends import check_size
from ris_xp.arrays.place import Array, HostArray, on_device
from ris_xp.arrays.seeds import derive
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels, Link, refuse_estimate, warn_if_implausible
from ris_xp.errors import InputError, check_count, check_type
from ris_xp.online.options import Options, cell_of
from ris_xp.pilots.codebook_orthogonal import orthogonal_codebook
from ris_xp.pilots.codebook_site import estimating_codebook, samples_for_estimating
from ris_xp.surfaces import TransmissiveSurface
from ris_xp.surfaces.base import Surface, check_surface
from ris_xp.surfaces.cell import Cell, warn_if_reflection

_MOST_SETTINGS = 2**14


@on_device
def codebook(
    surface: Surface,
    size: int,
    site: Channels | ChannelModel | None = None,
    link: Link | None = None,
    *,
    cell: Cell | None = None,
    bits: int | None = None,
    groups: Sequence[int] | Array | None = None,
    objective: str = "mse",
    seed: int = 0,
) -> HostArray:
    """Choose the settings that a surface tries while the users send their pilots.

    With a site, the settings are made for it, and a few of them are enough. Without one they are
    as near to orthogonal as the cell allows. It then takes a setting for each port or group, and
    one more, to tell them all from each other and from a direct link.

    Args:
        surface: The surface that is sounded.
        size: T, the number of settings.
        site: A model, a pool of users or training samples, as for `design`.
        link: The downlink that the site is served with. By default `Link()`.
        cell, bits, groups: As in `beamform`.
        objective: What the surface will be set for at the site, as in `beamform`.
        seed: Of every draw.

    Returns:
        Loads (T, L) in NumPy. If the cell varies with frequency they are (T, F, L), over the site's
        tones. Without a site, the tones are those of the cell's table, which `cell.at` chooses.

    Example:
        >>> surface = rx.ConventionalSurface(64)
        >>> rx.codebook(surface, 16, rx.SiteModel(), bits=2).shape
        (16, 64)
        >>> int(np.linalg.matrix_rank(rx.codebook(surface, 65, bits=1)))
        64
    """
    check_surface(surface)
    check_count("size", size, most=_MOST_SETTINGS)
    check_size(f"A codebook of {size:,} settings", (size, surface.ports))
    options = Options(objective=objective, cell=cell_of(cell, bits), groups=groups, seed=seed)
    warn_if_reflection(cell, isinstance(surface, TransmissiveSurface))
    if site is None:
        if link is not None or objective != Options().objective:
            raise InputError(
                "A link or an objective is given, but no site, and an orthogonal codebook depends "
                "on neither. Give the site, or leave them out."
            )
        return orthogonal_codebook(surface.ports, int(size), options, options.cell.frequencies_hz)
    if isinstance(site, ChannelModel):
        site = site.sample(samples_for_estimating(size), derive(seed, "codebook"))
    check_type("site", site, Channels, "Channels, a channel model or a pool of users")
    refuse_estimate(site, "A site")
    link = Link() if link is None else link
    training = checked_problem(surface, site, link, options, None)
    warn_if_implausible(site, link)
    return estimating_codebook(training, int(size))
