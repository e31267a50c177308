"""Derived columns that are written as expressions, recomputed in compiled code."""

from collections.abc import Hashable, Sequence

import numba
import numpy as np
import pandas as pd
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.data.completing import completed_column, rough_cells
from jointmi.data.dtypes import family
from jointmi.data.encoded import Encoded
from jointmi.fcs.column_models import Equation
from jointmi.fcs.derived import Derived
from jointmi.fcs.sweep import Chain, Recipes, Schedule
from jointmi.formulas import program as op
from jointmi.formulas.expressions import Written, plain
from jointmi.formulas.program import Program
from jointmi.formulas.scales import to_units
from jointmi.formulas.translation import Variable, translate
from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.jit.dispatch import call


def no_recipes() -> Recipes:
    """Return the arrays of a model with nothing to compute."""
    steps, places = np.zeros((0, 6), np.int64), np.zeros((0, 3), np.int64)
    run = np.zeros(1, object if numba.config.DISABLE_JIT else np.int64)
    return Recipes(np.zeros((0, 0)), steps, np.zeros(0), places, places, run)


def compile_derived(encoded: Encoded, derived: Derived) -> Recipes | None:
    """Turn every derived column with gaps into steps, or return None if one cannot be."""
    columns, cells = encoded.incomplete, rough_cells(encoded)
    program, slices = Program(len(encoded.frame)), encoded.cell_slices()
    outputs = np.zeros((len(columns), 3), np.int64)
    steps: list[np.ndarray] = []
    inputs = []
    for j, column in enumerate(columns):
        if (written := derived.functions.get(column.label)) is None:
            continue
        if not isinstance(written, Written) or not written.row_wise or column.transform:
            return None
        variables = {}
        for label in written.labels(encoded.frame.columns):
            series = completed_column(encoded, label, cells)
            if label in encoded.skips or family(series) in ("time", "duration"):
                return None
            variables[str(label)] = Variable(plain(series))
            for source in (c for c in columns if c.label == label):
                values = encoded.values_of(source).copy()
                values[source.rows] = cells[slices[source]]
                slot = program.source(values)
                inputs.append((j, columns.index(source), slot))
                slot = slot if source.n_levels else to_units(program, slot, source)
                variables[str(label)] = Variable(plain(series), slot, bool(source.n_levels))
        block = translate(written.tree, variables, program)
        if not block.compiled or block.categorical or len(block.slots) != 1:
            return None
        if (result := _encode(program, block.slots[0], column)) is None:
            return None
        done = sum(map(len, steps))
        steps.append(program.steps(None, [result]))
        outputs[j] = result, done, done + len(steps[-1])
    if not steps:
        return None
    return no_recipes()._replace(
        slots=np.array(program.values),
        steps=np.concatenate(steps),
        constants=np.array(program.constants, float),
        inputs=np.array(inputs, np.int64).reshape(-1, 3),
        outputs=outputs,
    )


def _encode(program: Program, slot: int, column: Column) -> int | None:
    """Standardise a result, or give it the code of the nearest level."""
    if column.levels is None:
        return program.affine(slot, 1 / column.scale, -column.centre / column.scale)
    levels = pd.Series(column.levels.tolist())
    if levels.dtype.kind not in "biuf":
        return None
    numbers = levels.to_numpy(float)
    order, rank = np.argsort(numbers), program.fixed(0.0)
    for middle in (numbers[order][1:] + numbers[order][:-1]) / 2:
        rank = program.apply(op.ADD, rank, program.apply(op.LESS, program.fixed(middle), slot))
    return program.apply(op.TABLE, rank, constants=order)


def with_recomputing(
    visits: Sequence[int], equations: list[Equation], derived: Derived
) -> list[int]:
    """Visit a derived column only once an input has changed and it is about to be read."""
    position = {equation.column.label: j for j, equation in enumerate(equations)}
    ordered = [label for label in derived.order if label in position]
    found: list[int] = []
    stale: set[Hashable] = set()
    for j in [*(j for j in visits if equations[j].method), None]:
        read = ordered if j is None else [column.label for column in equations[j].predictors]
        due = [k for k in ordered if k in stale and not {k, *derived.made_from(k)}.isdisjoint(read)]
        found += [position[label] for label in due]
        stale -= set(due)
        if j is not None:
            found.append(j)
            stale.update(derived.made_from(equations[j].column.label))
    return found + [position[label] for label in ordered if position[label] not in found]


@kernel
def compute(chain: Chain, schedule: Schedule, j: int, turn: int, rng: Generator) -> None:
    """Recompute a round of derived target j. A result that is not finite leaves the last."""
    recipes, x = chain.recipes, chain.stack.x
    start, stop = schedule.round_starts[turn], schedule.round_starts[turn + 1]
    rows = schedule.recipients[start:stop]
    for k in range(len(recipes.inputs)):
        if recipes.inputs[k, 0] != j:
            continue
        source, out = chain.stack.targets[recipes.inputs[k, 1]], recipes.slots[recipes.inputs[k, 2]]
        for row in rows:
            out[row] = 1.0 * source.reference if source.n_levels else x[source.first, row]
            for term in range(source.width if source.n_levels else 0):
                if x[source.first + term, row]:
                    out[row] = term + (term >= source.reference)
    steps = recipes.steps[recipes.outputs[j, 1] : recipes.outputs[j, 2]]
    call(recipes.run[0], (steps, recipes.constants, recipes.slots, rows, j))
    for i in range(rows.size):
        value = recipes.slots[recipes.outputs[j, 0], rows[i]]
        chain.values[start + i] = value if np.isfinite(value) else chain.values[start + i]
