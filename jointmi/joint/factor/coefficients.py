"""Drawing the coefficients of the regressors, the loadings, and the loadings' prior scales."""

import math

from numpy.random import Generator

from jointmi.joint.factor.records import Chain, Priors, Work
from jointmi.joint.factor.variances import draw_mixing
from jointmi.joint.prior import FACTOR_SCALE, HALF_T_DF
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import (
    add_scaled,
    cholesky,
    fill,
    solve_lower,
    solve_upper,
    weighted_dot,
)


@inner
def draw_slopes(rng: Generator, priors: Priors, chain: Chain, work: Work, overshoot: float) -> None:
    """Move each coordinate's coefficients of the regressors together, under their normal."""
    noise = math.sqrt(1.0 - overshoot**2)
    count, matrix, step = priors.n_regressors, work.matrix, work.vectors[1]
    for t in range(count):
        _to_gradient(chain, work, t)
    for j in range(len(chain.z)):
        for a in range(count):
            fill(matrix[a, : a + 1], 0.0)
            for stratum in range(len(work.grams)):
                add_scaled(matrix[a, : a + 1], work.weights[stratum, j], work.grams[stratum, a])
            matrix[a, a] += chain.precision[a, j]
            step[a] = (1.0 + overshoot) * work.cross[a, j]
        cholesky(matrix, count)
        solve_lower(matrix, step, count)
        for a in range(count):
            step[a] += noise * rng.standard_normal()
        solve_upper(matrix, step, count)
        for a in range(count):
            chain.coefficients[a, j] += step[a]


@inner
def draw_loadings(
    rng: Generator, priors: Priors, chain: Chain, work: Work, overshoot: float
) -> None:
    """Move the loadings under their normals, a factor at a time: factors are all but orthogonal."""
    noise = math.sqrt(1.0 - overshoot**2)
    for t in range(priors.n_regressors, len(chain.design)):
        _to_gradient(chain, work, t)
        for j in range(len(chain.z)):
            precision = chain.precision[t, j]
            for stratum in range(len(work.grams)):
                precision += work.weights[stratum, j] * work.grams[stratum, t, t]
            error = noise * rng.standard_normal() * math.sqrt(precision)
            chain.coefficients[t, j] += ((1.0 + overshoot) * work.cross[t, j] + error) / precision


@inner
def _to_gradient(chain: Chain, work: Work, t: int) -> None:
    """Turn a term's row of `cross` into the log posterior's gradient in its coefficients."""
    gradient, explained = work.cross[t], work.vectors[0, : len(chain.z)]
    for j in range(gradient.size):
        gradient[j] -= chain.precision[t, j] * chain.coefficients[t, j]
    for stratum in range(len(work.grams)):
        fill(explained, 0.0)
        for a in range(len(chain.design)):
            add_scaled(explained, work.grams[stratum, t, a], chain.coefficients[a])
        for j in range(gradient.size):
            gradient[j] -= work.weights[stratum, j] * explained[j]


@inner
def draw_shrinkage(rng: Generator, priors: Priors, chain: Chain) -> None:
    """Draw the gamma precisions that make each loading τ times a t, and then each factor's τ."""
    for k in range(priors.n_common):
        own, old = priors.n_regressors + k, chain.shrinkage[k]
        loadings, precision = chain.coefficients[own], chain.precision[own]
        for j in range(loadings.size):
            rate = 0.5 * (priors.loading_df + old * loadings[j] ** 2)
            precision[j] = rng.standard_gamma(0.5 * (priors.loading_df + 1.0)) / rate
        rate = HALF_T_DF * draw_mixing(rng, 1.0 / old, FACTOR_SCALE)
        rate += 0.5 * weighted_dot(precision, loadings, loadings)
        chain.shrinkage[k] = rng.standard_gamma(0.5 * (loadings.size + HALF_T_DF)) / rate
        for j in range(loadings.size):
            precision[j] *= chain.shrinkage[k]
