"""The log-linear model for the table of incomplete categories, and its normalisers.

A row with predictors x falls in a cell with probability proportional to
exp(dummies · (Z x + u) + products · ψ). The vector `theta` holds Z, row by row, and then ψ.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jointmi.joint.responses import Response
from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import add_scaled, dot, fill, weighted_dot

_BLOCK = 128  # rows whose cell weights are worked on together
_SAFE_LOGIT = 30.0  # larger ones are shifted before exponentiating


class CellTable(NamedTuple):
    """The cells, with the first variable running fastest."""

    level_start: np.ndarray  # (variable + 1): into arrays over all levels, references included
    stride: np.ndarray  # (variable + 1): cells between one level and the next
    split: int  # variables before this form the left half of the table
    levels: np.ndarray  # (cell, variable)
    product_start: np.ndarray  # (cell + 1): into products
    products: np.ndarray  # the interaction terms that are 1 in each cell
    n_products: int


class Sums(NamedTuple):
    """Sums over the cells, for each distinct row of X, and the space to work them out in."""

    log_normaliser: np.ndarray  # (row)
    margins: np.ndarray  # (level, row): probabilities
    masses: np.ndarray  # (left cell or right cell, row): see `sum_over_half`
    expected: np.ndarray  # (theta): expected sufficient statistics
    log_weight: np.ndarray  # (cell): products · ψ
    weight: np.ndarray  # (cell)
    counts: np.ndarray  # (cell): expected
    level_weights: np.ndarray  # (level, block)
    halves: np.ndarray  # (left cell or right cell, block): products of level weights
    partners: np.ndarray  # the same shape: sums over the other half
    share: np.ndarray  # (block)


def build_table(
    responses: Sequence[Response], interactions: Sequence[tuple[int, ...]]
) -> tuple[CellTable, list[str]]:
    """Lay out the cells of categorical responses, and name the interaction terms."""
    sizes = [response.levels.size for response in responses]
    stride = np.cumprod([1, *sizes])
    levels = np.arange(stride[-1])[:, None] // stride[:-1] % np.array(sizes, dtype=np.int64)
    titles: list[str] = []
    terms = np.full((stride[-1], len(interactions)), -1)
    for i, variables in enumerate(interactions):
        own = levels[:, variables] - 1
        active = (own >= 0).all(axis=1)
        shape = [sizes[j] - 1 for j in variables]
        terms[active, i] = len(titles) + np.ravel_multi_index(tuple(own[active].T), shape)
        for chosen in itertools.product(*(responses[j].terms for j in variables)):
            titles.append(":".join(term.title for term in chosen))
    table = CellTable(
        level_start=np.cumsum([0, *sizes]),
        stride=stride,
        split=len(sizes) - int(np.argmin((stride + stride[-1] // stride)[::-1])),
        levels=levels,
        product_start=np.cumsum([0, *(terms >= 0).sum(axis=1)]),
        products=terms[terms >= 0],
        n_products=len(titles),
    )
    return table, titles


def allocate_sums(table: CellTable, n_rows: int, n_theta: int, grouped: bool) -> Sums:
    """Make room for `sum_over_cells`."""
    cells, left = table.stride[-1], table.stride[table.split]
    return Sums(
        log_normaliser=np.zeros(n_rows),
        margins=np.zeros((table.level_start[-1], n_rows)),
        masses=np.zeros((left + cells // left, n_rows * grouped)),
        expected=np.zeros(n_theta),
        log_weight=np.zeros(cells),
        weight=np.zeros(cells),
        counts=np.zeros(cells),
        level_weights=np.zeros((table.level_start[-1], _BLOCK)),
        halves=np.zeros((left + cells // left, _BLOCK)),
        partners=np.zeros((left + cells // left, _BLOCK)),
        share=np.zeros(_BLOCK),
    )


class Predictors(NamedTuple):
    """The distinct rows of X, how many rows share each, and their random intercepts, if any."""

    x: np.ndarray  # (term, row)
    counts: np.ndarray  # (row)
    u: np.ndarray  # (effect, set)
    groups: np.ndarray  # (row), or empty


@inner
def weigh_cells(table: CellTable, theta: np.ndarray, sums: Sums) -> float:
    """Compute the cells' interaction weights, over the largest, and return its logarithm."""
    psi, top = theta[theta.size - table.n_products :], 0.0
    for cell in range(sums.weight.size):
        total = 0.0
        for i in range(table.product_start[cell], table.product_start[cell + 1]):
            total += psi[table.products[i]]
        sums.log_weight[cell] = total
        top = max(top, total)
    for cell in range(sums.weight.size):
        sums.weight[cell] = exp(sums.log_weight[cell] - top)
    return top


