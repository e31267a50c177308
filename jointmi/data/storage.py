"""A frame as plain arrays and JSON, and back, without pickling or evaluating anything."""

import datetime
import decimal
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jointmi.errors import DataError

Arrays = dict[str, np.ndarray]


def _dump_timestamp(value: pd.Timestamp) -> list[Any]:
    return [value.isoformat(), None if value.tz is None else str(value.tz)]


def _load_timestamp(parts: list[Any]) -> pd.Timestamp:
    value = pd.Timestamp(parts[0])
    return value.tz_convert(_without_path(parts[1])) if parts[1] else value


def _without_path(name: Any) -> Any:
    """Refuse a time zone, or a dtype with one, that pandas would read from a file of its choice."""
    if "dateutil/" in str(name):
        raise ValueError(f"{name} names a file as a time zone")
    return name


def _dump_all(values: Any) -> list[Any]:
    return [dump_value(value) for value in values]


def _load_all(values: list[Any]) -> list[Any]:
    return [load_value(value) for value in values]


# Tag, type, writer and reader of the values that JSON lacks. Subclasses come before their bases.
_CODECS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "NA": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "NaT": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "float": (float, repr, float),
    "complex": (complex, repr, complex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "timestamp": (pd.Timestamp, _dump_timestamp, _load_timestamp),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "duration": (pd.Timedelta, pd.Timedelta.isoformat, pd.Timedelta),
    "timedelta": (
        datetime.timedelta,
        lambda value: [value.days, value.seconds, value.microseconds],
        lambda parts: datetime.timedelta(*parts),
    ),
    "period": (
        pd.Period,
        lambda value: [value.ordinal, value.freqstr],
        lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    ),
    "interval": (
        pd.Interval,
        lambda value: _dump_all([value.left, value.right, value.closed]),
        lambda parts: pd.Interval(*_load_all(parts)),
    ),
    "tuple": (tuple, _dump_all, lambda parts: tuple(_load_all(parts))),
    "list": (list, _dump_all, _load_all),
    "dict": (dict, lambda value: _dump_all(value.items()), lambda parts: dict(_load_all(parts))),
}


def dump_value(value: Any) -> Any:
    """Write a label or cell as JSON that keeps its type."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Series([value]).iloc[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    for tag, (cls, write, _) in _CODECS.items():
        if isinstance(value, cls):
            return {tag: write(value)}
    raise DataError(f"A {type(value).__name__} cannot be saved; convert it to text or a number.")


def load_value(stored: Any) -> Any:
    """Undo `dump_value`."""
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    return _CODECS[tag][2](content)


def dump_frame(frame: pd.DataFrame, arrays: Arrays) -> dict[str, Any]:
    """Add a frame's cells and labels to `arrays`, and return the description that reads them."""
    return {
        "index": _dump_index(frame.index, "index", arrays),
        "labels": _dump_index(frame.columns, "labels", arrays),
        "columns": [
            dump_series(series, f"column{j}", arrays) for j, (_, series) in enumerate(frame.items())
        ],
    }


def load_frame(description: Mapping[str, Any], arrays: Arrays) -> pd.DataFrame:
    """Undo `dump_frame`."""
    frame = pd.concat([load_series(column, arrays) for column in description["columns"]], axis=1)
    frame.index = _load_index(description["index"], arrays)
    frame.columns = _load_index(description["labels"], arrays)
    return frame


