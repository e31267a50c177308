"""The step of Bartlett, Seaman, White and Carpenter (2015), which makes a draw compatible.

A missing x is drawn from p(x) ∝ f(x | its predictors) × Π f(other response | x, ...), over the
regressions that read it: the analysis in `SMCFCS`, and all of them in `Factored`. `weigh` computes
that product, for one candidate of every unit at once. `levels`, `normal` and `metropolis` are three
ways to draw from it. They also serve a column of `FCS` that has limits or weights.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.draws import choose_by_log_weight, normal_between
from jointmi.numerics.elementary import is_finite
from jointmi.numerics.jit.compiling import inlined, inner
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.jit.references import referent
from jointmi.numerics.linalg import add_scaled, copy, fill
from jointmi.regressions.sampler.design import power, predict
from jointmi.regressions.sampler.filter_questions import applies, log_weight
from jointmi.regressions.sampler.missing_values import put
from jointmi.regressions.sampler.records import Regression, Scratch, Target
from jointmi.regressions.sampler.sums import first_above, gather

_MOST_TRIES = 10
_MOST_SHRINKS = 100
# The rows of `Units.lines`. `weigh` fills the second and the third.
TRIAL, OWN, OTHERS, _HEIGHT, _HELD, _LOW, _HIGH, _AT = range(N_LINES := 8)
MEAN, SD = _HEIGHT, _HELD


@inner
def draw_compatibly(target: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> None:
    """Draw the units of a turn by the target's own way, `step`."""
    scratch.task.own = 1
    put(target, scratch, now)
    _hand_over(target, scratch, 1.0)
    store_what_stays(target, scratch)
    call(target.step, (target, scratch, now, rng))
    put(target, scratch, now)
    _hand_over(target, scratch, -1.0)


@inner
def weigh(target: Target, scratch: Scratch, values: np.ndarray) -> None:
    """Give the log density of the active units' values by the other regressions.

    Where the task asks for it, give that by their own regression too.
    """
    put(target, scratch, values)
    units, x, first = scratch.units, target.own.data.x, len(target.own.state.raw)
    rows, owners, out = scratch.rows[: scratch.task.rows], units.owners, units.lines[OTHERS]
    raised = power(target.own) if target.own.offsets and not target.bins.size else 1.0
    fill(out[: values.size], 0.0)
    for r in range(1, target.absorbs.size):
        reader = referent(target.readers[r], target.own)
        _predict_change(target, scratch, reader, r)
        for k in range(len(reader.state.raw)):
            eta, base, first = scratch.eta[k], units.base[first], first + 1
            for i in range(rows.size):
                if not is_finite(eta[i]):  # outside the formula's domain, in any row
                    out[owners[i]], eta[i] = -math.inf, 0.0
                eta[i] += base[rows[i]]
        for a in range(values.size if target.absorbs[r] else 0):
            row = target.members[target.starts[units.active[a]]]
            out[a] += _log_prior(reader, scratch.clusters.shares, reader.data.groups[row])
        gather(x[reader.response], rows, scratch.y)
        call(reader.calls.density, (reader, scratch))
        counted, value, times = x[reader.counted], scratch.value, raised * target.powers[r]
        for i in range(rows.size):
            if counted[rows[i]]:
                out[owners[i]] += times * value[i] if value[i] > -math.inf else -math.inf
    if scratch.task.own:
        own, out = target.own, units.lines[OWN]
        _take_heads(target, scratch, values.size)
        gather(x[own.response], scratch.rows[: values.size], scratch.y)
        call(own.calls.density, (own, scratch))
        for a in range(values.size):
            out[a] = scratch.value[a] if scratch.value[a] > -math.inf else -math.inf


@inner
def _take_heads(target: Target, scratch: Scratch, count: int) -> None:
    """Take in hand the first row of each active unit, with its own regression's predictors."""
    rows, units = scratch.rows[:count], scratch.units
    for a in range(count):
        rows[a] = target.members[target.starts[units.active[a]]]
    for k in range(len(target.own.state.raw)):
        gather(units.base[k], rows, scratch.eta[k])
    scratch.task.rows = count


