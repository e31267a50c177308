"""Random intercepts u ~ N(0, Ω) for each cluster, in any regression whose likelihood is normal.

That is so for a linear regression, and for a logistic one given Pólya-Gamma weights. Each linear
predictor is taken in turn. Its coefficients and its row of Ω⁻¹ are drawn with its own intercepts
integrated out, so that neither crawls, and those are drawn last. Ω has the prior of Huang and Wand
(2013): inverse Wishart, with a diagonal scale that is itself drawn.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.fcs.regression import BLOCK, ORIGIN, Regression, Scratch, add_products, clear
from jointmi.numerics.compiling import inner, kernel
from jointmi.numerics.linalg import (
    add_scaled,
    cholesky,
    copy,
    dot,
    fill,
    solve_lower,
    solve_upper,
    weighted_dot,
)
from jointmi.numerics.slicing import slice_step

_PRIOR_DF = 3.0  # each standard deviation is half-t with this and unit scale


@inner
def sum_by_cluster(
    regression: Regression, scratch: Scratch, weights: np.ndarray, response: np.ndarray
) -> None:
    """Sum the weighted predictors by cluster, and after them a response, weighted already."""
    size, groups = regression.target.n_predictors, regression.groups
    for a in range(size + 1):
        sums = scratch.sums[a]
        fill(sums, 0.0)
        if a == size:
            for i in range(groups.size):
                sums[groups[i]] += response[i]
        else:
            values = regression.x[regression.terms[a]]
            for i in range(groups.size):
                sums[groups[i]] += weights[i] * values[i]


@inner
def draw_weighted(
    regression: Regression,
    scratch: Scratch,
    k: int,
    count: int,
    weights: np.ndarray,
    response: np.ndarray,
    rng: Generator,
) -> None:
    """Draw linear predictor k of `count`; a row's log likelihood is response η - weight η² / 2."""
    size, x = regression.target.n_predictors, regression.x
    terms, products = regression.terms[:size], scratch.products
    clear(products, size)
    for start in range(0, regression.y.size, BLOCK):
        some = weights[start : min(start + BLOCK, regression.y.size)]
        add_products(x, terms, start, some, scratch.block[0], products, ORIGIN, ORIGIN)
    for a in range(size):
        products[size, a] = dot(x[terms[a]], response)
    sum_by_cluster(regression, scratch, weights, response)
    mode, kept = regression.estimate[k * size : (k + 1) * size], scratch.vectors[-1, :size]
    copy(kept, mode)  # where the next search for the mode starts, which must not follow the draw
    draw_mixed(regression, scratch, k, count, 1.0, rng)
    copy(mode, kept)


@inner
def draw_mixed(
    regression: Regression, scratch: Scratch, k: int, count: int, variance: float, rng: Generator
) -> None:
    """Draw the coefficients, Ω and u of linear predictor k of `count`, given the residual variance.

    `scratch.products` and `scratch.sums` hold the predictors and then the response. The
    coefficients' conditional mean goes to `estimate`, and the clusters' sums of residuals before u
    stay in the row of `sums` after the response.
    """
    size = regression.target.n_predictors
    own = slice(k * size, (k + 1) * size)
    estimate, drawn, prior = regression.estimate[own], regression.drawn[own], regression.prior[own]
    sums, factor, products = scratch.sums, scratch.factor, scratch.products
    weights, shares, means = sums[0], sums[size + 1], sums[size + 2]
    ratio = 1.0 / (regression.precision[k, k] * variance)
    _prior_means(regression, k, count, means)
    for g in range(means.size):
        shares[g] = ratio / (1.0 + ratio * weights[g])
        means[g] += shares[g] * (sums[size, g] - weights[g] * means[g])
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = products[a, b] - weighted_dot(shares, sums[a], sums[b])
        factor[a, a] += variance * prior[a]
        estimate[a] = products[size, a] - dot(means, sums[a])
        drawn[a] = math.sqrt(variance) * rng.standard_normal()
    cholesky(factor, size)
    solve_lower(factor, estimate, size)
    solve_upper(factor, estimate, size)
    solve_upper(factor, drawn, size)
    add_scaled(drawn, 1.0, estimate)

    residuals = sums[size + 1]
    copy(residuals, sums[size])
    for a in range(size):
        add_scaled(residuals, -drawn[a], sums[a])
    _draw_intercepts(regression, k, count, (weights, residuals, means), variance, rng)


