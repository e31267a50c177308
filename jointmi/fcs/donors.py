"""Donors sorted by their predictions, which `pmm` and `midas` search."""

import math

import numpy as np

from jointmi.fcs.intercepts import add_intercepts, add_to_block
from jointmi.fcs.regression import (
    BLOCK,
    ORIGIN,
    Regression,
    Scratch,
    of_row,
    predict_block,
    predict_rows,
)
from jointmi.numerics.jit.compiling import inner, kernel

TIE = 1e-11  # standardised predictions that are this close differ only by rounding
_SHORT_RUN = 24  # insertion sorts a run up to this long
_CACHED_RUN = 1 << 15  # a longer run is first cut into pieces that fit in cache


@inner
def sort_donors(regression: Regression, scratch: Scratch, coefficients: np.ndarray, k: int) -> None:
    """Put the observed rows in `scratch.donors[0]`, and their predictions in `keys[0]`, rising.

    Any random intercepts are taken from row k of `effects`.
    """
    y, keys, donors = regression.y, scratch.keys[0], scratch.donors[0]
    count = ORIGIN
    for start in range(0, y.size, BLOCK):
        fitted = scratch.block[0][: min(BLOCK, y.size - start)]
        predict_block(regression.x, regression.terms, coefficients, start, fitted)
        add_to_block(regression, k, start, fitted)
        for i in range(fitted.size):
            keys[count], donors[count] = fitted[i], start + i
            count += not math.isnan(y[start + i])
    regression.target.n_observed = count
    sort_pairs(scratch.keys, scratch.donors, count)


@inner
def sort_recipients(
    regression: Regression, scratch: Scratch, coefficients: np.ndarray, k: int, rows: np.ndarray
) -> None:
    """Put the rows' predictions in `scratch.wanted[0]`, rising, and their order in `order[0]`.

    Taken in that order, one search finds the donors of the last still in cache.
    """
    predict_rows(regression.x, regression.terms, coefficients, rows, scratch.wanted[0])
    add_intercepts(regression, k, rows, scratch.wanted[0])
    for i in range(rows.size):
        scratch.order[0, i] = i
    sort_pairs(scratch.wanted, scratch.order, rows.size)


@inner
def donate(regression: Regression, scratch: Scratch, rows: np.ndarray, values: np.ndarray) -> None:
    """Give each recipient the value in the row that `scratch.order[1]` names."""
    for i in range(values.size):
        at = scratch.order[0, i]
        values[at] = regression.y[scratch.order[1, i]] + of_row(regression.tilt, ORIGIN, rows[at])


@kernel
def sort_pairs(keys: np.ndarray, items: np.ndarray, size: int) -> None:
    """Sort the first row of `keys` and of `items` together, in about linear time.

    Long runs are dealt into equal-width buckets until only short or constant ones are left. The
    other rows are working space, and are at least `size` + 1 long.
    """
    # Runs that wait their turn are stacked at the far end of the row that counts buckets.
    key, item, ends, stack = keys[0], items[0], items[2], items.shape[1]
    start, stop = 0, size
    while True:
        low, high = key[start], key[start]
        for i in range(start, stop):
            low, high = min(low, key[i]), max(high, key[i])
        buckets = (stop - start) // 2 if stop - start <= _CACHED_RUN else 1024
        scale = (buckets - 1) / (high - low)
        if 0.0 < scale < math.inf:
            for b in range(buckets + 1):
                ends[b] = 0
            for i in range(start, stop):
                keys[1, i], items[1, i] = key[i], item[i]
                ends[1 + max(0, min(int((key[i] - low) * scale), buckets - 1))] += 1
            ends[0] = start
            for b in range(buckets):
                ends[b + 1] += ends[b]
                if ends[b + 1] - ends[b] > _SHORT_RUN:
                    stack -= 2
                    ends[stack], ends[stack + 1] = ends[b], ends[b + 1]
            for i in range(start, stop):
                b = max(0, min(int((keys[1, i] - low) * scale), buckets - 1))
                key[ends[b]], item[ends[b]] = keys[1, i], items[1, i]
                ends[b] += 1
        if stack == items.shape[1]:
            break
        start, stop, stack = ends[stack], ends[stack + 1], stack + 2
    for i in range(1, size):
        moving, carried, at = key[i], item[i], i
        while at > 0 and key[at - 1] > moving:
            key[at], item[at] = key[at - 1], item[at - 1]
            at -= 1
        key[at], item[at] = moving, carried


@kernel
def count_under(keys: np.ndarray, value: float) -> int:
    """Return how many of the sorted keys are under a value."""
    low, size = 0, keys.size
    while size > 1:
        half = size >> 1
        low += half * (keys[low + half - 1] < value)
        size -= half
    return low + (keys[low] < value)
