"""The schemes that a study can compare."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """Where a scheme's surface comes from, and how it is drawn.

    Attributes:
        surface: "conventional", "fixed", "measured", or a kind of surface to design.
        method: Of the design, or None for a surface that is given.
        residual: Whether the residual scattering is kept. The fixed coupling without it has
            S_ab = I, as published.
        coupling_known: If not, the phases are those of the conventional surface.
    """

    surface: str
    label: str
    colour: str
    marker: str
    method: str | None = None
    residual: bool = True
    coupling_known: bool = True


SCHEMES = {
    "conventional": Scheme("conventional", "conventional", "#555555", "o"),
    "fixed-coupling": Scheme("fixed", "fixed coupling, lossless", "#029e73", "s"),
    "fixed-coupling-published": Scheme(
        "fixed", "fixed coupling, S_ab = I", "#ca9161", "X", residual=False
    ),
    "measured": Scheme("measured", "measured", "#56b4e9", "P"),
    "measured-ignored": Scheme(
        "measured", "measured, coupling ignored", "#949494", "x", coupling_known=False
    ),
    "reflective": Scheme("reflective", "reflective design", "#0173b2", "^", "stochastic"),
    "reflective-no-residual": Scheme(
        "reflective", "reflective design, no residual", "#fbafe4", "<", "stochastic", False
    ),
    "transmissive": Scheme("transmissive", "transmissive design", "#de8f05", "D", "stochastic"),
    "reflective-published": Scheme("reflective", "Algorithm 1", "#cc78bc", "v", "published", False),
    "transmissive-published": Scheme(
        "transmissive", "Algorithm 2", "#b2182b", "d", "published", False
    ),
}
