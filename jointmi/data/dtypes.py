"""Moving between pandas dtypes and plain floats."""

import datetime
import decimal
from typing import Literal

import numpy as np
import pandas as pd

Family = Literal["integer", "float", "time", "duration", "boolean", "category", "text", "mixed"]

NUMERIC = ("integer", "float", "time", "duration")
_DAY = 86_400.0
_BY_KIND: dict[str, Family] = {
    "i": "integer",
    "u": "integer",
    "f": "float",
    "b": "boolean",
    "M": "time",
    "m": "duration",
}
_BY_CONTENT: dict[str, Family] = {
    "integer": "integer",
    "floating": "float",
    "mixed-integer-float": "float",
    "decimal": "float",
    "boolean": "boolean",
    "date": "time",
    "datetime": "time",
    "datetime64": "time",
    "timedelta": "duration",
    "timedelta64": "duration",
    "string": "text",
    "bytes": "text",
    "interval": "text",
    "period": "text",
    "time": "text",
    "empty": "text",
}


def family(column: pd.Series) -> Family:
    """Say what sort of values a column holds, whichever dtype holds them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    if column.dtype.kind in _BY_KIND:
        return _BY_KIND[column.dtype.kind]
    content = pd.api.types.infer_dtype(column.dropna().to_numpy(dtype=object))
    return _BY_CONTENT.get(content, "mixed")


def is_plain(column: pd.Series) -> bool:
    """Say whether a column is a NumPy array of numbers, which needs none of pandas' slower ways."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"


def is_missing(column: pd.Series) -> np.ndarray:
    """Return True where a value is missing; a NaN inside a nullable float counts."""
    if is_plain(column):
        return np.isnan(column.to_numpy())
    if column.dtype.kind == "f":
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return column.isna().to_numpy()


def blank_table(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame of the same shape that is True where a cell is blank."""
    missing = np.column_stack([is_missing(column) for _, column in frame.items()])
    return pd.DataFrame(missing, frame.index, frame.columns)


def to_numbers(column: pd.Series) -> np.ndarray:
    """Return floats with NaN where missing. Times (since 1970, UTC) and durations are seconds."""
    if is_plain(column):
        return column.to_numpy(dtype=float, copy=True)
    missing = is_missing(column)
    observed = column[~missing]
    sort = family(column)
    if sort == "time":
        observed = pd.to_datetime(_plain(observed), utc=True).dt.tz_localize(None).to_numpy()
        observed = (observed - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif sort == "duration":
        observed = pd.to_timedelta(_plain(observed)).to_numpy() / np.timedelta64(1, "s")
    numbers = np.full(len(column), np.nan)
    numbers[~missing] = np.asarray(observed, dtype=float)
    return numbers


def representable(numbers: np.ndarray, like: pd.Series) -> np.ndarray:
    """Round and clip floats to values that the dtype of `like` can hold.

    Times and durations are rounded to whole days where every observed one is.
    """
    sort = family(like)
    storage = getattr(like.dtype, "numpy_dtype", like.dtype)
    if sort == "integer":
        limits = np.iinfo(storage if storage.kind in "iu" else np.int64)
        return np.clip(np.rint(numbers), limits.min, np.floor(np.nextafter(limits.max + 1.0, 0)))
    if sort in ("time", "duration"):
        step = resolution(like)
        if _time_unit(like) == "ns":
            numbers = np.clip(numbers, -9.2e9, 9.2e9)  # the years that nanoseconds can count
        return np.rint(numbers / step) * step
    if storage.kind == "f":
        largest = float(np.finfo(storage).max)
        return np.clip(numbers, -largest, largest).astype(storage).astype(float)
    return numbers if (places := _decimal_places(like)) is None else np.round(numbers, places)


def resolution(like: pd.Series) -> float:
    """Return the step to which `representable` rounds, or 0 for floats."""
    if (sort := family(like)) in ("time", "duration"):
        whole_days = not (to_numbers(like) % _DAY > 0).any()
        return _DAY if whole_days else {"s": 1.0, "ms": 1e-3}.get(_time_unit(like), 1e-6)
    places = 0 if sort == "integer" else _decimal_places(like)
    return 0.0 if places is None else 10.0**-places


def from_numbers(numbers: np.ndarray, like: pd.Series) -> pd.Series:
    """Undo `to_numbers` for representable values, giving the dtype of `like`."""
    if like.dtype.kind in "iuf":
        return pd.Series(numbers.astype(getattr(like.dtype, "numpy_dtype", like.dtype))).astype(
            like.dtype
        )
    sort = family(like)
    example = like.iloc[int(np.argmin(is_missing(like)))]
    if sort in ("time", "duration"):
        ticks = np.rint(numbers * 1e6).astype(np.int64)
        values = pd.Series(ticks.astype("M8[us]" if sort == "time" else "m8[us]"))
        if (
            zone := getattr(like.dtype, "tz", None) or getattr(example, "tzinfo", None)
        ) is not None:
            values = values.dt.tz_localize("UTC").dt.tz_convert(zone)
        elif type(example) is datetime.date:
            values = values.dt.date
        return values.astype(like.dtype)
    if isinstance(example, decimal.Decimal):
        return pd.Series([decimal.Decimal(repr(x)) for x in numbers.tolist()], dtype=like.dtype)
    return pd.Series(numbers.astype(np.int64) if sort == "integer" else numbers).astype(like.dtype)


def put(column: pd.Series, rows: np.ndarray, values: pd.Series) -> pd.Series:
    """Return a copy of `column` with `values`, of the same dtype, at the positions `rows`."""
    if isinstance(column.dtype, pd.ArrowDtype):  # not every Arrow type can be assigned to
        source = np.arange(len(column))
        source[rows] = len(column) + np.arange(rows.size)
        array = pd.concat([column, values], ignore_index=True).array.take(source)
    else:
        array = column.array.copy()
        array[rows] = values.array
    return pd.Series(array, index=column.index, name=column.name, dtype=column.dtype, copy=False)


def _decimal_places(column: pd.Series) -> int | None:
    return getattr(getattr(column.dtype, "pyarrow_dtype", None), "scale", None)


def _plain(column: pd.Series) -> pd.Series:
    return column.astype(object) if isinstance(column.dtype, pd.ArrowDtype) else column


def _time_unit(column: pd.Series) -> str:
    dtype = getattr(column.dtype, "pyarrow_dtype", column.dtype)
    if isinstance(dtype, np.dtype) and dtype.kind in "Mm":
        return str(np.datetime_data(dtype)[0])
    return str(getattr(dtype, "unit", "us"))
