"""Shifting finished imputations, a column at a time."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jointmi.data.ranges import MOST_CODES
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.notes import as_note
from jointmi.sampling.contents import Contents, Result
from jointmi.sampling.shifting import skips
from jointmi.sampling.shifting.cells import Cells, Table
from jointmi.sampling.shifting.deltas import check_shift
from jointmi.sampling.shifting.levels import move_levels
from jointmi.sampling.shifting.measurements import move_numbers
from jointmi.sampling.shifting.recomputing import Computed, Frames
from jointmi.sampling.shifting.state import Drawn, Shifting


def shift(old: Result, frames: Frames, deltas: Any) -> Result:
    """Do as `Imputations.shift` does. `frames` gives the completed frames of any imputations."""
    computed, before, table = Computed(old, frames), Table(old), Table(old)
    _check(old, computed, deltas)
    for label, delta in deltas.items():
        before[label] = table[label] = _as_meant(before, label, delta)
    rules = skips.rules_of(before, deltas)
    shifting = Shifting(before, table, rules, computed, list(map(as_note, old.notes)))
    changed: set[Hashable] = set()
    for label in [*(k for k in old.data if k in deltas and k not in rules), *rules]:
        if label in rules and not changed.isdisjoint(rules[label].gates):
            uniforms = shifting.uniforms(label, before.units(label), 2)
            if skips.follow(table, before, rules, label, uniforms):
                changed.add(label)
        if label in deltas and _move(shifting, label, deltas[label]):
            changed.add(label)
    assumed = replace(old._assumptions, at_random=False) if shifting.departs else old._assumptions
    new = table.written(old, [label for label in old.data if label in changed])
    new = replace(new, notes=tuple(shifting.notes), _assumptions=assumed)
    return computed.following(old, new, changed) if changed else new


def _check(old: Contents, computed: Computed, deltas: Any) -> None:
    if not isinstance(deltas, Mapping) or not deltas:
        raise SpecificationError(
            f'shift takes a dict by column, such as {{"x": "0.5 * d"}}, not {deltas!r}.'
        )
    for label, delta in deltas.items():
        require_choice(label, old.data.columns, "column in shift:")
        check_shift(label, delta)
        if label in computed.derived or label in old._assumptions.assigned:
            inputs = listing(computed.inputs.get(label, ())) or "other columns"
            raise SpecificationError(
                f"{label!r} is computed from {inputs}. Shift those, and it will follow them."
            )


def _as_meant(table: Table, label: Hashable, delta: Any) -> Cells:
    """Read a few numeric codes as levels if the user has said that they are, and else as numbers.

    A dict by level says so. The default model's own choice must not change what a shift means.
    """
    cells, by_level = table[label], isinstance(delta, Mapping)
    if cells.levels is None:
        codes, draws = (np.unique(x[~np.isnan(x)]) for x in (cells.observed, cells.draws))
        coded = by_level and codes.size <= MOST_CODES and np.isin(draws, codes).all()
        return cells.as_levels(table.data[label]) if coded else cells
    notes = map(as_note, table.contents.notes)
    guessed = any(note.code == "codes_as_levels" and label in note.columns for note in notes)
    is_question = any(label in rule.gates for rule in table.assumed.applies.values())
    return cells.as_numbers() if guessed and not (by_level or is_question) else cells


def _move(shifting: Shifting, label: Hashable, delta: Any) -> bool:
    """Shift one column, and say whether any cell changed."""
    table, cells, units = shifting.table, shifting.table[label], shifting.before.units(label)
    # A value that is observed elsewhere in its set or subject was copied, not drawn.
    at = ~np.isin(units[cells.rows], units[~np.isnan(cells.observed)])
    rows, old = cells.rows[at], cells.draws[:, at]
    applies = skips.applies(table, shifting.rules, label, rows) & ~np.isnan(old)
    settled = label in table.assumed.columns and table.assumed.columns[label].method == "settled"
    if settled or not rows.size or not (applies.any() or label in shifting.rules):
        raise SpecificationError(
            f"No value of {label!r} was drawn, so there is none to shift. Take it out of shift."
        )
    move = move_numbers if cells.levels is None else move_levels
    new = np.where(applies, move(shifting, Drawn(label, delta, units, rows, old, applies)), old)
    draws = cells.draws.copy()
    draws[:, at] = new
    table[label] = replace(cells, draws=draws)
    return bool((new != old)[applies].any())
