"""Linear regression (Rubin 1987). The first of its extras is the residual precision."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.errors import SpecificationError
from jointmi.numerics.jit.compiling import inner
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.linear import fit_linear
from jointmi.regressions.sampler.random_effects import draw_normal_effects
from jointmi.regressions.sampler.records import INFORMATION, Regression, Scratch


@inner
def rows(regression: Regression, scratch: Scratch) -> None:
    """Give log N(y | η, σ²), less its constant. The fit needs no derivatives."""
    precision, eta = regression.state.extras[INFORMATION], scratch.eta[0]
    for i in range(scratch.task.rows):
        scratch.value[i] = -0.5 * precision * (scratch.y[i] - eta[i]) ** 2


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw from N(η, σ²)."""
    sd = regression.state.extras[INFORMATION] ** -0.5
    for i in range(scratch.task.rows):
        scratch.value[i] = scratch.eta[0, i] + sd * rng.standard_normal()


LINEAR = Family(
    fit=fit_linear,
    effects=draw_normal_effects,
    simulate=simulate,
    rows=rows,
    linear=True,
    cached=True,
    cost=2.0,
)
START = Start(np.ones(1))


def margin(values: Values, bounds: Any = None) -> Margin:
    """Model the encoded column, with draws truncated to any bounds."""
    column = values.column
    low, high = (-math.inf, math.inf) if bounds is None else _encode_bounds(column, *bounds)
    return Margin(
        "linear", LINEAR, START, values.filled, [column.title], column.scale, low=low, high=high
    )


def _encode_bounds(column: Column, low: Any, high: Any) -> tuple[float, float]:
    """Standardise bounds, each of which binds only within the range of the column's transform."""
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
        family="linear",
        margin=margin,
        check=_check,
    )
)
