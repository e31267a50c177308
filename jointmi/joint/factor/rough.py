"""A rough fit by principal components, which counts the factors and starts the chains."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from jointmi.joint.factor.problem import Problem
from jointmi.joint.factor.records import ORDERED, UNORDERED, Table

MOST_AUTOMATIC = 60
_ROWS_PER_FACTOR = 5
# "auto" takes this many factors for each that stands out from noise, and that many more.
_GENEROSITY, _SPARE = 1.25, 5
_OVERSAMPLING, _PASSES = 10, 6  # of the subspace iteration
_ROTATIONS = 30
_MOST_BETWEEN = 0.2  # the share of the factors that may start as varying only between sets
_SEARCHED = 500  # coordinates, whose partners are sought among all the others
_FALSELY_LINKED = 0.05  # the most that the chance of a false partner can be


class RoughFit(NamedTuple):
    """Every coordinate filled in, and its regression on the regressors and some components."""

    z: np.ndarray  # (coordinate, row); a set-level one is repeated over its rows
    cuts: np.ndarray
    slopes: np.ndarray  # (regressor, coordinate)
    scores: np.ndarray  # (factor, row), each of unit variance
    loadings: np.ndarray  # (factor, coordinate)
    variance: np.ndarray  # (coordinate): what the regressors leave
    has_spare: bool  # whether the factors outnumber the clear components and groups of columns
    n_between: int  # the last factors, which vary only between sets


def fit_roughly(problem: Problem, n_factors: int | None) -> RoughFit:
    """Fit so many factors, or else a generous number."""
    z, cuts = _filled(problem)
    x, n_rows = problem.regressors, z.shape[1]
    slopes = np.linalg.solve(x @ x.T + np.eye(len(x)), x @ z.T) * ~problem.at_zero
    left = z - slopes.T @ x
    variance = np.einsum("ji,ji->j", left, left) / n_rows + 0.01
    left /= np.sqrt(variance)[:, None]
    most = n_factors or max(min(MOST_AUTOMATIC, len(z), n_rows // _ROWS_PER_FACTOR), 1)
    sizes, directions = _components(left, most)
    clear = _count_above_noise(sizes, np.vdot(left, left) / n_rows, *z.shape)
    if n_factors is None:
        most = min(most, math.ceil(_GENEROSITY * clear) + _SPARE)
    has_spare = most > clear and most > clear + _count_groups(left, directions[:clear])
    room = int(_MOST_BETWEEN * most) * problem.random
    by_set, their_loadings = _between_sets(problem.table, left, min(clear, most), room)
    if len(by_set):
        left -= their_loadings.T @ by_set
        directions = _components(left, most)[1]
    scores = np.zeros((most - len(by_set), n_rows))
    scores[: len(directions)] = math.sqrt(n_rows) * directions[: len(scores)]
    loadings = scores @ left.T / n_rows
    rotation = _varimax(loadings)
    scores = np.vstack([rotation @ scores, by_set])
    loadings = np.vstack([rotation @ loadings, their_loadings]) * np.sqrt(variance)
    return RoughFit(z, cuts, slopes, scores, loadings, variance, has_spare, len(by_set))


def _between_sets(
    table: Table, values: np.ndarray, n_within: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores and loadings of components that the sets' means have and their rows lack.

    The rows' components blur these, and a chain that starts without one is slow to find it.
    """
    if not most or min(len(values), table.set_start.size - 1) <= n_within + most:
        return np.zeros((0, values.shape[1])), np.zeros((0, len(values)))
    means = np.add.reduceat(values, table.set_start[:-1], axis=1) / np.diff(table.set_start)
    within = _components((values - means[:, table.groups]).T, n_within)[1][:n_within]
    means -= within.T @ (within @ means)
    (count, n_sets), scaled = means.shape, means / (means.std(axis=1, keepdims=True) + 1e-6)
    sizes, directions = _components(scaled, most)
    clear = _count_above_noise(sizes[:most], count, count - n_within, n_sets)
    scores = math.sqrt(n_sets) * directions[:clear]
    return scores[:, table.groups], scores @ means.T / n_sets


