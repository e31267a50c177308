"""A fitted curve."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jointmi.plot import style
from jointmi.pooling.pooled import Pooled, basis_of


def curve(
    pooled: Pooled,
    column: Hashable,
    *,
    at: Any = None,
    reference: Any = None,
    by: Any = None,
    exponentiate: bool = False,
) -> Figure:
    """Draw `Pooled.curve` with its pointwise confidence band.

    Parameters
    ----------
    pooled : Pooled
    column, at, reference, by
        As for `Pooled.curve`.
    exponentiate : bool
        Show odds, rate or hazard ratios, on a log scale.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], jm.FCS(), seed=1)
    >>> pooled = jm.pool(jm.fit(imp, "d ~ ob + bs(age, df=3)", "logistic"))
    >>> jm.plot.curve(pooled, "age", exponentiate=True).axes[0].get_ylabel()
    'Odds ratio (95% CI)'
    """
    style.require_result(pooled, Pooled, "pool")
    table, basis = pooled.curve(column, at=at, reference=reference, by=by), basis_of(pooled)
    lines = {"": table}
    if others := [j for j in range(table.index.nlevels) if j != (by is not None)]:
        keys = [", ".join(str(labels[j]) for j in others) for labels in table.index]
        keys = [f"{table.index.names[0]}: {key}" for key in keys] if by is not None else keys
        grouped = table.droplevel(others).groupby(np.array(keys), sort=False)
        lines = {str(key): line for key, line in grouped}
    figure, (ax,) = style.panels(1, (5.2, 3.2))
    show = np.exp if exponentiate else np.positive
    for k, line in enumerate(lines.values()):
        numeric, colour = line.index.dtype.kind in "iuf" and len(line) > 2, style.colour(k)
        line = line.sort_index() if numeric else line
        middle, low, high = show(line[["estimate", "conf_low", "conf_high"]].to_numpy().T)
        if numeric:
            ax.fill_between(line.index, low, high, color=colour, alpha=0.15, linewidth=0)
            ax.plot(line.index, middle, color=colour, linewidth=2)
        else:
            places = np.arange(len(line)) + 0.1 * (k - (len(lines) - 1) / 2)
            ax.errorbar(places, middle, [middle - low, high - middle], fmt="s", color=colour)
            ax.set_xticks(range(len(line)), [style.text(level, 16) for level in line.index])
    ax.axhline(show(0.0), color=style.GUIDE, linestyle="--", linewidth=1, zorder=1)
    name = (basis.estimates.ratio or "exp(difference)") if exponentiate else "difference"
    ax.set(xlabel=style.text(column), ylabel=f"{name.capitalize()} ({100 * basis.level:g}% CI)")
    if exponentiate:
        style.ratio_axis(ax, "y")
    if len(lines) > 1:
        style.legend(figure, {level: style.key(style.colour(k)) for k, level in enumerate(lines)})
    return figure
