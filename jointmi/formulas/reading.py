"""What a formula says, read without the data."""

import ast
import copy
import functools
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jointmi.errors import SpecificationError, require_choice
from jointmi.formulas import cutting
from jointmi.formulas.grouping import (
    refuse_covariance_structure,
    refuse_several_groupings,
    split_grouping,
)
from jointmi.formulas.logic import row_by_row, syntax_hint, with_words
from jointmi.formulas.spelling import quoted
from jointmi.formulas.untrusted import Untrusted, is_allowed

# Functions whose value in a row depends on that row alone ...
_ROW_FUNCTIONS = {"C", "I", "Q", "Surv", "offset", "abs", "round", "range", "exp10"}
_ROW_FUNCTIONS |= {"Treatment", "Sum", "Helmert", "Diff", "Poly"}
_BUILT_IN = {"int", "float", "bool", "str", "abs", "round", "range"}
_ROW_METHODS = {"where", "clip", "astype", "isin", "between", "abs", "round", "eq", "ne"}
# ... and those for which that holds once their knots, centres or scales are fixed.
_CURVES = {"bs", "cr", "cs", "cc", "poly"}
_LEARNING = _CURVES | {"center", "scale", "standardize", *cutting.NAMES}


@dataclass(frozen=True)
class FormulaTerm:
    """One term of a formula's right side."""

    name: str
    columns: frozenset[str]
    factors: frozenset[str]
    curved: bool  # an interaction, a power or a spline

    def without(self, *constant: str) -> "FormulaTerm":
        """Return what is left of the term where some columns are constant."""
        trees = {factor: _tree_of(factor, self.columns) for factor in self.factors}
        names = {
            f: {n.id for n in ast.walk(t) if isinstance(n, ast.Name)} for f, t in trees.items()
        }
        columns = self.columns.difference(constant)
        kept = frozenset(f for f in names if names[f] & columns or not names[f] & self.columns)
        curved = len(columns) > 1 or any(_is_curve(trees[factor]) for factor in kept)
        return FormulaTerm(self.name, columns, kept, curved)


def _tree_of(factor: str, columns: frozenset[str]) -> ast.AST:
    return ast.Name(factor) if factor in columns else parse(factor)


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Columns are named by the text of their labels."""

    text: str
    outcome: Any  # formulaic's Factor
    predictors: Any  # formulaic's right side
    terms: tuple[FormulaTerm, ...]
    outcome_columns: tuple[str, ...]
    predictor_columns: tuple[str, ...]
    coded_columns: frozenset[str]  # those wrapped in C()
    learns: bool  # some term takes constants from the data, as a spline takes knots
    row_wise: bool  # given those constants, no row's terms depend on another row
    level_columns: frozenset[str] = frozenset()  # coded, or tested for equality with constants
    cuts: tuple[tuple[str, Any], ...] = ()  # each column and constant in a test such as x >= 2
    groups: str | None = None  # the g of (1 + x | g), which is not among `columns`
    slopes: Any = None  # formulaic's reading of 1 + x
    slope_terms: tuple[FormulaTerm, ...] = ()
    strata: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.outcome_columns + self.predictor_columns + self.strata))


@functools.cache
def namespace() -> dict[str, Any]:
    """Return the functions that a formula may call."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_transform

    extras = {"offset": _offset, "Surv": lambda *columns: columns}
    extras |= {name: stateful_transform(getattr(cutting, name)) for name in cutting.NAMES}
    return {**TRANSFORMS, "sqrt": np.sqrt, "log1p": np.log1p, **extras}


def _offset(values: Any) -> Any:
    if np.asarray(values).dtype.kind not in "biuf":
        raise ValueError("an offset must be a number")
    return values


def read_formula(text: str, labels: Iterable[Any], reserved: Iterable[Any] = ()) -> Formula:
    """Parse a formula over the given columns; a dot stands for all but the `reserved` ones."""
    return _read(text, tuple(map(str, labels)), frozenset(map(str, reserved)))


def try_formula(text: str, labels: Iterable[Any], reserved: Iterable[Any] = ()) -> Formula | None:
    """Do as `read_formula` does, but return None for text that is malformed or refused."""
    try:
        return read_formula(text, labels, reserved)
    except Exception:  # formulaic and Python's parser fail in many ways
        return None


def labels_named(names: Iterable[str], labels: Iterable[Hashable]) -> list[Hashable]:
    """Return the column labels that a formula knows by these names."""
    by_name = {str(label): label for label in labels}
    return [by_name[name] for name in names]


