"""The terms through which columns, and their means over sets, predict a column."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from jointmi.data.columns import Column, count_terms, width_of
from jointmi.data.encoded import Encoded
from jointmi.data.sets import set_means
from jointmi.data.support import Source, sources
from jointmi.errors import SpecificationError
from jointmi.formulas.program import ONES
from jointmi.regressions.build.means import Means
from jointmi.regressions.build.table import Table

# A row's own term, its mean over the other members of the set, and its mean over all of them.
_OWN, _OTHERS, _OTHERS_BY_SIZE, _WHOLE = range(4)
_SPARE_SETS = 10  # sets beyond the number of means, without which those fit each set exactly
_INDICATOR = 0.4  # times a slope's prior, this gives a set's effect unit standard deviation
MOST_TERMS = 4_000
_MOST_VALUES = 1_000_000_000


class Predictor(NamedTuple):
    """A term: a column's `own`, its mean over a set, or with no `source` one of the design's."""

    slot: int
    source: Source | None = None
    own: bool = False
    feature: bool = False  # whether it is one of the column's further features


class SetTerms:
    """Under set membership a row is also predicted by each column's mean over the rest of its set.

    Where matched sets differ in size, those means enter again, times the log of that size. But a
    column that is `clustered` has random intercepts, and takes the others' cluster means instead.

    Attributes
    ----------
    in_turns
        Whether members of a set predict each other.
    """

    def __init__(
        self, table: Table, means: Means, with_intercepts: Collection[Column], all_by_features: bool
    ) -> None:
        self._table, encoded = table, table.encoded
        self._groups = groups = np.zeros(0, np.int64) if encoded.groups is None else encoded.groups
        self._sizes = np.bincount(groups)
        self._means, self._repeats = means, ONES
        self.in_turns, several = False, self._sizes.max(initial=0) > 1
        self.clustered = {c for c in with_intercepts if several and not c.set_level}
        self._multipliers: dict[tuple[int, bool], int] = {}
        self._fixed: list[Predictor] = []
        self._kinds: dict[Column, list[int]] = {column: [] for column in encoded.columns}
        self._made: dict[tuple[Column, int, bool], list[Predictor]] = {}
        self._by_features = {c for c, margin in table.margins.items() if margin.family.by_features}
        self._by_features |= set(table.margins if all_by_features else ())
        rest = [c for c in table.margins if c not in self.clustered and not c.set_level]
        if encoded.by_membership and several and rest:
            self._add_membership(encoded)
        self._whole = set()
        if self.clustered or any(column.set_level for column in table.margins):
            self._multipliers[_WHOLE, False] = table.program.fixed(1 / self._sizes[groups])
            self._whole = {c for c in encoded.columns if not c.set_level and self._means_differ(c)}
        averaged = [c for c, kinds in self._kinds.items() for _ in kinds] + list(self._whole)
        refuse_too_many(encoded, count_terms(averaged) + len(self._fixed))

    def predictors(
        self, target: Column, columns: Iterable[Column], averaged: Iterable[Column]
    ) -> list[Predictor]:
        """Return the terms through which some columns predict a target, their own terms first.

        The `averaged` ones count only by their means over the rest of the set.
        """
        columns = list(columns)
        if target.set_level:
            kinds = [(c, _OWN if c.set_level else _WHOLE) for c in columns]
        elif target in self.clustered:
            kinds = [(c, kind) for kind in (_OWN, _WHOLE) for c in columns]
        else:
            kinds = [(c, _OWN) for c in columns]
            every = dict.fromkeys([target, *columns, *averaged])
            kinds += [(c, kind) for c in every for kind in self._kinds[c]]
        terms = [
            term
            for column, kind in kinds
            if kind != _WHOLE or column in self._whole
            for term in self._terms(column, kind, bool(self._by_features & {target, column}))
        ]
        return terms + self._fixed * (not target.set_level and target not in self.clustered)

    def _terms(self, column: Column, kind: int, with_features: bool) -> list[Predictor]:
        if (key := (column, kind, with_features)) not in self._made:
            pairs = zip(self._table.terms(column), sources(column), strict=True)
            own = [Predictor(slot, source, True) for slot, source in pairs]
            features = self._table.features(column) if with_features else []
            own += [Predictor(slot, Source(column), True, True) for slot in features]
            means = (
                one._replace(slot=self._mean(one.slot, kind, column), own=False) for one in own
            )
            self._made[key] = own if kind == _OWN else list(means)
        return self._made[key]

    def _mean(self, averaged: int, kind: int, column: Column) -> int:
        if kind == _WHOLE:
            return self._means.of(averaged, self._multipliers[kind, False], None, False)
        own = column.subject_level and self._repeats != ONES
        left_out = self._repeats if own else ONES
        return self._means.of(averaged, self._multipliers[kind, own], left_out, False)

    def _means_differ(self, column: Column) -> bool:
        own = (self._table.program.values[slot] for slot in self._table.terms(column))
        return bool(column.rows.size) or any(np.ptp(set_means(x, self._groups)) > 1e-9 for x in own)

    def _add_membership(self, encoded: Encoded) -> None:
        fixed, sizes, others = self._table.program.fixed, self._sizes, self._sizes[self._groups] - 1
        # A few odd sets could not show how size matters, and their members would run away.
        by_size = (
            encoded.cases is not None
            and np.sum(sizes > 1) - np.bincount(sizes)[2:].max() >= _SPARE_SETS
        )
        terms = sum(len(self._terms(c, _OWN, bool(self._by_features))) for c in encoded.columns)
        if sizes.size < terms * (1 + by_size) + _SPARE_SETS:
            refuse_too_many(encoded, sizes.size)
            indicators = (_INDICATOR * (self._groups == number) for number in range(sizes.size))
            self._fixed = [Predictor(fixed(values)) for values in indicators]
            encoded.note(
                f"{sizes.size} sets are too few to regress on their means, so each has its own "
                "intercept instead.",
                code="few_sets",
            )
            return
        self.in_turns = True
        log_size = np.log(np.maximum(others, 1))
        log_size = (log_size - log_size[others > 0].mean()) * (others > 0)
        rests = {False: others}
        if encoded.subjects is not None:  # a subject's other rows in the set are not the rest of it
            pairs = self._groups * others.size + encoded.subjects
            _, at, counts = np.unique(pairs, return_inverse=True, return_counts=True)
            if counts.max() > 1:
                self._repeats, rests[True] = fixed(counts[at]), others + 1 - counts[at]
        for by_subject, rest in rests.items():
            share = (rest > 0) / np.maximum(rest, 1)
            self._multipliers[_OTHERS, by_subject] = fixed(share)
            if by_size:
                self._multipliers[_OTHERS_BY_SIZE, by_subject] = fixed(share * log_size)
        for column, kinds in self._kinds.items():
            if not column.set_level and not self._repeats_own_terms(column, encoded):
                kinds.append(_OTHERS)
            if by_size:
                kinds.append(_OTHERS_BY_SIZE)
        if by_size:
            self._fixed.append(Predictor(fixed(log_size)))
        if not others.all():
            self._fixed.append(Predictor(fixed(others == 0)))

    def _repeats_own_terms(self, column: Column, encoded: Encoded) -> bool:
        """Say whether all sets are made up alike, so that own case status gives the others'."""
        if column.role != "case":
            return False
        return bool(np.ptp(self._sizes) == np.ptp(np.bincount(self._groups, encoded.cases)) == 0)


def refuse_too_many(encoded: Encoded, more: int = 0) -> None:
    """Refuse a table whose own terms, and some `more`, would not fit."""
    size = 1 + count_terms(encoded.columns) + more
    values = size * len(encoded.frame)
    if size > MOST_TERMS or values > _MOST_VALUES:
        widest = max(encoded.columns, key=width_of)
        excess = f"; the limit is {MOST_TERMS:,}"
        if size <= MOST_TERMS:
            excess = f", and each chain would need {8e-9 * values:.1f} GB; the limit is "
            excess += f"{8e-9 * _MOST_VALUES:.0f} GB"
        levels = f", or merge levels: {widest.label!r} alone takes {width_of(widest):,} terms"
        raise SpecificationError(
            f"The regressions would have {size:,} terms{excess}. Name some columns in `exclude`"
            f"{levels * (width_of(widest) > 1)}."
        )
