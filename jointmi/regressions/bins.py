"""The bins in which a semiparametric regression groups a column's values, and its T over them."""

import numpy as np

from jointmi.data.ranges import heaps
from jointmi.regressions.features import features_of, normal_scores

_LEAST_ROWS = 4  # of a bin
_MOST_NAMED, _LEAST_NEW = 2, 0.02  # directions, and the share of a function's variance in each


def own_features(values: np.ndarray, counts: np.ndarray, ordinal: bool) -> np.ndarray:
    """Return (feature, value), turned so that the first is as near as may be to the normal score.

    A long tail then lies in the later ones alone, whose slopes' priors can be narrow.
    """
    observed = values.repeat(counts)
    first = (values - observed.mean()) / (observed.std() or 1.0)
    features = np.vstack([first, features_of(observed, ordinal).at(values)])
    towards = features @ (counts * normal_scores(counts))
    turn, lengths = np.linalg.qr(np.c_[towards, np.eye(len(features))])
    return np.copysign(1.0, lengths[0, 0]) * turn.T @ features


def with_functions(
    features: np.ndarray, more: np.ndarray, counts: np.ndarray, bins: np.ndarray
) -> np.ndarray:
    """Add the few directions, bin by bin, in which `more` functions most leave the features."""
    sizes, more = np.bincount(bins, counts), more[np.isfinite(more).all(axis=1)]
    rows = [np.ones(bins.size), *features, *more]
    means = np.array([np.bincount(bins, counts * row) for row in rows]) / sizes
    roots, known = np.sqrt(sizes / sizes.sum()), len(features) + 1
    old, new = means[:known] * roots, means[known:] * roots
    new -= np.outer(new @ roots, roots)
    new /= np.maximum(np.linalg.norm(new, axis=1, keepdims=True), 1e-300)
    _, lengths, directions = np.linalg.svd(new - new @ np.linalg.pinv(old) @ old, False)
    kept = directions[lengths**2 > _LEAST_NEW][:_MOST_NAMED] / roots
    return np.vstack([features, kept[:, bins]])


def bins_for(values: np.ndarray, counts: np.ndarray, fitted: np.ndarray, most: int) -> np.ndarray:
    """Give each distinct value a bin, which holds a few `fitted` rows. A heap stands alone.

    Bins are about even along the mean of two scales: the values, and their normal scores.
    """
    scales = [(s - s[0]) / (np.ptp(s) or 1.0) for s in (values, normal_scores(counts))]
    cells, alone = np.floor(np.mean(scales, axis=0) * most * (1 - 1e-9)), heaps(counts)
    firsts = np.flatnonzero(np.r_[True, (np.diff(cells) > 0) | alone[1:] | alone[:-1]])
    least, left = min(_LEAST_ROWS, max(fitted.sum() // 8, 1)), fitted.sum()
    opens, held = np.zeros(values.size, int), 0
    for first, size in zip(firsts, np.add.reduceat(fitted, firsts), strict=True):
        if min(held, left) >= least:
            opens[first], held = 1, 0
        held, left = held + size, left - size
    return np.cumsum(opens)
