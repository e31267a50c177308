"""One column's regression as the compiled methods see it, and sums over its rows.

The matrix `x` has one row for each *term* (the intercept, a standardised column, an indicator, or
a summary of a set) and one column for each row of the data, so that sums over the data vectorise.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.numerics.exact import Likelihood, draw_posterior
from jointmi.numerics.jit.compiling import inlined, inner, kernel
from jointmi.numerics.linalg import add_scaled, fill
from jointmi.numerics.shrinkage import draw_shrinkage

BLOCK = 512  # rows taken at a time, which keeps them in cache
ORIGIN: Any = np.int64(0)  # a literal 0 as an argument would compile its callee a second time
ONE: Any = np.int64(1)
# Prior precisions on the standardised scale.
SLOPE_PRECISION = 1 / 2.5**2
INTERCEPT_PRECISION = 1 / 10.0**2

TARGET = np.dtype(
    (
        np.record,
        [
            ("n_levels", "i8"),
            ("reference", "i8"),  # the level that has no indicator
            ("first", "i8"),  # the column's own terms are `width` rows of x from `first`
            ("width", "i8"),
            ("n_predictors", "i8"),
            ("variance", "f8"),  # the residual variance last drawn
            ("clustered", "i8"),  # 1 if it has random intercepts
            ("n_observed", "i8"),  # the number of rows last sorted or gathered
        ],
    )
)


class Regression(NamedTuple):
    """The regression of one column on its predictors."""

    target: Any  # a TARGET record
    x: np.ndarray
    y: np.ndarray  # NaN in the rows that the fit leaves out
    terms: np.ndarray  # the predictors, intercept first, and then the column's own terms
    tilt: np.ndarray  # (level, row): added to log probabilities, or to a number; see `of_row`
    limits: np.ndarray  # (low or high, row): of censored gaps
    counts: np.ndarray  # bootstrap counts by row, for the methods that have them
    estimate: np.ndarray  # the fitted parameters, from which the next fit starts
    drawn: np.ndarray
    score: np.ndarray  # a linear fit's response is this combination of the column's own terms
    options: np.ndarray  # the method's own, as its `Compiled.options` wrote them
    prior: np.ndarray  # each parameter's precision; the pooled ones are drawn
    pools: np.ndarray  # by predictor term, as `numerics.shrinkage` numbers them
    groups: np.ndarray  # each row's cluster; empty without random intercepts
    effects: np.ndarray  # (linear predictor, cluster): the random intercepts
    precision: np.ndarray  # theirs, by linear predictor; a last row holds the scales of its prior


class Scratch(NamedTuple):
    """A chain's working space, which the regressions share."""

    gram: np.ndarray  # x xᵀ over every row ...
    stale: np.ndarray  # ... except for these terms, which have changed since
    products: np.ndarray  # cross-products of a regression's terms, or its information
    factor: np.ndarray
    vectors: np.ndarray  # six of the length of the parameters
    block: np.ndarray
    keys: np.ndarray  # donors' predictions, and a spare row
    donors: np.ndarray  # their row positions, and two spare rows
    wanted: np.ndarray  # the same two for recipients
    order: np.ndarray
    sums: np.ndarray  # (term, cluster)
    odds: np.ndarray  # (linear predictor, row), where there are clusters
    fitted: np.ndarray  # for a category: its terms and any intercepts, in the fitted rows alone
    every: np.ndarray  # 0, 1, 2, ...


@inner
def of_row(table: np.ndarray, k: int, row: int) -> float:
    """Read a table that has a column for each row of the data, or one for them all."""
    return table[k, min(row, table.shape[1] - 1)]


@kernel
def predict_rows(
    x: np.ndarray, terms: np.ndarray, coefficients: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """Fill the start of `out` with the linear predictors of some rows."""
    fill(out[: rows.size], 0.0)
    for a in range(coefficients.size):
        values, coefficient = x[terms[a]], coefficients[a]
        for i in range(rows.size):
            out[i] += coefficient * values[np.uintp(rows[i])]


@kernel
def predict_block(
    x: np.ndarray, terms: np.ndarray, coefficients: np.ndarray, start: int, out: np.ndarray
) -> None:
    """Fill `out` with the linear predictors of the rows from `start`."""
    fill(out, 0.0)
    grouped = coefficients.size - coefficients.size % 4
    for a in range(0, grouped, 4):  # four at a time, to store a quarter as often
        first, second = x[terms[a]][start:], x[terms[a + 1]][start:]
        third, fourth = x[terms[a + 2]][start:], x[terms[a + 3]][start:]
        p, q, r, s = coefficients[a], coefficients[a + 1], coefficients[a + 2], coefficients[a + 3]
        for i in range(out.size):
            out[i] += p * first[i] + q * second[i] + r * third[i] + s * fourth[i]
    for a in range(grouped, coefficients.size):
        add_scaled(out, coefficients[a], x[terms[a]][start:])


@kernel
def add_products(
    x: np.ndarray,
    terms: np.ndarray,
    start: int,
    weights: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
    top: int,
    left: int,
) -> None:
    """Add Σ weight · x xᵀ, over the rows from `start`, to the lower triangle at (top, left)."""
    weighted = spare[: weights.size]
    for a in range(terms.size):
        values = x[terms[a]][start:]
        for i in range(weights.size):
            weighted[i] = weights[i] * values[i]
        add_dots(weighted, x, terms[: a + 1], start, out[top + a, left:])


@kernel
def add_dots(
    vector: np.ndarray, x: np.ndarray, terms: np.ndarray, start: int, out: np.ndarray
) -> None:
    """Add to `out` a vector's products with some terms, over the rows from `start`."""
    last = terms.size - 1
    for b in range(0, terms.size, 4):  # four at a time, to read the vector a quarter as often
        first, second = x[terms[b]][start:], x[terms[min(b + 1, last)]][start:]
        third, fourth = x[terms[min(b + 2, last)]][start:], x[terms[min(b + 3, last)]][start:]
        p = q = r = s = 0.0
        for i in range(vector.size):
            p, q = p + vector[i] * first[i], q + vector[i] * second[i]
            r, s = r + vector[i] * third[i], s + vector[i] * fourth[i]
        for k, total in enumerate((p, q, r, s)):
            if b + k <= last:
                out[b + k] += total


@inlined
def draw_exactly(
    likelihood: Likelihood, regression: Regression, scratch: Scratch, size: int, rng: Generator
) -> None:
    """Move `estimate` to the posterior's mode, and `drawn` by an exact step."""
    parameters = regression.estimate[:size], regression.drawn[:size], regression.prior[:size]
    space = scratch.products, scratch.factor, scratch.vectors
    draw_posterior(likelihood, regression, scratch, parameters, space, rng)


@inner
def shrink(regression: Regression, count: int, unit: float, rng: Generator) -> None:
    """Draw the prior precisions of any pooled coefficients, in `count` linear predictors."""
    size = regression.target.n_predictors
    for k in range(count):
        drawn, prior = regression.drawn[k * size :], regression.prior[k * size :]
        draw_shrinkage(rng, drawn, regression.pools[:size], prior, unit)


@kernel
def clear(matrix: np.ndarray, size: int) -> None:
    """Zero the lower triangle of the leading rows."""
    for a in range(size):
        for b in range(a + 1):
            matrix[a, b] = 0.0
