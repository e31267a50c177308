"""Cox regression. The response is the event, and the baseline hazard jumps at each event time.

The coefficients are drawn from the partial likelihood, with Breslow ties, which is the likelihood
with the jumps integrated out; then each jump is gamma. Three slots hold, for each row, the places
of its entry and exit among the event times, and the baseline hazard between them. Each stratum has
its own stretch of places, which opens with an empty one.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import Factor, Work, gather
from jointmi.factored.families.family import Family, Start
from jointmi.factored.runs import mark_runs, spread_runs, sum_runs
from jointmi.numerics.elementary import exp
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import dot, fill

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
def rows(factor: Factor, work: Work) -> None:
    eta, y, expected = work.eta[0, : work.task.rows], work.y, work.weight
    gather(work, factor.shape.risk + HAZARD, expected)
    for i in range(eta.size):
        expected[i] *= exp(eta[i])
    for i in range(eta.size):
        work.value[i], work.score[i] = y[i] * eta[i] - expected[i], y[i] - expected[i]


@inner
def mark_times(factor: Factor, work: Work) -> None:
    """Find the runs of entries and exits, and put the events by time in the last row of `sums`."""
    rows, events = work.rows[: work.task.rows], work.sums[-1, : factor.shape.levels]
    mark_runs(work.x[factor.shape.risk + EXIT], rows, work.runs[1])
    mark_runs(work.x[factor.shape.risk + ENTRY], rows, work.runs[2])
    fill(events, 0.0)
    sum_runs(work.runs[1], work.y, work.x[0], events)


@inner
def partial_likelihood(factor: Factor, work: Work) -> None:
    n, places = work.task.rows, factor.shape.levels
    events, risk, jumps = work.sums[-1, :places], work.sums[0, :places], work.sums[1, :places]
    top, value, y, eta = _risks(work, risk), work.value, work.y, work.eta[0]
    for i in range(n):
        value[i] = y[i] * (eta[i] - top)
    for t in range(places):
        jumps[t] = events[t] / risk[t] if events[t] else 0.0
        if events[t]:
            value[0] -= events[t] * math.log(risk[t]) if risk[t] > _LEAST_RISK else math.inf
    if work.task.order == 0:
        return
    for a in range(factor.shape.width if work.task.order > 1 else 0):
        means = work.sums[3 + a, :places]
        _sum_at_risk(work, work.design[a], means)
        for t in range(places):
            means[t] *= math.sqrt(events[t]) / risk[t] if events[t] else 0.0
        for b in range(a + 1):
            work.products[a, b] -= dot(means, work.sums[3 + b])
    score, weight = work.score[:n], work.weight
    _accumulate(work, jumps, weight, score)
    for i in range(n):
        weight[i] = max(score[i], 0.0)
        score[i] = y[i] - weight[i]


@inner
def draw_hazard(factor: Factor, work: Work, rng: Generator) -> None:
    places, hazard = factor.shape.levels, work.x[factor.shape.risk + HAZARD]
    events, risk, jumps = work.sums[-1], work.sums[0, :places], work.sums[1, :places]
    scale = math.exp(-_risks(work, risk))
    for t in range(places):
        jumps[t] = rng.standard_gamma(events[t]) / max(risk[t], _LEAST_RISK) if events[t] else 0.0
    _accumulate(work, jumps, work.x[0], work.score[: work.task.rows])
    for i in range(work.task.rows):
        hazard[work.rows[i]] = scale * max(work.score[i], 0.0)


@inner
def _risks(work: Work, out: np.ndarray) -> float:
    """Put each row's risk over the largest in `weight`, sum those by time, and return its log."""
    eta, top = work.eta[0, : work.task.rows], -math.inf
    for value in eta:
        top = max(top, value)
    for i in range(eta.size):
        work.weight[i] = exp(eta[i] - top)
    _sum_at_risk(work, work.x[0], out)
    return top


@inner
def _sum_at_risk(work: Work, values: np.ndarray, out: np.ndarray) -> None:
    """Sum `weight` times values over the rows at risk at each time."""
    events, late, total = work.sums[-1], work.sums[2, : out.size], 0.0
    fill(out, 0.0)
    fill(late, 0.0)
    sum_runs(work.runs[1], work.weight, values, out)
    sum_runs(work.runs[2], work.weight, values, late)
    for t in range(out.size - 1, -1, -1):
        total = total + (out[t] - late[t]) if events[t] else 0.0
        out[t] = total


@inner
def _accumulate(work: Work, jumps: np.ndarray, times: np.ndarray, out: np.ndarray) -> None:
    """Give each row a multiple of the jumps while it was at risk. They become running sums."""
    for t in range(1, jumps.size):
        jumps[t] += jumps[t - 1] if work.sums[-1, t] else 0.0
    fill(out, 0.0)
    spread_runs(work.runs[1], jumps, 1.0, times, out)
    spread_runs(work.runs[2], jumps, -1.0, times, out)


def cox(slots: np.ndarray) -> Family:
    """Return the family of these `risk_slots`."""
    places = int(slots[EXIT].max()) + 1
    return Family(
        lambda y: Start(np.array([0.8 * y.mean()]), places),
        rows,
        likelihood=partial_likelihood,
        open=mark_times,
        rest=draw_hazard,
    )
