"""A design run that advances step by step, and can be stored and taken up again."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from ris_xp.arrays.compute import Compute
from ris_xp.arrays.place import HostArray, to_host
from ris_xp.channels.model import ChannelModel
from ris_xp.channels.samples import Channels, Link
from ris_xp.offline.update import Draft, State, Update
from ris_xp.online.options import Options
from ris_xp.online.problem import Problem
from ris_xp.online.solution import Solution
from ris_xp.surfaces import ConventionalSurface
from ris_xp.surfaces.base import Surface


@dataclass(frozen=True, eq=False)
class DesignResult:
    """What `design` returns.

    Attributes:
        surface: The design.
        history: One row a step. `mse` and `sum_rate` are means over that step's training samples.
            The stochastic method adds `validation_gain`, the latest mean gain in bit/s/Hz over
            the conventional surface on held-out samples, and `validated`, whether it is new.
            Gains are in the solutions' `objective_rate`.
            The first row holds the gain of a closed-form start. With `steps=0` there are no rows.
        selected_step: The step that the surface is from. 0 means that no design beat the
            conventional surface on the held-out samples, so the surface is equivalent to that one,
            with no network and so no loss. With fewer ports, it means the untrained network.
            Any other start that is kept counts as step 1, which begins from it.
        solution: For the published method, its own phases and precoders on its training samples.
        gathered_share: With fewer ports than elements, the share of the held-out channels' energy
            that reaches the ports: the smaller of the base station's and the users'. Otherwise 1.
        kept: What the surface is: "trained", the untrained "start", or "conventional".
        validation_gain: Its mean gain in bit/s/Hz over the conventional surface on held-out
            samples, or None if none were held out. They chose it, and as few as eight may have
            been needed, so the figure is rough and optimistic.
    """

    surface: Surface
    history: pd.DataFrame
    selected_step: int
    solution: Solution | None = None
    gathered_share: float = 1.0
    kept: Literal["trained", "start", "conventional"] = "trained"
    validation_gain: float | None = None

    def __repr__(self) -> str:
        parts = [repr(self.surface), f"kept={self.kept!r}", f"steps={len(self.history)}"]
        if self.validation_gain is not None:
            parts.append(f"validation_gain={self.validation_gain:.3g} bit/s/Hz")
        return f"DesignResult({', '.join(parts)})"


@dataclass(frozen=True)
class DesignRequest:
    """What a design run is asked to do. A setting that is None takes the update's default."""

    source: Channels | ChannelModel
    link: Link
    options: Options
    compute: Compute
    steps: int | None
    batch_size: int | None
    step_size: float | None


class Training(ABC):
    """A design run, which a method completes with `advance` and `result`.

    All that changes during the run is in `arrays` and `notes`, and random draws depend on the seed
    and the step alone. So a run that is restored from a checkpoint goes on unchanged.
    """

    def __init__(self, update: Update, request: DesignRequest) -> None:
        self.update = update
        self._asked_steps = request.steps
        self._link = request.link
        self._options = request.options
        self._compute = request.compute
        self._batch_size = request.batch_size or update.batch_size
        self._step_size = request.step_size or update.step_size
        self.arrays: dict[str, State] = {}
        self.notes: dict[str, Any] = {"history": []}
        self.remarks: list[tuple[str, bool]] = []
        """What `result` has to tell the user, and whether each is a warning."""

    @property
    def steps(self) -> int:
        """The number of steps in all. The default may fall once the start is known."""
        return self.update.steps if self._asked_steps is None else self._asked_steps

    @property
    def done(self) -> int:
        """The number of steps taken so far."""
        return len(self.notes["history"])

    def _problem(self, state: State | None, channels: Channels, **changes: Any) -> Problem:
        """Pose the beamforming problem on the design in `state`, with these options changed.

        Without a state, it is posed on the conventional surface.
        """
        update = self.update
        options = replace(self._options, **changes)
        surface = ConventionalSurface(update.elements) if state is None else Draft(update, state)
        return Problem(surface, channels, self._link, options, self._compute, update.place)

    @abstractmethod
    def advance(self) -> None:
        """Take one step, and add its row to the history."""

    @abstractmethod
    def result(self) -> DesignResult: ...

    def history(self) -> pd.DataFrame:
        return pd.DataFrame(self.notes["history"])

    def checkpoint(self) -> tuple[dict[str, HostArray], dict[str, Any]]:
        """Return all that a run needs to go on: host arrays, and notes that JSON can hold."""
        arrays = {
            f"{group}.{name}": to_host(array)
            for group, state in self.arrays.items()
            for name, array in state.items()
        }
        return arrays, self.notes

    def restore(self, arrays: dict[str, HostArray], notes: dict[str, Any]) -> None:
        """Take up a run from what `checkpoint` returned."""
        place = self.update.place
        self.notes = notes
        for key, array in arrays.items():
            group, name = key.split(".")
            dtype = getattr(place.xp, array.dtype.name)
            self.arrays.setdefault(group, {})[name] = place.put(array, dtype)
