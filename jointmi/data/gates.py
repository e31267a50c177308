"""Columns that exist only in the rows that other columns, their *gates*, allow."""

import graphlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import level_text
from jointmi.data.dtypes import blank_table, gaps, put
from jointmi.data.kinds import factorise
from jointmi.errors import DataError, SpecificationError, listing, require_choice

_LEAST_REPEATS = 3  # of a value that occurs nowhere else, for it to be no slip
_NEVER_SEEN = 1e-9  # the chance of a value that no row which applies has shown


@dataclass(frozen=True)
class Rule:
    """The values of each gate under which a column applies, and its value, or None, elsewhere."""

    gates: Mapping[Hashable, tuple[Any, ...]]
    elsewhere: Any = None

    def __str__(self) -> str:
        def written(value: Any) -> str:
            return repr(value) if isinstance(value, str) else level_text(value)

        tests = [f"{k!r} is {' or '.join(map(written, v))}" for k, v in self.gates.items()]
        rest = "blank" if self.elsewhere is None else written(self.elsewhere)
        return f"only where {' and '.join(tests)}, and is {rest} elsewhere"


class Skip(NamedTuple):
    """A rule, row by row."""

    rule: Rule
    shut: np.ndarray  # known not to apply
    unsure: np.ndarray  # decided by a gate's gap
    absent: np.ndarray  # no part of the column's model: shut, or unsure and holding the constant
    waits_on: tuple[Hashable, ...]  # the gates with gaps
    share: float  # of the observed rows that apply, those that hold the constant


class Evidence(NamedTuple):
    """What the columns behind a gate say of its gaps.

    Where a column is seen only in rows that apply, showing nothing is evidence too. Such gaps
    are `silent`, and the chance of that is drawn by class of levels that open the same columns.
    """

    weights: np.ndarray  # (gap, level)
    silent: np.ndarray  # (gap)
    classes: np.ndarray  # (level): the first level of its class


class Reading(NamedTuple):
    """A gate's known values. A code past the levels is a blank that does not apply; -1 is a gap."""

    codes: np.ndarray
    levels: list[Any]

    def opens(self, values: Iterable[Any]) -> np.ndarray:
        """Mark the codes that are among some values."""
        return np.array([*(level in values for level in self.levels), False])


def read_applies(given: Mapping[Hashable, Any], frame: pd.DataFrame) -> dict[Hashable, Any]:
    """Check the option `applies`, and put each column after its gates. A `Rule` is taken as is."""
    found = {k: v if isinstance(v, Rule) else _read_gates(k, v, frame) for k, v in given.items()}
    gates = {label: v.gates if isinstance(v, Rule) else v for label, v in found.items()}
    try:
        order = graphlib.TopologicalSorter(gates).static_order()
        return {label: found[label] for label in order if label in found}
    except graphlib.CycleError as error:
        raise SpecificationError(
            f"In `applies`, {listing(error.args[1][1:])} are each other's gates. Keep the "
            "direction in which the questions were asked."
        ) from None


def _read_gates(label: Hashable, given: Any, frame: pd.DataFrame) -> dict[Hashable, tuple]:
    if not isinstance(given, Mapping) or not given:
        raise SpecificationError(
            f"applies[{label!r}] must be a dict of gate to value or values, such as "
            f"{{'smoker': 1}}, not {given!r}."
        )
    gates = {}
    for gate, values in given.items():
        require_choice(gate, frame.columns.drop(label), f"gate of {label!r}:")
        levels = factorise(frame[gate])[1].tolist()
        several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
        wanted = list(values) if several else [values]
        gates[gate] = tuple(level for level in levels if level in wanted)
        # A run of numbers may have some that no row holds, but a word is more likely misspelt.
        for value in [v for v in wanted if isinstance(v, str)] if gates[gate] else wanted or [()]:
            require_choice(value, levels, f"value of the gate {gate!r}:")
    return gates


