"""Poisson regression."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import Factor, Work
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.draws import poisson
from jointmi.numerics.elementary import exp
from jointmi.numerics.jit.compiling import inner


@inner
def rows(factor: Factor, work: Work) -> None:
    for i in range(work.task.rows):
        mean = exp(work.eta[0, i])
        work.value[i] = work.y[i] * work.eta[0, i] - mean
        work.score[i], work.weight[i] = work.y[i] - mean, mean


@inner
def density(factor: Factor, work: Work) -> None:
    rows(factor, work)
    for i in range(work.task.rows):
        work.value[i] -= math.lgamma(work.y[i] + 1.0)


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    for i in range(work.task.rows):
        work.value[i] = poisson(rng, math.exp(work.eta[0, i]))


POISSON = Family(lambda y: Start(np.array([y.mean()])), rows, density, simulate=simulate)