@inner
def levels(target: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> None:
    """Draw a level in proportion to its density, times any weight."""
    count, lines, odds = target.levels, scratch.units.lines, scratch.units.odds
    for level in range(count):
        fill(now, 1.0 * level)
        call(target.weigh, (target, scratch, now))
        for a in range(now.size):
            odds[a, level] = lines[OWN, a] + lines[OTHERS, a]
    for a in range(now.size):
        unit = int(scratch.units.active[a])
        for level in range(count if target.weights.size and applies(target, unit) else 0):
            odds[a, level] += log_weight(target, unit, level)
        now[a] = choose_by_log_weight(rng, odds[a], count)


@inner
def parabola(target: Target, scratch: Scratch, now: np.ndarray) -> None:
    """Find the normal through three points of the density, and leave it at `MEAN` and `SD`."""
    lines = scratch.units.lines
    heights = lines[_HEIGHT:]
    for point in range(3):
        fill(now, point - 1.0)
        call(target.weigh, (target, scratch, now))
        for a in range(now.size):
            heights[point, a] = lines[OWN, a] + lines[OTHERS, a]
    for a in range(now.size):
        variance = 1.0 / (2.0 * heights[1, a] - heights[0, a] - heights[2, a])
        lines[MEAN, a] = 0.5 * variance * (heights[2, a] - heights[0, a])
        lines[SD, a] = math.sqrt(variance)


@inner
def normal(target: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> None:
    """Draw from a normal, within any limits."""
    parabola(target, scratch, now)
    (low, high), lines = _bounds(target, scratch), scratch.units.lines
    for a in range(now.size):
        mean, sd = lines[MEAN, a], lines[SD, a]
        if low[a] > -math.inf or high[a] < math.inf:
            noise = normal_between(rng, (low[a] - mean) / sd, (high[a] - mean) / sd)
        else:
            noise = rng.standard_normal()
        now[a] = mean + sd * noise


@inner
def metropolis(target: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> None:
    """Move under any density, by Metropolis steps and now and then a slice step.

    The fewer proposals were accepted during warm-up, the more there are of both.
    """
    first, accepted = scratch.units.active[0], _propose(target, scratch, now, rng)
    if scratch.task.imputation < 0:
        target.accepted[0] += 0.1 * (accepted - target.accepted[0])
    if rng.random() < 0.1 + 2.0 * (1.0 - target.accepted[0]):
        _slice(target, scratch, now, rng)
        for a in range(now.size):
            scratch.units.active[a] = first + a


@inner
def _propose(target: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> float:
    """Take Metropolis steps to draws from the own regression, and return the share accepted."""
    lines, accepted, (low, high) = scratch.units.lines, 0, _bounds(target, scratch)
    trial, held = lines[TRIAL, : now.size], lines[_HELD]
    scratch.task.own = 0  # it cancels against the proposal
    call(target.weigh, (target, scratch, now))
    copy(held[: now.size], lines[OTHERS])
    tries = int(1.0 / max(target.accepted[0], 1.0 / _MOST_TRIES) + 0.5)
    for _ in range(tries):
        _take_heads(target, scratch, now.size)
        call(target.own.calls.simulate, (target.own, scratch, rng))
        copy(trial, scratch.value)
        for a in range(now.size):
            if not low[a] <= trial[a] <= high[a]:
                trial[a], accepted = now[a], accepted - 1  # staying is counted below
        call(target.weigh, (target, scratch, trial))
        for a in range(now.size):
            others = lines[OTHERS, a]
            if trial[a] == now[a] or others > held[a] - rng.standard_exponential():
                now[a], held[a], accepted = trial[a], others, accepted + 1
    scratch.task.own = 1
    return accepted / (tries * now.size)


@inner
def _slice(target: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> None:
    """Take a slice step (Neal 2003), which moves however sharply the others fix a value.

    A discrete value stands for its `_interval`. Units drop out as they find a value.
    """
    lines, active = scratch.units.lines, scratch.units.active
    first, (least, most) = active[0], _bounds(target, scratch)
    low, high, at = lines[_LOW], lines[_HIGH], lines[_AT]
    level, trial = lines[_HEIGHT], lines[_HELD]
    call(target.weigh, (target, scratch, now))
    for a in range(now.size):
        level[a] = _height(target, lines, a, now[a]) - rng.standard_exponential()
        bottom, top = _interval(target, now[a])
        at[a] = bottom + (top - bottom) * rng.random()
        start = at[a] - target.width * rng.random()
        low[a] = max(start, _interval(target, least[a])[0])
        high[a] = min(start + target.width, _interval(target, most[a])[1])
    left = now.size
    for _ in range(_MOST_SHRINKS):
        values = lines[TRIAL, :left]
        for b in range(left):
            a = active[b] - first
            trial[a] = low[a] + (high[a] - low[a]) * rng.random()
            values[b] = min(_value_at(target, trial[a]), most[a])
        call(target.weigh, (target, scratch, values))
        left = 0
        for b in range(values.size):
            a = active[b] - first
            if _height(target, lines, b, values[b]) > level[a]:
                now[a] = values[b]
                continue
            low[a], high[a] = (trial[a], high[a]) if trial[a] < at[a] else (low[a], trial[a])
            active[left], left = active[b], left + 1
        if not left:
            return


@inner
def _interval(target: Target, value: float) -> tuple[float, float]:
    """Return the stretch that stands for a value in a slice step. A whole number's is 1 long.

    A binned value's is its share of its bin's. Those shares are often drawn afresh from the
    observed rows alone, and a level that depended on them would be too low for the old value.
    """
    if not target.binned:
        return value, value + target.discrete
    edges, v = target.own.state.extras[-target.binned :], int(value)
    return edges[v - 1] if v else 0.0, edges[v]


@inner
def _value_at(target: Target, place: float) -> float:
    if target.binned:
        return 1.0 * first_above(target.own.state.extras[-target.binned :], place)
    return np.floor(place) if target.discrete else place


@inner
def _height(target: Target, lines: np.ndarray, at: int, value: float) -> float:
    """Return the log density, over its `_interval`, of the value that was last weighed there."""
    bottom, top = _interval(target, value)
    return lines[OWN, at] + lines[OTHERS, at] - (math.log(top - bottom) if target.binned else 0.0)


@inlined
def _bounds(target: Target, scratch: Scratch) -> tuple[np.ndarray, np.ndarray]:
    """Return those of a turn's units, while all are active."""
    first = scratch.units.active[0]
    return target.bounds[0, first:], target.bounds[1, first:]


@inner
def store_what_stays(target: Target, scratch: Scratch) -> None:
    """Put in `base` the part of each reader's linear predictors that does not follow the column."""
    rows, eta, first = scratch.rows[: scratch.task.rows], scratch.eta[0], 0
    for r in range(target.absorbs.size):
        reader = referent(target.readers[r], target.own)
        for k in range(len(reader.state.raw)):
            base, first = scratch.units.base[first], first + 1
            if r or scratch.task.own:
                predict(reader, scratch, k, target.changing[0], eta)
                for i in range(rows.size):
                    base[rows[i]] = eta[i]


@inner
def _predict_change(target: Target, scratch: Scratch, reader: Regression, r: int) -> None:
    """Put in `eta` the part that does follow it, less what the random effects take up."""
    for k in range(len(reader.state.raw)):
        predict(reader, scratch, k, target.changing[1], scratch.eta[k])
    if target.absorbs[r]:
        call(reader.calls.share_change, (reader, scratch))


@inner
def _hand_over(target: Target, scratch: Scratch, sign: float) -> None:
    """Let the random effects hold their share of a cluster's own value, or give it back."""
    for r in range(target.absorbs.size):
        if target.absorbs[r]:
            reader = referent(target.readers[r], target.own)
            _predict_change(target, scratch, reader, r)
            effects, q = reader.state.effects, reader.random.size
            for e in range(len(effects)):
                add_scaled(effects[e], sign, scratch.clusters.shares[e % q, e // q])


@inner
def _log_prior(reader: Regression, shares: np.ndarray, g: int) -> float:
    """Return the log density of cluster g's effects, once they give back their share."""
    held, q, total = reader.state.effects, reader.random.size, 0.0
    for e in range(len(held)):
        for f in range(len(held)):
            product = (held[e, g] - shares[e % q, e // q, g]) * (
                held[f, g] - shares[f % q, f // q, g]
            )
            total += reader.state.precision[e, f] * product
    return -0.5 * total
