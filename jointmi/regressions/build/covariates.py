"""Each column's own regression."""

from collections.abc import Collection, Sequence

import numpy as np

from jointmi.data.columns import Column, term_titles
from jointmi.data.support import Source, choose_pools, sources, terms_not_estimable
from jointmi.formulas.reading import Formula
from jointmi.numerics.shrinkage import DEPARTURES, FIXED
from jointmi.regressions.build.basis import PLAIN, Basis, Term, formula_terms, whiten
from jointmi.regressions.build.equation import Equation, Response, random_terms
from jointmi.regressions.build.set_terms import SetTerms
from jointmi.regressions.build.subject_terms import SubjectTerms
from jointmi.regressions.build.table import Table


class Covariates:
    """Makes the regressions. Those of the `predicted` columns may have terms fixed at zero."""

    def __init__(
        self,
        table: Table,
        sets: SetTerms,
        subjects: SubjectTerms | None,
        predicted: Sequence[Column],
    ) -> None:
        self.table, self._sets, self._subjects = table, sets, subjects
        self._zeroed = terms_not_estimable(table.encoded, predicted)
        self._terms: dict[tuple[int, bool], Term] = {}

    def by_formula(self, column: Column, rows: np.ndarray, formula: Formula) -> Equation:
        """Regress a column, in some rows, on the user's formula."""
        table = self.table
        terms = formula_terms(table, formula, formula.predictors)
        basis = whiten(table, terms, table.observed(column), table.margins[column].unit)
        return self._equation(column, rows, basis, np.full(basis.size, FIXED), formula)

    def by_columns(
        self,
        target: Column,
        rows: np.ndarray,
        predictors: Collection[Column],
        extra: Sequence[Term],
        departures: Sequence[int],
        weighs: bool,
        before: bool,
        averaged: Collection[Column],
    ) -> Equation:
        """Regress it on columns, `extra` terms, and the slots of some `departures`.

        The `averaged` columns predict it only by their means over the rest of its set.

        A regression that `weighs` its predictors' draws takes no means of those over sets, which
        would tie a set's rows together. One that comes `before` the analysis may not be told of
        the outcome; see `SubjectTerms`.
        """
        table, margin, terms = self.table, self.table.margins[target], list[Term]()
        subjects = self._subjects if target.subject_level and not target.set_level else None
        # Through an exponential, a skewed predictor's tail would give impossible values.
        logged = margin.counts or margin.link is not None
        untitled = [term._replace(title="") for term in extra if not target.set_level]
        first = whiten(table, untitled, rows, 1.0) if untitled else PLAIN
        if subjects and predictors:
            terms = list(map(Term, subjects.own(before)))
            departures = [one for slot in departures for one in subjects.of(slot, before)]
        eligible, by_set = ([False] * (first.size + len(terms)) for _ in range(2))
        for slot, source, own, feature in self._sets.predictors(target, predictors, averaged):
            if source in self._zeroed.get(target, ()):
                continue
            if weighs and not own and source is not None and source.column.rows.size:
                continue
            shown = source if (own or target.set_level) and not feature else None
            term = self._term(slot, shown, logged and own) if shown else Term(slot)
            slots = [term.slot]
            if subjects:
                slots = subjects.of(term.slot, before and own, total=own and not feature)
                departures = [*departures, *([] if own or feature else subjects.waning(slot))]
            terms += [*(term._replace(slot=first) for first in slots[:1]), *map(Term, slots[1:])]
            eligible += [source is not None and source.column.role != "case"] * len(slots)
            by_set += [source is not None and (source.column.set_level or not own)] * len(slots)
        competing = np.array(by_set) & (target in self._sets.clustered)
        shrunk = np.array(eligible) & margin.family.bayesian
        pools = choose_pools(table.encoded, target, shrunk, competing)
        basis = first.with_terms(terms + list(map(Term, departures)))
        return self._equation(target, rows, basis, np.r_[pools, [DEPARTURES] * len(departures)])

    def _equation(
        self,
        column: Column,
        rows: np.ndarray,
        basis: Basis,
        pools: np.ndarray,
        formula: Formula | None = None,
    ) -> Equation:
        table, margin, fixed = self.table, self.table.margins[column], self.table.program.fixed
        own = [fixed(0.0) for _ in range(margin.own_slots)]
        counted = np.bincount(rows, minlength=len(table.encoded.frame)) > 0
        return Equation(
            name=margin.name,
            family=margin.family,
            start=margin.start,
            response=Response(table.responses[column], margin.titles, margin.unit),
            basis=basis,
            pools=pools,
            rows=rows,
            counted=table.marks(counted),
            random=random_terms(table, formula) if column in self._sets.clustered else [],
            own_slots=own[0] if own else 0,
            indicators=table.terms(column) if column.n_levels and margin.family.linear else (),
            python=margin.python,
        )

    def _term(self, slot: int, source: Source, logged: bool) -> Term:
        if (key := (slot, logged)) not in self._terms:
            column = source.column
            if logged and (log := self.table.logarithm(column)):
                self._terms[key] = Term(log[0], f"log({column.name})", log[1])
            else:
                title = term_titles(column)[sources(column).index(source)]
                self._terms[key] = Term(slot, title, column.scale)
        return self._terms[key]
