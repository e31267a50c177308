"""The result of `Pooled.by`, read into blocks."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jointmi.pooling.pooled import basis_of
from jointmi.pooling.subgroups import EffectsBy, origin_of
from jointmi.tables import footnotes
from jointmi.tables.blocks import Block, Line, Reading, counts_head, counts_text, estimated
from jointmi.tables.factors import Factors, Level, rounded
from jointmi.tables.labels import Labels
from jointmi.tables.regressions import outcomes_of
from jointmi.tables.trend import trend_p_values

_HETEROGENEITY = "P for heterogeneity"


def read_subgroups(result: EffectsBy, labels: Labels) -> Iterator[Reading]:
    """Read the effects by subgroup, once for each outcome of a multinomial model."""
    pooled, found = origin_of(result)
    regression = basis_of(pooled).regression
    assert regression is not None
    factors, outcomes = Factors(regression, labels), outcomes_of(regression, labels)
    own = {*found.exposure.columns, *found.modifier.columns}
    notes = [
        *footnotes.of_adjustment(regression, labels, [], own),
        *(labels.within(note) for note in found.notes if not note.warning),
    ]
    warnings: list[str] = [note for note in found.notes if note.warning]
    for equation, outcome in enumerate(outcomes):
        reader = _Reader(result, labels, factors, equation, len(outcomes))
        blocks, counted = reader.blocks(), counts_head(found.counts)
        yield Reading(
            pooled, blocks, factors.tally.whole(), notes, reader.notes, warnings, counted, outcome
        )


class _Reader:
    """The effects on one outcome: a row for each subgroup and each of the exposure's terms."""

    def __init__(
        self, result: EffectsBy, labels: Labels, factors: Factors, equation: int, equations: int
    ) -> None:
        self._pooled, self._found = origin_of(result)
        self._labels, self._factors, self._equation = labels, factors, equation
        self._table = result.table.iloc[equation::equations]
        self._weights = self._found.effects.weights[equation::equations]
        self._subgroups = self._found.levels.index
        self._terms = list(self._table.index.unique("term"))
        self._test = Line(_HETEROGENEITY, "test", p_value=result.heterogeneity.p_value)
        self._modifier = str(self._subgroups.name)
        equal = "the subgroups' effects are equal" + ", for every outcome" * (equations > 1)
        self.notes = [footnotes.of_joint_test(_HETEROGENEITY, equal)]

    def blocks(self) -> dict[Hashable, Block]:
        """Give each subgroup a line or, if the exposure has several terms, a block."""
        parts = [self._factors.own_part(term) for term in self._terms]
        factor, heading = parts[0][0], self._labels.term([self._modifier])
        levels = self._factors.levels(factor) if len({f for f, _ in parts}) == 1 else []
        exposure = " and ".join(dict.fromkeys(self._labels.term([f]) for f, _ in parts))
        key = factor, self._modifier
        if len(self._terms) == 1:
            if len(levels) == 2:
                base, other = sorted(levels, key=lambda level: level.column is not None)
                exposure += f", {other.label} vs {base.label}"
            lines: dict[Hashable, Line] = {
                str(self._subgroups[k]): self._subgroup(k, self._table.iloc[k])
                for k in range(len(self._subgroups))
            }
            lines[_HETEROGENEITY] = self._test
            return {key: Block(Line(heading, "heading"), lines, exposure)}
        by_level = len(levels) == len(self._terms) + 1
        each = self._by_level(factor, levels) if by_level else self._by_term(parts)
        blocks: dict[Hashable, Block] = {}
        for k, lines in enumerate(each):
            first = self._subgroup(k, None)
            first = first._replace(label=f"{heading}: {first.label}")
            blocks[*key, str(self._subgroups[k])] = Block(first, lines, exposure)
        return blocks | {(*key, None): Block(self._test, {})}

    def _subgroup(self, k: int, row: pd.Series | None) -> Line:
        value, counts = self._subgroups[k], counts_text(self._found.counts.iloc[k])
        if self._found.levels.codes is None:
            level = Level("", f"At {rounded(value, 3)}", None)
        else:
            level = self._factors.level(self._modifier, value)
        line = Line("", "heading", counts=counts) if row is None else estimated("", row, counts)
        return line._replace(label=level.label, interval=level.interval)

    def _rows(self, k: int) -> list[pd.Series]:
        count = len(self._terms)
        return [self._table.iloc[k * count + j] for j in range(count)]

    def _by_term(self, parts: list[tuple[str, str]]) -> Iterator[dict[Hashable, Line]]:
        names = [
            self._labels.term([factor]) + (f", term {level[1:-1]}" if level else "")
            for factor, level in parts
        ]
        for k in range(len(self._subgroups)):
            yield {n: estimated(n, row) for n, row in zip(names, self._rows(k), strict=True)}

    def _by_level(self, factor: str, levels: list[Level]) -> Iterator[dict[Hashable, Line]]:
        counts, trends = self._crossed_counts(factor, len(levels)), self._trends(factor)
        for k in range(len(self._subgroups)):
            rows = iter(self._rows(k))
            lines: dict[Hashable, Line] = {
                level.key: level.line(next(rows) if level.column else None, counts[k][j])
                for j, level in enumerate(levels)
            }
            if trends:
                lines[footnotes.TREND] = Line(footnotes.TREND, "test", p_value=trends[k])
            yield lines

    def _crossed_counts(self, factor: str, size: int) -> Any:
        subgroup, cells = self._found.levels.codes, pd.RangeIndex(len(self._subgroups) * size)
        if subgroup is None:
            return [[""] * size] * len(self._subgroups)
        codes = np.where(subgroup < 0, -1, subgroup * size + self._factors.codes(factor))
        counts = self._factors.tally.by(codes, cells).apply(counts_text, axis=1)
        return counts.to_numpy().reshape(-1, size).tolist()

    def _trends(self, factor: str) -> list[float]:
        regression, scored = basis_of(self._pooled).regression, self._factors.scores(factor)
        if regression is None or scored is None or np.isnan(self._weights).any():
            return []
        effects = self._weights @ regression.equations.loadings[self._equation].T
        effects = effects.reshape(len(self._subgroups), len(self._terms), -1)
        self.notes.append(scored[1])
        return trend_p_values(self._pooled, effects, scored[0], self._equation)
