"""Updating the log-linear parameters, given the completed table."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.joint.location.table import CellTable, Predictors, Sums, sum_over_cells
from jointmi.joint.normal_regression import Equations
from jointmi.numerics.elementary import is_finite
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import (
    add_scaled,
    copy,
    dot,
    fill,
    solve_lower,
    solve_upper,
    weighted_dot,
)
from jointmi.numerics.shrinkage import LOGIT_UNIT, draw_shrinkage

_TRAJECTORY = 1.7  # just over a quarter period, which gives independent draws of a normal
_MAX_LEAPS = 30
_TARGET_ACCEPTANCE = 0.85


class LogLinear(NamedTuple):
    """One chain's log-linear parameters, and the state of their Hamiltonian sampler."""

    theta: np.ndarray
    prior_precision: np.ndarray
    shrinkage: np.ndarray  # (dummy, term): which of those precisions are drawn
    observed: np.ndarray  # sufficient statistics of the completed table
    factor: np.ndarray  # Cholesky factor of the metric, an estimate of the posterior precision
    tuning: np.ndarray  # the step size, how often it has been adapted, and 1 while it is
    position: np.ndarray  # scratch, like theta
    momentum: np.ndarray
    vector: np.ndarray


@kernel
def count_observed(
    table: CellTable, model: LogLinear, equations: Equations, cell_of_row: np.ndarray, sums: Sums
) -> None:
    """Collect the sufficient statistics: the dummies' are in the regression's cross-products."""
    n_dummies = table.level_start[-1] - table.levels.shape[1]
    n_terms = len(equations.gram) - len(equations.weights) - n_dummies
    for k in range(n_dummies):
        copy(model.observed[k * n_terms : (k + 1) * n_terms], equations.gram[n_terms + k])
    products = model.observed[n_dummies * n_terms :]
    fill(products, 0.0)
    fill(sums.counts, 0.0)
    for i in range(cell_of_row.size if products.size else 0):
        sums.counts[cell_of_row[i]] += 1.0
    for cell in range(sums.counts.size):
        for i in range(table.product_start[cell], table.product_start[cell + 1]):
            products[table.products[i]] += sums.counts[cell]


@inner
def draw_theta(
    rng: Generator, table: CellTable, rows: Predictors, model: LogLinear, sums: Sums
) -> None:
    """Take one Hamiltonian Monte Carlo step, in coordinates whitened by the metric."""
    position, momentum, vector = model.position, model.momentum, model.vector
    size = position.size
    step = model.tuning[0] * (0.6 + 0.6 * rng.random())
    leaps = min(math.ceil(_TRAJECTORY / step), _MAX_LEAPS)
    step = min(step, _TRAJECTORY / leaps)
    copy(position, model.theta)
    for i in range(size):
        momentum[i] = rng.standard_normal()
    change = 0.5 * dot(momentum, momentum)
    for leap in range(leaps + 1):
        at_end = int(leap == 0 or leap == leaps)
        sum_over_cells(table, rows, position, sums, 1, at_end)
        if at_end:
            change += (1.0 if leap else -1.0) * log_posterior(rows, model, position, sums)
        for i in range(size):
            vector[i] = (
                model.observed[i] - sums.expected[i] - model.prior_precision[i] * position[i]
            )
        solve_lower(model.factor, vector, size)
        add_scaled(momentum, 0.5 * step if at_end else step, vector)
        if leap < leaps:
            copy(vector, momentum)
            solve_upper(model.factor, vector, size)
            add_scaled(position, step, vector)
    change -= 0.5 * dot(momentum, momentum)
    acceptance = math.exp(min(change, 0.0)) if is_finite(change) else 0.0
    if rng.random() < acceptance:
        copy(model.theta, position)
    if model.tuning[2]:
        model.tuning[1] += 1.0
        gain = (acceptance - _TARGET_ACCEPTANCE) / (model.tuning[1] + 2.0) ** 0.6
        model.tuning[0] = min(model.tuning[0] * math.exp(gain), 1.2)


@inner
def shrink_logits(rng: Generator, model: LogLinear) -> None:
    """Draw the prior precisions of any logits that are shrunk."""
    for k in range(len(model.shrinkage)):
        start = k * model.shrinkage.shape[1]
        draw_shrinkage(
            rng, model.theta[start:], model.shrinkage[k], model.prior_precision[start:], LOGIT_UNIT
        )


@inner
def log_posterior(rows: Predictors, model: LogLinear, theta: np.ndarray, sums: Sums) -> float:
    """Return the log density of theta, up to a constant, from its log normalisers in `sums`."""
    prior = 0.5 * weighted_dot(model.prior_precision, theta, theta)
    return dot(model.observed, theta) - dot(rows.counts, sums.log_normaliser) - prior
