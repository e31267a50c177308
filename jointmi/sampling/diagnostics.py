"""Convergence diagnostics from ArviZ, and the verdict on them.

This module tells ArviZ 0 from ArviZ 1, and holds every difference but those of their plots.
"""

import itertools
import os
import tempfile
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.sampling.monitors import VARIABLES

MAX_R_HAT = 1.05
MIN_ESS = 100
MAX_AUTOCORRELATION = 0.1


def arviz() -> Any:
    """Import ArviZ, without the notice that version 0 prints daily."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            import arviz
        except OSError:  # it records the notice's date in a cache folder, and must have one
            from unittest.mock import patch

            with (
                tempfile.TemporaryDirectory() as cache,
                patch.dict(os.environ, XDG_CACHE_HOME=cache),
            ):
                import arviz

    return arviz


def is_legacy_arviz() -> bool:
    """Say whether the installed ArviZ predates version 1."""
    return bool(arviz().__version__.startswith("0."))


def container(**groups: xr.Dataset) -> Any:
    """Put Datasets in the installed ArviZ's own container."""
    return arviz().InferenceData(**groups) if is_legacy_arviz() else xr.DataTree.from_dict(groups)


def flatten(trace: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """Name every scalar quantity in a trace, and stack them as (quantity, chain, draw).

    A model that changes between imputations on purpose marks its sweeps with the coordinate
    ``stratum``. Quantities are then standardised within strata, to take out that change.
    """
    names, blocks = [], []
    for name, variable in trace.data_vars.items():
        labels = [trace[dimension].to_numpy() for dimension in variable.dims[2:]]
        names += [
            f"{name}[{', '.join(map(str, where))}]" if where else str(name)
            for where in itertools.product(*labels)
        ]
        blocks.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    values = np.concatenate(blocks, axis=2) if blocks else np.empty((0, 0, 0))
    if "stratum" in trace.coords and blocks:
        values, strata = values.astype(float), trace["stratum"].to_numpy()
        for stratum in np.unique(strata):
            own = values[strata == stratum]
            spread = np.where(np.ptp(own, axis=0) > 0, own.std(axis=0), np.inf)
            values[strata == stratum] = (own - own.mean(axis=0)) / spread
    return names, np.ascontiguousarray(np.moveaxis(values, 2, 0), dtype=float)


def r_hat(values: np.ndarray) -> np.ndarray:
    """Return the rank-normalised split R-hat of each quantity; NaN with one chain."""
    return _each("rhat", values) if values.shape[1] > 1 else np.full(len(values), np.nan)


def ess(values: np.ndarray, method: str = "bulk") -> np.ndarray:
    """Return the bulk or tail effective sample size of each quantity."""
    return _each("ess", values, method=method, prob=(0.05, 0.95) if method == "tail" else None)


def diagnose(trace: xr.Dataset) -> pd.DataFrame:
    """Tabulate what the verdict rests on, in the trace's order.

    A quantity that never moved has no diagnostics and does not count; a trace too short to
    diagnose has an effective size of 0.
    """
    names, values = flatten(trace)
    table = pd.DataFrame(
        {"r_hat": r_hat(values), "ess_bulk": ess(values)}, index=pd.Index(names, name="quantity")
    )
    if values.shape[2] < 4:
        table["ess_bulk"] = 0.0
    return table


def shortfall(table: pd.DataFrame) -> np.ndarray:
    """Measure each quantity against the criteria: above 1 fails, and higher is worse."""
    with np.errstate(divide="ignore"):
        needed = MIN_ESS / table["ess_bulk"].to_numpy()
    excess = (table["r_hat"].to_numpy() - 1) / (MAX_R_HAT - 1)
    return np.nan_to_num(np.fmax(excess, needed), nan=-1.0)


def passes(table: pd.DataFrame) -> bool:
    """Say whether every quantity meets the criteria."""
    return bool((shortfall(table) <= 1).all())


def decorrelation_lag(trace: xr.Dataset) -> int:
    """Return the lag by which every monitor's autocorrelation has fallen under the limit."""
    values = _moving(flatten(trace[[name for name in VARIABLES if name in trace]])[1])[1]
    if not values.size:
        return 1
    pooled = _statistics().autocov(values).mean(axis=1)
    below = pooled <= MAX_AUTOCORRELATION * pooled[:, :1]
    return max(int(np.where(below.any(axis=1), below.argmax(axis=1), values.shape[2]).max()), 1)


def _statistics() -> Any:
    """Return the namespace that holds ArviZ's functions of plain arrays."""
    if is_legacy_arviz():
        return arviz()
    from arviz_stats.base import array_stats

    return array_stats


def _moving(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Select the quantities that vary, in a trace long enough to diagnose."""
    if values.shape[2] < 4:
        return np.zeros(len(values), bool), values[:0]
    moving = np.ptp(values, axis=(1, 2)) != 0
    return moving, values[moving]


def _each(statistic: str, values: np.ndarray, **options: Any) -> np.ndarray:
    result = np.full(len(values), np.nan)
    moving, values = _moving(values)
    if values.size:
        function = getattr(_statistics(), statistic)
        with np.errstate(all="ignore"):  # a quantity may be constant within one chain
            result[moving] = [function(one, **options) for one in values]
    return result
