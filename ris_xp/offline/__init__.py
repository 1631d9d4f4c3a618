"""Design: the static part of a surface, for a class of channels."""

from ris_xp.offline.patterns import GatheringUpdate, TransmissiveUpdate
from ris_xp.offline.reflective import ReflectiveUpdate
from ris_xp.offline.update import Update

UPDATES: dict[str, type[Update]] = {
    "reflective": ReflectiveUpdate,
    "transmissive": TransmissiveUpdate,
}
"""The kinds of surface that can be designed."""

FEWER_PORTS: dict[str, type[Update]] = {
    "reflective": GatheringUpdate,
    "transmissive": TransmissiveUpdate,
}
"""The same kinds, with fewer ports than elements."""
