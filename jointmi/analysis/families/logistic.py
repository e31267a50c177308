"""Logistic regression."""

from functools import partial

import numpy as np
from scipy.special import expit, log_expit

from jointmi.analysis.families.family import FitData, FitFamily, InverseLink, Options, Solution
from jointmi.analysis.families.glm import bernoulli, solve_generalised
from jointmi.analysis.families.sandwich import COV_TYPES
from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import kernel


def _slope(predictor: np.ndarray) -> np.ndarray:
    return expit(predictor) * expit(-predictor)


_LINK = InverseLink(expit, _slope)


def _solve(problem: FitData, options: Options) -> Solution:
    return solve_generalised(problem, options, _rows)


def _rows(y: np.ndarray, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    _fill_rows(np.array(y, float), predictor, out := np.empty((3, y.size)))
    return out[0], out[1], out[2]


@kernel
def _fill_rows(y: np.ndarray, predictor: np.ndarray, out: np.ndarray) -> None:
    """Work from the odds against what was seen, to stay exact under separation."""
    density, score, information = out[0], out[1], out[2]
    for i in range(y.size):
        sign = 2.0 * y[i] - 1.0
        against = exp(min(max(-sign * predictor[i], -200.0), 200.0))
        chance = 1.0 / (1.0 + against)
        small = against * (1.0 - against * (0.5 - against / 3.0))
        density[i] = -small if against < 1e-4 else -log(1.0 + against)
        score[i], information[i] = sign * against * chance, against * chance * chance


LOGISTIC = FitFamily(
    "Logistic regression",
    "binary",
    _solve,
    partial(bernoulli, log_expit),
    _LINK,
    ratio="odds ratio",
    cov_types=COV_TYPES,
)
