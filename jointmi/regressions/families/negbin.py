"""Negative binomial regression, with variance μ + μ² / θ. The log of θ has a normal prior."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.numerics.draws import poisson as draw_poisson
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.slicing import slice_step
from jointmi.regressions.families import poisson
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.records import Regression, Scratch

THETA = 1
LOG_THETA_MEAN, LOG_THETA_SD = 1.0, 2.5


@inner
def rows(regression: Regression, scratch: Scratch) -> None:
    """Give y η - (y + θ) log(1 + e^η / θ), and its derivatives."""
    theta, score, weight = regression.state.extras[THETA], scratch.score[0], scratch.weight[0]
    for i in range(scratch.task.rows):
        y, ratio = scratch.y[i], math.exp(scratch.eta[0, i]) / theta
        share = ratio / (1.0 + ratio)
        scratch.value[i] = y * scratch.eta[0, i] - (y + theta) * math.log1p(ratio)
        score[i], weight[i] = y - (y + theta) * share, (y + theta) * share / (1.0 + ratio)


@inner
def density(regression: Regression, scratch: Scratch) -> None:
    """Give the log probability of y."""
    rows(regression, scratch)
    theta = regression.state.extras[THETA]
    for i in range(scratch.task.rows):
        scratch.value[i] += _log_rising(scratch.y[i], theta) - math.lgamma(scratch.y[i] + 1.0)


@kernel
def _log_rising(y: float, theta: float) -> float:
    """Return the log of θ (θ + 1) ··· (θ + y - 1) / θ^y."""
    if y > 12.0 or y % 1.0:
        return math.lgamma(y + theta) - math.lgamma(theta) - y * math.log(theta)
    product = 1.0
    for k in range(1, int(y)):
        product *= 1.0 + k / theta
    return math.log(product)


@inner
def draw_theta(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Move log θ by a slice step, given the means."""
    n, extras = scratch.task.rows, regression.state.extras
    for i in range(n):
        scratch.spare[i] = math.exp(scratch.eta[0, i])
    given, at = (scratch.y[:n], scratch.spare), math.log(extras[THETA])
    extras[THETA] = math.exp(slice_step(_log_theta, given, at, 0.3 + 8 / math.sqrt(n), rng))


@inner
def _log_theta(at: float, given: Any) -> float:
    y, means = given
    theta, total = math.exp(at), -0.5 * ((at - LOG_THETA_MEAN) / LOG_THETA_SD) ** 2
    for i in range(y.size):
        total += _log_rising(y[i], theta) - (y[i] + theta) * math.log1p(means[i] / theta)
    return total


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw a Poisson count whose mean is e^η times a gamma variable."""
    theta = regression.state.extras[THETA]
    for i in range(scratch.task.rows):
        mean = math.exp(scratch.eta[0, i]) * rng.standard_gamma(theta) / theta
        scratch.value[i] = draw_poisson(rng, mean)


NEGBIN = Family(rest=draw_theta, simulate=simulate, rows=rows, density=density, cost=50.0)


def start(y: np.ndarray) -> Start:
    mean = y.mean()
    return Start(np.array([mean**2 / max(y.var(), mean), 1.0]))


def margin(values: Values) -> Margin:
    begin = start(values.counts()[values.seen])
    return replace(poisson.margin(values), name="negbin", family=NEGBIN, start=begin)


_DESCRIPTION = "Bayesian negative binomial regression."
add(Entry("negbin", _DESCRIPTION, ("continuous",), family="negbin", margin=margin))
