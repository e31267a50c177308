"""Terms beyond the main effects, by which a regression may depart from a simpler one.

All are standardised, and their coefficients are shrunk by a scale that is drawn. So they cost
little where the data do not need them.
"""

import itertools
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jointmi.data.columns import Column
from jointmi.formulas import program as op
from jointmi.formulas.reading import Formula
from jointmi.regressions.build.basis import formula_terms
from jointmi.regressions.build.outcome import Analysis, observed_outcome
from jointmi.regressions.build.table import Table

_NULL = 1e-7  # of a term's spread: if its columns' main effects leave less, it adds nothing
_MOST_CURVES, _CURVES_IN_ALL, _ROWS_PER_CURVE = 3, 12, 150
_MOST_PRODUCTS = 10
_MOST_STRATA, _ROWS_PER_STRATUM = 100, 10


class Departures:
    """Makes the slots of those terms, for the regressions that stand beside an analysis."""

    def __init__(self, table: Table, analysis: Analysis) -> None:
        self._table, self._analysis = table, analysis
        names = {name for formula in analysis.formulas for name in formula.columns}
        self._analysed = [c for c in table.encoded.columns if str(c.label) in names]
        self._made: dict[Any, list[int]] = {}

    def among(self, predictors: Collection[Column], rows: int, after_outcome: bool) -> list[int]:
        """Return the terms for a regression on some predictors, which has so many observed rows.

        They are the analysis's terms and strata that read only those predictors. A flexible model
        adds curves in the analysis's columns, and their products.
        """
        names, slots = {str(column.label) for column in predictors}, []
        for formula in self._analysis.formulas:
            for term, described in zip(formula.predictors, formula.terms, strict=True):
                if described.columns and described.columns <= names:
                    slots += self._of_term(formula, term, described.columns, described.factors)
            if formula.strata and names.issuperset(formula.strata):
                slots += self._of_strata(formula)
            if after_outcome and self._analysis.family == "cox":
                slots += self._of_survival(formula)
        if self._analysis.flexible:
            analysed = [column for column in self._analysed if column in predictors]
            slots += self.curves(analysed, rows) + self._products(analysed, rows)
        return list(dict.fromkeys(slots))

    def curves(self, columns: Iterable[Column], rows: int) -> list[int]:
        """Return as many curves in each numeric column as the rows can pay for."""
        numeric = [column for column in columns if not column.n_levels]
        count = min(_MOST_CURVES, rows // _ROWS_PER_CURVE, _CURVES_IN_ALL // max(len(numeric), 1))
        return [slot for column in numeric for slot in self._table.curves(column, count)]

    def _products(self, columns: list[Column], rows: int) -> list[int]:
        """Return those of each pair of numbers or binary columns, if the rows can pay for all."""
        table = self._table
        pairs = list(itertools.combinations([c for c in columns if c.n_levels <= 2], 2))
        if len(pairs) > min(_MOST_PRODUCTS, rows // _ROWS_PER_CURVE):
            return []
        for pair in (pair for pair in pairs if pair not in self._made):
            a, b = (table.terms(c)[0] if c.n_levels else table.normal_score(c) for c in pair)
            self._made[pair] = self._standardised([table.program.apply(op.MULTIPLY, a, b)], [a, b])
        return [slot for pair in pairs for slot in self._made[pair]]

    def of_spread(self, formula: Formula, slots: Iterable[int]) -> list[int]:
        """Return the terms of a log variance: a formula's indicators, and its numbers' ranks."""
        table, values = self._table, self._table.program.values
        numeric = [c for c in self._analysed if str(c.label) in formula.predictor_columns]
        found = [table.normal_score(column) for column in numeric if not column.n_levels]
        found += [slot for slot in slots if np.isin(values[slot], (0, 1)).all()]
        return self._standardised(found)

    def _of_term(
        self, formula: Formula, term: Any, columns: Collection[str], factors: frozenset[str]
    ) -> list[int]:
        if len(factors) == 1 and factors == columns:
            return []
        if factors not in self._made:
            table = self._table
            slots = [one.slot for one in formula_terms(table, formula, [term])]
            main = [s for c in self._analysed if str(c.label) in columns for s in table.terms(c)]
            self._made[factors] = self._standardised(slots, main)
        return self._made[factors]

    def _of_strata(self, formula: Formula) -> list[int]:
        if formula.strata not in self._made:
            table = self._table
            frame = pd.DataFrame(table.reference(formula.strata))
            codes = frame.groupby(list(frame), observed=True).ngroup().to_numpy()
            few = codes.max() < min(_MOST_STRATA, codes.size / _ROWS_PER_STRATUM)
            slots = [table.program.fixed(codes == k) for k in range(few * (codes.max() + 1))]
            read = [c for c in self._analysed if str(c.label) in formula.strata]
            main = [slot for column in read for slot in table.terms(column)]
            self._made[formula.strata] = self._standardised(slots, main)
        return self._made[formula.strata]

    def _of_survival(self, formula: Formula) -> list[int]:
        """Return the event, and the rank of its time, which any cumulative hazard follows."""
        if (key := formula.outcome.expr) not in self._made:
            seen, outcome = observed_outcome(self._table.encoded, formula, "cox")
            score = ndtri(pd.Series(outcome[:, 1]).rank().to_numpy() / (len(outcome) + 1))
            parts = [outcome[:, 2], outcome[:, 2] * score]
            if not seen.all():  # the outcome's own columns are then no predictors
                parts += [np.ones(score.size), outcome[:, 1] - outcome[:, 1].mean(), score]
            values = np.zeros((len(parts), seen.size))
            values[:, seen] = parts
            self._made[key] = self._standardised(list(map(self._table.program.fixed, values)))
        return self._made[key]

    def _standardised(self, slots: list[int], main: Collection[int] = ()) -> list[int]:
        """Return what some `main` effects leave of each slot, if anything, with unit variance."""
        program, found = self._table.program, list[int]()
        if not slots:
            return found
        given, x = (np.array([program.values[s] for s in own]) for own in (slots, [op.ONES, *main]))
        finite = np.isfinite(given).all(axis=0)
        given, fitted = given[:, finite], x[:, finite]
        solved = np.linalg.lstsq(fitted @ fitted.T, fitted @ given.T)[0].T
        stays = np.array([not program.sources[slot] for slot in [op.ONES, *main]])
        for slot, values, slopes in zip(slots, given, solved, strict=True):
            if (left := np.std(values - slopes @ fitted)) <= _NULL * np.abs(values).max():
                continue
            # A starting value may lie outside the formula's domain, which a blend allows for.
            constant = program.fixed(-slopes[stays] @ x[stays])
            total = program.apply(op.BLEND, slot, constant, (1 / left, 1 / left))
            for other, slope, fixed in zip([op.ONES, *main], slopes, stays, strict=True):
                if not fixed:
                    total = program.apply(op.BLEND, total, other, (1.0, -slope / left))
            found.append(total)
        return found
