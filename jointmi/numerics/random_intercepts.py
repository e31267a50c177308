"""One of several random intercepts u ~ N(0, Ω), where its likelihood is normal in each group.

Ω has the prior of Huang and Wand (2013): inverse Wishart on ν + q - 1 degrees of freedom with scale
diag(s²), where each s is N(0, ν A²). Under it, the regression of one intercept on the others is
independent of those others' covariance. So that regression is drawn with the intercept integrated
out, which moves as freely where Ω is small as where it is large.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, fill
from jointmi.numerics.slicing import slice_step


@inner
def prior_means(u: np.ndarray, precision: np.ndarray, k: int, means: np.ndarray) -> None:
    """Give the mean of each group's intercept k, given its others."""
    fill(means, 0.0)
    for j in range(len(u)):
        add_scaled(means, -precision[k, j] / precision[k, k] * (j != k), u[j])


@inner
def draw_intercept(rng: Generator, state: Any, k: int, groups: Any, prior: Any) -> None:
    """Draw intercept k's slopes on the others, its residual variance τ², its s², and then it.

    `state` is (u, Ω⁻¹, s²), and `prior` is (ν, ν A²). `groups` is (weights, linear, spare, unit),
    where a group's log likelihood is (linear u - weight u² / 2) / unit.
    """
    u, precision, scales = state
    weights, linear, means, unit = groups
    spread, slopes, squares = 1.0 / precision[k, k], precision[k], 0.0
    prior_means(u, precision, k, means)
    _add_outer(precision, k, len(u), -spread)
    for j in range(len(u)):
        if j != k:
            other = u[j]
            add_scaled(means, slopes[j] * spread, other)
            curvature, pull = scales[j] / spread, 0.0
            for g in range(means.size):
                share = other[g] / (unit + spread * weights[g])
                curvature += share * weights[g] * other[g]
                pull += share * (linear[g] - weights[g] * means[g])
            slopes[j] = (pull + math.sqrt(curvature) * rng.standard_normal()) / curvature
            add_scaled(means, slopes[j], other)
            squares += scales[j] * slopes[j] ** 2
    given, width = (groups, prior, len(u), squares), 1.0 + 6.0 / math.sqrt(means.size)
    spread = math.exp(slice_step(_log_spread, given, math.log(spread), width, rng))
    for j in range(len(u)):
        precision[k, j] = precision[j, k] = (1.0 if j == k else -slopes[j]) / spread
    _add_outer(precision, k, len(u), spread)
    scales[k] = 2.0 * rng.standard_gamma(0.5 * (prior[0] + len(u))) / (1 / spread + 1 / prior[1])
    for g in range(means.size):
        curvature = weights[g] / unit + 1.0 / spread
        pull = linear[g] / unit + means[g] / spread
        u[k, g] = (pull + math.sqrt(curvature) * rng.standard_normal()) / curvature


@inner
def _add_outer(precision: np.ndarray, k: int, count: int, factor: float) -> None:
    """Add a multiple of row k's outer product to the other rows and columns."""
    for i in range(count):
        for j in range(count):
            if i != k and j != k:
                precision[i, j] += factor * precision[k, i] * precision[k, j]


@inner
def _log_spread(at: float, given: Any) -> float:
    """Return the log density of log τ², with the intercept and its s² integrated out."""
    (weights, linear, means, unit), (df, prior_variance), count, squares = given
    ratio, explained = math.exp(at) / unit, 0.0
    total = (2 - count) * at - squares / math.exp(at)
    total -= (df + count) * math.log1p(math.exp(at) / prior_variance)
    for g in range(weights.size):
        explained += (linear[g] - weights[g] * means[g]) ** 2 / (1.0 + ratio * weights[g])
    product = 1.0
    for g in range(weights.size):
        product *= 1.0 + ratio * weights[g]
        if product > 1e150:  # one logarithm serves many groups
            total, product = total - math.log(product), 1.0
    return 0.5 * (total + explained * ratio / unit - math.log(product))
