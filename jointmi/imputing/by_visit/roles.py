"""What each column of a long table is: the subject's, the visit's, or a measurement."""

import functools
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.dtypes import (
    NUMERIC,
    family,
    from_numbers,
    is_missing,
    put,
    representable,
    to_numbers,
)
from jointmi.data.long import nullable
from jointmi.imputing.by_visit.schedule import Schedule

_ROWS_PER_CELL = 3  # observed, for a table of values by visit and level to be believed
_LEAST_ROWS = 5  # at a visit, for a line to be
_LEAST_STEPS = 20  # of a column's last decimal that it moves by, for rounding to be allowed for
_MOST_DECIMALS = 6
_SCREENED_ROWS = 8

#   "subject"     one value for each subject
#   "visit"       one value for each visit, as a week or a label is
#   "line"        at each visit, a line in its input, as age is in age at entry
#   "table"       at each visit, one value for each level of its input, as a dose is by arm
#   "difference"  its first input less its second, as a change from baseline is
#   "sum"         likewise, with a plus
#   "measured"    anything else
Role = Literal["subject", "visit", "line", "table", "difference", "sum", "measured"]
PLANNED = ("visit", "line", "table")  # known in advance, whether or not the visit is made


class Reading(NamedTuple):
    """A column's role, and its values in every row with those that the role settles.

    The input of a line or a table is a subject's column, or itself at the visit `anchor`.
    """

    role: Role
    values: pd.Series
    inputs: tuple[Hashable, ...] = ()
    anchor: int | None = None


def read_roles(
    frame: pd.DataFrame,
    schedule: Schedule,
    bound: Mapping[Hashable, Collection[Hashable]],
    excluded: Collection[Hashable],
    named: Collection[Hashable],
) -> dict[Hashable, Reading]:
    """Read every column.

    A `bound` one has rules of its own, which read the columns that are listed for it. It is the
    subject's only if those are, and otherwise measured. A `named` one is never a sum or difference.
    """
    columns = {label: _padded(frame[label], schedule.rows.size) for label in frame.columns}
    codes = {label: _codes(series) for label, series in columns.items()}
    subjects, visits = schedule.subjects, schedule.visits
    found: dict[Hashable, Reading] = {}
    for label, series in columns.items():
        if (donors := _donors(codes[label], subjects)) is not None:
            found[label] = Reading("subject", _taken(series, donors))
    for _ in bound:  # often enough for the longest chain of them
        found = {k: one for k, one in found.items() if set(bound.get(k, ())) <= set(found)}
    known = {
        label: one.values.iloc[schedule.rows[:, 0]]
        for label, one in found.items()
        if label not in {*excluded, schedule.subject} and not is_missing(one.values).any()
    }
    plans = _Plans(schedule, known)
    for label, series in columns.items():
        if label in found:
            continue
        if label in bound:
            found[label] = Reading("measured", series)
        elif (donors := _donors(codes[label], visits)) is not None:
            found[label] = Reading("visit", _taken(series, donors))
        else:
            planned = iter(()) if label in excluded else plans.of(series, codes[label])
            found[label] = next(planned, Reading("measured", series))
    free = [label for label in columns if label not in {*bound, *excluded, schedule.subject}]
    _find_changes(found, free, named)
    return {label: found[label] for label in columns}


def with_values(series: pd.Series, rows: np.ndarray, numbers: np.ndarray) -> pd.Series:
    """Put numbers in some rows of a column, as its dtype holds them."""
    return put(series, rows, from_numbers(representable(numbers, series), series))


def _padded(series: pd.Series, size: int) -> pd.Series:
    """Add a blank for each absent visit, in a dtype that can hold one."""
    positions = np.arange(size)
    return _taken(series, np.where(positions < len(series), positions, -1))


def _taken(series: pd.Series, positions: np.ndarray) -> pd.Series:
    """Take values by position, where -1 gives a blank."""
    series = nullable(series)
    values = series.array.take(positions, allow_fill=True)
    return pd.Series(values, name=series.name, dtype=series.dtype)


def _codes(series: pd.Series) -> np.ndarray:
    """Number the distinct values, with -1 for a missing one."""
    try:
        codes = pd.factorize(series)[0]
    except TypeError:  # cells such as lists cannot be hashed
        codes = np.arange(len(series))
    return np.where(is_missing(series), -1, codes)


def _donors(codes: np.ndarray, keys: np.ndarray) -> np.ndarray | None:
    """Give each row one that has its key and a value, or -1. None if a key has two values."""
    seen, by_key = np.flatnonzero(codes >= 0), np.full(keys.max() + 1, -1)
    by_key[keys[seen]] = seen
    return by_key[keys] if np.array_equal(codes[by_key[keys[seen]]], codes[seen]) else None


