"""Random intercepts u ~ N(0, Ω) for matched sets and clusters, shared by every joint model.

There is one for each response coordinate, log-linear ones first. Ω has the half-t prior of Huang
and Wand (2013): inverse Wishart on ν + q - 1 degrees of freedom with scale diag(s²), where each
s is N(0, ν A²). Drawing Ω given u alone mixes slowly when Ω is small, so those draws are
interwoven with draws that integrate one effect out, and with linear maps of u and Ω together, whose
conditionals are normal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.joint.normal_regression import Equations
from jointmi.joint.prior import HALF_T_DF, Prior
from jointmi.joint.responses import Problem
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import (
    add_scaled,
    cholesky,
    copy,
    dot,
    draw_canonical,
    draw_canonical_many,
    fill,
    multiply,
    solve_upper,
    weighted_dot,
)
from jointmi.numerics.random_intercepts import draw_intercept

# Correlation of a map's draw with the identity map, as in `normal_regression.OVERRELAXATION`.
OVERRELAXATION = -0.9


class Effects(NamedTuple):
    """One chain's random intercepts. Sets are numbered by size, so equal sizes share work."""

    values: np.ndarray  # (effect, set): u
    precision: np.ndarray  # (effect, effect): Ω⁻¹
    scales: np.ndarray  # (effect): s²
    prior_variance: float  # ν A²
    groups: np.ndarray  # (row)
    sizes: np.ndarray  # (set)
    size_start: np.ndarray  # (distinct size + 1): sets
    set_terms: np.ndarray  # the terms of X that are constant within sets
    fixed_sums: np.ndarray  # (variable, set): sums of z over the rows that never change
    sums: np.ndarray  # (variable, set)
    score: np.ndarray  # (effect, set): Σ⁻¹ times the set's sum of y - B x; 0 if log-linear
    weighted_u: np.ndarray  # (equation, set): Σ⁻¹ u
    proposal: np.ndarray  # (effect, set)
    slope: np.ndarray  # (effect, set): of the log-linear likelihood
    information: np.ndarray  # (effect, effect): roughly a row's on the log-linear effects
    weight: np.ndarray  # (set): with `linear`, one effect's log-likelihood, linear u - weight u²/2
    linear: np.ndarray  # (set)
    spare: np.ndarray  # (set)
    factor: np.ndarray  # scratch
    vector: np.ndarray  # scratch
    every: np.ndarray  # (effect): 0, 1, 2, ...


def start_effects(
    rng: Generator,
    problem: Problem,
    order: np.ndarray,
    z: np.ndarray,
    equations: Equations,
    prior: Prior,
) -> Effects | None:
    """Start from independent effects, with standard deviations between 0.1 and 1."""
    if problem.groups is None:
        return None
    sizes = np.bincount(problem.groups)
    by_size = np.argsort(sizes, kind="stable")
    count, sets = len(problem.coordinates), sizes.size
    spread = 10 ** rng.uniform(-1, 0, count)
    effects = Effects(
        values=spread[:, None] * rng.standard_normal((count, sets)),
        precision=np.diag(spread**-2),
        scales=spread**2,
        prior_variance=HALF_T_DF * prior.set_sd**2,
        groups=np.argsort(by_size)[problem.groups[order]],
        sizes=sizes[by_size].astype(float),
        size_start=np.append(np.unique(sizes[by_size], return_index=True)[1], sets),
        set_terms=np.flatnonzero([term.set_level for term in problem.terms]),
        fixed_sums=np.zeros((len(z), sets)),
        sums=np.zeros((len(z), sets)),
        score=np.zeros((count, sets)),
        weighted_u=np.zeros((len(equations.weights), sets)),
        proposal=np.zeros((count, sets)),
        slope=np.zeros((count, sets)),
        information=np.zeros((count, count)),
        weight=np.zeros(sets),
        linear=np.zeros(sets),
        spare=np.zeros(sets),
        factor=np.zeros((count, count)),
        vector=np.zeros(count),
        every=np.arange(count),
    )
    fix_sums(effects, equations, z)
    return effects


def fix_sums(effects: Effects, equations: Equations, z: np.ndarray) -> None:
    """Sum, by set, the part of z that sweeps leave alone."""
    for a, stop in enumerate(equations.first_change):
        effects.fixed_sums[a] = np.bincount(effects.groups[:stop], z[a, :stop], effects.sizes.size)


