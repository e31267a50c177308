"""Proportional odds for any column: over its levels, or over a few bins of its numbers.

With bins, the response is a position among the distinct values, whose shares within a bin are
Dirichlet. After the extras of the ordinal family come three for each value: its bin, its prior
count, and its bin plus its cumulative share.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from jointmi.data.ranges import MOST_CODES
from jointmi.numerics.jit.compiling import inlined, inner
from jointmi.numerics.linalg import copy
from jointmi.regressions.families import ordinal
from jointmi.regressions.family import Margin, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.records import Regression, Scratch

_BINS, _PRIOR, _EDGES = range(3)
_MOST_BINS, _ROWS_PER_BIN = 8, 10


@inlined
def _part(regression: Regression, part: int) -> np.ndarray:
    extras, first = regression.state.extras, regression.levels + 2
    count = (extras.size - first) // 3
    return extras[first + part * count : first + (part + 1) * count]


@inner
def to_bins(regression: Regression, scratch: Scratch) -> None:
    """Replace each response by its bin."""
    bins = _part(regression, _BINS)
    for i in range(scratch.task.rows):
        scratch.y[i] = bins[int(scratch.y[i])]


@inner
def density(regression: Regression, scratch: Scratch) -> None:
    """Give the log of the bin's probability times the value's share of it."""
    to_bins(regression, scratch)
    ordinal.rows(regression, scratch)
    edges, response = _part(regression, _EDGES), regression.data.x[regression.response]
    for i in range(scratch.task.rows):
        v = int(response[scratch.rows[i]])
        scratch.value[i] += math.log(edges[v] - (edges[v - 1] if v else 0.0))


@inner
def draw_shares(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw each bin's shares from Dirichlet(prior counts + counts)."""
    bins, edges = _part(regression, _BINS), _part(regression, _EDGES)
    copy(edges, _part(regression, _PRIOR))
    for row in regression.rows:
        edges[int(regression.data.x[regression.response, row])] += 1.0
    first, total = 0, 0.0
    for v in range(edges.size):
        total += rng.standard_gamma(edges[v])
        edges[v] = total
        if v + 1 == edges.size or bins[v + 1] > bins[v]:
            for member in range(first, v):
                edges[member] = bins[v] + edges[member] / total
            edges[v], first, total = bins[v] + 1.0, v + 1, 0.0


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw a bin, and then one of its values by their shares."""
    ordinal.simulate(regression, scratch, rng)
    edges = _part(regression, _EDGES)
    for i in range(scratch.task.rows):
        wanted, low, high = scratch.value[i] + rng.random(), 0, edges.size - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if wanted < edges[middle] else (middle + 1, high)
        scratch.value[i] = low


BINNED = replace(
    ordinal.ORDINAL, rest=draw_shares, simulate=simulate, prepare=to_bins, density=density
)


def margin(values: Values) -> Margin:
    column = values.column
    support, codes = values.coded() if column.n_levels else values.coded(math.inf)
    y, titles = codes.astype(int), [column.title]
    if column.n_levels or support.size <= MOST_CODES:
        start = ordinal.start(y[values.seen], support.size)
        return Margin("ordinal", ordinal.ORDINAL, start, codes, titles, support=support)
    bins = _bins(y[values.seen])
    prior = np.bincount(y[np.setdiff1d(values.seen, values.fitted)], None, support.size)
    within = np.arange(bins.size) + 1 - np.searchsorted(bins, bins)
    start = ordinal.start(bins[y[values.seen]])
    extras = np.r_[start.extras, bins, prior, bins + within / np.bincount(bins)[bins]]
    start, high = start._replace(extras=extras), support.size - 1
    return Margin("ordinal", BINNED, start, codes, titles, support=support, low=0, high=high)


def _bins(codes: np.ndarray) -> np.ndarray:
    """Give each distinct value a bin. They hold about equal shares, and a heap stands alone."""
    counts = np.bincount(codes)
    count = min(max(codes.size // _ROWS_PER_BIN, 2), _MOST_BINS)
    middles = (np.cumsum(counts) - counts / 2) / codes.size
    heaps = counts >= codes.size / count / 2
    starts = (np.diff(np.floor(count * middles)) > 0) | heaps[1:] | heaps[:-1]
    return np.r_[0, np.cumsum(starts)]


_DESCRIPTION, _KINDS = "Bayesian proportional odds regression.", ("continuous", "binary", "ordinal")
add(Entry("polr", _DESCRIPTION, _KINDS, family="ordinal", margin=margin))
