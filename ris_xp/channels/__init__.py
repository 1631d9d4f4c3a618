"""This package holds the channel samples, the link budget and the channel models."""

from ris_xp.channels.geometric import GeometricModel
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.parametric import ParametricModel
from ris_xp.channels.rician import RicianModel
from ris_xp.channels.site import SiteModel

__all__ = [
    "MODELS",
    "ChannelModel",
    "GeometricModel",
    "ParametricModel",
    "RicianModel",
    "SiteModel",
]

MODELS: dict[str, type[ChannelModel]] = {
    "parametric": ParametricModel,
    "geometric": GeometricModel,
    "site": SiteModel,
    "rician": RicianModel,
}
