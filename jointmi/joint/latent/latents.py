"""The latent normals behind observed categories, and the cut points of ordinal ones."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from jointmi.joint.data_layout import CONTINUOUS, CUT, LARGEST, Layout
from jointmi.joint.normal_regression import CHUNK, Equations, start_linear
from jointmi.joint.prior import LOADING_DF, LOADING_PER_SLOPE, LOGITS_PER_PROBIT, Prior
from jointmi.joint.random_effects import Effects, rescale_effect
from jointmi.numerics.draws import log_normal_interval, normal_above, normal_between
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, multiply, weighted_dot
from jointmi.numerics.shrinkage import AT_ZERO

_SLACK = 0.5  # standard deviations by which a latent's mean must clear its bound to be reflected
_REFRESH = 4  # one latent in this many is drawn exactly whatever its bound


class Latents(NamedTuple):
    """One chain's cut points. Level l of response j lies between cuts[j, l] and cuts[j, l + 1]."""

    cuts: np.ndarray  # (response, level + 1): -inf, 0, the free cuts, inf
    steps: np.ndarray  # (response, level + 1): of the cuts' random walks
    cut_precision: float
    loading_scale: float
    mean: np.ndarray  # (row): scratch


def start_latents(layout: Layout, equations: Equations, z: np.ndarray, prior: Prior) -> Latents:
    """Put the latents, their intercepts and the cuts where the observed shares suggest."""
    cuts = np.full((layout.rule.size, max(layout.n_levels.max(), 1) + 1), np.inf)
    cuts[:, :2] = -np.inf, 0.0
    steps = np.zeros_like(cuts)
    first = layout.start[0]
    for j in np.flatnonzero(equations.latent[layout.start[:-1] - first]):
        codes, (start, stop) = layout.codes[j], layout.start[j : j + 2]
        counts = np.bincount(codes[codes >= 0], minlength=layout.n_levels[j]) + 0.5
        if layout.rule[j] == CUT:
            quantiles = ndtri(np.cumsum(counts)[:-1] / counts.sum())
            cuts[j, 1 : counts.size] = quantiles - quantiles[0]
            edges = np.r_[-2.0, quantiles - quantiles[0], np.ptp(quantiles) + 2.0]
            information = counts / np.diff(edges) ** 2
            steps[j, 1 : counts.size] = 2.4 / np.sqrt(information[:-1] + information[1:])
            z[start], means = (edges[:-1] + edges[1:])[codes] / 2, -quantiles[:1]
        else:
            z[start:stop] -= 0.5
            means = ndtri(counts[1:] / (counts[0] + counts[1:]))
        block = equations.weights[start - first : stop - first]
        block[:, 0] = -block[:, start:stop] @ means
    cut_precision = (LOGITS_PER_PROBIT / prior.intercept) ** 2
    return Latents(
        cuts, steps, cut_precision, LOADING_PER_SLOPE * prior.slope, np.zeros(z.shape[1])
    )


