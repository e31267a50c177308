"""Drawing the variances within and between sets."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.joint.factor.records import Chain, Priors, Table, Work
from jointmi.joint.factor.sets import sum_sets
from jointmi.joint.prior import FACTOR_RESIDUAL_SHAPE, HALF_T_DF
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import dot
from jointmi.numerics.slicing import slice_step


@inner
def draw_mixing(rng: Generator, variance: float, scale: float) -> float:
    """Draw the b for which a half-t's square is inverse gamma, with shape ν / 2 and rate ν b."""
    return rng.standard_gamma(0.5 * (HALF_T_DF + 1.0)) / (HALF_T_DF / variance + scale**-2)


@inner
def _log_likelihood(table: Table, squares: np.ndarray, within: float, between: float) -> float:
    """Return that of a variable with random intercepts, given its sums of squares by stratum."""
    total = (table.groups.size - table.size_start[-1]) * math.log(within) + squares[0] / within
    for s in range(table.sizes.size):
        variance, sets = within + table.sizes[s] * between, np.int64(table.size_start[s + 1])
        total += (sets - table.size_start[s]) * math.log(variance) + squares[1 + s] / variance
    return -0.5 * total


@inner
def _of_share(logit: float, given: Any) -> float:
    table, squares = given
    within, between = 1.0 / (1.0 + math.exp(logit)), 1.0 / (1.0 + math.exp(-logit))
    return _log_likelihood(table, squares, within, between) + math.log(within * between)


@inner
def _of_residual(logarithm: float, given: Any) -> float:
    table, squares, between, rate = given
    within = math.exp(logarithm)
    prior = -FACTOR_RESIDUAL_SHAPE * logarithm - rate / within
    return _log_likelihood(table, squares, within, between) + prior


@inner
def _of_between(sd: float, given: Any) -> float:
    table, squares, within, scale = given
    prior = -0.5 * (HALF_T_DF + 1.0) * math.log1p((sd / scale) ** 2 / HALF_T_DF)
    return _log_likelihood(table, squares, within, sd * sd) + prior


@inner
def draw_shares(rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work) -> None:
    """Move the share of each factor's variance that is between sets, which is uniform a priori."""
    squares = work.vectors[0]
    for k in range(chain.share.size):
        own = priors.n_regressors + k
        for stratum in range(len(work.grams)):
            squares[stratum] = work.grams[stratum, own, own]
        logit = math.log(chain.share[k] / (1.0 - chain.share[k]))
        logit = slice_step(_of_share, (table, squares), logit, 1.0, rng)
        chain.share[k] = 1.0 / (1.0 + math.exp(-logit))


@inner
def find_residuals(table: Table, chain: Chain, work: Work, j: int) -> None:
    """Fill in a coordinate's residuals, and their sums by set."""
    z, fitted, residuals = chain.z[j], work.fitted[j], work.residuals
    for i in range(table.n_units[j]):
        residuals[i] = z[i] - fitted[i]
    if chain.between[j] > 0.0:
        sum_sets(table, residuals, work.sums)


@inner
def draw_variances(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work, j: int
) -> None:
    """Move a coordinate's variances given its residuals, with its intercepts integrated out."""
    residuals, rate = work.residuals[: table.n_units[j]], priors.residual_rate[j]
    total, squares = dot(residuals, residuals), work.vectors[0]
    if chain.between[j] > 0.0:
        squares[0] = total
        for s in range(table.sizes.size):
            sums = work.sums[table.size_start[s] : table.size_start[s + 1]]
            squares[1 + s] = dot(sums, sums) / table.sizes[s]
            squares[0] -= squares[1 + s]
        if rate > 0.0:
            given, at = (table, squares, chain.between[j], rate), math.log(chain.residual[j])
            chain.residual[j] = math.exp(slice_step(_of_residual, given, at, 0.5, rng))
        given, at = (table, squares, chain.residual[j], priors.set_sd), math.sqrt(chain.between[j])
        chain.between[j] = slice_step(_of_between, given, at, 0.5, rng) ** 2
    elif rate > 0.0:
        shape = FACTOR_RESIDUAL_SHAPE + 0.5 * residuals.size
        chain.residual[j] = (rate + 0.5 * total) / rng.standard_gamma(shape)
