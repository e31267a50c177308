"""Convergence diagnostics, and the verdict on them.

This module tells ArviZ 0 from ArviZ 1, and holds every difference but those of their plots.
"""

import itertools
import os
import tempfile
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.sampling import mixing
from jointmi.sampling.monitors import VARIABLES

MAX_R_HAT = 1.05
MIN_ESS = 100
MAX_AUTOCORRELATION = 0.1
_LEAST_DRAWS = 4  # of a chain
_BLOCK = 1 << 16  # values ranked at a time, which keeps them in cache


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
    return _each(values, ["r_hat"])[0]


def ess(values: np.ndarray, method: str = "bulk") -> np.ndarray:
    """Return the effective sample size, "bulk", "tail" or "mean", of each quantity."""
    return _each(values, [f"ess_{method}"])[0]


def diagnose(trace: xr.Dataset) -> pd.DataFrame:
    """Tabulate what the verdict rests on, in the trace's order.

    A quantity that never moved has no diagnostics and does not count; a trace too short to
    diagnose has an effective size of 0.
    """
    names, values = flatten(trace)
    columns = ["r_hat", "ess_bulk"]
    table = pd.DataFrame(_each(values, columns).T, pd.Index(names, name="quantity"), columns)
    if values.shape[2] < _LEAST_DRAWS:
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


def decorrelation_lag(trace: xr.Dataset, limit: float = MAX_AUTOCORRELATION) -> int:
    """Return the lag by which every monitor's autocorrelation has fallen under the limit."""
    values = flatten(trace[[name for name in VARIABLES if name in trace]])[1]
    if not (values := values[_moving(values)]).size:
        return 1
    pooled = mixing.autocovariances(values)
    below = pooled <= limit * pooled[:, :1]
    return max(int(np.where(below.any(axis=1), below.argmax(axis=1), values.shape[2]).max()), 1)


def _moving(values: np.ndarray) -> np.ndarray:
    """Mark the quantities that vary, in a trace long enough to diagnose."""
    return (
        np.zeros(len(values), bool)
        if values.shape[2] < _LEAST_DRAWS
        else np.ptp(values, axis=(1, 2)) != 0
    )


def _each(values: np.ndarray, statistics: Sequence[str]) -> np.ndarray:
    """Return statistics by quantity."""
    result = np.full((len(statistics), len(values)), np.nan)
    usable = np.flatnonzero(_moving(values) & ~np.isnan(values).any(axis=(1, 2)))
    step = max(_BLOCK // max(values[:1].size, 1), 1)
    for start in range(0, usable.size, step):
        at = usable[start : start + step]
        with np.errstate(all="ignore"):  # a quantity may be constant within one chain
            result[:, at] = _of_block(values[at], statistics)
    return result


def _of_block(block: np.ndarray, statistics: Sequence[str]) -> list[np.ndarray]:
    split = mixing.halves(block)
    scores, lone = mixing.normal_scores(split), np.full(len(block), np.nan)
    ways = {
        "r_hat": lambda: mixing.ranked_r_hat(split, scores) if block.shape[1] > 1 else lone,
        "ess_bulk": lambda: mixing.effective_size(scores),
        "ess_tail": lambda: mixing.tail_size(block),
        "ess_mean": lambda: mixing.effective_size(split),
    }
    return [ways[statistic]() for statistic in statistics]
