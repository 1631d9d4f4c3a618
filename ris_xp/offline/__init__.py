"""Design: the static part of a surface, for a class of channels."""

from ris_xp.offline.reflective import ReflectiveUpdate
from ris_xp.offline.transmissive import TransmissiveUpdate
from ris_xp.offline.update import Update

UPDATES: dict[str, type[Update]] = {
    "reflective": ReflectiveUpdate,
    "transmissive": TransmissiveUpdate,
}
"""The kinds of surface that can be designed."""
