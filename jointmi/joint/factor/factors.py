"""Drawing the factors. Each has unit variance, of which a drawn share is between sets."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.joint.factor.records import Chain, Priors, Table, Work
from jointmi.joint.factor.sets import add_by_set, sum_sets
from jointmi.joint.factor.variances import draw_mixing
from jointmi.joint.prior import FACTOR_SCALE, HALF_T_DF
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import (
    add_scaled,
    cholesky,
    copy,
    dot,
    draw_canonical,
    draw_canonical_many,
    fill,
    multiply,
    weighted_dot,
)
from jointmi.numerics.slicing import slice_step

_AMONG_ALL = 0.25  # the chance that a factor is shifted by the others, beside the regressors
_TURNED = 0.25  # the chance that a pair of factors is turned
_NEAR = 4.0  # the most that their loadings' precisions may differ by, as a ratio


@kernel
def weigh(table: Table, chain: Chain, work: Work) -> None:
    """Fill in the weights, and multiply each coordinate by its rows' inverse covariance."""
    groups, sums = table.groups, work.vectors[0, : table.set_start.size - 1]
    for k in range(chain.share.size):
        within = 1.0 - chain.share[k]
        work.factor_weights[0, k] = 1.0 / within
        for s in range(table.sizes.size):
            work.factor_weights[1 + s, k] = 1.0 / (within + table.sizes[s] * chain.share[k])
    for j in range(len(chain.z)):
        z, weighed, by_set = chain.z[j], work.weighed[j], table.n_units[j] < chain.z.shape[1]
        within = work.weights[0, j] = 0.0 if by_set else 1.0 / chain.residual[j]
        if not groups.size:
            for i in range(z.size):
                weighed[i] = within * z[i]
            continue
        if by_set:
            copy(sums, z)
        else:
            sum_sets(table, z, sums)
        for s in range(table.sizes.size):
            size = table.sizes[s]
            spread = chain.residual[j] * (size if by_set else 1.0) + size * chain.between[j]
            work.weights[1 + s, j] = 1.0 / spread
            extra = (1.0 / spread - within) / (1.0 if by_set else size)
            multiply(sums[table.size_start[s] : table.size_start[s + 1]], extra)
        for i in range(z.size):
            weighed[i] = within * z[i] + sums[groups[i]]


@kernel
def draw_factors(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work, overshoot: float
) -> None:
    """Move every row's factors under their normal conditional, with the intercepts integrated out.

    The factors' rows of the design must hold the loadings times `weighed`, and `former` the factors
    themselves. The sets' means and the departures from them are independent, and are drawn apart.
    """
    first, spread = priors.n_regressors, math.sqrt((1.0 - overshoot) / (1.0 + overshoot))
    factors, means = chain.design[first:], work.means[first:]
    sums = work.vectors[1, : means.shape[1]]
    for k in range(len(means)):
        _scaled_sums(table, factors[k], means[k])
    _draw_stratum(rng, chain, work, 0, chain.design, 0, factors.shape[1], spread)
    for s in range(table.sizes.size):
        start, stop = table.size_start[s], table.size_start[s + 1]
        _draw_stratum(rng, chain, work, 1 + s, work.means, start, stop, spread)
    for k in range(len(factors)):
        _scaled_sums(table, factors[k], sums)
        for g in range(sums.size):
            size = table.set_start[g + 1] - table.set_start[g]
            sums[g] = (means[k, g] - sums[g]) / math.sqrt(size)
        add_by_set(table, factors[k], sums)
        multiply(factors[k], 1.0 + overshoot)
        add_scaled(factors[k], -overshoot, work.former[k])
        _scaled_sums(table, factors[k], means[k])


@inner
def _scaled_sums(table: Table, values: np.ndarray, sums: np.ndarray) -> None:
    """Write each set's sum, over the root of its size."""
    sum_sets(table, values, sums)
    for s in range(table.sizes.size):
        multiply(sums[table.size_start[s] : table.size_start[s + 1]], table.sizes[s] ** -0.5)


@inner
def _draw_stratum(
    rng: Generator,
    chain: Chain,
    work: Work,
    stratum: int,
    terms: np.ndarray,
    start: int,
    stop: int,
    spread: float,
) -> None:
    """Replace the factors' linear terms by draws, in some columns of `terms`.

    Their noise is multiplied by `spread`.
    """
    count, weighted = work.order.size, work.vectors[0, : len(chain.z)]
    first = len(terms) - count
    for k in range(count):
        for j in range(weighted.size):
            weighted[j] = work.weights[stratum, j] * chain.coefficients[first + k, j]
        for t in range(first):
            overlap = dot(weighted, chain.coefficients[t])
            add_scaled(terms[first + k, start:stop], -overlap, terms[t, start:stop])
        for other in range(k + 1):
            work.matrix[k, other] = dot(weighted, chain.coefficients[first + other])
        work.matrix[k, k] += work.factor_weights[stratum, k]
    cholesky(work.matrix, count)
    draw_canonical_many(rng, work.matrix, terms[first:], work.order, start, stop, spread)


@inner
def update_grams(table: Table, work: Work) -> None:
    """Split the design's cross-products, which must be in `grams[0]`, among the strata."""
    grams = work.grams
    for s in range(table.sizes.size):
        start, stop = table.size_start[s], table.size_start[s + 1]
        for a in range(len(work.means)):
            for b in range(a + 1):
                product = dot(work.means[a, start:stop], work.means[b, start:stop])
                grams[1 + s, a, b] = grams[1 + s, b, a] = product
                grams[0, a, b] = grams[0, b, a] = grams[0, a, b] - product


