"""Patterns of missing values."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jointmi.plot.style import GUIDE, IMPUTED, key, label_rows, label_width, legend, panels
from jointmi.workbench.describe import Description, describe

_MOST_PATTERNS = 30
_MOST_COLUMNS = 60
_PRESENT = "#CFE3F1"  # a tint of the observed colour, so that missing cells stand out


def patterns(data: Any) -> Figure:
    """Draw the commonest missingness patterns, their counts, and each column's share missing.

    Parameters
    ----------
    data : DataFrame, or the result of describe
        Complete columns are left out, unless all are complete. Of the others, the 60 with the most
        missing values are drawn.

    Examples
    --------
    >>> import jointmi as jm
    >>> figure = jm.plot.patterns(jm.datasets.endometrial())
    >>> figure.axes[1].get_yticklabels()[0].get_text()
    'ob'
    """
    found = data if isinstance(data, Description) else describe(data)
    shares = found.table["share"].sort_values(ascending=False, kind="stable")
    shares = shares[shares > 0] if shares.any() else shares
    rows = "Column"
    if len(shares) > _MOST_COLUMNS:
        rows += f" (the {_MOST_COLUMNS} least observed of {len(shares):,})"
    shares, shown = shares.iloc[:_MOST_COLUMNS], found.patterns[:_MOST_PATTERNS]
    width, height = max(0.25 * len(shown), 3.0), max(0.22 * len(shares), 1.0)
    figure, (counts, corner, grid, totals) = panels(
        4,
        ((width + 2.4) / 2, (height + 1.9) / 2),
        columns=2,
        margin=label_width(shares.index),
        sharex="col",
        sharey="row",
        width_ratios=[width, 1.5],
        height_ratios=[1.2, height],
    )
    corner.remove()
    bars = counts.bar(np.arange(len(shown)), shown["rows"], color=GUIDE)
    counts.bar_label(bars, fmt="{:,.0f}", fontsize=8, padding=2, rotation=90 * (len(shown) > 8))
    counts.set(ylabel="Rows", ylim=(0, 1.4 * shown["rows"].max()), yticks=[], xticks=[])
    cells = [[label in missing for missing in shown["missing"]] for label in shares.index]
    grid.pcolormesh(
        np.arange(len(shown) + 1) - 0.5,
        np.arange(len(shares) + 1) - 0.5,
        np.array(cells, float),
        cmap=ListedColormap([_PRESENT, IMPUTED]),
        vmin=0,
        vmax=1,
        edgecolors="white",
    )
    label_rows(grid, list(shares.index))
    title = "Pattern"
    if len(shown) < len(found.patterns):
        title += (
            f" (the commonest {len(shown)} of {len(found.patterns):,}, "
            f"with {shown['share'].sum():.0%} of rows)"
        )
    grid.set(xlabel=title, ylabel=rows)
    grid.spines[:].set_visible(False)
    totals.barh(np.arange(len(shares)), shares, color=IMPUTED)
    totals.set(xlabel="Missing", xlim=(0, 1.05 * shares.max() or 1))
    totals.xaxis.set(major_locator=MaxNLocator(3), major_formatter=PercentFormatter(1))
    totals.grid(False, axis="y")
    totals.tick_params(axis="y", length=0)
    legend(figure, {"Observed": key(_PRESENT, "s"), "Missing": key(IMPUTED, "s")})
    return figure
