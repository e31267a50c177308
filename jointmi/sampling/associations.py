"""The pairs of columns whose association the observed rows inform least.

A chain forgets an association at about the rate at which its information is observed. Where two
columns are seldom observed together it is therefore slow, however well each column's mean mixes.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from jointmi.data.columns import Column, count_terms
from jointmi.data.encoded import Encoded

MOST_PAIRS = 10
_MOST_SEARCHED = 100  # incomplete columns, the least observed, whose partners are looked for
_WIDE = 20  # terms; in a table of more, a model may leave its slopes out of the trace
_WELL_INFORMED = 0.25  # above this share, a pair mixes within a few sweeps
_POORLY_INFORMED = 0.1  # above this share, a chain forgets its start within the shortest warm-up
_STRONGEST_START = 0.9


class Side(NamedTuple):
    """A column's numbers or codes, or the indicator of one `level` of a nominal column."""

    column: Column
    level: int | None = None

    @property
    def title(self) -> str:
        return self.column.title if self.level is None else self.column.level_titles()[self.level]

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return what it stands for, given the column's encoded values."""
        return values if self.level is None else 1.0 * (values == self.level)


class Pair(NamedTuple):
    """An incomplete column, another, and the share of their information that is observed."""

    first: Side
    second: Side
    share: float


def least_informed(encoded: Encoded) -> list[Pair]:
    """Find each incomplete column's least informed partner, and return the worst of those pairs.

    A pair of which nothing is observed is left out, since the models fix its coefficient at zero.
    """
    columns, searched = encoded.columns, sorted(encoded.incomplete, key=lambda c: -c.rows.size)
    own = sorted(encoded.places[column.label] for column in searched[:_MOST_SEARCHED])
    observed = np.array([~np.isnan(observed_values(encoded, columns[j])) for j in own], float).T
    # Where one column is skipped, nothing of a pair is missing.
    overlap = np.full((len(columns), len(own)), float(len(encoded.frame)))
    if encoded.skips:
        present = np.array([~encoded.absent(column) for column in columns], float)
        overlap = present @ present[own].T
    found = [
        _shares(column, observed_values(encoded, column), observed, rows)
        for column, rows in zip(columns, overlap, strict=True)
    ]
    shares = np.array([by_term.min(axis=0) for by_term in found]).reshape(overlap.shape)
    # Each column's spread must be observed, so the lesser share counts, and none if either is nil.
    among = shares[own]
    shares[own] = np.where(np.isfinite(among + among.T), np.minimum(among, among.T), np.inf)
    shares[own, np.arange(len(own))] = np.inf

    def side(j: int, beside: int) -> Side:
        if columns[j].kind != "nominal":
            return Side(columns[j])
        by_level = found[j][:, own.index(beside if beside in own else j)]
        return Side(columns[j], int(by_level.argmin()))

    pairs: dict[frozenset[int], Pair] = {}
    for j, by_partner in zip(own, shares.T, strict=True):
        if np.isfinite(by_partner[k := int(by_partner.argmin())]):
            pairs.setdefault(frozenset((j, k)), Pair(side(j, k), side(k, j), by_partner[k]))
    return sorted(pairs.values(), key=lambda pair: pair.share)[:MOST_PAIRS]


def monitored(encoded: Encoded) -> list[Pair]:
    """Return the least informed pairs, but for those that a narrow table's parameters can show."""
    wide = count_terms(encoded.columns) > _WIDE
    return [pair for pair in least_informed(encoded) if wide or pair.share < _WELL_INFORMED]


def observed_values(encoded: Encoded, column: Column) -> np.ndarray:
    """Return a column's encoded values, with NaN where it is missing or does not apply."""
    return np.where(encoded.absent(column), np.nan, encoded.values_of(column))


def _shares(
    column: Column, values: np.ndarray, observed: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Return the share of each term's sum of squares that is observed beside each other column.

    The prior counts as one row, so that a rare level does not pass for a slow one. The share is
    infinite where the term does not vary there.
    """
    seen = ~np.isnan(values)
    if column.kind == "nominal":
        where = values[seen].astype(int), np.flatnonzero(seen)
        terms = sparse.csr_array((np.ones(seen.sum()), where), (column.n_levels, seen.size))
        sums = squares = terms @ observed
        counts, means = sums.sum(axis=0), terms.sum(axis=1)[:, None] / seen.sum()
        variances = means * (1 - means)
    else:
        x = np.nan_to_num(values)
        counts, sums, squares = (np.array([seen, x, x**2]) @ observed)[:, None]
        variances = x[seen].var() if seen.any() else 0.0
    within = squares - sums**2 / np.maximum(counts, 1)
    return np.where(within > 1e-9 * squares, (within + 1) / (variances * rows + 1), np.inf)


class Start(NamedTuple):
    """One chain's starting correlations, and by column the row scores that bring them about."""

    correlations: Sequence[tuple[Pair, float]]
    scores: dict[Column, tuple[Side, np.ndarray]]

    def arrange(self, column: Column, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Share out a column's starting values among its missing `rows`, in the scores' order."""
        if column not in self.scores:
            return values
        side, scores = self.scores[column]
        rising = values[np.argsort(side.of(values), kind="stable")]
        return rising[np.argsort(np.argsort(scores[rows]))]


class Dispersal:
    """Starts chains apart in the associations that they would be slow to forget."""

    def __init__(self, encoded: Encoded) -> None:
        self._pairs = [pair for pair in least_informed(encoded) if pair.share < _POORLY_INFORMED]
        self._standardised: dict[Side, np.ndarray] = {}
        for side, _ in self._directions(self._pairs):
            values = observed_values(encoded, side.column)
            x = np.where(np.isnan(values), np.nan, side.of(values))
            self._standardised[side] = np.nan_to_num((x - np.nanmean(x)) / np.nanstd(x))

    def draw(self, rng: Generator) -> Start:
        """Give each such pair a correlation, uniform over nearly all that it could be."""
        drawn = [(p, rng.uniform(-_STRONGEST_START, _STRONGEST_START)) for p in self._pairs]
        scores: dict[Column, tuple[Side, np.ndarray]] = {}
        for pair, r in drawn:
            for side, partner in self._directions([pair]):
                if side.column.rows.size and side.column not in scores:
                    x = self._standardised[partner]
                    scores[side.column] = side, rng.normal(r * x, np.sqrt(1 - r**2))
        return Start(drawn, scores)

    @staticmethod
    def _directions(pairs: Sequence[Pair]) -> Iterator[tuple[Side, Side]]:
        for first, second, _ in pairs:
            yield from ((first, second), (second, first))
