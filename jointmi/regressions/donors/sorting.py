"""Donors and recipients sorted by their predictions, which `pmm` and `midas` search."""

import math

import numpy as np

from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import fill
from jointmi.regressions.sampler.records import Regression, Scratch
from jointmi.regressions.sampler.sums import add_combination

TIE = 1e-11  # standardised predictions that are this close differ only by rounding
_SHORT_RUN = 24  # insertion sorts a run up to this long
_CACHED_RUN = 1 << 15  # a longer run is first cut into pieces that fit in cache


@inner
def sort_donors(
    regression: Regression, scratch: Scratch, coefficients: np.ndarray, intercepts: np.ndarray
) -> None:
    """Fill `scratch.donors` with the fitted rows, under these coefficients and any intercepts."""
    x, rows, groups = regression.data.x, regression.rows, regression.data.groups
    fitted, keys, items = scratch.spare[: x.shape[1]], scratch.donors.keys, scratch.donors.items
    fill(fitted, 0.0)
    add_combination(x, regression.slots, coefficients, fitted)
    for i in range(rows.size):
        keys[0, i], items[0, i] = fitted[rows[i]], rows[i]
    for i in range(rows.size if regression.random.size else 0):
        keys[0, i] += intercepts[groups[rows[i]]]
    sort_pairs(keys, items, rows.size)


@inner
def sort_recipients(scratch: Scratch) -> None:
    """Fill `scratch.recipients` with the places of the rows in hand, by their linear predictor.

    Taken in that order, one search finds the donors of the last still in cache.
    """
    keys, items = scratch.recipients.keys, scratch.recipients.items
    for i in range(scratch.task.rows):
        keys[0, i], items[0, i] = scratch.eta[0, i], i
    sort_pairs(keys, items, scratch.task.rows)


@inner
def donate(regression: Regression, scratch: Scratch) -> None:
    """Give each recipient the value of the row that the second of its `items` names."""
    items, values = scratch.recipients.items, regression.data.x[regression.response]
    for i in range(scratch.task.rows):
        scratch.value[items[0, i]] = values[items[1, i]]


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
