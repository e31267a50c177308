"""Imputations stacked in one frame, as mice and other programs lay them out."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import MAX_LEVELS, Filled, safe_names
from jointmi.data.designs import Design, subtype_of
from jointmi.data.dtypes import NUMERIC, family, is_missing, put, to_numbers
from jointmi.data.encoding import as_frame, check_design
from jointmi.data.kinds import factorise
from jointmi.data.subtypes import with_subtypes
from jointmi.errors import DataError, listing, require_memory
from jointmi.notes import Note, record

_KEYS = [".imp", ".id"]
STATA_KEYS = ("mi_m", "mi_id")
# The columns that number imputations and rows: ours for Stata, Stata's own, and ice's.
_OTHER_KEYS = [STATA_KEYS, ("_mi_m", "_mi_id"), ("_mj", "_mi")]
# SPSS, SAS and jomo, in which rows correspond by their order.
_COUNTERS = ("imputation_", "_imputation_", "imputation")


class Unstacked(NamedTuple):
    """The original data, each imputed column's draws, and the columns that stay incomplete."""

    data: pd.DataFrame
    columns: list[tuple[Hashable, Filled, np.ndarray]]
    m: int
    unfilled: tuple[Hashable, ...]
    notes: tuple[Note, ...]


def stack_long(
    data: pd.DataFrame,
    imputed: Mapping[Hashable, tuple[np.ndarray, pd.Series]],
    m: int,
    include_original: bool,
) -> pd.DataFrame:
    """Stack m completed frames, given each column's missing rows and all of its imputed values."""
    if clash := [key for key in _KEYS if key in data.columns]:
        raise DataError(f"The long layout needs the labels {listing(clash)}. Rename those columns.")
    n, first = len(data), int(bool(include_original))
    needed = 2 * (m + first) * data.memory_usage().sum()
    require_memory(needed, "Stacking them", "Iterate over the imputations instead.")
    stacked = data.iloc[np.tile(np.arange(n), m + first)].reset_index(drop=True)
    for label, (rows, values) in imputed.items():
        positions = (n * np.arange(first, m + first)[:, None] + rows).ravel()
        stacked.isetitem(stacked.columns.get_loc(label), put(stacked[label], positions, values))
    index = data.index
    if index.nlevels > 1 or not index.is_unique or index.hasnans or index.equals(pd.RangeIndex(n)):
        index = pd.RangeIndex(1, n + 1)
    stacked = stacked.copy()  # in one piece, or pandas would warn of a wide table
    stacked.insert(0, ".id", index.take(np.tile(np.arange(n), m + first)))
    stacked.insert(0, ".imp", np.repeat(np.arange(1 - first, m + 1), n))
    return stacked


def in_mice_layout(frame: pd.DataFrame) -> pd.DataFrame:
    """Give imputations that another program stacked .imp and .id. Other frames are unchanged."""
    labels = set(frame.columns)
    if ".imp" in labels:
        return frame
    _refuse_other_stata_styles(frame)
    for keys in _OTHER_KEYS:
        if set(keys) <= labels:
            frame = frame.rename(columns=dict(zip(keys, _KEYS, strict=True)))
            return frame.drop(columns="_mi_miss", errors="ignore")
    for label in (label for label in frame.columns if str(label).lower() in _COUNTERS):
        numbers = frame[label]
        if family(numbers) == "category":  # labelled, as "Original data", 1, 2, ...
            numbers = pd.to_numeric(numbers.astype(object), errors="coerce").fillna(0)
        if family(numbers) not in ("integer", "float") or not (numbers % 1 == 0).all():
            continue
        sizes = numbers.value_counts()
        if (sizes.index > 0).sum() < 2:
            continue
        if sizes.nunique() == 1:
            order = numbers.groupby(numbers.to_numpy()).cumcount() + 1
            return frame.drop(columns=label).assign(**{".imp": numbers, ".id": order})
        if label.endswith("_"):  # the plain word may well name something else
            raise DataError(
                f"{label!r} numbers stacked imputations, but they have from {sizes.min():,} to "
                f"{sizes.max():,} rows. Save them again with every row, and select rows later."
            )
    return frame


def _refuse_other_stata_styles(frame: pd.DataFrame) -> None:
    if "_mi_m" in frame:
        style = "mlong" if frame["_mi_m"].value_counts().nunique() > 1 else None
    elif "_mi_miss" in frame and any(re.match(r"_\d+_", str(label)) for label in frame):
        style = "wide"
    else:
        style = "flongsep" if "_mi_id" in frame else None
    if style:
        raise DataError(
            f"These imputations seem to be in Stata's {style} style, which does not stack whole "
            "data sets. In Stata, run 'mi convert flong, clear' and save the result."
        )