@kernel
def sum_over_cells(
    table: CellTable, rows: Predictors, theta: np.ndarray, sums: Sums, expect: int, logs: int
) -> None:
    """Compute the margins and, if asked, the expected statistics and the log normalisers.

    A cell's weight is a product over its levels, so with the table split into two halves a row's
    normaliser is leftᵀ W right: a matrix product, with no exponential per cell.
    """
    top = weigh_cells(table, theta, sums)
    n_variables, n_left = table.levels.shape[1], table.stride[table.split]
    halves, partners = sums.halves, sums.partners
    fill(sums.expected, 0.0)
    fill(sums.counts, 0.0)
    for start in range(0, rows.counts.size, _BLOCK):
        stop = min(start + _BLOCK, rows.counts.size)
        size, log_normaliser = stop - start, sums.log_normaliser[start:stop]
        fill(log_normaliser, top)
        _weigh_levels(table, rows, theta, sums.level_weights, start, log_normaliser)
        _expand(table, sums.level_weights, table.level_start[0], table.split, halves[:n_left])
        _expand(table, sums.level_weights, table.split, n_variables, halves[n_left:])
        _contract(sums.weight, halves[n_left:], partners[:n_left], table.stride[0], n_left)
        _contract(sums.weight, halves[:n_left], partners[n_left:], n_left, table.stride[0])
        share = sums.share[:size]
        fill(share, 0.0)
        for b in range(n_left, len(halves)):
            for i in range(size):
                share[i] += halves[b, i] * partners[b, i]
        if logs:
            for i in range(size):
                log_normaliser[i] += log(share[i])
        for i in range(size):
            share[i] = 1.0 / share[i]
        _sum_margins(table, sums, start, share)
        if expect:
            _add_expected(table, rows, sums, start, share)
    expected = sums.expected[theta.size - table.n_products :]
    for cell in range(sums.counts.size):
        for i in range(table.product_start[cell], table.product_start[cell + 1]):
            expected[table.products[i]] += sums.counts[cell] * sums.weight[cell]


@inner
def sum_over_half(
    table: CellTable, rows: Predictors, theta: np.ndarray, sums: Sums, right: int
) -> None:
    """Fill in the `masses` of the left or right cells: their probabilities, but for a factor."""
    weigh_cells(table, theta, sums)
    n_left, halves, one = table.stride[table.split], sums.halves, table.stride[0]
    first, last = (n_left, len(halves)) if right else (0, n_left)
    others = halves[:n_left] if right else halves[n_left:]
    strides = (n_left, one) if right else (one, n_left)
    for start in range(0, rows.counts.size, _BLOCK):
        unused = sums.share[: min(_BLOCK, rows.counts.size - start)]
        _weigh_levels(table, rows, theta, sums.level_weights, start, unused)
        _expand(table, sums.level_weights, table.level_start[0], table.split, halves[:n_left])
        _expand(table, sums.level_weights, table.split, table.levels.shape[1], halves[n_left:])
        _contract(sums.weight, others, sums.partners[first:last], strides[0], strides[1])
        for h in range(first, last):
            mass, own, partner = sums.masses[h, start:], halves[h], sums.partners[h]
            for i in range(unused.size):
                mass[i] = own[i] * partner[i]


