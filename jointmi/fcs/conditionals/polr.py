"""Proportional odds regression: P(y ≤ k) = expit(cut_k - xᵀβ).

The parameters, β and then the cut points, are drawn from the normal approximation to their
posterior, with the gaps between cut points on the log scale so that they stay in order.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.fcs.registry import Compiled, Entry, add
from jointmi.fcs.regression import (
    BLOCK,
    INTERCEPT_PRECISION,
    ORIGIN,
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


@kernel
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients and the cut points."""
    size, width = regression.target.n_predictors, regression.target.width
    estimate = regression.estimate[: size + width]
    cuts, drawn = estimate[size:], regression.drawn[size:]
    for a in range(estimate.size):
        scratch.vectors[PRIOR, a] = SLOPE_PRECISION if 0 < a < size else INTERCEPT_PRECISION
    if cuts[0] == 0.0 or not _in_order(cuts):
        for k in range(width):
            cuts[k] = math.log((k + 1.0) / (width - k))
    best = -math.inf
    for _ in range(MOST_STEPS):
        height = _log_likelihood(regression, scratch) if _in_order(cuts) else -math.inf
        best = climb(
            height, best, estimate, scratch.products, scratch.factor, scratch.vectors, NEAR_MODE
        )
        if best == math.inf:
            break
    draw_around(estimate, scratch.factor, regression.drawn, rng)
    # Rebuild the cut points outwards from one beside the commonest level.
    gaps, anchor = scratch.vectors[0], min(regression.target.reference, width - 1)
    for k in range(width - 1):
        fitted = cuts[k + 1] - cuts[k]
        gaps[k] = fitted * math.exp((drawn[k + 1] - drawn[k]) / fitted - 1.0)
    for k in range(anchor + 1, width):
        drawn[k] = drawn[k - 1] + gaps[k - 1]
    for k in range(anchor - 1, -1, -1):
        drawn[k] = drawn[k + 1] - gaps[k]


@kernel
def _in_order(cuts: np.ndarray) -> bool:
    rising = True
    for k in range(cuts.size - 1):
        rising &= cuts[k] < cuts[k + 1]
    return rising


@kernel
def _expit(value: float) -> float:
    return 1.0 / (1.0 + math.exp(min(-value, 300.0)))


@kernel
def _log_likelihood(regression: Regression, scratch: Scratch) -> float:
    """Return the log likelihood at the estimate, and form its gradient and information.

    A level's probability is a product: that of being under its upper cut point, that of being
    over its lower one, and 1 - exp(-gap), which is the same for all its rows.
    """
    x, y, size = regression.x, regression.y, regression.target.n_predictors
    width, terms, block = regression.target.width, regression.terms[:size], scratch.block
    coefficients, cuts = regression.estimate[:size], regression.estimate[size:]
    gradient, information, counts = scratch.vectors[GRADIENT], scratch.products, scratch.donors[2]
    fill(gradient, 0.0)
    clear(information, size + width)
    for level in range(width + 1):
        counts[level] = 0
    total = 0.0
    for start in range(0, y.size, BLOCK):
        length = min(BLOCK, y.size - start)
        fitted, residuals, weights = block[0][:length], block[1][:length], block[2][:length]
        predict_block(x, terms, coefficients, start, fitted)
        for i in range(length):
            residuals[i] = weights[i] = 0.0
            if math.isnan(y[start + i]):
                continue
            level = int(y[start + i])
            counts[level] += 1
            for k in range(max(level - 1, 0), min(level + 1, width)):
                sign = 1.0 if k == level else -1.0
                chance = _expit(sign * (cuts[k] - fitted[i]))
                slope, curvature = sign * (1.0 - chance), chance * (1.0 - chance)
                total += math.log(chance)
                residuals[i] -= slope
                weights[i] += curvature
                gradient[size + k] += slope
                information[size + k, size + k] += curvature
                for a in range(size):
                    information[size + k, a] -= curvature * x[terms[a], start + i]
        for a in range(size):
            gradient[a] += dot(residuals, x[terms[a]][start:])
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
    return total


@kernel
def draw(
    regression: Regression, scratch: Scratch, rows: np.ndarray, values: np.ndarray, rng: Generator
) -> None:
    """Draw each level in proportion to its probability times exp(tilt)."""
    target, tilt, weights = regression.target, regression.tilt, scratch.vectors[0]
    size = target.n_predictors
    coefficients, cuts = regression.drawn[:size], regression.drawn[size:]
    predict_rows(regression.x, regression.terms, coefficients, rows, values)
    for i in range(rows.size):
        below = 0.0
        for level in range(target.n_levels):
            up_to = _expit(cuts[level] - values[i]) if level < target.width else 1.0
            weights[level] = math.log(max(up_to - below, 1e-300))
            weights[level] += tilt[min(i, tilt.shape[0] - 1), level]
            below = up_to
        values[i] = choose_by_log_weight(rng, weights, target.n_levels)


add(
    Entry(
        "polr",
        "Bayesian proportional odds regression.",
        ("binary", "ordinal"),
        compiled=Compiled(fit, draw, "polr", responses=lambda column: [column.title]),
    )
)
