"""Bayesian linear regression (Rubin 1987), with draws truncated to any bounds or limits."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.errors import SpecificationError
from jointmi.fcs.intercepts import add_intercepts
from jointmi.fcs.linear import draw_linear, draw_linear_in_clusters, observed_products
from jointmi.fcs.registry import Compiled, Entry, add
from jointmi.fcs.regression import ONE, ORIGIN, Regression, Scratch, of_row, predict_rows
from jointmi.numerics.draws import normal_between
from jointmi.numerics.jit.compiling import kernel

LOW, HIGH = range(2)  # the options: standardised bounds
UNBOUNDED = -math.inf, math.inf


@kernel
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients and the residual variance."""
    observed_products(regression, scratch)
    draw_linear(regression, scratch, rng)


@kernel
def fit_in_clusters(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the random intercepts too."""
    observed_products(regression, scratch)
    draw_linear_in_clusters(regression, scratch, rng)


@kernel
def draw(
    regression: Regression, scratch: Scratch, rows: np.ndarray, values: np.ndarray, rng: Generator
) -> None:
    """Draw from N(xᵀβ + shift, σ²), between the bounds, as far as a gap's limits allow."""
    target = regression.target
    coefficients, sd = regression.drawn[: target.n_predictors], math.sqrt(target.variance)
    bounds = regression.options
    predict_rows(regression.x, regression.terms, coefficients, rows, values)
    add_intercepts(regression, ORIGIN, rows, values)
    for i in range(rows.size):
        mean = values[i] + of_row(regression.tilt, ORIGIN, rows[i])
        least, most = (
            of_row(regression.limits, ORIGIN, rows[i]),
            of_row(regression.limits, ONE, rows[i]),
        )
        low, high = min(max(bounds[LOW], least), most), max(min(bounds[HIGH], most), least)
        if low > -math.inf or high < math.inf:
            noise = normal_between(rng, (low - mean) / sd, (high - mean) / sd)
        else:
            noise = rng.standard_normal()
        values[i] = mean + sd * noise


def _encode_bounds(column: Column, bounds: Any) -> tuple[float, float]:
    """Standardise bounds, each of which binds only within the range of the column's transform."""
    if bounds is None:
        return UNBOUNDED
    low, high = bounds
    with np.errstate(all="ignore"):
        least, most = column.to_units(np.array([-np.inf, np.inf]))
        ends = np.clip([least if low is None else low, most if high is None else high], least, most)
        encoded = column.from_units(ends)
    if not encoded[0] < encoded[1]:
        raise SpecificationError(f"No value of {column.title} lies within bounds={(low, high)}.")
    return -np.inf if ends[0] == least else encoded[0], encoded[1]


def _check(bounds: Any) -> None:
    if bounds is None:
        return
    pair = tuple(bounds) if isinstance(bounds, tuple | list | np.ndarray) else ()
    if len(pair) == 2 and all(end is None or isinstance(end, numbers.Real) for end in pair):
        low, high = pair
        if (-math.inf if low is None else low) < (math.inf if high is None else high):
            return
    raise SpecificationError(
        f"bounds must be (low, high) with low under high, and None for no bound; not {bounds!r}."
    )


add(
    Entry(
        "norm",
        "Bayesian linear regression.",
        ("continuous",),
        {"bounds": None},
        compiled=Compiled(fit, draw, fit_in_clusters, _encode_bounds),
        check=_check,
    )
)