def read_long(frame: Any, design: Design) -> Unstacked:
    """Split a stacked frame into the original data and the imputed cells."""
    frame = in_mice_layout(as_frame(frame))
    positions, ids, has_original = _arrange(frame)
    frame = frame.drop(columns=_KEYS)
    check_design(design, frame)
    if subtype_of(design) is not None:
        each = [with_subtypes(frame.iloc[rows], design) for rows in positions]
        frame = pd.concat(each).iloc[np.argsort(np.concatenate(positions))]
    data = frame.iloc[positions[0]].copy()
    data.index = pd.RangeIndex(len(ids)) if ids.equals(pd.RangeIndex(1, len(ids) + 1)) else ids
    completed = positions[has_original:]
    columns, unfilled = [], []
    for label, name in safe_names(frame.columns).items():
        series = frame[label]
        codes = pd.factorize(
            series.mask(is_missing(series)) if is_missing(series).any() else series
        )[0]
        differs = (codes[completed] != codes[positions[0]]).any(axis=0)
        absent = codes[completed] < 0
        if has_original and (differs & (codes[positions[0]] >= 0)).any():
            raise DataError(
                f"Observed values of {label!r} differ between the original data and the "
                "imputations. Drop that column, or blank those cells where .imp is 0."
            )
        if (patchy := differs & absent.any(axis=0)).any():
            _require_filter_question(frame, completed[:, patchy], label)
        if absent.any() and not differs.any():
            unfilled.append(label)
        if differs.any():
            rows = np.flatnonzero(differs)
            if not has_original:
                blanked = nullable(data[label]).mask(differs)
                data.isetitem(data.columns.get_loc(label), blanked)
            values, levels = as_draws(series.astype(data[label].dtype))
            columns.append((label, Filled(name, rows, levels), values[completed[:, rows]]))
    notes = [Note("These imputations were read from a stacked frame.", code="stacked")]
    if not has_original:
        text = (
            "The stacked frame lacks the original data (.imp 0), so cells that agree in every "
            "imputation are taken as observed. Pooled results are unaffected."
        )
        record(notes, Note(text, code="no_original", warning=True))
    return Unstacked(data, columns, len(completed), tuple(unfilled), tuple(notes))


def _require_filter_question(frame: pd.DataFrame, positions: np.ndarray, label: Hashable) -> None:
    """Refuse cells that only some imputations fill, unless a filter question could explain it."""
    blank = is_missing(frame[label])[positions]
    others = frame.iloc[positions.ravel()].drop(columns=[label])
    codes = [pd.factorize(column)[0].reshape(blank.shape) for _, column in others.items()]
    filled, empty = blank.argmin(axis=0), blank.argmax(axis=0)
    at = np.arange(blank.shape[1])
    questions = [own for own in codes if own.max() < MAX_LEVELS]
    if not np.any([own[filled, at] != own[empty, at] for own in questions], axis=0).all():
        raise DataError(f"Missing values of {label!r} are filled in some imputations but not all.")


def _arrange(frame: pd.DataFrame) -> tuple[np.ndarray, pd.Index, bool]:
    """Return row positions as (imputation, id), the ids, and whether the original comes first."""
    if absent := [key for key in _KEYS if key not in frame.columns]:
        raise DataError(f"A stacked frame needs the columns {listing(absent)}, as long() gives.")
    numbers = pd.to_numeric(frame[".imp"], errors="coerce").to_numpy(float, na_value=np.nan)
    if not ((numbers >= 0) & (numbers % 1 == 0)).all() or not numbers.any():
        raise DataError(
            ".imp must count imputations from 1, with 0 for the original data, but holds "
            f"{listing(frame['.imp'].unique())}."
        )
    imputations, which = np.unique(numbers, return_inverse=True)
    rows, ids = pd.factorize(frame[".id"], use_na_sentinel=False)
    counts = np.zeros((imputations.size, len(ids)), dtype=int)
    np.add.at(counts, (which, rows), 1)
    if (counts != 1).any():
        i, row = np.argwhere(counts != 1)[0]
        raise DataError(
            f"Every imputation must hold each .id once, but .imp {imputations[i]:.0f} holds "
            f".id {ids[row]} {counts[i, row]} times."
        )
    positions = np.empty_like(counts)
    positions[which, rows] = np.arange(len(frame))
    return positions, pd.Index(ids), bool(imputations[0] == 0)


def nullable(series: pd.Series) -> pd.Series:
    """Give whole numbers and booleans a nullable dtype."""
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub"
    return series.convert_dtypes() if plain else series


def as_draws(series: pd.Series) -> tuple[np.ndarray, pd.Series | None]:
    """Return a column as numbers, or as codes with their levels."""
    if family(series) in NUMERIC and series.nunique() > 2:
        return to_numbers(series), None
    codes, levels = factorise(series)
    return codes.astype(np.int32), levels
