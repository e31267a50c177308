"""Splitting a table's observed cells into folds, and hiding one fold."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from jointmi.data.censoring import read_limits
from jointmi.data.columns import Column, unused_name
from jointmi.data.dtypes import is_missing, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.skip_patterns import behind
from jointmi.workbench.ampute import without


def assign_folds(encoded: Encoded, column: Column, folds: int, rng: Generator) -> np.ndarray:
    """Give a fold to each observed cell that surely applies, and -1 to the rest.

    A value that a set or a subject shares is hidden in all its rows.
    """
    seen = ~is_missing(encoded.frame[column.label])
    if (skip := encoded.skips.get(column.label)) is not None:
        seen &= ~skip.skipped & ~skip.unsure
    keys = np.arange(seen.size) if (shared := encoded.units(column)) is None else shared
    distinct, units = np.unique(keys[seen], return_inverse=True)
    fold = np.full(seen.size, -1)
    fold[seen] = (rng.permutation(distinct.size) % folds)[units]
    return fold


def rounds(encoded: Encoded, labels: Collection[Hashable]) -> list[list[Hashable]]:
    """Group the columns so that none is hidden with its filter questions, and may be skipped."""
    later = [label for question in labels for label in behind(encoded.skips, question)]
    depths = sorted({later.count(label) for label in labels})
    return [[label for label in labels if later.count(label) == depth] for depth in depths]


def with_follow_ups(
    encoded: Encoded, hidden: Mapping[Hashable, np.ndarray]
) -> dict[Hashable, np.ndarray]:
    """Mark too the follow-up items of each hidden filter question, which would give it away."""
    marks = dict(hidden)
    for question, rows in hidden.items():
        for label in behind(encoded.skips, question):
            marks[label] = marks.get(label, False) | rows
    return marks


def hide(
    encoded: Encoded, hidden: Mapping[Hashable, np.ndarray]
) -> tuple[pd.DataFrame, dict[Hashable, Any]]:
    """Return the table without the marked cells, and the option `censored` that goes with it."""
    frame, censored = encoded.frame.copy(), dict(encoded.censored)
    taken = set(map(str, frame.columns))
    for label, marks in hidden.items():
        frame[label] = without(frame[label], np.flatnonzero(marks))
        if label in censored:
            names = [unused_name(f"{label} {end}", taken) for end in ("low", "high")]
            for name, side in zip(names, _limits(encoded, label, marks), strict=True):
                frame[name] = np.where(np.isfinite(side), side, np.nan)
            censored[label] = (names[0], names[1])
    frame.attrs = {}
    return frame, censored


def _limits(encoded: Encoded, label: Hashable, marks: np.ndarray) -> np.ndarray:
    """Return each missing value's limits. A hidden one is known to be in the assay's range."""
    values, rows = (
        to_numbers(encoded.frame[label]),
        np.flatnonzero(is_missing(encoded.frame[label])),
    )
    limits = read_limits(encoded.frame, label, encoded.censored[label], rows)
    known = limits[:, rows]
    for side, sign in enumerate((1.0, -1.0)):
        beyond = sign * known[1 - side, np.isinf(known[side]) & np.isfinite(known[1 - side])]
        end = encoded.censored[label][1 - side]
        own = sign * to_numbers(encoded.frame[end]) if isinstance(end, str) else np.nan
        bound = np.where(own <= sign * values, own, beyond.min(initial=np.inf))
        passed = marks & (bound <= sign * values) & bool(beyond.size)
        limits[side, passed] = sign * bound[passed]
    return limits
