"""Random effects u ~ N(0, Ω), with the half-t prior of Huang and Wand (2013).

One Ω covers a regression's random terms, or the intercepts of a category's levels.

Rows pin down the sum of a cluster's fixed and random parts, so either alone can hardly move. When
the fixed part changes, the effects therefore *take up* the share of the change that a normal
likelihood would give them. That shear is a linear change of variables, exact for any family. For a
normal one it is the same as integrating the effects out.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.numerics.draws import SPREAD_DF, draw_variance
from jointmi.numerics.elementary import is_finite
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.linalg import add_scaled, copy, dot, fill, multiply
from jointmi.numerics.random_intercepts import draw_intercept
from jointmi.numerics.slicing import slice_step
from jointmi.regressions.sampler.records import INFORMATION, Clusters, Regression, Scratch
from jointmi.regressions.sampler.runs import mark_runs, spread_runs, sum_runs

_WALKING_SHARE = 0.25  # of sweeps
_WIDE_STEP = 2.4  # standard deviations, the best for a random walk


@inner
def shear(regression: Regression, scratch: Scratch) -> None:
    """Recast the design so that the effects follow the coefficients β of the block in hand.

    With S the shares of the design, u + Sβ is held, and stands in u's place until `unshear`. The
    log prior of u is then a parabola in β, which is left in `pull` and `stiffness`.
    """
    task, clusters, state, width = (
        scratch.task,
        scratch.clusters,
        regression.state,
        regression.width,
    )
    q, shares, u = regression.random.size, clusters.shares, state.effects
    _prepare(regression, scratch)
    for a in range(width):
        _take_up(regression, clusters, scratch.design[a], a)
    _follow(regression, scratch, 1.0)
    size, first, last = task.count * width, task.first * q, (task.first + task.count) * q
    for a in range(size):
        clusters.pull[a] = 0.0
        fill(clusters.stiffness[a, :size], 0.0)
    for e in range(first, last):
        k, j, force = (e - first) // q, e % q, clusters.sums[0]
        _add_effect(clusters, j, u[e], 1.0, scratch.offset[k])
        fill(force, 0.0)
        for f in range(len(u)):
            add_scaled(force, state.precision[e, f], u[f])
        for a in range(width):
            clusters.pull[k * width + a] += dot(force, shares[j, a])
    for j in range(q):
        for h in range(q):
            for a in range(width):
                for b in range(width):
                    product = dot(shares[j, a], shares[h, b])
                    for k in range(task.count):
                        row, out = (
                            state.precision[first + k * q + j],
                            clusters.stiffness[k * width + a],
                        )
                        for other in range(task.count):
                            out[other * width + b] += product * row[first + other * q + h]


@inner
def unshear(regression: Regression, scratch: Scratch) -> None:
    """Give the effects the values that go with the coefficients as they now are."""
    _follow(regression, scratch, -1.0)


@inner
def _follow(regression: Regression, scratch: Scratch, sign: float) -> None:
    state, q, width = regression.state, regression.random.size, regression.width
    for e in range(scratch.task.first * q, (scratch.task.first + scratch.task.count) * q):
        coefficients, shares = state.coefficients[e // q * width :], scratch.clusters.shares[e % q]
        for a in range(width):
            add_scaled(state.effects[e], sign * coefficients[a], shares[a])


@inner
def share_change(regression: Regression, scratch: Scratch) -> None:
    """Take the effects' share out of each linear predictor in `eta`, and leave it in `shares`."""
    _prepare(regression, scratch)
    for k in range(len(regression.state.raw)):
        _take_up(regression, scratch.clusters, scratch.eta[k], k)


