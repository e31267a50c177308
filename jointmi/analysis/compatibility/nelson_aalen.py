"""The Nelson-Aalen cumulative hazard, which stands for a survival time when imputing covariates."""

import ast
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jointmi.formulas.reading import Formula, syntax_tree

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
