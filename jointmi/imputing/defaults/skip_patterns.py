"""Noticing a skip pattern: a column that is one constant under some levels of another."""

import math
from collections.abc import Collection, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.data.ranges import MOST_CODES

_LEAST_ROWS = 10  # that are skipped, if the constant occurs nowhere else; twice that if it does
_CHANCE = 1e-6  # that so many rows would all hold a value that is common anyway
_SCREENED_ROWS = 200


class _Pattern(NamedTuple):
    column: Column
    question: Column
    answers: list[Any]
    constant: float
    skipped: np.ndarray  # the observed rows that show it


def find_skips(encoded: Encoded, spared: Collection[Hashable]) -> dict[Hashable, dict]:
    """Return, as the option `applies`, the patterns that bear on some missing value.

    Filter questions with few missing values and few levels come first. A later one must explain
    further rows, and must not itself depend on the column that it filters.
    """
    taken = {*spared, *encoded.skips, *encoded.limits}
    columns = [column for column in encoded.columns if column.label not in taken]
    questions = [column for column in columns if 0 < column.n_levels <= MOST_CODES]
    items = [column for column in columns if column.role == "covariate"]
    values = np.array([encoded.values_of(column) for column in items])
    found: dict[Column, list[_Pattern]] = {}
    for question in sorted(questions, key=lambda c: (c.rows.size, c.n_levels)) if items else ():
        for pattern in _patterns(encoded, question, items, values):
            earlier = found.get(pattern.column, [])
            new = pattern.skipped & ~np.any([one.skipped for one in earlier], axis=0)
            agrees = all(one.constant == pattern.constant for one in earlier)
            if (
                agrees
                and new.sum() >= _LEAST_ROWS
                and not _decides(found, pattern.column, question)
            ):
                found[pattern.column] = [*earlier, pattern]
    return {c.label: {one.question.label: one.answers for one in own} for c, own in found.items()}


def _decides(found: dict[Column, list[_Pattern]], question: Column, column: Column) -> bool:
    return question is column or any(
        _decides(found, question, one.question) for one in found.get(column, ())
    )


def _patterns(
    encoded: Encoded, question: Column, columns: list[Column], values: np.ndarray
) -> Iterator[_Pattern]:
    codes = encoded.values_of(question)
    members = [np.flatnonzero(codes == level) for level in range(question.n_levels)]
    some = [values[:, rows[:_SCREENED_ROWS]] for rows in members if rows.size >= _LEAST_ROWS]
    alike = [np.fmin.reduce(x, axis=1) == np.fmax.reduce(x, axis=1) for x in some]
    for j in np.flatnonzero(np.any(alike, axis=0)):
        column = columns[j]
        if column is not question and column.rows.size + question.rows.size:
            yield from _pattern(encoded, question, column, members)


def _pattern(
    encoded: Encoded, question: Column, column: Column, members: list[np.ndarray]
) -> Iterator[_Pattern]:
    values, codes = encoded.values_of(column), encoded.values_of(question)
    both = ~np.isnan(values + codes)
    if column.subject_level > question.subject_level:  # that would split a subject's value
        return
    units = np.arange(both.size) if (shared := encoded.units(column)) is None else shared
    assert question.levels is not None
    skipping = {}
    for level, rows in enumerate(members):
        seen = rows[both[rows]]
        count = np.unique(units[seen]).size
        if count >= _LEAST_ROWS and np.ptp(values[seen]) == 0:
            skipping[level] = values[seen[0]], count
    if len({value for value, _ in skipping.values()}) != 1:
        return
    constant, count = next(iter(skipping.values()))[0], sum(n for _, n in skipping.values())
    skipped = both & np.isin(codes, list(skipping))
    elsewhere = values[both & ~skipped]
    if np.unique(elsewhere).size < 2:
        return
    chance = count * math.log(np.mean(values[both] == constant))
    if constant in elsewhere and (count < 2 * _LEAST_ROWS or chance > math.log(_CHANCE)):
        return
    answers = [
        value for level, value in enumerate(question.levels.tolist()) if level not in skipping
    ]
    # A filter question is drawn without its follow-up item. With several levels that lead to the
    # item, that would waste what an observed answer says about which level it was.
    if len(answers) == 1 or (np.isnan(values) | (values == constant))[question.rows].all():
        yield _Pattern(column, question, answers, constant, skipped)
