"""Where a formula jumps as a column moves, found from its values and not from its wording."""

import numpy as np
import pandas as pd

from jointmi.analysis.model_matrix import Encoding

_STEP = 1e-6  # of a column's range, for differences
_KNOTS, _COMPANIONS = 128, 8  # the search's intervals, and the rows that each is tried in


class Terms:
    """The model matrix as a function of one numeric column."""

    def __init__(self, encoding: Encoding, column: str) -> None:
        self._encoding, self._column = encoding, column
        self._seen = encoding.reference[column].to_numpy(dtype=float)
        self._least, self._most = self._seen.min(), self._seen.max()
        plain = all(column in t.factors for t in encoding.formula.terms if column in t.columns)
        self._scale = np.ones(1)
        self.jumps = self.flat = False
        if not plain:
            spread = np.ptp(self._at(encoding.reference, self._seen), axis=0)
            self._scale = np.where(spread > 0, spread, 1)
            self.jumps = self._find_jump()
        if self.jumps:
            rows = encoding.reference
            self.flat = not self._change(rows, *self.ends(rows)).any()

    def ends(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return two values near each row's own, with no jump between them."""
        values = rows[self._column].to_numpy(dtype=float)
        if not self.jumps:
            return self._moved(values, -1), self._moved(values, 1)
        # The value itself may be a point apart, as in I(x == 0), so both ends lie to one side.
        below, above = self._moved(values, -2), self._moved(values, 2)
        upward = self._change(rows, values, above) <= self._change(rows, values, below)
        upward = (upward | (below == self._moved(values, -1))) & (above > self._moved(values, 1))
        return (
            np.where(upward, self._moved(values, 1), below),
            np.where(upward, above, self._moved(values, -1)),
        )

    def _moved(self, values: np.ndarray, steps: int) -> np.ndarray:
        step = np.maximum(_STEP * (self._most - self._least), 16 * np.spacing(np.abs(values)))
        moved = values + steps * step
        # Steps stay inside the range seen: a spline, or a log near zero, is undefined beyond it.
        inside = (self._least <= values) & (values <= self._most)
        return np.where(inside, moved.clip(self._least, self._most), moved)

    def _at(self, rows: pd.DataFrame, values: np.ndarray) -> np.ndarray:
        changed = rows.copy(deep=False)
        changed[self._column] = values
        return np.column_stack(self._encoding.predictors(changed))

    def _distance(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.abs(one - other) / self._scale).max(axis=1)

    def _change(self, rows: pd.DataFrame, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return self._distance(self._at(rows, low), self._at(rows, high))

    def _find_jump(self) -> bool:
        """Halve intervals towards their steepest part: only a jump's change does not shrink."""
        reference, seen = self._encoding.reference, self._seen
        knots = np.unique(np.quantile(seen, np.linspace(0, 1, _KNOTS), method="nearest"))
        below, above = self._moved(seen, -1), self._moved(seen, 1)
        steepest = np.argsort(self._change(reference, below, above))[-_KNOTS:]
        low = np.concatenate([np.repeat(knots[:-1], _COMPANIONS), below[steepest]])
        high = np.concatenate([np.repeat(knots[1:], _COMPANIONS), above[steepest]])
        companions = np.random.default_rng(0).integers(seen.size, size=low.size - steepest.size)
        rows = reference.iloc[np.concatenate([companions, steepest])]
        left, right, changes = self._at(rows, low), self._at(rows, high), []
        for _ in range(24):
            middle = (low + high) / 2
            centre = self._at(rows, middle)
            lower = self._distance(left, centre) >= self._distance(centre, right)
            low, high = np.where(lower, low, middle), np.where(lower, middle, high)
            left = np.where(lower[:, None], left, centre)
            right = np.where(lower[:, None], centre, right)
            changes.append(self._distance(left, right))
        return bool(((changes[-1] > 1e-5) & (changes[-1] > 0.9 * changes[-8])).any())
