"""One regression, ready to be fitted to any of the completed data sets."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jointmi.analysis.estimates import Estimate
from jointmi.analysis.families.family import FitData, FitFamily, LinearPredictors, Options, Solution
from jointmi.analysis.families.random_effects import packed_names
from jointmi.analysis.model_matrix import Encoding
from jointmi.errors import DataError

_LEAST_UNEXPLAINED = 1e-11  # share of a term's variation, below which earlier terms determine it


class Unidentified(DataError):
    """Some terms are constant, or combinations of earlier ones, or of those and time."""

    def __init__(self, reason: str, terms: list[str]) -> None:
        super().__init__(reason, terms)
        self.reason, self.terms = reason, terms


class Fitted(NamedTuple):
    """One data set's fit."""

    estimate: Estimate
    variances: tuple[float, ...]
    diverging: list[str]  # the terms whose estimates run off to infinity
    counts: dict[str, int]
    singular: bool


@dataclass(frozen=True)
class AnalysisModel:
    """An encoded formula, a family, and the terms that are estimated."""

    encoding: Encoding
    family: FitFamily
    options: Options
    terms: tuple[str, ...]

    @cached_property
    def equations(self) -> LinearPredictors:
        return self.family.equations(self.terms, self.encoding.outcome_levels)

    @property
    def components(self) -> list[str]:
        """The names of a fit's variances, where they are reported."""
        groups, scale = self.encoding.formula.groups, filter(None, [self.family.scale])
        if groups is not None:
            return [*packed_names(self.encoding.random_terms, groups), *scale]
        return ["group", *scale] if self.family.term_df else [*scale]

    def without(self, terms: Iterable[str]) -> "AnalysisModel":
        dropped = set(terms)
        return replace(self, terms=tuple(term for term in self.terms if term not in dropped))

    def estimated(self, x: np.ndarray) -> np.ndarray:
        """Return the columns of a model matrix that have coefficients."""
        if len(self.terms) == x.shape[1]:
            return x
        return x.take([self.encoding.terms.index(term) for term in self.terms], axis=1)

    def problem(self, i: int) -> FitData:
        """Return data set i as the family's likelihood takes it."""
        return self._reduced(self.encoding.problem(i))

    def _reduced(self, problem: FitData) -> FitData:
        x = self.estimated(problem.x)
        if not self.family.condition:
            return problem._replace(x=x)
        problem = self.family.condition(problem._replace(x=x.reshape(len(x), x[0].size)))
        return problem._replace(x=problem.x.reshape(len(problem.x), *x.shape[1:]))

    def solve(self, i: int, factors: np.ndarray | None = None) -> Fitted:
        """Fit data set i, with its rows' weights times any `factors`."""
        return self.solve_batch(range(i, i + 1), factors)[0]

    def solve_batch(self, batch: range, factors: np.ndarray | None = None) -> list[Fitted]:
        """Fit one of the encoding's batches of data sets.

        The family sees centred and scaled terms, so units cannot matter.
        """
        whole, family, labels = self.encoding.together(batch), self.family, self.equations.labels
        if factors is not None:
            whole = whole._replace(weights=whole.row_weights * factors)
        problem = self._reduced(whole)
        x, to_original = self._standardise(problem.x)
        if len(x) <= len(labels):
            raise DataError(f"{len(labels)} terms need more than {len(x)} rows. Use fewer terms.")
        solved: Sequence[Solution | None] = [None] * len(batch)
        if family.solve_batch and len(batch) > 1:
            solved = family.solve_batch(problem._replace(x=x), self.options) or solved
        each = [
            (solution, []) if solution else self._solve(problem._replace(x=x[..., j].copy()))
            for j, solution in enumerate(solved)
        ]
        change = self.equations.recast(to_original)
        coefficients = change @ np.array([one.coefficients for one, _ in each])[..., None]
        covariances = change @ np.array([one.covariance for one, _ in each]) @ change.swapaxes(1, 2)
        fitted, residual_df = [], family.size(whole) - len(labels)
        for j, (solution, diverging) in enumerate(each):
            df, term_df = (residual_df, family.df_origin), None
            if "clusters" in solution.counts:
                df = solution.counts["clusters"] - 1, "clusters minus one"
            if family.term_df:
                term_df = family.term_df(problem._replace(x=problem.x[..., j]))
                df = term_df.min(), family.df_origin
            estimate = Estimate(labels, coefficients[j, :, 0], covariances[j], *df, term_df)
            counts = {"rows": len(x), **solution.counts}
            fitted.append(
                Fitted(estimate, solution.variances, diverging, counts, solution.singular)
            )
        return fitted

    def _solve(self, scaled: FitData) -> tuple[Solution, list[str]]:
        """Fit one data set, and name the terms whose estimates run off to infinity."""
        if self.family.spread and (dependent := _dependent(self.family.spread(scaled)[None])):
            reason = "determined by time and other terms"
            raise Unidentified(reason, self._named(dependent.__contains__))
        solution, diverging = self.family.solve(scaled, self.options), []
        # At a true maximum the next step moves no row; under separation some move by about 1.
        if solution.next_step is not None:
            steps = self.equations.loadings @ solution.next_step
            if np.abs(scaled.x @ steps.T).max() > 0.01:
                sizes = np.abs(steps).max(axis=0)
                diverging = self._named(lambda j: sizes[j] > 0.01 * sizes.max())
        return solution, [term for term in diverging if term != "Intercept"] or diverging

    def _standardise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return standardised terms, and each data set's matrix that takes coefficients back."""
        to_original = np.tile(np.eye(len(self.terms)), (x.shape[2], 1, 1))
        if self.terms[:1] == ("Intercept",):
            apart = (x - x[0]).reshape(len(x), -1)  # so that a constant column's mean is exact
            centre = x[0] + (np.ones(len(x)) @ apart).reshape(x.shape[1:]) / len(x)
            centre[0] = 0
            x = x - centre
            to_original[:, 0] -= centre.T
        each = np.ascontiguousarray(x.transpose(2, 0, 1))
        products = each.swapaxes(1, 2) @ each
        sizes = np.sqrt(products.diagonal(axis1=1, axis2=2))
        if not sizes.all():
            raise Unidentified("constant", self._named(lambda j: not sizes[:, j].all()))
        if dependent := _dependent(products / (sizes[:, None] * sizes[..., None])):
            raise Unidentified("determined by other terms", self._named(dependent.__contains__))
        scales = np.sqrt(len(x)) / sizes
        return x * scales.T.copy(), to_original * scales[:, None]

    def _named(self, chosen: Callable[[int], bool]) -> list[str]:
        return [term for j, term in enumerate(self.terms) if chosen(j)]


def _dependent(correlations: np.ndarray) -> list[int]:
    """Sweep out each column in turn, and list those that the earlier ones leave nothing of."""
    dependent = []
    for j in range(correlations.shape[1]):
        row = correlations[:, None, j]
        if row[..., j].min() < _LEAST_UNEXPLAINED:
            dependent.append(j)
        else:
            correlations = correlations - row.swapaxes(1, 2) * (row / row[..., j, None])
    return dependent
