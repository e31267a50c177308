"""Cox regression. The response is the event, and the baseline hazard jumps at each event time.

The coefficients are drawn from the partial likelihood, with Breslow ties, which is the likelihood
with the jumps integrated out; then each jump is gamma. Three slots hold, for each row, the places
of its entry and exit among the event times, and the baseline hazard between them. Each stratum has
its own stretch of places, which opens with an empty one.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.elementary import exp
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import dot, fill
from jointmi.regressions.family import Family, Start
from jointmi.regressions.sampler.records import Regression, Scratch
from jointmi.regressions.sampler.runs import mark_runs, spread_runs, sum_runs
from jointmi.regressions.sampler.sums import gather

ENTRY, EXIT, HAZARD = range(3)
_LEAST_RISK = 1e-250


def risk_slots(outcome: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Return the values of the three slots, given each row's entry, exit and event."""
    (entry, end, event), slots, first = outcome.T, np.zeros((3, strata.size)), 0
    order = np.argsort(strata, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        times = np.unique(end[own][event[own] == 1])
        slots[ENTRY, own] = first + np.searchsorted(times, entry[own], "right")
        slots[EXIT, own] = first + np.searchsorted(times, end[own], "right")
        first += times.size + 1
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
        _sum_at_risk(scratch, scratch.design[a], means)
        for t in range(places):
            means[t] *= math.sqrt(events[t]) / risk[t] if events[t] else 0.0
        for b in range(a + 1):
            scratch.products[a, b] -= dot(means, scratch.sums[3 + b])
    score, weight = scratch.score[0, :n], scratch.weight[0]
    _accumulate(scratch, jumps, weight, score)
    for i in range(n):
        weight[i] = max(score[i], 0.0)
        score[i] = y[i] - weight[i]


@inner
def draw_hazard(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw each jump from Gamma(its events, the sum of e^η at risk), and sum them for each row."""
    places, hazard = regression.levels, regression.data.x[regression.own_slots + HAZARD]
    events, risk, jumps = scratch.sums[-1], scratch.sums[0, :places], scratch.sums[1, :places]
    scale = math.exp(-_risks(regression, scratch, risk))
    for t in range(places):
        jumps[t] = rng.standard_gamma(events[t]) / max(risk[t], _LEAST_RISK) if events[t] else 0.0
    _accumulate(scratch, jumps, regression.data.x[0], scratch.score[0, : scratch.task.rows])
    for i in range(scratch.task.rows):
        hazard[scratch.rows[i]] = scale * max(scratch.score[0, i], 0.0)


@inner
def _risks(regression: Regression, scratch: Scratch, out: np.ndarray) -> float:
    """Put each row's risk over the largest in `weight`, sum those by time, and return its log."""
    eta, top = scratch.eta[0, : scratch.task.rows], -math.inf
    for value in eta:
        top = max(top, value)
    for i in range(eta.size):
        scratch.weight[0, i] = exp(eta[i] - top)
    _sum_at_risk(scratch, regression.data.x[0], out)
    return top


@inner
def _sum_at_risk(scratch: Scratch, values: np.ndarray, out: np.ndarray) -> None:
    """Sum `weight` times values over the rows at risk at each time."""
    events, late, total = scratch.sums[-1], scratch.sums[2, : out.size], 0.0
    fill(out, 0.0)
    fill(late, 0.0)
    sum_runs(scratch.runs[EXIT], scratch.weight[0], values, out)
    sum_runs(scratch.runs[ENTRY], scratch.weight[0], values, late)
    for t in range(out.size - 1, -1, -1):
        total = total + (out[t] - late[t]) if events[t] else 0.0
        out[t] = total


@inner
def _accumulate(scratch: Scratch, jumps: np.ndarray, times: np.ndarray, out: np.ndarray) -> None:
    """Give each row a multiple of the jumps while it was at risk. They become running sums."""
    for t in range(1, jumps.size):
        jumps[t] += jumps[t - 1] if scratch.sums[-1, t] else 0.0
    fill(out, 0.0)
    spread_runs(scratch.runs[EXIT], jumps, 1.0, times, out)
    spread_runs(scratch.runs[ENTRY], jumps, -1.0, times, out)


COX = Family(rest=draw_hazard, prepare=mark_times, rows=rows, likelihood=partial_likelihood)


def start(events: np.ndarray, slots: np.ndarray) -> Start:
    return Start(np.array([0.8 * events.mean()]), int(slots[EXIT].max()) + 1)
