"""Drawing what is not observed of each response. Given `fitted`, its cells are independent."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.joint.data_layout import adaptive_threshold
from jointmi.joint.factor.records import (
    DUMMIES,
    MISSING,
    NUMBER,
    ORDERED,
    UNORDERED,
    Chain,
    Priors,
    Table,
    Work,
)
from jointmi.joint.factor.variances import draw_mixing
from jointmi.joint.prior import FACTOR_RESIDUAL_SHAPE, HALF_T_DF
from jointmi.numerics.draws import normal_above, normal_between
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import fill, multiply
from jointmi.numerics.slicing import slice_step


@inner
def stretch_responses(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work
) -> None:
    """Stretch what is not observed of a response, and its parameters, by a drawn factor c.

    Latents stretch about zero, and censored values about their limits, so no observation changes.
    That is the direction in which drawing values and parameters in turn is slowest. The density of
    log c is c^N exp(-A c² / 2 - B c - C / (2 c²) - D / c) (Liu and Sabatti 2000). Missing values
    are left out. They and the censored must be drawn again before any use.
    """
    for r in range(table.rule.size):
        start, stop, latent = table.start[r], table.start[r + 1], table.rule[r] >= ORDERED
        centre, units = 0.0 if latent else table.anchor[start], table.n_units[start]
        if math.isnan(centre):
            continue
        cuts = chain.cuts[r, 1 : table.n_levels[r] if table.rule[r] == ORDERED else 1]
        parts = work.vectors[0, :5]  # N, A, B, C and D
        fill(parts, 0.0)
        for cut in cuts:
            parts[0], parts[1] = parts[0] + 1.0, parts[1] + priors.cut_precision * cut**2
        for j in range(start, stop):
            _add_priors(rng, priors, chain, j, centre, parts)
            if latent:
                _add_latents(table, chain, work, j, parts)
            else:
                _add_censored(table, priors, chain, work, j, parts)
        c = math.exp(slice_step(_of_stretch, parts, 0.0, 4.0 / math.sqrt(units), rng))
        multiply(cuts, c)
        for j in range(start, stop):
            for t in range(len(chain.design)):
                chain.coefficients[t, j] *= c
            chain.coefficients[0, j] += (1.0 - c) * centre
            chain.between[j] *= c * c
            fitted = work.fitted[j, :units]
            for i in range(units):
                fitted[i] = centre + c * (fitted[i] - centre)
            if latent:
                multiply(chain.z[j, :units], c)
            else:
                chain.residual[j] *= c * c


@inner
def _of_stretch(logarithm: float, parts: np.ndarray) -> float:
    c = math.exp(logarithm)
    growing, shrinking = (0.5 * parts[1] * c + parts[2]) * c, (0.5 * parts[3] / c + parts[4]) / c
    return parts[0] * logarithm - growing - shrinking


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
def _add_latents(table: Table, chain: Chain, work: Work, j: int, parts: np.ndarray) -> None:
    z, fitted, codes, count, squares = chain.z[j], work.fitted[j], table.codes[j], 0.0, 0.0
    for i in range(table.n_units[j]):
        known = 1.0 * (codes[i] != MISSING)
        count, squares = count + known, squares + known * (z[i] - fitted[i]) ** 2
    parts[0], parts[1] = parts[0] + count, parts[1] + squares


@inner
def _add_censored(
    table: Table, priors: Priors, chain: Chain, work: Work, j: int, parts: np.ndarray
) -> None:
    """Add the likelihood. A value between two limits stays where it is, as an observed one does."""
    z, fitted, centre = chain.z[j], work.fitted[j], table.anchor[j]
    held, squares, products = table.n_units[j], 0.0, 0.0
    for i in range(table.n_units[j]):
        squares += (z[i] - centre) ** 2
        products += (z[i] - centre) * (centre - fitted[i])
    for cell in range(table.unknown_start[j], table.unknown_start[j + 1]):
        i, low, high = table.unknown[cell], table.limits[cell, 0], table.limits[cell, 1]
        if low == -math.inf or high == math.inf:
            held, squares = held - 1, squares - (z[i] - centre) ** 2
            products -= (z[i] - centre) * (centre - fitted[i])
            limit = high if low == -math.inf else low
            if limit < math.inf:
                squares += (limit - centre) ** 2
                products += (limit - centre) * (centre - fitted[i] + z[i] - limit)
    parts[0] -= held + 2.0 * FACTOR_RESIDUAL_SHAPE
    parts[3] += (squares + 2.0 * priors.residual_rate[j]) / chain.residual[j]
    parts[4] += products / chain.residual[j]


@kernel
def draw_numbers(rng: Generator, table: Table, chain: Chain, work: Work) -> None:
    """Draw each missing or censored number, and each missing dummy, from its truncated normal."""
    for j in range(len(chain.z)):
        z, fitted, spread = chain.z[j], work.fitted[j], math.sqrt(chain.residual[j])
        for cell in range(table.unknown_start[j], table.unknown_start[j + 1]):
            i = table.unknown[cell]
            low = (table.limits[cell, 0] - fitted[i]) / spread
            high = (table.limits[cell, 1] - fitted[i]) / spread
            z[i] = fitted[i] + spread * _truncated(rng, low, high)


@inner
def _truncated(rng: Generator, low: float, high: float) -> float:
    if low == -math.inf:
        return -normal_above(rng, -high)
    return normal_above(rng, low) if high == math.inf else normal_between(rng, low, high)


@kernel
def draw_latents(rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work) -> None:
    """Move the cuts, and draw each latent from the truncated normal that keeps what is observed."""
    for r in range(table.rule.size):
        start, stop = table.start[r], table.start[r + 1]
        codes, cuts = table.codes[start, : table.n_units[start]], chain.cuts[r]
        if table.rule[r] == ORDERED:
            z, fitted = chain.z[start], work.fitted[start]
            _draw_cuts(rng, priors, cuts[: table.n_levels[r] + 1], codes, z, fitted, work.levels)
            for i in range(codes.size):
                if codes[i] == MISSING:
                    z[i] = fitted[i] + rng.standard_normal()
                else:
                    low, high = cuts[codes[i]] - fitted[i], cuts[codes[i] + 1] - fitted[i]
                    z[i] = fitted[i] + _truncated(rng, low, high)
        elif table.rule[r] == UNORDERED:
            _draw_utilities(rng, codes, chain.z[start:stop], work.fitted[start:stop])


@inner
def _draw_utilities(rng: Generator, codes: np.ndarray, z: np.ndarray, fitted: np.ndarray) -> None:
    """Draw the other levels' latents under the observed level's, and then that above them."""
    for i in range(codes.size):
        own, largest = codes[i], -math.inf
        ceiling = math.inf if own == MISSING else z[own, i]
        for level in range(len(z)):
            if level != own:
                z[level, i] = fitted[level, i] - normal_above(rng, fitted[level, i] - ceiling)
                largest = max(largest, z[level, i])
        if own != MISSING:
            z[own, i] = fitted[own, i] + normal_above(rng, largest - fitted[own, i])


@inner
def _draw_cuts(
    rng: Generator,
    priors: Priors,
    cuts: np.ndarray,
    codes: np.ndarray,
    z: np.ndarray,
    fitted: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Move each cut, with every latent keeping its relative place between its two cuts.

    The density is then normal in the cuts, times each interval's width for each latent in it, so
    it needs only sums by level. The latents are not moved, and must be drawn again before any use.
    """
    counts, squares, products, slopes, moves = levels[0], levels[1], levels[2], levels[3], levels[4]
    last = cuts.size - 2
    for row in range(len(levels)):
        fill(levels[row], 0.0)
    for i in range(codes.size):
        level = codes[i]
        if level == MISSING:
            continue
        place, residual = 1.0 * (level == 0), z[i] - fitted[i]
        if level > 0 and level < last:
            place = (z[i] - cuts[level]) / (cuts[level + 1] - cuts[level])
            counts[level] += 1.0
        squares[level] += (1.0 - place) ** 2
        squares[level + 1] += place**2
        products[level] += place * (1.0 - place)
        slopes[level] += (1.0 - place) * residual
        slopes[level + 1] += place * residual
    width = 4.0 / math.sqrt(codes.size)
    for _ in range(1 + last // 2):  # neighbours hold each other, and a round costs little
        for k in range(1, last + 1):
            slope = slopes[k] + products[k - 1] * moves[k - 1] + products[k] * moves[k + 1]
            slope -= squares[k] * (cuts[k] - moves[k])
            precision = squares[k] + priors.cut_precision
            given = precision, slope, cuts[k - 1], cuts[k + 1], counts[k - 1], counts[k]
            moved = slice_step(_of_cut, given, cuts[k], width, rng)
            cuts[k], moves[k] = moved, moves[k] + moved - cuts[k]


@inner
def _of_cut(cut: float, given: Any) -> float:
    precision, slope, low, high, below, above = given
    if not low < cut < high:
        return -math.inf
    widths = below * math.log(cut - low) if below else 0.0
    widths += above * math.log(high - cut) if above else 0.0
    return widths - (0.5 * precision * cut + slope) * cut


@kernel
def write_cells(rng: Generator, table: Table, chain: Chain, work: Work, cells: np.ndarray) -> None:
    """Write the current imputation of every missing value, as its column encodes it."""
    for r in range(table.cell_start.size - 1):
        rule, z = table.rule[r], chain.z[table.start[r] : table.start[r + 1]]
        units = table.cell_units[table.cell_start[r] : table.cell_start[r + 1]]
        out, first, threshold = cells[table.cell_start[r] :], z[0], 0.5
        if rule == NUMBER:
            for cell in range(units.size):
                out[cell] = first[units[cell]]
            continue
        if rule == DUMMIES and len(z) == 1:
            threshold = adaptive_threshold(first[: table.n_units[table.start[r]]])
        drawn = work.vectors[0]  # by unit, so that the rows of a set take one value
        for unit in units:
            level = _level(rule, z, unit, chain.cuts[r], threshold)
            start, stop = table.value_start[r, level], table.value_start[r, level + 1]
            drawn[unit] = table.values[start + int((stop - start) * rng.random())]
        for cell in range(units.size):
            out[cell] = drawn[units[cell]]


@inner
def _level(rule: int, z: np.ndarray, unit: int, cuts: np.ndarray, threshold: float) -> int:
    level, largest = 0, threshold if rule == DUMMIES else -math.inf
    if rule == ORDERED:
        while z[0, unit] > cuts[level + 1]:
            level += 1
        return level
    for k in range(len(z)):
        if z[k, unit] > largest:
            level, largest = k + (rule == DUMMIES), z[k, unit]
    return level
