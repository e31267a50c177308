"""From an expression of a formula to the steps of a `Program`.

formulaic stays the authority: steps that do not give its values on the reference data are dropped,
and the expression is then evaluated in Python.
"""

import ast
import copy
import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jointmi.errors import SpecificationError
from jointmi.formulas import cutting
from jointmi.formulas import program as op
from jointmi.formulas.expressions import Expression
from jointmi.formulas.program import Program

_LINES = ("center", "scale", "standardize")
_CURVES = ("poly", "bs", "cr", "cs")
_MOST_PRODUCTS = 4  # a higher power is computed as a power
_NAMES: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
}
_NAMES |= {ast.Pow: "power", ast.BitAnd: "multiply", ast.BitOr: "maximum"}
_NAMES |= {ast.USub: "negative", ast.UAdd: "I", ast.Invert: "logical_not"}
_NAMES |= {ast.Lt: "less", ast.Gt: "greater", ast.Eq: "equal", ast.NotEq: "not_equal"}
_NAMES |= {ast.LtE: "less_equal", ast.GtE: "greater_equal"}


class Variable(NamedTuple):
    """A column, complete and plain. An incomplete one has the slot of its values or codes.

    Values less than `limit` are under its limit of detection.
    """

    reference: pd.Series
    slot: int | None = None
    coded: bool = False
    limit: float | None = None


class Block(NamedTuple):
    """An expression's slots, each with a suffix for its title."""

    slots: list[int]
    suffixes: list[str]
    categorical: bool
    compiled: bool


class _Untranslatable(Exception):
    """An expression has no steps."""


def translate(tree: ast.AST, variables: Mapping[str, Variable], program: Program) -> Block:
    """Add an expression to a program. `variables` holds at least the columns that it reads."""
    translator = _Translator(variables, program)
    tree = translator.with_limits(tree)
    expression, compiled = translator.evaluate(tree), True
    block, categories = expression.block, expression.categories
    try:
        slots = translator.block(tree, expression)
        found = np.reshape([program.values[slot] for slot in slots], (-1, block.shape[1]))
        size = np.abs(block[np.isfinite(block)]).max(initial=0)
        if found.shape != block.shape or not np.allclose(found, block, 1e-7, 1e-7 * size, True):
            raise _Untranslatable
    except (_Untranslatable, SpecificationError):
        slots, compiled, read = list(map(program.fixed, block)), False, translator.read(tree)
        inputs = [variable.slot for variable in read.values() if variable.slot is not None]
        if slots:
            program.in_python(_InPython(expression, read, slots, program), inputs, slots)
    if categories is not None:
        return Block(slots, [f"[{level}]" for level in categories[1:]], True, compiled)
    suffixes = [f"[{k + 1}]" for k in range(len(slots))] if len(slots) > 1 else [""]
    return Block(slots, suffixes, False, compiled)


