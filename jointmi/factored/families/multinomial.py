"""Multinomial regression. Given the other channels, each is logistic, with an offset."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import Factor, Work, add_terms
from jointmi.factored.families import logistic
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.draws import choose_by_log_weight
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, fill

_LARGEST = 600.0  # log odds, under the point at which their sum overflows


def multinomial(reference: int) -> Family:
    """Return the family in which this level has no channel."""

    def start(y: np.ndarray) -> Start:
        shares = np.delete(np.bincount(y.astype(int)), reference) / y.size
        return Start(0.8 * shares * (1 - shares), shares.size + 1, reference, shares.size)

    return Family(start, logistic.rows, density, open=against_the_rest, simulate=simulate, cost=35)


@inner
def against_the_rest(factor: Factor, work: Work) -> None:
    """The rows of `eta` after the first keep each channel's odds while the factor is fitted."""
    k, n, channels, odds = work.task.channel, work.task.rows, len(factor.raw), work.eta[1:]
    for changed in range(k - 1 if k else 1, k if k else channels):
        fill(odds[changed, :n], 0.0)
        add_terms(factor, work, changed, work.everything, odds[changed])
        for i in range(n):
            eta = odds[changed, i]
            odds[changed, i] = math.exp(min(eta, _LARGEST)) if math.isfinite(eta) else 1.0
    rest = work.value[:n]
    fill(rest, 1.0)
    for other in range(channels):
        if other != k:
            add_scaled(rest, 1.0, odds[other])
    for i in range(n):
        work.y[i] = work.y[i] == k + (k >= factor.shape.reference)
        work.offset[i] -= math.log(rest[i])


@inner
def density(factor: Factor, work: Work) -> None:
    reference = factor.shape.reference
    for i in range(work.task.rows):
        level, total = int(work.y[i]), 1.0
        for k in range(len(factor.raw)):
            total += math.exp(min(work.eta[k, i], _LARGEST))
        own = 0.0 if level == reference else work.eta[level - (level > reference), i]
        work.value[i] = min(own, _LARGEST) - math.log(total)


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    reference, weights = factor.shape.reference, work.vectors[0]
    for i in range(work.task.rows):
        weights[reference] = 0.0
        for k in range(len(factor.raw)):
            weights[k + (k >= reference)] = work.eta[k, i]
        work.value[i] = choose_by_log_weight(rng, weights, factor.shape.levels)
