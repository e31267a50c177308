"""Sums over stretches of rows that share a cluster or a time, which vectorise.

`runs` has two rows: where each stretch starts, and its key. Sorted rows make them long.
"""

import numpy as np

from jointmi.numerics.jit.compiling import kernel


@kernel
def mark_runs(keys: np.ndarray, rows: np.ndarray, runs: np.ndarray) -> None:
    """Find the stretches of some rows' keys. The last start is the number of rows, keyed -1."""
    count, last = 0, np.int64(-1)
    for i in range(rows.size):
        key = np.int64(keys[rows[i]])
        if key != last:
            runs[0, count], runs[1, count], count, last = i, key, count + 1, key
    runs[0, count], runs[1, count] = rows.size, -1


@kernel
def sum_runs(runs: np.ndarray, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Add the products of two vectors to `out`, by key."""
    r = 0
    while runs[1, r] >= 0:
        total = 0.0
        for i in range(np.uintp(runs[0, r]), np.uintp(runs[0, r + 1])):
            total += left[i] * right[i]
        out[runs[1, r]] += total
        r += 1


@kernel
def spread_runs(
    runs: np.ndarray, by_key: np.ndarray, sign: float, times: np.ndarray, out: np.ndarray
) -> None:
    """Add to each row of `out` its key's value, times a sign and a vector."""
    r = 0
    while runs[1, r] >= 0:
        value = sign * by_key[runs[1, r]]
        for i in range(np.uintp(runs[0, r]), np.uintp(runs[0, r + 1])):
            out[i] += value * times[i]
        r += 1
