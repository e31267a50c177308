"""Linear regression whose residual variance is σ² exp(ζ), with ζ a linear predictor of its own.

ζ belongs to a second regression, the `spread`, whose response is the squared residual over σ². It
has no intercept, and its slopes are shrunk towards zero. It weighs the draws of covariates, and no
outcome is drawn from it.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from jointmi.numerics.elementary import exp
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.jit.references import referent
from jointmi.regressions.families import linear
from jointmi.regressions.family import Family, Start
from jointmi.regressions.sampler.design import predict, take_rows
from jointmi.regressions.sampler.linear import fit_weighted_rows
from jointmi.regressions.sampler.records import INFORMATION, Regression, Scratch

_LEAST = 1e-6  # keeps ζ finite in a group whose outcome never varies


@inner
def _log_variances(regression: Regression, scratch: Scratch) -> None:
    """Put ζ in `value`, for the rows in hand."""
    spread = referent(regression.spread[0], regression)
    predict(spread, scratch, 0, scratch.everything, scratch.value)


@inner
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw a linear regression with weights exp(-ζ), and then ζ's slopes given its residuals."""
    take_rows(regression, scratch, regression.rows)
    _log_variances(regression, scratch)
    weights = scratch.value[: scratch.task.rows]
    for i in range(weights.size):
        weights[i] = exp(-weights[i])
    fit_weighted_rows(regression, scratch, rng)
    spread = referent(regression.spread[0], regression)
    squares, precision = regression.data.x[spread.response], regression.state.extras[INFORMATION]
    for i in range(weights.size):
        squares[scratch.rows[i]] = precision * (scratch.y[i] - scratch.eta[0, i]) ** 2 + _LEAST
    call(spread.calls.fit, (spread, scratch, rng))


@inner
def rows(regression: Regression, scratch: Scratch) -> None:
    """Give log N(y | η, σ² exp(ζ)), less its constant."""
    _log_variances(regression, scratch)
    precision, eta, value = regression.state.extras[INFORMATION], scratch.eta[0], scratch.value
    for i in range(scratch.task.rows):
        value[i] = -0.5 * (value[i] + precision * exp(-value[i]) * (scratch.y[i] - eta[i]) ** 2)


@inner
def squared_rows(regression: Regression, scratch: Scratch) -> None:
    """Give -(ζ + y exp(-ζ)) / 2, for a squared residual y, and its derivatives."""
    zeta, score, weight = scratch.eta[0], scratch.score[0], scratch.weight[0]
    for i in range(scratch.task.rows):
        half = 0.5 * scratch.y[i] * exp(-zeta[i])
        scratch.value[i], score[i], weight[i] = -0.5 * zeta[i] - half, half - 0.5, half


UNEQUAL = replace(linear.LINEAR, fit=fit, simulate=None, rows=rows, cached=False, cost=15.0)
SPREAD, SPREAD_START = Family(effects=None, rows=squared_rows, cost=10.0), Start(np.array([0.5]))
