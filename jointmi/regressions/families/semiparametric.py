"""The semiparametric conditional: P(x = v | w) ∝ f(v) exp(T(v)ᵀ Θ w), with f free.

It is the odds-ratio model of Chen, Xie and Qian (2011), over the column's observed values v. Each
feature in T (see `features`) has a linear predictor. Values are grouped in narrow bins, which take
their mean T, so P(bin b) ∝ exp(α_b + T_bᵀ η). The shares of a bin's values are Dirichlet.

The response is a position among the distinct values. The extras are, in order: the information,
the scale of Θ's prior, each bin's α, the power less 1 of any offsets (see `sampler.calibration`),
each feature's T by bin, and three numbers for each value. Those are its bin, its prior count, and
its bin plus its cumulative share.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.data.ranges import MOST_CODES
from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import inlined, inner
from jointmi.numerics.linalg import add_scaled, copy, dot, fill
from jointmi.numerics.newton import GRADIENT
from jointmi.numerics.shrinkage import FIXED, ZERO_PRECISION
from jointmi.numerics.slicing import slice_step
from jointmi.regressions.bins import bins_for, own_features, with_functions
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.features import unexplained
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.design import power
from jointmi.regressions.sampler.hamiltonian import fit_by_hamiltonian_steps
from jointmi.regressions.sampler.records import FREE, Regression, Scratch
from jointmi.regressions.sampler.sums import (
    TILE,
    add_combinations,
    add_dots,
    add_many_dots,
    add_products,
    first_above,
    mirror,
)

SCALE = 1  # of the extras
_BINS, _PRIOR, _EDGES = range(3)
_LEAST_BINS, _MOST_BINS, _BINS_PER_SD = 20, 64, 14  # the last is for an unexplained SD of 1
_ALPHA_SD = 1e4  # all but flat: α grows as Θ does, and every bin has rows to fix it
# After the first feature, the slopes' prior SD is multiplied by this over the feature's reach.
_TAIL, _LEAST_REACH = 1.2, 3.0
_POWER_SD = 1.0  # of a normal prior, whose mean is 1 too
_BLOCK = 128  # rows whose bins are weighed at a time; `scratch.sums` is at least as long


@inlined
def _feature(regression: Regression, k: int) -> np.ndarray:
    first = FREE + regression.free + k * regression.levels
    return regression.state.extras[first : first + regression.levels]


@inlined
def _by_value(regression: Regression, part: int) -> np.ndarray:
    extras = regression.state.extras
    first = FREE + regression.free + len(regression.state.raw) * regression.levels
    count = (extras.size - first) // 3
    return extras[first + part * count : first + (part + 1) * count]


@inner
def _weigh_bins(regression: Regression, scratch: Scratch, start: int, n: int, wanted: bool) -> None:
    """Put in `sums` each bin's probability, if those are `wanted`, for n rows from `start`.

    The row after the bins' gets the logarithm of the normalising sum.
    """
    bins, table, alpha = regression.levels, scratch.sums, regression.state.extras[FREE:]
    top, totals = table[bins, :n], table[bins + 1, :n]
    fill(top, -math.inf)
    count = len(regression.state.raw)
    first, second = scratch.eta[0, start:], scratch.eta[min(1, count - 1), start:]
    offset = regression.offsets and scratch.task.fitting
    for b in range(bins):
        own, level, p = table[b], alpha[b], _feature(regression, 0)[b]
        q = _feature(regression, 1)[b] if count > 1 else 0.0
        third = regression.data.x[regression.offsets + b, start:] if offset else first
        r = power(regression) if offset else 0.0
        if count > 2:  # the further features are summed first, and take the offset's place
            for i in range(n):
                totals[i] = r * third[i]
            for k in range(2, count):
                add_scaled(totals, _feature(regression, k)[b], scratch.eta[k, start:])
            third, r = totals, 1.0
        for i in range(n):
            logit = level + p * first[i] + q * second[i] + r * third[i]
            own[i], top[i] = logit, logit if logit > top[i] else top[i]
    fill(totals, 0.0)
    for b in range(bins):
        own = table[b]
        for i in range(n):
            own[i] = exp(own[i] - top[i])
            totals[i] += own[i]
    for i in range(n):
        top[i], totals[i] = top[i] + log(totals[i]), 1.0 / totals[i]
    for b in range(bins if wanted else 0):
        own = table[b]
        for i in range(n):
            own[i] *= totals[i]


@inner
def _weigh_rows(regression: Regression, scratch: Scratch, start: int, n: int, order: int) -> None:
    """Give the log probability of each row's bin, and its derivatives up to an order.

    They are T less its mean, and T's variance. The means follow the normalising sums in `sums`.
    """
    _weigh_bins(regression, scratch, start, n, order > 0)
    bins, table, y, value = (
        regression.levels,
        scratch.sums,
        scratch.y[start:],
        scratch.value[start:],
    )
    for i in range(n):
        value[i] = regression.state.extras[FREE + int(y[i])] - table[bins, i]
    means = table[bins + 2 :][: len(regression.state.raw)]
    if order:
        for k in range(len(means)):
            fill(means[k, :n], 0.0)
        features = regression.state.extras[FREE + regression.free :]
        add_combinations(table, scratch.every[:bins], features, means, n)
    for k in range(len(means)):
        feature, eta, score = (
            _feature(regression, k),
            scratch.eta[k, start:],
            scratch.score[k, start:],
        )
        for i in range(n):
            score[i] = feature[int(y[i])]
            value[i] += score[i] * eta[i]
        if order:
            add_scaled(score[:n], -1.0, means[k])
        if order > 1:
            _covariance(regression, scratch, k, k, scratch.weight[k, start : start + n])


@inner
def _covariance(regression: Regression, scratch: Scratch, k: int, j: int, out: np.ndarray) -> None:
    bins, table = regression.levels, scratch.sums
    for i in range(out.size):
        out[i] = -table[bins + 2 + k, i] * table[bins + 2 + j, i]
    for b in range(bins):
        add_scaled(out, _feature(regression, k)[b] * _feature(regression, j)[b], table[b])


@inner
def to_bins(regression: Regression, scratch: Scratch) -> None:
    """Replace each response by its bin."""
    bins = _by_value(regression, _BINS)
    for i in range(scratch.task.rows):
        scratch.y[i] = bins[int(scratch.y[i])]


@inner
def rows(regression: Regression, scratch: Scratch) -> None:
    """Give the log probability of each row's bin, and the derivatives that the task asks for."""
    task = scratch.task
    for start in range(0, task.rows, _BLOCK):
        _weigh_rows(regression, scratch, start, min(_BLOCK, task.rows - start), task.order)


