"""The parameters of a regression whose likelihood is log-concave, drawn by an exact step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.numerics.exact import draw_posterior
from jointmi.numerics.jit.compiling import inlined, inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.linalg import add_scaled, copy, dot, fill
from jointmi.numerics.newton import GRADIENT
from jointmi.regressions.sampler.design import apply_design, shrink, store_raw, take_rows
from jointmi.regressions.sampler.random_effects import unshear
from jointmi.regressions.sampler.records import FREE, Regression, Scratch
from jointmi.regressions.sampler.sums import ORIGIN, add_dots, add_products, clear

SLOPE: Any = np.int64(1)  # orders of derivative
CURVATURE: Any = np.int64(2)
_PASSES, _AGE = 1, 2  # of `tuning`: Newton's steps in this search, and searches since a curvature
_MOST_PASSES, _MOST_AGE = 3, 10


@inner
def fit_log_concave(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients, then the family's other parameters, then any random effects."""
    fit_with(_step, regression, scratch, rng)


@inner
def _step(regression: Regression, scratch: Scratch, start: int, stop: int, rng: Generator) -> None:
    """Move some coefficients, steered by the normal approximation at their posterior's mode."""
    state, space = regression.state, (scratch.products, scratch.root, scratch.vectors)
    parameters = state.mode[start:stop], state.coefficients[start:stop], state.prior[start:stop]
    state.tuning[_PASSES], state.tuning[_AGE] = 0.0, state.tuning[_AGE] + 1.0
    draw_posterior(_steering_likelihood, regression, scratch, parameters, space, rng)


@inner
def _steering_likelihood(
    regression: Regression, scratch: Scratch, point: np.ndarray, order: int
) -> float:
    """Do as `log_likelihood` does. A regression with a `metric` keeps its curvature there.

    That only steers the step, so it is renewed when it is old, or when the search is slow.
    """
    kept, tuning = regression.state.metric, regression.state.tuning
    if order < CURVATURE or not kept.size:
        return log_likelihood(regression, scratch, point, order)
    tuning[_PASSES] += 1.0
    renew = tuning[_PASSES] > _MOST_PASSES or tuning[_AGE] > _MOST_AGE or not kept[0, 0]
    value = log_likelihood(regression, scratch, point, CURVATURE if renew else SLOPE)
    for a in range(point.size):
        if renew:
            copy(kept[a, : a + 1], scratch.products[a])
        else:
            copy(scratch.products[a, : a + 1], kept[a])
    tuning[_AGE] = 0.0 if renew else tuning[_AGE]
    return value


@inlined
def fit_with(
    step: Callable[..., None], regression: Regression, scratch: Scratch, rng: Generator
) -> None:
    """Draw all the parameters. The linear predictors go to `step` in as few blocks as is cheap."""
    task, state, calls, width = scratch.task, regression.state, regression.calls, regression.width
    clustered = regression.random.size > 0
    for first in range(0, len(state.raw), regression.together):
        if task.stopping:
            return
        task.first, task.count = first, min(regression.together, len(state.raw) - first)
        start, stop = first * width, (first + task.count) * width + regression.free
        take_rows(regression, scratch, regression.rows)
        if calls.prepare:
            call(calls.prepare, (regression, scratch))
        if clustered:
            call(calls.shear, (regression, scratch))
        step(regression, scratch, start, stop, rng)
        _move_to(regression, scratch, state.coefficients[start:stop])
        if clustered:
            unshear(regression, scratch)
        for k in range(first, first + task.count):
            store_raw(regression, k, state.coefficients[k * width :])
            shrink(regression, k, rng)
    if calls.rest:
        call(calls.rest, (regression, scratch, rng))
    if clustered:
        call(calls.effects, (regression, scratch, rng))


@inner
def _move_to(regression: Regression, scratch: Scratch, point: np.ndarray) -> None:
    apply_design(regression, scratch, point)
    free = point[point.size - regression.free :]
    copy(regression.state.extras[FREE : FREE + free.size], free)


@inner
def log_likelihood(
    regression: Regression, scratch: Scratch, point: np.ndarray, order: int
) -> float:
    """Sum the family's rows, with derivatives up to an order, and add the effects' log prior."""
    task, width, products = scratch.task, regression.width, scratch.products
    n, terms, gradient = task.rows, scratch.every[:width], scratch.vectors[GRADIENT]
    _move_to(regression, scratch, point)
    fill(gradient[: point.size], 0.0)
    if order > 1:
        clear(products, point.size)
    task.order, total = order, 0.0
    call(regression.calls.likelihood, (regression, scratch))
    for i in range(n):
        total += scratch.value[i]
    for k in range(task.count if order else 0):
        at, weights = k * width, scratch.weight[k, :n]
        add_dots(scratch.score[k, :n], scratch.design, terms, ORIGIN, gradient[at:])
        if order > 1:
            add_products(scratch.design, terms, weights, scratch.spare, products, at, at)
    size, pull = task.count * width, scratch.clusters.pull
    for a in range(size if regression.random.size else 0):
        stiffness = scratch.clusters.stiffness[a]
        force = dot(point[:size], stiffness)
        total += point[a] * (pull[a] - 0.5 * force)
        gradient[a] += pull[a] - force
        if order > 1:
            add_scaled(products[a, : a + 1], 1.0, stiffness)
    return total
