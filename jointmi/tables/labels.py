"""Columns, levels and a formula's factors, in the words of a paper."""

import ast
import copy
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from jointmi.data.columns import level_text
from jointmi.data.variable_labels import variable_labels
from jointmi.errors import SpecificationError
from jointmi.formulas.reading import parse, read_expression
from jointmi.formulas.spelling import spelling, split_label
from jointmi.notes import Note

_UNSEEN = {"I", "C", "quantiles", "center"}  # functions that leave what a column is called
_UNITS = {
    "log": "per log unit",
    "log2": "per doubling",
    "log10": "per tenfold rise",
    "scale": "per SD",
    "standardize": "per SD",
}
_FORMS = {
    "trend": "per unit of group median",
    "poly": "polynomial",
    **dict.fromkeys(["bs", "cr", "cs", "cc"], "spline"),
}
_POWERS: dict[Any, str] = {2: "squared", 3: "cubed"}
_SIGNS = {ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "=", ast.NotEq: "≠"}
_ANSWERS = {"False": "No", "True": "Yes"}
_CUTS = r"(.+\)) (is|sets apart .*? are) (cut at .*) Mean "
_MOST_NAMED = 15


class Labels:
    """The user's labels, over the variable labels of some data."""

    def __init__(self, given: Any = None, data: pd.DataFrame | None = None) -> None:
        if not isinstance(given, Mapping | pd.Series | None):
            raise SpecificationError(
                "labels must be a dict such as {'bmi': 'Body mass index', ('sex', 'F'): 'Women'}, "
                f"not a {type(given).__name__}."
            )
        texts = {} if given is None else {key: str(text) for key, text in given.items()}
        stored = {} if data is None else variable_labels(data)
        self._columns = set() if data is None else set(map(str, data.columns))
        self._names = {str(key): text for key, text in (stored | texts).items()}
        self._terms = {
            _spelled(split_label(key)): text
            for key, text in texts.items()
            if isinstance(key, str) and key not in self._columns
        }
        self._levels = {
            (str(key[0]), level_text(key[1])): text
            for key, text in texts.items()
            if isinstance(key, tuple) and len(key) == 2
        }

    def column(self, label: Hashable) -> str:
        return self._names.get(str(label), str(label))

    def level(self, column: Hashable, level: Any, default: str | None = None) -> str:
        text = level_text(level)
        return self._levels.get((str(column), text), default or _ANSWERS.get(text, text))

    def given(self, parts: Sequence[tuple[str, str]]) -> str | None:
        """Return the user's label for a term or a coefficient, however they typed it."""
        return self._terms.get(_spelled(parts))

    def term(self, factors: Sequence[str]) -> str:
        """Word a term, such as ``log(crp):sex``, given its factors."""
        whole = self.given([(factor, "") for factor in factors]) if len(factors) > 1 else None
        return whole or " × ".join(map(self._factor, factors))

    def subject(self, factor: str) -> str:
        """Return the column whose levels a factor such as ``C(stage)`` has, or else the factor."""
        call = self._call(factor)
        inside = call.args[0] if call and _name_of(call) in _UNSEEN else None
        return inside.id if isinstance(inside, ast.Name) else factor

    def within(self, note: Note) -> str:
        """Put labels in the place of the quoted columns in a note, and of its code."""
        if note.code == "subset" and (
            found := re.search("with (.*) are analysed", note, re.DOTALL)
        ):
            return note.replace(found[1], self._expression(read_expression(found[1])), 1)
        if note.code == "shift" and note.columns and f" of {note.columns[0]} " in note:  # unquoted
            return note.replace(
                f" of {note.columns[0]} ", f" of {self.column(note.columns[0])} ", 1
            )
        if note.code == "quantiles" and (found := re.match(_CUTS, note)):
            values = self._expression(parse(found[1]).args[0])  # type: ignore[attr-defined]
            opening = "values under the limit were one group, and the rest" * ("limit" in found[2])
            return f"For {values}, {opening or 'the values'} were {found[3]}"
        return re.sub(
            r"(?<!\w)'(.+?)'(?!\w)",
            lambda found: self.column(found[1]) if found[1] in self._columns else found[0],
            note,
        )

    def _tree(self, factor: str) -> ast.AST | None:
        try:
            return None if factor in self._columns else parse(factor)
        except (SyntaxError, ValueError):  # another library's terms can be any text
            return None

    def _call(self, factor: str) -> ast.Call | None:
        tree = self._tree(factor)
        return tree if isinstance(tree, ast.Call) and tree.args else None

    def _factor(self, factor: str) -> str:
        if factor not in self._columns and (own := self.given([(factor, "")])):
            return own
        if (call := self._call(factor)) is None:
            tree = self._tree(factor)
            computed = isinstance(tree, ast.BinOp | ast.Compare) or factor.startswith("Q(")
            return (
                self._expression(tree)
                if tree and computed and self._columns
                else self.column(factor)
            )
        name, inside = _name_of(call), call.args[0]
        if name in _FORMS or (name in _UNITS and len(call.args) + len(call.keywords) == 1):
            return f"{self._expression(inside)}, {(_FORMS | _UNITS)[name]}"
        match name, inside:
            case "I", ast.BinOp(left, ast.Div(), ast.Constant(int() | float() as unit)):
                return f"{self._expression(left)}, per {unit:g} units"
            case "I", ast.BinOp(ast.Name(column), ast.Pow(), ast.Constant(2 | 3 as power)):
                return f"{self.column(column)}, {_POWERS[power]}"
        return self._expression(inside if name in _UNSEEN else call)

    def _expression(self, tree: ast.AST) -> str:
        match tree:
            case ast.Compare(left, [sign], [right]) if type(sign) in _SIGNS:
                if isinstance(left, ast.Name) and isinstance(right, ast.Constant):
                    bound = self.level(left.id, right.value)
                else:
                    bound = self._expression(right)
                return f"{self._expression(left)} {_SIGNS[type(sign)]} {bound}"
            case ast.BinOp(one, ast.BitAnd(), other) if "|" not in ast.unparse(tree):
                return f"{self._expression(one)} and {self._expression(other)}"
            case ast.BinOp(one, ast.BitOr(), other) if "&" not in ast.unparse(tree):
                return f"{self._expression(one)} or {self._expression(other)}"
        tree = copy.deepcopy(tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("np."):
                node.func = ast.Name(_name_of(node))
        called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node not in called:
                node.id = self.column(node.id)
        return ast.unparse(tree)


def _name_of(call: ast.Call) -> str:
    return ast.unparse(call.func).removeprefix("np.")


def _spelled(parts: Iterable[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    return tuple(sorted((spelling(factor), level) for factor, level in parts))


def series(items: Iterable[Any]) -> str:
    """Join names as a sentence does."""
    names = [str(item) for item in items]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
