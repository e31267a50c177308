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
from jointmi.fcs.intercepts import add_intercepts, draw_weighted, predict_all
from jointmi.fcs.registry import KINDS, Compiled, Entry, add
from jointmi.fcs.regression import (
    BLOCK,
    Regression,
    Scratch,
    add_dots,
    add_products,
    clear,
    draw_exactly,
    of_row,
    predict_block,
    predict_rows,
    shrink,
)
from jointmi.numerics.draws import choose_by_log_weight, polya_gamma
from jointmi.numerics.elementary import exp
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import add_scaled, fill
from jointmi.numerics.newton import GRADIENT
from jointmi.numerics.shrinkage import LOGIT_UNIT

MOST_PARAMETERS = 2_500


@kernel
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients, which lie level by level."""
    target = regression.target
    _gather(regression, scratch)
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
        odds[i] = exp(min(max(odds[i], -300.0), 300.0))


@inner
def _gather(regression: Regression, scratch: Scratch) -> None:
    """Copy out the fitted rows: the predictors, the levels' indicators, and any intercepts."""
    rows, terms, count = scratch.donors[0], regression.terms, 0
    for i in range(regression.y.size):
        rows[count] = i
        count += not math.isnan(regression.y[i])
    regression.target.n_observed = count
    for a in range(terms.size):
        values, out = regression.x[terms[a]], scratch.fitted[a]
        for i in range(count):
            out[i] = values[np.uintp(rows[i])]
    for k in range(regression.target.width):
        fill(scratch.fitted[terms.size + k, :count], 0.0)
        add_intercepts(regression, k, rows[:count], scratch.fitted[terms.size + k])


@inner
def _log_likelihood(
    regression: Regression, scratch: Scratch, point: np.ndarray, order: int
) -> float:
    """Return the log likelihood of the gathered rows, and form its derivatives up to an order."""
    x, target = scratch.fitted, regression.target
    size, width = target.n_predictors, target.width
    terms, block, information = scratch.every[:size], scratch.block, scratch.products
    gradient, spare = scratch.vectors[GRADIENT], block[width + 1]
    fill(gradient, 0.0)
    if order == 2:
        clear(information, size * width)
    total = 0.0
    for start in range(0, target.n_observed, BLOCK):
        weights = block[width][: min(BLOCK, target.n_observed - start)]
        fill(weights, 1.0)
        for k in range(width):
            odds, outcomes = block[k][: weights.size], x[size + k][start:]
            predict_block(x, terms, point[k * size : (k + 1) * size], start, odds)
            add_scaled(odds, 1.0, x[size + width + k][start:])
            total += _to_odds(odds, outcomes, weights)
        total -= _invert(weights)
        for k in range(width if order else 0):
            chances = block[k]
            for i in range(weights.size):
                chances[i] *= weights[i]
        for k in range(width if order else 0):
            chances, outcomes = block[k], x[size + k][start:]
            for i in range(weights.size):
                weights[i] = outcomes[i] - chances[i]
            add_dots(weights, x, terms, start, gradient[k * size :])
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


@inner
def _to_odds(values: np.ndarray, outcomes: np.ndarray, sums: np.ndarray) -> float:
    """Exponentiate log odds, add them to `sums`, and return the sum of the observed ones."""
    total = 0.0
    for i in range(values.size):
        value = min(max(values[i], -300.0), 300.0)
        total += outcomes[i] * value
        values[i] = exp(value)
        sums[i] += values[i]
    return total


@inner
def _invert(sums: np.ndarray) -> float:
    """Invert each sum, and return the total of their logarithms."""
    total, product = 0.0, 1.0
    for i in range(sums.size):  # one logarithm serves many rows
        product *= sums[i]
        if product > 1e150:
            total, product = total + math.log(product), 1.0
    for i in range(sums.size):
        sums[i] = 1.0 / sums[i]
    return total + math.log(product)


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