@inner
def _prepare(regression: Regression, scratch: Scratch) -> None:
    """Fill `Clusters` up to `covariances`, for the rows in hand. Levels share their mean Ω⁻¹."""
    x, state, clusters = regression.data.x, regression.state, scratch.clusters
    q, count, counted = regression.random.size, len(state.raw), x[regression.counted]
    rows, cube = scratch.rows[: scratch.task.rows], clusters.covariances
    mark_runs(regression.data.groups, rows, clusters.runs)
    for j in range(q):
        values, information = x[regression.random[j]], state.extras[INFORMATION]
        own, weights = clusters.terms[j], clusters.weighted[j]
        for i in range(rows.size):
            own[i], weights[i] = values[rows[i]], counted[rows[i]]
        for i in range(rows.size):  # a starting value may lie outside the formula's domain
            own[i] = own[i] if abs(own[i]) < math.inf else 0.0
            weights[i] *= information * own[i]
        for h in range(j + 1):
            precision = 0.0
            for k in range(count):
                precision += state.precision[k * q + j, k * q + h] / count
            fill(cube[j, h], precision)
            sum_runs(clusters.runs, weights, clusters.terms[h], cube[j, h])
            copy(cube[h, j], cube[j, h])
    for p in range(q):  # the sweep operator
        for g in range(cube.shape[2]):
            pivot = 1.0 / cube[p, p, g]
            for j in range(q):
                for h in range(q):
                    if j != p and h != p:
                        cube[j, h, g] -= cube[j, p, g] * cube[p, h, g] * pivot
            for j in range(q):
                cube[j, p, g] = cube[p, j, g] = cube[j, p, g] * pivot
            cube[p, p, g] = -pivot


@inner
def _take_up(regression: Regression, clusters: Clusters, values: np.ndarray, at: int) -> None:
    """Move the effects' share of some values to place `at` of `shares`."""
    q, pull = regression.random.size, clusters.sums[0]
    for j in range(q):
        fill(clusters.shares[j, at], 0.0)
    for h in range(q):
        fill(pull, 0.0)
        sum_runs(clusters.runs, clusters.weighted[h], values, pull)
        for j in range(q):
            share, covariance = clusters.shares[j, at], clusters.covariances[j, h]
            for g in range(pull.size):
                share[g] -= covariance[g] * pull[g] if is_finite(pull[g]) else 0.0
    for j in range(q):
        _add_effect(clusters, j, clusters.shares[j, at], -1.0, values)


@inner
def _add_effect(clusters: Clusters, j: int, u: np.ndarray, sign: float, out: np.ndarray) -> None:
    spread_runs(clusters.runs, u, sign, clusters.terms[j], out)


