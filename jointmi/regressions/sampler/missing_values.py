"""The draw of a column's missing values, and all that has to follow them."""

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.dispatch import call
from jointmi.regressions.sampler.design import predict
from jointmi.regressions.sampler.filter_questions import draw_chances, is_accepted
from jointmi.regressions.sampler.records import TERMS, Scratch, Target
from jointmi.regressions.sampler.set_means import enter_totals, leave_totals, recompute_means


@inner
def draw_missing_values(target: Target, scratch: Scratch, rng: Generator) -> None:
    """Draw every unit, turn by turn. The units of a turn are independent given the parameters."""
    data, units, turns = target.own.data, scratch.units, target.turns
    source, in_turns = data.x[target.source], turns.size > 2
    for turn in range(turns.size - 1):
        first, now = turns[turn], units.now[: turns[turn + 1] - turns[turn]]
        rows = target.members[target.starts[first] : target.starts[first + now.size]]
        for a in range(now.size):
            units.active[a], now[a] = first + a, source[target.members[target.starts[first + a]]]
        if in_turns:
            leave_totals(target.means, data, rows)
        scratch.task.whole, scratch.task.fitting = target.whole, 0
        call(target.draw, (target, scratch, now, rng))
        _run(target, scratch, target.steps)
        if in_turns:
            enter_totals(target.means, data, rows)
    if target.classes.size:
        draw_chances(target, scratch, rng)
    recompute_means(target.means, data)
    for place in target.in_gram:
        data.stale[place] = True


@inner
def draw_alone(target: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> None:
    """Draw from the column's own regression, which nothing else weighs. This is the step of FCS.

    For a filter question, that draw is the proposal of a Metropolis step.
    """
    own, first, drawn = target.own, int(scratch.units.active[0]), scratch.value
    for a in range(now.size):
        scratch.rows[a] = target.members[target.starts[first + a]]
    scratch.task.rows = now.size
    for k in range(len(own.state.raw)):
        predict(own, scratch, k, scratch.everything, scratch.eta[k])
    call(own.calls.simulate, (own, scratch, rng))
    low, high = target.bounds[0, first:], target.bounds[1, first:]
    for a in range(now.size):
        if not target.classes.size or is_accepted(target, first + a, now[a], drawn[a], rng):
            now[a] = min(max(drawn[a], low[a]), high[a])
    put(target, scratch, now)


@inner
def put(target: Target, scratch: Scratch, values: np.ndarray) -> None:
    """Give the active units these values, take their rows in hand, and bring the readers along."""
    x, members, starts, n = target.own.data.x, target.members, target.starts, 0
    source, rows = x[target.source], scratch.rows
    active, owners = scratch.units.active, scratch.units.owners
    if members.size >= starts.size:  # some unit has several rows
        for a in range(values.size):
            for at in range(starts[active[a]], starts[active[a] + 1]):
                rows[n], owners[n], source[members[at]] = members[at], a, values[a]
                n += 1
    else:
        n = values.size
        for a in range(n):
            row = members[active[a]]
            rows[a], owners[a], source[row] = row, a, values[a]
    scratch.task.rows = n
    _run(target, scratch, target.trial_steps)


@inner
def _run(target: Target, scratch: Scratch, steps: np.ndarray) -> None:
    x, rows = target.own.data.x, scratch.rows[: scratch.task.rows]
    call(target.run, (steps, target.constants, x, rows, scratch.python[TERMS]))
