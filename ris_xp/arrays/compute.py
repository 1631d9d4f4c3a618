"""These settings say how a job is computed, as opposed to what is computed."""

from dataclasses import dataclass, replace
from typing import Any

import array_api_compat as compat

from ris_xp.arrays.backends import BACKENDS, open_backend
from ris_xp.arrays.place import Place
from ris_xp.compiled import loader
from ris_xp.errors import InputError, check_choice, check_count, check_number

KERNELS = ("auto", "compiled", "array-api")


@dataclass(frozen=True, kw_only=True)
class Compute:
    """These settings say how to run `beamform` or `design`.

    Attributes:
        backend: "auto", "numpy", "cupy" or "torch". None runs where the channels are.
        precision: "single" or "double", for the search. Results are always scored in double.
        memory_mib: Working memory. None takes half of what is free on the device.
        threads: CPU threads of the NumPy backend. None takes every core.
        port_solver: "auto" takes the cheaper of the bounce series and a dense solve.
            "dense" always takes the dense solve.
        kernels: "auto" runs Numba's compiled kernels on the NumPy backend, if Numba is installed.
            They then also fit a precoder's powers for PyTorch's tensors on the CPU.
            "compiled" is an error where they cannot run, and "array-api" never runs them.
    """

    backend: str | None = None
    precision: str = "single"
    memory_mib: float | None = None
    threads: int | None = None
    port_solver: str = "auto"
    kernels: str = "auto"

    def __post_init__(self) -> None:
        if self.backend is not None:
            check_choice("backend", self.backend, BACKENDS)
        check_choice("precision", self.precision, ("single", "double"))
        if self.memory_mib is not None:
            check_number("memory_mib", self.memory_mib, low=0)
        if self.threads is not None:
            check_count("threads", self.threads)
        check_choice("port_solver", self.port_solver, ("auto", "dense"))
        check_choice("kernels", self.kernels, KERNELS)


def backend_for(backend: str, kernels: str) -> str:
    """Return the backend to open. Demanding the compiled kernels turns "auto" into NumPy."""
    if backend == "auto" and kernels == "compiled":
        return "numpy"
    return backend


def place_for(compute: Compute, default: Place) -> Place:
    """Return where a job runs. Unless the kernels are demanded, they are loaded at first use."""
    place = default
    if compute.backend is not None:
        place = open_backend(backend_for(compute.backend, compute.kernels))
    if compute.kernels == "compiled":
        if not place.is_numpy:
            raise InputError(
                f"kernels is 'compiled', but they are for NumPy and the job runs in {place}. "
                "Choose the kernels 'auto', or the backend numpy."
            )
        obstacle = loader.load().obstacle
        if obstacle:
            raise InputError(
                f"kernels is 'compiled', but {obstacle}. Run `pip install --upgrade numba`, or "
                "choose the kernels 'auto'."
            )
    return replace(place, compiled=place.is_numpy and compute.kernels != "array-api")


def place_without_graph(compute: Compute, place: Place) -> Place:
    """Return where to run a part of a job that takes many small steps and needs no autograd graph.

    NumPy can read PyTorch's tensors on the CPU as they are, and its kernels are far quicker.
    """
    is_torch_on_cpu = compat.is_torch_namespace(place.xp) and not place.is_gpu
    if is_torch_on_cpu and compute.kernels == "auto":
        return replace(Place.host(), compiled=True)
    return place


def search_type(compute: Compute, place: Place) -> Any:
    """Return the complex type in which the search computes."""
    return place.xp.complex64 if compute.precision == "single" else place.complex