def dump_series(series: pd.Series, key: str, arrays: Arrays) -> dict[str, Any]:
    """Add a series' values to `arrays` under `key`, and return the description that reads them."""
    dtype = series.dtype
    description: dict[str, Any] = {"key": key}
    if isinstance(dtype, pd.CategoricalDtype):
        arrays[key] = series.cat.codes.to_numpy()
        levels = _dump_index(dtype.categories, f"{key}_levels", arrays)
        return description | {"form": "codes", "levels": levels, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        utc = dump_series(series.dt.tz_convert(None), key, arrays)
        return utc | {"zone": _zone_name(dtype.tz, series.name)}
    description["dtype"] = _dump_dtype(series)
    storage = getattr(dtype, "numpy_dtype", dtype)
    if isinstance(dtype, np.dtype) and dtype.kind in "iufbMm":
        arrays[key] = _storable(series.to_numpy())
        return description | {"form": "array", "storage": dtype.name}
    if isinstance(storage, np.dtype) and storage.kind in "iufb":
        arrays[key] = _storable(series.to_numpy(dtype=storage, na_value=storage.type(0)))
        arrays[f"{key}_missing"] = _storable(series.isna().to_numpy())
        return description | {"form": "masked", "storage": storage.name}
    try:
        cells = [json.dumps(dump_value(value), ensure_ascii=False) for value in series.tolist()]
    except DataError as error:
        raise DataError(f"Column {series.name!r}: {error}") from None
    arrays[key] = np.array(cells, dtype=object)
    return description | {"form": "json"}


def load_series(description: Mapping[str, Any], arrays: Arrays) -> pd.Series:
    """Undo `dump_series`."""
    key, form = description["key"], description["form"]
    if form == "codes":
        levels = _load_index(description["levels"], arrays)
        return pd.Series(pd.Categorical.from_codes(arrays[key], levels, description["ordered"]))
    dtype = _load_dtype(description["dtype"])
    if form == "json":
        cells = [load_value(json.loads(text)) for text in arrays[key]]
        if isinstance(dtype, pd.ArrowDtype):
            cells = [None if cell is pd.NA else cell for cell in cells]
        return pd.Series(cells, dtype=dtype)
    series = pd.Series(arrays[key].astype(description["storage"]), dtype=dtype)
    if form == "masked":
        return series.mask(arrays[f"{key}_missing"].astype(bool))
    if "zone" in description:
        return series.dt.tz_localize("UTC").dt.tz_convert(_without_path(description["zone"]))
    return series


def _storable(values: np.ndarray) -> np.ndarray:
    """Cast the types that netCDF lacks to ones that hold them exactly."""
    if values.dtype == np.float16:
        return values.astype(np.float32)
    return values.astype({"b": "i1", "M": "i8", "m": "i8"}.get(values.dtype.kind, values.dtype))


def _zone_name(zone: datetime.tzinfo, label: Any) -> str:
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError, OSError):
        raise DataError(
            f"The time zone of column {label!r} has no portable name. Convert it with "
            '.dt.tz_convert("Europe/Paris"), or whichever zone it is, before saving.'
        ) from None
    return str(zone)


def _dump_dtype(series: pd.Series) -> Any:
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype):
        schema = pa.schema([("values", dtype.pyarrow_dtype)])
        return {"arrow": schema.serialize().to_pybytes().hex()}
    if isinstance(dtype, pd.StringDtype):
        return {"string": dtype.storage, "nullable": dtype.na_value is pd.NA}
    try:
        pd.api.types.pandas_dtype(str(dtype))
    except TypeError:
        raise DataError(
            f"Column {series.name!r} has dtype {dtype}, which cannot be saved."
        ) from None
    return str(dtype)


def _load_dtype(stored: Any) -> Any:
    if isinstance(stored, str):
        return pd.api.types.pandas_dtype(_without_path(stored))
    if "arrow" in stored:
        schema = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(stored["arrow"])))
        return pd.ArrowDtype(_without_path(schema.field(0).type))
    missing = pd.NA if stored["nullable"] else np.nan
    return pd.StringDtype(stored["string"], missing)


def _dump_index(index: pd.Index, key: str, arrays: Arrays) -> dict[str, Any]:
    description: dict[str, Any] = {"names": _dump_all(index.names)}
    if isinstance(index, pd.RangeIndex):
        return description | {"range": [index.start, index.stop, index.step]}
    levels = [index.get_level_values(j) for j in range(index.nlevels)]
    return description | {
        "levels": [
            dump_series(pd.Series(level, dtype=level.dtype), f"{key}{j}", arrays)
            for j, level in enumerate(levels)
        ],
        "multi": isinstance(index, pd.MultiIndex),
        "freq": index.freqstr if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None,
    }


def _load_index(description: Mapping[str, Any], arrays: Arrays) -> pd.Index:
    names = _load_all(description["names"])
    if "range" in description:
        return pd.RangeIndex(*description["range"], name=names[0])
    loaded = [load_series(level, arrays) for level in description["levels"]]
    levels = [pd.Index(level, dtype=level.dtype, tupleize_cols=False) for level in loaded]
    if description["multi"]:
        return pd.MultiIndex.from_arrays(levels, names=names)
    index = levels[0].set_names([names[0]])
    return type(index)(index, freq=description["freq"]) if description["freq"] else index
