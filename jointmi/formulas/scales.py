"""Steps from a column's encoded values to the data's units."""

from jointmi.data.columns import Column
from jointmi.formulas import program as op
from jointmi.formulas.program import Program


def to_units(program: Program, source: int, column: Column) -> int:
    """Do as `Column.to_units` does."""
    modelled = program.affine(source, column.scale, column.centre)
    if column.transform in ("log", "log1p"):
        return program.affine(program.apply(op.EXP, modelled), 1.0, -(column.transform == "log1p"))
    if column.transform == "sqrt":
        root = program.apply(op.MAXIMUM, modelled, program.fixed(0.0))
        return program.apply(op.MULTIPLY, root, root)
    return expit(program, modelled) if column.transform else modelled


def expit(program: Program, slot: int) -> int:
    """Return the slot of the inverse logit."""
    odds = program.apply(op.EXP, program.affine(slot, -1.0))
    return program.apply(op.POWER, program.affine(odds, 1.0, 1.0), program.fixed(-1.0))
