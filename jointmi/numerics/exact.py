"""An exact step for a log-concave posterior, steered by the normal approximation at its mode.

A draw from that normal alone is wrong where the posterior is skewed, as it is for a rare level.
Here it is the proposal of a Metropolis step, which nearly always succeeds when it is good. Where it
is poor it is the metric of a Hamiltonian step too, which follows the normal's own ellipses and is
corrected by what is left of the gradient (split HMC: Shahbaba, Lan, Johnson and Neal 2014).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.numerics.elementary import is_finite
from jointmi.numerics.jit.compiling import inlined, kernel
from jointmi.numerics.linalg import (
    add_scaled,
    copy,
    dot,
    fill,
    solve_lower,
    solve_upper,
    weighted_dot,
)
from jointmi.numerics.newton import (
    GRADIENT,
    MOST_STEPS,
    NEAR_MODE,
    PRIOR,
    STEP,
    climb,
    draw_around,
    is_higher,
)

# Given a regression, its scratch, parameters and an order of derivative, returns the log
# likelihood. From order 1 it leaves the gradient in `vectors`, and at 2 the information in
# `products`.
Likelihood = Callable[[Any, Any, np.ndarray, int], float]

# This share of proposals is t, not normal, so that a chain far from the mode comes straight back.
_HEAVY_SHARE, _HEAVY_DF = 0.05, 4.0
_CLOSE = 0.3  # the normal's error in log density at a draw, under which it needs no help
_MOST_KICKS = 24
_NEAR_IF_COSTLY = 0.2  # in place of `NEAR_MODE`; a draw lies five times as far
_PROPOSAL, _VELOCITY, _SPARE = range(3, 6)  # rows of `vectors`
VALUE, SLOPE, CURVATURE = range(3)  # orders of derivative


@inlined
def draw_posterior(
    likelihood: Likelihood,
    regression: Any,
    scratch: Any,
    parameters: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    space: tuple[np.ndarray, np.ndarray, np.ndarray],
    rng: Generator,
    tries: int = 1,
) -> None:
    """Move the first of `parameters` to the mode, and the second by an exact step.

    The third is the precisions of their normal prior. The fourth, unless it is empty, keeps the
    information from one call to the next, to spare forming it for the first step to the new mode.
    `space` is `products`, a second square matrix, and six `vectors`. There are so many `tries` of
    the Metropolis step.
    """
    (mode, drawn, prior, kept), (products, factor, vectors) = parameters, space
    size = mode.size
    proposal, velocity = vectors[_PROPOSAL, :size], vectors[_VELOCITY, :size]
    spare, moving = vectors[_SPARE, :size], vectors[STEP, :size]
    copy(vectors[PRIOR, :size], prior)
    best, top, near = -math.inf, -math.inf, _NEAR_IF_COSTLY if kept.size else NEAR_MODE
    if kept.size and kept[-1, -1]:
        value = likelihood(regression, scratch, mode, SLOPE)
        best = climb(value, best, mode, kept, factor, vectors, 0.0)
    for _ in range(MOST_STEPS):
        value = likelihood(regression, scratch, mode, VALUE if kept.size else CURVATURE)
        top = value + _log_prior(prior, mode)
        if kept.size and is_higher(top, best):  # a step that is taken back needs no curvature
            likelihood(regression, scratch, mode, CURVATURE)
        copy(proposal, mode)
        best = climb(value, best, mode, products, factor, vectors, near * size)
        if best == math.inf:
            break
    top += 0.5 * _distance(proposal, mode, factor, spare)
    for a in range(len(kept)):
        copy(kept[a, : a + 1], products[a])
    height = likelihood(regression, scratch, drawn, VALUE) + _log_prior(prior, drawn)
    if not is_finite(height) or dot(drawn, drawn) == 0.0:  # a chain's start
        copy(drawn, mode)
        height = likelihood(regression, scratch, mode, VALUE) + _log_prior(prior, mode)

    for left in range(tries - 1, -1, -1):
        normal = _propose(mode, factor, proposal, rng)
        reached = likelihood(regression, scratch, proposal, VALUE) + _log_prior(prior, proposal)
        distance = _distance(proposal, mode, factor, spare)
        # The effort must not depend on the chain's state, so a proposal sets it before it is tried.
        kicks = _count_kicks(reached - top + 0.5 * distance, rng) if normal and not left else 0
        if kicks:
            angle = math.pi * (0.35 + 0.4 * rng.random()) / kicks
            draw_around(mode, factor, velocity, rng)
            change = 0.5 * _distance(velocity, mode, factor, spare) - height
            copy(moving, drawn)
            for _ in range(kicks):
                _rotate(mode, moving, velocity, 0.5 * angle)
                if not is_finite(likelihood(regression, scratch, moving, SLOPE)):
                    change = -math.inf
                    break
                _kick(mode, moving, velocity, angle, factor, vectors)
                _rotate(mode, moving, velocity, 0.5 * angle)
            end = likelihood(regression, scratch, moving, VALUE) + _log_prior(prior, moving)
            change += end - 0.5 * _distance(velocity, mode, factor, spare)
            if rng.standard_exponential() > -change:
                copy(drawn, moving)
                height = end
        change = reached - _log_proposal(distance, size)
        change -= height - _log_proposal(_distance(drawn, mode, factor, spare), size)
        if rng.standard_exponential() > -change:
            copy(drawn, proposal)
            height = reached


@kernel
def _log_prior(prior: np.ndarray, point: np.ndarray) -> float:
    return -0.5 * weighted_dot(prior, point, point)


@kernel
def _propose(mode: np.ndarray, factor: np.ndarray, proposal: np.ndarray, rng: Generator) -> bool:
    """Fill `proposal`, and say whether it is from the normal."""
    draw_around(mode, factor, proposal, rng)
    if rng.random() >= _HEAVY_SHARE:
        return True
    stretch = math.sqrt(0.5 * _HEAVY_DF / rng.standard_gamma(0.5 * _HEAVY_DF))
    for a in range(mode.size):
        proposal[a] = mode[a] + stretch * (proposal[a] - mode[a])
    return False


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
def _rotate(mode: np.ndarray, point: np.ndarray, velocity: np.ndarray, angle: float) -> None:
    """Move as under the normal alone. The velocity, like the point, is held about the mode."""
    along, across = math.cos(angle), math.sin(angle)
    for a in range(mode.size):
        offset, speed = point[a] - mode[a], velocity[a] - mode[a]
        point[a] = mode[a] + along * offset + across * speed
        velocity[a] = mode[a] + along * speed - across * offset


@kernel
def _kick(
    mode: np.ndarray,
    point: np.ndarray,
    velocity: np.ndarray,
    time: float,
    factor: np.ndarray,
    vectors: np.ndarray,
) -> None:
    """Add to the velocity the force that the normal leaves out."""
    force = vectors[GRADIENT]
    for a in range(mode.size):
        force[a] -= vectors[PRIOR, a] * point[a]
    solve_lower(factor, force, mode.size)
    solve_upper(factor, force, mode.size)
    for a in range(mode.size):
        velocity[a] += time * (force[a] + point[a] - mode[a])


@kernel
def _count_kicks(error: float, rng: Generator) -> int:
    """Take more and shorter steps, the further the normal is from the posterior."""
    if abs(error) < _CLOSE:
        return 0
    wanted = (1.0 + rng.random()) * (1.0 + math.sqrt(abs(error)))
    return int(wanted) if wanted < _MOST_KICKS else _MOST_KICKS