class _Translator:
    def __init__(self, variables: Mapping[str, Variable], program: Program) -> None:
        self._variables, self._program = variables, program

    def read(self, tree: ast.AST) -> dict[str, Variable]:
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        names = [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called]
        return {name: self._variables[name] for name in names if name in self._variables}

    def evaluate(self, tree: ast.AST) -> Expression:
        return Expression(tree, {name: one.reference for name, one in self.read(tree).items()})

    def with_limits(self, tree: ast.AST) -> ast.AST:
        """Write each limit of detection into the call of `quantiles` or `trend` that wants it."""
        tree = copy.deepcopy(tree)
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            given = [*call.args[2:], *(k.value for k in call.keywords if k.arg == "below_limit")]
            for node in given if ast.unparse(call.func) in cutting.NAMES else ():
                if isinstance(node, ast.Constant) and call.args:
                    read = [v for v in self.read(call.args[0]).values() if v.limit is not None]
                    marks = [(v.reference < v.limit).to_numpy() for v in read]
                    values = self.evaluate(call.args[0]).block[0]
                    node.value = cutting.find_limit(node.value, values, marks)
        return tree

    def block(self, tree: ast.AST, expression: Expression | None = None) -> list[int]:
        """Return the slots of an expression, which may have been evaluated already."""
        program, read = self._program, list(self.read(tree).values())
        if (fixed := all(v.slot is None for v in read)) or (len(read) == 1 and read[0].coded):
            evaluated = expression or self.evaluate(tree)
            if expression is None and evaluated.categories is not None:
                raise _Untranslatable
            if fixed:
                return list(map(program.fixed, evaluated.block))
            slot = read[0].slot
            assert slot is not None
            tables = evaluated.block[:, _first_rows(program, slot)]
            return [program.apply(op.TABLE, slot, constants=table) for table in tables]
        if isinstance(tree, ast.Name):
            assert read[0].slot is not None
            return [read[0].slot]
        name, operands = _read_operation(tree)
        if name in _LINES + _CURVES and isinstance(tree, ast.Call):
            return self._curves(tree, name)
        if name in cutting.NAMES:
            inside, rank = self._one(operands[0]), program.fixed(0.0)
            evaluated = expression or self.evaluate(tree)
            for cut in evaluated.cuts:
                rank = program.apply(
                    op.ADD, rank, program.apply(op.LESS, program.fixed(cut), inside)
                )
            tables = evaluated.block[:, _first_rows(program, rank)]
            return [program.apply(op.TABLE, rank, constants=table) for table in tables]
        if name == "C" and expression is not None and expression.categories is not None:
            inside, levels = self._one(operands[0]), expression.categories[1:]
            if pd.api.types.is_numeric_dtype(levels):
                return [program.apply(op.EQUAL, inside, program.fixed(level)) for level in levels]
        rule = _rules(program).get(name)
        if rule is None or rule.__code__.co_argcount != len(operands):
            raise _Untranslatable
        return [rule(*map(self._one, operands))]

    def _one(self, tree: ast.AST) -> int:
        if len(slots := self.block(tree)) != 1:
            raise _Untranslatable
        return slots[0]

    def _curves(self, call: ast.Call, name: str) -> list[int]:
        """Find the polynomials that a function follows between its knots, by evaluating it."""
        program, inside = self._program, self._one(call.args[0])
        values = program.values[inside]
        alone = ast.Call(call.func, [ast.Name("_"), *call.args[1:]], call.keywords)
        if self.read(alone) or not np.isfinite(values).all() or not np.ptp(values):
            raise _Untranslatable
        curve = Expression(alone, {"_": pd.Series(values)})
        knots, repeats = np.unique(curve.knots or [values.min(), values.max()], return_counts=True)
        if name in _LINES:
            low, high = curve.at({"_": pd.Series(knots)})[0]
            slope = (high - low) / np.ptp(knots)
            return [program.affine(inside, slope, low - slope * knots[0])]
        degree = {"poly": len(curve.block), "bs": repeats[0] - 1}.get(name, 3)
        ends = np.r_[2 * knots[0] - knots[-1], knots, 2 * knots[-1] - knots[0]]
        nodes = (np.arange(degree + 1) + 0.5) / (degree + 1)
        points = ends[:-1, None] + np.diff(ends)[:, None] * nodes
        heights = curve.at({"_": pd.Series(points.ravel())}).reshape(-1, *points.shape)
        tables = [
            np.c_[ends[:-1], np.diff(ends), np.linalg.solve(np.vander(nodes), one.T).T]
            for one in heights
        ]
        return [program.pieces(inside, table) for table in tables]


def _read_operation(tree: ast.AST) -> tuple[str, list[ast.expr]]:
    """Return the name that NumPy has for a node's operation, and its operands."""
    if isinstance(tree, ast.BinOp):
        return _NAMES.get(type(tree.op), ""), [tree.left, tree.right]
    if isinstance(tree, ast.UnaryOp):
        return _NAMES.get(type(tree.op), ""), [tree.operand]
    if isinstance(tree, ast.Compare):
        return _NAMES.get(type(tree.ops[0]), ""), [tree.left, *tree.comparators]
    if not isinstance(tree, ast.Call) or not tree.args:
        raise _Untranslatable
    name = ast.unparse(tree.func).removeprefix("np.")
    if isinstance(tree.func, ast.Attribute) and "." in name:  # a method, as in x.clip(0, 1)
        name, operands = tree.func.attr, [tree.func.value, *tree.args]
        return name if name in ("clip", "between") and not tree.keywords else "", operands
    takes_keywords = name in ("C", *_LINES, *_CURVES, *cutting.NAMES)
    return name if not tree.keywords or takes_keywords else "", tree.args


