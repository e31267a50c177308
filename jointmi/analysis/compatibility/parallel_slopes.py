"""A test of whether an ordered column's levels follow another column along one slope.

It is the score test of parallel slopes in the regression that imputes the column. That regression
conditions on the outcome, so its observed rows can test it under missing at random (MAR).
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit, logit, ndtr, ndtri, softmax

LEVEL = 0.01
MOST_LEVELS = 20
_MOST_ROWS = 20_000
_MOST_TERMS = 60

# Takes a linear predictor for each cut between levels; gives each level's probability, and the
# derivatives of those in the predictors.
Shape = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def departure(
    column: pd.Series, tested: pd.DataFrame, given: pd.DataFrame, groups: np.ndarray | None = None
) -> float | None:
    """Return the χ² statistic if no one-slope regression fits, 0 if one does, or None if unknown.

    The cumulative probit, cumulative logit and adjacent-level logit models impute much alike, so a
    departure counts only if it is one from all three.
    """
    if len(column) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(len(column), _MOST_ROWS, replace=False)
        column, tested, given = column.iloc[rows], tested.iloc[rows], given.iloc[rows]
        groups = None if groups is None else groups[rows]
    codes, levels = pd.factorize(column, sort=True)
    if not 2 < len(levels) <= MOST_LEVELS:
        return None
    first = orthogonal(as_numbers(tested))
    x = orthogonal(np.column_stack([first, as_numbers(given)])[:, :_MOST_TERMS])
    if not first.shape[1] or len(x) < 5 * (x.shape[1] + len(levels)):
        return None
    # Rows of a group are one observation, if the column is the group's.
    if groups is None or pd.Series(codes).groupby(groups).nunique().max() > 1:
        groups = np.arange(len(x))
    counts, even = np.bincount(codes), np.ones(len(levels) - 1)
    steps = np.diff(np.asarray(levels, float)) if column.dtype.kind in "iuf" else even
    below = counts.cumsum()[:-1] / len(x)
    models = [
        (_cumulative(ndtr, lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi)), ndtri(below), even),
        (_cumulative(expit, lambda z: expit(z) * expit(-z)), logit(below), even),
        (_adjacent, np.diff(np.log(counts)), steps / steps.mean()),
    ]
    statistics = []
    for shape, start, spacing in models:
        result = _score_test(shape, start, spacing, codes, x, first, groups)
        if result is not None and chdtrc(result[1], result[0]) >= LEVEL:
            return 0.0
        statistics += [] if result is None else [result[0]]
    return min(statistics, default=None)


def as_numbers(frame: pd.DataFrame) -> np.ndarray:
    """Return numbers as they are, and a factor of few levels as indicators."""
    blocks = [np.empty((len(frame), 0))]
    for _, column in frame.items():
        if column.dtype.kind in "biuf":
            blocks.append(column.to_numpy(dtype=float, na_value=np.nan)[:, None])
        elif (codes := pd.factorize(column)[0]).max() < _MOST_TERMS:
            blocks.append(codes[:, None] == np.arange(1, codes.max() + 1))
    numbers = np.column_stack(blocks)
    return numbers[:, np.isfinite(numbers).all(axis=0)]


def orthogonal(x: np.ndarray) -> np.ndarray:
    """Return centred, uncorrelated columns of unit variance that span the same."""
    x = x[:, np.ptp(x, axis=0) > 0]
    if not x.shape[1]:
        return x
    basis, sizes, _ = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0), full_matrices=False)
    return basis[:, sizes > 1e-7 * sizes[0]] * np.sqrt(len(x))


def _cumulative(
    below: Callable[[np.ndarray], np.ndarray], density: Callable[[np.ndarray], np.ndarray]
) -> Shape:
    def shape(predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cuts = predictor.shape[1]
        signs = np.eye(cuts + 1, cuts) - np.eye(cuts + 1, cuts, -1)
        return np.diff(below(predictor), prepend=0, append=1), signs * density(predictor)[:, None]

    return shape


def _adjacent(predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    above = np.tri(predictor.shape[1] + 1, predictor.shape[1], -1)
    shares = softmax(predictor @ above.T, axis=1)
    return shares, shares[:, :, None] * (above - (shares @ above)[:, None])


def _score_test(
    shape: Shape,
    start: np.ndarray,
    spacing: np.ndarray,
    codes: np.ndarray,
    x: np.ndarray,
    tested: np.ndarray,
    groups: np.ndarray,
) -> tuple[float, int] | None:
    """Fit by Fisher scoring, and test a slope for each cut. None if there is no maximum."""
    rows, cuts = np.arange(len(x)), start.size
    point, step, best = np.concatenate([start, np.zeros(x.shape[1])]), np.zeros(1), -np.inf
    for _ in range(40):
        trial = point + step
        shares, slopes = shape(trial[:cuts] + np.outer(x @ trial[cuts:], spacing))
        value = np.log(shares[rows, codes].clip(1e-300)).sum()
        if value < best - 1e-8 or shares.min() < -1e-12:
            step = step / 2
            continue
        point, best = trial, value
        relative = slopes / shares.clip(1e-12)[:, :, None]
        residuals, weights = relative[rows, codes], relative.transpose(0, 2, 1) @ slopes
        along = weights @ spacing
        cross = along.T @ x
        information = np.block(
            [[weights.sum(axis=0), cross], [cross.T, x.T @ (x * (along @ spacing)[:, None])]]
        )
        scores = np.column_stack([residuals, x * (residuals @ spacing)[:, None]])
        step = np.linalg.lstsq(information, scores.sum(axis=0))[0]
        if step @ scores.sum(axis=0) < 1e-4:
            break
    else:
        return None
    efficient = []
    for term in tested.T:  # the first cut keeps the common slope
        weighted = along[:, 1:] * term[:, None]
        shared = np.vstack([np.tensordot(term, weights[:, :, 1:], 1), x.T @ weighted])
        explained = scores @ np.linalg.lstsq(information, shared)[0]
        efficient += [np.bincount(groups, e) for e in (residuals[:, 1:].T * term - explained.T)]
    # Scaled by their own squares, the scores need neither normal tails nor full levels.
    sums = np.column_stack(efficient)
    solution, _, rank, _ = np.linalg.lstsq(sums, np.ones(len(sums)), rcond=1e-8)
    return (float(sums.sum(axis=0) @ solution), int(rank)) if rank else None