@inner
def _weigh_levels(
    table: CellTable,
    rows: Predictors,
    theta: np.ndarray,
    weights: np.ndarray,
    start: int,
    log_scale: np.ndarray,
) -> None:
    """Compute exp(Z x + u) for a block of rows, adding to `log_scale` whatever is divided out."""
    size, n_terms = log_scale.size, len(rows.x)
    groups = rows.groups[start : start + size]
    for j in range(table.levels.shape[1]):
        own = weights[table.level_start[j] : table.level_start[j + 1]]
        first_dummy, large = table.level_start[j] - j, 0
        fill(own[0], 1.0)
        for k in range(len(own) - 1):
            logit = own[k + 1, :size]
            fill(logit, 0.0)
            for i in range(groups.size):
                logit[i] = rows.u[first_dummy + k, groups[i]]
            for term in range(n_terms):
                add_scaled(logit, theta[(first_dummy + k) * n_terms + term], rows.x[term, start:])
            for i in range(size):
                large += logit[i] > _SAFE_LOGIT
        for i in range(size if large else 0):
            top = 0.0
            for k in range(1, len(own)):
                top = max(top, own[k, i])
            for k in range(1, len(own)):
                own[k, i] -= top
            own[0, i] = math.exp(-top)
            log_scale[i] += top
        for k in range(1, len(own)):
            for i in range(size):
                own[k, i] = exp(own[k, i])


@inner
def _expand(table: CellTable, weights: np.ndarray, first: int, last: int, half: np.ndarray) -> None:
    """Multiply out the level weights of some variables into weights for their cells."""
    fill(half[0], 1.0)
    cells = 1
    for j in range(first, last):
        n_levels = table.level_start[j + 1] - table.level_start[j]
        for level in range(n_levels - 1, -1, -1):
            factor = weights[table.level_start[j] + level]
            for cell in range(cells):
                source, target = half[cell], half[level * cells + cell]
                if level == 0:
                    for i in range(_BLOCK):
                        target[i] *= factor[i]
                else:
                    for i in range(_BLOCK):
                        target[i] = source[i] * factor[i]
        cells *= n_levels


@inner
def _contract(
    weight: np.ndarray, half: np.ndarray, partner: np.ndarray, own_stride: int, stride: int
) -> None:
    """Sum one half's weights, times the cells' own, for each cell of the other half."""
    grouped = len(half) - len(half) % 4
    for a in range(len(partner)):
        out, w = partner[a], weight[a * own_stride :]
        fill(out, 0.0)
        for b in range(0, grouped, 4):  # four at a time, to store a quarter as often
            w0, w1 = w[b * stride], w[(b + 1) * stride]
            w2, w3 = w[(b + 2) * stride], w[(b + 3) * stride]
            h0, h1, h2, h3 = half[b], half[b + 1], half[b + 2], half[b + 3]
            for i in range(out.size):
                out[i] += w0 * h0[i] + w1 * h1[i] + w2 * h2[i] + w3 * h3[i]
        for b in range(grouped, len(half)):
            add_scaled(out, w[b * stride], half[b])


@inner
def _sum_margins(table: CellTable, sums: Sums, start: int, share: np.ndarray) -> None:
    stop = start + share.size
    for level in range(len(sums.margins)):
        fill(sums.margins[level, start:stop], 0.0)
    for h in range(len(sums.halves)):
        own, mass = sums.halves[h], sums.partners[h, : share.size]
        for i in range(mass.size):
            mass[i] *= own[i] * share[i]
        for j in range(table.levels.shape[1]):
            at = level_in_half(table, h, j)
            if at >= 0:
                add_scaled(sums.margins[table.level_start[j] + at, start:stop], 1.0, mass)


@inner
def level_in_half(table: CellTable, h: int, j: int) -> int:
    """Return variable j's level in a left or right cell, or -1 if it is of the other half."""
    n_left = table.stride[table.split]
    cell = h if h < n_left else (h - n_left) * n_left
    return table.levels[cell, j] if (j < table.split) == (h < n_left) else -1


@inner
def _add_expected(
    table: CellTable, rows: Predictors, sums: Sums, start: int, share: np.ndarray
) -> None:
    counts, n_terms = rows.counts[start : start + share.size], len(rows.x)
    for j in range(table.levels.shape[1]):
        for level in range(table.level_start[j] + 1, table.level_start[j + 1]):
            for term in range(n_terms):
                total = weighted_dot(counts, sums.margins[level, start:], rows.x[term, start:])
                sums.expected[(level - j - 1) * n_terms + term] += total
    n_left = table.stride[table.split]
    for b in range(len(sums.halves) - n_left if table.n_products else 0):
        right = sums.halves[n_left + b, : share.size]
        for i in range(right.size):
            right[i] *= counts[i] * share[i]
        for a in range(n_left):
            sums.counts[b * n_left + a] += dot(right, sums.halves[a])
