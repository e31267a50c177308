"""Cox regression. The response is the event, and the baseline hazard jumps at each event time.

Tied events are known only to lie in the interval that ends at their time, so each weighs
exp(-H e^η) (1 - exp(-ΔH e^η)) (Prentice and Gloeckler 1978). The share of that interval which
remained after each is drawn. Given those, the coefficients come from the partial likelihood, which
is the likelihood with the jumps integrated out, and then each jump is gamma. An event that is alone
at its time, or that leaves nobody at risk, is taken as exact.

Four slots hold, for each row, the places of its entry and exit among the event times, the baseline
hazard between them, and that remaining share. Each stratum has its own stretch of places, which
opens with an empty one.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.elementary import exp
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, dot, fill
from jointmi.regressions.family import Family, Start
from jointmi.regressions.sampler.records import Regression, Scratch
from jointmi.regressions.sampler.runs import mark_runs, spread_runs, sum_runs
from jointmi.regressions.sampler.sums import gather

ENTRY, EXIT, HAZARD, REMAINING = range(4)
_TIED = 1  # of the extras: whether any events are
_LEAST_RISK, _LEAST_SHARE = 1e-250, 1e-12


def risk_slots(outcome: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Return the values of the four slots, given each row's entry, exit and event."""
    (entry, end, event), slots, first = outcome.T, np.zeros((4, strata.size)), 0
    order = np.argsort(strata, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        times = np.unique(end[own][event[own] == 1])
        slots[ENTRY, own] = first + np.searchsorted(times, entry[own], "right")
        slots[EXIT, own] = first + np.searchsorted(times, end[own], "right")
        first += times.size + 1
    entries, exits = slots[[ENTRY, EXIT]].astype(int)
    at_risk = np.cumsum(
        np.bincount(entries + 1, None, first + 1) - np.bincount(exits + 1, None, first + 1)
    )
    events = np.bincount(exits, event)[exits]
    slots[REMAINING] = 0.5 * event * (events > 1) * (events < at_risk[exits])
    return slots


@inner
def rows(regression: Regression, scratch: Scratch) -> None:
    """Give event × η - H e^η, where H is the row's baseline hazard, and its derivatives."""
    eta, y, expected = scratch.eta[0, : scratch.task.rows], scratch.y, scratch.weight[0]
    gather(regression.data.x[regression.own_slots + HAZARD], scratch.rows[: eta.size], expected)
    for i in range(eta.size):
        expected[i] *= exp(eta[i])
    for i in range(eta.size):
        scratch.value[i], scratch.score[0, i] = y[i] * eta[i] - expected[i], y[i] - expected[i]


@inner
def mark_times(regression: Regression, scratch: Scratch) -> None:
    """Find the runs of entries and exits, and put the events by time in the last row of `sums`."""
    rows, events = scratch.rows[: scratch.task.rows], scratch.sums[-1, : regression.levels]
    mark_runs(regression.data.x[regression.own_slots + EXIT], rows, scratch.runs[EXIT])
    mark_runs(regression.data.x[regression.own_slots + ENTRY], rows, scratch.runs[ENTRY])
    fill(events, 0.0)
    sum_runs(scratch.runs[EXIT], scratch.y, regression.data.x[0], events)


@inner
def partial_likelihood(regression: Regression, scratch: Scratch) -> None:
    """Give the partial likelihood and its derivatives, with the risk sets' part of `products`."""
    n, places = scratch.task.rows, regression.levels
    events, risk, jumps = (
        scratch.sums[-1, :places],
        scratch.sums[0, :places],
        scratch.sums[1, :places],
    )
    top, value, y, eta = _risks(regression, scratch, risk), scratch.value, scratch.y, scratch.eta[0]
    for i in range(n):
        value[i] = y[i] * (eta[i] - top)
    for t in range(places):
        jumps[t] = events[t] / risk[t] if events[t] else 0.0
        if events[t]:
            value[0] -= events[t] * math.log(risk[t]) if risk[t] > _LEAST_RISK else math.inf
    if scratch.task.order == 0:
        return
    for a in range(regression.width if scratch.task.order > 1 else 0):
        means = scratch.sums[3 + a, :places]
        _sum_at_risk(regression, scratch, scratch.design[a], means)
        for t in range(places):
            means[t] *= math.sqrt(events[t]) / risk[t] if events[t] else 0.0
        for b in range(a + 1):
            scratch.products[a, b] -= dot(means, scratch.sums[3 + b])
    score, weight = scratch.score[0, :n], scratch.weight[0]
    _accumulate(regression, scratch, jumps, weight, score)
    for i in range(n):
        weight[i] = max(score[i], 0.0)
        score[i] = y[i] - weight[i]


@inner
def draw_hazard(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw each jump from Gamma(its events, the sum of e^η at risk), and sum them for each row.

    In between, a tied event's share of its interval is drawn from an exponential, cut off at 1.
    """
    places, slots = regression.levels, regression.data.x[regression.own_slots :]
    hazard, remaining = slots[HAZARD], slots[REMAINING]
    events, risk, jumps = scratch.sums[-1], scratch.sums[0, :places], scratch.sums[1, :places]
    scale = math.exp(-_risks(regression, scratch, risk))
    for t in range(places):
        jumps[t] = rng.standard_gamma(events[t]) / max(risk[t], _LEAST_RISK) if events[t] else 0.0
    rows = scratch.rows[: scratch.task.rows]
    for i, row in enumerate(rows):
        if remaining[row]:
            rate = max(jumps[int(slots[EXIT, row])] * scratch.weight[0, i], _LEAST_RISK)
            lived = -math.log1p(rng.random() * math.expm1(-rate)) / rate
            remaining[row] = max(1.0 - lived, _LEAST_SHARE)
        scratch.spare[i] = remaining[row]
    _accumulate(regression, scratch, jumps, regression.data.x[0], scratch.score[0, : rows.size])
    for i, row in enumerate(rows):
        hazard[row] = scale * max(scratch.score[0, i], 0.0)


@inner
def _risks(regression: Regression, scratch: Scratch, out: np.ndarray) -> float:
    """Put each row's risk over the largest in `weight`, sum those by time, and return its log.

    Where there are ties, that risk times the remaining share goes in `spare`.
    """
    eta, top = scratch.eta[0, : scratch.task.rows], -math.inf
    for value in eta:
        top = max(top, value)
    for i in range(eta.size):
        scratch.weight[0, i] = exp(eta[i] - top)
    remaining = regression.data.x[regression.own_slots + REMAINING]
    for i in range(eta.size if regression.state.extras[_TIED] else 0):
        scratch.spare[i] = scratch.weight[0, i] * remaining[scratch.rows[i]]
    _sum_at_risk(regression, scratch, regression.data.x[0], out)
    return top


@inner
def _sum_at_risk(
    regression: Regression, scratch: Scratch, values: np.ndarray, out: np.ndarray
) -> None:
    """Sum `weight` times values over the rows at risk at each time, less the shares in `spare`."""
    events, late, total = scratch.sums[-1], scratch.sums[2, : out.size], 0.0
    fill(out, 0.0)
    fill(late, 0.0)
    sum_runs(scratch.runs[EXIT], scratch.weight[0], values, out)
    sum_runs(scratch.runs[ENTRY], scratch.weight[0], values, late)
    for t in range(out.size - 1, -1, -1):
        total = total + (out[t] - late[t]) if events[t] else 0.0
        out[t] = total
    if regression.state.extras[_TIED]:
        fill(late, 0.0)
        sum_runs(scratch.runs[EXIT], scratch.spare, values, late)
        add_scaled(out, -1.0, late)


@inner
def _accumulate(
    regression: Regression, scratch: Scratch, jumps: np.ndarray, times: np.ndarray, out: np.ndarray
) -> None:
    """Give each row a multiple of the jumps while it was at risk. They become running sums."""
    fill(out, 0.0)
    if regression.state.extras[_TIED]:
        spread_runs(scratch.runs[EXIT], jumps, -1.0, scratch.spare, out)
    for t in range(1, jumps.size):
        jumps[t] += jumps[t - 1] if scratch.sums[-1, t] else 0.0
    spread_runs(scratch.runs[EXIT], jumps, 1.0, times, out)
    spread_runs(scratch.runs[ENTRY], jumps, -1.0, times, out)


COX = Family(rest=draw_hazard, prepare=mark_times, rows=rows, likelihood=partial_likelihood)


def start(events: np.ndarray, slots: np.ndarray) -> Start:
    return Start(
        np.array([0.8 * events.mean(), slots[REMAINING].any()]), int(slots[EXIT].max()) + 1
    )
