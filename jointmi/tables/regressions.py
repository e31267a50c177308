"""A pooled fit's coefficients, read into blocks: a term each, with its reference and its test."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.errors import DataError, SpecificationError
from jointmi.formulas.spelling import spelling, split_label, without_coding
from jointmi.pooling.pooled import Pooled, basis_of
from jointmi.tables import footnotes
from jointmi.tables.blocks import Block, Line, Reading, counts_head, counts_text, estimated
from jointmi.tables.factors import Factors, Parts
from jointmi.tables.labels import Labels
from jointmi.tables.trend import trend_p_values


def read_pooled(pooled: Pooled, labels: Labels, shown: Sequence[Any]) -> Iterator[Reading]:
    """Read the coefficients that are to be shown, once for each outcome of a multinomial model."""
    regression = basis_of(pooled).regression
    factors = None if regression is None else Factors(regression, labels)
    for equation, (outcome, names) in enumerate(_equations(pooled, labels)):
        reader = _Reader(pooled, labels, factors, names, equation)
        if blocks := reader.blocks(shown):
            whole = factors.tally.whole() if factors else None
            counted = "" if whole is None else counts_head(whole.index)
            terms = [name for name in names if names[name] in shown]
            notes = footnotes.of_adjustment(regression, labels, terms)
            yield Reading(pooled, blocks, whole, notes, reader.notes, [], counted, outcome)


def outcomes_of(regression: AnalysisModel, labels: Labels) -> list[str]:
    """Word what each equation of a multinomial model compares; other models have one, unnamed."""
    if regression.family.outcome != "nominal":
        return [""]
    outcome = regression.encoding.formula.outcome.expr
    base, *others = (labels.level(outcome, level) for level in regression.encoding.outcome_levels)
    return [f"{level} vs {base}" for level in others]


def _equations(pooled: Pooled, labels: Labels) -> Iterator[tuple[str, dict[Any, Any]]]:
    """Yield each outcome, with its coefficients by the names of their columns."""
    estimates, _, _, regression = basis_of(pooled)
    if regression is None or regression.family.outcome != "nominal":
        yield "", {term: term for term in estimates.terms}
        return
    for outcome, loadings in zip(
        outcomes_of(regression, labels), regression.equations.loadings, strict=True
    ):
        own = (estimates.terms[j] for j in loadings.argmax(axis=1))
        yield outcome, dict(zip(regression.terms, own, strict=True))


class _Reader:
    """One equation of a fit. Without `factors`, all that is known is the coefficients' names."""

    def __init__(
        self,
        pooled: Pooled,
        labels: Labels,
        factors: Factors | None,
        names: dict[Any, Any],
        equation: int,
    ) -> None:
        self._pooled, self._labels, self._factors = pooled, labels, factors
        self._names, self._equation, self._regression = names, equation, basis_of(pooled).regression
        self._terms: dict[tuple[str, ...], dict[Any, Parts]] = {}
        for name in names:
            parts = self._parts(name)
            self._terms.setdefault(tuple(factor for factor, _ in parts), {})[name] = parts
        self.notes: list[str] = []

    def blocks(self, shown: Sequence[Any]) -> dict[Hashable, Block]:
        blocks: dict[Hashable, Block] = {}
        for term, every in self._terms.items():
            if own := {k: parts for k, parts in every.items() if self._names[k] in shown}:
                block = self._block(term, own)
                coded = sorted(spelling(f) if "(" in f else f for f in map(without_coding, term))
                key = *coded, bool(block.lines)
                blocks[term if key in blocks else key] = block
                if any(set(term) < set(other) for other in self._terms):
                    self.notes.append(footnotes.IN_INTERACTION)
        return blocks

    def _parts(self, name: Any) -> Parts:
        if self._regression is None or self._factors is None:
            parts = split_label(str(name))
            plain = all(factor and level[-1:] in ("", "]") for factor, level in parts)
            return parts if plain and isinstance(name, str) else [(str(name), "")]
        if name == "Intercept" or name not in self._regression.terms:  # or a threshold
            return [(name, "")]
        return self._factors.parts(name)

    def _block(self, term: tuple[str, ...], own: dict[Any, Parts]) -> Block:
        heading, (name, parts) = self._labels.term(term), next(iter(own.items()))
        fitted = self._factors is not None and name not in self._intercepts()
        if fitted and len(term) == 1 and (block := self._by_level(term[0], own)):
            return block
        whole = counts_text(self._factors.tally.whole()) if self._factors and fitted else ""
        if not any(level for _, level in parts):
            return Block(estimated(heading, self._row(name), whole * (len(term) == 1)), {})
        lines: dict[Hashable, Line] = {}
        for name, parts in own.items():
            line = estimated(self._labels.given(parts) or self._levels(parts), self._row(name))
            basis = self._factors and any(self._factors.is_basis(*part) for part in parts)
            key = tuple(sorted(_bare(level) for _, level in parts if level))
            lines[key] = line._replace(kind="basis") if basis else line
        curved = any(line.kind == "basis" for line in lines.values())
        against = all(level[:3] in ("", "[T.") for _, level in parts)
        if curved or (against and len(self._terms[term]) > 1):
            lines |= self._joint_test(term)
        return Block(Line(heading, "heading", counts=whole * (curved and len(term) == 1)), lines)

    def _by_level(self, factor: str, own: dict[Any, Parts]) -> Block | None:
        """Give a factor a line for each level, the reference too, if it has such levels."""
        assert self._factors is not None
        levels = self._factors.levels(factor)
        if not set(own) <= {level.column for level in levels}:
            return None
        counts = self._factors.tally.by(self._factors.codes(factor), pd.RangeIndex(len(levels)))
        lines: dict[Hashable, Line] = {}
        for level, (_, counted) in zip(levels, counts.iterrows(), strict=True):
            if level.column is None or level.column in own:
                row = None if level.column is None else self._row(level.column)
                lines[(level.key,)] = level.line(row, counts_text(counted))
        columns = [level.column for level in levels if level.column]
        if len(columns) > 1 and all(column in self._names for column in columns):
            lines |= self._trend(factor, columns) or self._joint_test((factor,))
        return Block(Line(self._labels.term([factor]), "heading"), lines)

    def _trend(self, factor: str, columns: list[str]) -> dict[Hashable, Line]:
        assert self._factors is not None
        assert self._regression is not None
        interacts = any(factor in term and len(term) > 1 for term in self._terms)
        if interacts or (scored := self._factors.scores(factor)) is None:
            return {}
        effects = np.array([[term == c for term in self._regression.terms] for c in columns])
        (p_value,) = trend_p_values(self._pooled, effects[None], scored[0], self._equation)
        self.notes.append(scored[1])
        return {footnotes.TREND: Line(footnotes.TREND, "test", p_value=p_value)}

    def _joint_test(self, term: tuple[str, ...]) -> dict[Hashable, Line]:
        label = "P overall" if len(term) == 1 else "P for interaction"
        with suppress(SpecificationError, DataError):  # the covariances are unknown, or singular
            test = self._pooled.test([self._names[name] for name in self._terms[term]])
            self.notes.append(
                footnotes.of_joint_test(label, "all the term's coefficients are zero")
            )
            return {label: Line(label, "test", p_value=test.p_value)}
        return {}

    def _levels(self, parts: Parts) -> str:
        labels = self._labels
        return " × ".join(
            f"Term {_bare(level)}"
            if self._factors and self._factors.is_basis(factor, level)
            else labels.level(labels.subject(factor), _bare(level))
            for factor, level in parts
            if level
        )

    def _intercepts(self) -> list[Any]:
        intercepts = basis_of(self._pooled).estimates.intercepts
        return [name for name, own in self._names.items() if own in intercepts]

    def _row(self, name: Any) -> pd.Series:
        terms = basis_of(self._pooled).estimates.terms
        return self._pooled.table.iloc[terms.index(self._names[name])]


def _bare(level: str) -> str:
    return level[1:-1].removeprefix("T.")
