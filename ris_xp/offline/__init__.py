"""The design of a surface's static part, for a class of channels.

The static part is the network between the M elements and the L ports, at which the tunable cells
sit. It is built once, so it must suit all the channels of a site. A `Training` runs the steps of a
design, and an `Update` knows the parameters of one kind of surface.
"""

from ris_xp.errors import InputError, check_choice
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


def update_for(kind: str, has_fewer_ports: bool = False) -> type[Update]:
    """Look up how the default method designs this kind of surface."""
    check_choice("kind", kind, UPDATES)
    if not has_fewer_ports:
        return UPDATES[kind]
    if kind not in FEWER_PORTS:
        raise InputError(f"A {kind} design needs a port for each element. Leave ports out.")
    return FEWER_PORTS[kind]
