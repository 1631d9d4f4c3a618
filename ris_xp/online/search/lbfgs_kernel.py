"""This is the compiled form of `lbfgs.advance`, which is one iteration of L-BFGS.

It takes one sample q at a time, and the lanes run along its variables m. The rules that make
decisions are compiled from `lbfgs` itself, so only the sums are written here. `lbfgs.History`
defines the arrays of the history, of which the first `filled` rows are in use.
"""

from typing import Any

import numpy as np

from ris_xp.arrays.linalg import TINY
from ris_xp.arrays.place import HostArray
from ris_xp.compiled.jit import SCALARS, kernel, part, rule
from ris_xp.compiled.lanes import absolute, add_product, largest, maximum, total
from ris_xp.compiled.memory import load, store, width, zeros
from ris_xp.online.search import lbfgs
from ris_xp.online.search.lbfgs import AtPoint, History, Walk

_pair_weights = rule(lbfgs.pair_weights)
_step_length = rule(lbfgs.step_length)
_judge = rule(lbfgs.judge)


@part
def _dots(rows: Any, filled: int, vector: Any, results: Any) -> None:
    """Write `rows[:filled] @ vector` into `results`, two rows at a time."""
    for first in range(0, filled, 2):
        upper = lower = zeros(vector)
        for m in range(0, len(vector), width(vector)):
            entries = load(vector, (m,))
            upper = add_product(upper, load(rows, (first, m)), entries)
            lower = add_product(lower, load(rows, (first + 1, m)), entries)
        results[first] = total(upper)
        results[first + 1] = total(lower)


@part
def _mixture(weights: Any, rows: Any, filled: int, m: int) -> Any:
    """Return the lanes of `weights @ rows[:filled]` that start at column m."""
    mixed = zeros(rows)
    for row in range(filled):
        mixed = add_product(mixed, weights[row], load(rows, (row, m)))
    return mixed


@part
def _row_times(matrix: Any, row: int, filled: int, vector: Any) -> Any:
    """Return `matrix[row, :filled] @ vector[:filled]`."""
    found = matrix[row, 0] * vector[0]
    for column in range(1, filled):
        found += matrix[row, column] * vector[column]
    return found


@part
def _copy(source: Any, target: Any) -> None:
    for m in range(0, len(source), width(source)):
        store(target, (m,), load(source, (m,)))


@part
def _newton_step(
    history: Any,
    filled: int,
    gradient: Any,
    curvature: Any,
    scaling: Any,
    scratch: Any,
    result: Any,
) -> Any:
    """Write the inverse Hessian times the gradient into `result`, and return its largest entry."""
    steps, changes, inverse, products = history
    first = scratch[0]
    second = scratch[1]
    # The first loop of the two-loop recursion, and the diagonal guess at the inverse Hessian.
    _dots(steps, filled, gradient, second)
    for row in range(filled):
        first[row] = _row_times(inverse, row, filled, second)
    for m in range(0, len(result), width(result)):
        rest = (load(gradient, (m,)) - _mixture(first, changes, filled, m)) * scaling
        store(result, (m,), rest / maximum(load(curvature, (m,)), TINY))
    # The second loop, which corrects the result along the stored steps.
    _dots(changes, filled, result, second)
    for row in range(filled):
        second[row] = products[row, 0] * first[row] - second[row]
        first[row] = 0
    for row in range(filled):
        for column in range(filled):
            first[column] += second[row] * inverse[row, column]
    longest = zeros(result)
    for m in range(0, len(result), width(result)):
        entries = load(result, (m,)) + _mixture(first, steps, filled, m)
        longest = maximum(longest, absolute(entries))
        store(result, (m,), entries)
    return largest(longest)


@kernel("R2 D1 R2 R2 D1 R1 R1 R1 R2 R2  D1 R2 R2 D1  R3 R3 R3 R3  I0 D0  R2 R2", allocates=False)
def _advance(
    point: HostArray,
    value: HostArray,
    gradient: HostArray,
    curvature: HostArray,
    scale: HostArray,
    scaling: HostArray,
    trust: HostArray,
    length: HostArray,
    step: HostArray,
    tried: HostArray,
    new_value: HostArray,
    new_gradient: HostArray,
    new_curvature: HostArray,
    new_scale: HostArray,
    steps: HostArray,
    changes: HostArray,
    inverse: HostArray,
    products: HostArray,
    done: int,
    slack: float,
    next_point: HostArray,
    scratch: HostArray,
) -> None:
    """Do the work of `advance` in place. The trial's arrays become those of the walk.

    `scratch` is room for two vectors as long as the memory.
    """
    count, memory, size = steps.shape
    slot = done % memory
    filled = min(done + 1, memory)
    for q in range(count):
        # Put the step and the change of gradient into the history, in place of the oldest pair.
        step_dot_change = weighted_change = zeros(point)
        for m in range(0, size, width(point)):
            moved = load(step, (q, m))
            change = load(new_gradient, (q, m)) - load(gradient, (q, m))
            step_dot_change = add_product(step_dot_change, moved, change)
            weighted_change += change / maximum(load(new_curvature, (q, m)), TINY) * change
            store(steps, (q, slot, m), moved)
            store(changes, (q, slot, m), change)
        product = total(step_dot_change)
        products[q, slot, 0] = product
        reciprocal, scaling[q] = _pair_weights(SCALARS, product, total(weighted_change), scaling[q])
        _dots(steps[q], filled, changes[q, slot], scratch[0])
        for row in range(filled):
            inverse[q, slot, row] = 0
        for row in range(filled):
            column = _row_times(inverse[q], row, filled, scratch[0])
            inverse[q, row, slot] = ((row == slot) - column) * reciprocal

        # Move to the trial if it is better, and otherwise stay.
        better, trust[q], new_value[q], new_scale[q] = _judge(
            SCALARS, trust[q], length[q], slack, value[q], scale[q], new_value[q], new_scale[q]
        )
        if not better:
            _copy(point[q], tried[q])
            _copy(gradient[q], new_gradient[q])
            _copy(curvature[q], new_curvature[q])

        # Propose the next step.
        history = steps[q], changes[q], inverse[q], products[q]
        longest = _newton_step(
            history, filled, new_gradient[q], new_curvature[q], scaling[q], scratch, step[q]
        )
        length[q] = _step_length(SCALARS, trust[q], longest)
        for m in range(0, size, width(point)):
            moved = load(step, (q, m)) * -length[q]
            store(step, (q, m), moved)
            store(next_point, (q, m), load(tried, (q, m)) + moved)


def advance(walk: Walk, trial: AtPoint, history: History, done: int, slack: float) -> Walk:
    """Learn from the trial, move there if it is better, and propose the next step."""
    next_point = np.empty_like(walk.point)
    scratch = np.empty_like(history.slots)
    pairs = (history.steps, history.changes, history.inverse, history.products)
    _advance(*walk, *trial, *pairs, done, slack, next_point, scratch)
    return Walk(walk.tried, *trial, walk.scaling, walk.trust, walk.length, walk.step, next_point)
