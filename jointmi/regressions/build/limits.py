"""The bounds of each missing value, on the scale on which it is drawn."""

import numpy as np

from jointmi.data.censoring import best_normal
from jointmi.errors import SpecificationError
from jointmi.regressions.build.assembly import Visit
from jointmi.regressions.build.table import Table

_TAIL = 4.0  # standard deviations


def bounds_of(table: Table, visit: Visit, bent: bool) -> np.ndarray:
    """Return (low or high, missing value). A censored value has its own.

    Under a tilt that is `bent` in the column, or if it is censored, an open end is closed far out
    in the tail. No data hold a curve there, and one that rose faster than the tail falls would
    leave no distribution.
    """
    column, margin = visit.column, table.margins[visit.column]
    limits = table.encoded.limits_of(column)
    own, censored = np.array([[margin.low], [margin.high]]), np.isfinite(limits).any(axis=0)
    if margin.name == "linear":
        bounds = own.clip(*limits) - (0.0 if visit.shift is None else visit.shift[0, column.rows])
    else:
        bounds = np.where(
            censored, _on_its_scale(table, visit, limits) if censored.any() else 0, own
        )
    if not visit.tilted or margin.discrete or not (bent or censored.any()):
        return bounds
    observed = margin.source[table.observed(column)]
    mean, sd = observed.mean(), observed.std()
    if censored.any():
        mean, sd, _ = best_normal(observed, bounds[:, censored])
    low, high = bounds
    far = (
        np.minimum(min(mean - _TAIL * sd, observed.min()), high - sd),
        np.maximum(max(mean + _TAIL * sd, observed.max()), low + sd),
    )
    return np.where(np.isinf(bounds) & (bent or censored), far, bounds)


def _on_its_scale(table: Table, visit: Visit, limits: np.ndarray) -> np.ndarray:
    column, margin = visit.column, table.margins[visit.column]
    if margin.support is not None:
        raise SpecificationError(
            f"{column.label!r} is censored, and the family {margin.name!r} draws only values "
            "that were observed. Choose 'linear' or 'lognormal'."
        )
    units = column.to_units(limits)
    if margin.link is not None:
        return margin.link.of(units.clip(margin.link.floor, margin.link.ceiling))
    if margin.counts:
        return np.array([np.ceil(units[0] - 1e-6), np.floor(units[1] + 1e-6)]).clip(0)
    return limits
