"""The formula functions `quantiles` and `trend`."""

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.errors import DataError, SpecificationError

NAMES = ("quantiles", "trend")
REFERENCE = "reference"


class Groups(NamedTuple):
    """Cuts, each of which ends the group under it, and the groups' medians.

    If `limited`, the first group holds the values under a limit, and is no quantile.
    """

    cuts: np.ndarray
    medians: np.ndarray
    limited: bool = False

    def of(self, values: Any) -> np.ndarray:
        """Number each value's group from 0."""
        return np.searchsorted(self.cuts, np.asarray(values, float))

    @property
    def names(self) -> list[str]:
        count = self.medians.size - self.limited
        return ["Below"] * self.limited + [f"Q{k + 1}" for k in range(count)]


def learn_groups(values: Any, count: Any, limit: Any = None) -> Groups:
    """Cut values at their quantiles, after setting apart those under any `limit`.

    A cut that ties leave nothing above is dropped.
    """
    if not isinstance(count, numbers.Integral) or count < 2:
        raise SpecificationError(f"quantiles() and trend() need 2 or more groups, not {count!r}.")
    if np.asarray(values).dtype.kind not in "iuf":
        raise SpecificationError("quantiles() and trend() take numbers.")
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if limit is not None:
        return _beside_reference(values, count, limit)
    cuts = np.unique(np.quantile(values, np.arange(1, int(count)) / int(count)))
    cuts = cuts[np.bincount(np.searchsorted(cuts, values), minlength=cuts.size + 1)[1:] > 0]
    if not cuts.size:
        raise DataError(
            f"Too many values are tied at {values.max():g} to cut into {count} groups. Compare "
            "that value with the rest instead."
        )
    groups = np.searchsorted(cuts, values)
    return Groups(cuts, np.array([np.median(values[groups == k]) for k in range(cuts.size + 1)]))


def _beside_reference(values: np.ndarray, count: Any, limit: Any) -> Groups:
    if isinstance(limit, str) and limit == REFERENCE:
        raise _no_limit()
    if not isinstance(limit, numbers.Real) or isinstance(limit, bool):
        raise SpecificationError(f'below_limit must be "reference" or a number, not {limit!r}.')
    if (under := values < limit).all() or not under.any():
        raise DataError(
            f"{'Every' if under.any() else 'No'} value that defines the groups lies under the "
            "limit, so they cannot be compared. Leave out below_limit."
        )
    rest = learn_groups(values[~under], count)
    cut = np.nextafter(float(limit), -np.inf)
    return Groups(np.r_[cut, rest.cuts], np.r_[np.median(values[under]), rest.medians], True)


def find_limit(below_limit: Any, values: Any, marks: Iterable[np.ndarray]) -> Any:
    """Turn "reference" into a number, on the scale of the values. Anything else stays as it is.

    `marks` says, for each censored column that they may come from, which rows are under its limit.
    """
    if not isinstance(below_limit, str) or below_limit != REFERENCE:
        return below_limit
    values = np.asarray(values, float)
    for under in (one for one in marks if one.any() and not one.all()):
        if (gap := values[~under].min() - values[under].max()) > 0:
            return float(values[~under].min() - 1e-6 * min(gap, np.ptp(values[~under])))
    raise _no_limit()


def _no_limit() -> SpecificationError:
    return SpecificationError(
        'below_limit="reference" needs a column that jm.impute was told is censored, or a rising '
        "function of one, with values on both sides of its limit. Otherwise give the limit itself, "
        "as in below_limit=0.5."
    )


def _learnt(values: Any, count: Any, limit: Any, state: dict[str, Any]) -> Groups:
    if "groups" not in state:
        state["groups"] = learn_groups(values, count, limit)
    return state["groups"]


def quantiles(
    values: Any, groups: int = 4, below_limit: Any = None, _state: Any = None
) -> pd.Series:
    """Return each value's group."""
    found = _learnt(values, groups, below_limit, _state)
    if np.isnan(np.asarray(values, float)).any():
        raise DataError("What quantiles() is to cut is undefined in some rows.")
    coded = pd.Categorical.from_codes(found.of(values), found.names)
    return pd.Series(coded, getattr(values, "index", None))


def trend(values: Any, groups: int = 4, below_limit: Any = None, _state: Any = None) -> np.ndarray:
    """Return the median of each value's group."""
    found = _learnt(values, groups, below_limit, _state)
    return np.where(np.isnan(np.asarray(values, float)), np.nan, found.medians[found.of(values)])
