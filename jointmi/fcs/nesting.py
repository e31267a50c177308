"""Columns whose gaps lie within another's, which can be imputed without it.

Where B is missing only in rows that also lack A, the imputed A tells B nothing but B's own last
value. So B is drawn with A integrated out, and A straight after it: p(B | rest) p(A | B, rest).
That keeps columns that all but determine each other from holding each other still.
"""

from collections.abc import Sequence

import numpy as np

from jointmi.data.columns import Column


def enclosing(columns: Sequence[Column]) -> dict[Column, Column]:
    """Give each column that has one the next column whose gaps hold all of its own."""
    rising = sorted(columns, key=lambda column: column.rows.size)
    gaps = np.zeros((len(rising), max((c.rows.max() + 1 for c in rising), default=0)), bool)
    for marks, column in zip(gaps, rising, strict=True):
        marks[column.rows] = True
    found = {}
    for j, column in enumerate(rising):
        # A set's own value is informed by all its rows, so it is never drawn without theirs.
        later = (k for k in range(j + 1, len(rising)) if rising[k].set_level >= column.set_level)
        if (k := next((k for k in later if gaps[k, column.rows].all()), None)) is not None:
            found[column] = rising[k]
    return found


def ancestors(column: Column, parents: dict[Column, Column]) -> list[Column]:
    """List the columns that enclose one, from the nearest outwards."""
    found = []
    while column in parents:
        found.append(column := parents[column])
    return found


def visiting_order(columns: Sequence[Column], parents: dict[Column, Column]) -> list[int]:
    """Order the columns' positions so that each comes straight after all that it encloses."""
    position = {column: j for j, column in enumerate(columns)}
    paths = [[position[c] for c in [*reversed(ancestors(c, parents)), c]] for c in columns]
    return sorted(range(len(columns)), key=lambda j: [*paths[j], len(columns)])
