"""Donor methods: each value comes from a near row in a bootstrap sample of the observed ones.

They differ in the coordinates in which rows are near, and need only NumPy and SciPy.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.regressions.learners.adapter import Predict, Sample, bootstrap
from jointmi.regressions.learners.options import check_options
from jointmi.regressions.registry import Draw, Entry, Observed, add

_TIE = 1e-9  # standardised coordinates that are this close count as one point


def is_indicator(x: np.ndarray) -> np.ndarray:
    """Mark the columns that hold only 0 and 1."""
    return np.all((x == 0) | (x == 1), axis=0)


def fit_least_squares(sample: Sample, rng: Generator) -> Predict:
    """Regress the values, or their levels' indicators, on the predictors."""
    centre, mean = sample.x.mean(axis=0), sample.targets.mean(axis=0)
    slopes = np.linalg.lstsq(sample.x - centre, sample.targets - mean, rcond=1e-8)[0]
    return lambda x: mean + (x - centre) @ slopes


def famd_coordinates(x: np.ndarray, components: int) -> Predict:
    """Project on the leading components of a factor analysis of mixed data.

    Numbers are standardised, and each level's indicator is divided by the root of its share. The
    predictors omit one level of each factor, which is restored: a factor is a run of indicators
    that exclude one another.
    """
    binary = is_indicator(x)
    factors: list[list[int]] = []
    for j in map(int, np.flatnonzero(binary)):
        if factors and factors[-1][-1] == j - 1 and x[:, [*factors[-1], j]].sum(axis=1).max() <= 1:
            factors[-1].append(j)
        else:
            factors.append([j])

    def restored(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([rows, *(1 - rows[:, at].sum(axis=1) for at in factors)])

    full = restored(x)
    centre = full.mean(axis=0)
    indicator = np.concatenate([binary, np.ones(len(factors), bool)])
    squares = np.where(indicator, centre, full.var(axis=0))
    scale = np.sqrt(np.where(squares > _TIE**2, squares, np.inf))
    axes = np.linalg.svd((full - centre) / scale, full_matrices=False)[2][:components]
    return lambda rows: (restored(rows) - centre) / scale @ axes.T


def _nearest(sample: Sample, place: Predict, donors: int, rng: Generator, p: int = 2) -> Draw:
    """Draw one of the `donors` rows that are nearest, in the p-norm, once placed.

    Rows at one point are searched as one, so that a tie is spread over all of them.
    """
    from scipy.spatial import KDTree

    if not sample.x.shape[1]:
        return lambda x: rng.choice(sample.y, len(x))
    placed = np.round(place(sample.x).reshape(sample.y.size, -1) / _TIE) * _TIE
    points, point, counts = np.unique(placed, axis=0, return_inverse=True, return_counts=True)
    values, starts = sample.y[np.argsort(point.ravel(), kind="stable")], np.cumsum(counts) - counts
    tree = KDTree(points + _TIE * rng.random(points.shape))  # equally distant points take turns
    ranks = np.arange(1, min(donors, len(points)) + 1)

    def draw(x: np.ndarray) -> np.ndarray:
        near = tree.query(place(x).reshape(len(x), points.shape[1]), ranks, p=p)[1]
        rank = rng.integers(min(donors, sample.y.size), size=(len(x), 1))
        chosen = near[np.arange(len(x)), np.sum(np.cumsum(counts[near], axis=1) <= rank, axis=1)]
        return values[starts[chosen] + rng.integers(counts[chosen])]

    return draw


def _knn(observed: Observed, rng: Generator, donors: int) -> Draw:
    return _nearest(bootstrap(observed, rng), np.asarray, donors, rng)


def _hotdeck(observed: Observed, rng: Generator, donors: int) -> Draw:
    ranges = np.ptp(observed.x, axis=0)
    ranges[ranges < _TIE] = np.inf
    return _nearest(bootstrap(observed, rng), lambda x: x / ranges, donors, rng, p=1)


def _famd(observed: Observed, rng: Generator, donors: int, components: int) -> Draw:
    sample = bootstrap(observed, rng)
    return _nearest(sample, famd_coordinates(sample.x, components), donors, rng)


def _spmm(observed: Observed, rng: Generator, donors: int) -> Draw:
    sample = bootstrap(observed, rng)
    return _nearest(sample, fit_least_squares(sample, rng), donors, rng)


def _add(name: str, description: str, function: Any, slow: bool = True, **options: int) -> None:
    options = {"donors": 5, **options}
    add(
        Entry(name, description, options=options, function=function, check=check_options, slow=slow)
    )


_add("knn", "A donor that is near in Euclidean distance.", _knn)
_add("hotdeck", "A donor that is near in Gower's distance.", _hotdeck)
_add("famd", "A donor that is near in the leading factors of the predictors.", _famd, components=5)
_add("spmm", "Predictive mean matching from a single least-squares fit.", _spmm, slow=False)
