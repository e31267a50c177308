"""A table as the samplers see it, and the way back from their draws."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from jointmi.data.censoring import Ends, encode_limits, inner_limits, lower_limit, typical_values
from jointmi.data.columns import Column, Filled, count_terms
from jointmi.data.dependence import Relation
from jointmi.data.designs import Design
from jointmi.data.dtypes import is_missing, representable, to_numbers
from jointmi.data.kinds import factorise
from jointmi.data.skip_patterns import Evidence, Skip, behind
from jointmi.notes import Note, record

_MANY_DRAWS, _NEARLY_ALL = 1e7, 0.9


@dataclass(eq=False)
class Encoded:
    """A frame made ready for sampling.

    Attributes
    ----------
    columns, values
        The columns that take part, in the frame's order, and one row of `values` for each:
        standardised numbers or level codes, NaN where a sampler must impute.
    matching
        "variables", "set" (which includes clusters) or "both"; None for independent rows.
    groups, cases
        Each row's set number, from 0, and whether it is a case; None where the design has none.
    subject, subjects, linked
        The column of subjects, and each row's number if any subject has several rows. Sets that
        share a subject then have one number in `linked`.
    carried
        Labels of the columns that take no part, and are not imputed.
    known
        By label, columns whose missing values are settled, wholly or partly, without sampling.
    declared, rounded
        Labels of the columns whose kind the user gave, and of floats to draw as whole numbers.
    analysed
        Labels of the columns that the analysis names.
    shifts
        By label, what the model adds to encoded values or to log odds, as (level, row).
    derived, relations
        Labels of the columns that the user's model computes from others; and the functions that the
        default has found in the data, to do likewise.
    censored, limits
        By label, the option as it was given; and if it bounds a missing value, every row's
        (low, high) in the data's units.
    banded
        Labels of the censored columns that are known mainly by their intervals.
    skips, evidence
        By label, where a column applies, with filter questions before their follow-up items; and
        what those items say about each filter question's missing values. In rows that are `absent`,
        a column to be sampled has NaN in `values` and is not imputed.
    """

    frame: pd.DataFrame
    design: Design
    matching: str | None = None
    groups: np.ndarray | None = None
    cases: np.ndarray | None = None
    subject: Hashable = None
    subjects: np.ndarray | None = None
    linked: np.ndarray | None = None
    columns: list[Column] = field(default_factory=list)
    values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    carried: list[Hashable] = field(default_factory=list)
    known: dict[Hashable, tuple[Column, np.ndarray]] = field(default_factory=dict)
    declared: set[Hashable] = field(default_factory=set)
    rounded: set[Hashable] = field(default_factory=set)
    analysed: set[Hashable] = field(default_factory=set)
    shifts: dict[Hashable, np.ndarray] = field(default_factory=dict)
    derived: set[Hashable] = field(default_factory=set)
    relations: list[Relation] = field(default_factory=list)
    censored: dict[Hashable, Ends] = field(default_factory=dict)
    limits: dict[Hashable, np.ndarray] = field(default_factory=dict)
    banded: set[Hashable] = field(default_factory=set)
    skips: dict[Hashable, Skip] = field(default_factory=dict)
    evidence: dict[Hashable, Evidence] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    _typical: dict[Hashable, np.ndarray] = field(default_factory=dict)
    _heads: dict[tuple[bool, bool], np.ndarray] = field(default_factory=dict)

    @property
    def by_membership(self) -> bool:
        """Whether members of a set are modelled as alike, beyond any matching variables."""
        return self.matching in ("set", "both")

    @property
    def incomplete(self) -> list[Column]:
        """The columns that a sampler must impute."""
        return [column for column in self.columns if column.rows.size]

    @property
    def in_skip_patterns(self) -> list[Column]:
        """The incomplete columns that are filter questions or follow-up items."""
        return [c for c in self.incomplete if c.label in self.skips or c.label in self.evidence]

    @property
    def ordinary(self) -> list[Column]:
        """The incomplete columns that are neither censored nor part of a skip pattern."""
        in_skip_patterns = set(self.in_skip_patterns)
        return [
            c for c in self.incomplete if c.label not in self.limits and c not in in_skip_patterns
        ]

    @property
    def by_subject(self) -> list[Column]:
        """The incomplete columns that have one value for each subject, beyond what sets give."""
        nested = self.linked is self.groups
        return [c for c in self.incomplete if c.subject_level and not (c.set_level and nested)]

    @property
    def only_reused(self) -> bool:
        """Whether a subject's further rows only repeat its missing values in other matched sets."""
        if self.subjects is None or self.groups is None or self.cases is None:
            return False
        once = np.unique(self.groups * self.groups.size + self.subjects).size == self.groups.size
        return once and all(c.subject_level and not c.set_level for c in self.incomplete)

    def cell_slices(self) -> dict[Column, slice]:
        """Locate each incomplete column in a sampler's vector of imputed cells."""
        ends = np.cumsum([column.rows.size for column in self.incomplete]).tolist()
        return {
            column: slice(end - column.rows.size, end)
            for column, end in zip(self.incomplete, ends, strict=True)
        }

    @cached_property
    def places(self) -> dict[Hashable, int]:
        """By label, each column's place in `columns` and `values`, once all are encoded."""
        return {column.label: j for j, column in enumerate(self.columns)}

    @cached_property
    def n_terms(self) -> int:
        """The number of terms that code all the columns."""
        return count_terms(self.columns)

    @cached_property
    def _sampled(self) -> dict[Hashable, tuple[Column, slice]]:
        return {column.label: (column, at) for column, at in self.cell_slices().items()}

    def carry(self, column: Column) -> None:
        """Take a complete column out of the model."""
        self.values = np.delete(self.values, self.places[column.label], axis=0)
        self.columns.remove(column)
        self.carried.append(column.label)
        for cached in ("places", "n_terms"):
            vars(self).pop(cached, None)

    def values_of(self, column: Column) -> np.ndarray:
        """Return a column's encoded values."""
        return self.values[self.places[column.label]]

    def missing_mask(self, column: Column) -> np.ndarray:
        """Mark the rows that a sampler must impute."""
        return np.bincount(column.rows, minlength=len(self.frame)) > 0

    def units(self, column: Column) -> np.ndarray | None:
        """Number the rows by the value of a column that they share; None if each has its own."""
        if column.set_level:
            return self.linked if column.subject_level else self.groups
        return self.subjects if column.subject_level else None

    def by_unit(self, column: Column, rows: np.ndarray) -> np.ndarray:
        """Order some rows unit by unit. Within a unit, whole sets stay together, cases first."""
        if (units := self.units(column)) is None:
            return rows
        controls = np.zeros(units.size) if self.cases is None else ~self.cases
        sets = self.groups if column.set_level and self.groups is not None else units
        return rows[np.lexsort((controls[rows], sets[rows], units[rows]))]

    def heads(self, column: Column) -> np.ndarray:
        """Mark the first row of each unit, which stands for it in the column's own regression."""
        if (units := self.units(column)) is None:
            return np.ones(len(self.frame), bool)
        if (level := (column.set_level, column.subject_level)) not in self._heads:
            rows = self.by_unit(column, np.arange(units.size))
            first = rows[np.diff(units[rows], prepend=-1) > 0]
            self._heads[level] = np.bincount(first, minlength=units.size) > 0
        return self._heads[level]

    def observed_rows(self, column: Column) -> np.ndarray:
        """Return the rows in which a column is known, one for each unit."""
        return np.flatnonzero(~np.isnan(self.values_of(column)) & self.heads(column))

    def absent(self, column: Column) -> np.ndarray:
        """Mark the rows that are no part of a column's model."""
        skip = self.skips.get(column.label)
        return np.zeros(len(self.frame), bool) if skip is None else skip.absent

    def observed(self, column: Column) -> np.ndarray:
        """Return a numeric column's observed values where it applies, in the data's units."""
        values = to_numbers(self.frame[column.label])
        return values[~np.isnan(values) & ~self.absent(column)]

    def limits_of(self, column: Column) -> np.ndarray:
        """Return the encoded (low, high) of each of a column's missing values."""
        if column.label not in self.limits:
            return np.tile([[-np.inf], [np.inf]], column.rows.size)
        return encode_limits(column, self.limits[column.label][:, column.rows])

    def censored_rows(self, column: Column) -> np.ndarray:
        """Return the missing values that have a limit."""
        return column.rows[np.isfinite(self.limits_of(column)).any(axis=0)]

    def typical(self, column: Column) -> np.ndarray:
        """Return every row's typical value within its limits, encoded; NaN where it has none."""
        if (label := column.label) not in self._typical:
            limits, values = self.limits[label], np.full(len(self.frame), np.nan)
            rows = np.isfinite(limits).any(axis=0)
            values[rows] = typical_values(column, self.observed(column), limits[:, rows])
            self._typical[label] = values
        return column.from_units(self._typical[label])

    def guides(self, column: Column) -> np.ndarray:
        """Return the encoded values by which to judge a column's scale, shape and support.

        They are the observed ones. In a `banded` column, typical values stand in for the censored.
        """
        values = self.values_of(column)
        if column.label not in self.banded:
            return values
        return np.where(np.isnan(values), self.typical(column), values)

    def lower_limit(self, column: Column) -> float | None:
        """Return what the values under a column's limit of detection, if any, are less than."""
        if column.label not in self.limits:
            return None
        return lower_limit(self.observed(column), self.limits[column.label])

    def behind(self, question: Column) -> list[Column]:
        """Return the columns that a filter question decides, each after its own filters."""
        labels = behind(self.skips, question.label)
        return [self.columns[self.places[label]] for label in labels if label in self.places]

    def questions_first(self, columns: Iterable[Column]) -> list[Column]:
        """Move each column to just after the last of its incomplete filter questions."""
        order = list(columns)
        for column in [c for label in self.skips for c in order if c.label == label]:
            if questions := [question for question, _ in self.links(column) if question in order]:
                order.remove(column)
                order.insert(max(map(order.index, questions)) + 1, column)
        return order

    def links(self, column: Column) -> list[tuple[Column, np.ndarray]]:
        """Return a column's incomplete filter questions, each with the levels that lead to it.

        The last level stands for a filter question that was itself skipped.
        """
        links = []
        for question in self.incomplete if (skip := self.skips.get(column.label)) else ():
            if skip and question.label in skip.waits_on and question.levels is not None:
                own = self.skips.get(question.label)
                states = [*question.levels.tolist(), own.rule.elsewhere if own else None]
                links.append(
                    (question, np.array([s in skip.rule.gates[question.label] for s in states]))
                )
        return links

    def note(
        self, text: str, *, code: str, columns: Iterable[Hashable] = (), warning: bool = False
    ) -> None:
        """Record a choice made for the user; one that could change conclusions also warns."""
        record(self.notes, Note(text, code=code, columns=columns, warning=warning))

    def decode(self, cells: np.ndarray) -> Iterator[tuple[Hashable, Filled, np.ndarray]]:
        """Turn vectors of imputed cells (the last axis) into each column's draws.

        Where they are many and nearly all numbers, those overwrite `cells`, to halve the memory.
        """
        numbers = {
            label: cells[..., at]
            for label, (column, at) in self._sampled.items()
            if column.levels is None and label not in self.known and label not in self.skips
        }
        in_place = sum(own.size for own in numbers.values()) > max(
            _NEARLY_ALL * cells.size, _MANY_DRAWS
        )
        for label in self.frame.columns:
            if found := self.draws_of(label, cells):
                filled, draws = found
                if in_place and label in numbers and numbers[label].shape == draws.shape:
                    numbers[label][...], draws = draws, numbers[label]
                yield label, filled, draws

    def draws_of(self, label: Hashable, cells: np.ndarray) -> tuple[Filled, np.ndarray] | None:
        """Do as `decode` does for one column, if any of its missing values is filled."""
        if label not in self._sampled and label not in self.known:
            return None
        column, at = self._sampled.get(label) or (self.known[label][0], slice(0))
        rows, own = self.rows_to_fill(label), cells[..., at]
        draws = np.empty((*own.shape[:-1], rows.size), float if column.levels is None else np.int32)
        if label in self.known:
            draws[...] = self.known[label][1][rows]
        if own.size:
            drawn = own if column.levels is not None else self._numbers(column, own)
            draws[..., np.searchsorted(rows, column.rows)] = drawn
        filled = Filled(column.name, rows, column.levels)
        return (
            self._with_skips(column, filled, draws, cells)
            if label in self.skips
            else (filled, draws)
        )

    def rows_to_fill(self, label: Hashable) -> np.ndarray:
        """Return a column's blank rows, except those that are known to stay blank."""
        skip, missing = self.skips.get(label), is_missing(self.frame[label])
        stay = skip is not None and skip.rule.elsewhere is None
        return np.flatnonzero(missing & ~skip.skipped if skip and stay else missing)

    def applies(self, label: Hashable, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Say whether a column applies in some rows, given vectors of imputed cells."""
        skip = self.skips[label]
        applies = np.tile(~skip.skipped[rows], (*cells.shape[:-1], 1))
        for question in skip.waits_on:
            found = self.draws_of(question, cells)
            assert found is not None
            filled, draws = found
            assert filled.levels is not None
            opens = np.array(
                [*(v in skip.rule.gates[question] for v in filled.levels.tolist()), False]
            )
            _, here, there = np.intersect1d(rows, filled.rows, return_indices=True)
            applies[..., here] &= opens[draws[..., there]]
        return applies

    def _with_skips(
        self, column: Column, filled: Filled, draws: np.ndarray, cells: np.ndarray
    ) -> tuple[Filled, np.ndarray]:
        """Put the constant, or a blank, in the cells that do not apply, and keep it to those."""
        series, skip = self.frame[column.label], self.skips[column.label]
        applies = self.applies(column.label, filled.rows, cells) & ~skip.absent[filled.rows]
        constant = pd.Series(
            [skip.rule.elsewhere] * (skip.rule.elsewhere is not None), dtype=series.dtype
        )
        if column.levels is not None:
            codes, levels = factorise(pd.concat([series, constant]) if len(constant) else series)
            recoded = np.array([*map(levels.tolist().index, column.levels.tolist()), -1])[draws]
            draws = np.where(applies, recoded, codes[-1] if len(constant) else -1).astype(np.int32)
            return Filled(filled.name, filled.rows, levels), draws
        number = to_numbers(constant)[0] if len(constant) else np.nan
        if len(constant) and not skip.share and column.label not in self.limits:
            observed = self.observed(
                column
            )  # rounding must not reach a value that none of these is
            draws[draws == number] = observed[np.argmin(np.abs(observed - number))]
        return filled, np.where(applies, draws, number)

    def _numbers(self, column: Column, cells: np.ndarray) -> np.ndarray:
        """Return to the data's units; a donated value comes back exactly."""
        series, encoded = self.frame[column.label], self.values_of(column)
        numbers = representable(column.to_units(cells), series)
        if column.label in self.rounded:
            numbers = np.rint(numbers)
        own = to_numbers(series)
        observed = np.flatnonzero(~np.isnan(own) & ~np.isnan(encoded))
        if np.isin([*cells.flat[:16], cells.min(), cells.max()], encoded[observed]).any():
            observed = observed[np.argsort(encoded[observed])]
            nearest = observed[
                np.searchsorted(encoded[observed], cells).clip(max=observed.size - 1)
            ]
            numbers = np.where(encoded[nearest] == cells, own[nearest], numbers)
        if column.label in self.limits:
            whole = np.rint(numbers)  # as a typical count was, before it was encoded
            numbers = np.where(np.abs(numbers - whole) < 1e-13 * np.abs(whole), whole, numbers)
            numbers = numbers.clip(*inner_limits(series, self.limits[column.label][:, column.rows]))
        return numbers