@inner
def update_weighted_u(effects: Effects, equations: Equations) -> None:
    """Compute Σ⁻¹u, the random intercepts' part in each row's conditionals."""
    count = len(equations.weights)
    first, first_effect = len(equations.gram) - count, len(effects.values) - count
    for k in range(count):
        fill(effects.weighted_u[k], 0.0)
        for j in range(count):
            weight = equations.precision[first + k, first + j]
            add_scaled(effects.weighted_u[k], weight, effects.values[first_effect + j])


@inner
def update_sums(effects: Effects, equations: Equations, z: np.ndarray) -> None:
    """Bring the set sums of z, and the scores that follow from them, up to date."""
    for a in range(len(z)):
        sums, start = effects.sums[a], equations.first_change[a]
        copy(sums, effects.fixed_sums[a])
        groups, values = effects.groups[start:], z[a, start:]
        for i in range(groups.size):
            sums[groups[i]] += values[i]
    n_terms = len(z) - len(effects.values)
    for k in range(len(effects.values) - len(equations.weights), len(effects.values)):
        fill(effects.score[k], 0.0)
        for a in range(len(z)):
            add_scaled(effects.score[k], equations.precision[n_terms + k, a], effects.sums[a])


@inner
def factorise_intercepts(effects: Effects, equations: Equations, size: float) -> None:
    """Factorise the precision of u in a set of some size, with `information` for the levels'."""
    count = len(effects.values)
    n_terms, first_normal = len(equations.gram) - count, count - len(equations.weights)
    for k in range(count):
        for j in range(k + 1):
            normal = equations.precision[n_terms + k, n_terms + j]
            per_row = normal if j >= first_normal else effects.information[k, j]
            effects.factor[k, j] = effects.precision[k, j] + size * per_row
    cholesky(effects.factor, count)


@inner
def overrelax_intercepts(rng: Generator, effects: Effects, equations: Equations) -> None:
    """Draw the intercepts of a model that is wholly normal, by overrelaxation."""
    u, drawn, spread = effects.values, effects.proposal, math.sqrt(1.0 - OVERRELAXATION**2)
    for k in range(len(u)):
        copy(drawn[k], effects.score[k])
        multiply(drawn[k], 1.0 - OVERRELAXATION)
    for size in range(effects.size_start.size - 1):
        start, stop = effects.size_start[size], effects.size_start[size + 1]
        factorise_intercepts(effects, equations, effects.sizes[start])
        draw_canonical_many(rng, effects.factor, drawn, effects.every, start, stop, spread)
    for k in range(len(u)):
        multiply(u[k], OVERRELAXATION)
        add_scaled(u[k], 1.0, drawn[k])


@inner
def interweave_normal(rng: Generator, effects: Effects, equations: Equations) -> None:
    """Apply `interweave` to each effect of a normal response."""
    count = len(effects.values)
    n_terms, first_normal = len(equations.gram) - count, count - len(equations.weights)
    weight, linear = effects.weight, effects.linear
    for k in range(first_normal, count):
        per_row, score = equations.precision[n_terms + k, n_terms:], effects.score[k]
        fill(linear, 0.0)
        for j in range(first_normal, count):
            if j != k:
                add_scaled(linear, per_row[j], effects.values[j])
        for g in range(linear.size):
            weight[g] = effects.sizes[g] * per_row[k]
            linear[g] = score[g] - effects.sizes[g] * linear[g]
        interweave(rng, effects, k)


@inner
def interweave(rng: Generator, effects: Effects, k: int) -> None:
    """Draw effect k afresh, add a multiple of each other effect, and rescale it, with Ω.

    `weight` and `linear` must describe the likelihood of effect k.
    """
    u, precision, weight = effects.values, effects.precision, effects.weight
    groups = weight, effects.linear, effects.spare, 1.0
    prior = HALF_T_DF, effects.prior_variance
    draw_intercept(rng, (u, precision, effects.scales), k, groups, prior)
    for j in range(len(u)):
        if j != k:
            curvature = weighted_dot(weight, u[j], u[j]) + effects.scales[j] * precision[k, k]
            slope = dot(effects.linear, u[j]) - weighted_dot(weight, u[j], u[k])
            shear = _overrelaxed_step(rng, slope + effects.scales[j] * precision[j, k], curvature)
            add_scaled(u[k], shear, u[j])
            add_scaled(precision[j], -shear, precision[k])
            for i in range(len(u)):
                precision[i, j] -= shear * precision[i, k]
    curvature = weighted_dot(weight, u[k], u[k]) + effects.scales[k] / effects.prior_variance
    step = _overrelaxed_step(rng, dot(effects.linear, u[k]) - curvature, curvature)
    rescale_effect(effects, k, 1.0 + step)


