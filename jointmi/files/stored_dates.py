"""Dates as statistical packages store them: counts from an origin, with a display format."""

import re

import numpy as np
import pandas as pd

from jointmi.files.missing_codes import declared_counts, mask_declared
from jointmi.files.source import Source

_DAY = 86_400
_ISO = "(?:[BE]|IS)8601"
# For each program, its origin, and the formats that show dates and times, with their unit in
# seconds. The first that matches counts.
_ORIGINS = {"SPSS": "1582-10-14", "SAS": "1960-01-01", "Stata": "1960-01-01"}
_TIMES = {
    "SPSS": {"[DM]?TIME": 1.0},
    "SAS": {f"(?:NL)?TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|{_ISO}(?:T[MZ]|LZ)": 1.0},
    "Stata": {r"%-?tcHH:MM(?::SS)?(?:\.s+)?(?:_?[ap]m)?": 0.001},
}
_DATES = {
    "SPSS": {"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": 1.0},
    "SAS": {
        f"DATETIME|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|(?:DATE|MDY)AMPM|NLDATM[A-Z]*|EURDFDT"
        f"|{_ISO}D[TNZX]": 1.0,
        "DATE|(?:WEEK|WORD)DAT[EX]|(?:DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON"
        "|YEAR|QTRR?|MONTH|MONNAME|WEEK(?:DAY|[UVW])|DOWNAME|DAY|JUL(?:IAN|DAY)|NLDATE[A-Z]*"
        f"|EURDF(?:D[DE]|MY|WDX|WKX)|{_ISO}DA": _DAY,
    },
    "Stata": {"%-?tc.*": 0.001, "%-?t?d.*": _DAY},
}
# Stata's periods in a year. Its weeks begin on 1 January, and the last one is long.
_PERIODS = {"%-?tw.*": 52.0, "%-?tm.*": 12.0, "%-?tq.*": 4.0, "%-?th.*": 2.0}


def from_counts(column: pd.Series, program: str, form: str, source: Source) -> pd.Series:
    """Turn numbers into dates or times, if their format shows them as such."""
    time, date, periods = (_unit(f, form) for f in (_TIMES[program], _DATES[program], _PERIODS))
    if not (time or date or periods):
        return column
    codes = declared_counts(column, source)
    column = column.mask(codes, mask_declared(column.where(codes), source))  # with its note
    if time:
        seconds = mask_impossible(column * time, source)
        within_a_day = seconds.dropna().between(0, _DAY, inclusive="left").all()
        return _cast(seconds, "M8[us]").dt.time if within_a_day else _cast(seconds, "m8[us]")
    if periods:
        seconds = _starts(column, int(periods))
    else:
        seconds = column * date + _seconds(_ORIGINS[program])
    return _cast(mask_impossible(seconds, source), "M8[us]")


def _starts(counts: pd.Series, per_year: int) -> pd.Series:
    """Return the seconds from 1970 at which periods begin, given their count from 1960."""
    years, period = np.divmod(counts.fillna(0).clip(-1e7, 1e7).to_numpy() // 1, per_year)
    months, days = (0, 7 * period) if per_year == 52 else (period * 12 // per_year, 0)
    first = np.datetime64("1960-01") + (12 * years + months).astype(np.int64)
    return counts.mask(counts.notna(), first.astype("M8[s]").astype(float) + days * _DAY)


def mask_impossible(seconds: pd.Series, source: Source) -> pd.Series:
    """Mark as missing the times, in seconds from 1970, outside the years 1 to 9999."""
    impossible = (seconds < _seconds("0001-01-01")) | (seconds >= _seconds("10000-01-01"))
    if impossible.any():
        source.note(
            f"{seconds.name!r} has a date outside the years 1 to 9999 in "
            f"{source.at(np.flatnonzero(impossible) + 1)}, which is read as missing. Mend it in "
            "the program that made the file.",
            code="read_impossible_dates",
            columns=[seconds.name],
        )
    return seconds.mask(impossible)


def _unit(formats: dict[str, float], form: str) -> float | None:
    names = (name for name in formats if re.fullmatch(rf"(?:{name})[\d.]*", form, re.IGNORECASE))
    return next(map(formats.get, names), None)


def _seconds(day: str) -> float:
    return float(np.datetime64(day, "s").astype(np.int64))


def _cast(seconds: pd.Series, dtype: str) -> pd.Series:
    whole, fraction = np.divmod(seconds.fillna(0).to_numpy(), 1)
    micro = whole.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    return pd.Series(micro.view(dtype), name=seconds.name).mask(seconds.isna())
