"""The records that pass to and from a regression family."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jointmi.errors import DataError
from jointmi.numerics.newton import Objective, maximise

RESIDUAL_DF = "residual degrees of freedom"


class Problem(NamedTuple):
    """One completed data set, as arrays."""

    x: np.ndarray
    y: np.ndarray
    offset: np.ndarray
    groups: np.ndarray | None
    weights: np.ndarray | None

    @property
    def row_weights(self) -> np.ndarray:
        return np.ones(len(self.x)) if self.weights is None else self.weights

    def take(self, rows: np.ndarray) -> "Problem":
        return Problem._make(None if part is None else part.take(rows, axis=0) for part in self)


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


class Link(NamedTuple):
    """The inverse of a link function, and its derivative."""

    mean: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]


IDENTITY = Link(np.positive, np.ones_like)
LOG = Link(np.exp, np.exp)


def maximum(
    objective: Objective, size: int, unit: float = 1.0, exact: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return a likelihood's maximum, and the last step to it. `unit` is a typical weight."""
    # The squared length, in standard errors, of a last step. Newton's doubles the digits.
    summit = maximise(objective, np.zeros(size), unit * (1e-10 if exact else 1e-14), exact=exact)
    if not summit.reached:
        raise DataError("The likelihood did not reach a maximum. Try fewer terms.")
    return summit.point, summit.step


def count_rows(problem: Problem) -> float:
    return len(problem.y)


@dataclass(frozen=True)
class Family:
    """A kind of regression."""

    title: str
    outcome: str  # "number", "count", "binary", "case" or "survival"
    solve: Callable[[Problem, Options], Solution]
    log_likelihood: Callable[[Problem, np.ndarray, np.ndarray], float]
    link: Link
    ratio: str | None = None  # what an exponentiated coefficient is called
    # How much data there is, and what that less the number of terms is called.
    size: Callable[[Problem], float] = count_rows
    df_origin: str = RESIDUAL_DF
    term_df: Callable[[Problem], np.ndarray] | None = None  # in place of that, term by term
    cov_types: tuple[str, ...] = ()
    weighted: bool = True
    grouped: bool = False
    # Without an intercept: picks the informative rows and takes out what the likelihood ignores.
    condition: Callable[[Problem], Problem] | None = None
