"""Poisson regression."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.draws import poisson
from jointmi.numerics.elementary import exp
from jointmi.numerics.jit.compiling import inner
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.records import Regression, Scratch


@inner
def rows(regression: Regression, scratch: Scratch) -> None:
    """Give y η - e^η, and its derivatives."""
    eta, score, weight = scratch.eta[0], scratch.score[0], scratch.weight[0]
    for i in range(scratch.task.rows):
        mean = exp(eta[i])
        scratch.value[i] = scratch.y[i] * eta[i] - mean
        score[i], weight[i] = scratch.y[i] - mean, mean


@inner
def density(regression: Regression, scratch: Scratch) -> None:
    """Give log Poisson(y | e^η)."""
    rows(regression, scratch)
    for i in range(scratch.task.rows):
        scratch.value[i] -= math.lgamma(scratch.y[i] + 1.0)


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw from Poisson(e^η)."""
    for i in range(scratch.task.rows):
        scratch.value[i] = poisson(rng, math.exp(scratch.eta[0, i]))


POISSON = Family(simulate=simulate, rows=rows, density=density)


def start(y: np.ndarray) -> Start:
    return Start(np.array([y.mean()]))


def margin(values: Values) -> Margin:
    """Model the count, whose draws stay within one observed range of the data."""
    counts, titles = values.counts(), [values.column.title]
    y = counts[values.seen]
    low, high = min(y.min(), 1), y.max() + np.ptp(y)
    return Margin("poisson", POISSON, start(y), counts, titles, counts=True, low=low, high=high)


add(
    Entry(
        "poisson", "Bayesian Poisson regression.", ("continuous",), family="poisson", margin=margin
    )
)
