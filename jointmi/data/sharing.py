"""Columns whose value several rows share: those of a set or cluster, or those of a subject."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from jointmi.data import censoring
from jointmi.data.columns import Column
from jointmi.data.designs import Matched, group_codes
from jointmi.data.dtypes import is_missing, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.kinds import factorise
from jointmi.data.sets import agrees_beyond_chance, link_sets, set_values
from jointmi.errors import SpecificationError, clauses, listing, require_choice

_FEW_EXCEPTIONS = 0.05  # of the subjects in whom a column is observed twice
_LEAST_AGREEING = 5


def read_subjects(encoded: Encoded, subject: Hashable) -> None:
    """Number the subjects, if any has several rows, and the groups of sets that they link."""
    if subject is None:
        return
    if not isinstance(subject, Hashable):
        raise SpecificationError(
            f"subject must name one column, not {subject!r}. Join several into one."
        )
    require_choice(subject, encoded.frame.columns, "column in `subject`:")
    if isinstance(encoded.design, Matched) and subject in (encoded.design.case, *encoded.design.on):
        raise SpecificationError(
            f"subject={subject!r} is case status or a matching variable. Name the column that says "
            "which rows are one person."
        )
    encoded.subject, subjects = subject, group_codes(encoded.frame[subject], "subject label")
    if subjects.max() + 1 == subjects.size:
        return
    encoded.subjects = subjects
    if encoded.groups is not None:
        encoded.linked = link_sets(encoded.groups, subjects)


def copied_within_subjects(
    encoded: Encoded, series: pd.Series, answers: Iterable[np.ndarray]
) -> pd.Series:
    """Fill in a follow-up item, if it and its filter questions' `answers` are one to a subject.

    Its rows then agree on whether it applies.
    """
    if (subjects := encoded.subjects) is None:
        return series
    codes = factorise(series)[0]
    values = np.where(codes < 0, np.nan, codes)
    if any(set_values(1.0 * own, subjects) is None for own in [values, *answers]):
        return series
    return series.iloc[_donors(values, subjects)].set_axis(series.index)


def _donors(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Give each row one of its unit in which the value is observed, or else a blank one."""
    donors = np.full(units.max() + 1, np.isnan(values).argmax())
    observed = np.flatnonzero(~np.isnan(values))
    donors[units[observed]] = observed
    return donors[units]


def share_values(
    encoded: Encoded, series: pd.Series, column: Column, values: np.ndarray
) -> tuple[Column, np.ndarray]:
    """Mark a column that is constant within subjects or sets, and fill it in from their rows."""
    personal = column.role != "subtype"  # which is a set's, whoever its controls are
    by_subject = personal and _is_constant(encoded, column, values, encoded.subjects)
    shared = replace(column, subject_level=by_subject, set_level=encoded.groups is not None)
    if not (shared.set_level and _is_set_level(encoded, shared, values)):
        shared = replace(shared, set_level=False)
    if (units := encoded.units(shared)) is None:
        return column, values
    filled = values[donors := _donors(values, units)]
    rows = np.flatnonzero(np.isnan(filled) & ~encoded.absent(column))
    shared = replace(shared, rows=rows)
    if column.label in encoded.limits:
        censoring.share_limits(encoded.limits[column.label], units, rows)
        censoring.require_room(series, encoded.limits[column.label])
    if column.rows.size:
        own = to_numbers(series) if column.levels is None else values
        encoded.known[column.label] = shared, np.nan_to_num(own[donors])
    if column.rows.size and shared.set_level:
        encoded.note(
            f"{column.label!r} is constant within sets: {column.rows.size - rows.size} missing "
            f"values take their set's value, and it is drawn once for each of "
            f"{np.unique(units[rows]).size} sets.",
            code="set_level",
            columns=[column.label],
        )
    return shared, filled


def _is_constant(
    encoded: Encoded, column: Column, values: np.ndarray, units: np.ndarray | None
) -> bool:
    """Say whether a column never varies within units, and applies to whole ones or not at all."""
    if units is None or np.isnan(values).all() or set_values(values, units) is None:
        return False
    if (skip := encoded.skips.get(column.label)) is None:
        return True
    by_subject = units is encoded.subjects
    shared = {c.label for c in encoded.columns if (c.subject_level if by_subject else c.set_level)}
    alike = set_values(skip.absent + 2.0 * skip.unsure, units) is not None
    return alike and shared.issuperset(skip.waits_on)


def _is_set_level(encoded: Encoded, column: Column, values: np.ndarray) -> bool:
    """Say whether it is constant within sets. If it is imputed, chance must not explain it."""
    groups, rows = encoded.groups, np.arange(values.size)
    assert groups is not None
    if not _is_constant(encoded, column, values, encoded.units(column)):
        return False
    if not column.rows.size or column.role != "covariate":
        return True
    if column.subject_level and encoded.subjects is not None:  # a subject agrees with itself
        pairs = groups * values.size + encoded.subjects
        if np.unique(pairs).size == groups.max() + 1:
            return True
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.unique(pairs[rows], return_index=True)[1]]
    if agrees_beyond_chance(values[rows], groups[rows]):
        return True
    how = "for each subject" if column.subject_level else "row by row"
    encoded.note(
        f"{column.label!r} never varies within a set, but too few sets observe it twice to show "
        f"that it cannot; it is imputed {how}.",
        code="maybe_set_level",
        columns=[column.label],
    )
    return False


def note_subjects(encoded: Encoded) -> None:
    """Say which columns have one value for each subject, and warn of those that nearly do."""
    if encoded.subjects is None:
        return
    personal = [c for c in encoded.columns if c.role != "subtype"]
    incomplete = [c for c in personal if is_missing(encoded.frame[c.label]).any()]
    parts = {
        "One value for each subject, copied between its rows or drawn once": [
            c.label for c in incomplete if c.subject_level
        ],
        "Varying within subjects, and imputed row by row": [
            c.label for c in incomplete if c.rows.size and not c.subject_level
        ],
    }
    if said := [f"{how}: {listing(labels, 12)}." for how, labels in parts.items() if labels]:
        columns = [label for labels in parts.values() for label in labels]
        encoded.note(" ".join(said), code="subject_level", columns=columns)
    varying = [c for c in personal if c.rows.size and not c.subject_level]
    if found := {c.label: rows for c in varying if (rows := _exceptions(encoded, c))}:
        said = [f"{label!r}, except for {listing(who)}" for label, who in found.items()]
        encoded.note(
            f"Within each {encoded.subject!r} there is one value of {clauses(said, 4, 'columns')}. "
            "So it is imputed row by row, and a subject may get several values. If the exceptions "
            "are slips, correct them or make them missing.",
            code="nearly_subject_level",
            columns=found,
            warning=True,
        )


def _exceptions(encoded: Encoded, column: Column) -> list[Hashable]:
    """List the subjects in whom a column varies, if they are few."""
    assert encoded.subjects is not None
    values, subjects = encoded.values_of(column), encoded.subjects
    by_subject = pd.Series(values).groupby(subjects)
    varies = (by_subject.max() > by_subject.min()).to_numpy()
    agreeing = np.sum(by_subject.count() > 1) - varies.sum()
    if agreeing < _LEAST_AGREEING or varies.sum() > max(_FEW_EXCEPTIONS * agreeing, 1):
        return []
    if not agrees_beyond_chance(np.where(varies[subjects], np.nan, values), subjects):
        return []
    return list(encoded.frame[encoded.subject][varies[subjects]].drop_duplicates().tolist())
