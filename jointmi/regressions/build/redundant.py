"""Auxiliary columns that the others all but determine, and that tell the analysis next to nothing.

Where two of a set of such columns are missing in one row, each holds the other in place, and the
chains hardly move. Yet in most rows one of the set only repeats the rest. It is found here, with
the columns taken as jointly normal, so that it can be imputed last.
"""

from collections.abc import Sequence

import numpy as np

from jointmi.data.columns import Column, width_of
from jointmi.data.encoded import Encoded
from jointmi.data.support import term_values

_TIGHT = 0.25  # of a column's standard deviation, left by the others
_MOST_LOSS = 0.05  # the mean rise in the log variance of an analysed column's missing values
_MOST_TERMS, _MOST_PATTERNS, _SPARE_ROWS = 100, 100, 10
_RIDGE = 1e-4


def redundant(
    encoded: Encoded,
    columns: Sequence[Column],
    candidates: Sequence[Column],
    analysed: Sequence[Column],
) -> list[Column]:
    """Return the `candidates`, among those columns, that the `analysed` ones can do without."""
    owners = np.arange(len(columns)).repeat(list(map(width_of, columns)))
    if not candidates or not analysed or owners.size > _MOST_TERMS:
        return []
    terms = np.vstack([term_values(encoded, column) for column in columns])
    seen = ~np.isnan(terms)
    whole = terms[:, seen.all(axis=0)]
    if whole.shape[1] < 2 * owners.size + _SPARE_ROWS:
        return []
    whole = whole - whole.mean(axis=1, keepdims=True)
    whole /= np.maximum(np.linalg.norm(whole, axis=1, keepdims=True), 1e-300)
    related = whole @ whole.T
    np.fill_diagonal(related, 1 + _RIDGE)
    first = {column: int(np.argmax(owners == j)) for j, column in enumerate(columns)}
    wanted = [first[column] for column in analysed if column in first]

    def doubts(kept: np.ndarray) -> np.ndarray:
        return np.array([_doubt(related, seen & kept[:, None], j) for j in wanted])

    kept, found, before = np.ones(owners.size, bool), list[Column](), None
    while True:
        left = np.ones(owners.size)
        left[kept] = np.linalg.inv(related[np.ix_(kept, kept)]).diagonal() ** -0.5
        if not (tight := [column for column in candidates if left[first[column]] < _TIGHT]):
            return found
        before = doubts(kept) if before is None else before
        without = {column: kept & (owners != owners[first[column]]) for column in tight}
        losses = {column: (doubts(without[column]) - before).max(initial=0) for column in tight}
        if losses[least := min(tight, key=losses.__getitem__)] > _MOST_LOSS:
            return found
        kept, found = without[least], [*found, least]


def _doubt(related: np.ndarray, seen: np.ndarray, j: int) -> float:
    """Return the mean log variance of term j's missing values, given what their rows show."""
    lacking = seen[:, ~seen[j]]
    lacking = lacking[:, :: 1 + lacking.shape[1] // (20 * _MOST_PATTERNS)]
    patterns, counts = np.unique(lacking, axis=1, return_counts=True)
    common, logs = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS], []
    for given in patterns.T[common]:
        links = related[j, given]
        explained = links @ np.linalg.solve(related[np.ix_(given, given)], links)
        logs.append(np.log(related[j, j] - explained))
    return float(np.average(logs, weights=counts[common])) if logs else 0.0
