"""The colours, figures and labels that every plot shares.

Figures are made without pyplot and styled axis by axis, so no global state changes.
"""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, NullFormatter

from jointmi.errors import SpecificationError

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
OBSERVED, IMPUTED = PALETTE[:2]
GUIDE = "#777777"  # reference lines
_MARKERS = "osD^vPX"  # one fewer than the colours, so that pairs repeat only after 56
_GRID = "#E8E8E8"
_LONGEST_LABEL = 40


class _Figure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def colour(i: int) -> str:
    """Return the colour of the i-th chain, model or other series."""
    return PALETTE[i % len(PALETTE)]


def marker(i: int) -> str:
    """Return the marker of the i-th series, which tells it apart without colour."""
    return _MARKERS[i % len(_MARKERS)]


def text(label: Any, longest: int = _LONGEST_LABEL) -> str:
    """Make a user's label safe to draw: never read as mathematics, and cut if very long."""
    shown = " ".join(str(label).split())
    if len(shown) > longest:
        shown = f"{shown[: longest // 2]}…{shown[-(longest // 2 - 1) :]}"
    return shown.replace("$", r"\$")


def panels(
    count: int,
    size: tuple[float, float] = (3.4, 2.6),
    columns: int | None = None,
    *,
    margin: float = 0.0,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` styled panels, each `size` inches, filled row by row.

    `margin` is extra width for long row labels. `options` go to `Figure.subplots`.
    """
    columns = min(count, columns or min(max(math.ceil(math.sqrt(count)), 3), 5))
    rows = math.ceil(count / columns)
    inches = max(size[0] * columns, 5.0) + margin, size[1] * rows + 0.5
    figure = _Figure(figsize=inches, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for spare, above in zip(axes[count:], axes[count - columns :], strict=False):
        spare.remove()
        above.tick_params(labelbottom=True)
    for ax in axes[:count]:
        restyle(ax)
    return figure, axes[:count]


def restyle(ax: Axes) -> None:
    """Give one panel the shared look."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=_GRID, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9)


def label_width(labels: Iterable[Any]) -> float:
    """Return about how many inches the longest of some row labels takes."""
    return 0.075 * max((len(text(label)) for label in labels), default=0)


def label_rows(ax: Axes, labels: Sequence[Any]) -> None:
    """Name the rows at heights 0, 1, 2 and so on, from the top down."""
    ax.set_yticks(np.arange(len(labels)), [text(label) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")


def ratio_axis(ax: Axes, which: str = "x") -> None:
    """Put an axis, once it holds its data, on a log scale with plain numbers."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1.0,) if decades > 2.5 else (1.0, 2.0, 5.0) if decades > 0.7 else range(1, 10)
    axis.set_major_locator(
        LogLocator(subs=tuple(steps), numticks=9) if decades > 0.4 else AutoLocator()
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def key(colour: str, marker: str | None = None) -> Artist:
    """Return a legend entry: a marker, or without one a line."""
    return Line2D([], [], color=colour, marker=marker, linestyle="" if marker else "-", linewidth=2)


def legend(figure: Figure, entries: dict[Any, Artist], below: bool = False) -> None:
    """Put one legend above all the panels, or below them."""
    labels = [text(label) for label in entries]
    fitting = int(figure.get_figwidth() / (label_width(entries) + 0.7))
    # Older matplotlib drops a label that starts with an underscore, so set the texts afterwards.
    drawn = figure.legend(
        list(entries.values()),
        ["label"] * len(labels),
        loc="outside lower center" if below else "outside upper center",
        ncols=max(min(len(labels), fitting), 1),
        frameon=False,
        fontsize=9,
    )
    for shown, label in zip(drawn.get_texts(), labels, strict=True):
        shown.set_text(label)


def require_result(value: Any, kind: type, verb: str) -> None:
    """Refuse anything but what `verb` returns."""
    if not isinstance(value, kind):
        raise SpecificationError(
            f"This plot takes the result of jm.{verb}, not a {type(value).__name__}."
        )
