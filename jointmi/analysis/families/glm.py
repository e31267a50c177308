"""What the generalised linear families share: statsmodels' fit, and the covariance."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jointmi.analysis.families.family import Link, Options, Problem, Solution
from jointmi.analysis.families.sandwich import make_robust


def solve_generalised(
    problem: Problem, options: Options, family: Any, moments: Callable[..., tuple[np.ndarray, ...]]
) -> Solution:
    """Fit one of statsmodels' families.

    ``moments(y, linear predictor)`` gives each row's slope of the mean, variance and residual.
    """
    from statsmodels.genmod.generalized_linear_model import GLM

    weights = problem.row_weights
    model = GLM(
        problem.y,
        problem.x,
        family,
        offset=problem.offset,
        var_weights=weights / weights.mean(),
        hasconst=False,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # separation is found and reported by the caller
        coefficients = model.fit(tol=1e-12, rtol=1e-14).params
    slope, variance, residual = moments(problem.y, problem.x @ coefficients + problem.offset)
    precision = weights * slope * (slope / variance)
    return with_covariance(problem, options, coefficients, precision, residual / slope)


def binary_moments(
    link: Link, reach: float, y: np.ndarray, predictor: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Compute both tails directly, and hold them above zero, to stay exact under separation."""
    predictor = predictor.clip(-reach, reach)
    mean, rest = link.mean(predictor), link.mean(-predictor)
    return link.slope(predictor), mean * rest, np.where(y == 1, rest, -mean)


def with_covariance(
    problem: Problem,
    options: Options,
    coefficients: np.ndarray,
    precision: np.ndarray,
    residual: np.ndarray,
) -> Solution:
    """Complete a fit from each row's working residual and its precision.

    statsmodels gives a GLM the same covariance for HC0 to HC3, so the sandwich is our own.
    """
    x = problem.x
    covariance = np.linalg.inv(x.T @ (x * precision[:, None]))
    scores = x * (precision * residual)[:, None]
    step = covariance @ scores.sum(axis=0)
    solution = Solution(coefficients, covariance, next_step=step)
    if options.cov_type:
        leverage = precision * ((x @ covariance) * x).sum(axis=1)
        make_robust(solution, options.cov_type, scores, problem.groups, leverage)
    return solution


def bernoulli(
    log_mean: Any, problem: Problem, coefficients: np.ndarray, variances: np.ndarray
) -> float:
    """Return the log likelihood of a binary outcome, given the log of its inverse link."""
    predictor = problem.x @ coefficients + problem.offset
    return problem.row_weights @ log_mean((2 * problem.y - 1) * predictor)
