"""Everything that `pool` accepts, read as aligned estimates."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.analysis import Fits
from jointmi.analysis.adapters import is_model, read_numbers, read_result
from jointmi.analysis.estimates import Estimate, Estimates, align
from jointmi.analysis.fits import estimates_of
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.sampling import Imputations

_IMPUTATION_COLUMNS = ("imputation", "_imp", "imp")
_SPREAD_COLUMNS = ("std_error", "variance")
_NOT_FITS = "pool takes fits or estimates, not data: jm.pool(jm.fit(imputations, formula, family))."


def read_estimates(fits: Any, spreads: dict[str, Any]) -> Estimates:
    """Read `pool`'s first argument, with whichever of its three kinds of spread were given."""
    given = {name: spread for name, spread in spreads.items() if spread is not None}
    if len(given) > 1:
        raise SpecificationError(f"Give only one of {listing(given)}.")
    if isinstance(fits, Imputations):
        raise SpecificationError(_NOT_FITS)
    whole = _read_whole(fits)
    if whole is not None:
        if given:
            raise SpecificationError(
                f"These fits carry their own variances: drop {listing(given)}."
            )
        return whole
    each = _per_imputation(fits, "estimates")
    if isinstance(each[0], pd.DataFrame) and any(t.kind not in "iuf" for t in each[0].dtypes):
        raise SpecificationError(_NOT_FITS)
    if not given:
        return align([read_result(result) for result in each])
    ((name, spread),) = given.items()
    matching = _per_imputation(spread, name)
    if len(matching) != len(each):
        raise DataError(f"There are {len(each)} sets of estimates but {len(matching)} of {name}.")
    pairs = zip(each, matching, strict=True)
    estimates = align([read_numbers(*pair, joint=name == "covariances") for pair in pairs])
    return _squared(estimates) if name == "std_errors" else estimates


def _read_whole(fits: Any) -> Estimates | None:
    if isinstance(fits, Fits):
        return estimates_of(fits)
    if isinstance(fits, xr.Dataset):
        return Estimates.from_dataset(fits)
    if isinstance(fits, list | tuple) and fits and all(map(_is_tidy, fits)):
        fits = pd.concat([table.assign(imputation=i) for i, table in enumerate(fits)])
    return _read_tidy(fits) if _is_tidy(fits) else None


def _per_imputation(values: Any, what: str) -> list[Any]:
    if isinstance(values, pd.DataFrame):
        return [row for _, row in values.iterrows()]
    if is_model(values):
        return [values]
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise SpecificationError(
            f"{what} needs one entry for each imputation, as a list or array, not a "
            f"{type(values).__name__}."
        )
    each = list(values)
    if not each:
        raise DataError(f"There are no {what} to pool.")
    return each


def _squared(estimates: Estimates) -> Estimates:
    """Turn standard errors into variances, keeping a negative sign so that it is refused."""
    if estimates.spread is not None:
        estimates.spread = estimates.spread * np.abs(estimates.spread)
    return estimates


def _is_tidy(table: Any) -> bool:
    columns = set(table.columns) if isinstance(table, pd.DataFrame) else set()
    return "estimate" in columns and not columns.isdisjoint(["term", "std.error", *_SPREAD_COLUMNS])


def _read_tidy(table: pd.DataFrame) -> Estimates:
    """Read one row per term and imputation; R's dotted column names are understood."""
    table = table.rename(columns=lambda label: str(label).replace(".", "_")).reset_index(drop=True)
    table = table if "term" in table else table.assign(term="estimate")
    counter = next((name for name in _IMPUTATION_COLUMNS if name in table), None)
    spread = next((name for name in _SPREAD_COLUMNS if name in table), None)
    keys = table[counter] if counter else table.groupby("term", observed=True).cumcount()
    if table.empty or keys.isna().any() or table["term"].isna().any():
        raise DataError("A tidy table needs rows, each with its term and its imputation.")
    each = []
    for _, rows in table.groupby(keys, observed=True):
        numbers = read_numbers(
            rows["estimate"].reset_index(drop=True),
            rows[spread].reset_index(drop=True) if spread else None,
        )
        each.append(Estimate(list(rows["term"]), numbers.values, numbers.spread))
    return _squared(align(each)) if spread == "std_error" else align(each)
