"""Negative binomial regression, with variance μ + μ² / θ. The log of θ has a normal prior."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import Factor, Work
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.draws import poisson
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.slicing import slice_step

THETA = 1
LOG_THETA_MEAN, LOG_THETA_SD = 1.0, 2.5


def start(y: np.ndarray) -> Start:
    mean = y.mean()
    return Start(np.array([mean**2 / max(y.var(), mean), 1.0]))


@inner
def rows(factor: Factor, work: Work) -> None:
    theta = factor.extras[THETA]
    for i in range(work.task.rows):
        y, ratio = work.y[i], math.exp(work.eta[0, i]) / theta
        share = ratio / (1.0 + ratio)
        work.value[i] = y * work.eta[0, i] - (y + theta) * math.log1p(ratio)
        work.score[i], work.weight[i] = y - (y + theta) * share, (y + theta) * share / (1.0 + ratio)


@inner
def density(factor: Factor, work: Work) -> None:
    rows(factor, work)
    theta = factor.extras[THETA]
    for i in range(work.task.rows):
        work.value[i] += _log_rising(work.y[i], theta) - math.lgamma(work.y[i] + 1.0)


@kernel
def _log_rising(y: float, theta: float) -> float:
    """Return the log of θ (θ + 1) ··· (θ + y - 1) / θ^y."""
    if y > 12.0:
        return math.lgamma(y + theta) - math.lgamma(theta) - y * math.log(theta)
    product = 1.0
    for k in range(1, int(y)):
        product *= 1.0 + k / theta
    return math.log(product)


@inner
def draw_theta(factor: Factor, work: Work, rng: Generator) -> None:
    n = work.task.rows
    for i in range(n):
        work.score[i] = math.exp(work.eta[0, i])
    given, at = (work.y[:n], work.score), math.log(factor.extras[THETA])
    factor.extras[THETA] = math.exp(slice_step(_log_theta, given, at, 0.3 + 8 / math.sqrt(n), rng))


@inner
def _log_theta(at: float, given: Any) -> float:
    y, means = given
    theta, total = math.exp(at), -0.5 * ((at - LOG_THETA_MEAN) / LOG_THETA_SD) ** 2
    for i in range(y.size):
        total += _log_rising(y[i], theta) - (y[i] + theta) * math.log1p(means[i] / theta)
    return total


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    theta = factor.extras[THETA]
    for i in range(work.task.rows):
        mean = math.exp(work.eta[0, i]) * rng.standard_gamma(theta) / theta
        work.value[i] = poisson(rng, mean)


NEGBIN = Family(start, rows, density, rest=draw_theta, simulate=simulate, cost=50.0)
