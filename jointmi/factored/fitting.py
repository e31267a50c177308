"""Drawing a factor's parameters, one channel at a time."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import (
    COEFFICIENTS,
    EFFECTS,
    FREE,
    LIKELIHOOD,
    OPEN,
    REST,
    SHEAR,
    UNSHEAR,
    Factor,
    Work,
    gather,
)
from jointmi.numerics.exact import draw_posterior
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.linalg import (
    add_scaled,
    cholesky,
    copy,
    dot,
    draw_canonical,
    fill,
    weighted_dot,
)
from jointmi.numerics.newton import GRADIENT
from jointmi.numerics.shrinkage import draw_shrinkage

_BLOCK = 512  # rows whose products are summed at a time, which keeps them in cache
_CURVATURE: Any = np.int64(2)  # a literal would compile its callee a second time


@inner
def draw_factor(factor: Factor, work: Work, rng: Generator) -> None:
    """Draw the coefficients, then the family's other parameters, then any random effects."""
    task, size, clustered = work.task, factor.shape.width, factor.random.size > 0
    task.rows = task.total = factor.rows.size
    task.whole = 0
    for i in range(task.rows):
        work.rows[i] = factor.rows[i]
    for k in range(len(factor.drawn)):
        task.channel, drawn = k, factor.drawn[k, : size + factor.shape.free]
        if k == 0 or clustered:
            _make_design(factor, work)
        gather(work, factor.shape.response, work.y)
        copy(work.offset[: task.rows], work.design[size])
        if factor.calls[OPEN]:
            call(factor.calls[OPEN], (factor, work))
        if clustered:
            call(factor.calls[SHEAR], (factor, work))
        call(factor.calls[COEFFICIENTS], (factor, work, rng))
        _set(factor, work, drawn)
        if clustered:
            call(factor.calls[UNSHEAR], (factor, work))
        fill(factor.raw[k], 0.0)
        for e in range(factor.weights.size):
            a, t = factor.entries[e, 0], factor.entries[e, 1]
            factor.raw[k, t] += factor.weights[e] * (drawn[a] if a < size else 1.0)
        if factor.calls[REST]:
            call(factor.calls[REST], (factor, work, rng))
        if clustered:
            call(factor.calls[EFFECTS], (factor, work, rng))
        draw_shrinkage(rng, drawn, factor.pools, factor.prior[k], factor.shape.unit)


@inner
def draw_normal_coefficients(factor: Factor, work: Work, rng: Generator) -> None:
    """Draw the coefficients of a normal likelihood, whose posterior is normal."""
    size, k = factor.shape.width, work.task.channel
    drawn = factor.drawn[k, :size]
    fill(drawn, 0.0)
    _log_likelihood(factor, work, drawn, _CURVATURE)
    for a in range(size):
        work.products[a, a] += factor.prior[k, a]
    cholesky(work.products, size)
    copy(drawn, work.vectors[GRADIENT])
    draw_canonical(rng, work.products, drawn, size)


@inner
def draw_coefficients(factor: Factor, work: Work, rng: Generator) -> None:
    """Move the coefficients of any log-concave likelihood by an exact step."""
    size, k = factor.shape.width + factor.shape.free, work.task.channel
    parameters = factor.estimate[k, :size], factor.drawn[k, :size], factor.prior[k, :size]
    space = work.products, work.root, work.vectors
    draw_posterior(_log_likelihood, factor, work, parameters, space, rng)


@inner
def _set(factor: Factor, work: Work, point: np.ndarray) -> None:
    """Give the first row of `eta`, and any free extras, their values at a point."""
    eta, size = work.eta[0, : work.task.total], factor.shape.width
    copy(eta, work.offset)
    for a in range(size):
        add_scaled(eta, point[a], work.design[a])
    copy(factor.extras[FREE : FREE + factor.shape.free], point[size:])


@inner
def _make_design(factor: Factor, work: Work) -> None:
    rows = work.rows[: work.task.rows]
    for a in range(factor.shape.width + 1):
        fill(work.design[a, : rows.size], 0.0)
    last, values = -1, work.value[: rows.size]
    for e in range(factor.weights.size):  # which are sorted by raw term
        if factor.entries[e, 1] != last:
            last = factor.entries[e, 1]
            slot = work.x[factor.slots[last]]
            for i in range(rows.size):
                values[i] = slot[rows[i]]
            for i in range(rows.size):  # a starting value may lie outside the formula's domain
                values[i] = values[i] if abs(values[i]) < math.inf else 0.0
        add_scaled(work.design[factor.entries[e, 0], : rows.size], factor.weights[e], values)


@inner
def _log_likelihood(factor: Factor, work: Work, point: np.ndarray, order: int) -> float:
    """Sum the family's rows, and after them the standard normal rows that `shear` added."""
    task, design, gradient = work.task, work.design, work.vectors[GRADIENT]
    _set(factor, work, point)
    for a in range(point.size if order else 0):
        gradient[a] = 0.0
        fill(work.products[a, : a + 1], 0.0)
    task.order = order
    call(factor.calls[LIKELIHOOD], (factor, work))
    for i in range(task.rows, task.total):
        eta = work.eta[0, i]
        work.value[i], work.score[i], work.weight[i] = -0.5 * eta * eta, -eta, 1.0
    for start in range(0, task.total if order else 0, _BLOCK):
        stop = min(start + _BLOCK, task.total)
        for a in range(factor.shape.width):
            own = design[a, start:stop]
            gradient[a] += dot(work.score[start:stop], own)
            for b in range(a + 1 if order > 1 else 0):
                work.products[a, b] += weighted_dot(work.weight[start:stop], own, design[b, start:])
    total = 0.0
    for i in range(task.total):
        total += work.value[i]
    return total
