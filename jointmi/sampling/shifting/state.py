"""A set of shifts while it is being applied, and the cells of one column that it may move."""

import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jointmi.data.columns import Column, safe_names
from jointmi.notes import Note
from jointmi.sampling.shifting.cells import Table
from jointmi.sampling.shifting.deltas import Shifted, labels_read, read_delta
from jointmi.sampling.shifting.recomputing import Computed
from jointmi.sampling.shifting.skips import Rules


class Drawn(NamedTuple):
    """The cells of a column that a model drew, and their shift as it was given."""

    label: Hashable
    delta: Any
    units: np.ndarray  # of every row, as `Table.units` gives them
    rows: np.ndarray
    values: np.ndarray  # (imputation, drawn row)
    applies: np.ndarray  # likewise


@dataclass
class Shifting:
    """`table` is changed a column at a time, and `before` never is."""

    before: Table
    table: Table
    rules: Rules
    computed: Computed
    notes: list[Note]
    departs: bool = False  # from missing at random

    def read(
        self, drawn: Drawn, censored: np.ndarray, **described: Any
    ) -> tuple[Column, np.ndarray]:
        """Note a shift, and return the column as `described`, and the shift by level and row."""
        label, rows = drawn.label, drawn.rows
        column = Column(label, safe_names([label])[label], rows=rows, **described)
        frame = self.before.settled(set(labels_read(drawn.delta, self.table.data)) - {label})
        shifted = Shifted(frame, column, drawn.units[rows], censored)
        delta, note = read_delta(shifted, drawn.delta, " after imputing")
        self.notes.append(note)
        self.departs |= bool(delta.any())
        return column, delta[:, rows]

    def uniforms(self, label: Hashable, units: np.ndarray, stream: int) -> np.ndarray:
        """Return random numbers as (imputation, row), alike within each of the `units`.

        They depend on the column's draws alone, so every shift of it has the same ones.
        """
        draws = np.nan_to_num(self.before[label].draws)
        seed = [zlib.crc32(repr(label).encode()), zlib.crc32(draws.tobytes()), stream]
        distinct, own = np.unique(units, return_inverse=True)
        return np.random.default_rng(seed).random((self.table.m, distinct.size))[:, own]
