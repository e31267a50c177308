"""Masks for validation: a table's own patterns of missing values, laid over its complete rows."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jointmi.data.censoring import Ends
from jointmi.data.columns import MAX_LEVELS, Column, unused_name
from jointmi.data.designs import Matched, group_label
from jointmi.data.dtypes import is_missing, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.kinds import factorise
from jointmi.errors import DataError, listing
from jointmi.workbench.ampute import without

_LEAST_ROWS = 30  # that are complete
_LEAST_STRATUM = 20  # rows
_MOST_SPLITS = 4  # in succession
_SPLIT_LEVEL = 0.05  # the chance of a first split, if values are missing completely at random
_BINS = 10  # of a numeric column


@dataclass(frozen=True)
class Masks:
    """The complete rows of a table, and the patterns that can be drawn for them.

    A row takes the pattern of a real row in its stratum. Strata are made from columns that are
    never missing, so every mask is missing at random (MAR).

    Attributes
    ----------
    frame, censored
        The complete rows, and the option `censored` that goes with them.
    labels, analysed
        The columns that can be masked, and which of them the analysis reads.
    patterns, group_patterns
        By real row and column, what is missing in that row alone; and by real set or cluster, what
        is missing in all of it.
    strata, rows, groups
        Each real row's stratum; each complete row's position among them, and its set or cluster.
    by_subject, firsts
        Which columns have one value for each subject, and each complete row's first of its subject.
    depends_on
        The columns that made the strata.
    untested
        The analysed columns that keep censored values.
    """

    frame: pd.DataFrame
    censored: dict[Hashable, Ends]
    labels: list[Hashable]
    analysed: np.ndarray
    patterns: np.ndarray
    group_patterns: np.ndarray
    strata: np.ndarray
    rows: np.ndarray
    groups: np.ndarray
    by_subject: np.ndarray
    firsts: np.ndarray
    depends_on: list[Hashable]
    untested: list[Hashable]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Mark the cells to hide, as (complete row, column)."""
        order, sizes = np.argsort(self.strata, kind="stable"), np.bincount(self.strata)
        own = self.strata[self.rows]
        donors = order[(np.cumsum(sizes) - sizes)[own] + rng.integers(sizes[own])]
        count = len(self.group_patterns)
        whole = self.group_patterns[rng.integers(count, size=count)[self.groups]]
        mask = self.patterns[donors] | whole
        mask = np.where(self.by_subject, mask[self.firsts], mask)
        # A row that stays complete lacks auxiliary values as often as such rows do already.
        return mask & mask[:, self.analysed].any(axis=1, keepdims=True)

    def apply(self, mask: np.ndarray) -> pd.DataFrame:
        """Return the complete rows without the marked cells, or any limits of those."""
        frame = self.frame.copy()
        for label, marks in zip(self.labels, mask.T, strict=True):
            ends = [end for end in self.censored.get(label, ()) if isinstance(end, str)]
            for name in [label, *ends]:
                frame[name] = without(frame[name], np.flatnonzero(marks)).array
        return frame


def masks_of(encoded: Encoded, analysed: Collection[Hashable]) -> Masks:
    """Find the rows that are complete in the `analysed` columns, and what the others lack.

    Skipped items and censored values are not missing here: their rows are kept, as they are.
    """
    missing = {column: _missing(encoded, column) for column in encoded.incomplete}
    untested = [
        c.label for c, marks in missing.items() if c.label in analysed and marks.sum() < c.rows.size
    ]
    columns = [column for column, marks in missing.items() if marks.any()]
    read = np.array([column.label in analysed for column in columns], bool)
    if not read.any():
        raise DataError(_nothing_to_mask(untested))
    table = np.column_stack([missing[column] for column in columns])
    rows = _complete_rows(encoded, table[:, read], [c for c in columns if c.label in analysed])
    groups = np.zeros(len(table), int) if encoded.groups is None else encoded.groups
    patterns, group_patterns = _by_level(table, groups, columns)
    strata, depends_on = _stratify(table[:, read], _predictors(encoded, analysed))
    labels = [column.label for column in columns]
    frame, censored = with_own_limits(encoded, rows, labels)
    subjects = rows if encoded.subjects is None else encoded.subjects[rows]
    _, firsts, own = np.unique(subjects, return_index=True, return_inverse=True)
    return Masks(
        frame=frame,
        censored=censored,
        labels=labels,
        analysed=read,
        patterns=patterns,
        group_patterns=group_patterns,
        strata=strata,
        rows=rows,
        groups=groups[rows],
        by_subject=np.array([column.subject_level for column in columns]),
        firsts=firsts[own],
        depends_on=depends_on,
        untested=untested,
    )


def _missing(encoded: Encoded, column: Column) -> np.ndarray:
    """Mark the cells to impute, unless their limits rule out what another row is known to hold."""
    marks = encoded.missing_mask(column)
    if column.label not in encoded.limits:
        return marks
    (low, high), observed = encoded.limits[column.label], encoded.observed(column)
    least, most = np.r_[observed, low[marks]].min(), np.r_[observed, high[marks]].max()
    return marks & (low <= least) & (most <= high)


def _nothing_to_mask(censored: list[Hashable]) -> str:
    if censored:
        return (
            f"The analysis lacks only censored values, of {listing(censored)}. No row shows what "
            "those are, so masking cannot test them. jm.check scores the model on detected values."
        )
    return (
        "No column of the analysis has a value to impute, so there is no pattern to mask with. To "
        "try a model on a complete table, validate jm.ampute(data, ...).data."
    )


