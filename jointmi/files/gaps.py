"""How files write a gap: always, when the user declares it, or suspiciously."""

import re

import numpy as np
import pandas as pd

from jointmi.errors import listing
from jointmi.files.numerals import parse_number
from jointmi.files.source import Source
from jointmi.files.words import GAPS, clean

# Among words these could be levels. They include Stata's .a to .z, and a spreadsheet's errors.
GAP_AMONG_NUMBERS = re.compile(r"n[./]?a\.?|nan|null|\.[a-z]|#[a-z/0]+[!?]", re.IGNORECASE)
_NINES = [10**digits - less for digits in range(2, 8) for less in (1, 2, 3)]
_USUAL_CODES = [9, -7, -8, -9, 99.9, 999.9, -99.9, -999.9]
_USUAL_CODES += [sign * code for code in (*_NINES, 77, 88, 777, 888, 8888) for sign in (1, -1)]
_WORDS = ("?", "--", "na", "n.a.", "null", "missing", "-9", "-99", "-999", "999")
_USUAL_WORDS = GAPS | {form for word in _WORDS for form in (word, word.title(), word.upper())}


def is_gap(text: str) -> bool:
    """Say whether a cleaned cell is a gap in any column."""
    return text in GAPS


def blank_declared(column: pd.Series, source: Source) -> pd.Series:
    """Turn the user's codes into gaps. In a column of numbers they match however written."""
    codes = [clean(code) for code in source.codes(column.name)]
    if not codes:
        return column
    if column.dtype.kind in "iuf":
        numbers = (parse_number(code, ".") for code in codes)
        found = column.isin(list(_as_stored([n for n in numbers if n is not None], column)))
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


def point_out_codes(column: pd.Series, source: Source) -> None:
    """Warn of values that are commonly codes for a gap, and stand apart from the rest."""
    if column.dtype.kind in "iuf":
        codes = ", ".join(map(clean, _outlying_codes(column)))
    else:
        codes = ", ".join(map(repr, sorted(set(column[column.isin(_USUAL_WORDS)]))))
    if codes:
        source.note(
            f"{column.name!r} holds {codes}, kept as data. If that is a code for a gap, pass "
            f"missing={{{column.name!r}: [{codes}]}}.",
            code="read_gap_codes",
            columns=[column.name],
        )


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
