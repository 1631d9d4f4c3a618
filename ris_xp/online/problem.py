"""A `Problem` holds all that one beamforming job depends on, and cuts it into chunks for a search.

There are Q samples with F tones each, K antennas of users, N of the base station and L ports. A
setting is what is chosen for the cells, and it puts a complex load on each port. One setting serves
T channels: the tones of a sample, or those of all samples if the setting is shared.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from ris_xp.arrays.chunks import map_chunks
from ris_xp.arrays.compute import Compute, search_type
from ris_xp.arrays.place import Array, Place, namespace
from ris_xp.channels.reduced import Reduced, reduce
from ris_xp.channels.samples import Channels, Link, each_tone, move, streams
from ris_xp.online.controls import Controls
from ris_xp.online.objectives.base import Objective
from ris_xp.online.options import Options
from ris_xp.online.trace import UNTRACED, SearchLog, Trace
from ris_xp.surfaces.base import Surface, check_holds_for, network_of
from ris_xp.surfaces.cascade import Cascade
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
_BYTES_PER_ENTRY = 16  # complex, in double precision
# A sample's work is guessed in entries of its links, which tells when threads pay.
_WORK_OF_COUPLING = 5  # The bounces multiply the work by about this.
_BYTES_PER_WORK = 128  # The moves between states cost about one entry for so much memory.


def needs_rough_moves(network: Network, controls: Controls, hurried: bool = False) -> bool:
    """Say whether the moves between a cell's states are valued without the L×L feedback matrix.

    Such moves are called rough. A hurried search accepts them even for a few large groups.
    """
    coupling = network.coupling
    if coupling is None or coupling.always_dense:
        return False
    if not isinstance(coupling.s_aa, Circulant) and controls.ports < _DENSE_ROUGH_MOVES_FROM:
        return False
    size = controls.ports if hurried else controls.size
    return size >= _ROUGH_MOVES_FROM


class Chunk(NamedTuple):
    """Some of a problem's samples, in the form that a search works on."""

    reduced: Reduced  # The links with N shrunk, in the search's precision.
    cascade: Cascade  # The same with the surface's static part folded in.
    exact: Cascade  # That cascade in the widest precision, if the cell has states.
    controls: Controls  # Maps settings to loads.
    user_antennas: int
    samples: slice  # Which of all the settings these are.
    start: Array | None = None  # (Q, 1 or F, L) loads to begin from
    trace: Trace = UNTRACED  # The search reports its iterations to it.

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
    """A job to be solved, and the device for it. `dataclasses.replace` gives its variants."""

    surface: Surface
    channels: Channels
    link: Link
    options: Options
    compute: Compute
    place: Place
    log: SearchLog | None = None  # If there is one, `solve` records its search there.

    def __post_init__(self) -> None:
        check_holds_for(self.surface, self.channels)

    def with_options(self, **changes: Any) -> "Problem":
        return replace(self, options=replace(self.options, **changes))

    @property
    def together(self) -> int:
        """This many samples share a setting."""
        return len(self.channels) if self.options.shared else 1

    @cached_property
    def controls(self) -> Controls:
        """The controls map this problem's settings to loads."""
        options = self.options
        ports = self.surface.ports
        options.check_ports(ports)
        frequencies_hz = self.channels.frequencies_hz
        channels_per_setting = self.together * self.channels.tones
        return Controls(
            options.cell, options.groups, ports, frequencies_hz, channels_per_setting, self.place
        )

    @cached_property
    def objective(self) -> Objective:
        """This objective values a setting that serves just one sample."""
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
        """This is the surface's static part, in the widest type."""
        return self._network(self.place.complex)

    @cached_property
    def _for_search(self) -> tuple[Any, Network]:
        """Give the type that the search computes in, and the static part in that type."""
        coupling = self.network.coupling
        dtype = search_type(self.compute, self.place)
        needs_double = coupling is not None and coupling.norm > _SINGLE_UP_TO
        if dtype == self.place.complex or needs_double:
            return self.place.complex, self.network
        return dtype, self._network(dtype)

    def chunk(self, some: Channels, samples: slice, start: Array | None = None) -> Chunk:
        """Shrink N in these samples, and fold the static part in."""
        place = self.place
        controls = self.controls
        dtype, network = self._for_search
        wide = place.complex if controls.discrete else dtype
        reduced = reduce(each_tone(some), self.link, wide, place)
        narrow = Reduced(*(place.put(links, dtype) for links in reduced))
        cascade = Cascade.fold(network, narrow)
        exact = Cascade.fold(self.network, reduced) if controls.discrete else cascade
        return Chunk(narrow, cascade, exact, controls, some.user_antennas, samples, start)

    def channel(self, some: Channels, loads: Array) -> Array:
        """Give the effective channels (Q F, K, N) of these samples at loads (Q or 1, 1 or F, L)."""
        xp = self.place.xp
        ports = self.surface.ports
        loads = self.place.put(loads, self.place.complex)
        loads = xp.broadcast_to(loads, (len(some), some.tones, ports))
        return self.network.channel(xp.reshape(loads, (-1, ports)), each_tone(some))

    def _entries_of_moves(self, rows: int) -> int:
        """Count the entries that one try at the moves between states keeps for one channel.

        `rows` is the number of waves at each port: one for each stream and each dimension of N.
        """
        controls = self.controls
        ports = controls.ports
        choices = controls.option_count
        entries = ports * (rows + 2 * choices * (streams(self.channels) + 2))
        if controls.owner is not None:
            groups, members = controls.members.shape
            entries += choices * groups * (members + rows) ** 2
        if needs_rough_moves(self.network, controls, self.options.hurried):
            entries += 3 * ports * rows  # The waves before, during and after a block.
        elif self.network.coupling is not None:
            entries += 3 * ports**2  # The feedback matrix, and its updates.
        return entries

    def sample_bytes(self, searching: bool = False) -> int:
        """Estimate the most working memory that one sample takes.

        A dense solve is not counted, since it works on a bounded number of samples at a time.
        """
        channels = self.channels
        elements = channels.elements
        rows = streams(channels) + min(channels.antennas, elements)
        # The chunk itself, its folded form, and L-BFGS.
        entries = elements * (2 * rows + 12) + channels.antennas**2
        if self.network.coupling is not None:
            entries += 2 * elements * rows  # The waves of the bounce series.
        if searching and self.controls.discrete:
            entries += self.controls.tries * self._entries_of_moves(rows)
        return _BYTES_PER_ENTRY * entries * channels.tones

    def _sample_work(self, searching: bool) -> int:
        """Estimate how much work one sample is, in entries."""
        channels = self.channels
        work = channels.tones * channels.elements * (streams(channels) + 10)
        if self.network.coupling is not None:
            work *= _WORK_OF_COUPLING
        if searching and self.controls.discrete:
            work = max(work, self.sample_bytes(searching) // _BYTES_PER_WORK)
        return work

    def over_chunks(
        self,
        work: Callable[[Channels, slice], Result],
        *,
        searching: bool = False,
        keep_graph: bool = False,
        progress: ProgressCallback | None = None,
    ) -> list[Result]:
        """Call `work` on each chunk of the channels, and list its results in order.

        `work` gets the chunk, on the problem's device and in its widest type, and the slice of all
        samples that the chunk is. `searching` leaves room for a search's memory, and `keep_graph`
        keeps the channels' autograd graph.
        """

        def work_on(samples: slice) -> Result:
            return work(move(self.channels[samples], self.place, keep_graph=keep_graph), samples)

        return map_chunks(
            work_on,
            len(self.channels),
            self.place,
            self.compute,
            sample_bytes=self.sample_bytes(searching),
            load=self._sample_work(searching),
            progress=progress,
        )
