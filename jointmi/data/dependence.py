"""Finding columns that are exact linear functions of others."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jointmi.data.columns import Column

_TOLERANCE = 1e-11  # of a residual variance, relative to the column's own
_SEARCH_ROWS = 2_000
_BLOCK, _OVERLAP = 400, 100  # terms that are searched together
_SPARE_ROWS = 3  # beyond the number of terms, so that a fit is not exact for lack of rows


class Relation(NamedTuple):
    """A column, and the expression in others that gives it."""

    label: Hashable
    expression: str
    inputs: tuple[Hashable, ...]


def exact_dependencies(columns: Sequence[Column], values: np.ndarray) -> list[list[Hashable]]:
    """List the groups of columns that satisfy an exact linear relation where all are observed.

    Candidates come from a sample of rows and are confirmed on all of them. A wide table is
    searched a block of neighbouring columns at a time, and as a whole only for copies that lack the
    same rows.
    """
    terms = [
        (j, level)
        for j, column in enumerate(columns)
        for level in (range(1, column.n_levels) if column.n_levels else [None])
    ]
    if len(terms) < 2:
        return []
    stride = -(-values.shape[1] // _SEARCH_ROWS)
    sample = _expand(values[:, ::stride], terms)
    found: dict[tuple[Hashable, ...], None] = {}
    for candidate in _candidates(sample):
        chosen = [terms[t] for t in sorted(candidate)]
        labels = tuple(columns[j].label for j in dict.fromkeys(j for j, _ in chosen))
        if len(labels) > 1 and labels not in found and any(_relations(_expand(values, chosen), 0)):
            found[labels] = None
    return [list(labels) for labels in found]


def _candidates(terms: np.ndarray) -> Iterator[list[int]]:
    for start in range(0, max(len(terms) - _OVERLAP, 1), _BLOCK - _OVERLAP):
        block = terms[start : start + _BLOCK]
        for places in (*_relations(block), *_copies(block)):
            yield [start + t for t in places]
    if len(terms) > _BLOCK:
        yield from _alike(terms)


def _alike(terms: np.ndarray) -> list[list[int]]:
    """List the pairs with one fingerprint: a weighted sum of the standardised values."""
    seen = ~np.isnan(terms)
    means = np.nansum(terms, axis=1) / np.maximum(seen.sum(axis=1), 1)
    centred = np.nan_to_num(terms - means[:, None])
    sizes = np.linalg.norm(centred, axis=1)
    varying = np.flatnonzero(sizes > 1e-9)
    weights = np.random.default_rng(0).normal(size=terms.shape[1])
    prints = np.abs(centred @ weights)[varying] / sizes[varying]
    order = np.argsort(prints, kind="stable")
    close = np.flatnonzero(np.diff(prints[order]) < 1e-6)
    return [varying[order[k : k + 2]].tolist() for k in close]


def _expand(values: np.ndarray, terms: Sequence[tuple[int, int | None]]) -> np.ndarray:
    return np.array(
        [
            values[j]
            if level is None
            else np.where(np.isnan(values[j]), np.nan, values[j] == level)
            for j, level in terms
        ]
    )


def _relations(terms: np.ndarray, may_drop: float = np.inf) -> Iterator[list[int]]:
    """Yield dependent terms, among as many of the best observed as leave enough complete rows."""
    order = np.argsort(np.isnan(terms).sum(axis=1), kind="stable")
    complete = np.logical_and.accumulate(~np.isnan(terms[order]))
    kept = int(np.sum(complete.sum(axis=1) > np.arange(len(order)) + _SPARE_ROWS))
    if kept < 2 or len(order) - kept > may_drop:
        return
    block = terms[order[:kept]][:, complete[kept - 1]]
    block = block - block.mean(axis=1, keepdims=True)
    gram = block @ block.T
    spread = np.sqrt(np.diag(gram))
    varying = np.flatnonzero(spread > 1e-9)
    swept = gram[np.ix_(varying, varying)] / np.outer(spread[varying], spread[varying])
    basis: list[int] = []
    for t in range(varying.size):  # Gauss-Jordan: column t holds its regression on the basis
        if swept[t, t] < _TOLERANCE:
            used = [b for b in basis if abs(swept[b, t]) > 1e-5]
            yield order[varying[[*used, t]]].tolist()
        else:
            pivot = swept[t, t + 1 :] / swept[t, t]
            swept[:, t + 1 :] -= np.outer(swept[:, t], pivot)
            swept[t, t + 1 :] = pivot
            basis.append(t)


def _copies(terms: np.ndarray) -> list[list[int]]:
    """List pairs perfectly correlated where both are observed, which needs no complete row."""
    seen = (~np.isnan(terms)).astype(float)
    known = np.nan_to_num(terms)
    count, total = seen @ seen.T, known @ seen.T
    variance = count * (known**2 @ seen.T) - total**2
    covariance = count * (known @ known.T) - total * total.T
    exact = (covariance**2 > (1 - 1e-9) * variance * variance.T) & (count > 1 + _SPARE_ROWS)
    return list(np.argwhere(np.triu(exact, 1)).tolist())
