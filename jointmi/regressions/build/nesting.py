"""Columns that are missing only where another is, and so can be imputed without it.

Where B is missing only in rows that also lack A, the imputed A tells B nothing but B's own last
value. So B is drawn with A integrated out, and A straight after it: p(B | rest) p(A | B, rest).
Otherwise, columns that all but determine each other would mix slowly.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.errors import listing
from jointmi.regressions.build.choices import Choice


def enclosing(columns: Sequence[Column]) -> dict[Column, Column]:
    """Give each column that has one the next column that is missing wherever it is."""
    rising = sorted(columns, key=lambda column: column.rows.size)
    missing = np.zeros((len(rising), max((c.rows.max() + 1 for c in rising), default=0)), bool)
    for marks, column in zip(missing, rising, strict=True):
        marks[column.rows] = True
    found = {}
    for j, column in enumerate(rising):
        # A shared value is informed by all its rows, so it is never drawn without theirs.
        later = (k for k in range(j + 1, len(rising)) if rising[k].is_shared_like(column))
        if (k := next((k for k in later if missing[k, column.rows].all()), None)) is not None:
            found[column] = rising[k]
    return found


def nest(encoded: Encoded, columns: Sequence[Column]) -> dict[Column, Column]:
    """Do as `enclosing` does, and tell the user."""
    if parents := enclosing(columns):
        labels = [column.label for column in columns if column in parents]
        encoded.note(
            f"Values of {listing(labels)} are missing only where those of other columns are, so "
            "they are imputed first, and those others from them.",
            code="monotone",
            columns=labels,
        )
    return parents


def ancestors(column: Column, parents: dict[Column, Column]) -> list[Column]:
    """List the columns that enclose one, from the nearest outwards."""
    found = []
    while column in parents:
        found.append(column := parents[column])
    return found


def without(
    choices: Mapping[Column, Choice], parents: dict[Column, Column]
) -> dict[Column, Choice]:
    """Take the columns that enclose each one out of its predictors."""
    found = {}
    for column, choice in choices.items():
        later = ancestors(column, parents)
        kept = tuple(other for other in choice.predictors or () if other not in later)
        found[column] = choice._replace(predictors=kept)
    return found


def visiting_order(columns: Sequence[Column], parents: dict[Column, Column]) -> list[int]:
    """Order the columns' positions so that each comes straight after all that it encloses."""
    position = {column: j for j, column in enumerate(columns)}
    paths = [[position[c] for c in [*reversed(ancestors(c, parents)), c]] for c in columns]
    return sorted(range(len(columns)), key=lambda j: [*paths[j], len(columns)])
