"""Each incomplete covariate's own regression."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jointmi.data.columns import Column, level_text, term_titles
from jointmi.data.designs import Clustered, group_label
from jointmi.data.support import Source, choose_pools, mute_blind_terms, sources
from jointmi.factored.basis import Basis, Term, formula_terms, whiten
from jointmi.factored.margins import COUNTS
from jointmi.factored.regression import Regression, Response, random_terms
from jointmi.factored.table import Table
from jointmi.fcs.terms import Terms
from jointmi.formulas.program import ONES
from jointmi.formulas.reading import Formula
from jointmi.numerics.shrinkage import FIXED


class Choice(NamedTuple):
    """What the user asked of a column's regression. `bounds` are on the encoded scale."""

    family: str | None = None
    formula: Formula | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)


class Covariates:
    """Makes the regressions, from the terms that chained equations would use.

    In sets they have random intercepts, unless the analysis is `conditional`, when they have means
    over the rest of the set.
    """

    def __init__(self, table: Table, conditional: bool) -> None:
        self._table, encoded = table, table.encoded
        if encoded.by_membership and not conditional:
            encoded = replace(encoded, design=Clustered(group_label(encoded.design)))
        self._layout = Terms(encoded, encoded.incomplete)
        self._x, self._sets = self._layout.start()
        self._muted = mute_blind_terms(encoded, encoded.incomplete)
        self._slots = {0: ONES}
        for column, own in self._layout.own.items():
            self._slots |= zip(own, table.terms(column), strict=True)
        self._logarithms: dict[Column, tuple[int, float] | None] = {}
        self.in_turns = self._layout.summarised  # whether members of a set predict each other

    def by_formula(self, column: Column, rows: np.ndarray, formula: Formula) -> Regression:
        """Regress a column, in some rows, on the user's formula."""
        table = self._table
        terms = formula_terms(table, formula, formula.predictors)
        basis = whiten(table, terms, table.observed(column), _response(table, column).unit)
        return self._factor(column, rows, basis, np.full(basis.size, FIXED), formula)

    def by_columns(
        self,
        target: Column,
        rows: np.ndarray,
        predictors: Collection[Column],
        extra: Sequence[Term],
        weighs: bool,
    ) -> Regression:
        """Regress it on columns and `extra` terms.

        A factor that `weighs` its predictors' gaps takes no means of those over sets, which would
        tie a set's rows together.
        """
        table, layout, margin = self._table, self._layout, self._table.drawn[target].margin
        # Through an exponential, a skewed predictor's tail would give impossible values.
        logged = margin.name in COUNTS or margin.link is not None
        untitled = [term._replace(title="") for term in extra if not target.set_level]
        first, terms = whiten(table, untitled, rows, 1.0), []
        eligible, by_set = [False] * first.size, [False] * first.size
        for t in layout.predictors(target, predictors, self._muted[target])[1:]:
            source, own = layout.source.get(t), layout.is_own(t)
            if weighs and not own and source is not None and source.column.rows.size:
                continue
            if t not in self._slots:
                self._slots[t] = table.program.fixed(self._x[t])
            shown = source if own or target.set_level else None
            terms.append(self._term(t, shown, logged and own) if shown else Term(self._slots[t]))
            eligible.append(source is not None and source.column.role != "case")
            by_set.append(source is not None and (source.column.set_level or not own))
        competing = np.array(by_set) & (target in layout.clustered)
        pools = choose_pools(table.encoded, target, np.array(eligible), competing)
        return self._factor(target, rows, first.with_terms(terms), pools, None)

    def _factor(
        self,
        column: Column,
        rows: np.ndarray,
        basis: Basis,
        pools: np.ndarray,
        formula: Formula | None,
    ) -> Regression:
        table, margin = self._table, self._table.drawn[column].margin
        start = margin.family.start(margin.source[table.observed(column)])
        present = ~table.encoded.absent(column) & (table.heads | (not column.set_level))
        counted = ONES if present.all() else table.program.fixed(present)
        random = random_terms(table, formula) if column in self._layout.clustered else []
        response = _response(table, column)
        return Regression(
            margin.name, margin.family, start, response, basis, pools, rows, counted, random
        )

    def summaries(self, column: Column) -> list[tuple[int, int, int, int]]:
        """Return the means over sets that follow a column, as the sweep takes them."""
        shares = self._sets.factors
        return [
            (self._slots[term], self._slots[source], self._table.program.fixed(shares[share]), own)
            for term, source, share, own in self._sets.summaries.tolist()
            if source in self._layout.own[column] and term in self._slots
        ]

    def _term(self, t: int, source: Source, logged: bool) -> Term:
        column = source.column
        if logged and column not in self._logarithms:
            self._logarithms[column] = self._table.logarithm(column)
        if logged and (log := self._logarithms[column]):
            return Term(log[0], f"log({column.name})", log[1])
        return Term(
            self._slots[t], term_titles(column)[sources(column).index(source)], column.scale
        )


def _response(table: Table, column: Column) -> Response:
    margin, source = table.drawn[column].margin, table.drawn[column].source
    if margin.name == "multinomial":
        start = margin.family.start(margin.source)
        numbers = table.values(column).units
        titles = column.level_titles() or [
            f"{column.name}[{level_text(v)}]" for v in np.unique(numbers)
        ]
        return Response(source, [t for k, t in enumerate(titles) if k != start.reference])
    if margin.name == "logistic":
        return Response(source, column.level_titles()[1:])
    if margin.link is not None:
        name = "logit" if np.isfinite(margin.link[:2]).all() else "log"
        return Response(source, [f"{name}({column.name})"], margin.link.scale)
    return Response(source, [column.title], 1.0 if margin.discrete else column.scale)
