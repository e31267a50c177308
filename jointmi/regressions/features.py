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
_CURVED = 2.5  # the score beyond which curves are level
# The share of a feature's variance that the earlier ones must leave, beyond what chance would leave
# of a normal sample's score.
_LEAST_NEW, _BY_CHANCE = 0.01, 2.5
_MOST_ROWS, _SPARE_ROWS, _MOST_MISSING = 1_000, 10, 0.2  # of `unexplained`
_MOST_TERMS, _LEAST_ROWS_PER_TERM = 100, 8  # which has two slopes
_TIGHT = 0.12  # of a column's standard deviation, left by the others


class Features(NamedTuple):
    """Those after the first, by their `heights` at the `knots`. They are level beyond the ends."""

    knots: np.ndarray
    heights: np.ndarray  # (feature, knot)

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return (feature, value)."""
        found = [np.interp(values, self.knots, heights) for heights in self.heights]
        return np.reshape(found, (-1, values.size))

    def pieces(self) -> list[np.ndarray]:
        """Return each one's table, as `Program.pieces` takes it."""
        starts, widths = np.r_[self.knots[0] - 1, self.knots], np.r_[1, np.diff(self.knots), 1]
        return [
            np.c_[starts, widths, np.r_[0, np.diff(h), 0], np.r_[h[0], h]] for h in self.heights
        ]


def normal_scores(counts: np.ndarray) -> np.ndarray:
    """Return those of distinct values in rising order, from their middle ranks."""
    return ndtri((np.cumsum(counts) - counts / 2) / counts.sum())


def scores_of(observed: np.ndarray) -> Features:
    """Return the normal score alone, standardised."""
    values, counts = np.unique(observed, return_counts=True)
    scores = normal_scores(counts)
    at = _places(scores, [])
    own = np.interp(observed, values[at], scores[at])
    return Features(values[at], (scores[None, at] - own.mean()) / (own.std() or 1.0))


def _places(scores: np.ndarray, more: list[int]) -> np.ndarray:
    places = np.r_[0, scores.size - 1, np.searchsorted(scores, _KNOTS), more].astype(int)
    return np.unique(places.clip(0, scores.size - 1))


def features_of(observed: np.ndarray, ordinal: bool = False, curves: int = 0) -> Features:
    """Find those of some observed values. An `ordinal` column's codes are their own scores.

    Any `curves` follow them, and are higher powers of the score.
    """
    values, counts = np.unique(observed, return_counts=True)
    scores, few = normal_scores(counts), ordinal or has_few_values(observed, bounded=False)
    tops = [k for k in (0, values.size - 1) if heaps(counts)[k] and not ordinal]
    beside = [k + step for k in tops for step in (-1, 1)]
    at = np.arange(values.size) if few else _places(scores, beside)
    knots, shares = values[at], counts / counts.sum()
    base = knots if ordinal else scores[at]
    candidates = [np.ones(at.size), knots, base, *[base**2] * few, *(1.0 * (at == k) for k in tops)]
    candidates += [base.clip(-_CURVED, _CURVED) ** power for power in range(2, 2 + curves)]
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


def suits_bins(encoded: Encoded, column: Column) -> bool:
    """Say whether a semiparametric regression can be afforded, and its bins are narrow enough.

    They are too wide where the other columns all but determine this one.
    """
    observed = encoded.observed_rows(column).size
    affordable = count_terms(encoded.columns) <= min(_MOST_TERMS, observed / _LEAST_ROWS_PER_TERM)
    return affordable and unexplained(encoded, column) >= _TIGHT


def unexplained(encoded: Encoded, column: Column) -> float:
    """Return the share of a column's SD that the others leave, on the better of its two scales."""
    return min(unexplained_by_scale(encoded, column))


def unexplained_by_scale(encoded: Encoded, column: Column) -> tuple[float, float]:
    """Return that share for its own values, and for their normal scores.

    That is by least squares, on the columns that are observed in most of its rows.
    """
    rows = np.flatnonzero(~np.isnan(encoded.values_of(column)))
    rows = rows[:: -(-rows.size // _MOST_ROWS)]
    shares = np.isnan(encoded.values[:, rows]).mean(axis=1)
    used = [c for c, share in zip(encoded.columns, shares, strict=True) if share < _MOST_MISSING]
    rows = rows[~np.isnan([encoded.values_of(c)[rows] for c in used]).any(axis=0)]
    if rows.size < 3 * count_terms(used) + _SPARE_ROWS:
        return 1.0, 1.0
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
    return float(shares[0]), float(shares[1])
