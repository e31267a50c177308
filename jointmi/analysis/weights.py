"""The check that weights are not sampling weights, which need a sandwich covariance."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel, Fitted
from jointmi.notes import Note

# Ratios of the sandwich's standard errors to the model's, between which nothing is said. An outcome
# with levels has no precision to weight by, so less will do there.
_LEAST, _MOST, _MOST_WITH_LEVELS = 1 / 3, 1.5, 1.2
_FEW_REPEATS = 3  # the mean weight, up to which whole numbers pass for counts of any rows


def sampling_weights(regression: AnalysisModel, first: Fitted, label: Hashable) -> Iterator[Note]:
    """Warn if weights are no counts of rows, and a sandwich denies that they are precisions."""
    encoding = regression.encoding
    if first.diverging or _are_counts(regression, label):
        return
    robust = replace(regression, options=regression.options._replace(cov_type="HC0")).solve(0)
    sandwich, own = (np.diagonal(np.asarray(one.estimate.spread)) for one in (robust, first))
    if not (own > 0).all() or len(encoding.frame(0)) < 5 * own.size:  # too few rows for a sandwich
        return
    ratio = np.sqrt(np.median(sandwich / own))
    most = _MOST if regression.family.outcome in ("number", "count") else _MOST_WITH_LEVELS
    if not _LEAST < ratio < most and ratio > 0:
        size = f"{ratio:,.1f} times too small" if ratio > 1 else f"{1 / ratio:,.1f} times too large"
        yield Note(
            f"{label!r} looks like sampling weights. If so, the standard errors are about {size}: "
            "fit again with cov_type='HC1'. If each weight is a precision, or a count of identical "
            "rows, say so with cov_type='nonrobust'.",
            code="sampling_weights",
            columns=[label],
            warning=True,
        )


def _are_counts(regression: AnalysisModel, label: Hashable) -> bool:
    """Say whether weights are whole, and either small or those of a contingency table."""
    analysed = regression.encoding.frame(0)
    weights = analysed[str(label)].to_numpy(float)
    if (weights % 1).any():
        return False
    if weights.mean() <= _FEW_REPEATS:
        return True
    table = analysed.drop(columns=str(label))
    if regression.family.outcome == "case":  # each set is a cell
        return _is_table_of_sets(regression)
    whole = regression.encoding.completed.complete(0).drop(columns=label)
    return _is_table(table) or _is_table(whole)


def _is_table(frame: pd.DataFrame) -> bool:
    """Say whether each row is a different cell in a cross-classification that they largely fill."""
    frame = frame.astype(str)
    levels = frame.nunique().tolist()
    repeats = max(levels, default=0) <= 0.75 * len(frame)
    return repeats and math.prod(levels) <= 10 * len(frame) and not frame.duplicated().any()


def _is_table_of_sets(regression: AnalysisModel) -> bool:
    """Say whether sets all differ, in terms that have few values."""
    problem = regression.encoding.problem(0)
    rows = pd.DataFrame(np.column_stack([problem.y, problem.x]))
    patterns = rows.groupby(list(rows.columns)).ngroup()
    sets = patterns.groupby(problem.groups).agg(lambda own: tuple(sorted(own)))
    return patterns.nunique() <= 0.75 * len(rows) and sets.is_unique
