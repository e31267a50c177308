"""The formula functions `quantiles` and `trend`."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.errors import DataError, SpecificationError

NAMES = ("quantiles", "trend")


class Groups(NamedTuple):
    """Cuts, each of which ends the group under it, and the groups' medians."""

    cuts: np.ndarray
    medians: np.ndarray

    def of(self, values: Any) -> np.ndarray:
        """Number each value's group from 0."""
        return np.searchsorted(self.cuts, np.asarray(values, float))

    @property
    def names(self) -> list[str]:
        return [f"Q{k + 1}" for k in range(self.medians.size)]


def learn_groups(values: Any, count: Any) -> Groups:
    """Cut values at their quantiles. A cut that ties leave nothing above is dropped."""
    if not isinstance(count, numbers.Integral) or count < 2:
        raise SpecificationError(f"quantiles() and trend() need 2 or more groups, not {count!r}.")
    if np.asarray(values).dtype.kind not in "iuf":
        raise SpecificationError("quantiles() and trend() take numbers.")
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    cuts = np.unique(np.quantile(values, np.arange(1, int(count)) / int(count)))
    cuts = cuts[np.bincount(np.searchsorted(cuts, values), minlength=cuts.size + 1)[1:] > 0]
    if not cuts.size:
        raise DataError(
            f"Too many values are tied at {values.max():g} to cut into {count} groups. Compare "
            "that value with the rest instead."
        )
    groups = np.searchsorted(cuts, values)
    return Groups(cuts, np.array([np.median(values[groups == k]) for k in range(cuts.size + 1)]))


def _learnt(values: Any, count: Any, state: dict[str, Any]) -> Groups:
    if "groups" not in state:
        state["groups"] = learn_groups(values, count)
    return state["groups"]


def quantiles(values: Any, groups: int = 4, _state: Any = None) -> pd.Series:
    """Return each value's group."""
    found = _learnt(values, groups, _state)
    if np.isnan(np.asarray(values, float)).any():
        raise DataError("What quantiles() is to cut is undefined in some rows.")
    coded = pd.Categorical.from_codes(found.of(values), found.names)
    return pd.Series(coded, getattr(values, "index", None))


def trend(values: Any, groups: int = 4, _state: Any = None) -> np.ndarray:
    """Return the median of each value's group."""
    found = _learnt(values, groups, _state)
    return np.where(np.isnan(np.asarray(values, float)), np.nan, found.medians[found.of(values)])
