"""A matched study's subtype: a column that is recorded for cases, and belongs to their sets."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import Column, level_text
from jointmi.data.designs import Design, Matched, case_status, group_codes, subtype_of
from jointmi.data.dtypes import is_missing, put
from jointmi.data.encoded import Encoded
from jointmi.errors import (
    Advice,
    DataError,
    SpecificationError,
    advised,
    listing,
    require_choice,
)

_MOST_SUBTYPES = 20
_LEAST_RECORDED = 5  # cases, for a column that no control has to be pointed out


def with_subtypes(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Return the table with each set's subtype in all its rows. Only blank cells change.

    A set without a case tells nothing of any odds ratio. It takes the commonest subtype, so that
    its rows can be fitted.
    """
    if not isinstance(design, Matched) or design.subtype is None:
        return frame
    for label in (design.set, design.case, design.subtype):
        require_choice(label, frame.columns, "column in the design:")
    series, groups = frame[design.subtype], group_codes(frame[design.set])
    cases, missing = case_status(frame[design.case]), is_missing(series)
    codes = np.where(missing, -1, pd.factorize(series)[0])
    _require_one_in_each_set(frame, design, codes, groups, cases)
    donors, known = np.full(groups.max() + 1, -1), np.flatnonzero(cases & ~missing)
    commonest = known[np.argmax(np.bincount(codes[known])[codes[known]])]
    donors[np.bincount(groups, cases) == 0] = commonest
    donors[groups[~missing]] = np.flatnonzero(~missing)
    rows = np.flatnonzero(missing & (donors[groups] >= 0))
    filled = frame.copy(deep=False)
    filled[design.subtype] = put(series, rows, series.iloc[donors[groups[rows]]]).array
    return filled


def _require_one_in_each_set(
    frame: pd.DataFrame, design: Matched, codes: np.ndarray, groups: np.ndarray, cases: np.ndarray
) -> None:
    label, seen = design.subtype, codes >= 0
    if not 0 < (count := np.unique(codes[cases & seen]).size) <= _MOST_SUBTYPES:
        remedy = "Merge them into a few kinds." if count else "Name a column that cases have."
        raise DataError(
            f"The subtype {label!r} has {count} values among the cases, and needs 1 to "
            f"{_MOST_SUBTYPES}. {remedy}"
        )

    def mixed(rows: np.ndarray) -> np.ndarray:
        values = pd.Series(codes[rows]).groupby(groups[rows]).nunique()
        return np.isin(groups, values.index[values > 1])

    if (rows := mixed(cases & seen)).any():
        raise DataError(
            f"The cases of the sets {listing(frame[design.set][rows].unique())} differ in "
            f"{label!r}, so those sets have no one subtype. Make a set for each subtype, with its "
            "own controls or a copy of them all. Or leave `subtype` out, and analyse an outcome "
            "with a level for controls and for each subtype by the family 'multinomial'."
        )
    alien = ~cases & seen & ~np.isin(codes, codes[cases])
    alien &= np.isin(groups, groups[cases])
    if (rows := (mixed(seen) & ~cases & seen) | alien).any():
        problem = (
            f"Controls hold {listing(frame[label][rows].unique())} in the subtype {label!r}, at "
            f"row positions {listing(np.flatnonzero(rows))}. A control must be blank there, or "
            "hold its case's subtype."
        )
        case = f"data[{design.case!r}]"
        if isinstance(frame[design.case].dtype, pd.CategoricalDtype):
            case += f" == {frame[design.case][cases].tolist()[0]!r}"
        else:
            case += " == 1"
        advice = f"Blank them: data[{label!r}] = data[{label!r}].where({case})."
        raise advised(DataError, problem, Advice(advice, "subtype_of_controls", label))


def as_levels(
    design: Design, kinds: Mapping[Hashable, str], *numeric: Mapping[Hashable, Any]
) -> Mapping[Hashable, str]:
    """Make the subtype nominal, whatever its dtype, and refuse options that suit only a number."""
    if (label := subtype_of(design)) is None:
        return kinds
    if kinds.get(label) == "continuous" or any(label in option for option in numeric):
        raise SpecificationError(
            f"The subtype {label!r} has levels. It cannot be continuous, transformed or censored."
        )
    return {label: "nominal", **kinds}


def subtype_column(encoded: Encoded) -> Column | None:
    """Return the subtype, if there is one that varies."""
    return next((column for column in encoded.columns if column.role == "subtype"), None)


def note_subtypes(encoded: Encoded) -> None:
    """Count the cases of each subtype."""
    if (label := subtype_of(encoded.design)) is None:
        return
    assert encoded.groups is not None
    assert encoded.cases is not None
    own = encoded.frame[label][encoded.cases]
    counts = own[~is_missing(own)].value_counts()
    said = [f"{n:,} {level_text(level)}" for level, n in counts[counts > 0].items()]
    said += [f"{unknown:,} to impute" for unknown in [is_missing(own).sum()] if unknown]
    text = f"Each set takes its case's {label!r}. The cases are {', '.join(said)}."
    if idle := int(np.sum(np.bincount(encoded.groups, encoded.cases) == 0)):
        text += f" {idle:,} sets have no case, and where blank take the commonest."
    encoded.note(text, code="subtype", columns=[label])


def split_cases(encoded: Encoded) -> None:
    """Give case status a level for each subtype, if every set's is known.

    Any model that regresses on case status then has a case-control contrast for each subtype, which
    is what conditional logistic regression with those interactions implies.
    """
    subtype = subtype_column(encoded)
    if subtype is None or subtype.rows.size or subtype.levels is None:
        return
    for j, column in enumerate(encoded.columns):
        if column.role == "case" and encoded.cases is not None:
            codes = encoded.values_of(subtype)[encoded.cases].astype(int)
            present, own = np.unique(codes, return_inverse=True)
            levels = pd.Series(["control", *subtype.levels.iloc[present].tolist()], dtype=object)
            encoded.columns[j] = replace(column, kind="nominal", levels=levels, reference=0)
            encoded.values[j] = 0
            encoded.values[j, encoded.cases] = 1 + own


def warn_of_cases_only(encoded: Encoded) -> None:
    """Point out the columns that no control has, and that would be imputed for them all."""
    if not isinstance(design := encoded.design, Matched) or encoded.cases is None:
        return
    cases, labels = encoded.cases, []
    for column in encoded.incomplete:
        seen = ~is_missing(encoded.frame[column.label])
        explained = column.label in encoded.skips or column.label in encoded.limits
        free = column.role == "covariate" and not explained
        if free and not seen[~cases].any() and seen.sum() >= _LEAST_RECORDED:
            labels.append(column.label)
    if labels:
        few = [k for k in labels if encoded.frame[k].nunique() <= _MOST_SUBTYPES]
        remedy = "Name such a column in `exclude`."
        if few and design.subtype is None:
            remedy = (
                f"For effects by subtype, declare it: jm.{replace(design, subtype=few[0])!r}. "
                "Otherwise name such a column in `exclude`."
            )
        encoded.note(
            f"{listing(labels)} is recorded for cases only, so nothing shows what to impute for "
            f"controls, and an analysis by it would be biased. {remedy}",
            code="cases_only",
            columns=labels,
            warning=True,
        )
