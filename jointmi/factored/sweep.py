"""The sweep of both samplers: each analysis's parameters, then each column's, with its gaps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.factored.cells import Gaps
from jointmi.factored.factor import Factor, Work, factor_of
from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.jit.references import keep, kept
from jointmi.numerics.linalg import fill


class Plan(NamedTuple):
    """What a sweep visits and records."""

    analyses: int  # the first factors
    calls: np.ndarray  # the addresses of `draw_factor` and `draw_turn`
    summaries: np.ndarray  # a slot; the slot that it sums over sets; its multiplier; 1 if of others
    cells: np.ndarray  # the slot and row of each imputed cell
    numbers: np.ndarray  # the storage of the parameters ...
    traced: np.ndarray  # ... and the places in it that are recorded


@kernel
def run_sweeps(
    stack: Factor,
    work: Work,
    gaps: Gaps,
    plan: Plan,
    sweeps: Any,
    rng: Generator,
) -> None:
    """Fill in a batch of `Sweeps`."""
    imputation, cells, parameters = sweeps
    room, count = gaps.factors, len(stack.shape)
    for f in range(count):
        like = keep(room, f, factor_of(stack, f))
    chain, shared = keep(room, count, work), keep(room, count + 1, gaps)
    for sweep in range(imputation.size):
        work.task.warming = imputation[sweep] < 0
        for f in range(plan.analyses):
            call(plan.calls[0], (kept(room, f, like), chain, rng))
        for j in range(gaps.targets.size):
            target = gaps.targets[j]
            own, means = kept(room, target.factor, like), target.summaries
            if target.factor >= plan.analyses:
                call(plan.calls[0], (own, chain, rng))
            for turn in range(target.turns[0], target.turns[1]):
                call(plan.calls[1], (own, chain, shared, j, turn, rng))
                summarise(plan.summaries[means[0] : means[1]], work.x, work.groups, work.sums[0])
        for c in range(len(plan.cells)):
            cells[sweep, c] = work.x[plan.cells[c, 0], plan.cells[c, 1]]
        for p in range(plan.traced.size):
            parameters[sweep, p] = plan.numbers[plan.traced[p]]


@kernel
def summarise(summaries: np.ndarray, x: np.ndarray, groups: np.ndarray, totals: np.ndarray) -> None:
    """Bring means over sets, or over the rest of each set, up to date."""
    for s in range(len(summaries)):
        out, values, share = x[summaries[s, 0]], x[summaries[s, 1]], x[summaries[s, 2]]
        fill(totals, 0.0)
        for i in range(groups.size):
            totals[groups[i]] += values[i]
        for i in range(groups.size):
            out[i] = share[i] * (totals[groups[i]] - summaries[s, 3] * values[i])
