"""Conditional logistic regression. Rows are in hand set by set, cases first.

A case has the covariates of a control, tilted by exp(linear predictor): equation (1) of Seaman and
Keogh (2015). So that is the weight of a row. A value that a set shares sways its conditional
likelihood instead.
"""

import numpy as np

from jointmi.factored.factor import Factor, Work
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.conditional_likelihood import add_one_case_sets, add_several_case_sets
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, copy, fill
from jointmi.numerics.newton import GRADIENT


@inner
def density(factor: Factor, work: Work) -> None:
    if work.task.whole:
        work.task.order = 0
        likelihood(factor, work)
        return
    for i in range(work.task.rows):
        work.value[i] = work.y[i] * work.eta[0, i]


@inner
def likelihood(factor: Factor, work: Work) -> None:
    """Give each set's log likelihood to its first row."""
    n, size = work.task.rows, factor.shape.width if work.task.order else 0
    x, score = work.design[:size].T, work.vectors[GRADIENT, :size]
    starts, cases, ones, spare = work.runs[1, 0, :2], work.runs[1, 1, :1], work.x[0], work.sums
    copy(work.score[:n], work.eta[0])
    fill(work.value[:n], 0.0)
    starts[1] = 0
    while starts[1] < n:
        first, stop, cases[0] = starts[1], starts[1], 0
        while stop < n and work.groups[work.rows[stop]] == work.groups[work.rows[first]]:
            cases[0], stop = cases[0] + int(work.y[stop]), stop + 1
        starts[0], starts[1] = first, stop
        fill(spare[0, :size], 0.0)
        given = x, work.score, starts, cases, ones, spare, work.products
        if cases[0] == 1:
            work.value[first] = add_one_case_sets(*given)
        elif 0 < cases[0] < stop - first:
            space = spare[1], spare[3:].T, work.cube.T, spare[2]
            work.value[first] = add_several_case_sets(*given, *space)
        add_scaled(score, 1.0, spare[0])
    fill(work.score[:n], 0.0)
    fill(work.weight[:n], 0.0)


CLOGIT = Family(lambda y: Start(np.ones(1)), likelihood, density, cost=40.0)
