"""Scores of imputations, and pooled estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jointmi.errors import SpecificationError
from jointmi.plot.style import (
    GUIDE,
    colour,
    key,
    label_rows,
    label_width,
    legend,
    marker,
    panels,
    ratio_axis,
    require_result,
    text,
)
from jointmi.pooling.hypotheses import term_positions
from jointmi.pooling.pooled import Pooled, basis_of
from jointmi.pooling.summary import format_table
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


def forest(pooled: Pooled, terms: Any = None, *, exponentiate: bool = False) -> Figure:
    """Draw pooled estimates with their confidence intervals.

    Parameters
    ----------
    pooled : Pooled
    terms : label or list of labels, optional
        By default all but intercepts and thresholds. A factor's name stands for all its rows.
    exponentiate : bool
        Show odds, rate or hazard ratios, on a log scale.

    Examples
    --------
    >>> import jointmi as jm
    >>> pooled = jm.pool([0.10, 0.11, 0.09], std_errors=[0.04, 0.05, 0.04])
    >>> jm.plot.forest(pooled).axes[0].get_xlabel()
    'Estimate (95% CI)'
    """
    require_result(pooled, Pooled, "pool")
    table = pooled.table
    if "conf_low" not in table:
        raise SpecificationError("These estimates were pooled without variances: no intervals.")
    if terms is not None:
        table = table.iloc[term_positions(terms, basis_of(pooled).estimates.terms)]
    else:
        table = table[table.index.isin(basis_of(pooled).estimates.without_intercepts(table.index))]
    values = table[["estimate", "conf_low", "conf_high"]].to_numpy().T
    estimate, low, high = np.exp(np.clip(values, -100, 100)) if exponentiate else values
    size = 6.2, 0.4 + 0.28 * len(table)
    figure, (ax,) = panels(1, size, margin=label_width(table.index))
    at = np.arange(len(table))
    ax.hlines(at, low, high, color=colour(0), linewidth=1.8)
    ax.plot(estimate, at, "s", color=colour(0), markersize=6)
    ax.axvline(float(exponentiate), color=GUIDE, linestyle="--", linewidth=1, zorder=1)
    label_rows(ax, list(table.index))
    name = (basis_of(pooled).estimates.ratio or "exp(estimate)") if exponentiate else "estimate"
    ax.set(
        xlabel=text(f"{name.capitalize()} ({100 * basis_of(pooled).level:g}% CI)"), ylabel="Term"
    )
    if exponentiate:
        ratio_axis(ax)
    cells = format_table(table, basis_of(pooled).level, name if exponentiate else None)
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(at, cells.iloc[:, 0] + " " + cells.filter(like="% CI").iloc[:, 0])
    figures.tick_params(length=0, labelsize=9)
    figures.spines["right"].set_visible(False)
    return figure
