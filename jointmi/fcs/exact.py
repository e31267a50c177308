"""An exact step for a log-concave posterior, steered by the normal approximation at its mode.

A draw from that normal alone is wrong where the posterior is skewed, as it is for a rare level.
Here it is the proposal of a Metropolis step, which nearly always succeeds when it is good, and then
shapes elliptical slice steps (Murray, Adams and MacKay 2010), which move even when it is poor.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.fcs.regression import Regression, Scratch
from jointmi.numerics.compiling import inlined, kernel
from jointmi.numerics.linalg import add_scaled, copy, dot, fill, weighted_dot
from jointmi.numerics.newton import MOST_STEPS, NEAR_MODE, PRIOR, climb, draw_around

# Given a regression, scratch and parameters, returns the log likelihood. If its last argument is
# true it also leaves the gradient in `scratch.vectors` and the information in `scratch.products`.
Likelihood = Callable[[Regression, Scratch, np.ndarray, bool], float]

# This share of proposals is t, not normal, so that a chain far from the mode comes straight back.
_HEAVY_SHARE, _HEAVY_DF = 0.05, 4.0
_PROPOSAL, _OTHER, _SPARE = range(3, 6)  # rows of `scratch.vectors`
_YES: Any = np.True_  # numba would compile a callee afresh for each literal
_NO: Any = np.False_


@inlined
def draw_posterior(
    likelihood: Likelihood, regression: Regression, scratch: Scratch, size: int, rng: Generator
) -> None:
    """Move `regression.estimate` to the mode, and `regression.drawn` by an exact step."""
    mode, drawn, prior = (
        regression.estimate[:size],
        regression.drawn[:size],
        regression.prior[:size],
    )
    factor, vectors = scratch.factor, scratch.vectors
    proposal, other, spare = (
        vectors[_PROPOSAL, :size],
        vectors[_OTHER, :size],
        vectors[_SPARE, :size],
    )
    copy(vectors[PRIOR, :size], prior)
    best = -math.inf
    for _ in range(MOST_STEPS):
        value = likelihood(regression, scratch, mode, _YES)
        best = climb(value, best, mode, scratch.products, factor, vectors, NEAR_MODE)
        if best == math.inf:
            break
    height = likelihood(regression, scratch, drawn, _NO) - 0.5 * weighted_dot(prior, drawn, drawn)
    if not math.isfinite(height):  # a start outside the parameters' range
        copy(drawn, mode)
        height = likelihood(regression, scratch, mode, _NO) - 0.5 * weighted_dot(prior, mode, mode)

    _propose(mode, factor, proposal, rng)
    reached = likelihood(regression, scratch, proposal, _NO)
    reached -= 0.5 * weighted_dot(prior, proposal, proposal)
    change = reached - _log_proposal(_distance(proposal, mode, factor, spare), size)
    change -= height - _log_proposal(_distance(drawn, mode, factor, spare), size)
    if rng.standard_exponential() > -change:
        copy(drawn, proposal)
        height = reached

    for _ in range(_slice_steps(factor, size, rng)):
        draw_around(mode, factor, other, rng)
        level = height + 0.5 * _distance(drawn, mode, factor, spare) - rng.standard_exponential()
        angle = 2.0 * math.pi * rng.random()
        low, high = angle - 2.0 * math.pi, angle
        for _ in range(MOST_STEPS):
            _rotate(mode, drawn, other, angle, proposal)
            reached = likelihood(regression, scratch, proposal, _NO)
            reached -= 0.5 * weighted_dot(prior, proposal, proposal)
            if reached + 0.5 * _distance(proposal, mode, factor, spare) > level:
                copy(drawn, proposal)
                height = reached
                break
            low, high = (angle, high) if angle < 0.0 else (low, angle)
            angle = low + (high - low) * rng.random()


@kernel
def _propose(mode: np.ndarray, factor: np.ndarray, proposal: np.ndarray, rng: Generator) -> None:
    draw_around(mode, factor, proposal, rng)
    if rng.random() < _HEAVY_SHARE:
        stretch = math.sqrt(0.5 * _HEAVY_DF / rng.standard_gamma(0.5 * _HEAVY_DF))
        for a in range(mode.size):
            proposal[a] = mode[a] + stretch * (proposal[a] - mode[a])


@kernel
def _log_proposal(distance: float, size: int) -> float:
    """Return the log density of `_propose`, up to a constant, at a squared distance."""
    normal, half = math.log(1.0 - _HEAVY_SHARE) - 0.5 * distance, 0.5 * _HEAVY_DF
    heavy = math.log(_HEAVY_SHARE) + math.lgamma(half + 0.5 * size) - math.lgamma(half)
    heavy -= 0.5 * size * math.log(half) + (half + 0.5 * size) * math.log1p(distance / _HEAVY_DF)
    return max(normal, heavy) + math.log1p(math.exp(-abs(normal - heavy)))


@kernel
def _distance(point: np.ndarray, mode: np.ndarray, factor: np.ndarray, spare: np.ndarray) -> float:
    """Return the squared distance from the mode, in standard deviations."""
    fill(spare, 0.0)
    for a in range(point.size):
        add_scaled(spare[: a + 1], point[a] - mode[a], factor[a])
    return dot(spare, spare)


@kernel
def _rotate(
    mode: np.ndarray, start: np.ndarray, other: np.ndarray, angle: float, out: np.ndarray
) -> None:
    along, across = math.cos(angle), math.sin(angle)
    for a in range(mode.size):
        out[a] = mode[a] + along * (start[a] - mode[a]) + across * (other[a] - mode[a])


@kernel
def _slice_steps(factor: np.ndarray, size: int, rng: Generator) -> int:
    """Take more steps the less the data say of the parameter that they say least of."""
    information = math.inf
    for a in range(size):
        information = min(information, factor[a, a] ** 2)
    if size**2 < 4.0 * information:
        return int(rng.random() < 0.125)
    return 1 if size < information else 3
