"""The figures of the evidence page."""

from textwrap import fill

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from examples.evidence import paper

OURS, THEIRS, BAND = "#0072B2", "#D55E00", "#E3EFE0"
NAMES = {"general location": "General location", "fcs": "FCS"}
NAMES |= {"latent normal": "Latent normal", "normal": "Normal"}
METHODS = {"default": "The default"}
METHODS |= {f"{k}, {way}": f"{NAMES[k]}, by {way}" for k in NAMES for way in ("variables", "set")}
METHODS |= {"complete cases": "Complete cases"}
MARGIN = {"xcat": 0.02, "xconA": 0.01, "xconB": 0.01}
REACH = {"xcat": 0.12, "xconA": 0.06, "xconB": 0.06}
KEY = [
    Line2D([], [], color=OURS, marker="o", ls="", label="jointmi"),
    Line2D([], [], color=THEIRS, marker="o", mfc="none", ls="", label="Seaman and Keogh (2015)"),
    Line2D([], [], color="grey", marker="<", ls="", label="beyond the axis"),
]


def describe(shape):
    twist = "" if shape["scenario"] == "main" else f"{shape['scenario']}, "
    return f"{twist}{shape['sets']} sets, 1:{shape['controls']}, {shape['mechanism']}"


def frame(axes, measure, term):
    """Set a panel's range, shade what is acceptable, and return the range."""
    if measure == "shift":
        reach, centre, band = (-REACH[term], REACH[term]), 0, (-MARGIN[term], MARGIN[term])
        axes.set_xticks(np.array([-2, 0, 2]) * REACH[term] / 3)
        axes.xaxis.set_major_formatter(lambda x, _: f"{x:z.2f}".replace("0.", ".") if x else "0")
    else:
        reach, centre, band = (86, 100), 95, (93, 97)
        axes.set_xticks([90, 95])
    axes.set_xlim(reach)
    axes.axvspan(*band, color=BAND, lw=0)
    axes.axvline(centre, color="#999999", lw=0.6)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.tick_params(labelsize=9)
    return reach


def dots(axes, x, y, reach, colour, face, errors=None):
    x, y = np.broadcast_arrays(np.asarray(x, float), y)
    inset = 0.03 * (reach[1] - reach[0])
    if errors is not None:
        axes.hlines(y, x - 1.96 * errors, x + 1.96 * errors, color=colour, lw=0.8)
    inside = (x >= reach[0]) & (x <= reach[1])
    for chosen, marker in ((inside, "o"), (x < reach[0], "<"), (x > reach[1], ">")):
        at = x[chosen] if marker == "o" else x[chosen].clip(reach[0] + inset, reach[1] - inset)
        axes.plot(at, y[chosen], marker, ms=3.6, color=colour, mfc=face, mew=0.8)


def by_scenario(rows, measure):
    """Draw a panel for each term and method, with a row for each of the paper's tables."""
    shapes = paper.scenarios()
    groups = {t: (s["scenario"] != "main", -s["sets"], s["controls"]) for t, s in shapes.items()}
    order = sorted(shapes, key=groups.get)
    y = np.arange(len(order)) + np.arange(len(order)) // 3 * 0.6
    figure = Figure((12.5, 12), layout="constrained")
    grid = figure.subplots(len(MARGIN), len(METHODS), sharey=True)
    for term, row in zip(MARGIN, grid, strict=True):
        row[0].set_ylabel(term, fontsize=13, weight="bold")
        for (model, name), axes in zip(METHODS.items(), row, strict=True):
            own = rows.xs((model, term), level=["model", "term"]).reindex(order)
            reach = frame(axes, measure, term)
            dots(axes, own[f"paper_{measure}"], y, reach, THEIRS, "none")
            dots(axes, own[measure], y, reach, OURS, OURS, own[f"{measure}_mc_error"].to_numpy())
            axes.axhline((y[11] + y[12]) / 2, color="#999999", lw=0.6, ls=":")
            axes.set_title(fill(name, 13), fontsize=10)
    grid[0, 0].set_yticks(y, [describe(shapes[title]) for title in order])
    grid[0, 0].set_ylim(y[-1] + 0.8, -0.8)
    figure.legend(handles=KEY, loc="outside lower center", ncols=3, frameon=False)
    return figure


def at_a_glance(rows):
    """Draw each method's shifts and coverages over the correctly specified scenarios."""
    rows = rows[rows["specified"]]
    figure = Figure((10, 4.6), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True)
    shown = [("shift", term, f"Shift of {term}") for term in MARGIN]
    for (measure, term, title), axes in zip(
        [*shown, ("coverage", None, "Coverage, %")], panels, strict=True
    ):
        reach = frame(axes, measure, term)
        for y, model in enumerate(METHODS):
            own = rows.xs(model, level="model")
            own = own.xs(term, level="term") if term else own
            dots(axes, own[measure], y - 0.15, reach, OURS, (OURS, 0.35))
            dots(axes, own[f"paper_{measure}"], y + 0.17, reach, THEIRS, "none")
        axes.set_title(title, fontsize=11)
    panels[0].set_yticks(range(len(METHODS)), METHODS.values(), fontsize=10)
    panels[0].invert_yaxis()
    figure.legend(handles=KEY, loc="outside lower center", ncols=3, frameon=False)
    return figure
