"""From a variable's rows to its sets, and back."""

import numpy as np

from jointmi.joint.factor.records import Table
from jointmi.numerics.jit.compiling import inner


@inner
def sum_sets(table: Table, values: np.ndarray, sums: np.ndarray) -> None:
    """Write each set's sum of its rows' values."""
    for s in range(table.sizes.size):
        own, size = sums[table.size_start[s] : table.size_start[s + 1]], int(table.sizes[s])
        rows = values[table.set_start[table.size_start[s]] :]
        if size == 2:  # the commonest, and with a known size the loop vectorises
            for g in range(own.size):
                own[g] = rows[2 * g] + rows[2 * g + 1]
            continue
        for g in range(own.size):
            total = 0.0
            for i in range(np.uint64(g * size), np.uint64((g + 1) * size)):
                total += rows[i]
            own[g] = total


@inner
def add_by_set(table: Table, values: np.ndarray, amounts: np.ndarray) -> None:
    """Add each set's amount to its rows' values."""
    groups = table.groups
    for i in range(groups.size):
        values[i] += amounts[groups[i]]


@inner
def average_sets(table: Table, values: np.ndarray) -> None:
    """Put the sets' means at the front of their rows' values."""
    for g in range(table.set_start.size - 1):
        total = 0.0
        for i in range(table.set_start[g], table.set_start[g + 1]):
            total += values[i]
        values[g] = total / (table.set_start[g + 1] - table.set_start[g])
