"""The terms that stand for each column, and for its summaries over sets, in the regressions."""

from collections.abc import Collection, Iterable

import numpy as np

from jointmi.data.columns import Column, coded_levels, width_of
from jointmi.data.designs import Clustered
from jointmi.data.encoded import Encoded
from jointmi.data.sets import set_means
from jointmi.data.support import Source, sources
from jointmi.errors import SpecificationError
from jointmi.fcs.sweep import Sets

_OTHERS, _OTHERS_BY_SIZE, _WHOLE = range(3)  # the mean of a set's other members, or of all
_SPARE_SETS = 10  # sets beyond the number of summaries, without which those fit each set exactly
_INDICATOR = 0.4  # times a slope's prior, this gives a set's effect unit standard deviation
_MOST_TERMS = 4_000
_MOST_VALUES = 1_000_000_000


class Terms:
    """The layout of `x`: the intercept, each column's own terms, and then those of sets.

    Under set membership a row is also predicted by each column's mean over the rest of its set.
    Where matched sets differ in size, those means enter again, times the log of that size. But in
    clusters a target that has random intercepts takes the other columns' cluster means instead.
    """

    def __init__(self, encoded: Encoded, with_intercepts: Collection[Column]) -> None:
        self._columns, self._values = encoded.columns, encoded.values
        self.size = 1
        self.own = {column: self._take(width_of(column)) for column in encoded.columns}
        self._n_own = self.size
        self._groups = np.zeros(0, np.int64) if encoded.groups is None else encoded.groups
        self._factors = np.zeros((3, self._groups.size))
        self._summaries: list[tuple[int, int, int, int]] = []
        self._fixed: dict[int, np.ndarray] = {}
        self._of_others: dict[Column, list[int]] = {column: [] for column in encoded.columns}
        self._of_whole: dict[Column, list[int]] = {}
        self.summarised = False  # whether members of a set predict each other
        self.source = {
            term: source
            for column in encoded.columns
            for term, source in zip(self.own[column], sources(column), strict=True)
        }
        clustered = isinstance(encoded.design, Clustered) and np.bincount(self._groups).max() > 1
        self.clustered = {c for c in with_intercepts if clustered and not c.set_level}
        rest = [c for c in encoded.incomplete if c not in self.clustered and not c.set_level]
        if encoded.by_membership and rest:
            self._add_membership(encoded)
        if self.clustered or any(column.set_level for column in encoded.incomplete):
            self._factors[_WHOLE] = 1 / np.bincount(self._groups)[self._groups]
            self._of_whole = {
                column: self._summarise(column, _WHOLE) if self._means_differ(column) else []
                for column in encoded.columns
                if not column.set_level
            }
        self._refuse_too_many()

    def predictors(
        self, target: Column, columns: Iterable[Column], muted: set[Source]
    ) -> list[int]:
        """Return the terms through which some columns predict a target, own terms first."""
        columns = list(columns)
        terms = [term for column in columns for term in self.own[column]]
        if target.set_level:
            terms = [t for c in columns for t in self._of_whole.get(c, self.own[c])]
        elif target in self.clustered:
            terms += [term for column in columns for term in self._of_whole.get(column, ())]
        else:
            terms += [term for column in [target, *columns] for term in self._of_others[column]]
            terms += self._fixed
        return [0, *(term for term in terms if self.source.get(term) not in muted)]

    def is_own(self, term: int) -> bool:
        """Say whether a term is a column's own, and no summary."""
        return 0 < term < self._n_own

    def _means_differ(self, column: Column) -> bool:
        values = self._values[self._columns.index(column)]
        own = [values == level for level in coded_levels(column)] or [values]
        return bool(column.rows.size) or any(np.ptp(set_means(x, self._groups)) > 1e-9 for x in own)

    def start(self) -> tuple[np.ndarray, Sets]:
        """Return a new `x`, with zeros in the gaps, and its sets."""
        x = np.empty((self.size, self._values.shape[1]))
        x[0] = 1.0
        for column, values in zip(self._columns, self._values, strict=True):
            if column.levels is None:
                x[self.own[column][0]] = np.nan_to_num(values)
            for term, level in zip(self.own[column], coded_levels(column), strict=False):
                x[term] = values == level
        for term, values in self._fixed.items():
            x[term] = values
        groups = self._groups.astype(np.int64)
        totals = np.zeros((self._n_own, groups.max(initial=-1) + 1))
        for term, source, factor, own in self._summaries:
            totals[source] = np.bincount(groups, x[source])
            x[term] = self._factors[factor] * (totals[source, groups] - own * x[source])
        summaries = np.array(self._summaries, np.int64).reshape(-1, 4)
        return x, Sets(groups, np.arange(groups.size), summaries, self._factors, totals)

    def _take(self, count: int) -> list[int]:
        self.size += count
        return list(range(self.size - count, self.size))

    def _summarise(self, column: Column, factor: int) -> list[int]:
        terms = self._take(width_of(column))
        for term, source in zip(terms, self.own[column], strict=True):
            self.source[term] = self.source[source]
            self._summaries.append((term, source, factor, int(factor != _WHOLE)))
        return terms

    def _add_membership(self, encoded: Encoded) -> None:
        sizes = np.bincount(self._groups)
        others = sizes[self._groups] - 1
        if not others.any():
            return
        by_size = encoded.cases is not None and np.ptp(others[others > 0]) > 0
        if sizes.size < (self._n_own - 1) * (1 + by_size) + _SPARE_SETS:
            for number in range(sizes.size):
                self._fixed[self._take(1)[0]] = _INDICATOR * (self._groups == number)
            encoded.note(
                f"{sizes.size} sets are too few to regress on their means, so each has its own "
                "intercept instead.",
                code="few_sets",
            )
            return
        self.summarised = True
        log_size = np.log(np.maximum(others, 1))
        log_size = (log_size - log_size[others > 0].mean()) * (others > 0)
        self._factors[_OTHERS] = (others > 0) / np.maximum(others, 1)
        self._factors[_OTHERS_BY_SIZE] = self._factors[_OTHERS] * log_size
        for column in encoded.columns:
            if not column.set_level and not self._repeats_own_terms(column, encoded):
                self._of_others[column] += self._summarise(column, _OTHERS)
            if by_size:
                self._of_others[column] += self._summarise(column, _OTHERS_BY_SIZE)
        if by_size:
            self._fixed[self._take(1)[0]] = log_size
        if not others.all():
            self._fixed[self._take(1)[0]] = others == 0

    def _repeats_own_terms(self, column: Column, encoded: Encoded) -> bool:
        """Say whether all sets are made up alike, so that own case status gives the others'."""
        if column.role != "case":
            return False
        sizes, cases = np.bincount(self._groups), np.bincount(self._groups, encoded.cases)
        return bool(np.ptp(sizes) == 0 and np.ptp(cases) == 0)

    def _refuse_too_many(self) -> None:
        values = self.size * self._values.shape[1]
        if self.size > _MOST_TERMS or values > _MOST_VALUES:
            widest = max(self._columns, key=width_of)
            raise SpecificationError(
                f"The regressions would have {self.size:,} terms, and each chain would need "
                f"{8e-9 * values:.1f} GB; the limits are {_MOST_TERMS:,} and "
                f"{8e-9 * _MOST_VALUES:.0f} GB. Name some columns in `exclude`, or merge levels: "
                f"{widest.label!r} alone takes {width_of(widest):,} terms."
            )
