"""Proportional odds: the log odds of a level above the k-th are xβ less the k-th threshold.

statsmodels' OrderedModel takes no weights, and its numerical Hessian makes it many times slower.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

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
    """Give every equation the same slopes, and minus its threshold for an intercept."""
    thresholds = [f"{low}|{high}" for low, high in itertools.pairwise(levels)]
    slopes, count = len(terms) - 1, len(thresholds)
    loadings = np.zeros((count, slopes + 1, slopes + count))
    loadings[:, 1:, :slopes] = np.eye(slopes)
    loadings[:, 0, slopes:] = -np.eye(count)
    return LinearPredictors([*terms[1:], *thresholds], loadings, thresholds)


def _evaluate(problem: FitData, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log likelihood, each row's score, and the information matrix.

    A row's probability is F(upper) - F(lower) = F(upper) F(-lower) (1 - exp(lower - upper)).
    """
    x, level, weights = problem.x[:, 1:], problem.y.astype(int), problem.row_weights
    slopes, thresholds = np.split(coefficients, [x.shape[1]])
    predictor = x @ slopes + problem.offset
    cuts = np.concatenate([[-np.inf], thresholds, [np.inf]])
    lower, upper, width = cuts[level] - predictor, cuts[level + 1] - predictor, np.diff(cuts)[level]
    value = weights @ (log_expit(upper) + log_expit(-lower) + np.log(-np.expm1(-width)))
    # How each of the three moves with the coefficients.
    picks = np.eye(cuts.size)[:, 1:-1]
    of_lower, of_upper = (np.column_stack([-x, picks[k]]) for k in (level, level + 1))
    narrow = np.exp(-width) / -np.expm1(-width)
    parts = [
        (of_lower, -expit(lower), expit(lower) * expit(-lower)),
        (of_upper, expit(-upper), expit(upper) * expit(-upper)),
        (of_upper - of_lower, narrow, narrow * (1 + narrow)),
    ]
    scores = np.sum([moves * (weights * slope)[:, None] for moves, slope, _ in parts], axis=0)
    information = np.sum([(moves.T * (weights * bend)) @ moves for moves, _, bend in parts], axis=0)
    return value, scores, information


def _solve(problem: FitData, options: Options) -> Solution:
    totals = np.bincount(problem.y.astype(int), problem.weights).cumsum()
    thresholds = logit(totals[:-1] / totals[-1]) + problem.offset.mean()
    start = np.concatenate([np.zeros(problem.x.shape[1] - 1), thresholds])
    return solve_by_scores(partial(_evaluate, problem), start, problem, options)


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    return _evaluate(problem, coefficients)[0]


def _probabilities(predictors: np.ndarray) -> np.ndarray:
    return -np.diff(expit(predictors), prepend=1, append=0)


def _slopes(predictors: np.ndarray) -> np.ndarray:
    """Equation k moves probability from level k to level k + 1."""
    transfers = np.diff(np.eye(predictors.shape[1] + 1))
    return (expit(predictors) * expit(-predictors))[:, None] * transfers


ORDINAL = FitFamily(
    "Proportional-odds logistic regression",
    "ordinal",
    _solve,
    _log_likelihood,
    InverseLink(_probabilities, _slopes),
    ratio="odds ratio",
    cov_types=SCORE_COV_TYPES,
    equations=_equations,
)