@inner
def draw_latents(
    rng: Generator,
    layout: Layout,
    latents: Latents,
    equations: Equations,
    z: np.ndarray,
    weighted_u: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Update each observed category's latents, one at a time, under their truncated normals."""
    n = z.shape[1]
    for j in range(layout.rule.size):
        if layout.rule[j] == CUT:
            a, codes = layout.start[j], layout.codes[j]
            spread = _conditional(equations, z, weighted_u, groups, a, 0, latents.mean)
            _draw_cuts(rng, latents, j, layout.n_levels[j], codes, spread)
            for i in range(n):
                if codes[i] >= 0:
                    low = (latents.cuts[j, codes[i]] - latents.mean[i]) / spread
                    high = (latents.cuts[j, codes[i] + 1] - latents.mean[i]) / spread
                    z[a, i] = latents.mean[i] + spread * normal_between(rng, low, high)
    for start in range(0, n, CHUNK):
        mean = latents.mean[: min(CHUNK, n - start)]
        for j in range(layout.rule.size):
            if layout.rule[j] == LARGEST:
                block = z[layout.start[j] : layout.start[j + 1]]
                for k in range(len(block)):
                    a = layout.start[j] + k
                    spread = _conditional(equations, z, weighted_u, groups, a, start, mean)
                    _draw_utilities(rng, block, k, layout.codes[j], start, mean, spread)


@inner
def _conditional(
    equations: Equations,
    z: np.ndarray,
    weighted_u: np.ndarray,
    groups: np.ndarray,
    a: int,
    start: int,
    mean: np.ndarray,
) -> float:
    """Fill in variable a's mean given the rest, for rows from `start`, and return its spread."""
    stop, precision = start + mean.size, equations.precision[a]
    start_linear(mean, weighted_u[a - len(z) + len(weighted_u)], groups[start:stop])
    for b in range(len(z)):
        if b != a:
            add_scaled(mean, -precision[b], z[b, start:stop])
    multiply(mean, 1.0 / precision[a])
    return 1.0 / math.sqrt(precision[a])


@inner
def _draw_utilities(
    rng: Generator,
    block: np.ndarray,
    k: int,
    codes: np.ndarray,
    start: int,
    mean: np.ndarray,
    spread: float,
) -> None:
    """Update latent k of a binary or nominal column, keeping the observed level the winner.

    Most latents whose mean is well inside their bound are reflected about that mean, if they stay
    in bounds. This suppresses the random walk of data augmentation. The rest are drawn exactly. The
    choice does not depend on the latent, so either way its distribution is kept.
    """
    stop = start + mean.size
    latent, observed = block[k, start:stop], codes[start:stop]
    refreshed = int(_REFRESH * rng.random())
    for i in range(mean.size):
        code = observed[i]
        if code < 0:
            continue
        side, bound = 1.0 if code == k + 1 else -1.0, 0.0
        if len(block) > 1 and code == k + 1:
            for other in range(len(block)):
                if other != k:
                    bound = max(bound, block[other, start + i])
        elif len(block) > 1 and code > 0:
            bound = block[code - 1, start + i]
        low = side * (bound - mean[i]) / spread
        mirrored = 2.0 * mean[i] - latent[i]
        if i % _REFRESH != refreshed and low < -_SLACK:
            latent[i] = mirrored if side * (mirrored - bound) > 0.0 else latent[i]
        else:
            latent[i] = mean[i] + side * spread * normal_above(rng, low)


@inner
def _draw_cuts(
    rng: Generator, latents: Latents, j: int, n_levels: int, codes: np.ndarray, spread: float
) -> None:
    """Take a Metropolis step for each free cut, with the column's latents integrated out."""
    cuts = latents.cuts[j]
    for k in range(2, n_levels):
        old = cuts[k]
        step = latents.steps[j, k] * rng.standard_normal()
        new = old + step * math.exp(rng.standard_normal() / 2)
        if not cuts[k - 1] < new < cuts[k + 1]:
            continue
        change = 0.5 * latents.cut_precision * (old**2 - new**2)
        for i in range(codes.size):
            if codes[i] == k - 1 or codes[i] == k:
                side = 1.0 if codes[i] == k - 1 else -1.0
                other = cuts[k - 1 if codes[i] == k - 1 else k + 1]
                far = side * (other - latents.mean[i]) / spread
                change += log_normal_interval(far, side * (new - latents.mean[i]) / spread)
                change -= log_normal_interval(far, side * (old - latents.mean[i]) / spread)
        if rng.standard_exponential() > -change:
            cuts[k] = new


@inner
def draw_loading_precision(
    rng: Generator, layout: Layout, latents: Latents, equations: Equations
) -> None:
    """Draw the gamma precision that makes each block's t prior on earlier latents normal."""
    first, earliest = layout.start[0], layout.start[-1]
    for j in range(layout.rule.size):
        start, stop = layout.start[j], layout.start[j + 1]
        if layout.rule[j] != CONTINUOUS:
            earliest = min(earliest, start)
        if start <= earliest:
            continue
        squares, shape = LOADING_DF * (stop - start) * latents.loading_scale**2, 0.5 * LOADING_DF
        for k in range(start - first, stop - first):
            for a in range(earliest, start):
                if equations.shrinkage[k, a] != AT_ZERO:
                    squares, shape = squares + equations.weights[k, a] ** 2, shape + 0.5
        precision = 2.0 * rng.standard_gamma(shape) / squares
        for k in range(start - first, stop - first):
            for a in range(earliest, start):
                if equations.shrinkage[k, a] != AT_ZERO:
                    equations.prior_precision[k, a] = precision


@inner
def rescale_latents(
    rng: Generator,
    layout: Layout,
    latents: Latents,
    equations: Equations,
    z: np.ndarray,
    effects: Effects | None,
) -> None:
    """Multiply each column's latents, with all that is on their scale, by a drawn factor c.

    No category changes, and later equations are compensated. So c has density proportional to
    c^(N - 1) exp(-A c² / 2 - B / (2 c²)), where N counts what is scaled up less what is scaled
    down. A gamma proposal for c² covers all but B (Liu and Sabatti 2000).
    """
    weights, prior, first = equations.weights, equations.prior_precision, layout.start[0]
    for j in range(layout.rule.size):
        if layout.rule[j] == CONTINUOUS:
            continue
        start, stop = layout.start[j], layout.start[j + 1]
        cuts = latents.cuts[j, 2 : max(layout.n_levels[j], 2) if layout.rule[j] == CUT else 2]
        count = cuts.size + (stop - start) * (z.shape[1] + start - (len(z) - stop))
        grows = shrinks = 0.0
        for cut in cuts:
            grows += latents.cut_precision * cut**2
        for k in range(start - first, stop - first):
            grows += equations.squares[k] + weighted_dot(prior[k, :start], weights[k], weights[k])
            if effects is not None:
                count += 1
                grows += effects.scales[k] / effects.prior_variance
        for k in range(stop - first, len(weights)):
            shrinks += weighted_dot(prior[k, start:stop], weights[k, start:], weights[k, start:])
        if count < 1:
            continue
        factor = math.sqrt(2.0 * rng.standard_gamma(0.5 * count) / grows)
        if rng.standard_exponential() < 0.5 * shrinks * (factor**-2 - 1.0):
            continue
        multiply(cuts, factor)
        for k in range(start - first, stop - first):
            multiply(z[first + k], factor)
            multiply(weights[k, :start], factor)
            if effects is not None:
                rescale_effect(effects, k, factor)
        for k in range(stop - first, len(weights)):
            multiply(weights[k, start:stop], 1.0 / factor)
