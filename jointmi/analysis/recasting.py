"""The columns that a formula reads, as factors with fixed levels or as numbers with a range."""

from typing import Any

import numpy as np
import pandas as pd

from jointmi.errors import DataError, listing

MOST_CODES = 100  # a numeric column with more values than this is not searched for new levels
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


def is_factor(column: pd.Series) -> bool:
    """Say whether a column holds categories or text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) not in _NUMBERS
    return column.dtype.kind not in "biufmM"


def as_factors(frame: pd.DataFrame, names: tuple[str, ...]) -> dict[str, pd.Categorical]:
    """Return each categorical or text column, with the levels that are in use."""
    factors = {}
    for name in names:
        if is_factor(column := frame[name]):
            coded = column.array
            coded = coded if isinstance(coded, pd.Categorical) else pd.Categorical(coded)
            used = np.bincount(coded.codes, minlength=len(coded.categories)) > 0
            # Levels of any other type are given the plain one that pandas would infer.
            if not (used.all() and coded.categories.dtype == "str"):
                dtype = pd.CategoricalDtype(coded.categories[used].tolist(), coded.ordered)
                codes = (np.cumsum(used) - 1)[coded.codes]
                coded = pd.Categorical.from_codes(codes, dtype=dtype, validate=False)
            factors[name] = coded
    return factors


def with_levels(column: pd.Series, dtype: pd.CategoricalDtype) -> pd.Categorical:
    """Give a column the levels that were fixed, refusing any other."""
    if (
        isinstance(column.dtype, pd.CategoricalDtype)
        and column.dtype.categories is dtype.categories
    ):
        return column.array
    given = column.astype("category").array
    codes = dtype.categories.get_indexer(list(given.categories))[given.codes]
    if (codes < 0).any():
        raise DataError(
            f"Column {column.name!r} holds {listing(column[codes < 0].unique())}, which the fit "
            f"has not seen. Its levels are {listing(dtype.categories, 20)}."
        )
    return pd.Categorical.from_codes(codes, dtype=dtype)


def numbers_or_times(column: pd.Series) -> Any:
    """Return the values of a column that is neither a factor nor plainly numeric."""
    if column.dtype.kind in "mM":
        return column.array
    if is_factor(column.astype(object)):
        raise DataError(
            f"Column {column.name!r} was fitted as numbers, but holds {listing(column.unique())}."
        )
    values = np.array(column.tolist())
    return values.astype(float) if values.dtype == object else values


def span_of(column: pd.Series) -> set[Any] | tuple[Any, Any]:
    """Return a column's set of levels or codes, or else its least and greatest values."""
    values = column.unique()
    if is_factor(column) or len(values) <= MOST_CODES:
        whole = column.dtype.kind != "f" or (np.asarray(values, dtype=float) % 1 == 0).all()
        if whole or len(values) <= len(column) / 4:
            return set(values)
    return column.min(), column.max()


def beyond(column: pd.Series, span: set[Any] | tuple[Any, Any]) -> list[int]:
    """Return the positions of the few rows that take a column outside its span."""
    if column.empty:
        return []
    if isinstance(span, set):
        new = np.flatnonzero(~column.isin(span))
        return list(new[~column.iloc[new].duplicated().to_numpy()])
    ends = [(column.argmin(), column.min() < span[0]), (column.argmax(), column.max() > span[1])]
    return [row for row, outside in ends if outside]
