"""Drawing what is not observed of a number or a dummy, with its intercepts integrated out.

Given n other residuals of its set, a residual is normal. With w = 1 / (n + ψ / ω), its mean is w
times their sum and its variance is (1 + w) ψ, where ψ and ω are the variances of e and of u.
"""

import math

from numpy.random import Generator

from jointmi.joint.factor.latents import truncated_normal
from jointmi.joint.factor.records import Chain, Table, Work
from jointmi.numerics.jit.compiling import inlined, inner
from jointmi.numerics.linalg import fill


@inner
def draw_number(
    rng: Generator, table: Table, chain: Chain, work: Work, j: int, overshoot: float
) -> None:
    """Move a coordinate's censored values with the missing ones left out, and then draw those.

    It starts from `residuals` and `sums`, and spoils them.
    """
    z, fitted, residuals, groups = chain.z[j], work.fitted[j], work.residuals, table.groups
    own = slice(table.unknown_start[j], table.missing_start[j])
    censored, limits = table.unknown[own], table.limits[own]
    missing = table.unknown[table.missing_start[j] : table.unknown_start[j + 1]]
    sums, counts, shared = work.sums, work.vectors[0], chain.between[j] > 0.0  # counts: n + ψ / ω
    variance, noise = chain.residual[j], math.sqrt(1.0 - overshoot**2)
    mean, spread = 0.0, math.sqrt(variance)
    if shared:
        for s in range(table.sizes.size):
            sets = slice(table.size_start[s], table.size_start[s + 1])
            fill(counts[sets], table.sizes[s] + variance / chain.between[j])
        for i in missing:
            sums[groups[i]] -= residuals[i]
            counts[groups[i]] -= 1.0
    for cell in range(censored.size):
        i, low, high = censored[cell], limits[cell, 0], limits[cell, 1]
        if shared:
            weight, others = 1.0 / (counts[groups[i]] - 1.0), sums[groups[i]] - residuals[i]
            mean, spread = weight * others, math.sqrt(variance * (1.0 + weight))
        centre, x = fitted[i] + mean, residuals[i] - mean
        if overshoot > 0.0 and high - low == math.inf:
            x = _overrelax(rng, x, spread, low - centre, high - centre, overshoot, noise)
        else:
            x = spread * truncated_normal(rng, (low - centre) / spread, (high - centre) / spread)
        z[i] = min(max(centre + x, low), high)  # whatever the rounding
        if shared:
            sums[groups[i]] = others + mean + x
    for i in missing:
        if shared:
            weight = 1.0 / counts[groups[i]]
            mean, spread = weight * sums[groups[i]], math.sqrt(variance * (1.0 + weight))
        residual = mean + spread * rng.standard_normal()
        z[i] = fitted[i] + residual
        if shared:
            sums[groups[i]] += residual
            counts[groups[i]] += 1.0


@inlined
def _overrelax(
    rng: Generator, x: float, spread: float, low: float, high: float, overshoot: float, noise: float
) -> float:
    """Move to the other side of a truncated normal, whose mean before truncation is zero.

    A step towards zero, which keeps the whole normal, is taken if it stays within the limits. Then
    x is reflected in a slice (Neal 2003). Far inside the limits that is Adler's overrelaxation, and
    far out in a tail it is all but a fresh draw. It needs no loop and no distribution function.
    """
    stepped = overshoot * x + noise * spread * rng.standard_normal()
    x = stepped if (low < stepped) & (stepped < high) else x
    reach = math.sqrt(x * x + 2.0 * spread**2 * rng.standard_exponential())
    return max(low, -reach) + min(high, reach) - x
