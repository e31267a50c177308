"""Cox regression with Efron's handling of ties.

Risk sets are running sums over time. statsmodels' PHReg visits each event time in Python, has
score residuals for Breslow's ties only, and can overflow unnoticed when an estimate is infinite.
"""

import numpy as np

from jointmi.analysis.families.family import LOG, Family, Options, Problem, Solution, maximum
from jointmi.analysis.families.sandwich import make_robust
from jointmi.errors import DataError


class _RiskSets:
    """Who is at risk at each event. A row is at risk over (entry, exit]."""

    def __init__(self, problem: Problem) -> None:
        self.x, self.offset = problem.x, problem.offset
        self.entry, self.exit = np.unique(problem.y[:, :2], return_inverse=True)[1].reshape(-1, 2).T
        failed = np.flatnonzero(problem.y[:, 2])
        self.failed = failed[np.argsort(self.exit[failed])]
        self.when = self.exit[self.failed]
        self.tied = np.bincount(self.when)[self.when][:, None]
        # Efron takes the k-th of d tied events to find k/d of each of those rows already gone.
        earlier = np.arange(failed.size) - np.searchsorted(self.when, self.when)
        self.gone = earlier[:, None] / self.tied

    def evaluate(self, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log likelihood, each row's score residual, and the information matrix."""
        x, failed = self.x, self.failed
        predictor = x @ coefficients + self.offset
        predictor -= predictor.max()
        risk = np.exp(predictor)[:, None]
        weighted = risk * np.column_stack([np.ones(len(x)), x])
        staying = self._later(self.exit, weighted)
        sums = (
            staying - self._later(self.entry, weighted) - self.gone * self._tied(weighted[failed])
        )
        totals, means = sums[:, :1], sums[:, 1:] / sums[:, :1]
        hazards = np.column_stack([1 / totals, means / totals])
        cumulative = self._by_time(self.when, hazards).cumsum(axis=0)
        exposure = cumulative[self.exit] - cumulative[self.entry]
        exposure[failed] -= self._tied(self.gone * hazards)
        scores = -risk * (x * exposure[:, :1] - exposure[:, 1:])
        scores[failed] += x[failed] - self._tied(means) / self.tied
        information = x.T @ (x * (risk * exposure[:, :1])) - means.T @ means
        # A risk set lost to rounding or underflow means that an estimate is running away.
        reliable = (totals > 1e-9 * staying[:, :1] + 1e-250).all()
        value = predictor[failed].sum() - np.log(totals).sum() if reliable else -np.inf
        return value, scores, information

    def _by_time(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((self.exit.max() + 1, values.shape[1]))
        for j, column in enumerate(values.T):
            sums[:, j] = np.bincount(times, column, len(sums))
        return sums

    def _later(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum, for each event, the rows' values whose time is not before it."""
        return self._by_time(times, values)[::-1].cumsum(axis=0)[::-1][self.when]

    def _tied(self, values: np.ndarray) -> np.ndarray:
        """Sum, for each event, the values of the events at its time."""
        return self._by_time(self.when, values)[self.when]


def _condition(problem: Problem) -> Problem:
    if not _count_events(problem):
        raise DataError("There are no events.")
    return problem._replace(x=problem.x - problem.x[0])


def _solve(problem: Problem, options: Options) -> Solution:
    sets = _RiskSets(problem)
    coefficients, step = maximum(sets.evaluate, problem.x.shape[1])
    _, scores, information = sets.evaluate(coefficients)
    counts = {"events": _count_events(problem)}
    solution = Solution(coefficients, np.linalg.inv(information), next_step=step, counts=counts)
    if options.cov_type:
        make_robust(solution, options.cov_type, scores, problem.groups)
    return solution


def _count_events(problem: Problem) -> int:
    return int(problem.y[:, 2].sum())


def _log_likelihood(problem: Problem, coefficients: np.ndarray, variances: np.ndarray) -> float:
    return _RiskSets(problem).evaluate(coefficients)[0]


COX = Family(
    "Cox regression",
    "survival",
    _solve,
    _log_likelihood,
    LOG,
    ratio="hazard ratio",
    size=_count_events,
    df_origin="events minus terms",
    cov_types=("HC0", "HC1", "cluster"),
    weighted=False,
    condition=_condition,
)
