"""The parameters of a regression whose likelihood is log-concave, drawn by an exact step."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from jointmi.numerics.exact import VALUE, draw_posterior
from jointmi.numerics.jit.compiling import inlined, inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.linalg import add_scaled, copy, dot, fill
from jointmi.numerics.newton import GRADIENT
from jointmi.numerics.shrinkage import DF, ROW_POOL
from jointmi.regressions.sampler.design import apply_design, shrink, store_raw, take_rows
from jointmi.regressions.sampler.random_effects import unshear
from jointmi.regressions.sampler.records import FREE, Regression, Scratch
from jointmi.regressions.sampler.sums import add_dots, add_many_dots, add_products, clear

_STRETCH_SD = 0.6
# Coefficients that stay behind when the offsets move feed the analysis's own noise back to it.
_TRIES_WITH_OFFSETS = 3


@inner
def fit_log_concave(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients, then the family's other parameters, then any random effects."""
    fit_with(_step, regression, scratch, rng)


@inner
def _step(regression: Regression, scratch: Scratch, start: int, stop: int, rng: Generator) -> None:
    """Move some coefficients, steered by the normal approximation at their posterior's mode."""
    state, space = regression.state, (scratch.products, scratch.root, scratch.vectors)
    mode, drawn = state.mode[start:stop], state.coefficients[start:stop]
    parameters = mode, drawn, state.prior[start:stop], state.metric
    tries = _TRIES_WITH_OFFSETS if regression.offsets else 1
    draw_posterior(log_likelihood, regression, scratch, parameters, space, rng, tries)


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
        _stretch(regression, scratch, start, stop, rng)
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
def _stretch(
    regression: Regression, scratch: Scratch, start: int, stop: int, rng: Generator
) -> None:
    """Rescale each linear predictor's shrunk coefficients together with their prior SDs.

    Where rows are few, those two hold each other in place. This Metropolis step moves both.
    """
    state, width, pools = regression.state, regression.width, regression.pools
    point, prior = state.coefficients[start:stop], state.prior[start:stop]
    count, height = 0, math.nan
    for pool in pools:
        count += pool == ROW_POOL
    for first in range(0, scratch.task.count * width if count else 0, width):
        if math.isnan(height):
            height = log_likelihood(regression, scratch, point, VALUE)
        factor, total = math.exp(_STRETCH_SD * rng.standard_normal()), 0.0
        for a in range(width):
            if pools[a] == ROW_POOL:
                point[first + a] *= factor
                total += prior[first + a]
        reached = log_likelihood(regression, scratch, point, VALUE)
        change = reached - height + _log_stretch_ratio(factor, count, total, regression.unit)
        accepted = rng.standard_exponential() > -change
        height = reached if accepted else height
        for a in range(width):
            if pools[a] == ROW_POOL and accepted:
                prior[first + a] /= factor**2
            elif pools[a] == ROW_POOL:
                point[first + a] /= factor


@inner
def _log_stretch_ratio(factor: float, count: int, total: float, unit: float) -> float:
    """Return the prior's part, with its Jacobian, for a pool whose precisions have that total."""
    base = 2.0 * count / unit**2
    rates = (base + 0.5 * DF * total / factor**2) / (base + 0.5 * DF * total)
    return -DF * count * math.log(factor) - (1.0 + 0.5 * DF * count) * math.log(rates)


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
    if order and task.count == 1:
        add_dots(scratch.score[0, :n], scratch.design, terms, 0, gradient)
    elif order:
        slopes = scratch.slopes
        for k in range(task.count):
            fill(slopes[k], 0.0)
        add_many_dots(scratch.score[: task.count], n, scratch.design, terms, 0, slopes, 0)
        for k in range(task.count):
            add_scaled(gradient[k * width :][:width], 1.0, slopes[k])
    for k in range(task.count if order > 1 else 0):
        at, weights = k * width, scratch.weight[k, :n]
        add_products(scratch.design, terms, 0, weights, scratch.tile, products[at:], at)
    size, pull = task.count * width, scratch.clusters.pull
    for a in range(size if regression.random.size else 0):
        stiffness = scratch.clusters.stiffness[a]
        force = dot(point[:size], stiffness)
        total += point[a] * (pull[a] - 0.5 * force)
        gradient[a] += pull[a] - force
        if order > 1:
            add_scaled(products[a, : a + 1], 1.0, stiffness)
    return total
