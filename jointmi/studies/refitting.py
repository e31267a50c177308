"""Repeating a fit on other imputations, with the first fit's terms, levels, knots and cuts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jointmi.analysis import Fits, fit
from jointmi.analysis.analysis_model import AnalysisModel, Unidentified
from jointmi.analysis.completed import ImputedFrames
from jointmi.analysis.fits import estimates_of, regression_of
from jointmi.analysis.subsets import chosen_rows
from jointmi.errors import DataError, listing
from jointmi.formulas.reading import labels_named
from jointmi.sampling import Imputations


@dataclass(frozen=True)
class Refit:
    """A fitted regression or the user's function, and the rows and terms that it is for."""

    analysis: Any
    terms: list[Any]
    subset: str | None
    drop_imputed_outcome: bool

    @classmethod
    def of(
        cls, fits: Fits, analysis: Any, subset: str | None, drop_imputed_outcome: bool = False
    ) -> "Refit":
        """Fix the `analysis` that gave some fits, with the options that chose its rows."""
        fixed = regression_of(fits) or analysis
        return cls(fixed, estimates_of(fits).terms, subset, drop_imputed_outcome)

    def estimates(self, imputations: Imputations) -> np.ndarray:
        """Return them as (imputation, term). It is an error if any is lacking or infinite."""
        if not isinstance(self.analysis, AnalysisModel):
            return self._by_function(imputations)
        completed = ImputedFrames(imputations)
        encoding = self.analysis.encoding.on(completed, self._rows(completed))
        regression = replace(self.analysis, encoding=encoding)
        try:
            each = [regression.solve(i) for i in range(completed.m)]
        except Unidentified as error:
            terms = listing(error.terms)
            raise DataError(f"It could not estimate {terms}. Merge sparse levels.") from None
        if diverging := [term for one in each for term in one.diverging]:
            firth = (
                "Pass penalty='firth', or merge" if regression.family.outcome == "case" else "Merge"
            )
            raise DataError(f"The estimate of {diverging[0]!r} is infinite. {firth} sparse levels.")
        return np.array([one.estimate.values for one in each])

    def _by_function(self, imputations: Imputations) -> np.ndarray:
        found = estimates_of(fit(imputations, self.analysis, subset=self.subset))
        if lost := [term for term in self.terms if term not in found.terms]:
            raise DataError(f"It could not estimate {listing(lost)}.")
        if found.cautions and found.cautions[-1].code == "separation":
            raise DataError(found.cautions[-1])
        return found.values[:, [found.terms.index(term) for term in self.terms]]

    def _rows(self, completed: ImputedFrames) -> list[np.ndarray] | None:
        kept = None if self.subset is None else chosen_rows(completed, self.subset)
        if not self.drop_imputed_outcome:
            return kept
        outcome = labels_named(self.analysis.encoding.formula.outcome_columns, completed.labels)
        observed = ~completed.imputed_rows(outcome)
        return [observed & rows for rows in kept or [observed] * completed.m]
