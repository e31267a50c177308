"""Multinomial logistic regression: the log odds of each level against the first.

statsmodels' MNLogit takes no weights, and returns NaN under complete separation.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_softmax

from jointmi.analysis.families.family import (
    FitData,
    FitFamily,
    InverseLink,
    LinearPredictors,
    Options,
    Solution,
)
from jointmi.analysis.families.sandwich import SCORE_COV_TYPES, solve_by_scores


def _equations(terms: Sequence[str], levels: Sequence[Any]) -> LinearPredictors:
    """Give each level but the first its own coefficients."""
    labels = [f"{level}, {term}" for level in levels[1:] for term in terms]
    loadings = np.eye(len(labels)).reshape(len(levels) - 1, len(terms), len(labels))
    return LinearPredictors(labels, loadings, labels[:: len(terms)] if "Intercept" in terms else [])


def _log_probabilities(predictors: np.ndarray) -> np.ndarray:
    # Levels come first, since numpy is slow to reduce along a short last axis.
    return log_softmax(np.vstack([np.zeros(len(predictors)), predictors.T]), axis=0).T


def _evaluate(problem: FitData, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log likelihood, each row's score, and the information matrix."""
    x, level, weights = problem.x, problem.y.astype(int), problem.row_weights
    (rows, terms), count = x.shape, level.max()
    logs = _log_probabilities(x @ coefficients.reshape(count, terms).T)
    chances, others = np.exp(logs[:, 1:]), -np.expm1(logs[:, 1:])
    residuals = np.where(level[:, None] == np.arange(1, count + 1), others, -chances)
    scores = (weights[:, None] * residuals)[:, :, None] * x[:, None]
    expected = (chances[:, :, None] * x[:, None]).reshape(rows, count * terms)
    information = -(expected.T * weights) @ expected
    for k in range(count):
        own = slice(k * terms, (k + 1) * terms)
        information[own, own] = (x.T * (weights * chances[:, k] * others[:, k])) @ x
    return weights @ logs[np.arange(rows), level], scores.reshape(expected.shape), information


def _solve(problem: FitData, options: Options) -> Solution:
    start = np.zeros(int(problem.y.max()) * problem.x.shape[1])
    return solve_by_scores(partial(_evaluate, problem), start, problem, options)


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    return _evaluate(problem, coefficients)[0]


def _probabilities(predictors: np.ndarray) -> np.ndarray:
    return np.exp(_log_probabilities(predictors))


def _slopes(predictors: np.ndarray) -> np.ndarray:
    chances = _probabilities(predictors)
    return chances[:, :, None] * (np.eye(chances.shape[1])[:, 1:] - chances[:, None, 1:])


MULTINOMIAL = FitFamily(
    "Multinomial logistic regression",
    "nominal",
    _solve,
    _log_likelihood,
    InverseLink(_probabilities, _slopes),
    ratio="odds ratio",
    cov_types=SCORE_COV_TYPES,
    equations=_equations,
)
