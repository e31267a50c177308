"""Columns of limits that are known by their names, such as `crp_below` beside `crp`.

A name lasts through a merge, a concatenation and a file, as a frame's `attrs` do not.
"""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.dtypes import family, is_missing, to_numbers
from jointmi.notes import Note

# A merge or a pivot may add a suffix to both names, and some programs change their case.
_NAME = re.compile(r"(.+)_(above|below)((?:[\W_].*)?)", re.IGNORECASE | re.DOTALL)
_CHANCE = 1e-6  # that an unrelated column is blank in every row that has a limit
_SCREENED_ROWS = 20


class _Named(NamedTuple):
    """A column with such a name, and the column that the name points to, if there is one."""

    label: str
    side: int  # in (low, high)
    stem: str
    owner: Hashable | None


def limits_by_name(frame: pd.DataFrame) -> dict[Hashable, list[str | None]]:
    """Return, by column, the (low, high) columns of limits that stand beside it.

    Those hold numbers, and are blank wherever it is observed.
    """
    found: dict[Hashable, list[str | None]] = {}
    for label, side, _, owner in _named(frame):
        if owner is None or not _only_beside_blanks(frame[label], frame[owner]):
            continue
        if not _is_flag(frame[label], side, frame[owner]):
            found.setdefault(owner, [None, None])[side] = label
    return found


def unused_limits(
    frame: pd.DataFrame, censored: Mapping[Hashable, Sequence[Any]], spared: Collection[Hashable]
) -> Iterator[Note]:
    """Warn of each column that looks like limits, beside blanks that have no limit on that side."""
    named = list(_named(frame))
    taken = {*spared, *(one.label for one in named)}
    if not (unused := [one for one in named if one.label not in spared]):
        return
    others = {label: j for j, label in enumerate(k for k in frame if k not in taken)}
    blanks = np.array([is_missing(frame[label]) for label in others]).reshape(-1, len(frame))
    for one in unused:
        if (column := _likely_owner(frame, one, others, blanks)) is None:
            continue
        ends = list(censored.get(column, (None, None)))
        if ends[one.side] is not None or (column in censored and ends[1 - one.side] is None):
            continue  # the user has said what they are
        ends[one.side] = one.label
        yield Note(
            f"{one.label!r} is filled only where {column!r} is missing, and those values are "
            f"imputed with no limit. If it holds their limits, in the units of {column!r}, pass "
            f"censored={ {column: tuple(ends)}!r}. If it only marks them, write the limit in it "
            "first. Otherwise rename it.",
            code="limits_not_used",
            columns=[column, one.label],
            warning=True,
        )


def _likely_owner(
    frame: pd.DataFrame, one: _Named, others: dict[Hashable, int], blanks: np.ndarray
) -> Hashable | None:
    """Find a column that is blank wherever there is a limit, by its name or beyond chance.

    `blanks` marks the missing values of the `others`.
    """
    rows = np.flatnonzero(~is_missing(frame[one.label]))
    shares: dict[Hashable, float] = {}
    if one.owner is None:  # a few rows rule out most
        able = list(compress(others, np.asarray(blanks[:, rows[:_SCREENED_ROWS]].all(axis=1))))
    else:
        able = [one.owner] * (one.owner in others)
    for label in able if rows.size else ():
        share, alike = blanks[others[label]].mean(), str(label).startswith(one.stem)
        likely = alike or share**rows.size < _CHANCE
        if likely and _only_beside_blanks(frame[one.label], frame[label]):
            shares[label] = share
    return min(shares, key=shares.__getitem__, default=None)


def _named(frame: pd.DataFrame) -> Iterator[_Named]:
    labels = {str(label): label for label in frame.columns}
    for label in frame.columns:
        if isinstance(label, str) and (parts := _NAME.fullmatch(label)):
            stem, side, suffix = parts.groups()
            yield _Named(label, int(side.lower() == "below"), stem, labels.get(stem + suffix))


def _only_beside_blanks(limits: pd.Series, values: pd.Series) -> bool:
    numbers = (family(c) in ("integer", "float") or is_missing(c).all() for c in (limits, values))
    return bool((is_missing(limits) | is_missing(values)).all()) and all(numbers)


def _is_flag(limits: pd.Series, side: int, values: pd.Series) -> bool:
    """Say whether a column holds only zeros and ones, with observed values on their wrong side."""
    given = to_numbers(limits)[~is_missing(limits)]
    if not given.size or not np.isin(given, (0, 1)).all():
        return False
    observed = to_numbers(values)
    return bool(np.ptp(given) or (observed < given[0] if side else observed > given[0]).any())
