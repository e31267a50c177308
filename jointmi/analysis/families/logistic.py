"""Logistic regression."""

from functools import partial

from scipy.special import expit, log_expit

from jointmi.analysis.families.family import Family, Link, Options, Problem, Solution
from jointmi.analysis.families.glm import bernoulli, binary_moments, solve_generalised
from jointmi.analysis.families.sandwich import COV_TYPES

_LINK = Link(expit, lambda eta: expit(eta) * expit(-eta))


def _solve(problem: Problem, options: Options) -> Solution:
    from statsmodels.genmod.families import Binomial

    return solve_generalised(problem, options, Binomial(), partial(binary_moments, _LINK, 200))


LOGISTIC = Family(
    "Logistic regression",
    "binary",
    _solve,
    partial(bernoulli, log_expit),
    _LINK,
    ratio="odds ratio",
    cov_types=COV_TYPES,
)
