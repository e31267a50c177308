"""Linear regression. The first of its extras is the residual precision."""

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import INFORMATION, Factor, Work
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.draws import draw_variance
from jointmi.numerics.jit.compiling import inner


@inner
def rows(factor: Factor, work: Work) -> None:
    precision, eta = factor.extras[INFORMATION], work.eta[0]
    for i in range(work.task.rows):
        residual = work.y[i] - eta[i]
        work.score[i], work.weight[i] = precision * residual, precision
        work.value[i] = -0.5 * precision * residual**2


@inner
def draw_precision(factor: Factor, work: Work, rng: Generator) -> None:
    squares, n = 0.0, work.task.rows
    for i in range(n):
        squares += (work.y[i] - work.eta[0, i]) ** 2
    variance = draw_variance(rng, 1.0 / factor.extras[INFORMATION], squares, 1.0 * n)
    factor.extras[INFORMATION] = 1.0 / variance


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    sd = factor.extras[INFORMATION] ** -0.5
    for i in range(work.task.rows):
        work.value[i] = work.eta[0, i] + sd * rng.standard_normal()


LINEAR = Family(
    lambda y: Start(np.ones(1)), rows, rest=draw_precision, simulate=simulate, normal=True, cost=2.0
)
