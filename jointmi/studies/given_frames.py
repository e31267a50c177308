"""Completed frames that other code made: checked against the data, and kept as `Imputations`.

Rows correspond by position. Only the imputed cells are taken from the frames, so a trip through a
file, which rounds numbers and loses dtypes, leaves the observed values exactly as they were.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jointmi.data.censoring import limit_columns, read_censored
from jointmi.data.columns import Filled, safe_names
from jointmi.data.designs import as_labels, group_label
from jointmi.data.dtypes import NUMERIC, blank_table, family, is_missing, to_numbers
from jointmi.data.kinds import factorise
from jointmi.data.skip_patterns import skips_of
from jointmi.errors import DataError, listing, require_choice
from jointmi.notes import Note
from jointmi.sampling import Imputations
from jointmi.sampling.assumptions import Assumptions, Imputed
from jointmi.sampling.contents import collect_draws
from jointmi.sampling.options import RunOptions

_ROUNDING = 1e-6  # relative; single precision passes
_MANY_VALUES = 20  # of a column whose draws could not all agree by chance


def cells_to_fill(data: pd.DataFrame, options: RunOptions) -> pd.DataFrame:
    """Mark the blanks, except those that are excluded, hold limits, or may not apply."""
    wanted = blank_table(data)
    for label, skip in skips_of(data, options.applies or {}).items():
        wanted[label] &= ~(skip.skipped | skip.unsure)
    wanted[_set_aside(data, options)] = False
    return wanted


def _set_aside(data: pd.DataFrame, options: RunOptions) -> list[Hashable]:
    for label in (excluded := as_labels(options.exclude)):
        require_choice(label, data.columns, "column in `exclude`:")
    return [*excluded, *limit_columns(read_censored(options.censored or {}, data))]


def as_imputations(
    data: pd.DataFrame, frames: Sequence[pd.DataFrame], options: RunOptions
) -> Imputations:
    """Check some completed versions of `data`, and keep the values that they filled in."""
    aside, wanted = _set_aside(data, options), cells_to_fill(data, options)
    labels = [label for label in data.columns if label not in aside]
    for i, frame in enumerate(frames):
        _require_shape(data, frame, labels, i)
    held, names, columns = data.copy(), safe_names(data.columns), []
    for label in labels:
        given = [frame[label] for frame in frames]
        values, levels = _read(data[label], given)
        _require_filled(data[label], values, wanted[label].to_numpy())
        rows = np.flatnonzero(is_missing(data[label]) & ~np.isnan(values).all(axis=0))
        if rows.size:
            draws, levels = _as_draws(data[label], values[:, rows], levels)
            if family(data[label]) == "integer" and (draws % 1 > 0).any():
                held[label] = to_numbers(data[label])  # to round them would change the method
            columns.append((label, Filled(names[label], rows, levels), draws))
    filled, every = collect_draws(held, columns, 1, len(frames))
    single = all(np.array_equal(draws[1:], draws[:-1]) for *_, draws in columns)
    single = single and any(data[label].nunique() > _MANY_VALUES for label in filled)
    assumed = Assumptions(
        dict.fromkeys(filled, Imputed(inference=not single)),
        excluded=tuple(label for label in aside if data[label].hasnans),
        groups=group_label(options.design),
        censored=read_censored(options.censored or {}, data),
        applies={k: skip.rule for k, skip in skips_of(data, options.applies or {}).items()},
        subject=options.subject,
    )
    note = Note("These imputations were given as completed frames.", code="given_frames")
    return Imputations(
        data=held,
        draws=every,
        _filled=filled,
        design=options.design,
        notes=(note,),
        _assumptions=assumed,
    )


def require_same_table(data: pd.DataFrame, imputations: Imputations) -> None:
    """Refuse imputations of another table. They may have more columns than it, or fewer."""
    if imputations.data.equals(data):
        return
    first = imputations.complete(0)
    _require_shape(data, first, [], 0)
    for label in data.columns.intersection(first.columns, sort=False):
        _read(data[label], [first[label]], strict=False)


def _require_shape(data: pd.DataFrame, frame: pd.DataFrame, labels: list[Hashable], i: int) -> None:
    if len(frame) != len(data):
        raise DataError(
            f"{_which(i)} has {len(frame):,} rows, and the data have {len(data):,}. It must hold "
            "the same rows, in the same order."
        )
    if absent := [label for label in labels if label not in frame.columns]:
        raise DataError(
            f"{_which(i)} lacks {listing(absent)}; it has {listing(frame.columns)}. It must hold "
            "every column that is not in `exclude`, under the same label."
        )
    if len(repeated := frame.columns[frame.columns.duplicated()]):
        raise DataError(f"{_which(i)} repeats the labels {listing(repeated)}. Keep one of each.")


def _read(
    column: pd.Series, given: list[pd.Series], strict: bool = True
) -> tuple[np.ndarray, pd.Series | None]:
    """Return a column's versions as (imputation, row), in numbers or in codes of some levels.

    Observed values must be unchanged, and if `strict`, the others such as the column can hold.
    """
    levels = None if family(column) in NUMERIC else _levels(column)
    own = _coded(column, column, levels)
    values = np.array([_coded(one, column, levels) for one in given])
    observed = ~is_missing(column)
    size = 0 if levels is not None else np.abs(own) + np.abs(own[np.isfinite(own)]).max(initial=0)
    with np.errstate(invalid="ignore"):
        same = (values == own) | (np.abs(values - own) <= _ROUNDING * size)
    if (changed := observed & ~same).any():
        i, row = np.argwhere(changed)[0]
        raise DataError(
            f"{_which(i)} has changed {changed[i].sum():,} of the observed values of "
            f"{column.name!r}: in row {column.index[row]}, {listing([column.iloc[row]])} became "
            f"{listing([given[i].iloc[row]])}. It must complete these same data, with their rows "
            "in order and their values coded as they were."
        )
    unread = ~observed & ~np.isfinite(values)
    for i in np.flatnonzero(unread.any(axis=1)) if strict else ():
        if len(strays := given[i][unread[i] & ~is_missing(given[i])]):
            holds = "finite values of its dtype" if levels is None else listing(levels)
            raise DataError(
                f"{_which(i)} fills {column.name!r} with {listing(strays.unique(), 3)}, but that "
                f"column holds only {holds}. Give each imputed cell one of those."
            )
    return values, levels


def _levels(column: pd.Series) -> pd.Series:
    if family(column) == "category":
        return pd.Series(column.cat.categories).astype(column.dtype)
    if family(column) == "boolean":
        return pd.Series([False, True], dtype=column.dtype)
    return column.dropna().drop_duplicates().reset_index(drop=True)


def _coded(given: pd.Series, like: pd.Series, levels: pd.Series | None) -> np.ndarray:
    """Return numbers as `to_numbers` does, or codes; NaN where `like` could not hold a value."""
    if levels is not None:
        codes, distinct = pd.factorize(given)
        known = {level: code for code, level in enumerate(levels)}
        return np.array([*(known.get(value, np.nan) for value in distinct), np.nan])[codes]
    sort = family(like)
    if family(given) != sort:
        given = given.astype(object).mask(is_missing(given))
        if sort == "time":
            given = pd.to_datetime(given, errors="coerce", utc=True)
        else:
            given = (pd.to_timedelta if sort == "duration" else pd.to_numeric)(
                given, errors="coerce"
            )
    return to_numbers(given)


def _require_filled(column: pd.Series, values: np.ndarray, wanted: np.ndarray) -> None:
    if (left := np.isnan(values) & wanted).any():
        i = left.any(axis=1).argmax()
        raise DataError(
            f"{_which(i)} leaves {left[i].sum():,} of the {wanted.sum():,} missing values of "
            f"{column.name!r} unfilled, in rows {listing(column.index[left[i]], 3)}. Fill them, or "
            "if the analysis does not use that column, name it in `exclude`."
        )


def _as_draws(
    column: pd.Series, values: np.ndarray, levels: pd.Series | None
) -> tuple[np.ndarray, pd.Series | None]:
    """Code draws as `Filled` describes. Numbers that keep to a column's two values are levels."""
    if levels is None and column.nunique() == 2:
        two = factorise(column)[1]
        if np.isin(values[~np.isnan(values)], numbers := to_numbers(two)).all():
            values, levels = np.where(np.isnan(values), np.nan, values == numbers[1]), two
    if levels is None:
        return values, None
    return np.nan_to_num(values, nan=-1).astype(np.int32), levels


def _which(i: int | np.integer) -> str:
    return f"Imputation {i} (counted from 0)"
