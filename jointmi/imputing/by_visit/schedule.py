"""Which row of a long table holds each subject's each visit."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import level_text
from jointmi.data.dtypes import NUMERIC, family, is_missing
from jointmi.data.kinds import factorise
from jointmi.errors import DataError, SpecificationError, listing, require_choice

MOST_VISITS = 12
_NUMBER = re.compile(r"(?:^-)?\d+(?:\.\d+)?")


@dataclass(frozen=True, eq=False)
class Schedule:
    """The visits that every subject should have made.

    Attributes
    ----------
    times, ordered
        The visits' values, and whether the data show that this is their order in time.
    rows
        Row positions as (subject, visit). Those from `n_given` on are of the absent visits.
    """

    subject: Hashable
    time: Hashable
    times: list[Any]
    ordered: bool
    rows: np.ndarray
    n_given: int

    @cached_property
    def subjects(self) -> np.ndarray:
        """Each row's subject, from 0."""
        return np.argsort(self.rows.ravel()) // len(self.times)

    @cached_property
    def visits(self) -> np.ndarray:
        """Each row's visit, from 0."""
        return np.argsort(self.rows.ravel()) % len(self.times)

    def title(self, visit: int) -> str:
        return level_text(self.times[visit])


def read_schedule(frame: pd.DataFrame, subject: Hashable, time: Hashable) -> Schedule:
    """Check the options `subject` and `time`, and place each row."""
    if subject is None:
        raise SpecificationError(
            f"time={time!r} needs `subject`, the column that says whose visit each row is."
        )
    for name, label in (("subject", subject), ("time", time)):
        _require_complete(frame, name, label)
    if subject == time:
        raise SpecificationError(f"`subject` and `time` must differ, and both are {time!r}.")
    subjects, (visits, times, ordered) = pd.factorize(frame[subject])[0], _in_order(frame[time])
    _refuse_count(times, subject, time)
    rows = np.full((subjects.max() + 1, len(times)), -1)
    rows[subjects, visits] = np.arange(len(frame))
    if (repeated := np.flatnonzero(rows[subjects, visits] != np.arange(len(frame)))).size:
        first = repeated[0]
        same = np.flatnonzero((subjects == subjects[first]) & (visits == visits[first]))
        raise DataError(
            f"A subject has one row for each visit, but row positions {listing(same)} all have "
            f"{subject!r} {level_text(frame[subject].iloc[first])} and {time!r} "
            f"{level_text(times[visits[first]])}; {repeated.size:,} rows are repeats in all. Keep "
            "one row of each, or if subjects' numbers start afresh in each centre, join the two "
            "into one column."
        )
    if len(rows) == len(frame):
        raise DataError(
            f"No value of {subject!r} has two rows, so nothing shows how visits are related. "
            "Check that it names the subject and not the row, or leave `subject` and `time` out."
        )
    absent = rows < 0
    rows[absent] = len(frame) + np.arange(absent.sum())
    return Schedule(subject, time, times, ordered, rows, len(frame))


def _require_complete(frame: pd.DataFrame, name: str, label: Hashable) -> None:
    if not isinstance(label, Hashable):
        raise SpecificationError(
            f"{name} must name one column, not {label!r}. Join several into one."
        )
    require_choice(label, frame.columns, f"column in `{name}`:")
    if (rows := np.flatnonzero(is_missing(frame[label]))).size:
        raise DataError(
            f"{name}={label!r} is missing at row positions {listing(rows)}. It cannot be imputed: "
            "fill it in, or drop those rows."
        )


def _refuse_count(times: list[Any], subject: Hashable, time: Hashable) -> None:
    if len(times) == 1:
        raise DataError(
            f"time={time!r} is {level_text(times[0])} in every row, so there are no visits to "
            "relate. Leave `time` out."
        )
    if len(times) > MOST_VISITS:
        raise SpecificationError(
            f"time={time!r} has {len(times):,} distinct values, and at most {MOST_VISITS} visits "
            "can each have a model of their own. If visits were scheduled, name a column of the "
            "scheduled ones. Otherwise leave `time` out and impute with random slopes, as in "
            f"analysis='y ~ {time} + (1 + {time} | {subject})', family='linear'."
        )


def _in_order(column: pd.Series) -> tuple[np.ndarray, list[Any], bool]:
    """Return each row's visit and the visits' values. "Week 2" comes before "Week 10"."""
    if family(column) == "mixed":
        raise DataError(
            f"time={column.name!r} mixes numbers with words: {listing(column.unique())}. Make it "
            "an ordered categorical, with the visits in their order."
        )
    codes, levels = factorise(column)
    times, declared = levels.tolist(), getattr(column.dtype, "ordered", False)
    worded = all(isinstance(value, str) for value in times) and family(column) not in NUMERIC
    if declared or not worded or times != sorted(times):  # categories that someone put in order
        return codes, times, True
    numbers = [_NUMBER.findall(text) for text in times]
    if len({_NUMBER.sub("", text) for text in times}) > 1 or set(map(len, numbers)) != {1}:
        return codes, times, False
    order = np.argsort([float(number) for (number,) in numbers], kind="stable")
    return np.argsort(order)[codes], [times[k] for k in order], True
