"""Probit regression."""

from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtr

from jointmi.analysis.families.family import FitData, FitFamily, InverseLink, Options, Solution
from jointmi.analysis.families.glm import bernoulli, solve_generalised
from jointmi.analysis.families.sandwich import COV_TYPES


def _density(predictor: np.ndarray) -> np.ndarray:
    return np.exp(-(predictor**2) / 2) / np.sqrt(2 * np.pi)


_LINK = InverseLink(ndtr, _density)


def _solve(problem: FitData, options: Options) -> Solution:
    return solve_generalised(problem, options, _rows)


def _rows(y: np.ndarray, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute both tails directly, and hold them above zero, to stay exact under separation."""
    sign = 2.0 * y - 1.0
    towards = (sign * predictor).clip(-20, 20)
    ratio = _LINK.slope(towards) / ndtr(towards)
    return log_ndtr(towards), sign * ratio, ratio * _LINK.slope(towards) / ndtr(-towards)


PROBIT = FitFamily(
    "Probit regression", "binary", _solve, partial(bernoulli, log_ndtr), _LINK, cov_types=COV_TYPES
)
