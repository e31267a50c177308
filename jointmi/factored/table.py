"""The columns as slots of one program, with the steps from what is drawn to what is read."""

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, coded_levels
from jointmi.data.completing import completed_column, rough_cells
from jointmi.data.dtypes import family, to_numbers
from jointmi.data.encoding import Encoded
from jointmi.data.support import term_values
from jointmi.factored.margins import COUNTS, Link, Margin, Values
from jointmi.formulas import program as op
from jointmi.formulas.expressions import plain
from jointmi.formulas.program import Program
from jointmi.formulas.reading import labels_named
from jointmi.formulas.translation import Variable

_MARKED_SKEW = 1.0


class Drawn(NamedTuple):
    """An incomplete column's margin, and its slots. A column of levels has no `units`."""

    margin: Margin
    source: int
    encoded: int
    units: int | None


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
        self._terms: dict[Column, list[int]] = {}

    def observed(self, column: Column) -> np.ndarray:
        """Return the rows in which a column is observed, one for each set that shares a value."""
        seen = ~np.isnan(self.encoded.values_of(column))
        return np.flatnonzero(seen & self.heads if column.set_level else seen)

    def values(self, column: Column) -> Values:
        series = completed_column(self.encoded, column.label, self._cells)
        units = to_numbers(series) if column.levels is None else np.zeros(0)
        measured = column.levels is None and not column.transform and family(series) != "time"
        return Values(column, self._completed[column], units, self.observed(column), measured)

    def add(self, column: Column, margin: Margin) -> None:
        """Enter an incomplete column. Its observed values stay exact in every slot."""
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
            encoded, units = source, _to_units(program, source, column)
        if units is not None and units != source:
            program.values[units] = values.units
        self.drawn[column] = Drawn(margin, source, encoded, units)

    def reference(self, names: Iterable[str]) -> dict[str, pd.Series]:
        """Return some columns, completed and plain, by their names in a formula."""
        labels = labels_named(names, self.encoded.frame.columns)
        return {str(k): plain(completed_column(self.encoded, k, self._cells)) for k in labels}

    def variables(self, names: Iterable[str]) -> dict[str, Variable]:
        drawn = {str(column.label): one for column, one in self.drawn.items()}
        variables = {}
        for name, series in self.reference(names).items():
            one = drawn.get(name)
            coded = one is not None and one.margin.support is not None
            variables[name] = Variable(series, one and (one.source if coded else one.units), coded)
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
                slots = slots or [drawn.encoded]
            self._terms[column] = slots
        return self._terms[column]

    def logarithm(self, column: Column) -> tuple[int, float] | None:
        """Return the slot and scale of a skewed column's standardised logarithm, if it has one.

        Where it holds zeros, its least positive value is added first.
        """
        values, drawn, program = self.values(column), self.drawn.get(column), self.program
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
    return program.affine(_expit(program, linked), link.ceiling - link.floor, link.floor)


def _to_units(program: Program, source: int, column: Column) -> int:
    """Do as `Column.to_units` does."""
    modelled = program.affine(source, column.scale, column.centre)
    if column.transform in ("log", "log1p"):
        return program.affine(program.apply(op.EXP, modelled), 1.0, -(column.transform == "log1p"))
    if column.transform == "sqrt":
        root = program.apply(op.MAXIMUM, modelled, program.fixed(0.0))
        return program.apply(op.MULTIPLY, root, root)
    return _expit(program, modelled) if column.transform else modelled


def _expit(program: Program, slot: int) -> int:
    odds = program.apply(op.EXP, program.affine(slot, -1.0))
    return program.apply(op.POWER, program.affine(odds, 1.0, 1.0), program.fixed(-1.0))