@functools.lru_cache(maxsize=64, typed=True)
def _read(text: str, names: tuple[str, ...], reserved: frozenset[str]) -> Formula:
    rest, random, groups, strata = split_grouping(text)
    if groups is not None and groups not in names:
        refuse_several_groupings(groups)
    for name in (*strata, *[groups] * (groups is not None)):
        require_choice(name, names, "column in the formula")
    available = [name for name in names if name not in {*reserved, *strata, groups}]
    parts = [_with_row_logic(part) for part in [rest, *[f"y ~ {random}"] * (random is not None)]]
    if isinstance(text, Untrusted) and not all(is_allowed(part, names) for part in parts):
        raise SpecificationError(f"The formula {text!r} was not typed here, and may hold code.")
    outcome, predictors = _parse(text, parts[0], available)
    slopes = None if random is None else _parse(text, parts[1], [])[1]
    trees = {
        f.expr: syntax_tree(f) for term in [*predictors, *(slopes or ())] for f in term.factors
    }

    def describe(term: Any) -> FormulaTerm:
        parts = [trees[factor.expr] for factor in term.factors]
        columns = frozenset(name for part in parts for name in columns_read(part, names))
        curved = len(columns) > 1 or any(map(_is_curve, parts))
        return FormulaTerm(
            str(term), columns, frozenset(factor.expr for factor in term.factors), curved
        )

    calls = [call for tree in [syntax_tree(outcome), *trees.values()] for call in _calls(tree)]
    in_order = [name for tree in trees.values() for name in columns_read(tree, names)]
    coded = [call.args[0] for call in calls if ast.unparse(call.func) == "C" and call.args]
    tests = [test for tree in [syntax_tree(outcome), *trees.values()] for test in _tests(tree)]
    return Formula(
        text,
        outcome,
        predictors,
        tuple(map(describe, predictors)),
        outcome_columns=columns_read(syntax_tree(outcome), names),
        predictor_columns=tuple(dict.fromkeys(in_order)),
        coded_columns=frozenset(node.id for node in coded if isinstance(node, ast.Name)),
        learns=any(ast.unparse(call.func) in _LEARNING for call in calls),
        row_wise=all(map(_is_row_wise, calls)),
        level_columns=frozenset(name for name, cut in tests if cut is None),
        cuts=tuple(test for test in tests if test[1] is not None),
        groups=groups,
        slopes=slopes,
        slope_terms=tuple(map(describe, slopes or ())),
        strata=strata,
    )


def calls_in(formula: str) -> list[str]:
    """Return the pieces of a formula that are Python, as they were typed."""
    from formulaic.parser.algos.tokenize import tokenize

    return [token.token for token in tokenize(formula) if token.kind.value == "python"]


def _with_row_logic(formula: str) -> str:
    """Rewrite the calls in a formula that hold logic which Python would not take row by row."""
    from formulaic.errors import FormulaicError

    try:
        calls = calls_in(formula)
        trees = [(parse(call), read_expression(call)) for call in calls]
    except (FormulaicError, SyntaxError, ValueError):  # which the parser words
        return formula
    done = ""
    for call, (as_python, tree) in zip(calls, trees, strict=True):
        before, found, formula = formula.partition(call)
        same = not found or ast.dump(as_python) == ast.dump(tree)
        done += before + (found if same else source_of(tree))
    return done + formula


def _parse(text: str, plain: str, available: list[str]) -> tuple[Any, Any]:
    """Return the outcome's factor and the right side of `plain`, which is part of `text`."""
    import formulaic

    try:
        parsed = formulaic.Formula.from_spec(
            plain, context={"__formulaic_variables_available__": available}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        hint = syntax_hint(plain) or (f" {_BAR_HINT}" if "|" in plain else "")
        reason = str(error).splitlines()[0]
        raise SpecificationError(f"Cannot read the formula {text!r}: {reason}{hint}") from error
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if any(isinstance(side, tuple) for side in sides):
        raise SpecificationError(f"Cannot read the formula {text!r}. {_BAR_HINT}")
    outcomes = [factor for term in sides[0] or () for factor in term.factors]
    if len(outcomes) != 1:
        raise SpecificationError(
            f"The formula {text!r} needs one outcome left of the ~, as in 'y ~ x' or "
            "'Surv(time, event) ~ x'."
        )
    return outcomes[0], sides[1]


_BAR_HINT = "Random effects are added in brackets, as in 'y ~ x + (1 + x | g)'."


def syntax_tree(factor: Any) -> ast.AST:
    """Return a factor's syntax tree, in which every column is a name, however it was quoted."""
    return ast.Name(factor.expr) if factor.eval_method.value == "lookup" else parse(factor.expr)


def parse(text: str) -> ast.AST:
    """Do as `syntax_tree` does, for the text of an expression."""
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    source = sanitize_variable_names(text, {}, aliases)
    return _Unquote(text, aliases).visit(ast.parse(source.strip(), mode="eval").body)


@dataclass
class _Unquote(ast.NodeTransformer):
    text: str
    aliases: dict[str, str]

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self.aliases.get(node.id, node.id))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if ast.unparse(node.func) != "Q":
            return self.generic_visit(node)
        if len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return ast.Name(str(node.args[0].value))
        raise SpecificationError(
            f"In {self.text}, Q() takes one column's name in quotes, as in Q('body mass')."
        )


