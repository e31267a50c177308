"""A user's function of a frame that gives a column: calling it, and finding what it reads."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from jointmi.errors import SpecificationError, listing
from jointmi.formulas.expressions import Written

Function = Callable[[pd.DataFrame], Any]


def call_on(function: Function, label: Hashable, frame: pd.DataFrame) -> pd.Series:
    """Return a function's result, indexed from 0."""
    with np.errstate(all="ignore"):
        result = function(frame)
    if np.shape(result) != (len(frame),):
        raise SpecificationError(
            f"The function for {label!r} must return one value for each of the {len(frame)} "
            f"rows, but its result has shape {np.shape(result)}."
        )
    if isinstance(result, pd.Series) and not result.index.equals(frame.index):
        raise SpecificationError(f"The function for {label!r} must keep the rows in order.")
    return pd.Series(result).reset_index(drop=True)


def find_inputs(function: Function, label: Hashable, frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns without which a function fails or gives something else."""
    if isinstance(function, Written):
        return function.labels(frame.columns)
    try:
        result = call_on(function, label, frame.copy())
    except (KeyError, AttributeError) as error:
        raise SpecificationError(
            f"The function for {label!r} failed with {error!r}. It is given a frame with the "
            f"columns {listing(frame.columns, 30)}."
        ) from error

    def is_needed(other: Hashable) -> bool:
        try:
            return not call_on(function, label, frame.drop(columns=[other])).equals(result)
        except Exception:  # however it fails, it wanted that column
            return True

    return [other for other in frame.columns if is_needed(other)]
