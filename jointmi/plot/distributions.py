"""Observed values against imputed ones."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.ndimage import gaussian_filter1d

from jointmi.plot.style import (
    IMPUTED,
    OBSERVED,
    key,
    label_rows,
    label_width,
    legend,
    panels,
    text,
)
from jointmi.plot.variables import Variable, imputed_variables, strata, variable
from jointmi.sampling.imputations import Imputations

_MOST_POINTS = 3_000  # of each colour in a panel; more are sampled evenly


def density(imputations: Imputations, columns: Any = None) -> Figure:
    """Draw the density of the observed values, of each imputation's, and of all imputed ones.

    Under MAR they need not agree, but a difference should have an explanation.

    Parameters
    ----------
    imputations : Imputations
    columns : column label or list of them, optional
        By default every continuous column that was imputed.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.cohort_study(500, seed=1).iloc[:, :3], jm.Normal(), seed=1)
    >>> len(jm.plot.density(imp).axes)
    2
    """
    shown = imputed_variables(imputations, columns, continuous=True)
    figure, axes = panels(len(shown))
    for ax, one in zip(axes, shown, strict=True):
        grid, observed, imputed = _densities(one)
        curves = [np.column_stack([grid, curve]) for curve in imputed]
        opacity = np.clip(4 / len(curves), 0.05, 0.4)
        ax.add_collection(LineCollection(curves, colors=IMPUTED, linewidths=0.6, alpha=opacity))
        ax.plot(grid, imputed.mean(axis=0), color=IMPUTED, linewidth=2, linestyle="--")
        ax.plot(grid, observed, color=OBSERVED, linewidth=2)
        tallest = max(observed.max(), imputed.mean(axis=0).max())
        ax.set(ylim=(0, 1.35 * tallest), yticks=[], ylabel="Density")
        one.name_axis(ax.xaxis)
    entries = {"Observed": key(OBSERVED), "Imputed": key(IMPUTED), "One imputation": key(IMPUTED)}
    entries["Imputed"].set(linestyle="--")
    entries["One imputation"].set(linewidth=0.6, alpha=0.5)
    legend(figure, entries)
    return figure


def box(imputations: Imputations, columns: Any = None) -> Figure:
    """Draw a box plot of the observed values, and one of each imputation's imputed values.

    Parameters
    ----------
    imputations : Imputations
    columns : column label or list of them, optional
        By default every continuous column that was imputed.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.cohort_study(500, seed=1).iloc[:, :3], jm.Normal(), seed=1)
    >>> jm.plot.box(imp, "con2").axes[0].get_ylabel()
    'con2'
    """
    shown = imputed_variables(imputations, columns, continuous=True)
    figure, axes, origin = _by_imputation(shown, imputations.m)
    width = min(130 / (imputations.m + 1), 9)  # in points
    for ax, one in zip(axes, shown, strict=True):
        _boxes(ax, np.array([origin]), [one.observed], OBSERVED, max(width, 7))
        _boxes(ax, 1 + np.arange(imputations.m), one.imputed, IMPUTED, width)
    return figure


def strip(imputations: Imputations, columns: Any = None) -> Figure:
    """Draw the observed values, and each imputation's imputed values, as points.

    Parameters
    ----------
    imputations : Imputations
    columns : column label or list of them, optional
        By default every column that was imputed.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.cohort_study(500, seed=1).iloc[:, :3], jm.Normal(), seed=1)
    >>> jm.plot.strip(imp).axes[0].get_xlabel()
    'Imputation'
    """
    shown = imputed_variables(imputations, columns, continuous=None)
    figure, axes, origin = _by_imputation(shown, imputations.m)
    for ax, one in zip(axes, shown, strict=True):
        spread = max(-0.4 * origin, 0.3)
        at = origin + _jitter(one.observed.size, spread, 0)
        _points(ax, at, _spaced(one, one.observed, 1), OBSERVED)
        at = np.repeat(1 + np.arange(imputations.m), list(map(len, one.imputed)))
        _points(
            ax, at + _jitter(at.size, 0.2, 0), _spaced(one, np.concatenate(one.imputed), 1), IMPUTED
        )
    return figure


def scatter(
    imputations: Imputations, x: Hashable, y: Hashable, *, by: Hashable | None = None
) -> Figure:
    """Draw two columns against each other, marking the points at which either was imputed.

    Parameters
    ----------
    imputations : Imputations
    x, y : column label
    by : column label, optional
        One panel for each level, or for each third of a continuous column.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.cohort_study(500, seed=1).iloc[:, :3], jm.Normal(), seed=1)
    >>> len(jm.plot.scatter(imp, "con2", "con3", by="con1").axes)
    3
    """
    across, up = variable(imputations, x), variable(imputations, y)
    names, stratum = strata(imputations, by)
    rows = np.union1d(across.rows, up.rows)
    drawn = [np.ravel([v.completed(i)[rows] for i in range(imputations.m)]) for v in (across, up)]
    layers = [
        (drawn[0], drawn[1], stratum[:, rows].ravel(), IMPUTED),
        (across.values, up.values, stratum[0], OBSERVED),
    ]
    figure, axes = panels(len(names), (3.4, 3.2), sharex=True, sharey=True)
    for k, (ax, name) in enumerate(zip(axes, names, strict=True)):
        for xs, ys, member, colour in layers:
            kept = (member == k) & ~np.isnan(xs) & ~np.isnan(ys)
            _points(ax, _spaced(across, xs[kept], 0), _spaced(up, ys[kept], 1), colour)
        ax.set_title(text(name), fontsize=10)
        across.name_axis(ax.xaxis)
        up.name_axis(ax.yaxis)
    _legend(figure)
    return figure


def proportions(
    imputations: Imputations, columns: Any = None, *, by: Hashable | None = None
) -> Figure:
    """Draw each level's share of the observed values and of the imputed ones.

    A line spans the imputations' own shares, from the least to the greatest.

    Parameters
    ----------
    imputations : Imputations
    columns : column label or list of them, optional
        By default every categorical column that was imputed.
    by : column label, optional
        One panel for each level, or for each third of a continuous column.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob"]], jm.Normal(), seed=1)
    >>> [ax.get_title() for ax in jm.plot.proportions(imp, by="d").axes]
    ['d = 0', 'd = 1']
    """
    shown = imputed_variables(imputations, columns, continuous=False)
    names, stratum = strata(imputations, by)
    levels = [one.levels or [] for one in shown]
    size = 3.2 + max(map(label_width, levels)), 1.0 + 0.3 * max(map(len, levels))
    across = len(names) * max(4 // len(names), 1)  # a column's strata stay side by side
    figure, axes = panels(len(shown) * len(names), size, across if len(shown) > 1 else None)
    for at, ax in enumerate(axes):
        j, k = divmod(at, len(names))
        _shares(ax, shown[j], len(levels[j]), stratum == k)
        label_rows(ax, levels[j])
        ax.set(xlim=(0, 1), xlabel="Share", ylabel=text(shown[j].label, 20))
        ax.set_title(text(names[k]), fontsize=10)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure, "s")
    return figure


def _densities(one: Variable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Smooth every set of values with one Gaussian kernel, so that their shapes compare."""
    observed, each = one.observed, [draws for draws in one.imputed if draws.size] or [one.observed]
    drawn = np.concatenate(each)
    guide = observed if observed.size else each[0]  # a column may be known only in bands
    quartiles = np.quantile(guide, [0.25, 0.75])
    spread = min(guide.std(), np.ptp(quartiles) / 1.34 or np.inf) or drawn.std() or 1.0
    bandwidth = 0.9 * spread * min(guide.size, max(one.rows.size, 30)) ** -0.2  # Silverman's
    low, high = min(guide.min(), drawn.min()), max(guide.max(), drawn.max())
    edges, step = np.linspace(low - 3 * bandwidth, high + 3 * bandwidth, 301, retstep=True)
    heights = np.array(
        [np.histogram(v, edges)[0] / (step * max(v.size, 1)) for v in (observed, *each)]
    )
    smooth = gaussian_filter1d(heights, bandwidth / step, axis=1, mode="constant")
    return edges[1:] - step / 2, smooth[0], smooth[1:]