@inner
def density(regression: Regression, scratch: Scratch) -> None:
    """Give the log of the bin's probability times the value's share of it."""
    to_bins(regression, scratch)
    scratch.task.order = 0
    rows(regression, scratch)
    edges, response = _by_value(regression, _EDGES), regression.data.x[regression.response]
    for i in range(scratch.task.rows):
        v = int(response[scratch.rows[i]])
        scratch.value[i] += math.log(edges[v] - (edges[v - 1] if v else 0.0))


@inner
def likelihood(regression: Regression, scratch: Scratch) -> None:
    """Do as `rows` does, and add the derivatives in α, which follows Θ among the coefficients."""
    task, bins, width = scratch.task, regression.levels, regression.width
    at = len(regression.state.raw) * width
    gradient, minus = scratch.vectors[GRADIENT, at:], scratch.sums[-1]
    fill(minus, -1.0)
    for start in range(0, task.rows, _BLOCK):
        n = min(_BLOCK, task.rows - start)
        _weigh_rows(regression, scratch, start, n, task.order)
        if task.order:
            add_dots(minus[:n], scratch.sums, scratch.every[:bins], 0, gradient)
        if task.order > 1:
            _add_curvature(regression, scratch, start, n)
        if task.order and regression.offsets:
            _add_power(regression, scratch, start, n)
    for b in range(bins if task.order > 1 else 0):
        scratch.products[at + b, at + b] -= gradient[b]
    for k in range(len(regression.state.raw) if task.order > 1 else 0):
        for j in range(k):
            mirror(scratch.products[k * width :], j * width, width)
    for i in range(task.rows if task.order else 0):
        gradient[int(scratch.y[i])] += 1.0


