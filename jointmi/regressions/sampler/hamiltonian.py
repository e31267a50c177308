"""An exact step for a regression whose curvature is too expensive to form in every sweep.

It is Hamiltonian Monte Carlo, whose metric is the curvature at the mode as it was last found during
warm-up. Its leapfrog steps turn a normal of that curvature through an exact angle, wherever its
centre lies. So a quarter turn gives an all but independent draw, often from a step or two. It goes
a little further, to make up for the paths that are rejected.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.elementary import is_finite
from jointmi.numerics.exact import CURVATURE, SLOPE
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import (
    add_scaled,
    cholesky,
    copy,
    dot,
    solve_lower,
    solve_upper,
    weighted_dot,
)
from jointmi.numerics.newton import GRADIENT, MOST_STEPS, NEAR_MODE, PRIOR, climb
from jointmi.regressions.sampler.log_concave import fit_with, log_likelihood
from jointmi.regressions.sampler.records import INFORMATION, Regression, Scratch

# Of `Parameters.tuning`: the log of the number of steps, the sweeps of warm-up, and the latest
# rejections in a row.
LOG_STEPS, SWEEPS, REJECTED = range(3)
_ACCEPTED = 0.9  # the share that warm-up aims at
_CAREFUL = 0.1  # the share of paths with shorter steps, which free a chain from a sharp curvature
_STEPS_IF_SMALL = 6.0  # more, with a row for each parameter, where the posterior is far from normal
_MOST_STEPS, _MOST_REJECTED = 32, 4
_PROPOSAL, _MOMENTUM, _SPARE = range(3, 6)  # rows of `vectors`


@inner
def fit_by_hamiltonian_steps(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Do as `fit_log_concave` does. All the linear predictors must be drawn together."""
    fit_with(_step, regression, scratch, rng)


@inner
def _step(regression: Regression, scratch: Scratch, start: int, stop: int, rng: Generator) -> None:
    """Move the coefficients, and during warm-up tune the step.

    The metric is found again after 1, 2, 4, ... sweeps, and whenever the chain is stuck.
    """
    tuning, warming = regression.state.tuning, scratch.task.imputation < 0
    sweeps = int(tuning[SWEEPS])
    if not sweeps or (
        warming and (not sweeps & (sweeps + 1) or tuning[REJECTED] >= _MOST_REJECTED)
    ):
        _find_metric(regression, scratch)
        tuning[REJECTED] = 0.0
    steps = math.exp(tuning[LOG_STEPS]) * (3.0 if rng.random() < _CAREFUL else 1.0)
    change = _propose(regression, scratch, int(steps + rng.random()), rng)
    accepted = rng.standard_exponential() > -change
    if accepted:
        copy(regression.state.coefficients, scratch.vectors[_PROPOSAL])
    if warming or not sweeps:
        chance, rate = math.exp(min(change, 0.0)), 2.0 / math.sqrt(sweeps + 4.0)
        log_steps = tuning[LOG_STEPS] + rate * (_ACCEPTED - chance)
        least = math.log1p(_STEPS_IF_SMALL * (stop - start) / scratch.task.rows)
        tuning[LOG_STEPS] = min(max(log_steps, least), math.log(_MOST_STEPS))
        tuning[SWEEPS], tuning[REJECTED] = sweeps + 1, 0.0 if accepted else tuning[REJECTED] + 1


@inner
def _find_metric(regression: Regression, scratch: Scratch) -> None:
    """Go to the mode by Newton's method, and keep the likelihood's curvature there."""
    state, best, products, vectors = regression.state, -math.inf, scratch.products, scratch.vectors
    copy(vectors[PRIOR, : state.prior.size], state.prior)
    for _ in range(MOST_STEPS):
        value = log_likelihood(regression, scratch, state.mode, CURVATURE)
        best = climb(
            value, best, state.mode, products, scratch.root, vectors, NEAR_MODE * state.mode.size
        )
        if best == math.inf:
            break
    copy(state.coefficients, state.mode)
    for a in range(state.mode.size):
        copy(state.metric[a, : a + 1], products[a])
    total = 0.0
    for i in range(scratch.task.rows):
        total += scratch.weight[0, i]
    state.extras[INFORMATION] = total / scratch.task.rows


@inner
def _propose(regression: Regression, scratch: Scratch, steps: int, rng: Generator) -> float:
    """Follow a path from the coefficients, and return the log of its acceptance ratio."""
    state, root, size = regression.state, scratch.root, regression.state.mode.size
    point, momentum = scratch.vectors[_PROPOSAL, :size], scratch.vectors[_MOMENTUM, :size]
    force, velocity = scratch.vectors[GRADIENT, :size], scratch.vectors[_SPARE, :size]
    for a in range(size):
        copy(root[a, : a + 1], state.metric[a])
        root[a, a] += state.prior[a]
        point[a], momentum[a] = state.coefficients[a], rng.standard_normal()
    cholesky(root, size)
    angle = math.pi * (0.5 + 0.15 * rng.random()) / steps
    change = 0.5 * dot(momentum, momentum) - _height(regression, scratch, point)
    height = -math.inf
    for _ in range(steps):
        add_scaled(momentum, math.tan(0.5 * angle), force)
        copy(velocity, momentum)
        solve_upper(root, velocity, size)
        add_scaled(point, math.sin(angle), velocity)
        height = _height(regression, scratch, point)
        add_scaled(momentum, math.tan(0.5 * angle), force)
    change += height - 0.5 * dot(momentum, momentum)
    return change if is_finite(change) else -math.inf


@inner
def _height(regression: Regression, scratch: Scratch, point: np.ndarray) -> float:
    """Return the log posterior, and leave its gradient in the metric's units."""
    prior, force = regression.state.prior, scratch.vectors[GRADIENT]
    value = log_likelihood(regression, scratch, point, SLOPE)
    for a in range(point.size):
        force[a] -= prior[a] * point[a]
    solve_lower(scratch.root, force, point.size)
    return value - 0.5 * weighted_dot(prior, point, point)
