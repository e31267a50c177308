"""Hidden values against their imputations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import bdtrik

from jointmi.data.designs import as_labels
from jointmi.errors import require_choice
from jointmi.plot import style
from jointmi.workbench.check import Check, Held, held_cells

_BINS = 10
_GUIDE: dict[str, Any] = {"color": style.GUIDE, "linestyle": "--", "linewidth": 1, "zorder": 1}


def check(checks: Check | Mapping[Any, Check], columns: Any = None) -> Figure:
    """Draw each column's hidden values against what was imputed for them.

    On the left, cells are grouped by what was predicted, and their true mean should lie on the
    diagonal. On the right, a number's ranks among its draws should be flat: a hump is draws too
    wide, a bowl too narrow, and a slope is skew. A category has its levels' shares there.

    Parameters
    ----------
    checks : the result of check, or a dict of them by label
    columns : column label or list of them, optional

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "ob", "age"]]
    >>> len(jm.plot.check(jm.check(data, jm.FCS(), folds=3, seed=1)).axes)
    2
    """
    labelled = dict(checks) if isinstance(checks, Mapping) else {"Imputed": checks}
    for one in labelled.values() or [checks]:
        style.require_result(one, Check, "check, or a dict of them")
    every = list(dict.fromkeys(label for one in labelled.values() for label in held_cells(one)))
    for label in as_labels(columns):
        require_choice(label, every, "checked column")
    shown = as_labels(columns) or every
    figure, axes = style.panels(2 * len(shown), (3.4, 2.7), 2 if len(shown) < 4 else 4)
    for label, left, right in zip(shown, axes[::2], axes[1::2], strict=True):
        for k, one in enumerate(labelled.values()):
            if (held := held_cells(one).get(label)) is not None:
                _calibration(left, held, k)
                (_ranks if held.filled.levels is None else _shares)(right, held, k)
        ends = [
            min(left.get_xlim()[0], left.get_ylim()[0]),
            max(left.get_xlim()[1], left.get_ylim()[1]),
        ]
        left.plot(ends, ends, **_GUIDE)
        for ax in (left, right):
            ax.set_title(style.text(label), fontsize=10)
    keys = {name: style.key(style.colour(k), style.marker(k)) for k, name in enumerate(labelled)}
    style.legend(figure, keys)
    return figure


def _calibration(ax: Axes, held: Held, series: int) -> None:
    """Group cells by half the draws, and show the other half, which had no part in grouping."""
    truth, draws, what = held.truth, held.draws, "mean"
    if held.filled.levels is not None:
        levels = np.arange(len(held.filled.levels))[int(len(held.filled.levels) == 2) :, None]
        truth, what = (truth == levels).ravel(), "share"
        draws = (draws[:, None] == levels).reshape(len(draws), -1)
    groups = np.array_split(
        np.argsort(draws[::2].mean(axis=0), kind="stable"), min(_BINS, -(-truth.size // 15))
    )
    imputed, true = ([x[..., rows].mean() for rows in groups] for x in (draws[1::2], truth))
    errors = [1.96 * truth[rows].std() / np.sqrt(rows.size) for rows in groups]
    marker, colour = style.marker(series), style.colour(series)
    ax.errorbar(imputed, true, errors, fmt=marker, color=colour, markersize=4, linewidth=1)
    ax.set(xlabel=f"Imputed {what}", ylabel=f"True {what}")


def _ranks(ax: Axes, held: Held, series: int) -> None:
    _, truth, draws = held
    under, tied = np.sum(draws < truth, axis=0), np.sum(draws == truth, axis=0)
    ranks = (under + (tied + 1) * np.random.default_rng(0).random(truth.size)) / (len(draws) + 1)
    heights, edges = np.histogram(ranks, _BINS, (0, 1), density=True)
    if not ax.patches:
        band = bdtrik([0.025, 0.975], truth.size, 1 / _BINS) * _BINS / truth.size
        ax.axhspan(*band, color=style.GUIDE, alpha=0.15, linewidth=0)
    ax.stairs(heights, edges, baseline=None, color=style.colour(series), linewidth=2)
    ax.set(xlim=(0, 1), xlabel="Rank among the draws", ylabel="Density")
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.1 * heights.max(), 2))


def _shares(ax: Axes, held: Held, series: int) -> None:
    assert held.filled.levels is not None
    count = len(held.filled.levels)
    true, imputed = (np.bincount(x.ravel(), minlength=count)[:count] / x.size for x in held[1:])
    if not ax.patches:
        ax.barh(range(count), true, 0.6, color=style.GUIDE, alpha=0.3)
    ax.plot(imputed, range(count), style.marker(series), color=style.colour(series))
    style.label_rows(ax, held.filled.levels.tolist())
    ax.set(xlim=(0, 1), xlabel="Share (bars are the true ones)")