@inner
def _add_curvature(regression: Regression, scratch: Scratch, start: int, n: int) -> None:
    """Add the covariances between two features, a bin and a feature, and two bins."""
    bins, table, width, products = (
        regression.levels,
        scratch.sums,
        regression.width,
        scratch.products,
    )
    at, terms = len(regression.state.raw) * width, scratch.every[:width]
    weights, tile, design = table[-2, :n], scratch.tile, scratch.design
    for k in range(len(regression.state.raw)):
        for j in range(k):
            _covariance(regression, scratch, k, j, weights)
            add_products(design, terms, start, weights, tile, products[k * width :], j * width)
        means = table[bins + 2 + k]
        for b in range(0, bins, TILE):
            count = min(TILE, bins - b)
            for c in range(count):
                weighted, chances, own = tile[c], table[b + c], _feature(regression, k)[b + c]
                for i in range(n):
                    weighted[i] = chances[i] * (own - means[i])
            add_many_dots(tile[:count], n, design, terms, start, products[at + b :], k * width)
    add_products(table, scratch.every[:bins], 0, table[-1, :n], tile, products[at:], at)


@inner
def _add_power(regression: Regression, scratch: Scratch, start: int, n: int) -> None:
    """Add the derivatives in the offsets' power, which comes last. A row's own bin has none."""
    bins, table, width = regression.levels, scratch.sums, regression.width
    at, offsets = len(regression.state.raw) * width, regression.data.x[regression.offsets :]
    means, parts, curvature = table[-2, :n], table[-3, :n], scratch.products[at + bins]
    fill(means, 0.0)
    for b in range(bins):
        chances, own = table[b], offsets[b, start:]
        for i in range(n):
            means[i] += chances[i] * own[i]
    scratch.vectors[GRADIENT, at + bins] += dot(means, table[-1])
    for k in range(len(regression.state.raw) if scratch.task.order > 1 else 0):
        fill(parts, 0.0)
        for b in range(bins):
            chances, own, feature = table[b], offsets[b, start:], _feature(regression, k)[b]
            total = squares = 0.0
            for i in range(n):
                part = chances[i] * (own[i] - means[i])
                total, squares = total + part, squares + part * (own[i] - means[i])
                parts[i] += feature * part
            if k == 0:
                curvature[at + b] += total
                curvature[at + bins] += squares
        add_dots(parts, scratch.design, scratch.every[:width], start, curvature[k * width :])