@inner
def draw_normal_effects(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the effects of a linear regression with weights in `value`, and Ω, term by term."""
    precision, eta = regression.state.extras[INFORMATION], scratch.eta[0]
    for j in range(regression.random.size):
        for i in range(scratch.task.rows):
            weight = precision * scratch.value[i]
            scratch.weight[0, i], scratch.score[0, i] = weight, weight * (scratch.y[i] - eta[i])
        draw_effect(regression, scratch, 0, j, rng)


@inner
def draw_effect(regression: Regression, scratch: Scratch, k: int, j: int, rng: Generator) -> None:
    """Draw a row of Ω⁻¹ with its effects integrated out, and then those from their normal.

    They are the effects of random term j in linear predictor k, which is kept up to date. Its
    likelihood must be normal, with the slope and curvature in the first of `score` and `weight`.
    """
    state, clusters, e = regression.state, scratch.clusters, k * regression.random.size + j
    u, terms, weighted = state.effects[e], clusters.terms[j], scratch.spare[: scratch.task.rows]
    weights, linear, spare = clusters.sums[0], clusters.sums[1], clusters.sums[2]
    for i in range(weighted.size):
        weighted[i] = scratch.weight[0, i] * terms[i]
    fill(weights, 0.0)
    sum_runs(clusters.runs, weighted, terms, weights)
    for g in range(u.size):
        linear[g] = weights[g] * u[g]
    sum_runs(clusters.runs, scratch.score[0], terms, linear)
    _add_effect(clusters, j, u, -1.0, scratch.eta[k])
    given, prior = (weights, linear, spare, 1.0), (SPREAD_DF, SPREAD_DF * regression.set_sd**2)
    draw_intercept(rng, (state.effects, state.precision, state.scales), e, given, prior)
    _add_effect(clusters, j, u, 1.0, scratch.eta[k])


@inner
def draw_intercepts(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Move the intercepts of any family, and their variance in two interwoven ways.

    Several linear predictors have independent intercepts, and one of them is chosen at random.
    The variance is drawn given the intercepts, which is quick where clusters say much, and given
    the intercepts in its own units, which is quick where they say little (Yu and Meng 2011).
    """
    k = int(rng.random() * len(regression.state.raw))
    u, precision, unit = regression.state.effects[k], regression.state.precision, regression.set_sd
    scratch.task.order = 2
    for newton in range(int(rng.random() > _WALKING_SHARE), 2):
        _move_intercepts(regression, scratch, k, newton, rng)
    variance, squares = 1.0 / (precision[k, k] * unit**2), dot(u, u) / unit**2
    sd = unit * math.sqrt(draw_variance(rng, variance, squares, 1.0 * u.size))
    multiply(u, 1.0 / sd)
    copy(scratch.offset[0, : scratch.task.rows], scratch.eta[k])
    _add_effect(scratch.clusters, 0, u, -sd, scratch.offset[0])
    width, scratch.task.order = 0.2 + 4.0 / math.sqrt(u.size), 0
    sd = math.exp(slice_step(_log_spread, (regression, scratch, k), math.log(sd), width, rng))
    multiply(u, sd)
    precision[k, k] = sd**-2


@inner
def _log_spread(at: float, given: Any) -> float:
    """Return the log density of the intercepts' log standard deviation, given them in its units."""
    regression, scratch, k = given
    eta, sd = scratch.eta[k, : scratch.task.rows], math.exp(at)
    copy(eta, scratch.offset[0])
    _add_effect(scratch.clusters, 0, regression.state.effects[k], sd, eta)
    call(regression.calls.rows, (regression, scratch))
    total = at - 0.5 * (SPREAD_DF + 1.0) * math.log1p((sd / regression.set_sd) ** 2 / SPREAD_DF)
    for i in range(eta.size):
        total += scratch.value[i]
    return total


@inner
def _move_intercepts(
    regression: Regression, scratch: Scratch, k: int, newton: int, rng: Generator
) -> None:
    """Take a Metropolis step in each cluster: about Newton's next point, or a random walk.

    The first is all but independent near the mode, and the second brings it there from afar.
    """
    u, clusters, spread = (
        regression.state.effects[k],
        scratch.clusters,
        1.0 if newton else _WIDE_STEP,
    )
    sums, eta = clusters.sums, scratch.eta[k, : scratch.task.rows]
    here, there, steps, kept = sums[:3], sums[3:6], sums[6], sums[7]
    _sum_clusters(regression, scratch, k, here)
    for g in range(u.size):
        noise = spread * rng.standard_normal() / math.sqrt(here[2, g])
        steps[g] = newton * here[1, g] / here[2, g] + noise
        kept[g], u[g] = u[g], u[g] + steps[g]
    copy(scratch.offset[0, : eta.size], eta)
    _add_effect(clusters, 0, steps, 1.0, eta)
    _sum_clusters(regression, scratch, k, there)
    for g in range(u.size):
        forth = (steps[g] - newton * here[1, g] / here[2, g]) ** 2 * here[2, g]
        back = (steps[g] + newton * there[1, g] / there[2, g]) ** 2 * there[2, g]
        change = there[0, g] - here[0, g] + 0.5 * math.log(there[2, g] / here[2, g])
        if not rng.standard_exponential() > 0.5 * (back - forth) / spread**2 - change:
            u[g], steps[g] = kept[g], 0.0
    copy(eta, scratch.offset[0])
    _add_effect(clusters, 0, steps, 1.0, eta)


@inner
def _sum_clusters(regression: Regression, scratch: Scratch, k: int, out: np.ndarray) -> None:
    """Give each intercept's log posterior, its slope, and minus its curvature."""
    u, precision = regression.state.effects[k], regression.state.precision[k, k]
    call(regression.calls.rows, (regression, scratch))
    for g in range(u.size):
        out[0, g], out[1, g], out[2, g] = -0.5 * precision * u[g] ** 2, -precision * u[g], precision
    runs, ones = scratch.clusters.runs, scratch.clusters.terms[0]
    sum_runs(runs, scratch.value, ones, out[0])
    sum_runs(runs, scratch.score[k], ones, out[1])
    sum_runs(runs, scratch.weight[k], ones, out[2])