def _by_imputation(shown: list[Variable], m: int) -> tuple[Figure, list[Axes], float]:
    """Make panels that have imputations along the x axis, and say where the observed values go."""
    figure, axes = panels(len(shown), (4.0, 2.6))
    origin = min(1 - m / 9, 0.0)
    ticks = [t for t in MaxNLocator(5, integer=True).tick_values(1, m) if 1 <= t <= m] or [1]
    for ax, one in zip(axes, shown, strict=True):
        ax.set_xticks([origin, *ticks], ["Obs.", *(f"{tick:.0f}" for tick in ticks)])
        ax.set(xlim=(1.8 * origin - 1, 1.01 * m + 0.8), xlabel="Imputation")
        ax.grid(False, axis="x")
        one.name_axis(ax.yaxis)
    _legend(figure)
    return figure, axes, origin


def _boxes(ax: Axes, at: np.ndarray, samples: list[np.ndarray], colour: str, width: float) -> None:
    """Draw Tukey's boxes as collections: one artist for each would be too slow at m = 100."""
    stats = boxplot_stats(samples)
    low, first, median, third, high = (
        [s[name] for s in stats] for name in ("whislo", "q1", "med", "q3", "whishi")
    )
    ax.vlines(at, low, high, color=colour, linewidth=min(width / 3, 1.0))
    ax.vlines(at, first, third, color=colour, linewidth=width)
    ax.plot(at, median, "_", color="black", markersize=max(width, 2), markeredgewidth=1.2)
    outliers = [s["fliers"] for s in stats]
    places = np.repeat(at, [len(one) for one in outliers])
    ax.plot(places, np.concatenate(outliers), ".", color=colour, markersize=2, rasterized=True)


