"""Design and beamform reconfigurable intelligent surfaces under an S-parameter model."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ris_xp.public import *  # noqa: F403
else:
    # Loaded at first use, so that the command can catch Ctrl-C before any slow import.

    def __getattr__(name: str) -> object:
        if name == "__all__" or name in __dir__():
            return getattr(importlib.import_module("ris_xp.public"), name)
        raise AttributeError(f"module 'ris_xp' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(importlib.import_module("ris_xp.public").__all__)
