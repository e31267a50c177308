"""Linear regression from cross-products, which `norm`, `pmm` and `midas` share."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.fcs.intercepts import draw_mixed, sum_by_cluster
from jointmi.fcs.regression import BLOCK, ONE, ORIGIN, Regression, Scratch, add_dots, shrink
from jointmi.numerics.draws import draw_variance
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import (
    add_scaled,
    cholesky,
    dot,
    fill,
    solve_lower,
    solve_upper,
    weighted_dot,
)

_STRETCH = 4096  # rows of a term that stay in cache while the others pass
_RIDGE = 1e-9  # per row; settles least squares between collinear terms


@inner
def observed_products(regression: Regression, scratch: Scratch) -> None:
    """Form the cross-products of the fitted rows, as those of all rows less the others'."""
    x, y, terms = regression.x, regression.y, regression.terms
    gram, products, block = scratch.gram, scratch.products, scratch.block
    for a in range(x.shape[0]):
        if scratch.stale[a]:
            fill(gram[a], 0.0)
            for start in range(0, y.size, _STRETCH):
                add_dots(x[a][start : start + _STRETCH], x, scratch.every, start, gram[a])
            for b in range(x.shape[0]):
                gram[b, a] = gram[a, b]
    for a in range(x.shape[0]):
        scratch.stale[a] = False
    for a in range(terms.size):
        for b in range(a + 1):
            products[a, b] = gram[terms[a], terms[b]]
    rows, sums, row = scratch.donors[2], scratch.vectors[0], 0
    while row < y.size:
        count = 0
        while row < y.size and count < BLOCK:
            rows[count] = row
            count += math.isnan(y[row])
            row += 1
        for a in range(terms.size):
            values, gathered = x[terms[a]], block[a][:count]
            for i in range(count):
                gathered[i] = values[np.uintp(rows[i])]
            fill(sums[: a + 1], 0.0)
            add_dots(gathered, block, scratch.every[: a + 1], ORIGIN, sums)
            add_scaled(products[a, : a + 1], -1.0, sums)


@kernel
def factorise(products: np.ndarray, prior: np.ndarray, variance: float, factor: np.ndarray) -> None:
    """Factorise XᵀX + variance × the prior precision; with no variance, XᵀX alone."""
    size = prior.size
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = products[a, b]
        factor[a, a] += variance * prior[a]
        if variance == 0.0:
            factor[a, a] += _RIDGE * products[0, 0]
    cholesky(factor, size)


@kernel
def solve(products: np.ndarray, factor: np.ndarray, score: np.ndarray, out: np.ndarray) -> None:
    """Write the coefficients of the scored response to `out`, whose size counts the predictors."""
    for a in range(out.size):
        total = 0.0
        for k in range(score.size):
            total += score[k] * products[out.size + k, a]
        out[a] = total
    solve_lower(factor, out, out.size)
    solve_upper(factor, out, out.size)


@inner
def score_levels(regression: Regression, scratch: Scratch) -> None:
    """Score the levels by their first canonical correlation with the predictors.

    This is the power method: regress the scores on the predictors, give each level its mean
    fitted value, rescale, and repeat. It starts from the last sweep's scores.
    """
    size, score, products = regression.target.n_predictors, regression.score, scratch.products
    coefficients, means = scratch.vectors[0][:size], scratch.vectors[1]
    factorise(products, regression.prior[:size], 0.0, scratch.factor)
    for _ in range(200):
        solve(products, scratch.factor, score, coefficients)
        total = 0.0
        for a in range(size):
            total += products[a, 0] * coefficients[a]
        rows = products[0, 0]
        mean, spread = total / rows, 0.0
        for k in range(score.size):
            count, fitted = products[size + k, 0], dot(coefficients, products[size + k])
            means[k] = fitted / count - mean if count > 0.5 else 0.0
            spread += count * means[k] ** 2
            rows, total = rows - count, total - fitted
        reference = total / rows - mean if rows > 0.5 else 0.0
        spread = math.sqrt((spread + rows * reference**2) / products[0, 0])
        if not spread > 1e-6:  # nothing predicts the levels, so any scores will do
            return
        change = 0.0
        for k in range(score.size):
            value = (means[k] - reference) / spread
            change = max(change, abs(value - score[k]))
            score[k] = value
        if change < 1e-4:
            return


@inner
def draw_linear(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients and the residual variance by a few Gibbs steps."""
    target, score, products = regression.target, regression.score, scratch.products
    size = target.n_predictors
    estimate, drawn, residual = regression.estimate[:size], regression.drawn, scratch.vectors[0]
    for step in range(3):
        if step:
            shrink(regression, ONE, 1.0, rng)
            for a in range(size + score.size):
                residual[a] = -drawn[a] if a < size else score[a - size]
            squares = 0.0
            for a in range(size + score.size):
                off_diagonal = dot(residual[:a], products[a])
                squares += residual[a] * (2.0 * off_diagonal + residual[a] * products[a, a])
            target.variance = draw_variance(rng, target.variance, squares, products[0, 0])
        factorise(products, regression.prior[:size], target.variance, scratch.factor)
        solve(products, scratch.factor, score, estimate)
        for a in range(size):
            drawn[a] = math.sqrt(target.variance) * rng.standard_normal()
        solve_upper(scratch.factor, drawn, size)
        for a in range(size):
            drawn[a] += estimate[a]


@inner
def draw_linear_in_clusters(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Do as `draw_linear` does, with random intercepts.

    The second row of `effects` gets the intercepts that go with `estimate` as the first do with
    `drawn`, so that donors and recipients of one cluster stay alike.
    """
    target, score, products, sums = (
        regression.target,
        regression.score,
        scratch.products,
        scratch.sums,
    )
    size, rows, u = target.n_predictors, regression.y.size, regression.effects[0]
    weights, response, drawn = (
        scratch.keys[0][:rows],
        scratch.keys[1][:rows],
        regression.drawn[:size],
    )
    fill(response, 0.0)
    for k in range(score.size):
        add_scaled(response, score[k], regression.x[target.first + k])
    for i in range(rows):
        weights[i] = 0.0 if math.isnan(regression.y[i]) else 1.0
        response[i] *= weights[i]
    for a in range(size):
        products[size, a] = dot(response, regression.x[regression.terms[a]])
    sum_by_cluster(regression, scratch, weights, response)
    total, variance = dot(response, response), target.variance
    for _ in range(2):
        variance = target.variance
        draw_mixed(regression, scratch, ORIGIN, ONE, variance, rng)
        squares = total + weighted_dot(sums[0], u, u) - 2.0 * dot(u, sums[size + 1])
        for a in range(size):
            fitted = 2.0 * dot(drawn[:a], products[a]) + drawn[a] * products[a, a]
            squares += drawn[a] * (fitted - 2.0 * products[size, a])
        target.variance = draw_variance(rng, variance, max(squares, 0.0), products[0, 0])
        shrink(regression, ONE, 1.0, rng)
    beside = regression.effects[1]
    fill(beside, 0.0)
    for a in range(size):
        add_scaled(beside, drawn[a] - regression.estimate[a], sums[a])
    for g in range(u.size):
        beside[g] = u[g] + beside[g] / (sums[0, g] + variance * regression.precision[0, 0])
