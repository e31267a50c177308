"""The columns as slots of one program, with the steps from what is drawn to what is read."""

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, coded_levels
from jointmi.data.completing import completed_column, rough_cells
from jointmi.data.dtypes import family, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.support import term_values
from jointmi.factored.margins import COUNTS, Link, Margin, Values
from jointmi.formulas import program as op
from jointmi.formulas.expressions import plain
from jointmi.formulas.program import Program
from jointmi.formulas.reading import labels_named
from jointmi.formulas.scales import expit, to_units
from jointmi.formulas.translation import Variable

_MARKED_SKEW = 1.0


class Drawn(NamedTuple):
    """An incomplete column's margin, and its slots. A column of levels has no `units`.

    A gated column is drawn in every gap, but is read only where the slot `applies` is 1.
    """

    margin: Margin
    source: int
    encoded: int
    units: int | None
    applies: int = op.ONES


class Table:
    """Knots and scales are fixed on one rough completion, the same whatever the seed."""

    def __init__(self, encoded: Encoded) -> None:
        self.encoded, self.program = encoded, Program(len(encoded.frame))
        self.drawn: dict[Column, Drawn] = {}
        self.heads = np.ones(len(encoded.frame), bool)  # one row of each set
        if encoded.groups is not None:
            self.heads = ~pd.Series(encoded.groups).duplicated().to_numpy()
        self._cells = rough_cells(encoded)
        self._completed = dict(zip(encoded.columns, encoded.values.copy(), strict=True))
        for column, at in encoded.cell_slices().items():
            self._completed[column][column.rows] = self._cells[at]
        self._shut = {}
        for column in (c for c in encoded.incomplete if c.label in encoded.skips):
            rows = np.arange(len(encoded.frame))
            shut = encoded.absent(column) | ~encoded.applies(column.label, rows, self._cells)
            self._shut[column], values = shut, self._completed[column]
            values[shut] = values[self.observed(column)[0]]
        self._terms: dict[Column, list[int]] = {}

    def observed(self, column: Column) -> np.ndarray:
        """Return the rows in which a column is observed, one for each set that shares a value."""
        seen = ~np.isnan(self.encoded.values_of(column))
        return np.flatnonzero(seen & self.heads if column.set_level else seen)

    def values(self, column: Column) -> Values:
        series = completed_column(self.encoded, column.label, self._cells)
        units = to_numbers(series) if column.levels is None else np.zeros(0)
        measured = column.levels is None and not column.transform and family(series) != "time"
        seen, limits = self.observed(column), self.encoded.limits.get(column.label)
        if column in self._shut and units.size:
            units[self._shut[column]] = units[seen[0]]
        return Values(column, self._completed[column], units, seen, measured, limits)

    def add(self, column: Column, margin: Margin) -> None:
        """Enter an incomplete column, after its gates. Observed values stay exact throughout."""
        program, values = self.program, self.values(column)
        source, units = program.source(margin.source), None
        if margin.support is not None:
            encoded = (
                source
                if column.n_levels
                else program.apply(op.TABLE, source, constants=margin.support)
            )
            if not column.n_levels:
                table = values.units[np.unique(margin.source, return_index=True)[1]]
                units = program.apply(op.TABLE, source, constants=table)
        elif margin.name in COUNTS or margin.link is not None:
            units = source if margin.link is None else _unlink(program, source, margin.link)
            encoded = program.affine(units, 1 / column.scale, -column.centre / column.scale)
        else:
            encoded, units = source, to_units(program, source, column)
        if units is not None and units != source:
            program.values[units] = values.units
        self.drawn[column] = Drawn(margin, source, encoded, units, self._applies(column))

    def _applies(self, column: Column) -> int:
        if column not in self._shut:
            return op.ONES
        program, slot = self.program, self.program.fixed(~self.encoded.absent(column))
        for gate, opens in self.encoded.links(column):
            own = program.apply(op.TABLE, self.drawn[gate].source, constants=opens)
            slot = program.apply(op.MULTIPLY, slot, self._gated(self.drawn[gate], own, opens[-1]))
        return slot

    def _gated(self, drawn: Drawn, slot: int, elsewhere: float = 0.0) -> int:
        """Return a slot that has a constant wherever a column does not apply."""
        if drawn.applies == op.ONES:
            return slot
        program, constant = self.program, float(elsewhere)
        inside = program.apply(op.MULTIPLY, drawn.applies, slot)
        return program.apply(op.ADD, inside, program.affine(drawn.applies, -constant, constant))

    def reference(self, names: Iterable[str]) -> dict[str, pd.Series]:
        """Return some columns, completed and plain, by their names in a formula."""
        labels = labels_named(names, self.encoded.frame.columns)
        return {str(k): plain(completed_column(self.encoded, k, self._cells)) for k in labels}

    def variables(self, names: Iterable[str]) -> dict[str, Variable]:
        columns = {str(column.label): column for column in self.drawn}
        variables = {}
        for name, series in self.reference(names).items():
            if (column := columns.get(name)) is None:
                variables[name] = Variable(series)
                continue
            drawn, shut = self.drawn[column], self._shut.get(column, np.zeros(0, bool))
            if drawn.margin.support is not None:  # the constant has the next code
                slot = self._gated(drawn, drawn.source, drawn.margin.support.size)
            else:
                assert drawn.units is not None
                slot = self._gated(
                    drawn, drawn.units, series.iloc[shut.argmax()] if shut.any() else 0
                )
            variables[name] = Variable(series, slot, drawn.margin.support is not None)
        return variables

    def terms(self, column: Column) -> list[int]:
        """Return the slots of a column's encoded values, or of its levels' indicators."""
        if column not in self._terms:
            program, drawn = self.program, self.drawn.get(column)
            if drawn is None:
                slots = list(map(program.fixed, term_values(self.encoded, column)))
            else:
                tables = np.eye(column.n_levels)[coded_levels(column)]
                slots = [program.apply(op.TABLE, drawn.source, constants=t) for t in tables]
                slots = [self._gated(drawn, slot) for slot in slots or [drawn.encoded]]
            self._terms[column] = slots
        return self._terms[column]

    def logarithm(self, column: Column) -> tuple[int, float] | None:
        """Return the slot and scale of a skewed column's standardised logarithm, if it has one.

        Where it holds zeros, its least positive value is added first.
        """
        values, drawn, program = self.values(column), self.drawn.get(column), self.program
        if column.label in self.encoded.skips:
            return None
        if not values.measured or (drawn is not None and not drawn.margin.never_negative):
            return None
        if values.units.min() < 0 or np.mean(values.encoded[values.seen] ** 3) < _MARKED_SKEW:
            return None
        shift = 0.0 if values.units.min() > 0 else values.units[values.units > 0].min()
        units = program.fixed(values.units) if drawn is None else drawn.units
        assert units is not None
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
