"""Random effects u ~ N(0, Ω), with the half-t prior of Huang and Wand (2013).

Rows pin down the sum of a cluster's fixed and random parts, so either alone can hardly move. When
the fixed part changes, the effects therefore *take up* the share of the change that a normal
likelihood would give them. That is a linear change of variables, exact for any family; for a normal
one it is the same as integrating them out.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import INFORMATION, ROWS, Factor, Work
from jointmi.factored.runs import mark_runs, spread_runs, sum_runs
from jointmi.numerics.draws import SPREAD_DF, draw_variance
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.linalg import add_scaled, cholesky, copy, dot, fill, multiply
from jointmi.numerics.random_intercepts import draw_intercept
from jointmi.numerics.slicing import slice_step

_INTERCEPT: Any = np.int64(0)  # a literal would compile its callee a second time
_WALKING_SHARE = 0.25  # of sweeps
_WIDE_STEP = 2.4  # standard deviations, the best for a random walk


@inner
def _prepare(factor: Factor, work: Work, k: int) -> None:
    """Fill `runs` and `slopes` for the rows in hand, and `cube` with minus the covariances of u."""
    q, clusters, counted = factor.random.size, factor.effects.shape[2], work.x[factor.shape.counted]
    cube, rows, (weighed, slopes) = (
        work.cube,
        work.rows[: work.task.rows],
        (work.slopes[0], work.slopes[1]),
    )
    mark_runs(work.groups, rows, work.runs[0])
    for j in range(q):
        values, information = work.x[factor.random[j]], factor.extras[INFORMATION + k]
        own, weights = slopes[j], weighed[j]
        for i in range(rows.size):
            own[i], weights[i] = values[rows[i]], counted[rows[i]]
        for i in range(rows.size):  # a starting value may lie outside the formula's domain
            own[i] = own[i] if abs(own[i]) < math.inf else 0.0
            weights[i] *= information * own[i]
        for h in range(j + 1):
            fill(cube[j, h, :clusters], factor.precision[k, j, h])
            sum_runs(work.runs[0], weighed[j], slopes[h], cube[j, h])
            copy(cube[h, j, :clusters], cube[j, h])
    for p in range(q):  # the sweep operator
        for g in range(clusters):
            pivot = 1.0 / cube[p, p, g]
            for j in range(q):
                for h in range(q):
                    if j != p and h != p:
                        cube[j, h, g] -= cube[j, p, g] * cube[p, h, g] * pivot
            for j in range(q):
                cube[j, p, g] = cube[p, j, g] = cube[j, p, g] * pivot
            cube[p, p, g] = -pivot


@inner
def _take_up(factor: Factor, work: Work, values: np.ndarray) -> None:
    q, clusters = factor.random.size, factor.effects.shape[2]
    pull = work.sums[q, :clusters]
    for j in range(q):
        fill(work.sums[j, :clusters], 0.0)
    for h in range(q):
        fill(pull, 0.0)
        sum_runs(work.runs[0], work.slopes[0, h], values, pull)
        for j in range(q):
            share, covariance = work.sums[j], work.cube[j, h]
            for g in range(clusters):
                share[g] -= covariance[g] * pull[g] if math.isfinite(pull[g]) else 0.0
    for j in range(q):
        _add_effect(work, j, work.sums[j], -1.0, values)


@inner
def _add_effect(work: Work, j: int, u: np.ndarray, sign: float, out: np.ndarray) -> None:
    spread_runs(work.runs[0], u, sign, work.slopes[1, j], out)


@inner
def share_change(factor: Factor, work: Work) -> None:
    """Take the effects' share out of the channel's `eta`, and leave it at the top of `sums`."""
    _prepare(factor, work, work.task.channel)
    _take_up(factor, work, work.eta[work.task.channel])


@inner
def shear(factor: Factor, work: Work) -> None:
    """Recast the design so that the effects follow the coefficients.

    Rows are added whose linear predictors are Lᵀu, where Ω⁻¹ = L Lᵀ, and so are standard normal.
    """
    task, k, size = work.task, work.task.channel, factor.shape.width
    q, clusters, n = factor.random.size, factor.effects.shape[2], task.rows
    task.total, offset, drawn = n + q * clusters, work.offset, factor.drawn[k]
    _factorise(factor, work)
    _prepare(factor, work, k)
    for j in range(q):
        _add_effect(work, j, factor.effects[k, j], 1.0, offset)
    _whiten(factor, work, factor.effects[k], 1.0, offset)
    for a in range(size):
        term = work.design[a]
        add_scaled(offset[:n], drawn[a], term)
        _take_up(factor, work, term)
        _whiten(factor, work, work.sums, -1.0, term)
        add_scaled(offset[: task.total], -drawn[a], term)


@inner
def unshear(factor: Factor, work: Work) -> None:
    """Read the effects back from the linear predictors of the rows that `shear` added."""
    q, clusters, u = factor.random.size, factor.effects.shape[2], factor.effects[work.task.channel]
    _factorise(factor, work)
    for j in range(q - 1, -1, -1):
        copy(u[j], work.eta[0, work.task.rows + j * clusters :])
        for h in range(j + 1, q):
            add_scaled(u[j], -work.root[h, j], u[h])
        multiply(u[j], 1.0 / work.root[j, j])


@inner
def _factorise(factor: Factor, work: Work) -> None:
    for j in range(factor.random.size):
        copy(work.root[j, : j + 1], factor.precision[work.task.channel, j])
    cholesky(work.root, factor.random.size)


@inner
def _whiten(factor: Factor, work: Work, u: np.ndarray, sign: float, out: np.ndarray) -> None:
    clusters = factor.effects.shape[2]
    for j in range(factor.random.size):
        start = work.task.rows + j * clusters
        fill(out[start : start + clusters], 0.0)
        for h in range(j, factor.random.size):
            add_scaled(out[start : start + clusters], sign * work.root[h, j], u[h])


@inner
def draw_normal_effects(factor: Factor, work: Work, rng: Generator) -> None:
    """Draw each term's row of Ω⁻¹ with its effects integrated out, and then those."""
    q, clusters, residuals = factor.random.size, factor.effects.shape[2], work.y[: work.task.rows]
    u, precision = factor.effects[0, :q], factor.precision[0]
    weights, linear = work.sums[0, :clusters], work.sums[1, :clusters]
    groups = weights, linear, work.sums[2, :clusters], 1.0 / factor.extras[INFORMATION]
    add_scaled(residuals, -1.0, work.eta[0])
    for j in range(q):
        _add_effect(work, j, u[j], 1.0, residuals)
        fill(weights, 0.0)
        fill(linear, 0.0)
        sum_runs(work.runs[0], work.slopes[1, j], work.slopes[1, j], weights)
        sum_runs(work.runs[0], work.slopes[1, j], residuals, linear)
        draw_intercept(rng, (u, precision, precision[-1]), j, groups, (SPREAD_DF, SPREAD_DF))
        _add_effect(work, j, u[j], -1.0, residuals)


