"""Conditional logistic regression. Rows are in hand set by set, cases first.

A case has the covariates of a control, tilted by exp(linear predictor): equation (1) of Seaman and
Keogh (2015). So that is the weight of a row. A value that a set shares sways its conditional
likelihood instead.
"""

from jointmi.numerics.conditional_likelihood import add_one_case_sets, add_several_case_sets
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, copy, fill
from jointmi.numerics.newton import GRADIENT
from jointmi.regressions.family import Family
from jointmi.regressions.sampler.records import Regression, Scratch


@inner
def density(regression: Regression, scratch: Scratch) -> None:
    """Give a case's tilt η, or for whole sets their conditional likelihood."""
    if scratch.task.whole:
        scratch.task.order = 0
        likelihood(regression, scratch)
        return
    for i in range(scratch.task.rows):
        scratch.value[i] = scratch.y[i] * scratch.eta[0, i]


@inner
def likelihood(regression: Regression, scratch: Scratch) -> None:
    """Give each set's log likelihood to its first row."""
    n, size = scratch.task.rows, regression.width if scratch.task.order else 0
    x, score = scratch.design[:size].T, scratch.vectors[GRADIENT, :size]
    starts, cases, spare = scratch.runs[0, 0, :2], scratch.runs[0, 1, :1], scratch.sums
    ones, groups, rows = regression.data.x[0], regression.data.groups, scratch.rows
    copy(scratch.score[0, :n], scratch.eta[0])
    fill(scratch.value[:n], 0.0)
    starts[1] = 0
    while starts[1] < n:
        first, stop, cases[0] = starts[1], starts[1], 0
        while stop < n and groups[rows[stop]] == groups[rows[first]]:
            cases[0], stop = cases[0] + int(scratch.y[stop]), stop + 1
        starts[0], starts[1] = first, stop
        fill(spare[0, :size], 0.0)
        given = x, scratch.score[0], starts, cases, ones, spare, scratch.products
        if cases[0] == 1:
            scratch.value[first] = add_one_case_sets(*given)
        elif 0 < cases[0] < stop - first:
            space = spare[1], spare[3:].T, scratch.cube.T, spare[2]
            scratch.value[first] = add_several_case_sets(*given, *space)
        add_scaled(score, 1.0, spare[0])
    fill(scratch.score[0, :n], 0.0)
    fill(scratch.weight[0, :n], 0.0)


CLOGIT = Family(effects=None, rows=likelihood, density=density, cost=40.0)
