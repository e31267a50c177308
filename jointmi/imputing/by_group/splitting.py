"""From a table and the option `by` to each group's table and options."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import level_text
from jointmi.data.designs import Matched, group_label
from jointmi.data.dtypes import is_missing
from jointmi.data.encoded import Encoded
from jointmi.data.kinds import factorise, infer_kind, row_number_note
from jointmi.errors import DataError, JointMIError, SpecificationError, listing, require_choice
from jointmi.sampling.options import RunOptions

LEAST_OBSERVED = 5


class Group(NamedTuple):
    """The rows under one level."""

    title: str
    rows: np.ndarray
    options: RunOptions


def check_by(frame: pd.DataFrame, by: Hashable) -> None:
    """Refuse anything but a complete column."""
    if not isinstance(by, Hashable):
        raise SpecificationError(f"by must name one column, not {by!r}. Join several into one.")
    require_choice(by, frame.columns, "column in `by`:")
    if (rows := np.flatnonzero(is_missing(frame[by]))).size:
        raise DataError(
            f"by={by!r} must be complete, and is missing at row positions {listing(rows)}. Give "
            "those rows a level, or drop them."
        )


def split(whole: Encoded, options: RunOptions) -> list[Group]:
    """Return the groups, with options under which each reads the columns as the whole does."""
    codes, levels = factorise(whole.frame[options.by])
    _refuse_shared_sets(whole, codes, options.by)
    applies = {label: skip.rule for label, skip in whole.skips.items()}
    shared = replace(options, by=None, design=whole.design, exclude=whole.carried)
    shared = replace(shared, applies=applies, censored=whole.censored)
    groups = []
    for code, level in enumerate(levels.tolist()):
        title, rows = f"{options.by}={level_text(level)}", np.flatnonzero(codes == code)
        _refuse_small(whole, title, rows)
        kinds = {**_misread(whole, rows), **(options.kinds or {})}
        groups.append(Group(title, rows, replace(shared, kinds=kinds)))
    return groups


@contextmanager
def within(group: Group) -> Iterator[None]:
    """Name the group in any error."""
    try:
        yield
    except JointMIError as error:
        error.args = (f"In the group {group.title}: {error}", *error.args[1:])
        raise


def _refuse_shared_sets(whole: Encoded, codes: np.ndarray, by: Hashable) -> None:
    if whole.groups is None or pd.Series(codes).groupby(whole.groups).nunique().max() == 1:
        return
    if isinstance(whole.design, Matched):
        raise SpecificationError(
            f"by={by!r} would split matched sets. To let its effects differ between cases and "
            "controls, name the interaction in `analysis` instead."
        )
    if shared := [
        c.label for c in whole.columns if c.set_level and whole.rows_to_fill(c.label).size
    ]:
        raise SpecificationError(
            f"{listing(shared)} is constant within each {group_label(whole.design)!r}, but "
            f"by={by!r} splits those, whose parts would be imputed different values. Name "
            "the interactions in `analysis` instead."
        )


def _refuse_small(whole: Encoded, title: str, rows: np.ndarray) -> None:
    for column in whole.incomplete:
        seen = np.sum(~np.isnan(whole.guides(column)[rows]))
        if seen < LEAST_OBSERVED and whole.missing_mask(column)[rows].any():
            raise DataError(
                f"The group {title} is too small to model: it has {rows.size:,} rows, and "
                f"{seen} observed values of {column.label!r} where {LEAST_OBSERVED} are needed. "
                "Merge it with another group, or leave `by` out."
            )


def _misread(whole: Encoded, rows: np.ndarray) -> dict[Hashable, str]:
    """Give their kinds to the columns that would pass for identifiers in so few rows."""
    found: dict[Hashable, str] = {}
    for column in whole.columns:
        series = whole.frame[column.label].iloc[rows]
        if column.label in whole.declared or is_missing(series).all():
            continue
        if row_number_note(series) or infer_kind(series)[0] == "identifier":
            found[column.label] = column.kind
    return found
