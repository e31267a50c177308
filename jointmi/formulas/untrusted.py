"""The allow-list for formulas that the user did not type, such as the one in a saved file.

A formula is code, and formulaic evaluates part of one even to parse it. So each expression is
checked before formulaic's parser sees it, as the same syntax tree that Python would run.
"""

import ast
from collections.abc import Collection

import numpy as np

from jointmi.formulas import cutting

_WRAPPERS = {"I", "Surv", "offset"}
_SUMMARIES = {"mean", "median", "quantile", "std", "var", "min", "max", "sum"}
_NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_NUMPY |= {"where", "isin", "clip", "round", *_SUMMARIES}
_CONTRASTS = {"Treatment", "Sum", "Helmert", "Diff", "Poly"}
_CONTRASTS |= {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")}
FUNCTIONS = {
    *("C", "Q", "bs", "cc", "cr", "cs", "poly", "center", "scale", "standardize", *cutting.NAMES),
    *("log", "log1p", "log2", "log10", "exp", "exp2", "exp10", "sqrt", "abs", "round", "range"),
    *(f"np.{name}" for name in _NUMPY),
    *_WRAPPERS,
    *_CONTRASTS,
}
_METHODS = {"where", "clip", "isin", "between", "abs", "round", "rank", *_SUMMARIES}
_METHODS |= {"eq", "ne", "lt", "le", "gt", "ge"}
_PARTS_OF_DATES = {"year", "quarter", "month", "day", "hour", "days"}
_PARTS_OF_DATES |= {"day_of_year", "dayofyear", "day_of_week", "dayofweek"}
_CONSTANTS = {"np.pi", "np.e", "np.inf", "np.nan", *_CONTRASTS}
_TYPES = {"int", "float", "bool", "str"}
_TYPES |= {repr(name) for name in (*_TYPES, "int64", "float64", "category", "object")}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor)


class Untrusted(str):
    """Text that `read_formula` refuses unless it passes the allow-list."""


def is_allowed(formula: str, columns: Collection[str]) -> bool:
    """Say whether a formula holds only columns, constants, operators and pure functions."""
    from formulaic.parser.algos.sanitize_tokens import sanitize_tokens
    from formulaic.parser.algos.tokenize import tokenize
    from formulaic.utils.code import sanitize_variable_names

    for token in sanitize_tokens(tokenize(formula)):
        if token.kind.value not in ("name", "operator", "context"):
            quoted: dict[str, str] = {}
            tree = ast.parse(sanitize_variable_names(token.token, {}, quoted), mode="eval")
            names = {*columns} - quoted.keys() | {k for k in quoted if quoted[k] in columns}
            if not is_pure(tree.body, names):
                return False
    return True


def is_pure(node: ast.AST, columns: set[str]) -> bool:
    """Do as `is_allowed` does, for the syntax tree of one expression."""
    parts: list[ast.expr]
    match node:
        case ast.Constant(value):
            return value is None or isinstance(value, str | int | float)
        case ast.Attribute(ast.Attribute(owner, "dt"), part) if part in _PARTS_OF_DATES:
            parts = [owner]
        case ast.Name() | ast.Attribute():
            return ast.unparse(node) in _CONSTANTS or getattr(node, "id", None) in columns
        case ast.List(parts) | ast.Tuple(parts) | ast.Set(parts) | ast.BoolOp(_, parts):
            pass
        case ast.UnaryOp(_, operand):
            parts = [operand]
        case ast.Compare(left, _, others):
            parts = [left, *others]
        case ast.BinOp(left, operator, right) if isinstance(operator, _OPERATORS + _LOGICAL):
            # Python would work out a tower such as 9**9**9 to the last digit.
            if isinstance(operator, ast.Pow) and "**" in ast.unparse(right):
                return False
            parts = [left, right]
        case ast.Call(ast.Attribute(owner, "astype"), [kind], []) if ast.unparse(kind) in _TYPES:
            parts = [owner]
        case ast.Call(function, arguments, keywords):
            name, parts = ast.unparse(function), [*arguments, *(k.value for k in keywords)]
            if any(k.arg is None or k.arg.startswith("_") for k in keywords):
                return False
            if isinstance(function, ast.Attribute) and name not in FUNCTIONS:
                if function.attr not in _METHODS:
                    return False
                parts.append(function.value)
            # formulaic pastes the text of a call such as C(...) between double quotes, as code.
            elif name not in FUNCTIONS or (name not in _WRAPPERS and '"' in ast.unparse(node)):
                return False
        case _:
            return False
    return all(is_pure(part, columns) for part in parts)
