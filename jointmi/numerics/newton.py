"""Newton's method for a concave function, halving any step that goes down.

`climb` is one step, for compiled loops. `maximise` is the loop for an objective written in Python.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.numerics.elementary import is_finite
from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.linalg import cholesky, dot, solve_lower, solve_upper

MOST_STEPS = 200
GRADIENT, PRIOR, STEP = range(3)  # the rows of `vectors`
# Near enough to a posterior's mode: the last step's mean square, in standard deviations.
NEAR_MODE = 0.05
_MOST_EVALUATIONS = 3_000
_MOST_HALVINGS = 30
_FLAT = 1e-11  # of the greatest curvature; a few more steps, and rounding is all that is left

# Gives the value, the slope or rows that sum to it, and minus the second derivative.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]


class Maximum(NamedTuple):
    """Where a climb ended."""

    point: np.ndarray
    step: np.ndarray  # the last one, which stays long if the maximum is at infinity
    factor: np.ndarray  # the Cholesky factor of the curvature, prior included
    reached: bool


@kernel
def climb(
    value: float,
    best: float,
    point: np.ndarray,
    curvature: np.ndarray,
    factor: np.ndarray,
    vectors: np.ndarray,
    tolerance: float,
) -> float:
    """Take a Newton step from `point`, or half the last step back if that went downhill.

    `vectors` holds the gradient, and the precisions of a normal prior that is added here. Returns
    the best height so far, or infinity at the top, where `factor` is that of the curvature.
    """
    size, prior, step = point.size, vectors[PRIOR], vectors[STEP][: point.size]
    height = _height(value, point, prior)
    if not is_higher(height, best):
        for a in range(size):
            step[a] *= 0.5
            point[a] -= step[a]
        return best
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = curvature[a, b]
        factor[a, a] += prior[a]
        step[a] = vectors[GRADIENT, a] - prior[a] * point[a]
    cholesky(factor, size)
    solve_lower(factor, step, size)
    length = dot(step, step)
    solve_upper(factor, step, size)
    for a in range(size):
        point[a] += step[a]
    return math.inf if length < tolerance else height


@kernel
def _height(value: float, point: np.ndarray, prior: np.ndarray) -> float:
    for a in range(point.size):
        value -= 0.5 * prior[a] * point[a] ** 2
    return value


@kernel
def is_higher(height: float, best: float) -> bool:
    """Say whether a step went up, or down by no more than rounding."""
    return is_finite(height) and height >= best - 1e-12 * abs(best)


def maximise(
    objective: Objective,
    start: np.ndarray,
    tolerance: float,
    prior: np.ndarray | float = 0.0,
    exact: bool = True,
) -> Maximum:
    """Climb from `start`. A second derivative that is not `exact` only starts a BFGS one."""
    point, size = start.copy(), start.size
    vectors, factor = np.zeros((3, size)), np.zeros((size, size))
    vectors[PRIOR], best, halvings = prior, -math.inf, 0
    base, slope, step, curvature = point, point, point, factor  # at the last point accepted
    for _ in range(_MOST_EVALUATIONS):
        at = point.copy()
        with np.errstate(all="ignore"):
            value, scores, second = objective(at)
            vectors[GRADIENT] = np.ones(len(scores)) @ scores if scores.ndim == 2 else scores
            if not exact and best > -math.inf:
                second = _updated(curvature, at - base, slope - vectors[GRADIENT])
        accepted = is_higher(_height(value, point, vectors[PRIOR]), best)
        best = climb(value, best, point, np.ascontiguousarray(second), factor, vectors, tolerance)
        if not np.isfinite(point).all():
            break
        if not accepted:
            halvings += 1
            if halvings == _MOST_HALVINGS and best > -math.inf:  # rounding bars the way up
                return Maximum(base, step, factor, True)
            continue
        base, slope, step, curvature = at, vectors[GRADIENT].copy(), vectors[STEP].copy(), second
        halvings = 0
        if best == math.inf or _has_levelled(curvature, factor, step @ slope):
            return Maximum(point, step, factor, True)
    return Maximum(point, vectors[STEP], factor, False)


def _has_levelled(curvature: np.ndarray, factor: np.ndarray, rise: float) -> bool:
    """Say whether a climb towards infinity must end, while its curvature can still be inverted."""
    return max(abs(rise), factor.diagonal().min() ** 2) < _FLAT * curvature.diagonal().max()


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    if not change @ step > 0:
        return curvature
    expected = curvature @ step
    gained = np.outer(change, change) / (change @ step)
    return curvature + gained - np.outer(expected, expected) / (expected @ step)


@kernel
def draw_around(mode: np.ndarray, factor: np.ndarray, drawn: np.ndarray, rng: Generator) -> None:
    """Fill `drawn` from N(mode, (L Lᵀ)⁻¹)."""
    for a in range(mode.size):
        drawn[a] = rng.standard_normal()
    solve_upper(factor, drawn, mode.size)
    for a in range(mode.size):
        drawn[a] += mode[a]
