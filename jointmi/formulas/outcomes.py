"""The left side of a formula, as the numbers that a family needs."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import MAX_LEVELS
from jointmi.data.designs import case_status
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.formulas.reading import Formula, labels_named, namespace, syntax_tree

_SCALES = {"log": "log", "log2": "log", "log10": "log", "log1p": "log1p", "sqrt": "sqrt"}


def read_outcome(
    factor: Any, frame: pd.DataFrame, kind: str, state: dict[str, Any]
) -> tuple[np.ndarray, Any]:
    """Return the outcome and, where it is a factor, the level that counts as the event.

    A "survival" outcome has three columns: entry time, exit time and event. An "ordinal" or
    "nominal" one is numbered from 0, and comes with the list of its levels.
    """
    from formulaic.utils.layered_mapping import LayeredMapping
    from formulaic.utils.stateful_transforms import stateful_eval

    name = factor.expr
    if factor.eval_method.value == "lookup":
        values = frame[name]
    else:
        names = LayeredMapping(LayeredMapping(dict(frame.items()), name="data"), namespace())
        values = stateful_eval(name, names, None, state, None)
    if isinstance(values, tuple) != (kind == "survival"):
        raise SpecificationError(
            "The family 'cox', and no other, takes an outcome written Surv(time, event) or "
            f"Surv(entry, time, event); this one is {name}."
        )
    if kind == "survival":
        return _survival(values, factor), None
    column = pd.Series(getattr(values, "__wrapped__", values), name=name)
    if kind == "case":
        return case_status(column).astype(float), None
    if kind == "binary":
        return _binary(column)
    if kind in ("ordinal", "nominal"):
        return _levels(column, kind == "ordinal")
    numbers = _numbers(column)
    if numbers.min() == numbers.max():
        raise DataError(f"The outcome {name!r} is {numbers[0]:g} in every row.")
    if kind == "count" and (numbers < 0).any():
        raise DataError(
            f"The count {name!r} has negative values. If they were imputed, impute it by 'pmm'."
        )
    return numbers, None


def outcome_scale(formula: Formula) -> str | None:
    """Name the `transform` of one column that an outcome is, such as log for ``np.log2(y)``."""
    tree = syntax_tree(formula.outcome)
    if isinstance(tree, ast.Call) and len(tree.args) == 1 and isinstance(tree.args[0], ast.Name):
        return _SCALES.get(ast.unparse(tree.func).removeprefix("np."))
    return None


def entry_columns(formula: Formula) -> list[str]:
    """Name the columns that give the time of entry, in ``Surv(entry, time, event)``."""
    arguments = getattr(syntax_tree(formula.outcome), "args", [])
    read = ast.walk(arguments[0]) if len(arguments) == 3 else ()
    names = {node.id for node in read if isinstance(node, ast.Name)}
    return [name for name in formula.outcome_columns if name in names]


def other_causes(formula: Formula, frame: pd.DataFrame) -> dict[str, int]:
    """Given ``Surv(t, status == 1)``, write the outcome of each other status, with its count.

    A column of two values has none, and a status of 0 is taken for censoring.
    """
    tree = syntax_tree(formula.outcome)
    event = tree.args[-1] if isinstance(tree, ast.Call) and tree.args else tree
    while isinstance(event, ast.Call) and ast.unparse(event.func) == "I":
        event = event.args[0]
    if not isinstance(event, ast.Compare) or not isinstance(event.ops[0], ast.Eq):
        return {}
    if not isinstance(event.left, ast.Name) or not isinstance(
        own := event.comparators[0], ast.Constant
    ):
        return {}
    counts = frame[labels_named([event.left.id], frame.columns)[0]].value_counts()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and not node.id.isidentifier():
            node.id = f"`{node.id}`"
    causes, analysed = {}, own.value
    for value, count in zip(counts.index.tolist(), counts.tolist(), strict=True):
        if np.count_nonzero(counts) > 2 and value not in (0, analysed) and _is_quotable(value):
            own.value = int(value) if isinstance(value, float) and value.is_integer() else value
            causes[ast.unparse(tree)] = count
    return causes


def _is_quotable(value: Any) -> bool:
    """Say whether a value of the data can stand in a formula without ending its own quotes."""
    return set(str(value)).isdisjoint('\\`"~')


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "biuf":
        raise DataError(
            f"The outcome {column.name!r} must be numeric, but holds {listing(column.unique())}."
        )
    return column.to_numpy(dtype=float)


def _binary(column: pd.Series) -> tuple[np.ndarray, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column.cat.categories) == 2:
        return column.cat.codes.to_numpy(dtype=float), column.cat.categories[1]
    if column.dtype.kind not in "biuf" or not column.isin([0, 1]).all():
        raise DataError(
            f"{column.name!r} holds {listing(column.unique())}; it must be 0/1, booleans or two "
            f"categories. In the formula, write I({column.name} == <the event's value>)."
        )
    return column.to_numpy(dtype=float), None


def _levels(column: pd.Series, ordered: bool) -> tuple[np.ndarray, list[Any]]:
    if ordered and column.dtype.kind not in "biuf" and not getattr(column.dtype, "ordered", False):
        raise DataError(
            f"The levels of {column.name!r} have no order: {listing(column.unique())}. Give them "
            "one with pd.Categorical(..., categories=[...], ordered=True), or use 'multinomial'."
        )
    codes, levels = pd.factorize(column, sort=True)
    if not 1 < len(levels) <= MAX_LEVELS:
        raise DataError(
            f"The outcome {column.name!r} has {len(levels)} levels; it needs from 2 to "
            f"{MAX_LEVELS}. If fractions were imputed, give its kind in `kinds`."
        )
    return codes.astype(float), pd.Series(list(levels)).tolist()


def _survival(parts: tuple[Any, ...], factor: Any) -> np.ndarray:
    name = factor.expr
    if len(parts) not in (2, 3):
        raise SpecificationError(f"{name} must be Surv(time, event) or Surv(entry, time, event).")
    *times, status = map(pd.Series, parts)
    exit_time = _numbers(times[-1])
    entry = _numbers(times[0]) if len(times) == 2 else np.full(exit_time.size, exit_time.min() - 1)
    if (entry >= exit_time).any():
        raise DataError(f"In {name}, every entry must come before its exit time.")
    return np.column_stack([entry, exit_time, _events(status, factor)])


def _events(status: pd.Series, factor: Any) -> np.ndarray:
    """Return True for events, or show how to recode a status that would need a guess."""
    try:
        return case_status(status)
    except DataError:
        if status.isna().any():
            raise
    values = sorted(status.unique(), key=None if status.dtype.kind in "iuf" else str)
    if set(values) <= {1, 2}:
        advice, event = "If 2 is the event and 1 is censored, as in R", "2"
    elif len(values) > 2:
        advice = "Of several causes, analyse one at a time. To take the others as censored"
        event = "1" if 0 in values and 1 in values else "<that cause>"
    else:
        advice, event = "To say which is the event", "<the event's value>"
    remedy = f"write {factor.expr.removesuffix(')')} == {event}) in the formula"
    call = syntax_tree(factor)
    if isinstance(call, ast.Call) and isinstance(call.args[-1], ast.Name):
        column = f"data[{call.args[-1].id!r}]"
        remedy += f", or recode the data before imputing: {column} = {column} == {event}"
    raise DataError(
        f"The status in {factor.expr} holds {listing(values)}; it must be 0/1 or booleans, with 1 "
        f"for the event. {advice}, {remedy}."
    )