def _complete_rows(encoded: Encoded, missing: np.ndarray, columns: list[Column]) -> np.ndarray:
    kept, where = ~missing.any(axis=1), ""
    if encoded.cases is not None and encoded.groups is not None:
        sets = [encoded.groups[kept & (encoded.cases == status)] for status in (True, False)]
        kept &= np.isin(encoded.groups, np.intersect1d(*sets))
        where = ", in sets that keep a case and a control"
    if kept.sum() < _LEAST_ROWS:
        worst = columns[int(missing.sum(axis=0).argmax())].label
        raise DataError(
            f"Too few complete rows to validate on: {kept.sum()} of {kept.size:,} have every "
            f"column of the analysis{where}, and {_LEAST_ROWS} are needed. {worst!r} is missing "
            "most often. Validate an analysis without it, or use jm.check, which needs no "
            "complete rows."
        )
    return np.flatnonzero(kept)


def _by_level(
    missing: np.ndarray, groups: np.ndarray, columns: list[Column]
) -> tuple[np.ndarray, np.ndarray]:
    """Part what single rows lack from what whole groups lack more often than by chance."""
    sizes, patterns = np.bincount(groups), missing.copy()
    whole = np.column_stack([np.bincount(groups, marks) == sizes for marks in missing.T])
    for j, column in enumerate(columns):
        expected = np.sum(missing[:, j].mean() ** sizes)
        if not column.set_level and whole[:, j].sum() <= expected + 4 * np.sqrt(expected):
            whole[:, j] = False
        lost = whole[groups, j]  # these rows stand in for others, so that the rate is kept
        patterns[lost, j] = np.resize(missing[~lost, j], lost.sum())
    return patterns, whole


def _predictors(encoded: Encoded, analysed: Collection[Hashable]) -> dict[Hashable, Any]:
    """Bin the columns that are never missing. Each has its bins, and the sides of its splits."""
    design, found = encoded.design, {}
    labels = [*(column.label for column in encoded.columns), *analysed]
    for label in dict.fromkeys([*labels, *(design.on if isinstance(design, Matched) else ())]):
        series = encoded.frame[label]
        if label == group_label(design) or is_missing(series).any():
            continue
        if series.dtype.kind in "iuf":
            values = to_numbers(series)
            cuts = np.unique(np.quantile(values, np.arange(1, _BINS) / _BINS))
            found[label] = np.searchsorted(cuts, values), np.tri(cuts.size, cuts.size + 1)
        elif (codes := factorise(series)[0]).max() < MAX_LEVELS:
            found[label] = codes, np.eye(codes.max() + 1)
    return found


def _stratify(
    missing: np.ndarray, predictors: dict[Hashable, Any]
) -> tuple[np.ndarray, list[Hashable]]:
    """Grow a tree whose leaves differ in what they lack. Return those, and the columns used."""
    strata, used, growing = np.zeros(len(missing), int), [], [0]
    for _ in range(_MOST_SPLITS):
        leaves, growing = growing, []
        for leaf in leaves:
            rows = np.flatnonzero(strata == leaf)
            if split := _best_split(missing[rows], predictors, rows):
                growing += [leaf, strata.max() + 1]
                strata[rows[split[1]]] = growing[-1]
                used.append(split[0])
    return strata, list(dict.fromkeys(used))


def _best_split(
    missing: np.ndarray, predictors: dict[Hashable, Any], rows: np.ndarray
) -> tuple[Hashable, np.ndarray] | None:
    """Find the split with the largest chi-squared statistic, if it passes Bonferroni's test."""
    varied = missing[:, missing.any(axis=0) & ~missing.all(axis=0)]
    if not varied.size:
        return None
    scores = (varied - varied.mean(axis=0)) / varied.std(axis=0)
    best, largest, tried = None, 0.0, 0
    for label, (bins, sides) in predictors.items():
        own, count = bins[rows], sides.shape[1]
        sizes = sides @ np.bincount(own, minlength=count)
        sums = sides @ np.column_stack([np.bincount(own, z, count) for z in scores.T])
        for k in np.flatnonzero(np.minimum(sizes, rows.size - sizes) >= _LEAST_STRATUM):
            statistic = sums[k] @ sums[k] / (sizes[k] * (1 - sizes[k] / rows.size))
            tried += 1
            if statistic > largest:
                best, largest = (label, sides[k, own] > 0), statistic
    return best if tried * chdtrc(scores.shape[1], largest) < _SPLIT_LEVEL else None


def with_own_limits(
    encoded: Encoded, rows: np.ndarray, masked: list[Hashable]
) -> tuple[pd.DataFrame, dict[Hashable, Ends]]:
    """Take some rows, with a copy of each masked column's limits, which others may share."""
    frame, censored = encoded.frame.iloc[rows].copy(), dict(encoded.censored)
    frame.attrs, taken = {}, set(map(str, frame.columns))
    for label in (label for label in masked if label in censored):
        ends = list(censored[label])
        for side, end in enumerate(ends):
            if isinstance(end, str):
                ends[side] = unused_name(f"{end} of {label}", taken)
                frame[ends[side]] = frame[end].array
        censored[label] = ends[0], ends[1]
    return frame, censored
