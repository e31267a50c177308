"""The one number that donors are matched on: a column's value, or the score of its level.

The scores of the levels' indicators are a donor method's extras from `SCORES` on.
"""

import math
from collections.abc import Sequence

import numpy as np

from jointmi.data.columns import width_of
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, cholesky, copy, dot, fill, solve_lower, solve_upper
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.sampler.records import Regression, Scratch

SCORES = 4
_RIDGE = 1e-9  # per row; settles least squares between collinear terms


def donor_margin(name: str, family: Family, values: Values, options: Sequence[float]) -> Margin:
    """Return a margin whose extras hold up to three options, and then scores to start from."""
    column, extras = values.column, np.zeros(SCORES)
    extras[: 1 + len(options)] = 1.0, *options
    scores = np.random.default_rng(0).standard_normal(width_of(column))
    start = Start(
        np.r_[extras, scores if scores.size > 1 else 1.0], column.n_levels, column.reference
    )
    support = values.coded(math.inf)[0] if column.n_levels else None
    return Margin(name, family, start, values.filled, unit=column.scale, support=support)


@inner
def factorise(regression: Regression, scratch: Scratch, with_prior: float) -> None:
    """Put in `root` the Cholesky factor of XᵀX, plus a multiple of the prior precisions."""
    products, root = scratch.products, scratch.root
    for a in range(regression.width):
        copy(root[a, : a + 1], products[a])
        root[a, a] += _RIDGE * products[0, 0] + with_prior * regression.state.prior[a]
    cholesky(root, regression.width)


@inner
def least_squares(regression: Regression, scratch: Scratch, out: np.ndarray) -> None:
    """Write the coefficients of the scored response, after `factorise`."""
    _score_products(regression, scratch, out)
    solve_lower(scratch.root, out, regression.width)
    solve_upper(scratch.root, out, regression.width)


@inner
def _score_products(regression: Regression, scratch: Scratch, out: np.ndarray) -> None:
    scores, size = regression.state.extras[SCORES:], regression.width
    fill(out[:size], 0.0)
    for k in range(scores.size):
        add_scaled(out[:size], scores[k], scratch.products[size + k])


@inner
def merge_levels(regression: Regression, scratch: Scratch) -> None:
    """Turn the cross-products of the levels' indicators into those of their scores."""
    scores, size, products = regression.state.extras[SCORES:], regression.width, scratch.products
    merged = scratch.vectors[0, : size + 1]
    _score_products(regression, scratch, merged)
    merged[size] = 0.0
    for k in range(scores.size):
        merged[size] += scores[k] ** 2 * products[size + k, size + k]
    copy(products[size, : size + 1], merged)


@inner
def score_levels(regression: Regression, scratch: Scratch) -> None:
    """Score the levels by their first canonical correlation with the predictors, after `factorise`.

    This is the power method: regress the scores on the predictors, give each level its mean
    fitted value, rescale, and repeat. It starts from the last sweep's scores.
    """
    size, scores, products = regression.width, regression.state.extras[SCORES:], scratch.products
    coefficients, means = scratch.vectors[0, :size], scratch.vectors[1]
    for _ in range(200):
        least_squares(regression, scratch, coefficients)
        total = 0.0
        for a in range(size):
            total += products[a, 0] * coefficients[a]
        rows = products[0, 0]
        mean, spread = total / rows, 0.0
        for k in range(scores.size):
            count, fitted = products[size + k, 0], dot(coefficients, products[size + k])
            means[k] = fitted / count - mean if count > 0.5 else 0.0
            spread += count * means[k] ** 2
            rows, total = rows - count, total - fitted
        reference = total / rows - mean if rows > 0.5 else 0.0
        spread = math.sqrt((spread + rows * reference**2) / products[0, 0])
        if not spread > 1e-6:  # nothing predicts the levels, so any scores will do
            return
        change = 0.0
        for k in range(scores.size):
            value = (means[k] - reference) / spread
            change = max(change, abs(value - scores[k]))
            scores[k] = value
        if change < 1e-4:
            return
