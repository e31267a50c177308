"""Proportional odds regression: P(y ≤ k) = expit(cut_k - xᵀβ).

The parameters are β and then the cut points. β has an intercept only in clusters, where it lets the
cut points move together with the random intercepts.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import Column, width_of
from jointmi.fcs.intercepts import add_intercepts, add_to_block, draw_weighted, predict_all
from jointmi.fcs.registry import Compiled, Entry, add
from jointmi.fcs.regression import (
    BLOCK,
    INTERCEPT_PRECISION,
    ONE,
    ORIGIN,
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
from jointmi.numerics.draws import choose_by_log_weight, polya_gamma
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import dot, fill
from jointmi.numerics.newton import GRADIENT
from jointmi.numerics.shrinkage import LOGIT_UNIT, MUTED_PRECISION
from jointmi.numerics.slicing import slice_step


@kernel
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients and the cut points."""
    size, width = regression.target.n_predictors, regression.target.width
    _start_cuts(regression.estimate[size : size + width])
    draw_exactly(_log_likelihood, regression, scratch, size + width, rng)
    shrink(regression, ONE, LOGIT_UNIT, rng)


@kernel
def _start_cuts(cuts: np.ndarray) -> None:
    if cuts[0] == 0.0 or not _in_order(cuts):
        for k in range(cuts.size):
            cuts[k] = math.log((k + 1.0) / (cuts.size - k))


