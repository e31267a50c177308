"""Multinomial logistic regression against the commonest level.

The coefficients' prior is proper, so their posterior is too under perfect prediction. In clusters
the levels have correlated random intercepts, and each is drawn given the others by Pólya-Gamma
weights. Those move slowly for a rare level, so the coefficients are drawn again given the
intercepts.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import Column, width_of
from jointmi.errors import SpecificationError
from jointmi.fcs.intercepts import add_intercepts, add_to_block, draw_weighted, predict_all
from jointmi.fcs.registry import KINDS, Compiled, Entry, add
from jointmi.fcs.regression import (
    BLOCK,
    Regression,
    Scratch,
    add_products,
    clear,
    draw_exactly,
    of_row,
    predict_block,
    predict_rows,
    shrink,
)
from jointmi.numerics.compiling import inner, kernel
from jointmi.numerics.draws import choose_by_log_weight, polya_gamma
from jointmi.numerics.linalg import dot, fill
from jointmi.numerics.newton import GRADIENT
from jointmi.numerics.shrinkage import LOGIT_UNIT

MOST_PARAMETERS = 2_500


@kernel
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients, which lie level by level."""
    target = regression.target
    draw_exactly(_log_likelihood, regression, scratch, target.n_predictors * target.width, rng)
    shrink(regression, target.width, LOGIT_UNIT, rng)


@kernel
def fit_in_clusters(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Given the other levels' odds, whether a row has a level is a logistic regression."""
    target, y, odds = regression.target, regression.y, scratch.odds
    weights, response = scratch.keys[0], scratch.keys[1]
    for k in range(target.width):
        _update_odds(regression, k, odds[k])
    for k in range(target.width):
        outcomes = regression.x[target.first + k]
        for i in range(y.size):
            weights[i] = response[i] = 0.0
            if not math.isnan(y[i]):
                rest = 1.0
                for other in range(target.width):
                    rest += odds[other, i] if other != k else 0.0
                weights[i] = polya_gamma(rng, math.log(odds[k, i] / rest))
                response[i] = outcomes[i] - 0.5 + weights[i] * math.log(rest)
        draw_weighted(regression, scratch, k, target.width, weights, response, rng)
        _update_odds(regression, k, odds[k])
    fit(regression, scratch, rng)


@inner
def _update_odds(regression: Regression, k: int, odds: np.ndarray) -> None:
    predict_all(regression, k, odds)
    for i in range(odds.size):
        odds[i] = math.exp(min(max(odds[i], -300.0), 300.0))


@inner
def _log_likelihood(
    regression: Regression, scratch: Scratch, point: np.ndarray, order: int
) -> float:
    """Return the log likelihood, and form its derivatives up to an order."""
    x, y, target = regression.x, regression.y, regression.target
    size, width = target.n_predictors, target.width
    terms, block, information = regression.terms[:size], scratch.block, scratch.products
    gradient, spare = scratch.vectors[GRADIENT], block[width + 1]
    fill(gradient, 0.0)
    if order == 2:
        clear(information, size * width)
    total = 0.0
    for start in range(0, y.size, BLOCK):
        weights, fitted = block[width][: min(BLOCK, y.size - start)], y[start:]
        for k in range(width):
            coefficients = point[k * size : (k + 1) * size]
            predict_block(x, terms, coefficients, start, block[k][: weights.size])
            add_to_block(regression, k, start, block[k][: weights.size])
        total += _to_odds(block, width, x, target.first, start, fitted[: weights.size])
        for k in range(width if order else 0):
            chances = block[k]
            for i in range(weights.size):
                chances[i] /= weights[i]
        for k in range(width if order else 0):
            chances, outcomes = block[k], x[target.first + k][start:]
            for i in range(weights.size):
                weights[i] = 0.0 if math.isnan(fitted[i]) else outcomes[i] - chances[i]
            for a in range(size):
                gradient[k * size + a] += dot(weights, x[terms[a]][start:])
            for j in range(k + 1 if order == 2 else 0):
                others, same = block[j], 1.0 if j == k else 0.0
                for i in range(weights.size):
                    weights[i] = chances[i] * (same - others[i])
                add_products(x, terms, start, weights, spare, information, k * size, j * size)
    for k in range(width if order == 2 else 0):  # each block under the diagonal is symmetric
        for j in range(k):
            top, left = k * size, j * size
            for a in range(size):
                for b in range(a):
                    information[top + b, left + a] = information[top + a, left + b]
    return total


@kernel
def _to_odds(
    block: np.ndarray, width: int, x: np.ndarray, first: int, start: int, y: np.ndarray
) -> float:
    """Exponentiate log odds, zero where y is NaN, sum them after, and return the log likelihood."""
    sums = block[width][: y.size]
    fill(sums, 1.0)
    total, product = 0.0, 1.0
    for k in range(width):
        values, outcomes = block[k], x[first + k][start:]
        for i in range(y.size):
            values[i] = min(max(values[i], -300.0), 300.0)
            total += 0.0 if math.isnan(y[i]) else outcomes[i] * values[i]
        for i in range(y.size):
            values[i] = math.exp(values[i])
        for i in range(y.size):
            values[i] = 0.0 if math.isnan(y[i]) else values[i]
            sums[i] += values[i]
    for i in range(y.size):  # one logarithm serves many rows
        product *= sums[i]
        if product > 1e150:
            total, product = total - math.log(product), 1.0
    return total - math.log(product)


@kernel
def draw(
    regression: Regression, scratch: Scratch, rows: np.ndarray, values: np.ndarray, rng: Generator
) -> None:
    """Draw each level in proportion to exp(xᵀβ + tilt)."""
    target, tilt, weights = regression.target, regression.tilt, scratch.vectors[0]
    size, odds = target.n_predictors, scratch.block
    for start in range(0, rows.size, BLOCK):
        some = rows[start : start + BLOCK]
        for k in range(target.width):
            coefficients = regression.drawn[k * size : (k + 1) * size]
            predict_rows(regression.x, regression.terms, coefficients, some, odds[k])
            add_intercepts(regression, k, some, odds[k])
        for i in range(some.size):
            for level in range(target.n_levels):
                weights[level] = of_row(tilt, level, some[i])
            for k in range(target.width):
                weights[k + (k >= target.reference)] += odds[k, i]
            values[start + i] = choose_by_log_weight(rng, weights, target.n_levels)


def _work(rows: int, size: int, width: int) -> float:
    count = size * width
    return 5_000 + rows * (80 * width + 2 * count + 0.15 * count**2) + 0.3 * count**3


def _count_parameters(column: Column, size: int) -> int:
    count = size * width_of(column)
    if count > MOST_PARAMETERS:
        raise SpecificationError(
            f"The regression of {column.label!r} would have {count:,} coefficients; the "
            f'limit is {MOST_PARAMETERS:,}. Impute it by "pmm", or give it fewer predictors.'
        )
    return count


POLYREG = Compiled(
    fit,
    draw,
    fit_in_clusters,
    n_parameters=_count_parameters,
    work=_work,
    prior=lambda terms, column, clustered: np.tile(terms, width_of(column)),
)
add(Entry("polyreg", "Bayesian multinomial logistic regression.", KINDS[1:], compiled=POLYREG))
