"""Scores of imputations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jointmi.plot.style import (
    GUIDE,
    colour,
    key,
    label_rows,
    label_width,
    legend,
    marker,
    panels,
    require_result,
)
from jointmi.workbench.evaluate import Evaluation

_CONTINUOUS = {"rmse": "RMSE / SD", "bias": "Bias / SD", "coverage": "Coverage of intervals"}
_CATEGORICAL = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "brier": "Brier score (low is good)",
}


def evaluation(evaluations: Evaluation | Mapping[Any, Evaluation]) -> Figure:
    """Draw the scores of each column, with a line over the range of the imputations' own.

    Errors are in standard deviations of the true column. Dashed lines mark no bias and the
    nominal coverage.

    Parameters
    ----------
    evaluations : the result of evaluate, or a dict of them by label

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "age"]]
    >>> amputed = jm.ampute(data, columns="age", rate=0.2, seed=1)
    >>> scores = jm.evaluate(jm.impute(amputed.data, jm.Normal(), seed=1), amputed)
    >>> jm.plot.evaluation(scores).axes[0].get_xlabel()
    'RMSE / SD'
    """
    labelled = dict(evaluations) if isinstance(evaluations, Mapping) else {"": evaluations}
    for one in labelled.values() or [evaluations]:
        require_result(one, Evaluation, "evaluate, or a dict of them")
    stacked = pd.concat([one.table for one in labelled.values()])
    blocks = [
        (scores, columns)
        for scores in (_CONTINUOUS, _CATEGORICAL)
        if (columns := list(stacked[next(iter(scores))].dropna().index.unique()))
    ]
    heights = [0.3 + len(columns) * (0.14 + 0.11 * len(labelled)) for _, columns in blocks]
    figure, axes = panels(
        3 * len(blocks),
        (2.7, 0.6 + float(np.mean(heights))),
        columns=3,
        margin=label_width(stacked.index),
        sharey="row",
        height_ratios=heights,
    )
    for row, (scores, columns) in enumerate(blocks):
        for ax, (score, title) in zip(axes[3 * row :], scores.items(), strict=False):
            for i, one in enumerate(labelled.values()):
                offset = 0.75 * ((i + 0.5) / len(labelled) - 0.5)
                _draw_score(ax, one, score, columns, offset, i)
            label_rows(ax, columns)
            ax.set_xlabel(title)
            ax.locator_params(axis="x", nbins=4)
        axes[3 * row].set_ylabel("Column")
    if isinstance(evaluations, Mapping):
        legend(figure, {label: key(colour(i), marker(i)) for i, label in enumerate(labelled)})
    return figure


def _draw_score(
    ax: Axes, one: Evaluation, score: str, columns: list, offset: float, series: int
) -> None:
    table = one.table.reindex(pd.Index(columns, tupleize_cols=False))
    unit = table["sd"].to_numpy() if score in ("rmse", "bias") else 1.0
    at = np.arange(len(columns)) + offset
    if score in one.by_imputation:
        separate = one.by_imputation[score].groupby(level="column", sort=False)
        low, high = (end.reindex(table.index) / unit for end in (separate.min(), separate.max()))
        ax.hlines(at, low, high, color=colour(series), linewidth=1)
    ax.plot(table[score] / unit, at, marker(series), color=colour(series), markersize=5)
    if score in ("bias", "coverage"):
        aim = one.nominal_coverage if score == "coverage" else 0.0
        ax.axvline(aim, color=GUIDE, linestyle="--", linewidth=1, zorder=1)
