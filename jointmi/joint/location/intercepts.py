"""Updating the log-linear model's random intercepts, given the completed table."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.joint.location.table import CellTable, Sums, level_in_half
from jointmi.joint.normal_regression import Equations
from jointmi.joint.random_effects import Effects, factorise_intercepts, interweave, rescale_effect
from jointmi.numerics.draws import polya_gamma
from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import (
    add_scaled,
    copy,
    dot,
    fill,
    solve_lower,
    solve_upper,
    weighted_dot,
)
from jointmi.numerics.slicing import slice_step

_LEAST_CORRELATION = -0.6  # a proposal's correlation with u is drawn between this and 1
_WIDTH = 4.0  # of a slice, in standard deviations


@inner
def half_step_intercepts(
    rng: Generator,
    table: CellTable,
    sums: Sums,
    effects: Effects,
    equations: Equations,
    correlation: np.ndarray,
    proposed: int,
) -> None:
    """Take half of a Metropolis step for each set's whole vector u; `sums` is for that half.

    The first half, at u, makes the proposal, and the second accepts or rejects it. The proposal is
    normal about a Newton step from u, with a precision that does not depend on u. Its `correlation`
    with u is drawn in the first half, and kept for the second.
    """
    u, proposal, change, slope = effects.values, effects.proposal, effects.linear, effects.slope
    here, there, sign = (proposal, u, 1.0) if proposed else (u, proposal, -1.0)
    count, levels, groups = len(u), len(u) - len(equations.weights), effects.groups
    if not proposed:
        correlation[0] = _LEAST_CORRELATION + (1.0 - _LEAST_CORRELATION) * rng.random() ** 3
        _measure_information(effects, equations)
        fill(change, 0.0)
    for j in range(table.levels.shape[1]):
        for level in range(table.level_start[j] + 1, table.level_start[j + 1]):
            k = level - j - 1
            successes = effects.sums[len(effects.sums) - count + k]
            copy(slope[k], successes)
            for i in range(groups.size):
                slope[k, groups[i]] -= sums.margins[level, i]
            for g in range(change.size):
                change[g] += sign * successes[g] * here[k, g]
    for i in range(groups.size):
        change[groups[i]] -= sign * sums.log_normaliser[i]
    for k in range(levels):  # what is left of the likelihood, once the normal curve is taken out
        curved = effects.spare
        fill(curved, 0.0)
        for j in range(levels):
            add_scaled(curved, effects.information[k, j], here[j])
        for g in range(change.size):
            slope[k, g] += effects.sizes[g] * curved[g]
            change[g] += sign * 0.5 * effects.sizes[g] * curved[g] * here[k, g]
    rho, vector = correlation[0], effects.vector
    for g in range(change.size):
        if g == 0 or effects.sizes[g] != effects.sizes[g - 1]:
            factorise_intercepts(effects, equations, effects.sizes[g])
        for k in range(count):
            vector[k] = effects.score[k, g] + slope[k, g]
        solve_lower(effects.factor, vector, count)
        density = -0.5 * (1.0 - rho) * dot(vector, vector)
        if not proposed:
            for k in range(count):
                noise = math.sqrt(1.0 - rho**2) * rng.standard_normal()
                vector[k] = (1.0 - rho) * vector[k] + noise
            solve_upper(effects.factor, vector, count)
            for k in range(count):
                proposal[k, g] = rho * u[k, g] + vector[k]
        for k in range(levels):
            density += slope[k, g] * (there[k, g] - rho * here[k, g])
        change[g] += sign * density / (1.0 + rho)
        for k in range(count if proposed and rng.standard_exponential() > -change[g] else 0):
            u[k, g] = proposal[k, g]


@inner
def _measure_information(effects: Effects, equations: Equations) -> None:
    """Take the covariance of the dummies, whose cross-products follow the intercept's and X's."""
    gram, first = equations.gram, len(equations.gram) - len(effects.values)
    for k in range(len(effects.values) - len(equations.weights)):
        for j in range(k + 1):
            product = (
                gram[first + k, first + j] - gram[first + k, 0] * gram[first + j, 0] / gram[0, 0]
            )
            effects.information[k, j] = effects.information[j, k] = product / gram[0, 0]


@inner
def interweave_levels(
    rng: Generator, table: CellTable, sums: Sums, effects: Effects, j: int
) -> None:
    """Draw the intercepts of each level of variable j given the others, and `interweave` them.

    Whether a row has the level is a logistic model in that intercept, so given Pólya-Gamma
    weights its likelihood is normal. Those overstate what a rare level says, so the scale of its
    intercepts is drawn again without them. The masses of j's half of the table are kept in
    proportion.
    """
    u, weight, linear, before = effects.values, effects.weight, effects.linear, effects.proposal[0]
    margins = sums.margins[table.level_start[j] : table.level_start[j + 1]]
    odds = sums.log_normaliser
    for level in range(len(margins)):
        fill(margins[level], 0.0)
    for h in range(len(sums.masses)):
        at = level_in_half(table, h, j)
        if at >= 0:
            add_scaled(margins[at], 1.0, sums.masses[h])
    for level in range(1, len(margins)):
        k = table.level_start[j] - j + level - 1
        successes = effects.sums[len(effects.sums) - len(u) + k]
        fill(odds, 1e-300)
        for other in range(len(margins)):
            add_scaled(odds, 1.0 * (other != level), margins[other])
        for i in range(odds.size):
            odds[i] = min(max(log(margins[level, i] / odds[i]), -600.0), 600.0)
        copy(before, u[k])
        for g in range(weight.size):
            weight[g], linear[g] = 0.0, successes[g] - 0.5 * effects.sizes[g]
        for i in range(odds.size):
            g, drawn = effects.groups[i], polya_gamma(rng, odds[i])
            odds[i] -= before[g]
            weight[g] += drawn
            linear[g] -= drawn * odds[i]
        interweave(rng, effects, k)
        for i in range(odds.size):
            odds[i] = exp(min(odds[i], 300.0))
        prior = effects.scales[k] / effects.prior_variance
        curvature = prior + effects.information[k, k] * weighted_dot(effects.sizes, u[k], u[k])
        given = effects, k, odds, dot(successes, u[k]), prior
        width = _WIDTH / math.sqrt(curvature)
        rescale_effect(effects, k, slice_step(_log_scale, given, 1.0, width, rng))
        for g in range(weight.size):
            before[g] = exp(u[k, g] - before[g])
        for i in range(odds.size):
            odds[i] = before[effects.groups[i]]
        _scale(margins[level], odds)
        for h in range(len(sums.masses)):
            if level_in_half(table, h, j) == level:
                _scale(sums.masses[h], odds)


@inner
def _scale(target: np.ndarray, factors: np.ndarray) -> None:
    for i in range(target.size):
        target[i] *= factors[i]


@inner
def _log_scale(factor: float, given: Any) -> float:
    """Return the log density of a factor on effect k, given each row's odds without it."""
    effects, k, odds, slope, prior = given
    u, groups, gains = effects.values[k], effects.groups, effects.spare
    for g in range(gains.size):
        gains[g] = exp(factor * u[g])
    total, product = factor * (slope - 0.5 * prior * factor), 1.0
    for i in range(groups.size):
        product *= 1.0 + odds[i] * gains[groups[i]]
        if product > 1e100:  # one logarithm serves many rows
            total, product = total - math.log(product), 1.0
    return total - math.log(product)
