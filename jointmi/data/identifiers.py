"""Labels that repeat over the rows of one person or cluster, and that nobody declared.

A label shows itself by the other columns. One of them is constant among its rows, or else one never
repeats there, as a visit's number does not. Numbers are labels only if neighbouring ones are no
more alike than distant ones, which tells an identifier from an age.
"""

from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.designs import group_label
from jointmi.data.dtypes import NUMERIC, family, is_missing, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.kinds import factorise
from jointmi.data.ranges import is_row_number
from jointmi.data.sets import agrees_beyond_chance, set_values
from jointmi.errors import listing

_LEAST_LABELS, _LEAST_IDENTIFIED = 10, 20
_MOST_ROWS_EACH = 15  # on average; with more, a label can have effects of its own
_MOST_TRIED, _SCREENED_PAIRS = 10, 500
_CHANCE, _MOST_COUNTED = 1e-6, 4  # that a column is constant by luck, and the rows of a label
_LEAST_CLUSTERING, _MOST_SMOOTHNESS = 0.2, 0.5  # correlations within labels, and between neighbours


class _Label(NamedTuple):
    name: Hashable
    codes: np.ndarray  # in the order of the values
    numeric: bool
    identifies: bool  # whether its values look like an identifier's


def note_undeclared(encoded: Encoded, named: Collection[Hashable]) -> None:
    """Take a repeating identifier out of the model unless it is `named`, and warn.

    Warn too of an incomplete column that is constant within any other label.
    """
    for label in _candidates(encoded):
        constant = list(_constant_within(encoded, label))
        split = [c.label for c in constant if _is_split(encoded, c, label.codes)]
        own = next((c for c in encoded.columns if c.label == label.name), None)
        free = own is not None and label.identifies and label.name not in named
        if own is not None and free and (constant or _has_visits(encoded, label)):
            encoded.carry(own)
            _warn(encoded, label.name, split, dropped=True)
            return
        if split:
            _warn(encoded, label.name, split, dropped=False)
            return


def _warn(encoded: Encoded, name: Hashable, split: list[Hashable], dropped: bool) -> None:
    said = [f"{name!r} looks like an identifier that repeats, so it is no predictor."] * dropped
    if split:
        said.append(
            f"{listing(split)} is constant within each {name!r}, but is imputed row by row, so "
            "those rows will get different values."
        )
    clusters = f"pass design=jm.Clustered({name!r}) or jm.Matched(...)"
    ways = [f"if it names people, pass subject={name!r}"] * (encoded.subject is None)
    ways += [f"if it names clusters or sets, {clusters}"] * (encoded.design is None)
    ways = ways or [f"to have one value for each, pass subject={name!r} instead"]
    ways += ["if it is a measurement or a factor, name it in `kinds`"] * dropped
    remedy = "; ".join(ways)
    said.append(f"{remedy[0].upper()}{remedy[1:]}.")
    encoded.note(" ".join(said), code="undeclared_subject", columns=[name, *split], warning=True)


def _candidates(encoded: Encoded) -> list[_Label]:
    """List the complete columns of whole numbers or text that repeat, the likeliest first."""
    own = [c.label for c in encoded.columns if c.role == "covariate" and not c.rows.size]
    shared = {c.label for c in encoded.columns if c.set_level or c.subject_level}
    declared, found = (group_label(encoded.design), encoded.subject), []
    for name in (k for k in [*own, *encoded.carried] if k not in declared):
        series = encoded.frame[name]
        numeric = family(series) in NUMERIC
        if family(series) not in ("integer", "float", "text", "category") or _is_odd(series):
            continue
        if numeric and not (to_numbers(series) % 1 == 0).all():
            continue
        codes, levels = factorise(series)
        if _LEAST_LABELS <= (count := len(levels)) < codes.size:
            many = count >= max(_LEAST_IDENTIFIED, codes.size / _MOST_ROWS_EACH)
            alike = (
                many and name not in shared and (not numeric or is_row_number(to_numbers(levels)))
            )
            found.append(_Label(name, codes, numeric, alike))
    return sorted(found, key=lambda one: (not one.identifies, -one.codes.max()))[:_MOST_TRIED]


