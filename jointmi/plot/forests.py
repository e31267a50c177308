"""A table of estimates, drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from jointmi.plot.style import GUIDE, colour, key, legend, marker, panels, ratio_axis, text
from jointmi.tables.blocks import Line
from jointmi.tables.columns import Across, Column, read_columns, rows_of
from jointmi.tables.estimates import estimate_text, p_text
from jointmi.tables.layout import printable, with_minus

_SIZE = 9  # of the type, in points, as are the gaps
_GAP = 12
_LONGEST = 64  # characters of a label
_ROW = 0.22  # inches
_FURTHEST = 1e43  # that a ratio is drawn from 1, so that an infinite limit has a place

Placed = list[tuple[float, Line]]  # a model's lines, each with its height
Beside = dict[str, dict[float, str]]  # the columns of text: by title, the text at each height


def forest(
    pooled: Any,
    terms: Any = None,
    *,
    exponentiate: bool = False,
    labels: Mapping[Any, str] | None = None,
) -> Figure:
    """Draw estimates with their confidence intervals, in the rows that `table` gives them.

    Parameters
    ----------
    pooled
        The result of `pool` or of `Pooled.by`. A list of them goes one under another. A dict gives
        each its own colour and marker.
    terms : label or list of labels, optional
        By default all but intercepts and thresholds. A factor's name stands for all its rows.
    exponentiate : bool
        Show odds, rate or hazard ratios, on a log scale.
    labels : dict, optional
        As for `table`.

    Examples
    --------
    >>> import jointmi as jm
    >>> pooled = jm.pool([0.10, 0.11, 0.09], std_errors=[0.04, 0.05, 0.04])
    >>> jm.plot.forest(pooled).axes[0].get_xlabel()
    'Estimate (95% CI)'
    """
    columns = read_columns(pooled, labels, bool(exponentiate), terms)
    exposure, rows = rows_of(columns)
    centres, placed, height = _place(rows, len(columns))
    names = ["    " * row.indented + text(printable(row.label), _LONGEST) for row in rows]
    head = " or ".join(dict.fromkeys(column.head for column in columns))
    beside = _counts(columns, rows, centres, placed) | {head: _figures(columns, placed)}
    widths = [
        max(_width(title, bold=True), *map(_width, c.values())) for title, c in beside.items()
    ]
    bold = [not row.indented and row.present[0].kind == "heading" for row in rows]
    left = max(_width(name, own) for name, own in zip(names, bold, strict=True))
    margin = (left + sum(widths) + _GAP * (len(widths) + 1)) / 72 - 1.6
    size = 5.0, 0.4 + _ROW * height + 0.3 * (len(columns) > 1) + 0.25 * bool(exposure)
    figure, (ax,) = panels(1, size, margin=margin)
    for j, column in enumerate(columns):
        _draw(ax, column, placed[j], j)
    ax.axvline(float(exponentiate), color=GUIDE, linestyle="--", linewidth=1, zorder=1)
    ax.set_yticks(centres, names, ha="left")
    for label, own in zip(ax.get_yticklabels(), bold, strict=True):
        label.set_fontweight("bold" if own else "normal")
    ax.tick_params(axis="y", length=0, pad=left + _GAP)
    ax.grid(False, axis="y")
    ax.spines["left"].set_visible(False)
    ax.set(xlabel=text(head, 2 * _LONGEST), ylim=(height, 0))
    if exponentiate:
        ratio_axis(ax)
    if exposure:
        figure.suptitle(text(printable(exposure), 2 * _LONGEST), size=10, weight="bold")
    _write_beside(ax, beside, widths)
    if len(columns) > 1:
        keys = {printable(c.name): key(colour(j), _marker(j)) for j, c in enumerate(columns)}
        legend(figure, keys, below=True)
    return figure


def _place(rows: list[Across], models: int) -> tuple[list[float], list[Placed], float]:
    """Return the height of each row's label and of each model's lines, and the whole height."""
    centres: list[float] = []
    placed: list[Placed] = [[] for _ in range(models)]
    top = 0.0
    for row in rows:
        own = [(j, line) for j, line in enumerate(row.lines) if line is not None]
        if {line.kind for _, line in own} in ({"heading"}, {"reference"}) and len(row.counts) < 2:
            own = own[:1]
        for k, (j, line) in enumerate(own):
            placed[j].append((top + 0.5 + 0.8 * k, line))
        centres.append(top + 0.5 + 0.4 * (len(own) - 1))
        top += 1 + 0.8 * (len(own) - 1) + 0.2 * (models > 1)
    return centres, placed, top


def _draw(ax: Axes, column: Column, placed: Placed, series: int) -> None:
    drawn = [(at, line) for at, line in placed if not np.isnan(line.low)]
    values = np.reshape([column.shown(line) for _, line in drawn], (-1, 3)).T
    estimate, low, high = values.clip(1 / _FURTHEST, _FURTHEST) if column.ratio else values
    heights = [at for at, _ in drawn]
    ax.hlines(heights, low, high, color=colour(series), linewidth=1.6)
    ax.plot(estimate, heights, _marker(series), color=colour(series), markersize=5.5)
    if references := [at for at, line in placed if line.kind == "reference"]:
        null = [float(bool(column.ratio))] * len(references)
        ax.plot(null, references, "s", color=GUIDE, markerfacecolor="white", markersize=5.5)


def _marker(series: int) -> str:
    """Give the first model a square, as is the custom."""
    return marker({0: 1, 1: 0}.get(series, series))


def _counts(
    columns: list[Column], rows: list[Across], centres: list[float], placed: list[Placed]
) -> Beside:
    """Give a row's counts once if the models agree on them, and otherwise each line's."""
    heads = {column.counted for column in columns}
    if len(heads) > 1 or not any(row.counts for row in rows):
        return {}
    if all(len(row.counts) < 2 for row in rows):
        return {heads.pop(): {at: "".join(r.counts) for at, r in zip(centres, rows, strict=True)}}
    return {heads.pop(): {at: line.counts for own in placed for at, line in own}}


def _figures(columns: list[Column], placed: list[Placed]) -> dict[float, str]:
    texts = {}
    for column, own in zip(columns, placed, strict=True):
        whose = f"{text(printable(column.name), 20)}: " * (len(columns) > 1)  # a test has no marker
        for at, line in own:
            tested = line.kind == "test"
            texts[at] = (
                whose + p_text(line.p_value) if tested else with_minus(estimate_text(column, line))
            )
    return texts


def _write_beside(ax: Axes, beside: Beside, widths: list[float]) -> None:
    offset = 0.0
    for (title, cells), width in zip(beside.items(), widths, strict=True):
        offset += _GAP + width
        style: dict[str, Any] = {
            "xytext": (offset, 0),
            "textcoords": "offset points",
            "ha": "right",
        }
        ax.annotate(
            title, (1, 1), xycoords=ax.transAxes, size=_SIZE, weight="bold", va="bottom", **style
        )
        for at, cell in cells.items():
            ax.annotate(
                cell, (1, at), xycoords=ax.get_yaxis_transform(), size=_SIZE, va="center", **style
            )


def _width(label: str, bold: bool = False) -> float:
    font = FontProperties(size=_SIZE, weight="bold" if bold else "normal")
    return text_to_path.get_text_width_height_descent(label.replace(" ", "t"), font, False)[0]
