"""How files write a gap: always, when the user declares it, or suspiciously."""

import re

import numpy as np
import pandas as pd

from jointmi.errors import listing
from jointmi.files.numerals import parse_number
from jointmi.files.source import Source
from jointmi.files.words import clean

_GAPS = {"", ".", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "#N/A", "<NA>", "NaT", "NULL", "#NULL!"}
# Among words these could be levels. They include Stata's .a to .z, and a spreadsheet's errors.
GAP_AMONG_NUMBERS = re.compile(r"n[./]?a\.?|nan|null|\.[a-z]|#[a-z/0]+[!?]", re.IGNORECASE)
_NINES = [10**digits - less for digits in range(2, 8) for less in (1, 2, 3)]
_USUAL_CODES = [9, -7, -8, -9, 99.9, 999.9, -99.9, -999.9]
_USUAL_CODES += [sign * code for code in (*_NINES, 77, 88, 777, 888, 8888) for sign in (1, -1)]
_USUAL_WORDS = {"?", "--", "na", "n.a.", "null", "missing", "-9", "-99", "-999", "999"}


def is_gap(text: str) -> bool:
    """Say whether a cleaned cell is a gap in any column."""
    return text in _GAPS


def blank_declared(column: pd.Series, source: Source) -> pd.Series:
    """Turn the user's codes into gaps. In a column of numbers they match however written."""
    codes = [clean(code) for code in source.codes(column.name)]
    if not codes:
        return column
    if column.dtype.kind in "iuf":
        numbers = (parse_number(code, ".") for code in codes)
        found = column.isin([number for number in numbers if number is not None])
    else:
        found = column.map(lambda cell: clean(cell) in codes).astype(object).eq(True)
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
    distinct = column.dropna().unique()
    if column.dtype.kind in "iuf":
        suspects = [clean(value) for value in _outlying_codes(np.asarray(distinct, float))]
    else:
        suspects = [v for v in distinct if isinstance(v, str) and v.lower() in _USUAL_WORDS]
    if suspects:
        codes = listing(suspects) if column.dtype.kind not in "iuf" else ", ".join(suspects)
        source.note(
            f"{column.name!r} holds {codes}, kept as data. If that is a code for a gap, pass "
            f"missing={{{column.name!r}: [{codes}]}}.",
            code="read_gap_codes",
            columns=[column.name],
        )


def _outlying_codes(values: np.ndarray) -> np.ndarray:
    usual = np.isin(values, _USUAL_CODES)
    codes, rest = np.sort(values[usual]), values[~usual & np.isfinite(values)]
    if rest.size < 2:
        return codes[:0]
    margin = np.ptp(rest) / 2
    lowest = 0 if rest.min() >= 0 else rest.min() - margin
    return codes[(codes < lowest) | (codes > rest.max() + max(margin, 2))]