def _points(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str) -> None:
    """Draw at most a few thousand points, always with the extreme ones among them."""
    if x.size > _MOST_POINTS:
        extremes = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
        kept = np.union1d(np.linspace(0, x.size - 1, _MOST_POINTS).astype(int), extremes)
        x, y = x[kept], y[kept]
    opacity = float(np.clip(12 / np.sqrt(x.size + 1), 0.25, 0.8))
    ax.plot(
        x, y, "o", color=colour, markersize=3, markeredgewidth=0, alpha=opacity, rasterized=True
    )


def _jitter(count: int, reach: float, axis: int) -> np.ndarray:
    """Return offsets that are the same in every figure, and unrelated between the two axes."""
    return np.random.default_rng(axis).uniform(-reach, reach, count)


def _spaced(one: Variable, values: np.ndarray, axis: int) -> np.ndarray:
    return values if one.levels is None else values + _jitter(values.size, 0.2, axis)


def _shares(ax: Axes, one: Variable, n_levels: int, inside: np.ndarray) -> None:
    """Draw the bars of one stratum, whose members `inside` marks in each imputation."""
    at = np.arange(n_levels)
    seen = ~np.isnan(one.values)
    observed = np.bincount(one.values[seen].astype(int), inside[:, seen].sum(axis=0), n_levels)
    imputed = np.array(
        [
            np.bincount(np.nan_to_num(draws).astype(int), members & ~np.isnan(draws), n_levels)
            for draws, members in zip(one.draws, inside[:, one.rows], strict=True)
        ]
    )
    if observed.any():
        ax.barh(at - 0.2, observed / observed.sum(), 0.38, color=OBSERVED)
    if imputed.any():
        ax.barh(at + 0.2, imputed.sum(axis=0) / imputed.sum(), 0.38, color=IMPUTED)
        imputed = imputed[imputed.any(axis=1)]
        shares = imputed / imputed.sum(axis=1, keepdims=True)
        ax.hlines(at + 0.2, shares.min(axis=0), shares.max(axis=0), color="black", linewidth=1)


def _legend(figure: Figure, marker: str = "o") -> None:
    legend(figure, {"Observed": key(OBSERVED, marker), "Imputed": key(IMPUTED, marker)})
