"""Noticing a skip pattern: a column that is one constant under some levels of another."""

import math
from collections.abc import Collection, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.data.ranges import MOST_CODES

_LEAST_ROWS = 10  # under the gate, where the constant occurs nowhere else; twice that if it does
_CHANCE = 1e-6  # that so many rows would all hold a value that is common anyway
_SCREENED_ROWS = 200


class _Pattern(NamedTuple):
    column: Column
    gate: Column
    opens: list[Any]
    constant: float
    shut: np.ndarray  # the observed rows that show it


def find_skips(encoded: Encoded, spared: Collection[Hashable]) -> dict[Hashable, dict]:
    """Return, as the option `applies`, the patterns that bear on some gap.

    Gates with few gaps and few levels come first. A later one must explain further rows, and close
    no circle.
    """
    taken = {*spared, *encoded.skips, *encoded.limits}
    columns = [column for column in encoded.columns if column.label not in taken]
    gates = [column for column in columns if 0 < column.n_levels <= MOST_CODES]
    gated = [column for column in columns if column.role == "covariate"]
    values = np.array([encoded.values_of(column) for column in gated])
    found: dict[Column, list[_Pattern]] = {}
    for gate in sorted(gates, key=lambda c: (c.rows.size, c.n_levels)) if gated else ():
        for pattern in _patterns(encoded, gate, gated, values):
            earlier = found.get(pattern.column, [])
            new = pattern.shut & ~np.any([one.shut for one in earlier], axis=0)
            agrees = all(one.constant == pattern.constant for one in earlier)
            if agrees and new.sum() >= _LEAST_ROWS and not _decides(found, pattern.column, gate):
                found[pattern.column] = [*earlier, pattern]
    return {c.label: {one.gate.label: one.opens for one in own} for c, own in found.items()}


def _decides(found: dict[Column, list[_Pattern]], gate: Column, column: Column) -> bool:
    return gate is column or any(_decides(found, gate, one.gate) for one in found.get(column, ()))


def _patterns(
    encoded: Encoded, gate: Column, columns: list[Column], values: np.ndarray
) -> Iterator[_Pattern]:
    codes = encoded.values_of(gate)
    members = [np.flatnonzero(codes == level) for level in range(gate.n_levels)]
    some = [values[:, rows[:_SCREENED_ROWS]] for rows in members if rows.size >= _LEAST_ROWS]
    alike = [np.fmin.reduce(x, axis=1) == np.fmax.reduce(x, axis=1) for x in some]
    for j in np.flatnonzero(np.any(alike, axis=0)):
        column = columns[j]
        if column is not gate and column.rows.size + gate.rows.size:
            yield from _pattern(encoded, gate, column, members)


def _pattern(
    encoded: Encoded, gate: Column, column: Column, members: list[np.ndarray]
) -> Iterator[_Pattern]:
    values, codes = encoded.values_of(column), encoded.values_of(gate)
    both = ~np.isnan(values + codes)
    units = np.arange(both.size) if not column.set_level else encoded.groups
    assert units is not None
    assert gate.levels is not None
    closing = {}
    for level, rows in enumerate(members):
        seen = rows[both[rows]]
        count = np.unique(units[seen]).size
        if count >= _LEAST_ROWS and np.ptp(values[seen]) == 0:
            closing[level] = values[seen[0]], count
    if len({value for value, _ in closing.values()}) != 1:
        return
    constant, count = next(iter(closing.values()))[0], sum(n for _, n in closing.values())
    shut = both & np.isin(codes, list(closing))
    elsewhere = values[both & ~shut]
    if np.unique(elsewhere).size < 2:
        return
    chance = count * math.log(np.mean(values[both] == constant))
    if constant in elsewhere and (count < 2 * _LEAST_ROWS or chance > math.log(_CHANCE)):
        return
    opens = [value for level, value in enumerate(gate.levels.tolist()) if level not in closing]
    # A gate is drawn without the column, which would waste what that says of its other levels.
    if len(opens) == 1 or (np.isnan(values) | (values == constant))[gate.rows].all():
        yield _Pattern(column, gate, opens, constant, shut)
