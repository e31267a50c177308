"""The records that pass to and from a regression family."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jointmi.errors import DataError
from jointmi.numerics.newton import Objective, maximise

RESIDUAL_DF = "residual degrees of freedom"


class FitData(NamedTuple):
    """One completed data set, as arrays."""

    x: np.ndarray
    y: np.ndarray
    offset: np.ndarray
    groups: np.ndarray | None
    weights: np.ndarray | None
    z: np.ndarray | None = None  # the terms left of a bar
    strata: np.ndarray | None = None
    subjects: np.ndarray | None = None  # who may be in several of the groups

    @property
    def row_weights(self) -> np.ndarray:
        return np.ones(len(self.x)) if self.weights is None else self.weights

    @property
    def random_terms(self) -> np.ndarray:
        return np.ones((len(self.x), 1)) if self.z is None else self.z

    def take(self, rows: np.ndarray) -> "FitData":
        return FitData._make(None if part is None else part.take(rows, axis=0) for part in self)

    def differenced(self, rows: np.ndarray, origins: np.ndarray) -> "FitData":
        """Take some rows, each with its terms less those of another row."""
        kept = self.take(rows)
        np.subtract(kept.x, self.x.take(origins, axis=0), out=kept.x)
        return kept


class Options(NamedTuple):
    """How to fit."""

    cov_type: str | None = None
    penalty: str | None = None
    restricted: bool = True  # REML, where the family has it


@dataclass
class Solution:
    """One fit."""

    coefficients: np.ndarray
    covariance: np.ndarray
    variances: tuple[float, ...] = ()  # the likelihood's other parameters, residual variance last
    next_step: np.ndarray | None = None  # of Newton's method, from the estimate
    counts: dict[str, int] = field(default_factory=dict)  # of what was analysed, for the notes
    singular: bool = False  # whether the random effects' covariance is


class Solutions(NamedTuple):
    """The fits of a batch of data sets. Any that is not `reached` must be made alone."""

    coefficients: np.ndarray
    covariances: np.ndarray
    reached: np.ndarray
    counts: dict[str, int]


class InverseLink(NamedTuple):
    """The inverse of a link function, and its derivative.

    With several equations, these take (row, equation) to (row, level) and (row, level, equation).
    """

    mean: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]


IDENTITY = InverseLink(np.positive, np.ones_like)
LOG = InverseLink(np.exp, np.exp)


class LinearPredictors(NamedTuple):
    """A model's coefficients, and how they make up its linear predictors."""

    labels: list[str]
    loadings: np.ndarray  # (equation, term, coefficient); no two coefficients share an entry
    intercepts: list[str]

    def recast(self, change: np.ndarray) -> np.ndarray:
        """Turn a linear map of every equation's terms into one of the coefficients."""
        flat = self.loadings.reshape(-1, len(self.labels))
        moved = flat.T @ (change @ self.loadings).reshape(flat.shape)
        return moved / np.square(flat).sum(axis=0)[:, None]


def one_equation(terms: Sequence[str], levels: Sequence[Any]) -> LinearPredictors:
    return LinearPredictors(list(terms), np.eye(len(terms))[None], ["Intercept"])


def maximum(
    objective: Objective, start: np.ndarray, unit: float = 1.0, exact: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return a likelihood's maximum, and the last step to it. `unit` is a typical weight."""
    # The squared length, in standard errors, of a last step. Newton's doubles the digits.
    mode = maximise(objective, start, unit * (1e-10 if exact else 1e-14), exact=exact)
    if not mode.reached:
        raise DataError("The likelihood did not reach a maximum. Try fewer terms.")
    return mode.point, mode.step


def uphill(curvature: np.ndarray) -> np.ndarray:
    """Make a curvature positive definite, so that Newton's step climbs where it is not concave."""
    if not np.isfinite(curvature).all():  # such a step is taken back
        return curvature
    return _power(curvature, 1)


def invert(information: np.ndarray) -> np.ndarray:
    """Return a covariance, which is vast in any direction that separation has left flat."""
    return _power(information, -1)


def _power(curvature: np.ndarray, power: int) -> np.ndarray:
    sizes, directions = np.linalg.eigh(curvature)
    sizes = np.abs(sizes)
    return (directions * sizes.clip(1e-14 * sizes.max(initial=0)) ** power) @ directions.T


def count_rows(problem: FitData) -> float:
    return len(problem.y)


@dataclass(frozen=True)
class FitFamily:
    """A kind of regression."""

    title: str
    outcome: str  # "number", "count", "binary", "ordinal", "nominal", "case" or "survival"
    solve: Callable[[FitData, Options], Solution]
    log_likelihood: Callable[[FitData, np.ndarray, np.ndarray], float]
    link: InverseLink
    ratio: str | None = None  # what an exponentiated coefficient is called
    # How much data there is, and what that less the number of terms is called.
    size: Callable[[FitData], float] = count_rows
    df_origin: str = RESIDUAL_DF
    term_df: Callable[[FitData], np.ndarray] | None = None  # in place of that, term by term
    cov_types: tuple[str, ...] = ()
    weighted: bool = True
    grouped: bool = False
    scale: str | None = None  # the name of the last of a solution's variances, if it is reported
    equations: Callable[[Sequence[str], Sequence[Any]], LinearPredictors] = (
        one_equation  # of terms, levels
    )
    # Without an intercept: the informative rows, and for each the row that it is measured from.
    condition: Callable[[FitData], tuple[np.ndarray, np.ndarray]] | None = None
    # The terms' covariance among the rows that are compared, if `condition` cannot leave just that.
    spread: Callable[[FitData], np.ndarray] | None = None
    # Fits many conditioned data sets, from terms as (row, term, data set), if the options allow.
    solve_batch: Callable[[FitData, Options], Solutions | None] | None = None

    def conditioned(self, problem: FitData) -> FitData:
        """Take out of a data set whatever the likelihood ignores."""
        return problem.differenced(*self.condition(problem)) if self.condition else problem
