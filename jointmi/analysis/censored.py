"""The censored columns that an analysis reads, and cuts that fall where nothing was measured."""

import numbers
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jointmi.analysis.completed import Completed, ImputedFrames
from jointmi.data.censoring import lower_limit, read_limits
from jointmi.data.dtypes import to_numbers
from jointmi.formulas.reading import Formula, labels_named
from jointmi.notes import Note
from jointmi.sampling.imputations import assumptions_of

_LEAST_SORTED = 0.05  # of a group, that the model alone puts on its side of a cut
_FEW_MEASURED = 0.25  # values within the limits, for each that is censored there

Rows = Sequence[np.ndarray | slice]


class Censored(NamedTuple):
    """A censored column in the analysed rows of every data set, one after another."""

    label: Hashable
    values: np.ndarray
    limits: np.ndarray  # (low or high, row)
    observed: np.ndarray  # marks rows
    under: np.ndarray  # marks the rows under the highest limit of detection

    def orders(self, other: np.ndarray) -> bool:
        """Say whether some values only rise, or only fall, with this column's."""
        steps = np.diff(np.asarray(other, float)[np.argsort(self.values)])
        return bool((steps >= 0).all() or (steps <= 0).all())

    def unmeasured_cuts(
        self, term: str, sides: Sequence[np.ndarray], size: float, mended: str | None = None
    ) -> Iterator[Note]:
        """Warn if a cut parts values of which only the same limits are known.

        `sides` marks, for each cut, the rows on one side of it, and `size` is a group's. The term
        `mended` would set apart the values under a limit of detection.
        """
        for side in (side for side in sides if side.any() and not side.all()):
            cut = max(self.values[side].min(), self.values[~side].min())
            open_rows = (self.limits[0] < cut) & (cut < self.limits[1])
            open_rows &= np.isfinite(self.limits).any(axis=0)
            if min(np.sum(open_rows & side), np.sum(open_rows & ~side)) <= _LEAST_SORTED * size:
                continue
            low, high = np.quantile(self.limits[:, open_rows], 0.5, axis=1, method="lower")
            measured = self.observed & (low < self.values) & (self.values < high)
            if measured.sum() < _FEW_MEASURED * open_rows.sum():
                yield self._warning(term, low, high, mended, self.under[open_rows].all())
                return

    def _warning(self, term: str, low: float, high: float, mended: str | None, under: bool) -> Note:
        where = f"between the limits {low:g} and {high:g}"
        remedy = "Cut only at the limits, or analyse the column as a number."
        if under:
            where = f"under the limit {high:g}"
            remedy = f"Write {mended}, which keeps those values together." if mended else remedy
        elif high == np.inf:
            where, remedy = f"over the limit {low:g}", "Use fewer groups, or cut at the limit."
        return Note(
            f"{term} cuts {self.label!r} {where}, where it was not measured. The imputation model "
            f"alone parts those rows, so it makes the contrast between their groups. {remedy}",
            code="cut_within_limits",
            columns=[self.label],
            warning=True,
        )


def censored_columns(completed: Completed, formula: Formula, rows: Rows) -> list[Censored]:
    """Return those that a formula reads, directly or through an assigned column."""
    if not isinstance(completed, ImputedFrames):
        return []
    data, assumed, found = completed.imputations.data, assumptions_of(completed.imputations), []
    read = assumed.sources(labels_named(formula.columns, completed.labels))
    for label in (label for label in read if label in assumed.censored):
        given = to_numbers(data[label])
        limits = read_limits(data, label, assumed.censored[label], np.flatnonzero(np.isnan(given)))
        each = (to_numbers(completed.select(i, [label])[label])[own] for i, own in enumerate(rows))
        values = np.concatenate(list(each))
        at = np.concatenate([np.arange(len(data))[own] for own in rows])
        limit = lower_limit(given, limits)
        under = values < (-np.inf if limit is None else limit)
        found.append(Censored(label, values, limits[:, at], ~np.isnan(given[at]), under))
    return found


def comparison_notes(completed: Completed, formula: Formula, rows: Rows) -> Iterator[Note]:
    """Warn of each comparison, such as x > 0.2, whose constant lies where nothing was measured."""
    cuts = [(name, value) for name, value in formula.cuts if isinstance(value, numbers.Real)]
    for one in censored_columns(completed, formula, rows) if cuts else ():
        for value in {value for name, value in cuts if name == str(one.label)}:
            side = one.values > value
            size = min(side.sum(), (~side).sum())
            yield from one.unmeasured_cuts(f"The comparison with {value:g}", [side], size)