def read_gate(series: pd.Series, skip: Skip | None) -> Reading:
    """Read a gate, which may have a `skip` of its own."""
    if skip is not None and skip.rule.elsewhere is not None:
        rows = np.flatnonzero(skip.shut)
        series = put(series, rows, pd.Series([skip.rule.elsewhere] * rows.size, dtype=series.dtype))
    codes, levels = factorise(series)
    if skip is not None and skip.rule.elsewhere is None:
        codes[skip.shut] = len(levels)
    return Reading(codes, levels.tolist())


def read_skip(series: pd.Series, given: Any, readings: Mapping[Hashable, Reading]) -> Skip:
    """Set a column against its gates, and refuse the values that contradict them."""
    gates = given.gates if isinstance(given, Rule) else given
    shut, unsure = np.zeros((2, len(series)), bool)
    for gate, values in gates.items():
        codes = readings[gate].codes
        shut |= (codes >= 0) & ~readings[gate].opens(values)[codes]
        unsure |= codes < 0
    unsure &= ~shut
    seen, inside = ~gaps(series), ~shut & ~unsure
    rule = given if isinstance(given, Rule) else Rule(gates, _constant(series, shut, inside))
    constant = _holds(series, rule.elsewhere)
    if (rows := np.flatnonzero(shut & seen & ~constant)).size:
        shown = "; ".join(
            f"row {series.index[i]} has {series.iloc[i]} with "
            + ", ".join(f"{gate} {_shown(readings[gate], i)}" for gate in gates)
            for i in rows[:5]
        )
        raise DataError(
            f"{series.name!r} applies {rule}, but {rows.size:,} rows contradict that: {shown}"
            f"{'; …' * (rows.size > 5)}. Correct the gate or the value there, or widen `applies`."
        )
    share = float(np.sum(constant & inside) / max(np.sum(seen & inside), 1))
    waits_on = tuple(gate for gate in gates if (readings[gate].codes[unsure] < 0).any())
    return Skip(rule, shut, unsure, shut | (unsure & constant), waits_on, share)


def _shown(reading: Reading, row: int) -> Any:
    return [*reading.levels, "blank", "blank"][reading.codes[row]]


def _holds(series: pd.Series, value: Any) -> np.ndarray:
    codes, levels = factorise(series)
    return Reading(codes, levels.tolist()).opens([] if value is None else [value])[codes]


def _constant(series: pd.Series, shut: np.ndarray, inside: np.ndarray) -> Any:
    """Return the value that stands for "does not apply", or None where blanks do."""
    codes, levels = factorise(series)
    if not (counts := np.bincount(codes[shut & (codes >= 0)])).size:
        return None
    code, answered = counts.argmax(), np.mean(codes[inside] >= 0) if inside.any() else 1.0
    usual = counts[code] >= 0.5 * answered * shut.sum()
    reserved = counts[code] >= _LEAST_REPEATS and code not in codes[inside]
    return levels.tolist()[code] if usual or reserved else None


def weigh_gates(
    frame: pd.DataFrame, skips: Mapping[Hashable, Skip], readings: Mapping[Hashable, Reading]
) -> dict[Hashable, Evidence]:
    """Return, by gate with gaps, the evidence on every row and code.

    A column tells its gates how likely what it shows would be, if it applied and if it did not. A
    blank one passes on what the columns behind it show.
    """
    gates = dict.fromkeys(gate for skip in skips.values() for gate in skip.waits_on)
    weights = {gate: np.ones((len(frame), len(readings[gate].levels) + 1)) for gate in gates}
    for label, skip in reversed(list(skips.items())):
        seen, constant = ~gaps(frame[label]), skip.absent & ~skip.shut
        if_open, if_shut = (
            np.where(constant, skip.share or _NEVER_SEEN, 1.0),
            1.0 * (constant | ~seen),
        )
        if label in weights:
            own, mine = readings[label], weights[label]
            shares = np.bincount(own.codes[seen & ~skip.absent], minlength=mine.shape[1])
            elsewhere = np.argmax([*own.opens([skip.rule.elsewhere])[:-1], True])
            if_open, if_shut = (
                if_open * (mine @ shares) / shares.sum(),
                if_shut * mine[:, elsewhere],
            )
        several = np.sum([readings[gate].codes < 0 for gate in skip.rule.gates], axis=0) > 1
        if_open = np.where(several, np.maximum(if_open, if_shut), if_open)  # another may be shut
        for gate in skip.waits_on:
            rows = skip.unsure & (readings[gate].codes < 0)
            opens = readings[gate].opens(skip.rule.gates[gate])
            weights[gate][rows] *= np.where(opens, if_open[rows, None], if_shut[rows, None])
    return {gate: _evidence(frame, skips, gate, readings[gate], weights[gate]) for gate in gates}


