"""Drawing a column's gaps, in proportion to every factor that reads them.

A *unit* is what takes one value: a row, or a cluster's rows. A column's units are independent given
the parameters, so each step weighs one candidate for every unit at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import (
    DENSITY,
    RANGE,
    SHARE,
    SIMULATE,
    Factor,
    Work,
    add_terms,
    gather,
    record,
)
from jointmi.numerics.draws import choose_by_log_weight, normal_between
from jointmi.numerics.jit.compiling import inlined, inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.jit.references import kept
from jointmi.numerics.linalg import add_scaled, copy, fill
from jointmi.numerics.silence import draw_silence

# How a column is drawn: from its own factor, which alone reads it; by weighing every level; from a
# normal, where every factor is normal and linear in it; or by Metropolis and slice steps.
ALONE, LEVELS, NORMAL, STEPS = range(4)
# `Gaps.calls`: the terms in Python, the program, `weigh`, and then each way.
PYTHON, RUN, WEIGH, WAYS = range(4)
_MOST_TRIES = 10
_MOST_SHRINKS = 100

TARGET = record(
    *[(name, *RANGE) for name in ("turns", "steps", "readers", "summaries")],
    *("factor", "way", "levels", "discrete", "whole"),
    "source",  # the slot that is drawn
    "encoded",  # the slot that is reported
    "applies",  # for a gate, the slot that is 1 where it does; else -1
    ("width", "f8"),
    ("accepted", "f8"),  # the share of proposals, learnt in warm-up
)


class Gaps(NamedTuple):
    """Every incomplete column's units, and what a change in them reaches."""

    targets: np.ndarray  # TARGET records
    chances: np.ndarray  # (target, level): of a gate's silence
    turns: np.ndarray  # the first of the units that are drawn together
    starts: np.ndarray  # each unit's first place in `members`
    members: np.ndarray  # rows
    readers: np.ndarray  # a factor, its own first, and whether its random effects take up a change
    changing: np.ndarray  # (target, 0 or 1, slot): whether it stays, or follows the target
    bounds: np.ndarray  # (low or high, unit)
    weights: np.ndarray  # (unit, level): the logarithm of a gate's `Evidence`, whose rest follows
    silent: np.ndarray
    classes: np.ndarray  # (target, level)
    steps: np.ndarray
    constants: np.ndarray
    calls: np.ndarray  # addresses
    factors: np.ndarray  # the room in which they are kept
    base: np.ndarray  # (channel, row): the part of the linear predictor that stays
    active: np.ndarray  # the units in hand
    owners: np.ndarray  # for each row in hand, its unit's place among those
    lines: np.ndarray  # numbers for each unit in hand
    odds: np.ndarray  # (unit, level)


_NOW, _TRIAL, _OWN, _OTHERS, _HEIGHT, _HELD, _LOW, _HIGH, _AT = range(N_LINES := 9)


@inner
def draw_turn(own: Factor, work: Work, gaps: Gaps, j: int, turn: int, rng: Generator) -> None:
    """Draw some units of target j, whose factor is `own`."""
    target, first = gaps.targets[j], gaps.turns[turn]
    now, given = gaps.lines[_NOW, : gaps.turns[turn + 1] - first], (own, work, gaps, j)
    work.task.whole = target.whole
    for a in range(now.size):
        gaps.active[a] = first + a
        now[a] = work.x[target.source, gaps.members[gaps.starts[first + a]]]
    _put(given, now)
    _hand_over(given, 1.0)
    call(gaps.calls[WAYS + target.way], (given, now, rng))
    _put(given, now)
    _hand_over(given, -1.0)


