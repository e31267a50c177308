"""What the generalised linear families share: the fit, and the covariance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jointmi.analysis.families.family import FitData, Options, Solution, invert, maximum
from jointmi.analysis.families.sandwich import make_robust

# Given y and the linear predictor: each row's log density, its slope, and its information.
Rows = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

_STRICTER = 1e-4  # than for Newton's method, since a step of scoring need not double the digits


def solve_generalised(
    problem: FitData, options: Options, rows: Rows, start: np.ndarray | None = None
) -> Solution:
    """Fit by Fisher scoring, which statsmodels' GLM is several times slower at."""
    terms, weights = np.ascontiguousarray(problem.x.T), problem.row_weights
    shares = weights / weights.mean()
    weighted = terms * shares

    def objective(coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        density, score, information = rows(problem.y, coefficients @ terms + problem.offset)
        return shares @ density, weighted @ score, (weighted * information) @ terms.T

    point = maximum(objective, np.zeros(len(terms)) if start is None else start, _STRICTER)[0]
    _, score, information = rows(problem.y, point @ terms + problem.offset)
    return with_covariance(problem, options, point, weights * information, score / information)


def with_covariance(
    problem: FitData,
    options: Options,
    coefficients: np.ndarray,
    precision: np.ndarray,
    residual: np.ndarray,
) -> Solution:
    """Complete a fit from each row's working residual and its precision.

    statsmodels gives a GLM the same covariance for HC0 to HC3, so the sandwich is our own.
    """
    x = problem.x
    covariance = invert(x.T @ (x * precision[:, None]))
    scores = x * (precision * residual)[:, None]
    step = covariance @ scores.sum(axis=0)
    solution = Solution(coefficients, covariance, next_step=step)
    if options.cov_type:
        leverage = precision * ((x @ covariance) * x).sum(axis=1)
        make_robust(solution, options.cov_type, scores, problem.groups, leverage)
    return solution


def bernoulli(
    log_mean: Any, problem: FitData, coefficients: np.ndarray, variances: np.ndarray
) -> float:
    """Return the log likelihood of a binary outcome, given the log of its inverse link."""
    predictor = problem.x @ coefficients + problem.offset
    return problem.row_weights @ log_mean((2 * problem.y - 1) * predictor)
