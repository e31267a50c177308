"""The arrays of many data sets in one stack of rows, from which a batch is taken at once."""

from dataclasses import dataclass

import numpy as np

from jointmi.analysis.families.family import FitData
from jointmi.numerics.jit.compiling import kernel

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
        every = np.array([self.positions[i] for i in batch])
        out = np.empty((rows.size, len(columns), len(batch)))
        _subtract(self.rows.x, every, np.array(columns), scales.copy(), rows, origins, out)
        return out


@kernel
def _subtract(
    x: np.ndarray,
    positions: np.ndarray,
    columns: np.ndarray,
    scales: np.ndarray,
    rows: np.ndarray,
    origins: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with no arrays on the way, whose fresh pages would cost more than the fits."""
    for i in range(rows.size):
        for j in range(len(positions)):
            own, origin = x[positions[j, rows[i]]], x[positions[j, origins[i]]]
            for a in range(columns.size):
                out[i, a, j] = scales[a] * (own[columns[a]] - origin[columns[a]])
