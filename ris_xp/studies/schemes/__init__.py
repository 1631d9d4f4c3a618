"""The schemes that a study can compare."""

from dataclasses import dataclass, field
from typing import Any


def _keys(table: str, names: str) -> frozenset[str]:
    return frozenset(f"{table}.{name}" for name in names.split())


SCORING = _keys("beamform", "objective weights") | _keys("errors", "estimation_db precoder")
SEARCH = _keys("beamform", "starts max_iterations tolerance")
CELLS = {"cell"} | _keys("beamform", "bits shared") | _keys("errors", "phase_deg stuck_share")
SOLVING = SCORING | SEARCH | CELLS | {"beamform.cell_known"}
GROUPS = _keys("beamform", "groups")
NETWORK = _keys("beamform", "coupling_known") | _keys("errors", "fabrication_db")
STOCHASTIC = _keys("design", "power_dbm steps batch_size step_size ports network_loss_db")
PUBLISHED = _keys("design", "power_dbm published_steps published_samples")


@dataclass(frozen=True)
class Scheme:
    """Where a scheme's surface and its loads come from.

    Attributes:
        surface: "conventional", "fixed", "measured", or a kind of surface to design.
        method: Of the design, or None for a surface that is given.
        residual: Whether the residual scattering is kept. The fixed coupling without it has
            S_ab = I, as published.
        loads: A key of `evaluation.CHOOSERS`, or "network" for a beyond-diagonal surface.
        overrides: Settings that the name stands for.
    """

    surface: str = "conventional"
    method: str | None = None
    residual: bool = True
    loads: str = "solved"
    overrides: dict[str, Any] = field(default_factory=dict)

    @property
    def settings(self) -> frozenset[str]:
        """Those of a study's tables and dotted keys that it applies."""
        by_loads = {
            "none": SCORING,
            "random": SCORING | CELLS | GROUPS,
            "fewer": SOLVING | {"design.ports"},
            "tiles": SOLVING | {"design.ports"},
            "network": SCORING | SEARCH | {"beamform.group_size"},
        }
        if self.surface == "conventional":
            return by_loads.get(self.loads, SOLVING | GROUPS)
        by_method = {"stochastic": STOCHASTIC, "published": PUBLISHED}
        own = by_method.get(
            str(self.method), frozenset({"measured"} if self.surface == "measured" else ())
        )
        return SOLVING | GROUPS | NETWORK | own

    @property
    def own_settings(self) -> frozenset[str]:
        """Those that it applies only as its own overrides."""
        return frozenset(
            {"design.network_loss_db"} if self.surface in ("fixed", "measured") else ()
        )


SCHEMES = {
    "conventional": Scheme(),
    "fixed-coupling": Scheme("fixed"),
    "fixed-coupling-published": Scheme("fixed", residual=False),
    "measured": Scheme("measured"),
    "measured-ignored": Scheme("measured", overrides={"coupling_known": False}),
    "reflective": Scheme("reflective", "stochastic"),
    "reflective-no-residual": Scheme("reflective", "stochastic", False),
    "transmissive": Scheme("transmissive", "stochastic"),
    "reflective-published": Scheme("reflective", "published", False),
    "transmissive-published": Scheme("transmissive", "published", False),
    "cell-ignored": Scheme(overrides={"cell_known": False}),
    "no-surface": Scheme(loads="none"),
    "random": Scheme(loads="random"),
    "fewer-elements": Scheme(loads="fewer"),
    "tiles": Scheme(loads="tiles"),
    "beyond-diagonal": Scheme(loads="network"),
}