@inner
def draw_intercepts(factor: Factor, work: Work, rng: Generator) -> None:
    """Move the intercepts of any family, and then their variance in two interwoven ways.

    The variance is drawn given the intercepts, which is quick where clusters say much, and given
    the intercepts in its own units, which is quick where they say little (Yu and Meng 2011).
    """
    k, n = work.task.channel, work.task.rows
    u, precision = factor.effects[k, 0], factor.precision[k]
    for newton in range(int(rng.random() > _WALKING_SHARE), 2):
        _move_intercepts(factor, work, newton, rng)
    variance = draw_variance(rng, 1.0 / precision[0, 0], dot(u, u), 1.0 * u.size)
    multiply(u, 1.0 / math.sqrt(variance))
    copy(work.offset[:n], work.eta[0])
    _add_effect(work, _INTERCEPT, u, -math.sqrt(variance), work.offset)
    width = 0.2 + 4.0 / math.sqrt(u.size)
    spread = math.exp(slice_step(_log_spread, (factor, work), 0.5 * math.log(variance), width, rng))
    multiply(u, spread)
    precision[0, 0] = spread**-2


@inner
def _log_spread(at: float, given: Any) -> float:
    factor, work = given
    eta, u = work.eta[0, : work.task.rows], factor.effects[work.task.channel, 0]
    copy(eta, work.offset)
    _add_effect(work, _INTERCEPT, u, math.exp(at), eta)
    call(factor.calls[ROWS], (factor, work))
    total = at - 0.5 * (SPREAD_DF + 1.0) * math.log1p(math.exp(2.0 * at) / SPREAD_DF)
    for i in range(eta.size):
        total += work.value[i]
    return total


@inner
def _move_intercepts(factor: Factor, work: Work, newton: int, rng: Generator) -> None:
    """Take a Metropolis step in each cluster: about Newton's next point, or a random walk.

    The first is all but independent near the mode, and the second brings it there from afar.
    """
    u, sums, spread = factor.effects[work.task.channel, 0], work.sums, 1.0 if newton else _WIDE_STEP
    here, there, steps, kept = sums[:3], sums[3:6], sums[6], sums[7]
    _sum_clusters(factor, work, here)
    for g in range(u.size):
        noise = spread * rng.standard_normal() / math.sqrt(here[2, g])
        steps[g] = newton * here[1, g] / here[2, g] + noise
        kept[g], u[g] = u[g], u[g] + steps[g]
    copy(work.offset[: work.task.rows], work.eta[0])
    _add_effect(work, _INTERCEPT, steps, 1.0, work.eta[0])
    _sum_clusters(factor, work, there)
    for g in range(u.size):
        forth = (steps[g] - newton * here[1, g] / here[2, g]) ** 2 * here[2, g]
        back = (steps[g] + newton * there[1, g] / there[2, g]) ** 2 * there[2, g]
        change = there[0, g] - here[0, g] + 0.5 * math.log(there[2, g] / here[2, g])
        if not rng.standard_exponential() > 0.5 * (back - forth) / spread**2 - change:
            u[g], steps[g] = kept[g], 0.0
    copy(work.eta[0, : work.task.rows], work.offset)
    _add_effect(work, _INTERCEPT, steps, 1.0, work.eta[0])


@inner
def _sum_clusters(factor: Factor, work: Work, out: np.ndarray) -> None:
    """Give each intercept's log posterior, its slope, and minus its curvature."""
    k = work.task.channel
    u, precision = factor.effects[k, 0], factor.precision[k, 0, 0]
    call(factor.calls[ROWS], (factor, work))
    for g in range(u.size):
        out[0, g], out[1, g], out[2, g] = -0.5 * precision * u[g] ** 2, -precision * u[g], precision
    ones = work.slopes[1, 0]
    sum_runs(work.runs[0], work.value, ones, out[0])
    sum_runs(work.runs[0], work.score, ones, out[1])
    sum_runs(work.runs[0], work.weight, ones, out[2])
