"""What a table needs of a regression's factors: their levels, references, scores and counts."""

import math
import re
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.counts import Tally
from jointmi.formulas.cutting import Groups
from jointmi.formulas.reading import syntax_tree
from jointmi.formulas.spelling import split_label, without_coding
from jointmi.pooling.variables import stacked_rows
from jointmi.tables.blocks import Line, estimated
from jointmi.tables.labels import Labels

_BY_MEDIANS = "P for trend is from a model in which each quantile group is scored by its median."
_BY_RANKS = "P for trend over ordered levels is from a model that scores them 1, 2, 3 and so on."

Parts = list[tuple[str, str]]  # each factor of a coefficient, with its level in brackets or ""


class Level(NamedTuple):
    """One level of a factor. `column` is its indicator's name; the reference has none."""

    key: str
    label: str
    column: str | None
    interval: str = ""

    def line(self, row: pd.Series | None, counts: str) -> Line:
        """Make its line, of a row of a pooled table or, given none, as the reference."""
        line = Line("", "reference", 0.0) if row is None else estimated("", row)
        return line._replace(label=self.label, counts=counts, interval=self.interval)


class Factors:
    """The factors of one regression."""

    def __init__(self, regression: AnalysisModel, labels: Labels) -> None:
        self._encoding, self._labels = regression.encoding, labels
        terms = self._encoding.formula.predictors
        self._trees = {f.expr: syntax_tree(f) for term in terms for f in term.factors}
        self._levels: dict[str, list[Level]] = {}
        self.tally = Tally(regression)

    def parts(self, column: str) -> Parts:
        """Split the name of a column of the model matrix, whatever its factors' names hold."""
        factors = self._encoding.factors_of(column)
        pattern = ":".join(rf"{re.escape(factor)}(\[.*?\]|)" for factor in factors)
        found = re.fullmatch(pattern, column, re.DOTALL)
        return list(zip(factors, found.groups(), strict=True)) if found else split_label(column)

    def own_part(self, column: str) -> tuple[str, str]:
        """Split the name of a column that one factor would give, were it the only term."""
        for factor in self._trees:
            if column == factor or (column.startswith(f"{factor}[") and column.endswith("]")):
                return factor, column.removeprefix(factor)
        return split_label(column)[0]

    def is_basis(self, factor: str, level: str) -> bool:
        """Say whether a part is one of several columns that a number gives, as a spline does."""
        return bool(level) and not self._encoding.levels_of(factor)

    def levels(self, factor: str) -> list[Level]:
        """Return a factor's levels, if each is set against one reference. A 0/1 number has two."""
        if factor not in self._levels:
            self._levels[factor] = self._find_levels(factor) if factor in self._trees else []
        return self._levels[factor]

    def _find_levels(self, factor: str) -> list[Level]:
        values = self._encoding.levels_of(factor)
        rows = self._encoding.reference
        columns = self._columns(factor, rows)
        if not values:
            if columns.shape[1] != 1 or set(columns.iloc[:, 0]) != {0, 1}:
                return []
            values = [0, 1] if factor in rows and rows[factor].dtype != bool else [False, True]
            return [self.level(factor, values[0]), self.level(factor, values[1], factor)]
        names = [f"{factor}[T.{value}]" for value in values]
        coded = [any(c.endswith(f"[T.{value}]") for c in columns) for value in values]
        if coded.count(False) != 1:
            return []
        return [
            self.level(factor, value, name if own else None)
            for value, name, own in zip(values, names, coded, strict=True)
        ]

    def level(self, factor: str, value: Any, column: str | None = None) -> Level:
        """Word one level of a factor."""
        groups, labels = self._encoding.groups_of(factor), self._labels
        intervals = {} if groups is None else dict(zip(groups.names, _ranges(groups), strict=True))
        default = "Below the limit" if intervals and value == "Below" else None
        label = labels.level(labels.subject(factor), value, default)
        if column and column != factor:
            label = labels.given([(factor, column.removeprefix(factor))]) or label
        return Level(str(value), label, column, intervals.get(value, ""))

    def codes(self, factor: str) -> np.ndarray:
        """Return each stacked row's position among the factor's `levels`."""
        indicators = self._columns(factor, self._rows).to_numpy()
        coded = np.array([level.column is not None for level in self.levels(factor)])
        others = np.flatnonzero(coded)[indicators.argmax(axis=1)]
        return np.where(indicators.any(axis=1), others, coded.argmin())

    def scores(self, factor: str) -> tuple[np.ndarray, str] | None:
        """Score the levels besides the reference, if there are several in order, and say how."""
        levels, groups = self.levels(factor), self._encoding.groups_of(factor)
        dtype = self._encoding.levels.get(without_coding(factor))
        if groups is not None:
            known, how = dict(zip(groups.names, groups.medians, strict=True)), _BY_MEDIANS
        elif dtype is not None and dtype.ordered:
            known, how = {str(v): k for k, v in enumerate(dtype.categories)}, _BY_RANKS
        else:
            return None
        if len(levels) < 3 or any(level.key not in known for level in levels):
            return None
        (base,) = (known[level.key] for level in levels if level.column is None)
        return np.array([known[level.key] - base for level in levels if level.column], float), how

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return stacked_rows(self._encoding)

    def _columns(self, factor: str, rows: pd.DataFrame) -> pd.DataFrame:
        return self._encoding.factor(self._trees[factor], rows)


def _ranges(groups: Groups) -> list[str]:
    """Word each group's range, with as many figures as keep the cuts apart."""
    cuts = groups.cuts[groups.limited :]
    for figures in range(3, 17):
        shown = [rounded(cut, figures) for cut in cuts]
        if len(set(shown)) == len(shown):
            break
    between = [f">{low} to {high}" for low, high in pairwise(shown)]
    return [""] * groups.limited + [f"≤{shown[0]}", *between, f">{shown[-1]}"]


def rounded(value: float, figures: int) -> str:
    """Write a value to some significant figures, or as it is if it is whole."""
    decimals = 0 if value % 1 == 0 else figures - 1 - math.floor(math.log10(abs(value)))
    return f"{value:,.{max(decimals, 0)}f}".replace("-", "−")
