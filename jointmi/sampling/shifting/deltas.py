"""What a shift adds to imputed values or to their log odds, in a chain or after it."""

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.dtypes import is_missing
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.formulas.expressions import Written
from jointmi.notes import Note

_written = lru_cache(maxsize=64)(Written)


class Shifted(NamedTuple):
    """A column of a frame, whose `rows` are shifted unless they are `censored`.

    `units` numbers those rows, alike where a set or a subject has one value.
    """

    frame: pd.DataFrame
    column: Column
    units: np.ndarray
    censored: np.ndarray


def check_shift(label: Hashable, delta: Any) -> None:
    """Refuse anything but a number, an expression, or a dict of them by level."""
    for one in delta.values() if isinstance(delta, Mapping) else [delta]:
        if isinstance(one, str):
            _written(one)
        elif not (isinstance(one, numbers.Real) and math.isfinite(one)):
            raise SpecificationError(
                f"The shift of {label!r} must be a number, an expression such as '0.5 * d', or a "
                f"dict of them by level, not {delta!r}."
            )


def labels_read(delta: Any, labels: Iterable[Hashable]) -> list[Hashable]:
    """Return the columns that a shift's expressions read."""
    parts = delta.values() if isinstance(delta, Mapping) else [delta]
    return [k for one in parts if isinstance(one, str) for k in _written(one).labels(labels)]


def read_delta(shifted: Shifted, delta: Any, when: str = "") -> tuple[np.ndarray, Note]:
    """Return a shift on the encoded scale, as (level, row), and a note that says what it is."""
    column, label = shifted.column, shifted.column.label
    if column.levels is None:
        return _continuous(shifted, delta, when)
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
    text = f"The log odds of imputed levels are shifted{when}: {shifts}."
    by_row = {one: _by_row(shifted, one) for one in dict.fromkeys(one for _, one in parts)}
    return np.array([k * by_row[one] for k, one in parts]), Note(
        text, code="shift", columns=[label]
    )


def round_at_random(values: np.ndarray, step: float, uniforms: np.ndarray) -> np.ndarray:
    """Round up or down to multiples of `step`, with the chances that keep the mean.

    To the nearest, a whole number plus 0.4 would always come back as it was.
    """
    lower, fraction = np.divmod(values / step, 1)
    return step * (lower + (uniforms < fraction))


def _continuous(shifted: Shifted, delta: Any, when: str) -> tuple[np.ndarray, Note]:
    _, column, _, censored = shifted
    if isinstance(delta, Mapping):
        raise SpecificationError(f"{column.label!r} is continuous, so its shift is one number.")
    if censored.size == column.rows.size:
        raise SpecificationError(
            f"Every missing value of {column.label!r} is censored, and a shift does not move "
            "those. Take it out of shift."
        )
    shift = _by_row(shifted, delta) / column.scale
    shift[censored] = 0.0
    but = ", except where censored" * bool(censored.size)
    text = f"Imputed values of {column.title} are shifted by {_words(1, delta)}{when}{but}."
    return shift[None], Note(text, code="shift", columns=[column.label])


def _words(times: int, delta: Any) -> str:
    if not isinstance(delta, str):
        return f"{times * delta:g}"
    return ["0", delta, f"{times} * ({delta})"][min(times, 2)]


def _by_row(shifted: Shifted, delta: Any) -> np.ndarray:
    frame, column, units, _ = shifted
    shift, rows = np.zeros(len(frame)), column.rows
    if not isinstance(delta, str):
        shift[rows] = delta
        return shift
    written = _written(delta)
    if unknown := [k for k in written.labels(frame.columns) if is_missing(frame[k])[rows].any()]:
        raise SpecificationError(
            f"The shift of {column.label!r} reads {listing(unknown)}, which must be observed "
            f"wherever {column.label!r} is missing. Write it in complete columns."
        )
    result = written(frame).array.take(rows)
    if result.dtype.kind not in "biuf" or not np.isfinite(result.to_numpy(float)).all():
        raise SpecificationError(
            f"The shift of {column.label!r}, {delta}, must give finite numbers, not "
            f"{listing(result.unique())}."
        )
    shift[rows] = result.to_numpy(float)
    _, first, own = np.unique(units, return_index=True, return_inverse=True)
    if (shift[rows] != shift[rows[first[own]]]).any():
        raise SpecificationError(
            f"{column.label!r} is constant within sets or subjects, so its shift, {delta}, must be "
            "too. Write it in a column that is, such as whether a subject is ever a case."
        )
    return shift
