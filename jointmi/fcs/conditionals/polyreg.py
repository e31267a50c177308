"""Multinomial logistic regression against the commonest level.

The coefficients are drawn from the normal approximation to their posterior. Their prior is
proper, so the mode is finite under perfect prediction.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import Column, width_of
from jointmi.errors import SpecificationError
from jointmi.fcs.registry import KINDS, Compiled, Entry, add
from jointmi.fcs.regression import (
    BLOCK,
    INTERCEPT_PRECISION,
    SLOPE_PRECISION,
    Regression,
    Scratch,
    add_products,
    clear,
    predict_block,
    predict_rows,
)
from jointmi.numerics.compiling import kernel
from jointmi.numerics.draws import choose_by_log_weight
from jointmi.numerics.linalg import dot, fill
from jointmi.numerics.newton import GRADIENT, MOST_STEPS, NEAR_MODE, PRIOR, climb, draw_around

_MOST_PARAMETERS = 2_500


@kernel
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients, which lie level by level."""
    size = regression.target.n_predictors
    estimate = regression.estimate[: size * regression.target.width]
    for a in range(estimate.size):
        scratch.vectors[PRIOR, a] = SLOPE_PRECISION if a % size else INTERCEPT_PRECISION
    best = -math.inf
    for _ in range(MOST_STEPS):
        height = _log_likelihood(regression, scratch)
        best = climb(
            height, best, estimate, scratch.products, scratch.factor, scratch.vectors, NEAR_MODE
        )
        if best == math.inf:
            break
    draw_around(estimate, scratch.factor, regression.drawn, rng)


@kernel
def _log_likelihood(regression: Regression, scratch: Scratch) -> float:
    """Return the log likelihood at the estimate, and form its gradient and information."""
    x, y, target = regression.x, regression.y, regression.target
    size, width = target.n_predictors, target.width
    terms, block, information = regression.terms[:size], scratch.block, scratch.products
    gradient, spare = scratch.vectors[GRADIENT], block[width + 1]
    fill(gradient, 0.0)
    clear(information, size * width)
    total = 0.0
    for start in range(0, y.size, BLOCK):
        weights, fitted = block[width][: min(BLOCK, y.size - start)], y[start:]
        for k in range(width):
            coefficients = regression.estimate[k * size : (k + 1) * size]
            predict_block(x, terms, coefficients, start, block[k][: weights.size])
        total += _to_probabilities(block, width, x, target.first, start, fitted[: weights.size])
        for k in range(width):
            chances, outcomes = block[k], x[target.first + k][start:]
            for i in range(weights.size):
                weights[i] = 0.0 if math.isnan(fitted[i]) else outcomes[i] - chances[i]
            for a in range(size):
                gradient[k * size + a] += dot(weights, x[terms[a]][start:])
            for j in range(k + 1):
                others, same = block[j], 1.0 if j == k else 0.0
                for i in range(weights.size):
                    weights[i] = chances[i] * (same - others[i])
                add_products(x, terms, start, weights, spare, information, k * size, j * size)
    for k in range(width):  # each block under the diagonal is itself symmetric
        for j in range(k):
            top, left = k * size, j * size
            for a in range(size):
                for b in range(a):
                    information[top + b, left + a] = information[top + a, left + b]
    return total


@kernel
def _to_probabilities(
    block: np.ndarray, width: int, x: np.ndarray, first: int, start: int, y: np.ndarray
) -> float:
    """Turn log odds into probabilities, zero where y is NaN, and return the log likelihood."""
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
    for k in range(width):
        values = block[k]
        for i in range(y.size):
            values[i] /= sums[i]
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
        for i in range(some.size):
            for level in range(target.n_levels):
                weights[level] = tilt[min(start + i, tilt.shape[0] - 1), level]
            for k in range(target.width):
                weights[k + (k >= target.reference)] += odds[k, i]
            values[start + i] = choose_by_log_weight(rng, weights, target.n_levels)


def _count_parameters(column: Column, size: int) -> int:
    count = size * width_of(column)
    if count > _MOST_PARAMETERS:
        raise SpecificationError(
            f"The regression of {column.label!r} would have {count:,} coefficients; the "
            f'limit is {_MOST_PARAMETERS:,}. Impute it by "pmm", or give it fewer predictors.'
        )
    return count


POLYREG = Compiled(fit, draw, "common", n_parameters=_count_parameters)
add(Entry("polyreg", "Bayesian multinomial logistic regression.", KINDS[1:], compiled=POLYREG))
