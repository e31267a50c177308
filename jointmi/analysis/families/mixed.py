"""The linear model with correlated random effects in one set of groups, by its profile likelihood.

A group's rows have covariance σ² V, where V = I + Z Ψ Zᵀ. Given Ψ, everything else has a closed
form in a few sums by group, so the fit is Newton's method on a triangular root of Ψ, which may be
singular. statsmodels' MixedLM visits each group in Python at every step.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jointmi.analysis.families import random_effects
from jointmi.analysis.families.family import (
    IDENTITY,
    FitData,
    FitFamily,
    Options,
    Solution,
    maximum,
    uphill,
)
from jointmi.analysis.rank import BETWEEN_WITHIN, undetermined
from jointmi.errors import DataError

_RATIOS = np.exp(np.arange(-8.0, 32.0, 2.0))  # of group to residual variance, searched for a start
_NEGLIGIBLE = 1e-8  # a group's variance, beside that of its mean residual


class _Projections(NamedTuple):
    """Some columns C, split by each group's Z = Q R into Qᵀ C and what Z does not explain."""

    basis: np.ndarray  # Z is the random terms times this, which makes them orthonormal on average
    roots: np.ndarray  # R, whose rows are orthogonal: (group, effect, effect)
    explained: np.ndarray  # Qᵀ C: (group, effect, column)
    within: np.ndarray  # the products of the rest

    @property
    def sizes(self) -> np.ndarray:
        """The diagonal of R Rᵀ. For a random intercept, each group's number of rows."""
        return np.square(self.roots).sum(axis=2)

    def weigh(self, ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Given Ψ, return each group's Qᵀ V⁻¹ Q, and the sums of Cᵀ V⁻¹ C and log |V|."""
        spread = np.eye(len(ratio)) + self.roots @ ratio @ self.roots.mT
        inverse = np.linalg.inv(spread)
        between = np.tensordot(self.explained, inverse @ self.explained, ((0, 1), (0, 1)))
        return inverse, self.within + between, np.linalg.slogdet(spread)[1].sum()


def _split(columns: np.ndarray, problem: FitData) -> _Projections:
    codes, z = random_effects.numbered_groups(problem), problem.random_terms
    if undetermined(z)[1]:
        raise DataError("A term left of the bar is zero, or determined by the others. Drop it.")
    basis = np.linalg.inv(np.linalg.qr(z, mode="r")) * np.sqrt(len(z))
    z = z @ basis

    def products(others: np.ndarray) -> np.ndarray:
        sums = [[np.bincount(codes, one * other) for one in z.T] for other in others.T]
        return np.array(sums).T

    sizes, turns = np.linalg.eigh(products(z))
    lengths = np.sqrt(np.where(sizes > 1e-12 * sizes[:, -1:], sizes, 0))[:, :, None]
    inverses = turns.mT / np.where(lengths > 0, lengths, np.inf)
    explained = inverses @ products(columns)
    rest = columns - np.einsum("ia,iaj->ij", z, (inverses.mT @ explained)[codes])
    return _Projections(basis, lengths * turns.mT, explained, rest.T @ rest)


def _solve(problem: FitData, options: Options) -> Solution:
    (rows, terms), y = problem.x.shape, problem.y - problem.offset
    # The columns are made orthogonal, so that a large mean costs no precision in the products.
    x, triangle = np.linalg.qr(problem.x)
    start, back = y @ x, np.linalg.inv(triangle)
    groups = _split(np.column_stack([x, y - x @ start]), problem)
    informed = groups.sizes > 0
    if not informed.all(axis=1).any() or informed.sum() >= rows:
        raise DataError(
            f"The groups cannot tell {len(groups.basis)} random effects apart: their rows are too "
            "few, or a term left of the bar varies within none of them. Use fewer random slopes."
        )
    df = rows - terms if options.restricted else rows
    root = _best_root(groups, np.append(np.full(terms, float(options.restricted)), df))
    directions, lengths, _ = np.linalg.svd(root)
    lengths[lengths**2 * groups.sizes.max() < _NEGLIGIBLE] = 0
    ratio = (directions * lengths**2) @ directions.T
    products = groups.weigh(ratio)[1]
    inverse = np.linalg.inv(products[:-1, :-1])
    change = inverse @ products[:-1, -1]
    variance = (products[-1, -1] - change @ products[:-1, -1]) / df
    effects = groups.basis @ directions * lengths
    return Solution(
        back @ (start + change),
        variance * back @ inverse @ back.T,
        variances=(*random_effects.pack(variance * effects @ effects.T), variance),
        counts={"groups": len(informed)},
        singular=not lengths.all(),
    )


def _best_root(groups: _Projections, powers: np.ndarray) -> np.ndarray:
    """Return the root of the Ψ that minimises the profile deviance.

    With Cᵀ V⁻¹ C = L Lᵀ for C = (X, y), that is log |V| + Σ powers · log diag(L)².
    """
    sizes, size = groups.sizes.ravel(), len(groups.basis)
    explained = groups.explained.reshape(sizes.size, -1)

    def deviance(ratio: float) -> float:  # where Ψ is that multiple of I
        products = groups.within + (explained.T / (1 + ratio * sizes)) @ explained
        pivots = np.linalg.cholesky(products).diagonal()
        return np.log1p(ratio * sizes).sum() + 2 * powers @ np.log(pivots)

    best = min(_RATIOS, key=deviance)
    if best == _RATIOS[-1]:
        raise DataError(
            "The terms and the groups fit the outcome exactly, as when it is constant within "
            "groups. Analyse one row for each group."
        )
    entries = np.eye(size * size).reshape(-1, size, size)[np.tri(size, dtype=bool).ravel()]
    start = np.sqrt(best) * entries.trace(axis1=1, axis2=2)
    point = maximum(partial(_evaluate, groups, powers, entries), start)[0]
    return np.tensordot(point, entries, 1)


def _evaluate(
    groups: _Projections, powers: np.ndarray, entries: np.ndarray, point: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return minus the deviance, its slope and its curvature, in the `entries` of Ψ's root.

    In each group K = Zᵀ V⁻¹ Z and T = Zᵀ V⁻¹ C L⁻ᵀ. The deviance's slope in Ψ is Σ (K - S), where
    S = T diag(powers) Tᵀ.
    """
    root = np.tensordot(point, entries, 1)
    try:
        inverse, products, log_determinant = groups.weigh(root @ root.T)
        factor = np.linalg.cholesky(products)
    except np.linalg.LinAlgError:  # a step far too long
        return -np.inf, point, np.eye(point.size)
    weighed = groups.roots.mT @ inverse
    k, t = weighed @ groups.roots, weighed @ groups.explained @ np.linalg.inv(factor).T
    s = (t * powers) @ t.mT
    in_ratio = (k - s).sum(axis=0)
    moves = entries @ root.T + root @ entries.mT  # of Ψ, with each entry
    shifts = np.einsum("eab,ajbl->ejl", moves, np.tensordot(t, t, (0, 0)))
    curvature = np.einsum("eab,fcd,bcda->ef", moves, moves, np.tensordot(k, 2 * s - k, (0, 0)))
    curvature -= np.einsum("ejl,fjl->ef", shifts * np.maximum.outer(powers, powers), shifts)
    curvature += 2 * np.einsum("eac,ab,fbc->ef", entries, in_ratio, entries)
    deviance = log_determinant + 2 * powers @ np.log(factor.diagonal())
    return -deviance, -np.tensordot(moves, in_ratio, 2), uphill(curvature)


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    residual = problem.y - problem.offset - problem.x @ coefficients
    groups, variance = _split(residual[:, None], problem), variances[-1]
    back = np.linalg.inv(groups.basis)
    ratio = back @ random_effects.unpack(variances[:-1] / variance, len(back)) @ back.T
    _, squares, log_determinant = groups.weigh(ratio)
    return -(residual.size * np.log(variance) + log_determinant + squares[0, 0] / variance) / 2


MIXED_LINEAR = FitFamily(
    "Linear regression with random effects (REML)",
    "number",
    _solve,
    _log_likelihood,
    IDENTITY,
    df_origin=BETWEEN_WITHIN,
    term_df=random_effects.term_df,
    weighted=False,
    grouped=True,
    scale="residual",
)
MIXED = replace(MIXED_LINEAR, title="Linear regression with a random intercept (REML)")
