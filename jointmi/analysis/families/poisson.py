"""Poisson regression."""

import numpy as np

from jointmi.analysis.families.family import LOG, Family, Options, Problem, Solution
from jointmi.analysis.families.glm import solve_generalised
from jointmi.analysis.families.sandwich import COV_TYPES


def _solve(problem: Problem, options: Options) -> Solution:
    from statsmodels.genmod.families import Poisson

    return solve_generalised(problem, options, Poisson(), _moments)


def _moments(y: np.ndarray, predictor: np.ndarray) -> tuple[np.ndarray, ...]:
    mean = np.exp(predictor)
    return mean, mean, y - mean


def _log_likelihood(problem: Problem, coefficients: np.ndarray, variances: np.ndarray) -> float:
    predictor = problem.x @ coefficients + problem.offset
    return problem.row_weights @ (problem.y * predictor - np.exp(predictor))


POISSON = Family(
    "Poisson regression",
    "count",
    _solve,
    _log_likelihood,
    LOG,
    ratio="rate ratio",
    cov_types=COV_TYPES,
)
