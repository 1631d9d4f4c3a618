"""The settings that say how a job is computed, as opposed to what is computed."""

from dataclasses import dataclass
from typing import Any

from ris_xp.arrays.backends import BACKENDS, open_backend
from ris_xp.arrays.place import Place
from ris_xp.errors import check_choice, check_count, check_number


@dataclass(frozen=True, kw_only=True)
class Compute:
    """How to run `beamform` or `design`.

    Attributes:
        backend: "auto", "numpy", "cupy" or "torch". None runs where the channels are.
        precision: "single" or "double", for the search. Results are always scored in double.
        memory_mib: Working memory. None takes half of what is free on the device.
        threads: CPU threads of the NumPy backend. None takes every core.
        port_solver: "auto" takes the cheaper of the bounce series and a dense solve.
            "dense" always takes the dense solve.
    """

    backend: str | None = None
    precision: str = "single"
    memory_mib: float | None = None
    threads: int | None = None
    port_solver: str = "auto"

    def __post_init__(self) -> None:
        if self.backend is not None:
            check_choice("backend", self.backend, BACKENDS)
        check_choice("precision", self.precision, ("single", "double"))
        if self.memory_mib is not None:
            check_number("memory_mib", self.memory_mib, low=0)
        if self.threads is not None:
            check_count("threads", self.threads)
        check_choice("port_solver", self.port_solver, ("auto", "dense"))


def place_for(compute: Compute, default: Place) -> Place:
    return default if compute.backend is None else open_backend(compute.backend)


def search_type(compute: Compute, place: Place) -> Any:
    return place.xp.complex64 if compute.precision == "single" else place.complex
