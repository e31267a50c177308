"""Poisson regression."""

import numpy as np

from jointmi.analysis.families.family import LOG, FitData, FitFamily, Options, Solution
from jointmi.analysis.families.glm import solve_generalised
from jointmi.analysis.families.sandwich import COV_TYPES


def _solve(problem: FitData, options: Options) -> Solution:
    mean = (problem.y + problem.y.mean()) / 2 + 1e-8
    root = np.sqrt(problem.row_weights * mean)
    start = np.linalg.lstsq(problem.x * root[:, None], root * (np.log(mean) - problem.offset))[0]
    return solve_generalised(problem, options, _rows, start)


def _rows(y: np.ndarray, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean = np.exp(predictor.clip(-200))
    return y * predictor - mean, y - mean, mean


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    predictor = problem.x @ coefficients + problem.offset
    return problem.row_weights @ (problem.y * predictor - np.exp(predictor))


POISSON = FitFamily(
    "Poisson regression",
    "count",
    _solve,
    _log_likelihood,
    LOG,
    ratio="rate ratio",
    cov_types=COV_TYPES,
)