@inner
def _prior_means(regression: Regression, k: int, count: int, means: np.ndarray) -> None:
    """Give the mean of each cluster's intercept k, given its others."""
    row = regression.precision[k]
    fill(means, 0.0)
    for j in range(count):
        add_scaled(means, -row[j] / row[k] * (j != k), regression.effects[j])


@inner
def _draw_intercepts(
    regression: Regression, k: int, count: int, clusters: Any, variance: float, rng: Generator
) -> None:
    """Draw the regression of intercept k on the others, its residual variance τ², and then it.

    Under the prior, those two are independent of the others' own covariance, which is kept.
    """
    weights, residuals, means = clusters
    u, precision, scales = regression.effects, regression.precision, regression.precision[-1]
    spread, slopes, squares = 1.0 / precision[k, k], precision[k], 0.0
    _prior_means(regression, k, count, means)
    _add_outer(precision, k, count, -spread)
    for j in range(count):
        if j != k:
            add_scaled(means, slopes[j] * spread, u[j])
            curvature, linear = scales[j] / spread, 0.0
            for g in range(means.size):
                share = u[j, g] / (variance + spread * weights[g])
                curvature += share * weights[g] * u[j, g]
                linear += share * (residuals[g] - weights[g] * means[g])
            slopes[j] = (linear + math.sqrt(curvature) * rng.standard_normal()) / curvature
            add_scaled(means, slopes[j], u[j])
            squares += scales[j] * slopes[j] ** 2
    given, width = (clusters, variance, count, squares), 0.3 + 6.0 / math.sqrt(means.size)
    spread = math.exp(slice_step(_log_spread, given, math.log(spread), width, rng))
    for j in range(count):
        precision[k, j] = precision[j, k] = (1.0 if j == k else -slopes[j]) / spread
    _add_outer(precision, k, count, spread)
    scales[k] = 2.0 * rng.standard_gamma(0.5 * (_PRIOR_DF + count)) / (1 / spread + 1 / _PRIOR_DF)
    for g in range(means.size):
        curvature = weights[g] / variance + 1.0 / spread
        linear = residuals[g] / variance + means[g] / spread
        u[k, g] = (linear + math.sqrt(curvature) * rng.standard_normal()) / curvature


@inner
def _add_outer(precision: np.ndarray, k: int, count: int, factor: float) -> None:
    """Add a multiple of row k's outer product to the other rows and columns."""
    for i in range(count):
        for j in range(count):
            if i != k and j != k:
                precision[i, j] += factor * precision[k, i] * precision[k, j]


@inner
def _log_spread(at: float, given: Any) -> float:
    """Return the log density of log τ², with u integrated out."""
    (weights, residuals, means), variance, count, squares = given
    ratio = math.exp(at) / variance
    total, product = (2 - count) * at - squares / math.exp(at), 1.0
    total -= (_PRIOR_DF + count) * math.log1p(math.exp(at) / _PRIOR_DF)
    for g in range(weights.size):
        inflation = 1.0 + ratio * weights[g]
        total += ratio * (residuals[g] - weights[g] * means[g]) ** 2 / (inflation * variance)
        product *= inflation
        if product > 1e150:  # one logarithm serves many clusters
            total, product = total - math.log(product), 1.0
    return 0.5 * (total - math.log(product))


@kernel
def add_intercepts(regression: Regression, k: int, rows: np.ndarray, out: np.ndarray) -> None:
    """Add row k of the intercepts, if there are any, to some rows' linear predictors."""
    u, groups = regression.effects[k], regression.groups
    for i in range(rows.size if groups.size else 0):
        out[i] += u[groups[rows[i]]]


@inner
def add_to_block(regression: Regression, k: int, start: int, out: np.ndarray) -> None:
    """Do as `add_intercepts` does, for the rows from `start`."""
    u, groups = regression.effects[k], regression.groups[start:]
    for i in range(out.size if groups.size else 0):
        out[i] += u[groups[i]]


@inner
def predict_all(regression: Regression, k: int, out: np.ndarray) -> None:
    """Fill `out` with every row's linear predictor k, intercept included."""
    size, u, groups = regression.target.n_predictors, regression.effects[k], regression.groups
    for i in range(groups.size):
        out[i] = u[groups[i]]
    for a in range(size):
        add_scaled(
            out[: groups.size], regression.drawn[k * size + a], regression.x[regression.terms[a]]
        )