def _rules(program: Program) -> dict[str, Callable[..., int]]:
    """Return each elementwise function, as one of slots."""
    do, affine, constant = program.apply, program.affine, program.fixed

    def power(a: int, b: int) -> int:
        exponent = program.values[b]
        if (
            program.sources[b]
            or np.ptp(exponent)
            or exponent[0] not in range(1, _MOST_PRODUCTS + 1)
        ):
            return do(op.POWER, a, b)
        return functools.reduce(functools.partial(do, op.MULTIPLY), [a] * int(exponent[0]))

    def least(a: int, b: int) -> int:
        return affine(do(op.MAXIMUM, affine(a, -1), affine(b, -1)), -1)

    def at_most(a: int, b: int) -> int:
        return affine(do(op.LESS, b, a), -1, 1)

    return {
        "I": lambda a: a,
        "offset": lambda a: a,
        "negative": lambda a: affine(a, -1),
        "logical_not": lambda a: affine(a, -1, 1),
        "add": lambda a, b: do(op.ADD, a, b),
        "subtract": lambda a, b: do(op.ADD, a, affine(b, -1)),
        "multiply": lambda a, b: do(op.MULTIPLY, a, b),
        "divide": lambda a, b: do(op.MULTIPLY, a, do(op.POWER, b, constant(-1))),
        "power": power,
        "square": lambda a: do(op.MULTIPLY, a, a),
        "sqrt": lambda a: do(op.POWER, a, constant(0.5)),
        "exp": lambda a: do(op.EXP, a),
        "log": lambda a: do(op.LOG, a),
        "log1p": lambda a: do(op.LOG, affine(a, 1, 1)),
        "log2": lambda a: affine(do(op.LOG, a), 1 / math.log(2)),
        "log10": lambda a: affine(do(op.LOG, a), 1 / math.log(10)),
        "abs": lambda a: do(op.MAXIMUM, a, affine(a, -1)),
        "maximum": lambda a, b: do(op.MAXIMUM, a, b),
        "minimum": least,
        "clip": lambda a, low, high: least(do(op.MAXIMUM, a, low), high),
        "where": lambda test, a, b: do(
            op.ADD, do(op.WHERE, test, a), do(op.WHERE, do(op.EQUAL, test, constant(0)), b)
        ),
        "less": lambda a, b: do(op.LESS, a, b),
        "greater": lambda a, b: do(op.LESS, b, a),
        "less_equal": at_most,
        "greater_equal": lambda a, b: at_most(b, a),
        "between": lambda a, low, high: do(op.MULTIPLY, at_most(low, a), at_most(a, high)),
        "equal": lambda a, b: do(op.EQUAL, a, b),
        "not_equal": lambda a, b: affine(do(op.EQUAL, a, b), -1, 1),
    }


def _first_rows(program: Program, codes: int) -> np.ndarray:
    """Return a row of the reference data that holds each code."""
    return np.unique(program.values[codes], return_index=True)[1]


class _InPython:
    """Fills an expression's slots by evaluating it."""

    def __init__(
        self, expression: Expression, read: dict[str, Variable], slots: list[int], program: Program
    ) -> None:
        self._expression, self._read, self._slots = expression, read, slots
        self._first = {
            v.slot: _first_rows(program, v.slot) for v in read.values() if v.slot and v.coded
        }

    def __call__(self, x: np.ndarray, rows: np.ndarray) -> None:
        columns = {}
        for name, (reference, slot, coded, _) in self._read.items():
            if slot is None or coded:
                like = rows if slot is None else self._first[slot][x[slot, rows].astype(int)]
                columns[name] = pd.Series(reference.array.take(like))
            else:
                columns[name] = pd.Series(x[slot, rows])
        x[np.c_[self._slots], rows] = self._expression.at(columns)