@inner
def draw_rest(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw each bin's shares from Dirichlet(prior counts + counts), and then the prior's scale."""
    bins, edges = _by_value(regression, _BINS), _by_value(regression, _EDGES)
    copy(edges, _by_value(regression, _PRIOR))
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
    _draw_scale(regression, rng)


@inner
def _draw_scale(regression: Regression, rng: Generator) -> None:
    """Move s, which multiplies the prior SD of the slopes that are not shrunk. 1 / s is uniform.

    So s is near 1 unless a tight relation needs large slopes.
    """
    state, width, count, squares = regression.state, regression.width, 0, 0.0
    for a in range(len(state.raw) * width):
        if a % width and regression.pools[a % width] == FIXED:
            count, squares = count + 1, squares + state.prior[a] * state.coefficients[a] ** 2
    old = state.extras[SCALE]
    new = math.exp(slice_step(_log_scale, (count, squares * old**2), math.log(old), 1.0, rng))
    for a in range(len(state.raw) * width):
        if a % width and regression.pools[a % width] == FIXED:
            state.prior[a] *= (old / new) ** 2
    state.extras[SCALE] = new


@inner
def _log_scale(at: float, given: Any) -> float:
    count, squares = given
    return -(count + 1) * at - 0.5 * squares * math.exp(-2.0 * at) if at >= 0.0 else -math.inf


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw a bin, and then one of its values by their shares."""
    bins, table, edges = regression.levels, scratch.sums, _by_value(regression, _EDGES)
    for start in range(0, scratch.task.rows, _BLOCK):
        n = min(_BLOCK, scratch.task.rows - start)
        _weigh_bins(regression, scratch, start, n, True)
        left, chosen = table[bins, :n], table[bins + 1, :n]
        for i in range(n):
            left[i], chosen[i] = rng.random(), rng.random()
        for b in range(bins - 1):
            for i in range(n):
                left[i] -= table[b, i]
                chosen[i] += 1.0 if left[i] >= 0.0 else 0.0
        for i in range(n):
            scratch.value[start + i] = first_above(edges, chosen[i])


SEMIPARAMETRIC = Family(
    fit=fit_by_hamiltonian_steps,
    rest=draw_rest,
    simulate=simulate,
    prepare=to_bins,
    rows=rows,
    density=density,
    likelihood=likelihood,
    by_features=True,
    cost=80.0,
)


def margin(values: Values, named: np.ndarray | None = None) -> Margin:
    """Model a column. A calibrated one comes with the functions of it that the analysis `named`.

    Those, as (function, row), join T. It also has offsets, and as T the indicators of any levels.
    """
    column, (support, codes) = values.column, values.coded(math.inf)
    calibrated = named is not None
    by_level = calibrated and column.n_levels > 0
    observed = codes[values.seen].astype(int)
    counts = np.bincount(observed, None, support.size)
    prior = np.bincount(
        codes[np.setdiff1d(values.seen, values.fitted)].astype(int), None, support.size
    )
    most = _BINS_PER_SD / max(unexplained(values.encoded, column), _BINS_PER_SD / _MOST_BINS)
    bins = bins_for(support, counts, counts - prior, max(int(most), _LEAST_BINS))
    sizes = np.bincount(bins, counts)
    if by_level:
        features = np.delete(np.eye(counts.size), counts.argmax(), 0)
    else:
        features = own_features(support, counts, column.n_levels > 0)
    if named is not None and not by_level:
        first_rows = np.unique(codes, return_index=True)[1]
        features = with_functions(features, named[:, first_rows], counts, bins)
    means = [np.bincount(bins, counts * feature) / sizes for feature in features]
    within = np.arange(bins.size) + 1 - np.searchsorted(bins, bins)
    edges = bins + within / np.bincount(bins)[bins]
    free = np.r_[np.log(sizes / sizes.max()), [0.0] * calibrated]
    extras = np.concatenate([[0.8, 1.0], free, *means, bins, prior, edges])
    precisions = np.where(np.arange(sizes.size) == sizes.argmax(), ZERO_PRECISION, _ALPHA_SD**-2)
    precisions = np.r_[precisions, [_POWER_SD**-2] * calibrated]
    spreads = [1.0, *(_TAIL / max(np.abs(own).max(), _LEAST_REACH) for own in means[1:])]
    start = Start(
        extras, sizes.size, 0, len(means), precisions.tolist(), spreads[: 1 if by_level else None]
    )
    few, name = column.n_levels or support.size <= MOST_CODES, "semiparametric"
    low, high = (-math.inf, math.inf) if few else (0, support.size - 1)
    titles = (
        np.delete(column.level_titles(), counts.argmax()).tolist() if by_level else [column.title]
    )
    return Margin(name, SEMIPARAMETRIC, start, codes, titles, support=support, low=low, high=high)


def bins_of(margin: Margin) -> np.ndarray:
    """Return the bin of each row's value."""
    first = FREE + len(margin.start.prior) + margin.start.predictors * margin.start.levels
    return margin.start.extras[first:][margin.source.astype(int)].astype(np.int64)


add(
    Entry(
        "semiparametric",
        "A free distribution over the observed values, tilted by the predictors.",
        ("continuous", "binary", "ordinal"),
        family="semiparametric",
        margin=margin,
    )
)
