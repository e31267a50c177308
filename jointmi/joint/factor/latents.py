"""Drawing a response's latents and cuts. Given its intercepts, the units are independent."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.joint.factor.records import (
    MISSING,
    ORDERED,
    Chain,
    Priors,
    Table,
    Work,
)
from jointmi.joint.factor.sets import add_by_set
from jointmi.numerics.draws import normal_above, normal_between
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import fill
from jointmi.numerics.slicing import slice_step


@inner
def add_intercepts(rng: Generator, table: Table, chain: Chain, work: Work, j: int) -> None:
    """Draw a coordinate's intercepts given its latents that are not missing; add them to `fitted`.

    The missing ones would hold a large set's still. They must be drawn again before any use.
    """
    groups, n_sets = table.groups, work.sums.size
    sums, counts, codes = work.vectors[0, :n_sets], work.vectors[1, :n_sets], table.codes[j]
    fill(sums, 0.0)
    fill(counts, 1.0 / chain.between[j])
    for i in range(groups.size):
        known = 1.0 * (codes[i] != MISSING)
        sums[groups[i]] += known * work.residuals[i]
        counts[groups[i]] += known
    for g in range(n_sets):
        sums[g] = (sums[g] + math.sqrt(counts[g]) * rng.standard_normal()) / counts[g]
    add_by_set(table, work.fitted[j], sums)


@inner
def truncated_normal(rng: Generator, low: float, high: float) -> float:
    """Draw a standard normal between two limits, of which either may be infinite."""
    if low == -math.inf:
        return -normal_above(rng, -high)
    return normal_above(rng, low) if high == math.inf else normal_between(rng, low, high)


@inner
def draw_latents(
    rng: Generator, table: Table, priors: Priors, chain: Chain, work: Work, r: int
) -> None:
    """Move the cuts, and draw each latent from the truncated normal that keeps what is observed."""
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
                z[i] = fitted[i] + truncated_normal(rng, low, high)
    else:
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