@inlined
def _bounds(given: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return those of a turn's units, while all are in hand."""
    gaps = given[2]
    return gaps.bounds[0, gaps.active[0] :], gaps.bounds[1, gaps.active[0] :]


@inner
def draw_alone(given: Any, now: np.ndarray, rng: Generator) -> None:
    low, high = _bounds(given)
    _simulate(given, now, rng)
    for a in range(now.size):
        now[a] = min(max(now[a], low[a]), high[a])


@inner
def draw_in_steps(given: Any, now: np.ndarray, rng: Generator) -> None:
    """Propose more often, and slice more often, the fewer proposals were accepted in warm-up."""
    _, work, gaps, j = given
    target, first, accepted = gaps.targets[j], gaps.active[0], _propose(given, now, rng)
    if work.task.warming:
        target.accepted += 0.1 * (accepted - target.accepted)
    if rng.random() < 0.1 + 2.0 * (1.0 - target.accepted):
        _slice(given, now, rng)
        for a in range(now.size):
            gaps.active[a] = first + a


@inner
def draw_levels(given: Any, now: np.ndarray, rng: Generator) -> None:
    _, work, gaps, j = given
    levels, first, gate = gaps.targets[j].levels, gaps.active[0], gaps.targets[j].applies >= 0
    for level in range(levels):
        fill(now, 1.0 * level)
        call(gaps.calls[WEIGH], (given, now))
        for a in range(now.size):
            gaps.odds[a, level] = gaps.lines[_OWN, a] + gaps.lines[_OTHERS, a]
    for a in range(now.size):
        # A value that nothing reads has no evidence, which would only bias its own factor.
        read = gate and work.x[gaps.targets[j].applies, gaps.members[gaps.starts[first + a]]] > 0
        for level in range(levels if read else 0):
            gaps.odds[a, level] += gaps.weights[first + a, level]
            gaps.odds[a, level] += (
                math.log(gaps.chances[j, level]) if gaps.silent[first + a] else 0.0
            )
        now[a] = choose_by_log_weight(rng, gaps.odds[a], levels)
    if gate and first == gaps.turns[gaps.targets[j].turns[1] - 1]:
        _put(given, now)
        _weigh_silence(given, rng)


@inner
def _weigh_silence(given: Any, rng: Generator) -> None:
    """Draw a gate's chances of silence, now that every value that applies has been weighed."""
    _, work, gaps, j = given
    target = gaps.targets[j]
    first, last = gaps.turns[target.turns[0]], gaps.turns[target.turns[1]]
    for unit in range(first, last):
        row = gaps.members[gaps.starts[unit]]
        applies = work.x[target.applies, row]
        work.value[unit - first] = work.x[target.source, row] if applies else math.inf
    now, classes = work.value[: last - first], gaps.classes[j, : target.levels]
    draw_silence(rng, now, gaps.silent[first:last], classes, gaps.chances[j])


@inner
def draw_normal(given: Any, now: np.ndarray, rng: Generator) -> None:
    """The log density is a parabola, which three points settle."""
    gaps = given[2]
    (low, high), heights = _bounds(given), gaps.lines[_HEIGHT:]
    for point in range(3):
        fill(now, point - 1.0)
        call(gaps.calls[WEIGH], (given, now))
        for a in range(now.size):
            heights[point, a] = gaps.lines[_OWN, a] + gaps.lines[_OTHERS, a]
    for a in range(now.size):
        variance = 1.0 / (2.0 * heights[1, a] - heights[0, a] - heights[2, a])
        mean, sd = 0.5 * variance * (heights[2, a] - heights[0, a]), math.sqrt(variance)
        if low[a] > -math.inf or high[a] < math.inf:
            noise = normal_between(rng, (low[a] - mean) / sd, (high[a] - mean) / sd)
        else:
            noise = rng.standard_normal()
        now[a] = mean + sd * noise


@inner
def _propose(given: Any, now: np.ndarray, rng: Generator) -> float:
    """Take Metropolis steps to draws from the column's own factor; return the share accepted."""
    _, _, gaps, j = given
    target, lines, accepted = gaps.targets[j], gaps.lines, 0
    low, high = _bounds(given)
    trial, height, held = lines[_TRIAL, : now.size], lines[_HEIGHT], lines[_HELD]
    call(gaps.calls[WEIGH], (given, now))
    for a in range(now.size):
        height[a], held[a] = lines[_OWN, a] + lines[_OTHERS, a], lines[_OTHERS, a]
    tries = int(1.0 / max(target.accepted, 1.0 / _MOST_TRIES) + 0.5)
    for _ in range(tries):
        _simulate(given, trial, rng)
        for a in range(now.size):
            if not low[a] <= trial[a] <= high[a]:
                trial[a], accepted = now[a], accepted - 1  # staying is counted below
        call(gaps.calls[WEIGH], (given, trial))
        for a in range(now.size):
            others = lines[_OTHERS, a]
            if trial[a] == now[a] or others > held[a] - rng.standard_exponential():
                now[a], held[a], height[a] = trial[a], others, others + lines[_OWN, a]
                accepted += 1
    return accepted / (tries * now.size)


@inner
def _slice(given: Any, now: np.ndarray, rng: Generator) -> None:
    """Take a slice step (Neal 2003), which moves however sharply the other factors fix a value.

    A whole number stands for the interval up to the next. Units drop out as they find a value.
    """
    _, _, gaps, j = given
    target, lines, active, first = gaps.targets[j], gaps.lines, gaps.active, gaps.active[0]
    least, most = _bounds(given)
    level, low, high, at, trial = (
        lines[_HEIGHT],
        lines[_LOW],
        lines[_HIGH],
        lines[_AT],
        lines[_HELD],
    )
    for a in range(now.size):
        level[a] -= rng.standard_exponential()
        at[a] = now[a] + (rng.random() if target.discrete else 0.0)
        start = at[a] - target.width * rng.random()
        low[a] = max(start, least[a])
        high[a] = min(start + target.width, most[a] + target.discrete)
    left = now.size
    for _ in range(_MOST_SHRINKS):
        values = lines[_TRIAL, :left]
        for b in range(left):
            a = active[b] - first
            trial[a] = low[a] + (high[a] - low[a]) * rng.random()
            values[b] = min(np.floor(trial[a]), most[a]) if target.discrete else trial[a]
        call(gaps.calls[WEIGH], (given, values))
        left = 0
        for b in range(values.size):
            a = active[b] - first
            if lines[_OWN, b] + lines[_OTHERS, b] > level[a]:
                now[a] = values[b]
                continue
            low[a], high[a] = (trial[a], high[a]) if trial[a] < at[a] else (low[a], trial[a])
            active[left], left = active[b], left + 1
        if not left:
            return


@inner
def _put(given: Any, values: np.ndarray) -> None:
    """Give the active units these values, take their rows in hand, and bring the terms along."""
    _, work, gaps, j = given
    target, n = gaps.targets[j], 0
    source, active, members, starts = work.x[target.source], gaps.active, gaps.members, gaps.starts
    rows, owners = work.rows, gaps.owners
    if target.whole:
        for a in range(values.size):
            for at in range(starts[active[a]], starts[active[a] + 1]):
                rows[n], owners[n], source[members[at]] = members[at], a, values[a]
                n += 1
    else:
        n = values.size
        for a in range(n):
            row = members[np.uintp(starts[active[a]])]
            rows[a], owners[a], source[row] = row, a, values[a]
    work.task.rows, steps = n, gaps.steps[target.steps[0] : target.steps[1]]
    call(gaps.calls[RUN], (steps, gaps.constants, work.x, work.rows[:n], gaps.calls[PYTHON]))


@inner
def _hand_over(given: Any, sign: float) -> None:
    """Let the random effects hold their share of the changing terms, or give it back.

    On the way in, also store the part of each linear predictor that stays.
    """
    own, work, gaps, j = given
    target, eta = gaps.targets[j], work.eta[0, : work.task.rows]
    for r in range(target.readers[0], target.readers[1] if target.whole or sign > 0 else 0):
        factor = kept(gaps.factors, gaps.readers[r, 0], own)
        for k in range(len(factor.raw)):
            if gaps.readers[r, 1]:
                _changing_part(given, factor, k, r)
                for h in range(factor.random.size):
                    add_scaled(factor.effects[k, h], sign, work.sums[h])
            if sign > 0:
                fill(eta, 0.0)
                add_terms(factor, work, k, gaps.changing[j, 0], eta)
                base = gaps.base[factor.shape.channels[0] + k]
                for i in range(eta.size):
                    base[work.rows[i]] = eta[i]


@inner
def _changing_part(given: Any, factor: Factor, k: int, r: int) -> None:
    _, work, gaps, j = given
    eta = work.eta[k, : work.task.rows]
    fill(eta, 0.0)
    add_terms(factor, work, k, gaps.changing[j, 1], eta)
    if gaps.readers[r, 1]:
        work.task.channel = k
        call(factor.calls[SHARE], (factor, work))


@inner
def weigh(given: Any, values: np.ndarray) -> None:
    """Give the log density of the active units' values, by their own factor and by the others."""
    own, work, gaps, j = given
    target = gaps.targets[j]
    _put(given, values)
    rows, owners = work.rows[: work.task.rows], gaps.owners
    fill(gaps.lines[_OWN, : values.size], 0.0)
    fill(gaps.lines[_OTHERS, : values.size], 0.0)
    for r in range(target.readers[0], target.readers[1]):
        factor = kept(gaps.factors, gaps.readers[r, 0], own)
        out = gaps.lines[_OWN if r == target.readers[0] else _OTHERS]
        for k in range(len(factor.raw)):
            eta, base = work.eta[k, : rows.size], gaps.base[factor.shape.channels[0] + k]
            _changing_part(given, factor, k, r)
            for i in range(rows.size):
                if not math.isfinite(eta[i]):  # outside the formula's domain, in any row
                    out[owners[i]], eta[i] = -math.inf, 0.0
                eta[i] += base[rows[i]]
            for a in range(values.size if gaps.readers[r, 1] else 0):
                g = work.groups[gaps.members[gaps.starts[gaps.active[a]]]]
                out[a] += _log_prior(
                    factor.effects[k], factor.precision[k], work.sums, factor.random.size, g
                )
        gather(work, factor.shape.response, work.y)
        call(factor.calls[DENSITY], (factor, work))
        counted = work.x[factor.shape.counted]
        for i in range(rows.size):
            if counted[rows[i]]:
                out[owners[i]] += -math.inf if math.isnan(work.value[i]) else work.value[i]


@inner
def _log_prior(
    held: np.ndarray, precision: np.ndarray, shares: np.ndarray, q: int, g: int
) -> float:
    """Return the log density of cluster g's effects, once they give back their share."""
    total = 0.0
    for j in range(q):
        for h in range(q):
            total += (held[j, g] - shares[j, g]) * precision[j, h] * (held[h, g] - shares[h, g])
    return -0.5 * total


@inner
def _simulate(given: Any, out: np.ndarray, rng: Generator) -> None:
    """Draw a value for each active unit from the column's own factor."""
    factor, work, gaps, _ = given
    for k in range(len(factor.raw)):
        base = gaps.base[factor.shape.channels[0] + k]
        for a in range(out.size):
            work.eta[k, a] = base[gaps.members[gaps.starts[gaps.active[a]]]]
    work.task.rows = out.size
    call(factor.calls[SIMULATE], (factor, work, rng))
    copy(out, work.value)
