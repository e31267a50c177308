"""Derived columns as steps of the program, so that they follow every draw of their inputs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, coded_levels
from jointmi.data.dtypes import family
from jointmi.data.encoded import Encoded
from jointmi.formulas import program as op
from jointmi.formulas.expressions import Written
from jointmi.formulas.program import Program
from jointmi.formulas.translation import translate
from jointmi.regressions.build.derived import Derived
from jointmi.regressions.build.table import Slots, Table


def are_expressions(encoded: Encoded, derived: Derived) -> bool:
    """Say whether every derived column with missing values can be written as steps."""
    for column in derived.columns:
        written, inputs = derived.functions[column.label], derived.inputs[column.label]
        if not isinstance(written, Written) or not written.row_wise or column.transform:
            return False
        if any(
            k in encoded.skips or family(encoded.frame[k]) in ("time", "duration") for k in inputs
        ):
            return False
        if column.levels is not None and pd.Series(column.levels.tolist()).dtype.kind not in "biuf":
            return False
    return True


def add_derived(table: Table, derived: Derived) -> None:
    """Enter the derived columns, after all that are drawn."""
    program, written = table.program, are_expressions(table.encoded, derived)
    for column in derived.columns:
        function, inputs = derived.functions[column.label], derived.inputs[column.label]
        if written and isinstance(function, Written):
            block = translate(function.tree, table.variables(map(str, inputs)), program)
            if len(block.slots) == 1 and not block.categorical:
                _add_result(table, column, block.slots[0])
                continue
        filled = table.values(column).filled
        slot = program.fixed(filled)
        terms = [program.fixed(filled == level) for level in coded_levels(column)]
        read = [slots.encoded for c, slots in table.slots.items() if c.label in inputs]
        read += [slots.applies for c, slots in table.slots.items() if c.label in inputs]
        program.in_python(_Recompute(derived, column, table.slots, terms), read, [slot, *terms])
        table.enter(column, Slots(slot, slot, column.n_levels), None, terms or None)


def _add_result(table: Table, column: Column, result: int) -> None:
    """Enter a column whose missing values are a slot's.

    Outside the expression's domain, a formula reads what is not finite, and so rules the draw out.
    Other regressions read the column's mean.
    """
    program, values, marks = table.program, table.values(column), table.encoded.missing_mask(column)
    missing, encoded, units = program.fixed(marks), _encode(program, result, column), None
    if not column.n_levels and (
        program.bent[result] or not np.isfinite(program.values[result]).all()
    ):
        own = program.apply(op.WHERE, missing, result)
        units = program.apply(op.ADD, own, program.fixed(np.where(marks, 0.0, values.units)))
        finite = program.apply(op.EQUAL, program.affine(result, 0.0), program.fixed(0.0))
        encoded = program.apply(op.WHERE, finite, encoded)
    own = program.apply(op.MULTIPLY, missing, encoded)
    slot = program.apply(op.ADD, own, program.fixed(np.where(marks, 0.0, values.filled)))
    table.enter(column, Slots(slot, slot, column.n_levels), units)


def _encode(program: Program, slot: int, column: Column) -> int:
    """Standardise a result, or give it the code of the nearest level."""
    if column.levels is None:
        return program.affine(slot, 1 / column.scale, -column.centre / column.scale)
    numbers = np.array(column.levels.tolist(), float)
    order, rank = np.argsort(numbers), program.fixed(0.0)
    for middle in (numbers[order][1:] + numbers[order][:-1]) / 2:
        rank = program.apply(op.ADD, rank, program.apply(op.LESS, program.fixed(middle), slot))
    return program.apply(op.TABLE, rank, constants=order)


@dataclass(frozen=True)
class _Recompute:
    """Calls a column's function. That may read any row, so it fills in all the missing ones."""

    derived: Derived
    column: Column
    slots: dict[Column, Slots]
    terms: list[int]

    def __call__(self, x: np.ndarray, rows: np.ndarray) -> None:
        column, incomplete = self.column, self.derived.encoded.incomplete
        cells = np.concatenate([x[self.slots[c].encoded, c.rows] for c in incomplete])
        values = x[self.slots[column].encoded, column.rows] = self.derived.compute(column, cells)
        for slot, level in zip(self.terms, coded_levels(column), strict=True):
            x[slot, column.rows] = values == level
