"""Stretching what is not observed of a response, and its parameters, by a drawn factor c.

Latents stretch about zero, and censored values about their limits, so no observation changes. That
is a direction in which drawing values and parameters in turn is slow. The density of log c is
c^N exp(-A c² / 2 - B c - C / (2 c²) - D / c) (Liu and Sabatti 2000), and `parts` holds N to D.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.joint.factor.records import MISSING, ORDERED, Chain, Priors, Table, Work
from jointmi.joint.factor.sets import sum_sets
from jointmi.joint.factor.variances import draw_mixing
from jointmi.joint.prior import FACTOR_RESIDUAL_SHAPE, HALF_T_DF
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import dot, fill, multiply
from jointmi.numerics.slicing import slice_step


@inner
def stretch_number(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work, j: int
) -> None:
    """Stretch a censored number's residuals and parameters, with its intercepts integrated out.

    The parameters stretch about `anchor`. With h the part of z - anchor that stays where it is, the
    residuals r become c r + (1 - c) h. `draw_number` must follow, since z itself is not moved.
    """
    anchor, units, parts = table.anchor[j], table.n_units[j], work.vectors[2, :5]
    held, residuals = work.vectors[0, :units], work.residuals[:units]
    n_held = _find_held(table, chain, j, held)
    squares, products = dot(held, held), dot(held, residuals)
    held_sums = work.vectors[1, : work.sums.size]
    if chain.between[j] > 0.0:
        sum_sets(table, held, held_sums)
        for s in range(table.sizes.size):
            own = slice(table.size_start[s], table.size_start[s + 1])
            weight = 1.0 / (table.sizes[s] + chain.residual[j] / chain.between[j])
            squares -= weight * dot(held_sums[own], held_sums[own])
            products -= weight * dot(held_sums[own], work.sums[own])
    fill(parts, 0.0)
    _add_priors(rng, priors, chain, j, anchor, parts)
    parts[0] -= n_held + 2.0 * FACTOR_RESIDUAL_SHAPE
    parts[3] += (squares + 2.0 * priors.residual_rate[j]) / chain.residual[j]
    parts[4] += (products - squares) / chain.residual[j]
    c = _draw_stretch(rng, parts, units)
    _stretch_parameters(table, chain, work, j, anchor, c)
    chain.residual[j] *= c * c
    for i in range(units):
        residuals[i] = c * residuals[i] + (1.0 - c) * held[i]
    if chain.between[j] > 0.0:
        sum_sets(table, residuals, work.sums)


@inner
def _find_held(table: Table, chain: Chain, j: int, held: np.ndarray) -> int:
    """Write the point that each value stretches about, less the anchor. Count those that stay put.

    That point is a censored value's limit, and the anchor itself for a missing value. A value
    between two limits stays put, as an observed one does.
    """
    z, anchor, count = chain.z[j], table.anchor[j], held.size
    own = slice(table.unknown_start[j], table.unknown_start[j + 1])
    units, limits = table.unknown[own], table.limits[own]
    for i in range(held.size):
        held[i] = z[i] - anchor
    for cell in range(units.size):
        low, high = limits[cell, 0], limits[cell, 1]
        if high - low == math.inf:
            limit = high if high < math.inf else low if low > -math.inf else anchor
            held[units[cell]], count = limit - anchor, count - 1
    return count


@inner
def stretch_latents(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work, r: int
) -> None:
    """Stretch a response's latents, cuts and parameters about zero, with its intercepts.

    Missing values are left out, and must be drawn again before any use.
    """
    start, stop, units = table.start[r], table.start[r + 1], table.n_units[table.start[r]]
    cuts = chain.cuts[r, 1 : table.n_levels[r] if table.rule[r] == ORDERED else 1]
    parts = work.vectors[0, :5]
    fill(parts, 0.0)
    parts[0], parts[1] = cuts.size, priors.cut_precision * dot(cuts, cuts)
    for j in range(start, stop):
        _add_priors(rng, priors, chain, j, 0.0, parts)
        z, fitted, codes, count, squares = chain.z[j], work.fitted[j], table.codes[j], 0.0, 0.0
        for i in range(units):
            known = 1.0 * (codes[i] != MISSING)
            count, squares = count + known, squares + known * (z[i] - fitted[i]) ** 2
        parts[0], parts[1] = parts[0] + count, parts[1] + squares
    c = _draw_stretch(rng, parts, units)
    multiply(cuts, c)
    for j in range(start, stop):
        _stretch_parameters(table, chain, work, j, 0.0, c)
        multiply(chain.z[j, :units], c)


@inner
def _add_priors(
    rng: Generator, priors: Priors, chain: Chain, j: int, centre: float, parts: np.ndarray
) -> None:
    """Add what the priors of a coordinate's coefficients and of its intercepts' variance say."""
    intercept = chain.coefficients[0, j] - centre
    parts[0] += len(chain.design)
    parts[1] += chain.precision[0, j] * intercept**2
    parts[2] += chain.precision[0, j] * intercept * centre
    for t in range(1, len(chain.design)):
        parts[1] += chain.precision[t, j] * chain.coefficients[t, j] ** 2
    if chain.between[j] > 0.0:
        mixing = draw_mixing(rng, chain.between[j], priors.set_sd)
        parts[0] -= HALF_T_DF
        parts[3] += 2.0 * HALF_T_DF * mixing / chain.between[j]


@inner
def _draw_stretch(rng: Generator, parts: np.ndarray, units: int) -> float:
    return math.exp(slice_step(_of_stretch, parts, 0.0, 4.0 / math.sqrt(units), rng))


@inner
def _of_stretch(logarithm: float, parts: np.ndarray) -> float:
    c = math.exp(logarithm)
    growing, shrinking = (0.5 * parts[1] * c + parts[2]) * c, (0.5 * parts[3] / c + parts[4]) / c
    return parts[0] * logarithm - growing - shrinking


@inner
def _stretch_parameters(
    table: Table, chain: Chain, work: Work, j: int, centre: float, c: float
) -> None:
    """Stretch a coordinate's coefficients, its intercepts' spread, and so `fitted`."""
    for t in range(len(chain.design)):
        chain.coefficients[t, j] *= c
    chain.coefficients[0, j] += (1.0 - c) * centre
    chain.between[j] *= c * c
    fitted = work.fitted[j, : table.n_units[j]]
    for i in range(fitted.size):
        fitted[i] = centre + c * (fitted[i] - centre)
