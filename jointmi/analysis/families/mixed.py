"""The linear model with a random intercept, by its profile likelihood.

Given the intraclass correlation, everything else has a closed form in the group means, so the fit
is a search over one number. statsmodels' MixedLM visits each group in Python at every step.
"""

from typing import NamedTuple

import numpy as np

from jointmi.analysis.families.family import IDENTITY, Family, Options, Problem, Solution
from jointmi.analysis.rank import BETWEEN_WITHIN, between_within
from jointmi.errors import DataError

_LOG_RATIOS = np.arange(-24.0, 32.0, 2.0)  # of group to residual variance, searched for a start


class _Groups(NamedTuple):
    """Some columns, split into group means and the products of deviations from them."""

    sizes: np.ndarray
    means: np.ndarray
    within: np.ndarray

    def products(self, ratio: float) -> np.ndarray:
        """Return Zᵀ V⁻¹ Z, where V = I + ratio · 11ᵀ in each group."""
        return self.within + (self.means.T * (self.sizes / (1 + ratio * self.sizes))) @ self.means

    def log_determinant(self, ratio: float) -> float:
        return np.log1p(ratio * self.sizes).sum()


def _split(columns: np.ndarray, groups: np.ndarray | None) -> _Groups:
    _, codes, sizes = np.unique(np.asarray(groups), return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(codes, column) for column in columns.T]) / sizes[:, None]
    deviations = columns - means[codes]
    return _Groups(sizes, means, deviations.T @ deviations)


def _solve(problem: Problem, options: Options) -> Solution:
    (rows, terms), y = problem.x.shape, problem.y - problem.offset
    # Least squares comes out first, so that a large mean costs no precision in the products.
    start = np.linalg.lstsq(problem.x, y)[0]
    groups = _split(np.column_stack([problem.x, y - problem.x @ start]), problem.groups)
    if not 1 < groups.sizes.size < rows:
        raise DataError(
            f"A random intercept needs several groups, some with several rows; {rows} rows lie in "
            f"{groups.sizes.size}. Check groups, or use the family 'linear'."
        )
    df = rows - terms if options.restricted else rows
    ratio = _best_ratio(groups, df, options.restricted)
    products = groups.products(ratio)
    inverse = np.linalg.inv(products[:-1, :-1])
    change = inverse @ products[:-1, -1]
    variance = (products[-1, -1] - change @ products[:-1, -1]) / df
    return Solution(
        start + change,
        variance * inverse,
        variances=(ratio * variance, variance),
        counts={"groups": groups.sizes.size},
    )


def _best_ratio(groups: _Groups, df: int, restricted: bool) -> float:
    """Return the ratio of group to residual variance that minimises the profile deviance."""
    from scipy.optimize import minimize_scalar

    def deviance(log_ratio: float) -> float:
        ratio = np.exp(log_ratio)
        logs = 2 * np.log(np.linalg.cholesky(groups.products(ratio)).diagonal())
        return df * logs[-1] + groups.log_determinant(ratio) + restricted * logs[:-1].sum()

    near = _LOG_RATIOS[np.argmin([deviance(value) for value in _LOG_RATIOS])]
    best = minimize_scalar(deviance, bounds=(near - 2, near + 2), options={"xatol": 1e-9})
    return float(np.exp(best.x)) if best.fun < deviance(-np.inf) - 1e-9 else 0.0


def _log_likelihood(problem: Problem, coefficients: np.ndarray, variances: np.ndarray) -> float:
    residual = problem.y - problem.offset - problem.x @ coefficients
    groups, ratio = _split(residual[:, None], problem.groups), variances[0] / variances[1]
    squares = groups.products(ratio)[0, 0] / variances[1]
    return -(residual.size * np.log(variances[1]) + groups.log_determinant(ratio) + squares) / 2


def _term_df(problem: Problem) -> np.ndarray:
    return between_within(problem.x, np.asarray(problem.groups))


MIXED = Family(
    "Linear regression with a random intercept (REML)",
    "number",
    _solve,
    _log_likelihood,
    IDENTITY,
    df_origin=BETWEEN_WITHIN,
    term_df=_term_df,
    weighted=False,
    grouped=True,
)