class _Plans:
    """Finds the columns that follow from the visit and one fact about the subject."""

    def __init__(self, schedule: Schedule, known: Mapping[Hashable, pd.Series]) -> None:
        self._rows, self._subjects, self._visits = schedule.rows, schedule.subjects, schedule.visits
        self._levels = {label: _codes(series) for label, series in known.items()}
        self._numbers = {k: to_numbers(own) for k, own in known.items() if family(own) in NUMERIC}

    def of(self, series: pd.Series, codes: np.ndarray) -> Iterator[Reading]:
        """Yield each way in which every value of a column is known."""
        grid, label = codes[self._rows], series.name
        varied = [k for k, own in enumerate(grid.T) if np.unique(own[own >= 0]).size > 1]
        anchor = max(varied, key=lambda k: np.sum(grid[:, k] >= 0))
        for other, levels in self._levels.items():
            if (values := self._by_table(series, codes, levels)) is not None:
                yield Reading("table", values, (other,))
        if family(series) in NUMERIC and np.isfinite(to_numbers(series)[codes >= 0]).all():
            yield from self._by_lines(series, anchor)
        if len(varied) > 1 and (grid[:, anchor] >= 0).all():
            levels = np.unique(grid[:, anchor], return_inverse=True)[1]
            if (values := self._by_table(series, codes, levels)) is not None:
                yield Reading("table", values, (label,), anchor)

    def _by_table(
        self, series: pd.Series, codes: np.ndarray, levels: np.ndarray
    ) -> pd.Series | None:
        cells = (levels.max() + 1) * self._rows.shape[1]
        if not codes.max() < cells <= np.sum(codes >= 0) / _ROWS_PER_CELL:
            return None
        donors = _donors(codes, levels[self._subjects] * self._rows.shape[1] + self._visits)
        return None if donors is None or (donors < 0).any() else _taken(series, donors)

    def _by_lines(self, series: pd.Series, anchor: int) -> Iterator[Reading]:
        grid = to_numbers(series)[self._rows]
        step = _rounding(series, grid)
        for other, x in [*self._numbers.items(), (series.name, grid[:, anchor])]:
            own = other == series.name
            if (fitted := _on_lines(grid, x, anchor, step)) is not None:
                fitted = np.rint(fitted / step) / np.rint(1 / step) if step else fitted
                blank = np.isnan(grid)
                values = with_values(series, self._rows[blank], fitted[blank])
                yield Reading("line", values, (other,), anchor if own else None)


def _rounding(series: pd.Series, grid: np.ndarray) -> float:
    """Return the last decimal of floats that were rounded far more finely than they move."""
    seen = grid[~np.isnan(grid)]
    moves = np.fmax.reduce(grid, axis=1) - np.fmin.reduce(grid, axis=1)
    for places in range(_MOST_DECIMALS + 1) if family(series) == "float" else ():
        if np.allclose(np.round(seen, places), seen, rtol=1e-12, atol=0):
            step = 10.0**-places
            return step if places and np.nanmax(moves) >= _LEAST_STEPS * step else 0.0
    return 0.0


def _on_lines(grid: np.ndarray, x: np.ndarray, first: int, step: float) -> np.ndarray | None:
    """Return every cell, if each visit's are on a line in x, to within a `step` of rounding.

    Where x is missing, it is read off another visit's line.
    """
    tolerance, lines = 1.5 * step + 1e-12 * np.nanmax(np.abs(grid)), {}
    for k in sorted(range(grid.shape[1]), key=lambda k: k != first):  # likeliest to fail first
        both = ~np.isnan(x + grid[:, k])
        if both.sum() < _LEAST_ROWS or not 0 < np.ptp(x[both]) < np.inf:
            return None
        centre, y = x[both].mean(), grid[both, k]
        slope = (x[both] - centre) @ (y - y.mean()) / np.sum((x[both] - centre) ** 2)
        if np.abs(y - y.mean() - slope * (x[both] - centre)).max() > tolerance:
            return None
        lines[k] = centre, y.mean(), slope * (np.ptp(y) > 0)
    for k, (centre, level, slope) in lines.items():
        x = np.where(np.isnan(x), centre + (grid[:, k] - level) / slope, x) if slope else x
    fitted = np.column_stack([b + s * (x - c) for _, (c, b, s) in sorted(lines.items())])
    agrees = np.nanmax(np.abs(fitted - grid)) <= 2 * tolerance
    return fitted if agrees and not np.isnan(x).any() else None


def _find_changes(
    found: dict[Hashable, Reading], free: list[Hashable], named: Collection[Hashable]
) -> None:
    """Give their role to the measurements that are another one less or plus a subject's column."""
    numbers = functools.cache(lambda label: to_numbers(found[label].values))
    plain = [label for label in free if family(found[label].values) in ("integer", "float")]
    baselines = [label for label in plain if found[label].role == "subject"]
    role: Role
    for role, sign in (("difference", -1), ("sum", 1)) if baselines else ():  # type: ignore[assignment]
        for label in reversed(plain):
            others = [k for k in plain if k != label and found[k].role == "measured"]
            used = any(label in one.inputs for one in found.values())
            if found[label].role != "measured" or label in named or used or not others:
                continue
            rows = np.flatnonzero(~np.isnan(numbers(label)))
            some, tolerance = rows[:_SCREENED_ROWS], 1e-9 * np.abs(numbers(label)[rows]).max()
            rest = np.array([numbers(label)[some] - numbers(k)[some] for k in others])
            added = sign * np.array([numbers(k)[some] for k in baselines])
            for i, j in np.argwhere((np.abs(rest[:, None] - added) <= tolerance).all(axis=2)):
                total = numbers(others[i]) + sign * numbers(baselines[j])
                if (np.abs(total - numbers(label))[rows] <= tolerance).all():
                    found[label] = Reading(role, found[label].values, (others[i], baselines[j]))
                    break
