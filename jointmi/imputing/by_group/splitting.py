"""From a table and the option `by` to each group's table and options."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import level_text
from jointmi.data.designs import Matched, by_labels, group_label
from jointmi.data.dtypes import is_missing
from jointmi.data.encoded import Encoded
from jointmi.data.kinds import factorise, infer_kind, row_number_note
from jointmi.data.sets import set_values
from jointmi.errors import DataError, JointMIError, SpecificationError, listing, require_choice
from jointmi.sampling.options import RunOptions

LEAST_OBSERVED = 5


class Group(NamedTuple):
    """The rows under one level."""

    title: str
    rows: np.ndarray
    options: RunOptions


def read_by(frame: pd.DataFrame, by: Any) -> tuple[Hashable, ...]:
    """Return the labels in the option, refusing anything but complete columns."""
    labels = by_labels(by, frame.columns)
    if not labels or not all(isinstance(label, Hashable) for label in labels):
        raise SpecificationError(f"by must name a column or a list of them, not {by!r}.")
    for label in labels:
        require_choice(label, frame.columns, "column in `by`:")
        if (rows := np.flatnonzero(is_missing(frame[label]))).size:
            raise DataError(
                f"by={label!r} must be complete, and is missing at row positions {listing(rows)}. "
                "Give those rows a level, or drop them."
            )
    return tuple(dict.fromkeys(labels))


def split(whole: Encoded, options: RunOptions, by: tuple[Hashable, ...]) -> list[Group]:
    """Return the groups, with options under which each reads the columns as the whole does."""
    each = [factorise(whole.frame[label]) for label in by]
    combinations, codes = np.unique([own for own, _ in each], return_inverse=True, axis=1)
    codes = codes.ravel()
    _refuse_shared_values(whole, codes, options.by)
    applies = {label: skip.rule for label, skip in whole.skips.items()}
    shared = replace(options, by=None, design=whole.design, exclude=whole.carried)
    shared = replace(shared, applies=applies, censored=whole.censored)
    groups = []
    for code, combination in enumerate(combinations.T):
        levels = (own.tolist()[k] for (_, own), k in zip(each, combination, strict=True))
        title = " & ".join(f"{k}={level_text(v)}" for k, v in zip(by, levels, strict=True))
        rows = np.flatnonzero(codes == code)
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


def _refuse_shared_values(whole: Encoded, codes: np.ndarray, by: Any) -> None:
    def splits(units: np.ndarray | None) -> bool:
        return units is not None and set_values(1.0 * codes, units) is None

    if isinstance(whole.design, Matched) and splits(whole.groups):
        raise SpecificationError(
            f"by={by!r} would split matched sets. To let its effects differ between cases and "
            "controls, name the interaction in `analysis` instead."
        )
    shared = [
        c for c in whole.columns if whole.rows_to_fill(c.label).size and splits(whole.units(c))
    ]
    if shared:
        within = (
            group_label(whole.design)
            if splits(whole.groups) and shared[0].set_level
            else whole.subject
        )
        raise SpecificationError(
            f"{listing(c.label for c in shared)} is constant within each {within!r}, but "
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