def _filled(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Put each latent, and each number that is not observed, at its mean under its own column."""
    table, z = problem.table, problem.z.copy()
    cuts = np.full((len(table.rule), max(table.n_levels.max(), 1) + 1), np.inf)
    cuts[:, 0] = -np.inf
    for j, r in enumerate(problem.owner):
        own, codes = z[j, : table.n_units[j]], table.codes[j, : table.n_units[j]]
        if table.rule[r] == UNORDERED:
            own[:] = np.where(codes < 0, 0.0, 1.5 * (codes == j - table.start[r]) - 0.5)
        elif table.rule[r] == ORDERED:
            counts = np.bincount(codes[codes >= 0], minlength=table.n_levels[r]) + 0.5
            cuts[r, 1 : counts.size] = ndtri(np.cumsum(counts)[:-1] / counts.sum())
            middles = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
            own[:] = np.append(middles, 0.0)[codes]
        elif (cells := slice(*table.unknown_start[j : j + 2])).stop > cells.start:
            own[table.unknown[cells]] = _typical(own[~np.isnan(own)], *table.limits[cells].T)
        if own.size < z.shape[1]:
            z[j] = own[table.groups]
    return z, cuts


def _typical(observed: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return a value within each pair of limits, from a normal fitted by a probability plot."""
    below, above = np.isinf(low) & np.isfinite(high), np.isfinite(low) & np.isinf(high)
    centre, scale = 0.0, 1.0
    if observed.size > 1:
        ranks = below.sum() + 0.5 + np.arange(observed.size)
        scores = ndtri(ranks / (below.sum() + observed.size + above.sum()))
        scale = observed.std() / scores.std() or 1.0
        centre = observed.mean() - scale * scores.mean()
    values = np.full(low.size, centre)
    for side, at, limit in ((-1, below, high[below]), (1, above, low[above])):
        bound = side * (limit - centre) / scale
        mills = np.exp(-(bound**2) / 2 - log_ndtr(-bound)) / math.sqrt(2 * math.pi)
        values[at] = centre + side * scale * mills
    both = np.isfinite(low) & np.isfinite(high)
    values[both] = np.clip(centre, *(np.array([[3, 1], [1, 3]]) / 4 @ [low[both], high[both]]))
    return values


def _components(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading variances and row directions, by subspace iteration."""
    rank = min(count + _OVERSAMPLING, *values.shape)
    basis = np.random.default_rng(0).standard_normal((len(values), rank))
    for _ in range(_PASSES):
        basis = np.linalg.qr(values @ (values.T @ basis))[0]
    _, singular, directions = np.linalg.svd(basis.T @ values, full_matrices=False)
    return singular**2 / values.shape[1], directions


def _count_above_noise(sizes: np.ndarray, total: float, n_variables: int, n_rows: int) -> int:
    """Count the variances above the Marchenko-Pastur edge of the noise that they leave."""
    for k, size in enumerate(sizes):
        variables, rows = n_variables - k, n_rows - k
        noise = (total - sizes[:k].sum()) / variables
        if size <= noise * (1 + math.sqrt(variables / rows)) ** 2:
            return k
    return sizes.size


def _count_groups(values: np.ndarray, directions: np.ndarray) -> float:
    """Estimate how many groups of variables stay correlated once some components are taken out.

    Among many variables, a small group's component is lost in noise, though its correlations are
    clear. To count, one must exceed both chance and what taking out the components can induce.
    """
    (count, n_rows), loadings = values.shape, values @ directions.T
    left = (values - loadings @ directions).astype(np.float32)
    left /= np.linalg.norm(left, axis=1, keepdims=True) + 1e-6
    leverage = np.sum(loadings**2 / np.sum(loadings**2, axis=0), axis=1)
    induced = np.sqrt(leverage / np.maximum(1 - leverage, 1e-6))
    searched = np.linspace(0, count - 1, min(count, _SEARCHED)).astype(int)
    chance = -ndtri(_FALSELY_LINKED / (2 * count)) / math.sqrt(n_rows)
    linked = np.abs(left[searched] @ left.T) > chance + np.outer(induced[searched], induced)
    linked[np.arange(searched.size), searched] = True
    sizes = linked.sum(axis=1)
    return max(float(count * (np.mean((sizes > 1) / sizes) - _FALSELY_LINKED / 2)), 0.0)


def _varimax(loadings: np.ndarray) -> np.ndarray:
    """Return the rotation that gives each factor a few large loadings, as their prior favours."""
    rotation = np.eye(len(loadings))
    for _ in range(_ROTATIONS):
        turned = rotation @ loadings
        squares = turned**2
        target = turned * (squares - squares.mean(axis=1, keepdims=True))
        left, _, right = np.linalg.svd(target @ loadings.T)
        rotation = left @ right
    return rotation