def _evidence(
    frame: pd.DataFrame,
    skips: Mapping[Hashable, Skip],
    gate: Hashable,
    reading: Reading,
    weights: np.ndarray,
) -> Evidence:
    later, lacking = behind(skips, gate), reading.codes < 0
    silent = blank_table(frame[later]).to_numpy().all(axis=1)
    if all((skips[label].absent & ~skips[label].shut & lacking).any() for label in later):
        silent = np.zeros(len(frame), bool)  # each shows its constant too, so a blank says nothing
    rules = [skip.rule.gates[gate] for skip in skips.values() if gate in skip.rule.gates]
    patterns = np.array([reading.opens(values) for values in rules]).T
    return Evidence(weights, silent, np.unique(patterns, axis=0, return_inverse=True)[1].ravel())


def for_gaps(
    found: Evidence, codes: list[int], rows: np.ndarray, units: np.ndarray, label: Hashable
) -> Evidence:
    """Keep some rows and codes of the evidence, and pool it over the rows of each unit."""
    weights, shown = np.ones((units.max() + 1, len(codes))), np.zeros(units.max() + 1, bool)
    np.multiply.at(weights, units, found.weights[rows][:, codes])
    np.logical_or.at(shown, units, ~found.silent[rows])
    if (torn := weights.max(axis=1)[units] == 0).any():
        raise DataError(
            f"{label!r} is missing at row positions {listing(rows[torn])}, where no value of it "
            "lets all the observed columns behind it apply. Correct those, or widen `applies`."
        )
    classes = found.classes[codes]
    first = np.argmax(classes == classes[:, None], axis=1)
    return Evidence((weights / weights.max(axis=1, keepdims=True))[units], ~shown[units], first)


def behind(skips: Mapping[Hashable, Skip | Rule], gate: Hashable) -> list[Hashable]:
    """List the columns that a gate decides, directly or through others, each after its gates."""
    found = [gate]
    for label, skip in skips.items():
        if not (skip if isinstance(skip, Rule) else skip.rule).gates.keys().isdisjoint(found):
            found.append(label)
    return found[1:]


def skips_of(frame: pd.DataFrame, applies: Mapping[Hashable, Any]) -> dict[Hashable, Skip]:
    """Read the option `applies` against the observed values alone."""
    skips: dict[Hashable, Skip] = {}
    for label, given in read_applies(applies, frame).items():
        gates = given.gates if isinstance(given, Rule) else given
        readings = {gate: read_gate(frame[gate], skips.get(gate)) for gate in gates}
        skips[label] = read_skip(frame[label], given, readings)
    return skips


def missing_table(
    frame: pd.DataFrame, applies: Mapping[Hashable, Any], limits: Iterable[Hashable] = ()
) -> pd.DataFrame:
    """Mark the gaps, leaving out blanks that do not apply, and those in columns of `limits`."""
    missing = blank_table(frame)
    for label, skip in skips_of(frame, applies).items():
        missing[label] &= ~skip.shut
    missing[list(limits)] = False
    return missing
