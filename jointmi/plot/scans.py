"""The results of a scan."""

import numbers

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from jointmi.errors import SpecificationError, require_count
from jointmi.plot.style import GUIDE, colour, key, legend, panels, ratio_axis, require_result, text
from jointmi.studies.scan import FALSE_DISCOVERY_RATE, Scan, ratio_of

_REST = "#B0B0B0"
_FONT = 8  # points
# Where a name may stand: its offset in points, and its alignment.
_SIDES = (
    ((5, 0), "left", "center"),
    ((-5, 0), "right", "center"),
    ((0, 4), "center", "bottom"),
    ((0, -5), "center", "top"),
)


def volcano(
    scan: Scan, *, exponentiate: bool = False, rate: float = FALSE_DISCOVERY_RATE, top: int = 10
) -> Figure:
    """Draw each exposure's p-value against its estimate, and mark the discoveries.

    The dashed line is at the p-value under which Benjamini and Hochberg's rule makes a discovery.
    An exposure with several terms has no one estimate, and is left out.

    Parameters
    ----------
    scan : the result of scan
    exponentiate : bool
        Show odds, rate or hazard ratios, on a log scale.
    rate : float
        The false discovery rate.
    top : int
        The most discoveries to name. A name for which there is no room is left out.

    Examples
    --------
    >>> import jointmi as jm
    >>> frames = [jm.datasets.matched_study(50, rate=0, seed=seed) for seed in range(3)]
    >>> found = jm.scan(frames, "d ~ {}", "clogit", exposures=["xconA", "xconB"], groups="set")
    >>> jm.plot.volcano(found, exponentiate=True).axes[0].get_xlabel()
    'Odds ratio'
    """
    require_result(scan, Scan, "scan")
    require_count(top, "top", 0)
    if not isinstance(rate, numbers.Real) or not 0 < float(rate) < 1:
        raise SpecificationError(f"rate must lie between 0 and 1, as 0.05 does, not {rate!r}.")
    table = scan.table[scan.table["estimate"].notna()].sort_values("p_value", kind="stable")
    if table.empty:
        raise SpecificationError(
            "Every exposure has several terms, so none has one estimate to draw. Scan with one "
            "term for each, such as log({}) or trend({}, 4)."
        )
    points = pd.DataFrame(
        {
            "x": np.exp(table["estimate"].clip(-50, 50)) if exponentiate else table["estimate"],
            "y": -np.log10(table["p_value"].clip(lower=1e-300)),
        }
    )
    found = (table["q_value"] <= rate).to_numpy()
    figure, (ax,) = panels(1, (6.0, 4.0))
    ax.scatter(*points[~found].to_numpy().T, s=12, color=_REST, linewidths=0)
    ax.scatter(*points[found].to_numpy().T, s=22, color=colour(1), marker="D", linewidths=0)
    ax.axvline(float(exponentiate), color=GUIDE, linewidth=0.8)
    count, tested = int((scan.table["q_value"] <= rate).sum()), scan.table["q_value"].count()
    ax.axhline(-np.log10(rate * max(count, 1) / tested), color=GUIDE, linewidth=0.8, linestyle="--")
    if exponentiate:
        ratio_axis(ax)
    ax.margins(x=0.1, y=0.08)
    label = (ratio_of(scan) or "exp(estimate)").capitalize() if exponentiate else "Estimate"
    if left := len(scan.table) - len(table):
        label += f" ({left:,} of {len(scan.table):,} exposures have none)"
    ax.set(xlabel=label, ylabel="−log₁₀ p", ylim=(0, None))
    entries = {f"q ≤ {rate:g} ({found.sum():,})": key(colour(1), "D")}
    legend(figure, entries | {f"The rest ({np.sum(~found):,})": key(_REST, "o")})
    _name_points(figure, ax, points[found], top)
    return figure


def _name_points(figure: Figure, ax: Axes, points: pd.DataFrame, top: int) -> None:
    """Name the first points, each on whichever side covers no other name and no other point."""
    figure.draw_without_rendering()
    places, taken = ax.transData.transform(points.to_numpy()), list[Bbox]()
    for label, x, y in points.iloc[:top].itertuples():
        for offset, across, up in _SIDES:
            name = ax.annotate(
                text(label, 24),
                (x, y),
                offset,
                textcoords="offset points",
                fontsize=_FONT,
                ha=across,
                va=up,
                in_layout=False,
            )
            box = name.get_window_extent().padded(2)
            inside = ax.bbox.count_contains(box.corners()) == 4
            if inside and not box.count_overlaps(taken) and not box.count_contains(places):
                taken.append(box)
                break
            name.remove()
