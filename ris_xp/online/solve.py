"""Beamforming from end to end: search each chunk, and score on the full channel."""

from collections.abc import Callable
from dataclasses import replace

from ris_xp.arrays.chunks import join
from ris_xp.arrays.linalg import choose_all
from ris_xp.arrays.place import Array
from ris_xp.channels.samples import Channels, mean_over, move
from ris_xp.online.objectives import OBJECTIVES
from ris_xp.online.options import Options
from ris_xp.online.problem import Chunk, Problem, Progress
from ris_xp.online.scoring import better, fitted_precoder, rated, refitted, rough_rates, solution_of
from ris_xp.online.search.found import Found, loads_of
from ris_xp.online.search.multistart import find_candidates
from ris_xp.online.solution import Rates, Solution, arrays_of, rates_of

Finder = Callable[[Options, Chunk], list[tuple[Options, Found]]]
"""Proposes settings for a chunk, each with the options that it was found under."""

_CLEARLY_BEHIND = 0.999  # A rate in the search's precision is far closer than this.


def _scored(problem: Problem, used: Options, found: Found, some: Channels) -> tuple[Array, ...]:
    """For each sample the loads, the settings and the search's outcome, and then its `Rates`."""
    controls = problem.controls
    xp = problem.place.xp
    together = problem.together
    part = replace(problem, channels=some)
    as_found = replace(part, options=used)
    loads = loads_of(controls, found.settings)
    loads = loads[:, : some.tones, :] if controls.varies else loads
    channel = problem.channel(some, loads)
    auxiliary = controls.for_each_channel(found.auxiliary)

    def fitted(auxiliary: Array | None) -> Rates:
        return rated(
            part, channel, fitted_precoder(as_found, channel, auxiliary, together), together
        )

    is_fair = OBJECTIVES[problem.options.objective].is_fair
    if is_fair and used.objective != problem.options.objective:
        rates = refitted(part, channel, together)  # The MSE's precoder would not be fair.
    else:
        rates = fitted(auxiliary)
    if (
        controls.channels_per_setting > 1 and found.auxiliary.shape[2]
    ):  # Each view may do better with users of its own.
        rates = better(rates, fitted(None))
    loads = loads if controls.varies else loads[:, 0, :]
    of_setting = [loads, controls.spread(found.settings), found.converged, found.iterations]
    if problem.together > 1:
        of_setting = [xp.repeat(x, problem.together, axis=0) for x in of_setting]
    return *of_setting, *arrays_of(rates)


def _is_far_behind(
    problem: Problem, chunk: Chunk, used: Options, found: Found, best: Array
) -> bool:
    """Say whether a candidate clearly loses on every sample, so that it need not be scored.

    Under coupling, this rough look costs a quarter of a scoring in double precision.
    """
    if chunk.cascade.network.coupling is None or OBJECTIVES[problem.options.objective].is_fair:
        return False
    place = problem.place
    controls = chunk.controls
    loads = place.put(
        controls.for_each_channel(loads_of(controls, found.settings)), chunk.cascade.a.dtype
    )
    channel = place.put(chunk.cascade.channel(loads), place.complex)
    objective = used.build_objective(chunk.users, place, chunk.user_antennas)
    rates = rough_rates(problem, objective, channel, controls.for_each_channel(found.auxiliary))
    return bool(place.xp.all(rates.objective_rate < _CLEARLY_BEHIND * best))


def solve(
    problem: Problem,
    finder: Finder = find_candidates,
    start: Array | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Beamform every sample. Of the finder's candidates, the one that is worth most wins.

    `start` holds loads (Q, 1 or F, L).
    """
    place, options, together = problem.place, problem.options, problem.together
    options.user_weights(problem.channels.users)

    def work(some: Channels, samples: slice) -> tuple[Array, ...]:
        first = None if start is None else place.put(start[samples, ...], place.complex)
        chunk = problem.chunk(some, samples, first)
        *fallbacks, favourite = finder(options, chunk)
        best = _scored(problem, *favourite, some)
        for fallback in fallbacks:
            if _is_far_behind(problem, chunk, *fallback, best[-1]):
                continue
            other = _scored(problem, *fallback, some)
            wins = mean_over(together, other[-1] - best[-1]) > 0
            wins = wins if together == 1 else place.xp.repeat(wins, together)
            best = choose_all(wins, other, best)
        return best

    if options.shared:  # Every evaluation needs every sample.
        parts = [work(move(problem.channels, place), slice(0, 1))]
    else:
        parts = problem.over_chunks(work, searching=True, progress=progress)
    loads, settings, converged, iterations, *rates = join(parts)
    states = settings if problem.controls.discrete else None
    return solution_of(problem, loads, rates_of(rates), converged, iterations, states)


def effective_channels(problem: Problem, loads: Array) -> Array:
    """(Q F, K, N) at the loads (Q, 1 or F, L)."""
    parts = problem.over_chunks(
        lambda some, samples: problem.channel(some, loads[samples, ...]), keep_graph=True
    )
    return problem.place.xp.concat(parts, axis=0)


def rate_loads(
    problem: Problem, loads: Array, precoder: Array | None = None, *, shared: bool = False
) -> Solution:
    """Score the loads (Q, 1 or F, L) with the given precoder, or with the objective's best.

    With `shared`, a fair objective judges the users' mean rates over all samples.
    """
    place, xp = problem.place, problem.place.xp
    together = len(problem.channels) if shared else 1

    def work(some: Channels, samples: slice) -> tuple[Array, ...]:
        channel = problem.channel(some, loads[samples, ...])
        part = replace(problem, channels=some)
        if precoder is None:
            return arrays_of(refitted(part, channel, together))
        given = place.put(precoder[samples, ...], place.complex)
        return arrays_of(rated(part, channel, xp.reshape(given, channel.mT.shape), together))

    if shared:
        parts = [work(move(problem.channels, place, keep_graph=True), slice(0, together))]
    else:
        parts = problem.over_chunks(work, keep_graph=True)
    rates = rates_of(join(parts))
    kept = place.put(loads if loads.shape[1] > 1 else loads[:, 0, :], place.complex)
    none = place.zeros((len(problem.channels),), xp.int64)
    solution = solution_of(problem, 1 * kept, rates, none == 0, none)
    return solution if precoder is None else replace(solution, objective=None)
