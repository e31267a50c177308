"""Plots of comparisons, simulation studies and validations."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError, require_choice
from jointmi.plot import style
from jointmi.pooling.hypotheses import term_positions
from jointmi.studies.comparison import (
    Comparison,
    methods_of,
    ratio_of,
    sensitivity_grid,
    terms_of,
    with_verdict,
    without_intercepts,
)
from jointmi.studies.procedure import COMPLETE_CASES, COMPLETE_DATA
from jointmi.studies.study import Study
from jointmi.studies.validation import Validation

_ROW_HEIGHT = 0.26
_REACH = 1.96  # Monte Carlo errors
_GUIDE: dict[str, Any] = {"color": style.GUIDE, "linestyle": "--", "linewidth": 1, "zorder": 1}
_BAND: dict[str, Any] = {"color": style.GUIDE, "alpha": 0.2, "linewidth": 0}
# Each measure's title, and its value for a perfect method where it has one.
_MEASURES = {
    "bias": ("Bias", 0.0),
    "relative_bias": ("Relative bias", 0.0),
    "empirical_se": ("Empirical standard error", None),
    "mean_se": ("Mean standard error", None),
    "relative_se_error": ("Relative error of standard error", 0.0),
    "mse": ("Mean squared error", None),
    "coverage": ("Coverage", 0.95),
    "rejection_rate": ("Rejection rate", None),
    "shift": ("Shift", 0.0),
    "relative_precision": ("Relative precision", 1.0),
    "relative_efficiency": ("Relative efficiency", 1.0),
}


def comparison(comparison: Comparison, terms: Any = None, *, exponentiate: bool = False) -> Figure:
    """Draw a forest plot: each method's estimate and 95% interval, in one panel per term.

    Parameters
    ----------
    comparison : Comparison
    terms : label or list of labels, optional
        By default all but the intercept. A factor's name stands for all its rows.
    exponentiate : bool
        Show odds, rate or hazard ratios, on a log scale.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "ob", "age"]]
    >>> result = jm.compare(data, "d ~ ob + age", "logistic", models={"fcs": jm.FCS()}, seed=1)
    >>> len(jm.plot.comparison(result, exponentiate=True).axes)
    2
    """
    style.require_result(comparison, Comparison, "compare")
    terms, labels = (
        _choose(terms, terms_of(comparison), without_intercepts(comparison)),
        methods_of(comparison),
    )
    names = [_with_status(comparison, label) for label in labels]
    figure, axes = _row_panels(len(terms), names, min(len(terms), 4))
    show = np.exp if exponentiate else np.positive
    for ax, term in zip(axes, terms, strict=True):
        rows = comparison.table.xs(term, level="term").reindex(
            pd.Index(labels, tupleize_cols=False)
        )
        _intervals(ax, labels, *show(rows[["estimate", "conf_low", "conf_high"]].to_numpy().T))
        ax.axvline(show(0.0), **_GUIDE)
        ax.set_title(style.text(term), fontsize=10)
        if exponentiate:
            style.ratio_axis(ax)
    figure.supxlabel(f"{_scale(comparison, exponentiate)} and 95% interval", fontsize=10)
    return figure


def tipping_point(
    comparison: Comparison, terms: Any = None, *, null: float = 0.0, exponentiate: bool = False
) -> Figure:
    """Follow estimates and 95% intervals over a grid, and mark where a conclusion changes.

    Each tipping point has its 95% Monte Carlo interval.

    Parameters
    ----------
    comparison : Comparison
        Its models labelled by numbers, such as their `shift` or bootstrap power, form the grid.
        Labelled by pairs, they give a map of the estimate, hatched where the interval has `null`.
    terms : label or list of labels, optional
        By default all but the intercept. A factor's name stands for all its rows.
    null : float
        The value that an interval may or may not include, on the scale of the coefficients.
    exponentiate : bool
        Show odds, rate or hazard ratios, on a log scale.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "ob", "age"]]
    >>> imp = jm.impute(data, seed=1)
    >>> grid = {delta: imp.shift({"ob": f"{delta} * d"}) for delta in (-2, 0, 2)}
    >>> result = jm.compare(data, "d ~ ob", "logistic", models=grid)
    >>> len(jm.plot.tipping_point(result).axes)
    1
    """
    style.require_result(comparison, Comparison, "compare")
    terms = _choose(terms, terms_of(comparison), without_intercepts(comparison))
    if sensitivity_grid(comparison, terms[0]).index.nlevels == 2:
        return _tipping_map(comparison, terms, null, exponentiate)
    figure, axes = style.panels(len(terms), (3.6, 3.0))
    show = np.exp if exponentiate else np.positive
    steady, tipping = style.colour(0), style.colour(1)
    entries = {"Estimate and 95% interval": style.key(steady)}
    for ax, term in zip(axes, terms, strict=True):
        grid = show(sensitivity_grid(comparison, term)[["estimate", "conf_low", "conf_high"]])
        ax.fill_between(grid.index, grid["conf_low"], grid["conf_high"], color=steady, alpha=0.15)
        ax.plot(grid.index, grid["estimate"], color=steady, marker="o", markersize=4)
        ax.axhline(show(null), **_GUIDE)
        for point, error in comparison.tipping_table(term, null)[["point", "mc_error"]].to_numpy():
            ax.axvline(point, color=tipping)
            if error > 0:
                ends = np.clip(point + _REACH * error * np.array([-1, 1]), *grid.index[[0, -1]])
                ax.axvspan(*ends, color=tipping, alpha=0.2, linewidth=0)
            ax.text(point, 0.94, f" {point:.3g}", color=tipping, transform=ax.get_xaxis_transform())
            entries["Tipping point, Monte Carlo interval"] = style.key(tipping)
        ax.set_title(style.text(term), fontsize=10)
        if exponentiate:
            style.ratio_axis(ax, "y")
    figure.supxlabel("Sensitivity parameter", fontsize=10)
    figure.supylabel(_scale(comparison, exponentiate), fontsize=10)
    style.legend(figure, entries)
    return figure


def _tipping_map(comparison: Comparison, terms: list[Any], null: float, ratios: bool) -> Figure:
    figure, axes = style.panels(len(terms), (4.4, 3.6))
    tipping = style.colour(1)
    for ax, term in zip(axes, terms, strict=True):
        grid = sensitivity_grid(comparison, term)
        clear = np.maximum(grid["conf_low"] - null, null - grid["conf_high"]).unstack(0)
        if min(clear.shape) < 2:
            raise SpecificationError("A map needs at least two values of each parameter.")
        estimate, at = grid["estimate"].unstack(0), (clear.columns, clear.index)
        filled = ax.contourf(*at, np.exp(estimate) if ratios else estimate, cmap="Blues", alpha=0.8)
        figure.colorbar(filled, ax=ax, label=_scale(comparison, ratios))
        if (least := np.nanmin(clear)) < 0:
            ax.contourf(*at, clear, levels=[least, 0], colors="none", hatches=["//"])
        if least < 0 < np.nanmax(clear):
            ax.contour(*at, clear, levels=[0], colors=[tipping], linewidths=2)
        for point, along, _, error in comparison.tipping_table(term, null).itertuples(index=False):
            ends = np.array([point, point]) + np.outer([-1, 1], np.eye(2)[along]) * _REACH * error
            ax.plot(*ends.T, color=tipping, linewidth=1.2, scalex=False, scaley=False)
        ax.plot(*np.array(grid.index.tolist()).T, ".", color="black", markersize=3, clip_on=False)
        ax.set(xlim=at[0][[0, -1]], ylim=at[1][[0, -1]])
        ax.set(xlabel="First parameter", ylabel="Second parameter")
        ax.set_title(style.text(term), fontsize=10)
        ax.grid(False)
    hatched = Patch(facecolor="none", edgecolor="black", linewidth=0, hatch="//")
    included = f"95% interval includes {np.exp(null) if ratios else null:g}"
    style.legend(
        figure, {included: hatched, "Tipping points, Monte Carlo intervals": style.key(tipping)}
    )
    return figure


def study(
    study: Study, terms: Any = None, *, measures: Any = ("bias", "empirical_se", "coverage")
) -> Figure:
    """Draw each method's performance with its 95% Monte Carlo interval, by term and measure.

    Parameters
    ----------
    study : Study
    terms : label or list of labels, optional
        By default all but the intercept. A factor's name stands for all its rows.
    measures : str or list of str
        Columns of `Study.table` that have a Monte Carlo error.

    Examples
    --------
    >>> import jointmi as jm
    >>> result = jm.simulate(
    ...     lambda rng: jm.datasets.matched_study(100, seed=rng), "d ~ xconA + xconB", "clogit",
    ...     design=jm.Matched("set", case="d"), models={"fcs": jm.FCS()}, truth={"xconA": 1 / 3},
    ...     replicates=4, m=4, warmup=10, thin=2, seed=1,
    ... )
    >>> len(jm.plot.study(result, measures=["bias", "mse"]).axes)
    2
    """
    style.require_result(study, Study, "simulate")
    every = list(study.table.index.unique("term"))
    terms = _choose(terms, every, [term for term in every if term != "Intercept"] or every)
    measures = as_labels(measures)
    for measure in measures or [None]:
        require_choice(measure, _MEASURES, "measure")
    labels, failed = list(study.seconds.index), study.failures["model"].value_counts().to_dict()
    names = [f"{label} ({failed[label]} failed)" if label in failed else label for label in labels]
    figure, axes = _row_panels(len(terms) * len(measures), names, len(measures))
    panels = iter(axes)
    for term in terms:
        rows = study.table.xs(term, level="term")
        for measure, ax in zip(measures, panels, strict=False):
            value, reach = rows[measure].to_numpy(), 1.96 * rows[f"{measure}_mc_error"].to_numpy()
            _intervals(ax, labels, value, value - reach, value + reach)
            title, ideal = _MEASURES[measure]
            if ideal is not None:
                ax.axvline(ideal, **_GUIDE)
            ax.set_title(f"{style.text(term)}: {title.lower()}", fontsize=10)
    note = f"{study.replicates:,} replicates, with 95% Monte Carlo intervals"
    figure.supxlabel(note, fontsize=10)
    return figure


def validation(validation: Validation, terms: Any = None) -> Figure:
    """Draw each term's shift and 95% Monte Carlo interval over its tolerance, in a panel per model.

    Parameters
    ----------
    validation : the result of validate
    terms : label or list of labels, optional
        By default all but the intercept. A factor's name stands for all its rows.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "ob", "age"]]
    >>> result = jm.validate(data, "d ~ ob + age", "logistic", masks=5, seed=1)
    >>> len(jm.plot.validation(result).axes)
    1
    """
    style.require_result(validation, Validation, "validate")
    table = validation.table
    every, tested = (list(t.index.unique("term")) for t in (table, table.dropna()))
    terms, labels = _choose(terms, every, tested or every), list(table.index.unique("model"))
    size, margin = (3.2, 0.9 + _ROW_HEIGHT * len(terms)), style.label_width(terms)
    figure, axes = style.panels(len(labels), size, 3, margin=margin, sharex=True, sharey=True)
    heights = np.arange(len(terms))
    for ax, label in zip(axes, labels, strict=True):
        rows = table.reindex([(label, term) for term in terms])
        shift, reach = rows["shift"].to_numpy(), 1.96 * rows["shift_mc_error"].to_numpy()
        tolerance, flagged = rows["tolerance"].fillna(0), rows["flagged"].eq(True).to_numpy()
        for bar in ax.barh(heights, 2 * tolerance, 0.8, -tolerance, **_BAND):
            bar.sticky_edges.x.clear()  # or the axis would end at the widest
        for i, chosen in enumerate([~flagged, flagged]):
            at, ends = heights[chosen], ((shift - reach)[chosen], (shift + reach)[chosen])
            ax.hlines(at, *ends, colors=style.colour(i), linewidth=1.5)
            ax.scatter(shift[chosen], at, 20, style.colour(i), marker=style.marker(i), zorder=3)
        ax.axvline(0, **_GUIDE)
        style.label_rows(ax, terms)
        ax.set_title(style.text(label), fontsize=10)
    figure.supxlabel("Shift in standard errors, with its 95% Monte Carlo interval", fontsize=10)
    keys = {
        name: style.key(style.colour(i), style.marker(i))
        for i, name in enumerate(["Not flagged", "Flagged"])
    }
    style.legend(figure, keys | {"Tolerance": Patch(**_BAND)})
    return figure


def _choose(asked: Any, terms: list[Any], default: list[Any]) -> list[Any]:
    return default if asked is None else [terms[j] for j in term_positions(asked, terms)]


def _scale(comparison: Comparison, exponentiate: bool) -> str:
    return ratio_of(comparison).capitalize() if exponentiate else "Estimate"


def _with_status(comparison: Comparison, label: Hashable) -> str:
    if label in comparison.failures:
        return f"{label} (failed)"
    return f"{label} (not converged)" if label in with_verdict(comparison, False) else str(label)


def _row_panels(count: int, names: list[Any], columns: int) -> tuple[Figure, list[Axes]]:
    """Make panels that share one row per method."""
    size = 2.5, 0.7 + _ROW_HEIGHT * len(names)
    figure, axes = style.panels(count, size, columns, margin=style.label_width(names), sharey=True)
    for ax in axes:
        style.label_rows(ax, names)
        ax.locator_params(axis="x", nbins=4)
    return figure, axes


def _intervals(
    ax: Axes, labels: list[Hashable], middle: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """Draw a point and interval for each method, in grey for those that impute nothing."""
    plain = (COMPLETE_DATA, COMPLETE_CASES)
    colours = [style.GUIDE if label in plain else style.colour(0) for label in labels]
    heights = np.arange(len(labels))
    ax.hlines(heights, low, high, colors=colours, linewidth=1.5)
    ax.scatter(middle, heights, c=colours, s=20, zorder=3)
