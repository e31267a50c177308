"""Negative binomial regression: a count with mean μ has variance μ + α μ², and θ is 1 / α.

The coefficients' covariance is that of a generalised linear model at the estimate of α.
statsmodels' NegativeBinomial takes no weights, and its Newton method returns NaN where the counts
are not overdispersed.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from jointmi.analysis.families.family import FitData, Options, Solution, maximum, uphill
from jointmi.analysis.families.glm import with_covariance
from jointmi.analysis.families.poisson import POISSON


def _solve(problem: FitData, options: Options) -> Solution:
    poisson, weights = POISSON.solve(problem, options), problem.row_weights
    # The likelihood can peak both at zero and beyond. The least α tried widens errors by 0.01%.
    tried = [0.0, *np.exp(np.arange(-8.5 - np.log(problem.y.mean()), 7))]
    start = max(tried, key=lambda a: _log_likelihood(problem, poisson.coefficients, np.array([a])))
    if start == 0:
        return replace(poisson, variances=(0.0,))
    point = np.append(poisson.coefficients, np.log(start))
    point = maximum(partial(_evaluate, problem), point, weights.mean())[0]
    coefficients, dispersion = point[:-1], np.exp(point[-1])
    mean = np.exp((problem.x @ coefficients + problem.offset).clip(-200))
    precision = weights * mean / (1 + dispersion * mean)
    solution = with_covariance(problem, options, coefficients, precision, problem.y / mean - 1)
    return replace(solution, variances=(dispersion,))


def _evaluate(problem: FitData, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log likelihood, its slope and its curvature, in the coefficients and log α."""
    x, y, weights, theta = problem.x, problem.y, problem.row_weights, np.exp(-point[-1])
    mean = np.exp(x @ point[:-1] + problem.offset)
    share, excess = mean / (theta + mean), (y - mean) / (theta + mean)
    counts, which = np.unique(y, return_inverse=True)  # polygamma is slow, and counts repeat
    first = (digamma(counts + theta) - digamma(theta))[which] - np.log1p(mean / theta) - excess
    second = (polygamma(1, counts + theta) - polygamma(1, theta))[which]
    second += share / theta + excess / (theta + mean)
    slope = theta * np.append((weights * excess) @ x, -weights @ first)
    curvature = np.empty((point.size, point.size))
    curvature[:-1, :-1] = (x.T * (weights * theta * share * (1 + excess))) @ x
    curvature[-1, :-1] = curvature[:-1, -1] = (weights * theta * share * excess) @ x
    curvature[-1, -1] = slope[-1] - theta**2 * (weights @ second)
    return _log_likelihood(problem, point[:-1], np.exp(point[-1:])), slope, uphill(curvature)


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    if variances[0] == 0:
        return POISSON.log_likelihood(problem, coefficients, variances)
    y, theta = problem.y, 1 / variances[0]
    log_odds = problem.x @ coefficients + problem.offset - np.log(theta)
    ways = gammaln(y + theta) - gammaln(theta)
    return problem.row_weights @ (ways + y * log_odds - (y + theta) * np.logaddexp(0, log_odds))


NEGBIN = replace(
    POISSON,
    title="Negative binomial regression",
    solve=_solve,
    log_likelihood=_log_likelihood,
    scale="dispersion",
)