@inner
def shift_factors(rng: Generator, priors: Priors, chain: Chain, work: Work) -> None:
    """Add a drawn combination of the other terms to each factor, and take it from their slopes.

    No fitted value changes, so only the priors bear on the combination, which is normal. With many
    columns the factors and the coefficients all but determine each other, and without this move
    the means, the case effects and the covariances would barely change.
    """
    count, first, matrix = len(chain.design), priors.n_regressors, work.matrix
    shift, moved = work.vectors[0, :count], work.vectors[1, :count]
    for k in range(first, count):
        size, loadings = count if rng.random() < _AMONG_ALL else first, chain.coefficients[k]
        fill(shift, 0.0)
        for a in range(size):
            fill(matrix[a], 0.0)
            for stratum in range(len(work.grams)):
                weight = work.factor_weights[stratum, k - first]
                add_scaled(matrix[a], weight, work.grams[stratum, a])
            prior = chain.precision[a]
            shift[a] = weighted_dot(prior, loadings, chain.coefficients[a]) - matrix[a, k]
            matrix[a, a] += weighted_dot(prior, loadings, loadings)
            matrix[a, k] = 0.0
        fill(matrix[k], 0.0)  # its own coefficient is cut off from the rest, and then dropped
        matrix[k, k] = 1.0
        cholesky(matrix, size)
        draw_canonical(rng, matrix, shift, size)
        for a in range(size):
            if a != k:
                add_scaled(chain.design[k], shift[a], chain.design[a])
                add_scaled(chain.coefficients[a], -shift[a], loadings)
        shift[k] = 1.0
        for stratum in range(len(work.grams)):
            gram = work.grams[stratum]
            for a in range(count):
                moved[a] = dot(gram[a], shift)
            moved[k] = dot(moved, shift)
            for a in range(count):
                gram[a, k] = gram[k, a] = moved[a]


@kernel
def turn_factors(rng: Generator, priors: Priors, chain: Chain, work: Work) -> None:
    """Rotate pairs of common factors of like scale, and their loadings, by a drawn angle.

    No fitted value changes, so only the priors bear on the angle. Shifts alone make up a rotation
    by small steps, and the factors' shares between sets would follow as slowly.
    """
    first, scales = priors.n_regressors, chain.shrinkage
    for k in range(priors.n_common):
        for other in range(k):
            near = max(scales[k] / scales[other], scales[other] / scales[k]) < _NEAR
            if near and rng.random() < _TURNED:
                _turn_pair(rng, chain, work, first, first + k, first + other)


@inner
def _turn_pair(rng: Generator, chain: Chain, work: Work, first: int, a: int, b: int) -> None:
    left, right, even, odd = chain.coefficients[a], chain.coefficients[b], 0.0, 0.0
    of_left, of_right = chain.precision[a], chain.precision[b]
    for j in range(left.size):
        gap = of_left[j] - of_right[j]
        even += 0.5 * gap * (left[j] ** 2 - right[j] ** 2)
        odd += gap * left[j] * right[j]
    for stratum in range(len(work.grams)):
        gram, weights = work.grams[stratum], work.factor_weights[stratum]
        gap = weights[a - first] - weights[b - first]
        even, odd = even + 0.5 * gap * (gram[a, a] - gram[b, b]), odd + gap * gram[a, b]
    angle = slice_step(_of_angle, (even, odd), 0.0, 1.0, rng)
    cos, sin = math.cos(angle), math.sin(angle)
    _turn(left, right, cos, sin)
    _turn(chain.design[a], chain.design[b], cos, sin)
    for stratum in range(len(work.grams)):
        gram = work.grams[stratum]
        _turn(gram[a], gram[b], cos, sin)
        _turn(gram[:, a], gram[:, b], cos, sin)


@inner
def _of_angle(angle: float, given: Any) -> float:
    return -0.5 * (given[0] * math.cos(2.0 * angle) + given[1] * math.sin(2.0 * angle))


@inner
def _turn(left: np.ndarray, right: np.ndarray, cos: float, sin: float) -> None:
    for i in range(left.size):
        left[i], right[i] = cos * left[i] + sin * right[i], cos * right[i] - sin * left[i]


@inner
def rescale_factors(rng: Generator, priors: Priors, chain: Chain, work: Work) -> None:
    """Multiply each common factor by a drawn c, and divide its loadings and their scale by c.

    No fitted value changes, and c² is gamma (Liu and Sabatti 2000).
    """
    for k in range(priors.n_common):
        own = priors.n_regressors + k
        mixing = draw_mixing(rng, 1.0 / chain.shrinkage[k], FACTOR_SCALE)
        rate = HALF_T_DF * mixing * chain.shrinkage[k]
        for stratum in range(len(work.grams)):
            rate += 0.5 * work.factor_weights[stratum, k] * work.grams[stratum, own, own]
        square = rng.standard_gamma(0.5 * (chain.design.shape[1] + HALF_T_DF)) / rate
        chain.shrinkage[k] *= square
        multiply(chain.precision[own], square)
        multiply(chain.design[own], math.sqrt(square))
        multiply(chain.coefficients[own], 1.0 / math.sqrt(square))
        for stratum in range(len(work.grams)):
            work.grams[stratum, own, own] *= square  # only the diagonal is read from here on