def read_expression(text: str, doubtful: bool = False) -> ast.AST:
    """Parse what a user typed, with its logic taken row by row. See `with_words` for `doubtful`."""
    try:
        return row_by_row(parse(with_words(text, doubtful)))
    except SpecificationError:
        raise
    except (SyntaxError, ValueError) as error:
        raise SpecificationError(
            f"Cannot read the expression {text!r}: {error}.{syntax_hint(text)}"
        ) from None


def source_of(tree: ast.AST) -> str:
    """Write a syntax tree as text that `parse` reads back."""
    tree = copy.deepcopy(tree)
    for node in {node for node in ast.walk(tree) if isinstance(node, ast.Name)}:
        node.id = quoted(node.id)
    return ast.unparse(tree)


def is_row_wise(tree: ast.AST) -> bool:
    """Say whether an expression's value in a row depends on that row alone."""
    return all(_is_row_wise(c) and ast.unparse(c.func) not in _LEARNING for c in _calls(tree))


def _calls(tree: ast.AST) -> list[ast.Call]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Call)]


def columns_read(tree: ast.AST, names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the columns that an expression reads, refusing names that mean nothing."""
    called = [call.func for call in _calls(tree)]
    known = set() if isinstance(tree, ast.Name) else {*namespace(), *_BUILT_IN}
    found = []
    for call in _calls(tree):
        refuse_covariance_structure(call)
    for node in ast.walk(tree):
        if not isinstance(node, ast.Name):
            continue
        if node in called and node.id in ("strata", "cluster"):
            raise SpecificationError(
                f"{node.id}() cannot stand there. Strata are a term of their own, as in "
                "'Surv(t, d) ~ x + strata(s)'. Name sets or clusters with groups=."
            )
        if node in called:
            require_choice(node.id, sorted(known), "function in the formula")
        elif node.id in names or node.id not in known:
            require_choice(node.id, names, "column in the formula")
            found.append(node.id)
    return tuple(dict.fromkeys(found))


def _tests(tree: ast.AST) -> Iterator[tuple[str, Any]]:
    """Yield each bare column that is cut at a constant, with it; or taken by level, with None."""
    for node in ast.walk(tree):
        found: list[tuple[ast.AST, Any]] = []
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            for test, left, right in zip(node.ops, sides, sides[1:], strict=False):
                equality = isinstance(test, ast.Eq | ast.NotEq | ast.In | ast.NotIn)
                for column, other in [(left, right), (right, left)]:
                    if (value := _constant(other)) is not None:
                        found.append((column, None if equality else value))
        elif isinstance(node, ast.Call) and node.args:
            method = node.func.attr if isinstance(node.func, ast.Attribute) else None
            owner = node.func.value if isinstance(node.func, ast.Attribute) else node.func
            as_text = method == "astype" and ast.unparse(node.args[0]).strip("'") in _TEXT_TYPES
            if ast.unparse(node.func) in ("C", "np.isin", "np.equal", "np.not_equal"):
                found.append((node.args[0], None))
            elif method in ("isin", "eq", "ne") or as_text:
                found.append((owner, None))
            elif method in ("between", "ge", "gt", "le", "lt"):
                found += [(owner, v) for v in map(_constant, node.args) if v is not None]
        yield from ((column.id, cut) for column, cut in found if isinstance(column, ast.Name))


_TEXT_TYPES = ("str", "category", "bool", "object")


def _constant(node: ast.AST) -> Any:
    try:
        return ast.literal_eval(node)  # type: ignore[arg-type]
    except ValueError:
        return None


def _is_row_wise(call: ast.Call) -> bool:
    name = ast.unparse(call.func)
    if isinstance(call.func, ast.Attribute) and call.func.attr in _ROW_METHODS:
        return True
    if name in _ROW_FUNCTIONS | _LEARNING or name.startswith("contr."):
        return True
    return isinstance(getattr(np, name.removeprefix("np."), None), np.ufunc)


def _is_curve(tree: ast.AST) -> bool:
    if any(ast.unparse(call.func) in {*_CURVES, "np.square", "np.power"} for call in _calls(tree)):
        return True
    products = [node for node in ast.walk(tree) if isinstance(node, ast.BinOp)]
    return any(
        isinstance(node.op, ast.Pow)
        or (isinstance(node.op, ast.Mult) and ast.dump(node.left) == ast.dump(node.right))
        for node in products
    )
