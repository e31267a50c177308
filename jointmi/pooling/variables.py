"""An exposure's terms and a modifier's levels, found by evaluating a formula's factors."""

import ast
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis.model_matrix import Encoding
from jointmi.analysis.rank import independent
from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError, require_choice
from jointmi.formulas.reading import FormulaTerm, columns_read, source_of, syntax_tree
from jointmi.formulas.spelling import quoted, spelling

_MOST_LEVELS = 12  # a number with more values than this is a continuous modifier
_POINTS = 25  # of an exposure, at which its terms are matched to the model's


class Variable(NamedTuple):
    """A column, or one factor of the formula such as ``log(x / z)``, and the terms that hold it."""

    name: str
    columns: tuple[str, ...]
    terms: tuple[FormulaTerm, ...]
    factor: str | None = None


class Levels(NamedTuple):
    """A modifier's levels, with a row of its columns' values for each."""

    index: pd.Index
    settings: pd.DataFrame
    codes: np.ndarray | None  # of each stacked row; None for points of a continuous modifier


class ExposureTerms(NamedTuple):
    """An exposure's terms, with their values at some rows of its columns' values."""

    names: list[str]
    points: pd.DataFrame
    values: np.ndarray


def stacked_rows(encoding: Encoding) -> pd.DataFrame:
    """Return the analysed rows of every data set, one after another."""
    return pd.concat(map(encoding.frame, range(encoding.completed.m)), ignore_index=True)


def find_variable(encoding: Encoding, label: Hashable, role: str) -> Variable:
    """Find a predictor column or, however it is spaced, a factor."""
    formula, name = encoding.formula, str(label)
    terms = [term for term in formula.terms if not term.name.startswith("offset(")]
    if name not in formula.predictor_columns:
        for factor, tree in _trees(encoding).items():
            if spelling(factor) == spelling(name):
                holding = tuple(term for term in terms if factor in term.factors)
                return Variable(factor, _read(encoding, tree), holding, factor)
    require_choice(name, formula.predictor_columns, f"{role} in the formula")
    return Variable(name, (name,), tuple(term for term in terms if name in term.columns))


def shared_terms(exposure: Variable, modifier: Variable) -> list[FormulaTerm]:
    """Return the terms by which an exposure's effect depends on a modifier, or refuse."""
    if set(exposure.columns) & set(modifier.columns):
        raise SpecificationError(
            f"{exposure.name!r} cannot modify its own effect. Name another column as the modifier."
        )
    shared = [term for term in exposure.terms if term.columns & set(modifier.columns)]
    if not shared:
        one, other = (v.factor or quoted(v.name) for v in (exposure, modifier))
        raise SpecificationError(
            f"No term of the formula joins {exposure.name!r} and {modifier.name!r}, so the effect "
            f"is the same at every level. Impute and fit with the interaction, {one} * {other}."
        )
    return shared


def levels_of(
    encoding: Encoding,
    modifier: Variable,
    shared: Iterable[FormulaTerm],
    stacked: pd.DataFrame,
    at: Any = None,
) -> Levels:
    """Take a factor's levels, the groups that the interaction makes of a number, or quartiles."""
    column = stacked[modifier.columns[0]]
    every: Levels | None = None
    if modifier.factor is None and _has_levels(encoding, column):
        every = _by_value(encoding, column)
    elif at is None or modifier.factor is not None:
        factors = _own_factors(encoding, modifier, shared, set(modifier.columns).issuperset)
        every = _by_groups(encoding, modifier, factors, stacked)
    if every is not None:
        return every if at is None else _chosen(every, at)
    if modifier.factor is not None and len(modifier.columns) > 1:
        raise SpecificationError(
            f"{modifier.name} has too many values to be a modifier's levels. Make a column of it "
            "with imputations.assign, and name that."
        )
    if modifier.factor is not None and at is not None:
        raise SpecificationError(f"at takes a column's values: name {column.name!r} itself.")
    quartiles = np.quantile(column.to_numpy(float), [0.25, 0.5, 0.75])
    points = pd.Index(np.unique(quartiles) if at is None else _listed(at), name=column.name)
    return Levels(points, points.to_frame(index=False), None)


def exposure_terms(
    encoding: Encoding, exposure: Variable, modifier: Variable, stacked: pd.DataFrame
) -> ExposureTerms:
    """Return the terms that an exposure would have as a main effect, with a reference level."""
    alone, apart = set(exposure.columns).issuperset, set(modifier.columns).isdisjoint
    factors = _own_factors(encoding, exposure, exposure.terms, alone)
    factors = factors or _own_factors(encoding, exposure, exposure.terms, apart)
    trees = [_trees(encoding)[factor] for factor in factors] or [ast.Name(exposure.name)]
    columns = list(dict.fromkeys(name for tree in trees for name in _read(encoding, tree)))
    rows = stacked[columns].drop_duplicates().sort_values(columns, ignore_index=True)
    blocks = [_against_reference(encoding, tree, rows) for tree in trees]
    terms = pd.concat(sorted(blocks, key=lambda block: -block.shape[1]), axis=1)
    values = terms.to_numpy()
    spaced = np.linspace(0, len(rows) - 1, _POINTS).round().astype(int)
    chosen = np.unique([*spaced, *values.argmin(axis=0), *values.argmax(axis=0)])
    kept = independent((values[chosen] - values[0]).T)
    if not kept:
        raise SpecificationError(f"{exposure.name!r} has one value, so it has no effect.")
    return ExposureTerms(list(terms.columns[kept]), rows.iloc[chosen], values[chosen][:, kept])


