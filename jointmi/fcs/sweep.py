"""The compiled sweep: fit each column's regression, draw its gaps, and refresh what they feed."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.fcs.regression import Regression, Scratch
from jointmi.numerics.jit.compiling import inlined, kernel
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.jit.references import keep, kept


class Schedule(NamedTuple):
    """The gaps of every target, end to end, and the order in which they are drawn.

    A target's *recipients* are drawn in rounds. A round holds at most one member of each set, so
    that each is drawn given the latest values of the others.
    """

    rows: np.ndarray  # the row of each imputed cell
    sources: np.ndarray  # the recipient whose draw each cell takes; a whole set may share one
    cell_starts: np.ndarray  # by target
    recipients: np.ndarray
    round_starts: np.ndarray  # by round, into recipients
    first_rounds: np.ndarray  # by target, into round_starts
    slopes: np.ndarray  # the (target, parameter) pairs that the trace records
    visits: np.ndarray  # the targets, in the order of a sweep


class Sets(NamedTuple):
    """What keeps the summaries of sets up to date; empty where there are none."""

    groups: np.ndarray
    everyone: np.ndarray  # every row position
    summaries: np.ndarray  # each is (term, source term, row of factors, 1 to leave own row out)
    factors: np.ndarray  # by row, what turns a set's total into a summary
    totals: np.ndarray  # of each source term, by set


class Regressions(NamedTuple):
    """The fields of `Regression`, stacked by target, except that all share `x` and `groups`."""

    targets: np.ndarray
    x: np.ndarray
    y: np.ndarray
    terms: np.ndarray
    tilt: np.ndarray
    limits: np.ndarray
    counts: np.ndarray
    estimate: np.ndarray
    drawn: np.ndarray
    score: np.ndarray
    options: np.ndarray
    prior: np.ndarray
    pools: np.ndarray
    groups: np.ndarray
    effects: np.ndarray
    precision: np.ndarray


class Gates(NamedTuple):
    """What `gating` works on. From `levels` on, each chain has its own."""

    links: np.ndarray  # a target, and one of its gates ...
    opens: np.ndarray  # ... and by that gate's level, whether the target applies
    behind: np.ndarray  # a gate, and a target that it decides
    weights: np.ndarray  # (recipient, level); this and the next two are a gate's `Evidence`
    silent: np.ndarray
    classes: np.ndarray  # (target, level); -1 if it is no gate
    levels: np.ndarray  # (target, row): a gate's level, or one past the last if it does not apply
    held: np.ndarray  # each recipient's last value that applied
    chances: np.ndarray  # of silence, by level of the gate in hand
    spare: np.ndarray


class Recipes(NamedTuple):
    """The derived columns as a `Program`. Each chain has its own `slots`."""

    slots: np.ndarray
    steps: np.ndarray
    constants: np.ndarray
    inputs: np.ndarray  # a derived target, a target that it reads, and the slot for that
    outputs: np.ndarray  # by target: the slot of its result, and the range of its steps
    run: np.ndarray  # the address of `program.run`


class Chain(NamedTuple):
    """The arrays of one chain that a sweep works on, and references to its tuples."""

    stack: Regressions
    scratch: Scratch
    sets: Sets
    values: np.ndarray  # the latest draw for each recipient
    gates: Gates
    recipes: Recipes
    room: np.ndarray  # in which the regressions are kept


@inlined
def regression_of(stack: Regressions, j: int) -> Regression:
    """Return views of one target's regression."""
    target = stack.targets[j]
    return Regression(
        target,
        stack.x,
        stack.y[j],
        stack.terms[j][: target.n_predictors + target.width],
        stack.tilt[j],
        stack.limits[j],
        stack.counts[j],
        stack.estimate[j],
        stack.drawn[j],
        stack.score[j][: target.width],
        stack.options[j],
        stack.prior[j],
        stack.pools[j],
        stack.groups[: stack.groups.size * target.clustered],
        stack.effects[j],
        stack.precision[j],
    )


@kernel
def run_sweeps(
    turns: tuple[int, int],
    fits: np.ndarray,
    draws: np.ndarray,
    hooks: np.ndarray,
    chain: Chain,
    schedule: Schedule,
    cells: np.ndarray,
    parameters: np.ndarray,
    rng: Generator,
) -> None:
    """Update the targets of a range of visits, once for each row of `cells`.

    A target's hook follows its draw in each round. A derived target has a hook alone.
    """
    stack, scratch, sets, values = chain.stack, chain.scratch, chain.sets, chain.values
    for j in range(stack.targets.size):
        like = keep(chain.room, j, regression_of(stack, j))
    for sweep in range(cells.shape[0]):
        for j in schedule.visits[turns[0] : turns[1]]:
            regression, target = kept(chain.room, j, like), stack.targets[j]
            if fits[j]:
                call(fits[j], (regression, scratch, rng))
            for turn in range(schedule.first_rounds[j], schedule.first_rounds[j + 1]):
                start, stop = schedule.round_starts[turn], schedule.round_starts[turn + 1]
                rows, drawn = schedule.recipients[start:stop], values[start:stop]
                summarise(target, stack.x, scratch.stale, sets, rows)
                if draws[j]:
                    call(draws[j], (regression, scratch, rows, drawn, rng))
                if hooks[j]:
                    call(hooks[j], (chain, schedule, j, turn, rng))
                if turn + 1 < schedule.first_rounds[j + 1]:
                    store(target, stack.x, scratch.stale, sets, rows, drawn)
            start, stop = schedule.cell_starts[j], schedule.cell_starts[j + 1]
            sources, own = schedule.sources[start:stop], cells[sweep][start:stop]
            for i in range(own.size):
                own[i] = values[sources[i]]
            store(target, stack.x, scratch.stale, sets, schedule.rows[start:stop], own)
            summarise(target, stack.x, scratch.stale, sets, sets.everyone)
        for i in range(schedule.slopes.shape[0]):
            parameters[sweep, i] = stack.drawn[schedule.slopes[i, 0], schedule.slopes[i, 1]]


@kernel
def store(
    target: Any, x: np.ndarray, stale: np.ndarray, sets: Sets, rows: np.ndarray, values: np.ndarray
) -> None:
    """Write a column's new values into its terms and its sets' totals."""
    for k in range(target.width):
        term, level = target.first + k, k + (k >= target.reference)
        stale[term] = True
        for i in range(rows.size):
            value = values[i] if target.n_levels == 0 else 1.0 * (values[i] == level)
            if sets.summaries.size:
                sets.totals[term, sets.groups[rows[i]]] += value - x[term, rows[i]]
            x[term, rows[i]] = value


@kernel
def summarise(target: Any, x: np.ndarray, stale: np.ndarray, sets: Sets, rows: np.ndarray) -> None:
    """Recompute, in some rows, the terms that summarise a column over their sets."""
    for s in range(sets.summaries.shape[0]):
        term, source = sets.summaries[s, 0], sets.summaries[s, 1]
        if target.first <= source < target.first + target.width:
            factors, own = sets.factors[sets.summaries[s, 2]], sets.summaries[s, 3]
            stale[term] = True
            for row in rows:
                total = sets.totals[source, sets.groups[row]]
                x[term, row] = factors[row] * (total - own * x[source, row])
