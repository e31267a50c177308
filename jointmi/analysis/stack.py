"""The arrays of many data sets in one stack of rows, from which a batch is taken at once."""

from dataclasses import dataclass

import numpy as np

from jointmi.analysis.families.family import FitData

_MOST_CELLS = 1_000_000  # of the model matrices in a batch


@dataclass(frozen=True)
class Stack:
    """Encoded rows, and the positions in them of each data set's."""

    rows: FitData
    positions: list[np.ndarray]

    def problem(self, i: int) -> FitData:
        return self.rows.take(self.positions[i])

    def batch_size(self) -> int:
        """Say how many data sets to take at once: one, unless their terms alone differ.

        Copies stay apart, since rounding depends on the place in a batch.
        """
        if len(set(map(len, self.positions))) > 1 or not np.isfinite(self.rows.x).all():
            return 1
        every = np.array(self.positions)
        at = every[:, (every != every[0]).any(axis=0)]
        taken = (None if part is None else part.take(at, axis=0) for part in self.rows)
        terms, *rest = (part is not None and (part != part[0]).any() for part in taken)
        if not terms or any(rest):
            return 1
        return max(_MOST_CELLS // (self.positions[0].size * self.rows.x.shape[1]), 1)

    def differences(
        self,
        batch: range,
        columns: list[int],
        scales: np.ndarray,
        rows: np.ndarray,
        origins: np.ndarray,
    ) -> np.ndarray:
        """Return scaled columns at `rows`, less those at `origins`, as (row, term, data set)."""
        every = np.array([self.positions[i] for i in batch]).T
        x = np.empty((rows.size, len(columns), len(batch)))
        for term, column, scale in zip(x.swapaxes(0, 1), columns, scales, strict=True):
            values = self.rows.x[:, column].take(every)
            np.multiply(values.take(rows, axis=0) - values.take(origins, axis=0), scale, out=term)
        return x
