"""Everything that `pool` accepts, read as aligned estimates."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from jointmi.analysis import Fits
from jointmi.analysis.estimates import Estimates, align
from jointmi.analysis.external.adapters import is_model, read_numbers, read_result
from jointmi.analysis.external.faults import refuse_unpoolable
from jointmi.analysis.external.gathering import gather
from jointmi.analysis.fits import estimates_of
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.pooling.tidy import is_tidy, read_tidy, stack_tidy
from jointmi.sampling import Imputations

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
        return gather([read_result(result) for result in each])
    ((name, spread),) = given.items()
    matching = _per_imputation(spread, name)
    if len(matching) != len(each):
        raise DataError(f"There are {len(each)} sets of estimates but {len(matching)} of {name}.")
    pairs = zip(each, matching, strict=True)
    estimates = align([read_numbers(*pair, joint=name == "covariances") for pair in pairs])
    if name == "std_errors":
        estimates.square_spread()
    return estimates


def _read_whole(fits: Any) -> Estimates | None:
    if isinstance(fits, Fits):
        return estimates_of(fits)
    if isinstance(fits, xr.Dataset):
        return Estimates.from_dataset(fits)
    if isinstance(fits, list | tuple) and fits and all(map(is_tidy, fits)):
        fits = stack_tidy(fits)
    return read_tidy(fits) if is_tidy(fits) else None


def _per_imputation(values: Any, what: str) -> list[Any]:
    if isinstance(values, pd.DataFrame):
        return [row for _, row in values.iterrows()]
    refuse_unpoolable(values)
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
