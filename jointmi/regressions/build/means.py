"""Slots that hold a mean over each row's set, or over its subject's rows."""

import numpy as np

from jointmi.regressions.build.table import Table
from jointmi.regressions.sampler.set_means import MEAN


class Means:
    """Makes those slots. `rows` lists the ones that follow a draw, as `sampler.set_means` says."""

    def __init__(self, table: Table) -> None:
        self._table, self.rows = table, list[tuple[int, ...]]()
        self._made: dict[tuple[int, ...], int] = {}
        self._zeros: int | None = None

    def of(self, averaged: int, multiplier: int, left_out: int | None, by_subject: bool) -> int:
        """Return `multiplier` × (the total of a slot − `left_out` × the row's own value)."""
        encoded, program = self._table.encoded, self._table.program
        if left_out is None:
            left_out = self._zeros = self._zeros or program.fixed(0.0)
        if (key := (averaged, multiplier, left_out, int(by_subject))) not in self._made:
            groups, x = encoded.subjects if by_subject else encoded.groups, program.values
            assert groups is not None
            total = np.bincount(groups, x[averaged])[groups] - x[left_out] * x[averaged]
            slot = self._made[key] = program.fixed(x[multiplier] * total)
            if program.sources[averaged] or any(row[MEAN] == averaged for row in self.rows):
                self.rows.append((slot, *key, len(self.rows)))
        return self._made[key]
