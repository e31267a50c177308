"""Departures from missing at random: what is added to imputed values, or to their log odds."""

import math
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.dtypes import is_missing
from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.formulas.expressions import Written
from jointmi.regressions.registry import Method


def check_shift(label: Hashable, delta: Any) -> None:
    """Refuse anything but a number, an expression, or a dict of them by level."""
    for one in delta.values() if isinstance(delta, Mapping) else [delta]:
        if isinstance(one, str):
            Written(one)
        elif not (isinstance(one, numbers.Real) and math.isfinite(one)):
            raise SpecificationError(
                f"The shift of {label!r} must be a number, an expression such as '0.5 * d', or a "
                f"dict of them by level, not {delta!r}."
            )


def read_shift(encoded: Encoded, column: Column, chosen: Method, delta: Any) -> np.ndarray | None:
    """Record and return any shift on the encoded scale, as (level, row). It is 0 where observed."""
    if delta is not None:
        encoded.shifts[column.label] = _read(encoded, column, chosen, delta)
    return encoded.shifts.get(column.label)


def _read(encoded: Encoded, column: Column, chosen: Method, delta: Any) -> np.ndarray:
    label = column.label
    if column.levels is None:
        if isinstance(delta, Mapping):
            raise SpecificationError(f"{label!r} is continuous, so its shift is one number.")
        return _continuous(encoded, column, delta)
    if chosen.entry.family is None:
        raise SpecificationError(
            f"A shift of the categorical {label!r} acts on log odds, which {chosen.entry.name!r} "
            "does not have. Impute that column by logreg, polyreg or polr."
        )
    levels = column.levels.tolist()
    if isinstance(delta, Mapping):
        for level in delta:
            require_choice(level, levels, f"level in the shift of {label!r}:")
        parts = [(1, delta.get(level, 0.0)) for level in levels]
    else:
        parts = [(min(k, 1) if column.kind == "nominal" else k, delta) for k in range(len(levels))]
    shifts = ", ".join(
        f"{title} by {_words(*part)}"
        for title, part in zip(column.level_titles(), parts, strict=True)
    )
    encoded.note(
        f"The log odds of imputed levels are shifted: {shifts}.", code="shift", columns=[label]
    )
    return np.array([k * _by_row(encoded, column, one) for k, one in parts])


def _continuous(encoded: Encoded, column: Column, delta: Any) -> np.ndarray:
    shift, censored = _by_row(encoded, column, delta) / column.scale, encoded.censored_rows(column)
    if censored.size == column.rows.size:
        raise SpecificationError(
            f"Every missing value of {column.label!r} is censored, and a shift does not move "
            "those. Take it out of shift."
        )
    shift[censored] = 0.0
    but = ", except where censored" * bool(censored.size)
    text = f"Imputed values of {column.title} are shifted by {_words(1, delta)}{but}."
    encoded.note(text, code="shift", columns=[column.label])
    return shift[None]


def _words(times: int, delta: Any) -> str:
    if not isinstance(delta, str):
        return f"{times * delta:g}"
    return ["0", delta, f"{times} * ({delta})"][min(times, 2)]


def _by_row(encoded: Encoded, column: Column, delta: Any) -> np.ndarray:
    if not isinstance(delta, str):
        return float(delta) * encoded.missing_mask(column)
    frame, written, rows = encoded.frame, Written(delta), column.rows
    if unknown := [k for k in written.labels(frame.columns) if is_missing(frame[k])[rows].any()]:
        raise SpecificationError(
            f"The shift of {column.label!r} reads {listing(unknown)}, which must be observed "
            f"wherever {column.label!r} is missing. Write it in complete columns."
        )
    result, shift = written(frame).iloc[rows], np.zeros(len(frame))
    if result.dtype.kind not in "biuf" or not np.isfinite(result.to_numpy(float)).all():
        raise SpecificationError(
            f"The shift of {column.label!r}, {delta}, must give finite numbers, not "
            f"{listing(result.unique())}."
        )
    shift[rows] = result
    if column.set_level and result.groupby(encoded.groups[rows]).nunique().max() > 1:  # type: ignore[index]
        raise SpecificationError(
            f"{column.label!r} is constant within sets, so its shift, {delta}, must be too."
        )
    return shift
