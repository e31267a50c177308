"""Numbers of any shape: proportional odds over a few bins, and the observed values within each.

The response is a position among the distinct values. Their shares within a bin are Dirichlet. After
the extras of the ordinal family come three for each value: its bin, its prior count, and its bin
plus its cumulative share.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import Factor, Work
from jointmi.factored.families import ordinal
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.jit.compiling import inlined, inner
from jointmi.numerics.linalg import copy

_BINS, _PRIOR, _EDGES = range(3)


def binned(bins: np.ndarray, prior: np.ndarray) -> Family:
    """Return the family whose values lie in these bins, and have these prior counts."""

    def start(y: np.ndarray) -> Start:
        levels = ordinal.start(bins[y.astype(int)])
        within = np.arange(bins.size) + 1 - np.searchsorted(bins, bins)
        edges = bins + within / np.bincount(bins)[bins]
        return levels._replace(extras=np.r_[levels.extras, bins, prior, edges])

    return Family(
        start, ordinal.rows, density, ordinal.likelihood, to_bins, draw_shares, simulate, cost=45.0
    )


@inlined
def _part(factor: Factor, part: int) -> np.ndarray:
    first = factor.shape.levels + 2
    count = (factor.extras.size - first) // 3
    return factor.extras[first + part * count : first + (part + 1) * count]


@inner
def to_bins(factor: Factor, work: Work) -> None:
    bins = _part(factor, _BINS)
    for i in range(work.task.rows):
        work.y[i] = bins[int(work.y[i])]


@inner
def density(factor: Factor, work: Work) -> None:
    to_bins(factor, work)
    ordinal.rows(factor, work)
    edges, response = _part(factor, _EDGES), work.x[factor.shape.response]
    for i in range(work.task.rows):
        v = int(response[work.rows[i]])
        work.value[i] += math.log(edges[v] - (edges[v - 1] if v else 0.0))


@inner
def draw_shares(factor: Factor, work: Work, rng: Generator) -> None:
    bins, edges, response = (
        _part(factor, _BINS),
        _part(factor, _EDGES),
        work.x[factor.shape.response],
    )
    copy(edges, _part(factor, _PRIOR))
    for row in work.rows[: work.task.rows]:
        edges[int(response[row])] += 1.0
    first, total = 0, 0.0
    for v in range(edges.size):
        total += rng.standard_gamma(edges[v])
        edges[v] = total
        if v + 1 == edges.size or bins[v + 1] > bins[v]:
            for member in range(first, v):
                edges[member] = bins[v] + edges[member] / total
            edges[v], first, total = bins[v] + 1.0, v + 1, 0.0


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    ordinal.simulate(factor, work, rng)
    edges = _part(factor, _EDGES)
    for i in range(work.task.rows):
        wanted, low, high = work.value[i] + rng.random(), 0, edges.size - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if wanted < edges[middle] else (middle + 1, high)
        work.value[i] = low
