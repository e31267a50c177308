"""Logistic regression with a random intercept σ v, where v is standard normal in each group.

The likelihood is integrated over v by Gauss-Hermite quadrature about each group's mode, and the
covariance comes from the observed information of the coefficients and σ together. statsmodels has
only approximate Bayesian fits of this model.
"""

import functools
from dataclasses import replace

import numpy as np
from scipy.special import expit, logsumexp, roots_hermitenorm

from jointmi.analysis.families import random_effects
from jointmi.analysis.families.family import FitData, Options, Solution, invert, maximum, uphill
from jointmi.analysis.families.logistic import LOGISTIC
from jointmi.analysis.rank import BETWEEN_WITHIN
from jointmi.errors import DataError

_WIDEST = 16.0  # a σ beyond this is running away, and out of the quadrature's reach
_NEGLIGIBLE = 1e-5  # of σ
_MOST_STEPS = 200  # towards the groups' modes


class _SortedRows:
    """Rows sorted by group. Each row's terms are signed, so that its likelihood is expit(η)."""

    def __init__(self, problem: FitData) -> None:
        codes = random_effects.numbered_groups(problem)
        order = np.argsort(codes, kind="stable")
        self.codes, problem = codes[order], problem.take(order)
        self.starts = np.flatnonzero(np.diff(self.codes, prepend=-1))
        self.signs = 2 * problem.y - 1
        self.x, self.offset = problem.x * self.signs[:, None], problem.offset * self.signs

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def evaluate(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log likelihood, each group's score, and the information, σ coming last.

        Given its rows, a group's score is the mean of the score at known v. Its information is
        the mean of that at known v, less the variance of that score (Louis's identity).
        """
        fixed, sigma = self.x @ point[:-1] + self.offset, point[-1]
        nodes, log_weights = self._nodes(fixed, sigma)
        signed = self.signs[:, None] * nodes[self.codes]
        predictor = fixed[:, None] + sigma * signed
        tail = np.exp(-np.abs(predictor))
        joint = self.sums(np.minimum(predictor, 0) - np.log1p(tail)) + log_weights
        each = logsumexp(joint, axis=1, keepdims=True)
        posterior = np.exp(joint - each)
        residual = np.where(predictor > 0, tail, 1) / (1 + tail)
        columns = [*self.x.T[:, :, None], signed]
        at_nodes = np.array([self.sums(residual * column) for column in columns])
        scores = (at_nodes * posterior).sum(axis=2, keepdims=True)
        deviations = ((at_nodes - scores) * np.sqrt(posterior)).reshape(point.size, -1)
        precision = tail / (1 + tail) ** 2 * posterior[self.codes]
        known = np.empty((point.size, point.size))
        known[:-1, :-1] = (self.x.T * precision.sum(axis=1)) @ self.x
        known[-1, :-1] = known[:-1, -1] = np.einsum("ik,ik->i", precision, signed) @ self.x
        known[-1, -1] = np.vdot(precision, signed**2)
        return each.sum(), scores[:, :, 0].T, uphill(known - deviations @ deviations.T)

    def _nodes(self, fixed: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's values of v, and the logs of their weights under its density."""
        modes = np.zeros(self.starts.size)
        for _ in range(_MOST_STEPS):
            residual = expit(-fixed - sigma * self.signs * modes[self.codes])
            curvature = 1 + sigma**2 * self.sums(residual * (1 - residual))
            step = (sigma * self.sums(self.signs * residual) - modes) / curvature
            if np.abs(step).max() < 1e-8:
                break
            # Shortened in this way, Newton's step on a logistic likelihood never overshoots.
            modes += np.sign(step) * np.log1p(np.abs(sigma * step)) / abs(sigma)
        # The wider the intercepts, the less normal is v in a group whose outcomes are all alike.
        points, log_weights = _rule(int(min(16 + 10 * sigma**2, 300)))
        widths = curvature[:, None] ** -0.5
        nodes = modes[:, None] + widths * points
        return nodes, log_weights + np.log(widths) + (points**2 - nodes**2) / 2


@functools.cache
def _rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = roots_hermitenorm(count)
    return points, np.log(weights / weights.sum())


def _solve(problem: FitData, options: Options) -> Solution:
    groups = _SortedRows(problem)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        if abs(point[-1]) > 2 * _WIDEST:
            return -np.inf, point, np.eye(point.size)
        return groups.evaluate(point)

    if (np.abs(groups.sums(groups.signs)) == np.bincount(groups.codes)).all():
        raise DataError("The outcome is constant within every group. Analyse one row for each.")
    point, step = maximum(objective, np.append(np.zeros(problem.x.shape[1]), 1.0))
    if abs(point[-1]) > _WIDEST:
        raise DataError(
            "The variance between groups has no finite estimate: the groups and the terms all but "
            "determine the outcome. Use fewer terms, or 'logistic' with cov_type='cluster'."
        )
    singular = abs(point[-1]) < _NEGLIGIBLE
    return Solution(
        point[:-1],
        invert(groups.evaluate(point)[2])[:-1, :-1],
        variances=(0.0 if singular else point[-1] ** 2,),
        next_step=step[:-1],
        counts={"groups": groups.starts.size},
        singular=singular,
    )


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    return _SortedRows(problem).evaluate(np.append(coefficients, np.sqrt(variances)))[0]


MIXED_LOGISTIC = replace(
    LOGISTIC,
    title="Logistic regression with a random intercept (adaptive quadrature)",
    solve=_solve,
    log_likelihood=_log_likelihood,
    df_origin=BETWEEN_WITHIN,
    term_df=random_effects.term_df,
    cov_types=(),
    weighted=False,
    grouped=True,
)
