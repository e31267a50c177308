"""The terms through which a subject's rows predict the one value that they share."""

from functools import cached_property

import numpy as np
import pandas as pd

from jointmi.formulas.outcomes import entry_columns
from jointmi.formulas.program import ADD
from jointmi.regressions.build.means import Means
from jointmi.regressions.build.outcome import Analysis
from jointmi.regressions.build.table import Table

_LEAST_ODD = 10  # subjects with another number of rows than the commonest, for that to count
_PERIODS, _LEAST_LEFT = 20, 0.01  # of a trend over time, and of a term's variance beyond that


class SubjectTerms:
    """A term that varies within subjects enters by its mean over their rows, and by its total.

    How many rows a subject has, and how late they run, can give the outcome away. So a regression
    that comes `before` the analysis is not told that number, and takes each term's departure from
    its trend over time. Time is that of entry to a Cox model, or else the order of the rows.
    """

    def __init__(self, table: Table, means: Means, analysis: Analysis) -> None:
        assert table.encoded.subjects is not None
        self._table, self._means, self._analysis = table, means, analysis
        self._subjects = table.encoded.subjects
        sizes, fixed = np.bincount(self._subjects), table.program.fixed
        self._uneven = bool(sizes.size - np.bincount(sizes).max() >= _LEAST_ODD)
        own = sizes[self._subjects]
        self._mean, self._total = fixed(1 / own), fixed(1 / sizes.mean())
        self._waning = fixed(1 / own**2)
        self._size = fixed((own - sizes.mean()) / (sizes.std() or 1.0))

    def of(self, slot: int, before: bool, total: bool = False) -> list[int]:
        """Return the slots that stand for one: its mean, and if it is wanted its `total`."""
        program = self._table.program
        values = program.values[slot]
        if not self._varies(values):
            return [slot]
        if before:
            trend = self._trend(values)
            if np.var(values - trend) < _LEAST_LEFT * values.var():
                return []
            slot = program.apply(ADD, slot, program.fixed(-trend))
        ways = [self._mean, *[self._total] * (total and self._uneven)]
        return [self._means.of(slot, multiplier, None, by_subject=True) for multiplier in ways]

    def waning(self, slot: int) -> list[int]:
        """Return a term by which a mean over sets may weigh more, the more sets there are."""
        if not (self._uneven and self._varies(self._table.program.values[slot])):
            return []
        return [self._means.of(slot, self._waning, None, by_subject=True)]

    def own(self, before: bool) -> list[int]:
        """Return the subject's number of rows or, `before` the analysis, its first time."""
        if not before:
            return [self._size] * self._uneven
        first = pd.Series(self._time).groupby(self._subjects).transform("min").to_numpy()
        if not np.ptp(first):
            return []
        return [self._table.program.fixed((first - first.mean()) / first.std())]

    def _varies(self, values: np.ndarray) -> bool:
        any_one = np.zeros(self._subjects.max() + 1)
        any_one[self._subjects] = values
        return not np.allclose(values, any_one[self._subjects], rtol=0, atol=1e-9)

    @cached_property
    def _time(self) -> np.ndarray:
        encoded = self._table.encoded
        names = [name for formula in self._analysis.formulas for name in entry_columns(formula)]
        for column in encoded.columns:
            if str(column.label) in names and not column.rows.size:
                return encoded.values_of(column)
        return 1.0 * pd.Series(self._subjects).groupby(self._subjects).cumcount().to_numpy()

    def _trend(self, values: np.ndarray) -> np.ndarray:
        """Fit a line in each period of time."""
        time = self._time
        ends = np.unique(np.quantile(time, np.arange(1, _PERIODS) / _PERIODS, method="lower"))
        periods = np.unique(np.searchsorted(ends, time), return_inverse=True)[1]

        def mean(x: np.ndarray) -> np.ndarray:
            return (np.bincount(periods, x) / np.bincount(periods))[periods]

        since = time - mean(time)
        return mean(values) + since * mean(since * values) / np.maximum(mean(since**2), 1e-12)
