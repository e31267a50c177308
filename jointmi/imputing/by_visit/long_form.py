"""A long table with its absent visits added."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.censoring import Ends, limit_columns, read_censored
from jointmi.data.columns import unused_name
from jointmi.data.designs import ADDED, as_labels
from jointmi.data.dtypes import is_missing
from jointmi.data.encoding import by_column
from jointmi.data.kinds import row_number_note
from jointmi.data.skip_patterns import Rule, read_applies
from jointmi.errors import DataError
from jointmi.imputing.by_visit.roles import PLANNED, read_roles
from jointmi.imputing.by_visit.schedule import read_schedule
from jointmi.sampling.options import RunOptions


class LongForm:
    """`derived` lists, by column, those that a model computes it from; `named` ones stay modelled.

    Attributes
    ----------
    long
        The given rows, unchanged, and then the absent visits with what is known of them.
    censored, dtypes
        The option that goes with `long`; and the dtypes that had to change to hold its blanks.
    readings
        By label, each column's role and all its values that need no model.
    carried
        The columns that take no part.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        options: RunOptions,
        derived: Mapping[Hashable, Collection[Hashable]] | None = None,
        named: Collection[Hashable] = (),
    ) -> None:
        self.schedule = read_schedule(frame, options.subject, options.time)
        marks, given = _marks(frame), frame.drop(columns=ADDED, errors="ignore")
        self.censored = read_censored(by_column(options.censored, "censored", given), given)
        rules = read_applies(by_column(options.applies, "applies", given), given)
        self._bound: dict[Hashable, Collection[Hashable]] = {
            **{k: self._unless_alike(given, k) for k in self.censored},
            **{k: rule.gates if isinstance(rule, Rule) else rule for k, rule in rules.items()},
            **(derived or {}),
        }
        self._derived = set(derived or ())
        named = {*named, *(k for inputs in self._bound.values() for k in inputs)}
        limits = limit_columns(self.censored)
        numbered = [k for k in given if k not in named and row_number_note(given[k])]
        self.carried = {options.subject, *as_labels(options.exclude), *numbered, *limits}
        self.carried -= named.intersection(limits) - {*as_labels(options.exclude)}
        self.readings = read_roles(
            given, self.schedule, self._bound | self._limits_bound(), self.carried, named
        )
        self.long = self._with_absent_visits(frame, marks)
        self.dtypes = {
            k: str(given[k].dtype) for k in given if given[k].dtype != self.long[k].dtype
        }

    @property
    def each(self) -> range:
        """The visits' numbers."""
        return range(len(self.schedule.times))

    def with_role(self, *roles: str) -> list[Hashable]:
        """List the columns that take part and have one of these roles."""
        return [
            k for k, one in self.readings.items() if one.role in roles and k not in self.carried
        ]

    def at(self, label: Hashable, visit: int) -> pd.Series:
        """Return a column's known values at one visit."""
        values = self.readings[label].values if label in self.readings else self.long[label]
        return values.iloc[self.schedule.rows[:, visit]].reset_index(drop=True)

    def _unless_alike(self, frame: pd.DataFrame, label: Hashable) -> list[Hashable]:
        """Tie a censored column to the visit, if a subject has both a value and a limit."""
        blank, subjects = is_missing(frame[label]), self.schedule.subjects[: len(frame)]
        limited = blank & has_limit(frame, self.censored[label])
        return [self.schedule.time] * bool(np.intersect1d(subjects[~blank], subjects[limited]).size)

    def _limits_bound(self) -> dict[Hashable, list[Hashable]]:
        """Tie each column of limits to the columns that it is for: a missed visit has no limit."""
        ends = self.censored
        return {name: [k for k in ends if name in ends[k]] for name in limit_columns(ends)}

    def _with_absent_visits(self, frame: pd.DataFrame, marks: np.ndarray) -> pd.DataFrame:
        given, size = len(frame), self.schedule.rows.size
        added, columns = np.arange(given, size), {}
        for label, (role, values, *_) in self.readings.items():
            if role in ("subject", *PLANNED):
                blank = np.flatnonzero(is_missing(frame[label]))
                values = values.mask(np.isin(np.arange(size), blank)) if blank.size else values
            columns[label] = (
                values if is_missing(values).any() else values.astype(frame[label].dtype)
            )
        long = pd.concat(columns.values(), axis=1)
        long.columns = frame.columns.to_flat_index().drop(ADDED, errors="ignore")
        for label in self.censored if added.size else ():
            if self.readings[label].role != "subject":
                self._limit_given_rows(long, label)
        long[ADDED] = np.r_[marks, np.ones(added.size, bool)]
        long.index, long.attrs = self._index(frame.index, added), dict(frame.attrs)
        return long

    def _limit_given_rows(self, long: pd.DataFrame, label: Hashable) -> None:
        """Turn a limit that is one number into a column, which the absent visits leave blank."""
        ends, taken = list(self.censored[label]), set(map(str, long.columns))
        limited = is_missing(long[label]) & (np.arange(len(long)) < self.schedule.n_given)
        for side, (end, word) in enumerate(zip(ends, ("above", "below"), strict=True)):
            if end is not None and not isinstance(end, str):
                ends[side] = unused_name(f"{label}_{word}", taken)
                long[ends[side]] = pd.Series([end] * len(long)).where(limited)
        self.censored[label] = ends[0], ends[1]

    def _index(self, index: pd.Index, added: np.ndarray) -> pd.Index:
        """Number the added rows on from the last, or else label each as its subject's first."""
        if not added.size:
            return index
        if index.dtype.kind in "iu" and index.is_unique:
            return index.append(pd.RangeIndex(added.size, name=index.name) + int(index.max()) + 1)
        first = self.schedule.rows.min(axis=1)[self.schedule.subjects[added]]
        return index.append(index.take(first))


def has_limit(frame: pd.DataFrame, ends: Ends | tuple[Any, ...]) -> np.ndarray:
    found = np.zeros(len(frame), bool)
    for end in ends:
        found |= ~is_missing(frame[end]) if isinstance(end, str) else end is not None
    return found


def _marks(frame: pd.DataFrame) -> np.ndarray:
    """Mark the rows that an earlier run added."""
    if ADDED not in frame:
        return np.zeros(len(frame), bool)
    if not frame[ADDED].isin([0, 1]).all():
        raise DataError(f"The label {ADDED!r} is needed to mark absent visits. Rename that column.")
    return frame[ADDED].to_numpy(dtype=bool)