def reference_level(encoding: Encoding, variable: Variable, levels: Levels) -> int:
    """Find the level that the formula sets the others against; failing that, the lowest."""
    settings = levels.settings.reset_index(drop=True)
    for factor in _own_factors(encoding, variable, variable.terms, {variable.name}.issuperset):
        block = _against_reference(encoding, _trees(encoding)[factor], settings)
        if all("[T." in name for name in block):
            return int(block.any(axis=1).argmin())
    return 0 if variable.name in encoding.levels else int(settings[variable.name].argmin())


def _trees(encoding: Encoding) -> dict[str, ast.AST]:
    factors = (factor for term in encoding.formula.predictors for factor in term.factors)
    return {factor.expr: syntax_tree(factor) for factor in factors}


def _read(encoding: Encoding, tree: ast.AST) -> tuple[str, ...]:
    return columns_read(tree, encoding.formula.predictor_columns)


def _own_factors(
    encoding: Encoding,
    variable: Variable,
    terms: Iterable[FormulaTerm],
    allowed: Callable[[tuple[str, ...]], bool],
) -> list[str]:
    """List the factors of some terms that read a variable, and only columns that are allowed."""
    if variable.factor is not None:
        return [variable.factor]
    present = {factor for term in terms for factor in term.factors}
    read = {factor: _read(encoding, tree) for factor, tree in _trees(encoding).items()}
    return [f for f in read if f in present and variable.name in read[f] and allowed(read[f])]


def _against_reference(encoding: Encoding, tree: ast.AST, rows: pd.DataFrame) -> pd.DataFrame:
    """Evaluate a factor. Contrasts with no reference level give way to the usual ones."""
    block = encoding.factor(tree, rows)
    coded = isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C"
    if isinstance(tree, ast.Call) and coded and not all("[T." in name for name in block):
        return encoding.factor(_coded(tree.args[0]), rows)
    return block


def _coded(tree: Any) -> ast.AST:
    return ast.Call(ast.Name("C"), [tree], [])


def _has_levels(encoding: Encoding, column: pd.Series) -> bool:
    named = column.name in encoding.levels or column.name in encoding.formula.coded_columns
    return named or column.nunique() <= 2


def _by_value(encoding: Encoding, column: pd.Series) -> Levels:
    dtype = encoding.levels.get(str(column.name))
    values = column.drop_duplicates().sort_values() if dtype is None else dtype.categories
    index = pd.Index(values.tolist(), name=column.name, tupleize_cols=False)
    return Levels(index, index.to_frame(index=False), index.get_indexer(column.astype(object)))


def _by_groups(
    encoding: Encoding, modifier: Variable, factors: list[str], stacked: pd.DataFrame
) -> Levels | None:
    """Group the rows that some factors cannot tell apart, if that leaves few groups."""
    rows, trees = stacked[list(modifier.columns)], [_trees(encoding)[f] for f in factors]
    few = len(modifier.columns) == 1 and rows.iloc[:, 0].nunique() <= _MOST_LEVELS
    blocks = [encoding.factor(tree, rows) for tree in trees]
    count = len(pd.concat(blocks, axis=1).drop_duplicates()) if blocks else np.inf
    if few and (not blocks or count == rows.iloc[:, 0].nunique()):
        return _by_value(encoding, rows.iloc[:, 0])
    if count > _MOST_LEVELS:
        return None
    if any(block.shape[1] > 1 and not block.isin([0, 1]).all(axis=None) for block in blocks):
        return None  # a spline
    blocks = [encoding.factor(_coded(tree), rows, full_rank=True) for tree in trees]
    each = np.column_stack([block.to_numpy().argmax(axis=1) for block in blocks])
    groups, first, codes = np.unique(each, axis=0, return_index=True, return_inverse=True)
    starts = [len(source_of(_coded(tree))) + 1 for tree in trees]
    labels = [
        ", ".join(b.columns[k][start:-1] for b, k, start in zip(blocks, g, starts, strict=True))
        for g in groups
    ]
    truth = {"False": False, "True": True}
    index = pd.Index([truth.get(label, label) for label in labels], name=", ".join(factors))
    return Levels(index, rows.iloc[first], codes.ravel())


def _listed(at: Any) -> list[Any]:
    values = list(dict.fromkeys(as_labels(at))) if not isinstance(at, dict) else []
    if not values or pd.isna(values).any():
        raise SpecificationError("at takes a list of the modifier's values, none of them missing.")
    return values


def _chosen(levels: Levels, at: Any) -> Levels:
    """Keep some levels, in the order given."""
    values, every = _listed(at), levels.index.tolist()
    for value in values:
        require_choice(value, every, f"level of {levels.index.name!r}")
    positions = [every.index(value) for value in values]
    codes = pd.Index(positions).get_indexer(pd.Index(levels.codes))
    return Levels(levels.index[positions], levels.settings.iloc[positions], codes)
