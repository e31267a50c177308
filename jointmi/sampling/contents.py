"""What a set of imputations holds, which is also what its file holds."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.data.columns import Filled, as_text, unused_name
from jointmi.data.designs import Design
from jointmi.data.dtypes import family
from jointmi.notes import Note
from jointmi.sampling.assumptions import Assumptions

_UNITS = {"time": "seconds from 1970-01-01 UTC", "duration": "duration in seconds"}


@dataclass(eq=False, repr=False, kw_only=True)
class Contents:
    """The fields of `Imputations`, which describes them."""

    data: pd.DataFrame
    draws: xr.Dataset
    _filled: dict[Hashable, Filled]
    trace: xr.Dataset = field(default_factory=xr.Dataset)
    model: Any = None
    design: Design = None
    seed: int | tuple[int, ...] | None = None
    warmup: int | None = None
    thin: int | None = None
    notes: tuple[Note, ...] = ()
    _assumptions: Assumptions = field(default_factory=Assumptions)


Result = TypeVar("Result", bound=Contents)


def collect_draws(
    data: pd.DataFrame,
    columns: Iterable[tuple[Hashable, Filled, np.ndarray]],
    chains: int,
    draws: int,
) -> tuple[dict[Hashable, Filled], xr.Dataset]:
    """Gather each column's draws into the Dataset that `Imputations.draws` describes."""
    columns = list(columns)
    taken = {filled.name for _, filled, _ in columns}
    variables = {}
    coordinates = {"chain": np.arange(chains), "draw": np.arange(draws)}
    for label, filled, values in columns:
        dimension = unused_name(f"{filled.name}_row", taken)
        attributes: dict[str, Any] = {"column": as_text(label)}
        if filled.levels is not None:
            attributes["levels"] = [as_text(level) for level in filled.levels]
        elif family(data[label]) in _UNITS:
            attributes["scale"] = _UNITS[family(data[label])]
        shaped = values.reshape(chains, draws, -1)
        variables[filled.name] = ("chain", "draw", dimension), shaped, attributes
        coordinates[dimension] = filled.rows
    return {label: filled for label, filled, _ in columns}, xr.Dataset(variables, coordinates)
