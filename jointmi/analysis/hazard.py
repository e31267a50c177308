"""The Nelson-Aalen cumulative hazard, which stands for a survival time when imputing covariates."""

import ast
import textwrap
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jointmi.formulas.reading import Formula, labels_named, syntax_tree

_ALIKE = 0.99  # the correlation that other ways of handling ties still reach


def cumulative_hazard(outcome: np.ndarray) -> np.ndarray:
    """Return the hazard that each row accrued, given its entry time, exit time and event."""
    entry, end, event = outcome.T
    times = np.sort(end[event == 1])
    at_risk = np.searchsorted(np.sort(entry), times) - np.searchsorted(np.sort(end), times)
    total = np.concatenate([[0], np.cumsum(1 / at_risk)])
    return total[np.searchsorted(times, end, "right")] - total[times.searchsorted(entry, "right")]


def hazard_columns(frame: pd.DataFrame, outcome: np.ndarray) -> list[Hashable]:
    """Return the columns that hold the cumulative hazard, in any units."""
    hazard, found = cumulative_hazard(outcome), []
    for label, column in frame.items():
        if column.dtype.kind == "f" and np.ptp(hazard) > 0:
            values = column.to_numpy(dtype=float, na_value=np.nan)
            usable = np.isfinite(values).all() and np.ptp(values) > 0
            if usable and np.corrcoef(values, hazard)[0, 1] > _ALIKE:
                found.append(label)
    return found


def event_columns(formula: Formula) -> set[str]:
    """Return the columns that say whether a row ended in an event."""
    tree = syntax_tree(formula.outcome)
    event = tree.args[-1] if isinstance(tree, ast.Call) and tree.args else tree
    named = {node.id for node in ast.walk(event) if isinstance(node, ast.Name)}
    return named & set(formula.outcome_columns)


def hazard_code(formula: Formula, data: pd.DataFrame) -> str:
    """Return indented lines of Python that add the cumulative hazard to a frame called data."""
    tree = syntax_tree(formula.outcome)
    assert isinstance(tree, ast.Call)
    *entry, end, event = (_code(part, formula.outcome_columns, data) for part in tree.args)
    name = "hazard"
    while name in data.columns:
        name += "_"
    lines = [f"t, d = {end}, {event}"]
    if entry:
        lines += [
            f"t0 = {entry[0]}",
            "at_risk = t0.sort_values().searchsorted(t) - t.sort_values().searchsorted(t)",
            "h = (d / at_risk).groupby(t).sum().cumsum()",
            f"data[{name!r}] = t.map(h) - h.asof(t0).fillna(0).to_numpy()",
        ]
    else:
        lines += [
            "h = (d / t.rank(method='max', ascending=False)).groupby(t).sum().cumsum()",
            f"data[{name!r}] = t.map(h)",
        ]
    return textwrap.indent("\n".join(lines), "    ")


def _code(part: ast.AST, names: Iterable[str], data: pd.DataFrame) -> str:
    """Write one argument of Surv() as pandas would take it."""
    labels = dict(zip(names, labels_named(names, data.columns), strict=True))
    if isinstance(part, ast.Name) and data[labels[part.id]].dtype == "category":
        column = f"data[{labels[part.id]!r}]"
        dtype = data[labels[part.id]].dtype
        return f"({column} == {dtype.categories.tolist()[1] if dtype.ordered else 1!r})"

    class InFrame(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            if node.id in labels:
                return ast.Name(f"data[{labels[node.id]!r}]")
            return ast.Name(f"np.{node.id}") if node.id in _NUMPY else node

        def visit_Call(self, node: ast.Call) -> ast.AST:
            is_identity = ast.unparse(node.func) == "I"
            return self.visit(node.args[0]) if is_identity else self.generic_visit(node)

    return ast.unparse(InFrame().visit(part))


_NUMPY = {"log", "log2", "log10", "log1p", "exp", "exp2", "sqrt"}
