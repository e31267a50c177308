"""The functions of a column that its semiparametric regression tilts, and by which it predicts.

The first is the standardised value itself. The others are the normal score of its rank and an
indicator of a heap at either end, or for a few values the score's square. They are made
orthonormal, and are straight lines between knots. A column that looks normal has none of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jointmi.data.columns import Column, coded_levels, count_terms
from jointmi.data.encoded import Encoded
from jointmi.data.ranges import has_few_values, heaps

_KNOTS = np.linspace(-3, 3, 13)  # normal scores
# The share of a feature's variance that the earlier ones must leave, beyond what chance would leave
# of a normal sample's score.
_LEAST_NEW, _BY_CHANCE = 0.01, 2.5
_MOST_ROWS, _SPARE_ROWS, _MOST_MISSING = 1_000, 10, 0.2  # of `unexplained`


class Features(NamedTuple):
    """Those after the first, by their `heights` at the `knots`. They are level beyond the ends."""

    knots: np.ndarray
    heights: np.ndarray  # (feature, knot)

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return (feature, value)."""
        found = [np.interp(values, self.knots, heights) for heights in self.heights]
        return np.reshape(found, (-1, values.size))

    def pieces(self) -> list[np.ndarray]:
        """Return each one's constants, for the step `PIECES` of a program."""
        starts, widths = np.r_[self.knots[0] - 1, self.knots], np.r_[1, np.diff(self.knots), 1]
        tables = (
            np.c_[starts, widths, np.r_[0, np.diff(h), 0], np.r_[h[0], h]] for h in self.heights
        )
        return [np.r_[4, table.ravel()] for table in tables]


def normal_scores(counts: np.ndarray) -> np.ndarray:
    """Return those of distinct values in rising order, from their middle ranks."""
    return ndtri((np.cumsum(counts) - counts / 2) / counts.sum())


def features_of(observed: np.ndarray, ordinal: bool = False) -> Features:
    """Find those of some observed values. An `ordinal` column's codes are their own scores."""
    values, counts = np.unique(observed, return_counts=True)
    scores, few = normal_scores(counts), ordinal or has_few_values(observed, bounded=False)
    tops = [k for k in (0, values.size - 1) if heaps(counts)[k] and not ordinal]
    beside = [k + step for k in tops for step in (-1, 1)]
    places = np.r_[0, values.size - 1, np.searchsorted(scores, _KNOTS), beside].astype(int)
    at = np.arange(values.size) if few else np.unique(places.clip(0, values.size - 1))
    knots, shares = values[at], counts / counts.sum()
    base = knots if ordinal else scores[at]
    candidates = [np.ones(at.size), knots, base, *[base**2] * few, *(1.0 * (at == k) for k in tops)]
    kept: list[tuple[np.ndarray, np.ndarray]] = []  # heights, and the same at every value
    for number, heights in enumerate(candidates):
        own = np.interp(values, knots, heights)
        variance = shares @ own**2 - (shares @ own) ** 2
        for other_heights, other in kept:
            overlap = shares @ (own * other)
            heights, own = heights - overlap * other_heights, own - overlap * other
        least = (_LEAST_NEW + _BY_CHANCE / counts.sum() * (number == 2)) * variance
        if (left := shares @ own**2) > least * (number > 1):
            kept.append((heights / np.sqrt(left), own / np.sqrt(left)))
    return Features(knots, np.reshape([heights for heights, _ in kept[2:]], (-1, knots.size)))


def unexplained(encoded: Encoded, column: Column) -> float:
    """Return the share of a column's SD that the others leave, on the better of its two scales.

    That is by least squares, on the columns that are observed in most of its rows.
    """
    rows = np.flatnonzero(~np.isnan(encoded.values_of(column)))
    rows = rows[:: -(-rows.size // _MOST_ROWS)]
    shares = np.isnan(encoded.values[:, rows]).mean(axis=1)
    used = [c for c, share in zip(encoded.columns, shares, strict=True) if share < _MOST_MISSING]
    rows = rows[~np.isnan([encoded.values_of(c)[rows] for c in used]).any(axis=0)]
    if rows.size < 3 * count_terms(used) + _SPARE_ROWS:
        return 1.0
    terms = [np.ones(rows.size)]
    for other in used:
        own = encoded.values_of(other)[rows]
        _, codes, counts = np.unique(own, return_inverse=True, return_counts=True)
        if other is column:
            y = np.c_[own, normal_scores(counts)[codes]]
        elif other.n_levels:
            terms += [own == level for level in coded_levels(other)]
        else:
            terms += [own, normal_scores(counts)[codes]]
    x = np.array(terms, float)
    residuals = y - x.T @ np.linalg.solve(x @ x.T + 1e-6 * np.eye(len(x)), x @ y)
    shares = residuals.std(axis=0, ddof=len(x)) / np.maximum(y.std(axis=0), 1e-12)
    return float(shares.min())