@inner
def _overrelaxed_step(rng: Generator, slope: float, curvature: float) -> float:
    """Move from 0 under the log density slope c - curvature c² / 2."""
    noise = math.sqrt((1.0 - OVERRELAXATION**2) / curvature) * rng.standard_normal()
    return (1.0 - OVERRELAXATION) * slope / curvature + noise


@inner
def rescale_effect(effects: Effects, k: int, factor: float) -> None:
    """Multiply effect k by `factor`, and its parts of Ω and of Ω's prior to match."""
    multiply(effects.values[k], factor)
    effects.scales[k] *= factor**2
    for j in range(len(effects.values)):
        effects.precision[k, j] /= factor
        effects.precision[j, k] /= factor


@inner
def draw_covariance(rng: Generator, effects: Effects) -> None:
    """Draw Ω⁻¹ ~ Wishart(ν + q - 1 + sets, (diag(s²) + Σ u uᵀ)⁻¹) by Bartlett's method, then s²."""
    u, precision, column = effects.values, effects.precision, effects.vector
    count, sets = u.shape
    for k in range(count):
        for j in range(k + 1):
            effects.factor[k, j] = dot(u[k], u[j])
        effects.factor[k, k] += effects.scales[k]
        fill(precision[k], 0.0)
    cholesky(effects.factor, count)
    for j in range(count):
        for k in range(count):
            column[k] = rng.standard_normal() if k > j else 0.0
        column[j] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (HALF_T_DF + count - 1 + sets - j)))
        solve_upper(effects.factor, column, count)
        for k in range(count):
            add_scaled(precision[k], column[k], column)
    for k in range(count):
        rate = 0.5 * (precision[k, k] + 1.0 / effects.prior_variance)
        effects.scales[k] = rng.standard_gamma(0.5 * (HALF_T_DF + count)) / rate


@inner
def recentre(
    rng: Generator,
    effects: Effects,
    equations: Equations,
    logits: np.ndarray,
    logit_precision: np.ndarray,
) -> None:
    """Shift each set-level term's coefficients, and u the other way, keeping every row's mean.

    Only the priors change, so the shift is normal. Without it those coefficients mix slowly when Ω
    is large. `logits` holds the log-linear coefficients, X's terms running fastest, or is empty.
    """
    u, factor, shift, x = effects.values, effects.factor, effects.vector, effects.linear
    count = len(u)
    n_terms, first_normal = len(equations.gram) - count, count - len(equations.weights)
    for term in effects.set_terms:
        for g in range(x.size):
            x[g] = effects.sums[term, g] / effects.sizes[g]
        squares = dot(x, x)
        fill(shift, 0.0)
        for k in range(count):
            add_scaled(shift, dot(x, u[k]), effects.precision[k])
            copy(factor[k], effects.precision[k])
            multiply(factor[k], squares)
        for k in range(first_normal):
            factor[k, k] += logit_precision[k * n_terms + term]
            shift[k] -= logit_precision[k * n_terms + term] * logits[k * n_terms + term]
        for e in range(len(equations.weights)):
            weights = equations.weights[e, n_terms:]
            for k in range(first_normal, count):
                weighted = equations.prior_precision[e, term] * weights[k]
                shift[k] += weighted * equations.weights[e, term]
                add_scaled(factor[k, first_normal:], weighted, weights[first_normal:])
        cholesky(factor, count)
        draw_canonical(rng, factor, shift, count)
        for k in range(count):
            add_scaled(u[k], -shift[k], x)
        for k in range(first_normal):
            logits[k * n_terms + term] += shift[k]
        for e in range(len(equations.weights)):
            weights = equations.weights[e, n_terms + first_normal :]
            equations.weights[e, term] -= dot(weights, shift[first_normal:])


@inner
def subtract_from_gram(effects: Effects, equations: Equations) -> None:
    """Turn the cross-products of (x, y) into those of (x, y - u), using set sums alone."""
    u, sums, gram = effects.values, effects.sums, equations.gram
    n_terms, first = len(gram) - len(u), len(gram) - len(equations.weights)
    for a in range(first, len(gram)):
        for b in range(a + 1):
            gram[a, b] -= dot(u[a - n_terms], sums[b])
            if b >= first:
                shared = weighted_dot(effects.sizes, u[a - n_terms], u[b - n_terms])
                gram[a, b] += shared - dot(u[b - n_terms], sums[a])
