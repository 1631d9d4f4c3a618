"""Optax's L-BFGS, with every iteration of every channel inside one program that JAX compiles.

It gets the other peers' folded channels, objectives and random starts, and JAX's gradient, which
reuses the one LU. Its settings are tuned for each case, and compiling is timed apart.
"""

import time
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from bench.peers import Sample, sum_rate
from bench.tools import timed

MOST_ITERATIONS = 1000  # As for the other peers.
LINE_STEPS = 20  # At most, as in SciPy.
SHORT_SECONDS = 2  # In an attempt shorter than this, the pauses for scoring distort the time.
LINE_SEARCHES = {
    "zoom": partial(optax.scale_by_zoom_linesearch, initial_guess_strategy="one"),
    "backtracking": partial(
        optax.scale_by_backtracking_linesearch,
        decrease_factor=0.5,
        increase_factor=np.inf,
        store_grad=True,
    ),
}


class Settings(NamedTuple):
    precision: str = "single"
    line_search: str = "backtracking"
    memory: int = 10
    batch: int | None = None
    """Channels under one `vmap`, by default all. Their line searches wait for the slowest."""


CHANGES = [
    {"batch": 8},
    {"batch": 1},
    {"line_search": "zoom"},
    {"memory": 5},
    {"memory": 20},
    {"precision": "double"},
]
"""Each is tried on the best settings so far."""


def _channel(phases, a, b, d, s_aa):
    loads = jnp.exp(1j * phases)
    left = a * loads if s_aa is None else jnp.linalg.solve(jnp.diag(loads.conj()) - s_aa.T, a.T).T
    return left @ b + d


def _errors(channel):
    return jnp.linalg.inv(jnp.eye(len(channel)) + channel @ channel.conj().T).diagonal().real


def log_mse(phases, *parts):
    return jnp.log(_errors(_channel(phases, *parts)).sum())


def minus_sum_rate(point, a, *others):
    """In nats, of the phases and the dual uplink's log powers."""
    users = len(a)
    roots = jnp.sqrt(users * jax.nn.softmax(point[-users:]))
    return jnp.log(_errors(roots[:, None] * _channel(point[:-users], a, *others))).sum()


LOSSES = {"mse": log_mse, "sum-rate": minus_sum_rate}


def _begin(optimiser, loss, points, folded, s_aa):
    """The optimiser's states, which hold the value and the gradient at the starts.

    Each line search then leaves the next ones there. Optax's `value_and_grad_from_state` checks for
    them with a `cond`, which under `vmap` would evaluate the loss once more in every iteration.
    """

    def one_channel(point, parts):
        value, grad = jax.value_and_grad(loss)(point, *parts, s_aa)
        return optax.tree.set(optimiser.init(point), value=value, grad=grad)

    return jax.vmap(one_channel)(points, folded)


def _advance(optimiser, loss, batch, progress, folded, s_aa, iterations):
    """More iterations for all channels. `progress` holds their points and optimiser states."""

    def one_channel(arguments):
        start, parts = arguments

        def value_of(point):
            return loss(point, *parts, s_aa)

        def iterate(_, current):
            point, state = current
            value, grad = optax.tree.get(state, "value"), optax.tree.get(state, "grad")
            step, state = optimiser.update(
                grad, state, point, value=value, grad=grad, value_fn=value_of
            )
            return jnp.where(jnp.isfinite(step).all(), point + step, point), state

        return jax.lax.fori_loop(0, iterations, iterate, start)

    if batch is None:
        return jax.vmap(one_channel)((progress, folded))
    return jax.lax.map(one_channel, (progress, folded), batch_size=batch if batch > 1 else None)


class Solver:
    """Compiled for one case and one choice of settings."""

    def __init__(self, objective, matrices, channels, settings):
        self.settings, self._objective = settings, objective
        self._matrices, self._channels = matrices, channels
        self._double = settings.precision == "double"
        search = LINE_SEARCHES[settings.line_search](LINE_STEPS)
        optimiser = optax.lbfgs(memory_size=settings.memory, linesearch=search)
        begin = partial(_begin, optimiser, LOSSES[objective])
        advance = partial(_advance, optimiser, LOSSES[objective], settings.batch)
        with jax.enable_x64(self._double):
            points, *parts = self._inputs()
            began = time.perf_counter()
            self._begin = jax.jit(begin).lower(points, *parts).compile()
            progress = points, self._begin(points, *parts)
            self._advance = jax.jit(advance).lower(progress, *parts, 0).compile()
            self.compile_seconds = time.perf_counter() - began

    def _samples(self):
        links = zip(self._channels.bs_ris, self._channels.ris_user, strict=True)
        return [Sample(self._matrices, *pair, np.inf) for pair in links]

    def _inputs(self):
        """The starts, the folded channels and S_aa, in the precision that JAX is set to."""
        samples, shape = self._samples(), (len(self._channels), self._channels.elements)
        points = np.random.default_rng(0).uniform(0, 2 * np.pi, shape)
        if self._objective == "sum-rate":
            points = np.pad(points, [(0, 0), (0, self._channels.users)])
        folded = [np.array([getattr(x, name) for x in samples], complex) for name in "abd"]
        return jax.device_put((points, folded, samples[0].s_aa))

    def run(self, limits):
        """The points at each of the rising iteration limits, on the host."""
        with jax.enable_x64(self._double):
            points, *parts = self._inputs()
            progress, done = (points, self._begin(points, *parts)), 0
        for limit in limits:
            with jax.enable_x64(self._double):
                progress, done = self._advance(progress, *parts, limit - done), limit
            yield np.asarray(progress[0], float)

    def solve(self, iterations):
        return next(self.run([iterations]))

    def mean_rate(self, points):
        """Scored as the other peers are: by NumPy, in double precision."""
        pairs = zip(self._scorers, points, strict=True)
        if self._objective == "mse":
            return np.mean([sum_rate(sample.response(point)[0]) for sample, point in pairs])
        return np.mean([-sample.rate_and_gradient(point)[0] for sample, point in pairs]) / np.log(2)

    @cached_property
    def _scorers(self):
        return self._samples()


class Attempt(NamedTuple):
    solver: Solver
    reached: bool
    iterations: int
    seconds: float
    rate: float

    def beats(self, other):
        if self.reached and other.reached:
            return self.seconds < other.seconds
        return self.rate > other.rate


def attempt(solver, target, most_seconds):
    """Iterate until the mean rate reaches the target or time is up. Scoring is off the clock."""
    limits = [1]
    while limits[-1] < MOST_ITERATIONS:
        limits.append(limits[-1] + 1 + limits[-1] // 16)
    seconds, began = 0.0, time.perf_counter()
    for limit, points in zip(limits, solver.run(limits), strict=True):
        seconds += time.perf_counter() - began
        rate = solver.mean_rate(points)
        if rate >= target and seconds < SHORT_SECONDS:
            seconds = timed(partial(solver.solve, limit), 0.5)[0]
        if rate >= target or seconds > most_seconds:
            break
        began = time.perf_counter()
    return Attempt(solver, bool(rate >= target), limit, seconds, rate)


def tuned(objective, matrices, channels, target, most_seconds):
    """The fastest attempt. One that falls behind the best is cut short."""
    build = partial(Solver, objective, matrices, channels)
    best = attempt(build(Settings()), target, most_seconds)
    for change in CHANGES:
        solver = build(best.solver.settings._replace(**change))
        allowed = max(best.seconds, SHORT_SECONDS) if best.reached else most_seconds
        other = attempt(solver, target, allowed)
        if other.beats(best):
            best = other
    return best
