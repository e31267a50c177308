"""Probit regression."""

from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtr

from jointmi.analysis.families.family import Family, Link, Options, Problem, Solution
from jointmi.analysis.families.glm import bernoulli, binary_moments, solve_generalised
from jointmi.analysis.families.sandwich import COV_TYPES

_LINK = Link(ndtr, lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi))


def _solve(problem: Problem, options: Options) -> Solution:
    from statsmodels.genmod.families import Binomial, links

    moments = partial(binary_moments, _LINK, 20)
    return solve_generalised(problem, options, Binomial(links.Probit()), moments)


PROBIT = Family(
    "Probit regression", "binary", _solve, partial(bernoulli, log_ndtr), _LINK, cov_types=COV_TYPES
)
