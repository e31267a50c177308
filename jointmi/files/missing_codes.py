"""Missing-value codes: those that always count, those declared, and those only suspected."""

import itertools
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jointmi.data.designs import as_labels
from jointmi.data.dtypes import family
from jointmi.errors import listing
from jointmi.files.numerals import parse_number
from jointmi.files.source import Source
from jointmi.files.spellings import ALWAYS_MISSING, clean

# Among words these could be levels. They include Stata's .a to .z, and a spreadsheet's errors.
MISSING_AMONG_NUMBERS = re.compile(r"n[./]?a\.?|nan|null|\.[a-z]|#[a-z/0]+[!?]", re.IGNORECASE)
_NINES = [10**digits - less for digits in range(2, 8) for less in (1, 2, 3)]
_USUAL_CODES = [9, -7, -8, -9, 99.9, 999.9, -99.9, -999.9]
_USUAL_CODES += [sign * code for code in (*_NINES, 77, 88, 777, 888, 8888) for sign in (1, -1)]
_WORDS = ("?", "--", "na", "n.a.", "null", "missing", "-9", "-99", "-999", "999")
_USUAL_WORDS = ALWAYS_MISSING | {
    form for word in _WORDS for form in (word, word.title(), word.upper())
}

# Dates that are typed, or that programs give, for "unknown": far years, the starts of calendars,
# and the usual codes counted in days from the origins of spreadsheets and of Stata and SAS.
_USUAL_DATES = re.compile(
    r"(?:0\d{3}|2[2-9]\d\d|[3-9]\d{3}|2099|1899|1900)-.*|(?:\d\d00|1753|190[14]|19[67]0)-01-01"
    r"|1582-10-1[345]|1[19]11-11-11|1909-09-09|1959-12-31|"
    + "|".join(
        str(np.datetime64(origin) + np.timedelta64(sign * (10**digits - 1), "D"))
        for origin in ("1899-12-30", "1960-01-01")
        for sign, digits in itertools.product((1, -1), range(1, 6))
    )
)


def is_missing(text: str) -> bool:
    """Say whether a cleaned cell counts as missing in any column."""
    return text in ALWAYS_MISSING


def mask_declared(column: pd.Series, source: Source) -> pd.Series:
    """Mark the user's codes as missing. Numbers and dates match however they are written."""
    codes = [clean(code) for code in source.codes(column.name)]
    if not codes:
        return column
    if column.dtype.kind in "iuf":
        found = column.isin(list(_as_stored(_as_numbers(codes), column)))
    elif column.dtype.kind == "M":
        found = pd.Series(np.isin(_days(column), _as_days(codes)), column.index)
    else:
        found = column.isin([cell for cell in column.dropna().unique() if clean(cell) in codes])
    if not found.any():
        return column
    source.note(
        f"{listing(map(clean, column[found].unique()))} in {column.name!r} is declared missing "
        f"({found.sum():,} of {len(column):,} rows).",
        code="read_declared_missing",
        columns=[column.name],
        warning=False,
    )
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(column[found].unique().tolist())
    return column.mask(found)


def declared_counts(counts: pd.Series, source: Source) -> pd.Series:
    """Say which of the numbers that store a column's dates or times are codes for missing.

    A code that was declared for every column, and lies among the other dates, may be a real date.
    """
    found = counts.isin(_as_numbers(source.codes(counts.name)))
    own = source.missing.get(counts.name) if isinstance(source.missing, Mapping) else ()
    doubtful = found & counts.between(counts[~found].min(), counts[~found].max())
    doubtful &= ~counts.isin(_as_numbers(as_labels(own)))
    if codes := ", ".join(map(clean, counts[doubtful].unique())):
        source.note(
            f"{counts.name!r} has dates or times that are stored as {codes}. They lie among the "
            f"rest, so they are kept. If they are missing, pass missing={{{counts.name!r}: "
            f"[{codes}]}}.",
            code="read_gap_codes",
            columns=[counts.name],
        )
    return found & ~doubtful


def point_out_codes(column: pd.Series, source: Source) -> None:
    """Warn of values that are common missing-value codes, and stand apart from the rest."""
    if column.dtype.kind in "iuf":
        codes = ", ".join(map(clean, _outlying_codes(column)))
    elif family(column) == "time":
        codes = ", ".join(map(repr, _outlying_dates(column)))
    else:
        codes = ", ".join(map(repr, sorted(set(column[column.isin(_USUAL_WORDS)]))))
    if codes:
        source.note(
            f"{column.name!r} holds {codes}, kept as data. If that means missing, pass "
            f"missing={{{column.name!r}: [{codes}]}}.",
            code="read_gap_codes",
            columns=[column.name],
        )


def _as_numbers(codes: Iterable[Any]) -> list[float]:
    return [number for code in codes if (number := parse_number(clean(code), ".")) is not None]


def _as_days(codes: list[str]) -> np.ndarray:
    days = []
    for code in codes:
        if re.fullmatch(r"\d{4}-\d\d-\d\d( 00:00:00)?", code):
            with suppress(ValueError):  # 0000-00-00 is matched as text
                days.append(np.datetime64(code[:10]))
    return np.array(days, "M8[D]")


def _days(column: pd.Series) -> np.ndarray:
    return np.asarray(pa.array(column, from_pandas=True).cast(pa.date32(), safe=False))


def _outlying_dates(column: pd.Series) -> list[str]:
    days = np.unique(_days(column.dropna()))
    usual = np.array([bool(_USUAL_DATES.fullmatch(day)) for day in days.astype(str)], bool)
    rest = days[~usual] if not usual.all() else days[:1]
    if not rest.size:
        return []
    margin = max(np.ptp(rest) // 10, np.timedelta64(365 if rest.size > 1 else 36_500, "D"))
    apart = (days < rest[0] - margin) | (days > rest[-1] + margin)
    return [str(day) for day in days[usual & apart]]


def _as_stored(codes: list[float], column: pd.Series) -> dict[float, float]:
    """Map the values that would stand for some codes in a column to those codes."""
    if column.dtype.kind != "f" or column.dtype.itemsize != 4:
        return dict(zip(codes, codes, strict=True))
    exact = np.array(codes, float)
    cut = (exact.view(np.int64) >> 32 << 32).view(float)  # SAS drops bytes, where others round
    return dict(zip([*cut.tolist(), *exact.astype(np.float32).tolist()], codes * 2, strict=True))


def _outlying_codes(column: pd.Series) -> list[float]:
    codes = _as_stored(_USUAL_CODES, column)
    rest = column.to_numpy(float, na_value=np.nan)
    rest = rest[np.isfinite(rest)]
    outer: set[float] = set()
    while rest.size and (ends := {rest.min(), rest.max()} & codes.keys()):
        rest, outer = rest[~np.isin(rest, list(ends))], outer | ends
    if not (outer and rest.size and (margin := np.ptp(rest) / 2)):
        return []
    lowest, highest = 0 if rest.min() >= 0 else rest.min() - margin, rest.max() + max(margin, 2)
    return [codes[value] for value in sorted(outer) if not lowest <= value <= highest]
