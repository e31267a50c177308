"""Random intercepts u ~ N(0, Ω) for each cluster, in any regression whose likelihood is normal.

That is so for a linear regression, and for a logistic one given Pólya-Gamma weights. Each linear
predictor is taken in turn. Its coefficients and its row of Ω⁻¹ are drawn with its own intercepts
integrated out, so that neither crawls, and those are drawn last.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.fcs.regression import BLOCK, ORIGIN, Regression, Scratch, add_products, clear
from jointmi.numerics.draws import SPREAD_DF
from jointmi.numerics.jit.compiling import inner, kernel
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
from jointmi.numerics.random_intercepts import draw_intercept, prior_means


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
    u = regression.effects[:count]
    prior_means(u, regression.precision, k, means)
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
    state = u, regression.precision, regression.precision[-1]
    draw_intercept(rng, state, k, (weights, residuals, means, variance), (SPREAD_DF, SPREAD_DF))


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