def _is_odd(series: pd.Series) -> bool:
    """Say whether a column, which may be an excluded one, cannot be read as labels."""
    if isinstance(series.dtype, pd.SparseDtype) or is_missing(series).any():
        return True
    return family(series) == "float" and not np.isfinite(to_numbers(series)).all()


def _constant_within(encoded: Encoded, label: _Label) -> Iterator[Column]:
    order = np.argsort(label.codes, kind="stable")
    pairs = np.flatnonzero(np.diff(label.codes[order]) == 0)[:_SCREENED_PAIRS]
    differs = np.abs(encoded.values[:, order[pairs]] - encoded.values[:, order[pairs + 1]]) > 0
    for j in np.flatnonzero(~differs.any(axis=1)):
        column, values = encoded.columns[j], encoded.values[j]
        if column.label == label.name or set_values(values, label.codes) is None:
            continue
        rows = encoded.observed_rows(column)
        # One crowded label, such as the end of follow-up, must not supply all the evidence.
        rows = rows[pd.Series(rows).groupby(label.codes[rows]).cumcount() < _MOST_COUNTED]
        values, codes = values[rows], label.codes[rows]
        beyond_chance = rows.size > 1 and agrees_beyond_chance(values, codes, _CHANCE)
        if beyond_chance and not (label.numeric and _is_smooth(values, codes)):
            yield column


def _is_split(encoded: Encoded, column: Column, codes: np.ndarray) -> bool:
    """Say whether a missing value would be drawn apart from the other values of its label."""
    if column.label in encoded.derived:
        return False
    drawn_apart = np.bincount(codes, encoded.heads(column) & ~encoded.absent(column))
    return bool((drawn_apart[codes[column.rows]] > 1).any())


def _has_visits(encoded: Encoded, label: _Label) -> bool:
    """Say whether one column never repeats within a label, and another clusters there."""
    codes, sizes = label.codes, np.bincount(label.codes)
    least = -np.log(_CHANCE) / (sizes @ (sizes - 1) / 2)  # chance that two rows agree

    def numbers_rows(values: np.ndarray) -> bool:
        _, own, counts = np.unique(values, return_inverse=True, return_counts=True)
        if counts.size >= sizes.size or np.sum((counts / own.size) ** 2) < least:
            return False
        return np.unique(codes * counts.size + own).size == own.size

    def clusters(values: np.ndarray) -> bool:
        seen = ~np.isnan(values)
        y, own = values[seen], np.unique(codes[seen], return_inverse=True)[1]
        spare = y.size - own.max(initial=0) - 1
        if spare < _LEAST_IDENTIFIED:
            return False
        within = np.sum((y - (np.bincount(own, y) / np.bincount(own))[own]) ** 2) / spare
        share = 1 - max(_LEAST_CLUSTERING, 4 / np.sqrt(spare))
        return bool(within < share * y.var()) and not (label.numeric and _is_smooth(y, own))

    others = [(c, x) for c, x in zip(encoded.columns, encoded.values, strict=True)]
    others = [(c, x) for c, x in others if c.label != label.name]
    complete = (x for c, x in others if not c.rows.size)
    return any(map(numbers_rows, complete)) and any(clusters(x) for _, x in others)


def _is_smooth(values: np.ndarray, codes: np.ndarray) -> bool:
    """Say whether neighbouring labels have like means, by rank."""
    ranks = pd.Series(values).groupby(codes).mean().rank().to_numpy()
    return bool(np.mean(np.diff(ranks) ** 2) <= 2 * (1 - _MOST_SMOOTHNESS) * ranks.var())
