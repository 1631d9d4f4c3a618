"""The schemes that a study can compare."""

from ris_xp.studies.schemes import baselines, given
from ris_xp.studies.schemes.base import Scheme
from ris_xp.studies.schemes.designed import Designed, Published

SCHEMES: dict[str, Scheme] = {
    "conventional": Scheme(),
    "fixed-coupling": given.FixedCoupling(),
    "fixed-coupling-published": given.FixedCoupling(residual=False),
    "measured": given.Measured(),
    "measured-ignored": given.CouplingIgnored(),
    "reflective": Designed(kind="reflective"),
    "reflective-no-residual": Designed(kind="reflective", residual=False),
    "transmissive": Designed(kind="transmissive"),
    "reflective-published": Published(kind="reflective"),
    "transmissive-published": Published(kind="transmissive"),
    "cell-ignored": given.CellIgnored(),
    "no-surface": baselines.NoSurface(),
    "random": baselines.RandomStates(),
    "fewer-elements": baselines.FewerElements(),
    "tiles": baselines.Tiles(),
    "beyond-diagonal": baselines.BeyondDiagonal(),
}
