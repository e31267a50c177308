"""Logistic regression."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import Factor, Work
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import inner


@inner
def rows(factor: Factor, work: Work) -> None:
    for i in range(work.task.rows):
        eta = work.eta[0, i]
        odds = exp(-abs(eta))
        likelier = 1.0 / (1.0 + odds)
        work.value[i] = work.y[i] * eta - max(eta, 0.0) + log(likelier)
        work.score[i] = work.y[i] - (likelier if eta > 0.0 else odds * likelier)
        work.weight[i] = odds * likelier**2


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    for i in range(work.task.rows):
        work.value[i] = rng.random() * (1.0 + math.exp(-work.eta[0, i])) < 1.0


LOGISTIC = Family(lambda y: Start(np.array([0.8 * y.var()]), 2), rows, simulate=simulate)
