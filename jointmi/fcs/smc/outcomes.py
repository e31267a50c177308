"""The analysis models: a draw of their parameters, and the weight that they give a covariate."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.analysis.families.conditional_likelihood import Sets, evaluate
from jointmi.fcs.conditionals import norm, polyreg
from jointmi.fcs.regression import INTERCEPT_PRECISION, SLOPE_PRECISION, Regression, Scratch
from jointmi.fcs.system import new_scratch, new_targets
from jointmi.numerics.newton import NEAR_MODE, draw_around, maximise
from jointmi.numerics.shrinkage import ROW_POOL, starting_precision


@dataclass
class Fit:
    """One chain's analysis model. Rows 1 onwards of `regression.x` begin with the basis."""

    regression: Regression
    scratch: Scratch

    @property
    def terms(self) -> np.ndarray:
        return self.regression.x[1:-1]

    @property
    def coefficients(self) -> np.ndarray:
        return self.regression.drawn[1:-1]


def new_fit(y: np.ndarray, size: int, binary: bool) -> Fit:
    """Allocate the regression of `y` on an intercept and `size` terms, pooled if they are many."""
    x = np.ones((size + 2, y.size))
    x[-1] = np.nan_to_num(y)
    target = new_targets(1)[0]
    target.n_levels, target.first, target.n_predictors = 2 * binary, size + 1, size + 1
    estimate, drawn = np.zeros((2, size + 2))
    terms, tilt = np.arange(size + 2), np.zeros((1, 2))
    pools = np.zeros(size + 2, np.int64)
    pools[1:-1] = ROW_POOL * (size >= 5 and 2 * size > np.sum(~np.isnan(y)))
    prior = starting_precision(
        np.r_[INTERCEPT_PRECISION, np.full(size + 1, SLOPE_PRECISION)], pools
    )
    fitted = target, x, y, terms, tilt, np.zeros(0), estimate, drawn, np.ones(1)
    unclustered = np.zeros(0, np.int64), np.zeros((2, 0)), np.ones(1)
    regression = Regression(*fitted, np.array(norm.UNBOUNDED), prior, pools, *unclustered)
    return Fit(regression, new_scratch(size + 2, size + 2, y.size))


class Unconditional:
    """Linear or logistic regression, fitted to the rows whose outcome is observed."""

    def __init__(self, y: np.ndarray, binary: bool) -> None:
        self.y, self.binary = y, binary

    def draw_parameters(self, fit: Fit, rng: Generator) -> None:
        fit.scratch.stale[:] = True
        (polyreg if self.binary else norm).fit(fit.regression, fit.scratch, rng)

    def draw_outcomes(self, fit: Fit, rows: np.ndarray, rng: Generator) -> np.ndarray:
        values = np.empty(rows.size)
        (polyreg if self.binary else norm).draw(fit.regression, fit.scratch, rows, values, rng)
        return values

    def log_weights(self, fit: Fit, rows: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Return each row's log likelihood, up to a constant, at each row of `predicted`."""
        y, predicted = self.y[rows], predicted + fit.regression.drawn[0]
        if self.binary:
            weights = -np.logaddexp(0, np.where(y == 1, -predicted, predicted))
        else:
            weights = -0.5 * (y - predicted) ** 2 / fit.regression.target.variance
        return np.where(np.isnan(y), 0.0, weights)

    def set_log_weights(
        self, fit: Fit, rows: np.ndarray, sets: np.ndarray, predicted: np.ndarray
    ) -> np.ndarray:
        """Do the same for whole sets, which `sets` numbers from 0."""
        return np.array([np.bincount(sets, one) for one in self.log_weights(fit, rows, predicted)])


class Conditional:
    """Conditional logistic regression.

    A case's covariates are distributed as a control's, times exp(linear predictor): equation (1)
    of Seaman and Keogh (2015). So that factor is the weight, and controls have none.
    """

    binary = True

    def __init__(self, cases: np.ndarray, groups: np.ndarray) -> None:
        self.y = cases.astype(float)
        self._order, self._sets = self._arrange(np.arange(groups.size), groups)

    def draw_parameters(self, fit: Fit, rng: Generator) -> None:
        estimate = fit.regression.estimate[1:-1]
        if not estimate.size:
            return
        sets = self._sets._replace(x=np.ascontiguousarray(fit.terms.T[self._order]))
        summit = maximise(partial(evaluate, sets), estimate, NEAR_MODE, SLOPE_PRECISION)
        estimate[:] = summit.point
        draw_around(estimate, summit.factor, fit.coefficients, rng)

    def log_weights(self, fit: Fit, rows: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return self.y[rows] * predicted

    def set_log_weights(
        self, fit: Fit, rows: np.ndarray, sets: np.ndarray, predicted: np.ndarray
    ) -> np.ndarray:
        """Return each set's conditional log likelihood, which is what its shared values sway."""
        weights = np.zeros((len(predicted), sets.max() + 1))
        for number in range(weights.shape[1]):
            members = np.flatnonzero(sets == number)
            order, one = self._arrange(rows[members], 0 * members)
            for k, offset in enumerate(predicted[:, members[order]] if order.size else []):
                weights[k, number] = evaluate(one._replace(offset=offset.copy()), np.zeros(1))[0]
        return weights

    def _arrange(self, rows: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, Any]:
        """Sort the rows of sets that have a case and a control, and describe those sets."""
        sizes, cases = np.bincount(groups), np.bincount(groups, self.y[rows]).astype(np.int64)
        kept = (cases > 0) & (cases < sizes)
        order = np.argsort(2 * groups - self.y[rows], kind="stable")[np.repeat(kept, sizes)]
        starts, zeros = np.cumsum([0, *sizes[kept]]), np.zeros(order.size)
        return order, Sets(zeros[:, None], zeros, starts, cases[kept], np.ones(kept.sum()))
