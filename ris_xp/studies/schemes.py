"""The schemes that a study can compare."""

from dataclasses import dataclass, field
from typing import Any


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
