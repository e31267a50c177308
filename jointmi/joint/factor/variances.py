"""Drawing the variances within and between sets, and the random intercepts."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.joint.factor.records import MISSING, Chain, Priors, Table, Work
from jointmi.joint.prior import FACTOR_RESIDUAL_SHAPE, HALF_T_DF
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import dot, fill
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
def draw_variances(rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work) -> None:
    """Move each coordinate's variances with its intercepts integrated out, and then draw those.

    `fitted` must hold the coefficients times the design. The intercepts are added to it, and a
    set-level coordinate's row is averaged by set.
    """
    for j in range(len(chain.z)):
        units, rate = table.n_units[j], priors.residual_rate[j]
        fitted, residuals = work.fitted[j], work.vectors[2, :units]
        if units < fitted.size:
            _average(table, fitted)
        for i in range(units):
            residuals[i] = chain.z[j, i] - fitted[i]
        if units == fitted.size and priors.set_sd > 0.0:
            _draw_components(rng, table, priors, chain, work, j)
            _add_intercepts(rng, table, chain, work, j)
        elif rate > 0.0:
            shape = FACTOR_RESIDUAL_SHAPE + 0.5 * units
            chain.residual[j] = (rate + 0.5 * dot(residuals, residuals)) / rng.standard_gamma(shape)


@inner
def _average(table: Table, values: np.ndarray) -> None:
    """Put the sets' means at the front of their rows' values."""
    for g in range(table.set_start.size - 1):
        total = 0.0
        for i in range(table.set_start[g], table.set_start[g + 1]):
            total += values[i]
        values[g] = total / (table.set_start[g + 1] - table.set_start[g])


@inner
def _draw_components(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work, j: int
) -> None:
    groups, squares = table.groups, work.vectors[1]
    sums, residuals = work.vectors[0, : table.size_start[-1]], work.vectors[2, : groups.size]
    fill(sums, 0.0)
    for i in range(groups.size):
        sums[groups[i]] += residuals[i]
    squares[0] = dot(residuals, residuals)
    for s in range(table.sizes.size):
        own = sums[table.size_start[s] : table.size_start[s + 1]]
        squares[1 + s] = dot(own, own) / table.sizes[s]
        squares[0] -= squares[1 + s]
    rate = priors.residual_rate[j]
    if rate > 0.0:
        given, at = (table, squares, chain.between[j], rate), math.log(chain.residual[j])
        chain.residual[j] = math.exp(slice_step(_of_residual, given, at, 0.5, rng))
    given, at = (table, squares, chain.residual[j], priors.set_sd), math.sqrt(chain.between[j])
    chain.between[j] = slice_step(_of_between, given, at, 0.5, rng) ** 2


@inner
def _add_intercepts(rng: Generator, table: Table, chain: Chain, work: Work, j: int) -> None:
    """Draw a coordinate's intercepts given its values that are not missing.

    The missing ones would hold a large set's still. They must be drawn again before any use.
    """
    groups, n_sets = table.groups, table.size_start[-1]
    sums, counts, residuals = work.vectors[0, :n_sets], work.vectors[1, :n_sets], work.vectors[2]
    codes, fitted, ratio = table.codes[j], work.fitted[j], chain.residual[j] / chain.between[j]
    fill(sums, 0.0)
    fill(counts, ratio)
    for i in range(groups.size):
        known = 1.0 * (codes[i] != MISSING)
        sums[groups[i]] += known * residuals[i]
        counts[groups[i]] += known
    for g in range(n_sets):
        noise = math.sqrt(chain.residual[j] * counts[g]) * rng.standard_normal()
        sums[g] = (sums[g] + noise) / counts[g]
    for i in range(groups.size):
        fitted[i] += sums[groups[i]]
