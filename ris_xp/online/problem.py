"""One beamforming problem as a value, and how it is cut into chunks for a search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from ris_xp.arrays.chunks import map_chunks
from ris_xp.arrays.compute import Compute, search_type
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.reduced import Reduced, reduce
from ris_xp.channels.samples import Channels, Link, each_tone, move, need_hops, streams
from ris_xp.online.controls import Controls
from ris_xp.online.objectives.base import Objective
from ris_xp.online.options import Options
from ris_xp.surfaces.base import Surface, network_of
from ris_xp.surfaces.cascade import Cascade
from ris_xp.surfaces.conventional import ConventionalSurface
from ris_xp.surfaces.network import Network
from ris_xp.surfaces.operators import Circulant

Result = TypeVar("Result")
ProgressCallback = Callable[[int, int], object]
"""It is called with the number of samples that are done, and their total."""

_SINGLE_UP_TO = 0.999  # ‖S_aa‖₂. Beyond it the ports are too ill-conditioned for single precision.
# Exact moves under coupling take O(L³). From this many cells or groups they take most of a solve's
# time, and rough ones lose only about 0.1% of the rate. Fewer groups would lose far more.
_ROUGH_MOVES_FROM = 256
# Ports of a dense S_aa. Its bounces are so dear that rough moves save nothing up to about 1024.
_DENSE_ROUGH_MOVES_FROM = 2048


def needs_rough_moves(network: Network, controls: Controls, hurried: bool = False) -> bool:
    """Whether the moves between a cell's states are valued without the L×L feedback matrix.

    A hurried search accepts that even for a few large groups.
    """
    coupling = network.coupling
    if coupling is None or coupling.always_dense:
        return False
    if not isinstance(coupling.s_aa, Circulant) and controls.ports < _DENSE_ROUGH_MOVES_FROM:
        return False
    return (controls.ports if hurried else controls.size) >= _ROUGH_MOVES_FROM


class Chunk(NamedTuple):
    """Some samples, as a search sees them."""

    reduced: Reduced  # In the search's precision.
    cascade: Cascade  # Likewise.
    exact: Cascade  # In the widest precision, if the cell has states.
    controls: Controls
    user_antennas: int
    samples: slice  # Which of all the settings these are.
    start: Array | None = None  # (Q, T′, L) loads to begin from

    @property
    def users(self) -> int:
        return int(self.cascade.a.shape[1]) // self.user_antennas

    def reached(self) -> Array:
        """Say which users (Q T, users) have a path in each channel."""
        xp = self.controls.place.xp
        links = xp.concat([self.reduced.users, self.reduced.direct], axis=2)
        return xp.any(xp.reshape(links != 0, (links.shape[0], self.users, -1)), axis=2)


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be solved, and where. `dataclasses.replace` gives its variants."""

    surface: Surface
    channels: Channels
    link: Link
    options: Options
    compute: Compute
    place: Place

    def __post_init__(self) -> None:
        if not isinstance(self.surface, ConventionalSurface):
            need_hops(self.channels, f"A {type(self.surface).__name__}")

    def with_options(self, **changes: Any) -> "Problem":
        return replace(self, options=replace(self.options, **changes))

    @property
    def together(self) -> int:
        """How many samples share a setting."""
        return len(self.channels) if self.options.shared else 1

    @cached_property
    def controls(self) -> Controls:
        options, channels, ports = self.options, self.channels, self.surface.ports
        options.check_ports(ports)
        channels_per_setting, tones = self.together * channels.tones, channels.frequencies_hz
        return Controls(
            options.cell, options.groups, ports, tones, channels_per_setting, self.place
        )

    @cached_property
    def objective(self) -> Objective:
        """The objective of a setting for each sample."""
        return self.objective_over(1)

    def objective_over(self, together: int) -> Objective:
        """Build the objective of a setting that so many samples share."""
        channels = self.channels
        channels_per_setting = together * channels.tones
        return self.options.build_objective(
            channels.users, self.place, channels.user_antennas, channels_per_setting
        )

    def reached(self) -> Array:
        """Say which users (Q F, users) have a path on each tone, whatever the loads."""
        links = each_tone(self.channels)
        xp = namespace(links.bs_ris)
        reached = xp.any(links.ris_user != 0, axis=1)
        reached = reached & xp.any(links.bs_ris != 0, axis=(1, 2))[:, None]
        if links.direct is not None:
            reached = reached | xp.any(links.direct != 0, axis=1)
        reached = xp.any(xp.reshape(reached, (-1, links.users, links.user_antennas)), axis=2)
        return self.place.put(xp.astype(reached, xp.float32), self.place.real) > 0

    def _network(self, dtype: Any) -> Network:
        network = network_of(self.surface, self.place, dtype)
        if network.coupling is None or self.compute.port_solver == "auto":
            return network
        return replace(network, coupling=replace(network.coupling, always_dense=True))

    @cached_property
    def network(self) -> Network:
        """The static part in the widest type."""
        return self._network(self.place.complex)

    @cached_property
    def _for_search(self) -> tuple[Any, Network]:
        """The search's type, and the static part in it."""
        coupling, dtype = self.network.coupling, search_type(self.compute, self.place)
        if dtype == self.place.complex or (coupling is not None and coupling.norm > _SINGLE_UP_TO):
            return self.place.complex, self.network
        return dtype, self._network(dtype)

    def chunk(self, some: Channels, samples: slice, start: Array | None = None) -> Chunk:
        """Shrink N in these samples, and fold the static part in."""
        place, controls, (dtype, network) = self.place, self.controls, self._for_search
        wide = place.complex if controls.discrete else dtype
        reduced = reduce(each_tone(some), self.link, wide, place)
        narrow = Reduced(*(place.put(x, dtype) for x in reduced))
        cascade = Cascade.fold(network, narrow)
        exact = Cascade.fold(self.network, reduced) if controls.discrete else cascade
        return Chunk(narrow, cascade, exact, controls, some.user_antennas, samples, start)

    def channel(self, some: Channels, loads: Array) -> Array:
        """The effective channels (Q F, K, N) of these samples, at loads (Q or 1, 1 or F, L)."""
        xp, shape = self.place.xp, (len(some), some.tones, self.surface.ports)
        each = xp.broadcast_to(self.place.put(loads, self.place.complex), shape)
        return self.network.channel(xp.reshape(each, (-1, shape[2])), each_tone(some))

    def sample_bytes(self, searching: bool = False) -> int:
        """About the most working memory that one sample takes.

        A dense solve is not counted, since it works on a bounded number of samples at a time.
        """
        channels, coupled = self.channels, self.network.coupling is not None
        size, users, antennas = channels.elements, streams(channels), channels.antennas
        rows = users + min(antennas, size)
        entries = size * (2 * rows + 12) + antennas**2  # The chunk itself, folded, and L-BFGS.
        entries += 2 * size * rows * coupled
        if searching and (controls := self.controls).discrete:
            ports, options = controls.ports, controls.option_count
            moves = ports * (rows + 2 * options * (users + 2))
            if controls.owner is not None:
                groups, members = controls.members.shape
                moves += options * groups * (members + rows) ** 2
            if needs_rough_moves(self.network, controls, self.options.hurried):
                moves += 3 * ports * rows  # The waves before, during and after a block.
            elif coupled:
                moves += 3 * ports**2
            entries += controls.tries * moves
        return 16 * entries * channels.tones

    def over_chunks(
        self,
        work: Callable[[Channels, slice], Result],
        *,
        searching: bool = False,
        keep_graph: bool = False,
        progress: ProgressCallback | None = None,
    ) -> list[Result]:
        """Call `work` on chunks of the channels, each moved to the place in its widest type."""
        channels, needed = self.channels, self.sample_bytes(searching)
        load = channels.tones * channels.elements * (streams(channels) + 10)
        if self.network.coupling is not None:
            load *= 5
        if searching and self.controls.discrete:
            load = max(load, needed // 128)
        return map_chunks(
            lambda samples: work(
                move(channels[samples], self.place, keep_graph=keep_graph), samples
            ),
            len(channels),
            self.place,
            self.compute,
            sample_bytes=needed,
            load=load,
            progress=progress,
        )
