"""One regression, ready to be fitted to any of the completed data sets."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jointmi.analysis.estimates import Estimate
from jointmi.analysis.families.family import FitData, FitFamily, LinearPredictors, Options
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
        return x if len(self.terms) == x.shape[1] else x.take(self._columns, axis=1)

    @cached_property
    def _columns(self) -> list[int]:
        return [self.encoding.terms.index(term) for term in self.terms]

    def problem(self, i: int) -> FitData:
        """Return data set i as the family's likelihood takes it."""
        return self._reduced(self.encoding.problem(i))

    def _reduced(self, problem: FitData) -> FitData:
        return self.family.conditioned(problem._replace(x=self.estimated(problem.x)))

    def solve(self, i: int, factors: np.ndarray | None = None) -> Fitted:
        """Fit data set i, with its rows' weights times any `factors`.

        The family sees centred and scaled terms, so units cannot matter.
        """
        whole = self.encoding.problem(i)
        if factors is not None:
            whole = whole._replace(weights=whole.row_weights * factors)
        problem = self._reduced(whole)
        x, to_original = self._standardise(problem.x)
        labels, to_original = self.equations.labels, self.equations.recast(to_original)
        if len(x) <= len(labels):
            raise DataError(f"{len(labels)} terms need more than {len(x)} rows. Use fewer terms.")
        scaled = problem._replace(x=x)
        if self.family.spread and (dependent := _dependent(self.family.spread(scaled))):
            reason = "determined by time and other terms"
            raise Unidentified(reason, self._named(dependent.__contains__))
        solution = self.family.solve(scaled, self.options)
        diverging = []
        # At a true maximum the next step moves no row; under separation some move by about 1.
        if solution.next_step is not None:
            steps = self.equations.loadings @ solution.next_step
            if np.abs(x @ steps.T).max() > 0.01:
                sizes = np.abs(steps).max(axis=0)
                diverging = self._named(lambda j: sizes[j] > 0.01 * sizes.max())
        df = self.family.size(whole) - len(labels), self.family.df_origin
        if "clusters" in solution.counts:
            df = solution.counts["clusters"] - 1, "clusters minus one"
        term_df = self.family.term_df(problem) if self.family.term_df else None
        if term_df is not None:
            df = term_df.min(), self.family.df_origin
        coefficients = to_original @ solution.coefficients
        covariance = to_original @ solution.covariance @ to_original.T
        return Fitted(
            Estimate(labels, coefficients, covariance, *df, term_df),
            solution.variances,
            [term for term in diverging if term != "Intercept"] or diverging,
            {"rows": len(x), **solution.counts},
            solution.singular,
        )

    def solve_batch(self, batch: range) -> list[Fitted | None]:
        """Fit at once as many data sets as the stack allows. None leaves one to `solve`."""
        family, stack, labels = self.family, self.encoding.stack, self.equations.labels
        if not (stack and family.condition and family.solve_batch):
            return [None] * len(batch)
        whole = self.encoding.problem(batch[0])
        pairs = family.condition(whole)
        first = whole._replace(x=self.estimated(whole.x)).differenced(*pairs)
        scales = self._standardise(first.x)[1].diagonal()
        x = stack.differences(batch, self._columns, scales, *pairs)
        if (solved := family.solve_batch(first._replace(x=x), self.options)) is None:
            return [None] * len(batch)
        each = solved.coefficients * scales, solved.covariances * np.outer(scales, scales)
        df, counts = family.size(whole) - len(labels), {"rows": len(x), **solved.counts}
        return [
            Fitted(Estimate(labels, values, spread, df, family.df_origin), (), [], counts, False)
            if reached
            else None
            for values, spread, reached in zip(*each, solved.reached, strict=True)
        ]

    def _standardise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return standardised terms, and the matrix that takes their coefficients back."""
        to_original = np.eye(len(self.terms))
        if self.terms[:1] == ("Intercept",):
            centre = x[0] + np.ones(len(x)) @ (x - x[0]) / len(x)  # exact for a constant column
            centre[0] = 0
            x = x - centre
            to_original[0] -= centre
        products = x.T @ x
        sizes = np.sqrt(products.diagonal())
        if not sizes.all():
            raise Unidentified("constant", self._named(lambda j: sizes[j] == 0))
        if dependent := _dependent(products / np.outer(sizes, sizes)):
            raise Unidentified("determined by other terms", self._named(dependent.__contains__))
        scales = np.sqrt(len(x)) / sizes
        return x * scales, to_original * scales

    def _named(self, chosen: Callable[[int], bool]) -> list[str]:
        return [term for j, term in enumerate(self.terms) if chosen(j)]


def _dependent(correlation: np.ndarray) -> list[int]:
    """Sweep out each column in turn, and list those that the earlier ones leave nothing of."""
    dependent = []
    for j in range(len(correlation)):
        if correlation[j, j] < _LEAST_UNEXPLAINED:
            dependent.append(j)
        else:
            correlation = correlation - correlation[:, [j]] * (correlation[j] / correlation[j, j])
    return dependent
