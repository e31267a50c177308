"""The multivariate normal regression inside every joint model.

y ~ N(B x + u, Σ) is held as a sequence of regressions: each block of y on x and the blocks
before it. Row k of `weights` gives that equation's residual, weights[k] · (x, y - u), so with T
the part that multiplies y and D the residual variances, Σ⁻¹ = Tᵀ D⁻¹ T. A block is one coordinate,
or all the latents of a nominal column. Latent blocks have a fixed residual covariance, which sets
their scale and leaves every update conjugate.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.joint.data_layout import CONTINUOUS, Layout, first_incomplete_row
from jointmi.joint.prior import HALF_T_DF, LOGITS_PER_PROBIT, Prior
from jointmi.joint.responses import Problem
from jointmi.numerics.draws import normal_between
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import (
    add_scaled,
    cholesky,
    dot,
    draw_canonical_many,
    fill,
    solve_lower,
    solve_upper,
)
from jointmi.numerics.shrinkage import draw_shrinkage, starting_precision

CHUNK = 1024  # rows worked on at a time, so that they stay in cache
# Added per row to each residual sum of squares. An exact linear relation would otherwise drive a
# variance to zero; this keeps it at 1e-8 of the column's own.
VARIANCE_FLOOR = 1e-8
# Coefficients of a latent are drawn with this correlation to their last value (Adler 1981). It
# leaves their conditional exact, and offsets the positive correlation that the latents induce.
OVERRELAXATION = -0.9


class Equations(NamedTuple):
    """One chain's regression. Equation k explains row ``len(z) - len(weights) + k`` of z."""

    weights: np.ndarray  # (equation, variable)
    variance: np.ndarray  # (equation)
    squares: np.ndarray  # (equation): residual sums of squares at the last draw
    n_regressors: np.ndarray  # (equation): it is regressed on this many leading variables
    latent: np.ndarray  # (equation)
    prior_precision: np.ndarray  # (equation, variable)
    shrinkage: np.ndarray  # (equation, variable): which of those precisions are drawn
    residual_scale: float
    first_change: np.ndarray  # (variable): rows before this never change
    fixed_gram: np.ndarray  # (variable, variable): cross-products over those rows
    gram: np.ndarray  # (variable, variable): cross-products of (x, y - u), lower triangle
    precision: np.ndarray  # (variable, variable): Q = weightsᵀ D⁻¹ weights
    factor: np.ndarray  # scratch
    vector: np.ndarray  # scratch
    chosen: np.ndarray  # scratch


def start_equations(layout: Layout, z: np.ndarray, problem: Problem, prior: Prior) -> Equations:
    """Set up the regression with every coefficient at zero."""
    (width, n), coding = z.shape, problem.coding
    normal = [j for j, rule in enumerate(layout.rule) if coding != "table" or rule == CONTINUOUS]
    first = layout.start[normal[0]] if normal else width
    count = width - first
    weights, n_regressors = np.eye(count, width, first), np.arange(first, width)
    latent = np.zeros(count, dtype=bool)
    for j in normal:
        if coding == "latent" and layout.rule[j] != CONTINUOUS:
            start, stop = layout.start[j : j + 2]
            block = slice(start - first, stop - first)
            # Differences of exchangeable utilities, so that no level is special.
            covariance = (np.eye(stop - start) + 1) / 2
            weights[block, start:stop] = np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
            n_regressors[block], latent[block] = start, True
    scales = np.tile(np.where(latent, prior.slope, prior.linear)[:, None], (1, width)).astype(float)
    scales[:, 0] = prior.intercept
    scales[latent] /= LOGITS_PER_PROBIT
    shrinkage = problem.shrinkage[len(problem.shrinkage) - count :].copy()
    first_change = np.full(width, first_incomplete_row(layout))
    first_change[: layout.start[0]] = n
    first_change[first:][latent] = 0
    equations = Equations(
        weights=weights,
        variance=np.ones(count),
        squares=np.zeros(count),
        n_regressors=n_regressors,
        latent=latent,
        prior_precision=starting_precision(scales**-2, shrinkage),
        shrinkage=shrinkage,
        residual_scale=float(prior.residual_sd),
        first_change=first_change,
        fixed_gram=np.zeros((width, width)),
        gram=np.zeros((width, width)),
        precision=np.zeros((width, width)),
        factor=np.zeros((width, width)),
        vector=np.zeros(width),
        chosen=np.zeros(width, dtype=np.int64),
    )
    fix_gram(equations, z)
    return equations


def fix_gram(equations: Equations, z: np.ndarray) -> None:
    """Compute the cross-products of the part of z that sweeps leave alone."""
    for stop in np.unique(equations.first_change):
        variables = np.flatnonzero(equations.first_change == stop)
        start, end = variables[0], variables[-1] + 1
        equations.fixed_gram[start:end, :end] = z[start:end, :stop] @ z[:end, :stop].T


