"""The site model has lasting structure, which is what a static design can exploit."""

from dataclasses import dataclass

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.arrays.seeds import derive
from ris_xp.channels.idle import warn_of_idle_fields
from ris_xp.channels.model import check_range
from ris_xp.channels.parametric import ParametricModel
from ris_xp.errors import check_count


@dataclass(frozen=True, kw_only=True)
class SiteModel(ParametricModel):
    """The base station's paths keep their angles while they fade; the users are in a sector.

    Attributes:
        site_seed: Fixes the base station's angles, and so names the site.
        bs_polar_deg, bs_azimuth_deg: The ranges that those angles are drawn from, once.
        user_polar_deg, user_azimuth_deg: The sector of the users' paths.
    """

    users: int = 4
    site_seed: int = 0
    bs_polar_deg: tuple[float, float] = (60.0, 120.0)
    bs_azimuth_deg: tuple[float, float] = (-60.0, 60.0)
    user_polar_deg: tuple[float, float] = (95.0, 115.0)
    user_azimuth_deg: tuple[float, float] = (0.0, 40.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("site_seed", self.site_seed, least=0)
        for name in ("bs_polar_deg", "bs_azimuth_deg", "user_polar_deg", "user_azimuth_deg"):
            check_range(name, getattr(self, name))
        if type(self) is SiteModel:  # A subclass is not yet ready to draw.
            warn_of_idle_fields(self)

    def _bs_angles(self, rng: np.random.Generator, count: int) -> tuple[HostArray, ...]:
        site = np.random.default_rng(derive(self.site_seed, "site"))
        shape = (1, self.bs_paths)  # All samples share these angles.
        polar = site.uniform(*self.bs_polar_deg, shape)
        azimuth = site.uniform(*self.bs_azimuth_deg, shape)
        departure = site.uniform(0.0, 360.0, shape)
        return np.radians(polar), np.radians(azimuth), np.radians(departure)

    def _user_angles(self, rng: np.random.Generator, *shape: int) -> tuple[HostArray, ...]:
        polar = rng.uniform(*self.user_polar_deg, shape)
        azimuth = rng.uniform(*self.user_azimuth_deg, shape)
        return np.radians(polar), np.radians(azimuth)
