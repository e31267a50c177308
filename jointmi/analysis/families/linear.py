"""Linear regression, through statsmodels."""

import numpy as np

from jointmi.analysis.families.family import IDENTITY, FitData, FitFamily, Options, Solution
from jointmi.analysis.families.glm import with_covariance
from jointmi.analysis.families.sandwich import COV_TYPES


def _solve(problem: FitData, options: Options) -> Solution:
    from statsmodels.regression.linear_model import WLS

    weights = problem.row_weights
    result = WLS(problem.y - problem.offset, problem.x, weights, hasconst=False).fit()
    precision = weights / result.scale
    solution = with_covariance(problem, options, result.params, precision, result.resid)
    solution.variances = (result.ssr / len(problem.y),)
    solution.next_step = None
    return solution


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    residual = problem.y - problem.offset - problem.x @ coefficients
    squares = problem.row_weights @ residual**2
    return -(residual.size * np.log(variances[0]) + squares / variances[0]) / 2


LINEAR = FitFamily(
    "Linear regression", "number", _solve, _log_likelihood, IDENTITY, cov_types=COV_TYPES
)
