"""The columns as slots of one program, with the steps from what is drawn to what is read."""

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, coded_levels
from jointmi.data.completing import completed_column
from jointmi.data.encoded import Encoded
from jointmi.data.support import term_values
from jointmi.formulas import program as op
from jointmi.formulas.expressions import plain
from jointmi.formulas.program import Program
from jointmi.formulas.reading import labels_named
from jointmi.formulas.scales import expit, to_units
from jointmi.formulas.translation import Variable
from jointmi.regressions.family import Link, Margin, Values
from jointmi.regressions.features import Features, features_of, scores_of

_MARKED_SKEW = 1.0


class Slots(NamedTuple):
    """Where an incomplete column lies. A follow-up item is read only where `applies` is 1."""

    source: int  # what is drawn ...
    encoded: int  # ... and what is reported
    codes: int = 0  # the number of values, if the source is a position among them
    applies: int = op.ONES


class Table:
    """Knots and scales are fixed on the rough completion `cells`, the same whatever the seed."""

    def __init__(self, encoded: Encoded, cells: np.ndarray) -> None:
        self.encoded, self.program, self._cells = encoded, Program(len(encoded.frame)), cells
        self.slots: dict[Column, Slots] = {}
        self.margins: dict[Column, Margin] = {}  # of the columns that have a regression ...
        self.responses: dict[Column, int] = {}  # ... and the slot that it models
        self.straight: set[Column] = set()  # those that every regression must read as a line
        self._slices = encoded.cell_slices()
        self._values: dict[Column, Values] = {}
        self._plain: dict[Hashable, pd.Series] = {}
        self._units: dict[Column, int] = {}
        self._terms: dict[Column, list[int]] = {}
        self._features: dict[tuple[Column, int], list[int]] = {}
        self._never_negative: set[Column] = set()  # unless some observed value is

    def observed(self, column: Column) -> np.ndarray:
        """Return the rows in which a column is observed, one for each unit that shares a value."""
        return np.flatnonzero(~np.isnan(self.encoded.guides(column)) & self.encoded.heads(column))

    def present(self, column: Column) -> np.ndarray:
        """Mark the rows that have a place in a column's regression, observed or not."""
        return ~self.encoded.absent(column) & self.encoded.heads(column)

    def informative(self, column: Column) -> np.ndarray:
        """Return the rows that teach its regression anything: the observed and the censored."""
        known = ~np.isnan(self.encoded.values_of(column))
        known[self.encoded.censored_rows(column)] = True  # the fit reads their latest draws
        if (skip := self.encoded.skips.get(column.label)) and skip.share:
            known[skip.unsure] = False  # of those rows, only the ones off the constant would count
        return np.flatnonzero(known & self.present(column))

    def marks(self, marked: np.ndarray) -> int:
        """Return a slot that is 1 in the marked rows, and 0 elsewhere."""
        return op.ONES if marked.all() else self.program.fixed(marked)

    def values(self, column: Column) -> Values:
        """Return a column as the families take it, for a regression on its observed rows."""
        if column not in self._values:
            encoded, seen, skipped = self.encoded, self.observed(column), np.zeros(0, np.int64)
            filled = encoded.values_of(column).copy()
            filled[column.rows] = self._cells[self._slices.get(column, slice(0))]
            if column.rows.size and column.label in encoded.skips:
                asked = encoded.applies(column.label, np.arange(filled.size), self._cells)
                skipped = np.flatnonzero(encoded.absent(column) | ~asked)
                filled[skipped] = filled[seen[0]]
            self._values[column] = Values(
                encoded, column, self._cells, filled, seen, seen, skipped, column.reference
            )
        return self._values[column]

    def add(self, column: Column, margin: Margin, shift: np.ndarray | None = None) -> None:
        """Enter a column that is drawn, after its filter questions, with any shift of its numbers.

        Steps run only on the rows that are missing, so observed values stay exact.
        """
        program, codes = self.program, 0 if margin.support is None else margin.support.size
        encoded = source = program.source(margin.source)
        units = None
        if margin.support is not None and not column.n_levels:
            encoded = program.apply(op.TABLE, source, constants=margin.support)
            table = self.values(column).units[np.unique(margin.source, return_index=True)[1]]
            units = program.apply(op.TABLE, source, constants=table)
        elif margin.counts or margin.link is not None:
            units = source if margin.link is None else _unlink(program, source, margin.link)
            encoded = program.affine(units, 1 / column.scale, -column.centre / column.scale)
        if shift is not None:
            encoded, codes, units = program.apply(op.ADD, encoded, program.fixed(shift)), 0, None
        elif margin.discrete or (margin.link is not None and margin.link.floor >= 0):
            self._never_negative.add(column)
        self.margins[column], self.responses[column] = margin, source
        self.enter(column, Slots(source, encoded, codes, self._applies(column)), units)

    def add_complete(self, column: Column, margin: Margin) -> None:
        """Enter a column that is never drawn, but has a regression."""
        self.margins[column], self.responses[column] = margin, self.program.fixed(margin.source)

    def enter(
        self, column: Column, slots: Slots, units: int | None, terms: list[int] | None = None
    ) -> None:
        """Record a column's slots. Those of its units and terms are otherwise made when wanted."""
        self.slots[column] = slots
        if units is not None:
            self._units[column], self.program.values[units] = units, self.values(column).units
        if terms is not None:
            self._terms[column] = terms

    def units(self, column: Column) -> int:
        """Return the slot of a numeric column in the data's units."""
        if column not in self._units:
            slots = self.slots[column]
            self.enter(column, slots, to_units(self.program, slots.encoded, column))
        return self._units[column]

    def _applies(self, column: Column) -> int:
        if column.label not in self.encoded.skips:
            return op.ONES
        program, slot = self.program, self.program.fixed(~self.encoded.absent(column))
        for question, opens in self.encoded.links(column):
            slots = self.slots[question]
            own = program.apply(op.TABLE, slots.source, constants=opens)
            slot = program.apply(op.MULTIPLY, slot, self._where_asked(slots, own, opens[-1]))
        return slot

    def _where_asked(self, slots: Slots, slot: int, elsewhere: float = 0.0) -> int:
        """Return a slot that has a constant wherever a column does not apply."""
        if slots.applies == op.ONES:
            return slot
        program, constant = self.program, float(elsewhere)
        inside = program.apply(op.MULTIPLY, slots.applies, slot)
        if not constant:
            return inside
        return program.apply(op.ADD, inside, program.affine(slots.applies, -constant, constant))

    def reference(self, names: Iterable[str]) -> dict[str, pd.Series]:
        """Return some columns, completed and plain, by their names in a formula."""
        labels = labels_named(names, self.encoded.frame.columns)
        for label in (label for label in labels if label not in self._plain):
            self._plain[label] = plain(completed_column(self.encoded, label, self._cells))
        return {str(label): self._plain[label] for label in labels}

    def variables(self, names: Iterable[str]) -> dict[str, Variable]:
        """Return some columns as an expression reads them."""
        columns, variables = {str(column.label): column for column in self.slots}, {}
        for name, series in self.reference(names).items():
            if (column := columns.get(name)) is None:
                variables[name] = Variable(series)
                continue
            slots, skipped = self.slots[column], self.values(column).skipped
            if slots.codes:  # the constant has the next code
                slot = self._where_asked(slots, slots.source, slots.codes)
            else:
                constant = series.iloc[skipped[0]] if skipped.size else 0
                slot = self._where_asked(slots, self.units(column), constant)
            variables[name] = Variable(
                series, slot, slots.codes > 0, self.encoded.lower_limit(column)
            )
        return variables

    def terms(self, column: Column) -> list[int]:
        """Return the slots of a column's encoded values, or of its levels' indicators."""
        if column not in self._terms:
            program, slots = self.program, self.slots.get(column)
            if slots is None:
                self._terms[column] = list(map(program.fixed, term_values(self.encoded, column)))
                return self._terms[column]
            found = [slots.encoded]
            if coded_levels(column) not in ([], [1]):
                tables = np.eye(column.n_levels)[coded_levels(column)]
                found = [program.apply(op.TABLE, slots.source, constants=t) for t in tables]
            self._terms[column] = [self._where_asked(slots, slot) for slot in found]
        return self._terms[column]

    def features(self, column: Column) -> list[int]:
        """Return the slots of a numeric column's `features`, after the first."""
        return self._functions_of(column, 0)

    def curves(self, column: Column, count: int) -> list[int]:
        """Return the slots of so many curves in it, beyond those."""
        return self._functions_of(column, count)[len(self.features(column)) :]

    def normal_score(self, column: Column) -> int:
        """Return the slot of its normal score."""
        observed = self.encoded.guides(column)[self.observed(column)]
        return self._pieces(column, scores_of(observed))[0]

    def _functions_of(self, column: Column, curves: int) -> list[int]:
        if column.n_levels or column in self.straight:
            return []
        if (column, curves) not in self._features:
            observed = self.encoded.guides(column)[self.observed(column)]
            found = features_of(observed, curves=curves)
            self._features[column, curves] = self._pieces(column, found)
        return self._features[column, curves]

    def _pieces(self, column: Column, functions: Features) -> list[int]:
        slots, apply = self.slots.get(column) or Slots(0, self.terms(column)[0]), self.program.apply
        support = self.margins[column].support if slots.codes and column in self.margins else None
        if support is None:
            found = [self.program.pieces(slots.encoded, one) for one in functions.pieces()]
        else:  # a table is far quicker
            found = [apply(op.TABLE, slots.source, constants=one) for one in functions.at(support)]
        return [self._where_asked(slots, slot) for slot in found]

    def logarithm(self, column: Column) -> tuple[int, float] | None:
        """Return the slot and scale of a skewed column's standardised logarithm, if it has one.

        Where it holds zeros, its least positive value is added first.
        """
        values, program = self.values(column), self.program
        if column.label in self.encoded.skips or not values.measured:
            return None
        if (slots := self.slots.get(column)) and column not in self._never_negative:
            return None
        if values.units.min() < 0 or np.mean(values.filled[values.seen] ** 3) < _MARKED_SKEW:
            return None
        shift = 0.0 if values.units.min() > 0 else values.units[values.units > 0].min()
        units = self.units(column) if slots else program.fixed(values.units)
        log = program.apply(op.LOG, program.affine(units, 1.0, shift))
        centre, scale = program.values[log].mean(), program.values[log].std()
        return program.affine(log, 1 / scale, -centre / scale), scale

    def column(self, label: Hashable) -> Column | None:
        """Return the column with this label, if it takes part."""
        return next((column for column in self.encoded.columns if column.label == label), None)


def _unlink(program: Program, source: int, link: Link) -> int:
    if link.floor == -math.inf:
        odds = program.apply(op.EXP, program.affine(source, -link.scale, -link.centre))
        return program.affine(odds, -1.0, link.ceiling)
    linked = program.affine(source, link.scale, link.centre)
    if link.ceiling == math.inf:
        return program.affine(program.apply(op.EXP, linked), 1.0, link.floor)
    return program.affine(expit(program, linked), link.ceiling - link.floor, link.floor)