def reduced_form(weights: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return B and Σ, for one set of equations or a stack of them."""
    first = weights.shape[-1] - weights.shape[-2]
    inverse = np.linalg.inv(weights[..., first:])
    covariance = (inverse * variance[..., None, :]) @ np.swapaxes(inverse, -1, -2)
    return -inverse @ weights[..., :first], covariance


@kernel
def update_gram(equations: Equations, z: np.ndarray) -> None:
    """Add the cross-products of the cells that change to those of the fixed ones."""
    gram, n = equations.gram, z.shape[1]
    for a in range(len(z)):
        for b in range(a + 1):
            gram[a, b] = equations.fixed_gram[a, b]
    for chunk in range(0, n, CHUNK):
        stop = min(chunk + CHUNK, n)
        for a in range(len(z)):
            start = max(chunk, equations.first_change[a])
            if start < stop:
                for b in range(a + 1):
                    gram[a, b] += dot(z[a, start:stop], z[b, start:stop])


@inner
def update_precision(equations: Equations) -> None:
    """Compute Q, so that a row's log density is -½ (x, y - u)ᵀ Q (x, y - u) and a constant."""
    weights, precision = equations.weights, equations.precision
    for a in range(len(precision)):
        fill(precision[a], 0.0)
        for k in range(len(weights)):
            add_scaled(precision[a], weights[k, a] / equations.variance[k], weights[k])


@inner
def draw_equations(rng: Generator, equations: Equations, n: int) -> None:
    """Draw each equation's coefficients given its variance, then its variance given them."""
    gram, first = equations.gram, len(equations.gram) - len(equations.weights)
    for k in range(len(equations.weights)):
        _draw_coefficients(rng, equations, k)
        weights, squares = equations.weights[k], 0.0
        for a in range(first + k + 1):
            squares += weights[a] * (2.0 * dot(gram[a, :a], weights) + gram[a, a] * weights[a])
        equations.squares[k] = squares
        draw_shrinkage(rng, weights, equations.shrinkage[k], equations.prior_precision[k], 1.0)
        if not equations.latent[k]:
            # The half-t prior is an inverse gamma whose rate is itself gamma.
            rate = rng.standard_gamma(0.5 * (HALF_T_DF + 1.0)) / (
                1.0 / equations.variance[k] + 1.0 / (HALF_T_DF * equations.residual_scale**2)
            )
            rate += 0.5 * (max(squares, 0.0) + n * VARIANCE_FLOOR)
            equations.variance[k] = rate / rng.standard_gamma(0.5 * (n + HALF_T_DF))


@inner
def _draw_coefficients(rng: Generator, equations: Equations, k: int) -> None:
    """Draw from the normal conditional, of precision A = G / d + prior, as L⁻ᵀ(L⁻¹ h + noise)."""
    gram, factor, linear = equations.gram, equations.factor, equations.vector
    weights, size = equations.weights[k], equations.n_regressors[k]
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = gram[a, b] / equations.variance[k]
        factor[a, a] += equations.prior_precision[k, a]
        linear[a] = 0.0
        for own in range(size, len(gram) - len(equations.weights) + k + 1):
            linear[a] -= weights[own] * gram[own, a] / equations.variance[k]
    cholesky(factor, size)
    solve_lower(factor, linear, size)
    correlation = OVERRELAXATION if equations.latent[k] else 0.0
    spread = math.sqrt(1.0 - correlation**2)
    for a in range(size):
        linear[a] = (1.0 - correlation) * linear[a] + spread * rng.standard_normal()
    solve_upper(factor, linear, size)
    for a in range(size):
        weights[a] = correlation * weights[a] + linear[a]


@inner
def choose_missing(layout: Layout, equations: Equations, pattern: int) -> int:
    """List a pattern's missing normal variables in `chosen`, factorise their Q, and count them."""
    chosen, size = equations.chosen, 0
    first = len(equations.gram) - len(equations.weights)
    for j in range(layout.rule.size):
        if layout.pattern_missing[pattern, j] and layout.start[j] >= first:
            for a in range(layout.start[j], layout.start[j + 1]):
                chosen[size] = a
                size += 1
    for i in range(size):
        for k in range(i + 1):
            equations.factor[i, k] = equations.precision[chosen[i], chosen[k]]
    cholesky(equations.factor, size)
    return size


@inner
def draw_missing(
    rng: Generator,
    layout: Layout,
    equations: Equations,
    z: np.ndarray,
    weighted_u: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Draw each row's missing normal variables jointly, given the rest of the row.

    Censored cells follow, one at a time, each truncated to its limits.
    `weighted_u` is Σ⁻¹u for each set. `groups` is empty where there are no random intercepts.
    """
    first = len(z) - len(equations.weights)
    for pattern in range(len(layout.pattern_missing)):
        chosen = equations.chosen[: choose_missing(layout, equations, pattern)]
        end = layout.pattern_start[pattern + 1]
        for start in range(layout.pattern_start[pattern], end, CHUNK):
            stop = min(start + CHUNK, end)
            for a in chosen:
                linear = z[a, start:stop]
                start_linear(linear, weighted_u[a - first], groups[start:stop])
                skipped = 0
                for b in range(len(z)):
                    if skipped < chosen.size and b == chosen[skipped]:
                        skipped += 1
                    else:
                        add_scaled(linear, -equations.precision[a, b], z[b, start:stop])
            draw_canonical_many(rng, equations.factor, z, chosen, start, stop, 1.0)
    for c in range(len(layout.censored)):
        a, i = layout.censored[c, 0], layout.censored[c, 1]
        precision = equations.precision[a]
        total = weighted_u[a - first, groups[i]] if groups.size else 0.0
        for b in range(len(z)):
            total -= precision[b] * z[b, i] if b != a else 0.0
        mean, sd = total / precision[a], 1.0 / math.sqrt(precision[a])
        low, high = (layout.limits[c, 0] - mean) / sd, (layout.limits[c, 1] - mean) / sd
        z[a, i] = mean + sd * normal_between(rng, low, high)


@inner
def start_linear(linear: np.ndarray, by_set: np.ndarray, groups: np.ndarray) -> None:
    """Give each row its set's value, or 0 if `groups` is empty."""
    if groups.size == 0:
        fill(linear, 0.0)
    for i in range(groups.size):
        linear[i] = by_set[groups[i]]