@kernel
def fit_in_clusters(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Give a Pólya-Gamma weight to each of a row's two logistic factors, and draw the rest.

    The factors are those of `_log_likelihood`.
    """
    fit(regression, scratch, rng)
    y, size, width = regression.y, regression.target.n_predictors, regression.target.width
    cuts, fitted, sides = regression.drawn[size : size + width], scratch.odds[0], scratch.wanted
    linear, curvature, counts = scratch.vectors[0], scratch.vectors[1], scratch.vectors[2]
    predict_all(regression, ORIGIN, fitted)
    for k in range(width + 1):
        linear[k], curvature[k], counts[k] = 0.0, INTERCEPT_PRECISION, 0.0
    for i in range(y.size):
        if not math.isnan(y[i]):
            level = int(y[i])
            counts[level] += 1.0
            for k in range(max(level - 1, 0), min(level + 1, width)):
                weight = sides[level - k, i] = polya_gamma(rng, cuts[k] - fitted[i])
                linear[k] += 0.5 - (level - k) + weight * fitted[i]
                curvature[k] += weight
    for k in range(width):
        below = cuts[k - 1] if k else -math.inf
        above = cuts[k + 1] if k + 1 < width else math.inf
        given = linear[k], curvature[k], below, above, max(counts[k], 0.5), max(counts[k + 1], 0.5)
        cuts[k] = slice_step(_log_cut, given, cuts[k], 3.0 / math.sqrt(curvature[k]), rng)
    weights, response = scratch.keys[0], scratch.keys[1]
    for i in range(y.size):
        weights[i] = response[i] = 0.0
        if not math.isnan(y[i]):
            level = int(y[i])
            for k in range(max(level - 1, 0), min(level + 1, width)):
                weights[i] += sides[level - k, i]
                response[i] += sides[level - k, i] * cuts[k] + (level - k) - 0.5
    draw_weighted(regression, scratch, ORIGIN, ONE, weights, response, rng)


@inner
def _log_cut(cut: float, given: Any) -> float:
    linear, curvature, below, above, rows_below, rows_above = given
    if not below < cut < above:
        return -math.inf
    total = cut * (linear - 0.5 * curvature * cut)
    total += rows_below * math.log(-math.expm1(below - cut))
    return total + rows_above * math.log(-math.expm1(cut - above))


@kernel
def _in_order(cuts: np.ndarray) -> bool:
    rising = True
    for k in range(cuts.size - 1):
        rising &= cuts[k] < cuts[k + 1]
    return rising


@kernel
def _expit(value: float) -> float:
    return 1.0 / (1.0 + math.exp(min(-value, 300.0)))


@inner
def _log_likelihood(
    regression: Regression, scratch: Scratch, point: np.ndarray, order: int
) -> float:
    """Return the log likelihood, and form its derivatives up to an order.

    A level's probability is a product: that of being under its upper cut point, that of being
    over its lower one, and 1 - exp(-gap), which is the same for all its rows.
    """
    x, y, size = regression.x, regression.y, regression.target.n_predictors
    width, terms, block = regression.target.width, regression.terms[:size], scratch.block
    coefficients, cuts = point[:size], point[size:]
    if not _in_order(cuts):
        return -math.inf
    gradient, information, counts = scratch.vectors[GRADIENT], scratch.products, scratch.donors[2]
    fill(gradient, 0.0)
    clear(information, size + width)
    for level in range(width + 1):
        counts[level] = 0
    total, product = 0.0, 1.0
    for start in range(0, y.size, BLOCK):
        length = min(BLOCK, y.size - start)
        fitted, residuals, weights = block[0][:length], block[1][:length], block[2][:length]
        predict_block(x, terms, coefficients, start, fitted)
        add_to_block(regression, ORIGIN, start, fitted)
        for i in range(length):
            residuals[i] = weights[i] = 0.0
            if math.isnan(y[start + i]):
                continue
            level = int(y[start + i])
            counts[level] += 1
            for k in range(max(level - 1, 0), min(level + 1, width)):
                sign = 1.0 if k == level else -1.0
                chance = _expit(sign * (cuts[k] - fitted[i]))
                product *= chance
                if product < 1e-150:  # one logarithm serves many rows
                    total, product = total + math.log(product), 1.0
                if not order:
                    continue
                slope, curvature = sign * (1.0 - chance), chance * (1.0 - chance)
                residuals[i] -= slope
                weights[i] += curvature
                gradient[size + k] += slope
                information[size + k, size + k] += curvature
                for a in range(size if order == 2 else 0):
                    information[size + k, a] -= curvature * x[terms[a], start + i]
        if not order:
            continue
        for a in range(size):
            gradient[a] += dot(residuals, x[terms[a]][start:])
        if order == 2:
            add_products(x, terms, start, weights, block[3], information, ORIGIN, ORIGIN)
    for level in range(1, width):
        # A level that the fitted rows lack counts as half a row, which keeps its gap open.
        count, upper = max(counts[level], 0.5), size + level
        odds = 1.0 / math.expm1(cuts[level] - cuts[level - 1])
        total -= count * math.log1p(odds)
        gradient[upper] += count * odds
        gradient[upper - 1] -= count * odds
        curvature = count * odds * (1.0 + odds)
        information[upper, upper] += curvature
        information[upper - 1, upper - 1] += curvature
        information[upper, upper - 1] -= curvature
    return total + math.log(product)


@kernel
def draw(
    regression: Regression, scratch: Scratch, rows: np.ndarray, values: np.ndarray, rng: Generator
) -> None:
    """Draw each level in proportion to its probability times exp(tilt)."""
    target, tilt, weights = regression.target, regression.tilt, scratch.vectors[0]
    size = target.n_predictors
    coefficients, cuts = regression.drawn[:size], regression.drawn[size:]
    predict_rows(regression.x, regression.terms, coefficients, rows, values)
    add_intercepts(regression, ORIGIN, rows, values)
    for i in range(rows.size):
        below = 0.0
        for level in range(target.n_levels):
            up_to = _expit(cuts[level] - values[i]) if level < target.width else 1.0
            weights[level] = math.log(max(up_to - below, 1e-300))
            weights[level] += of_row(tilt, level, rows[i])
            below = up_to
        values[i] = choose_by_log_weight(rng, weights, target.n_levels)


def _prior(terms: np.ndarray, column: Column, clustered: bool) -> np.ndarray:
    intercept = terms[0] if clustered else MUTED_PRECISION
    return np.r_[intercept, terms[1:], np.full(width_of(column), INTERCEPT_PRECISION)]


add(
    Entry(
        "polr",
        "Bayesian proportional odds regression.",
        ("binary", "ordinal"),
        compiled=Compiled(
            fit,
            draw,
            fit_in_clusters,
            responses=lambda column: [column.title],
            prior=_prior,
            work=lambda rows, size, width: 5_000 + rows * (200 + 6 * size + 0.2 * size**2),
        ),
    )
)
