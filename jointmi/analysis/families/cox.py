"""Cox regression with Efron's handling of ties, strata and weights.

Risk sets are running sums over time. statsmodels' PHReg visits each event time in Python, takes no
weights, has score residuals for Breslow's ties only, and can overflow unnoticed when an estimate
is infinite.
"""

import numpy as np

from jointmi.analysis.families.family import LOG, FitData, FitFamily, Options, Solution, uphill
from jointmi.analysis.families.sandwich import SCORE_COV_TYPES, solve_by_scores
from jointmi.errors import DataError
from jointmi.numerics.jit.compiling import kernel


class _RiskSets:
    """Who is at risk at each event. A row is at risk over (entry, exit], in its own stratum."""

    def __init__(self, problem: FitData) -> None:
        self.x, self.offset, self.weights = problem.x, problem.offset, problem.row_weights[:, None]
        # Times are numbered through one stratum after another.
        times, ranks = np.unique(problem.y[:, :2], return_inverse=True)
        keys = _strata(problem)[:, None] * times.size + ranks.reshape(-1, 2)
        keys, ranks = np.unique(keys, return_inverse=True)
        self.entry, self.exit = ranks.reshape(-1, 2).T
        self.strata = keys // times.size  # of each time
        failed = np.flatnonzero(problem.y[:, 2])
        self.failed = failed[np.argsort(self.exit[failed])]
        self.when = self.exit[self.failed]
        self.tied = np.bincount(self.when)[self.when][:, None]
        # Efron takes the k-th of d tied events to find k/d of each of those rows already gone,
        # and gives it their mean weight.
        earlier = np.arange(failed.size) - np.searchsorted(self.when, self.when)
        self.gone = earlier[:, None] / self.tied
        self.shares = self._tied(self.weights[self.failed]) / self.tied

    def evaluate(self, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log likelihood, each row's score residual, and the information matrix."""
        x, failed, shares = self.x, self.failed, self.shares
        predictor = x @ coefficients + self.offset
        predictor -= predictor.max()
        risk = self.weights * np.exp(predictor)[:, None]
        weighted = risk * np.column_stack([np.ones(len(x)), x])
        staying = self._later(self.exit, weighted)
        sums = (
            staying - self._later(self.entry, weighted) - self.gone * self._tied(weighted[failed])
        )
        totals, means = sums[:, :1], sums[:, 1:] / sums[:, :1]
        hazards = shares * np.column_stack([1 / totals, means / totals])
        cumulative = self._by_time(self.when, hazards)
        _accumulate(cumulative, self.strata, 1)
        exposure = cumulative[self.exit] - cumulative[self.entry]
        exposure[failed] -= self._tied(self.gone * hazards)
        scores = -risk * (x * exposure[:, :1] - exposure[:, 1:])
        scores[failed] += self.weights[failed] * (x[failed] - self._tied(means) / self.tied)
        information = x.T @ (x * (risk * exposure[:, :1])) - means.T @ (shares * means)
        # A risk set lost to rounding or underflow means that an estimate is running away.
        if not (totals > 1e-9 * staying[:, :1] + 1e-250).all():
            return -np.inf, scores, information
        value = np.vdot(self.weights[failed], predictor[failed]) - np.vdot(shares, np.log(totals))
        return value, scores, uphill(information)  # a difference, which may round below zero

    def _by_time(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((self.strata.size, values.shape[1]))
        for j, column in enumerate(values.T):
            sums[:, j] = np.bincount(times, column, len(sums))
        return sums

    def _later(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum, for each event, the values of its stratum's rows whose time is not before it."""
        sums = self._by_time(times, values)
        _accumulate(sums, self.strata, -1)
        return sums[self.when]

    def _tied(self, values: np.ndarray) -> np.ndarray:
        """Sum, for each event, the values of the events at its time."""
        return self._by_time(self.when, values)[self.when]


@kernel
def _accumulate(sums: np.ndarray, strata: np.ndarray, direction: int) -> None:
    """Make running sums, forwards (1) or backwards (-1), that start afresh in each stratum."""
    for count in range(1, strata.size):
        at = count if direction > 0 else strata.size - 1 - count
        if strata[at] == strata[at - direction]:
            for j in range(sums.shape[1]):
                sums[at, j] += sums[at - direction, j]


def _strata(problem: FitData) -> np.ndarray:
    return np.zeros(len(problem.x), np.int64) if problem.strata is None else problem.strata


def _condition(problem: FitData) -> tuple[np.ndarray, np.ndarray]:
    """Measure terms from each stratum's first row. In a stratum with no event they tell nothing."""
    if not _count_events(problem):
        raise DataError("There are no events.")
    _, first, strata = np.unique(_strata(problem), return_index=True, return_inverse=True)
    informative, rows = np.bincount(strata, problem.y[:, 2])[strata] > 0, np.arange(strata.size)
    return rows, np.where(informative, first[strata], rows)


def _spread(problem: FitData) -> np.ndarray:
    """Return the terms' mean covariance among the rows at risk at an event."""
    sets = _RiskSets(problem._replace(offset=np.zeros_like(problem.offset), weights=None))
    return sets.evaluate(np.zeros(problem.x.shape[1]))[2] / sets.failed.size


def _solve(problem: FitData, options: Options) -> Solution:
    start = np.zeros(problem.x.shape[1])
    solution = solve_by_scores(_RiskSets(problem).evaluate, start, problem, options)
    strata = {} if problem.strata is None else {"strata": np.unique(problem.strata).size}
    solution.counts = {"events": _count_events(problem), **strata, **solution.counts}
    return solution


def _count_events(problem: FitData) -> int:
    return int(problem.y[:, 2].sum())


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    return _RiskSets(problem).evaluate(coefficients)[0]


COX = FitFamily(
    "Cox regression",
    "survival",
    _solve,
    _log_likelihood,
    LOG,
    ratio="hazard ratio",
    size=_count_events,
    df_origin="events minus terms",
    cov_types=SCORE_COV_TYPES,
    condition=_condition,
    spread=_spread,
)
