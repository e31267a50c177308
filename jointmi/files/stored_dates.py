"""Dates as statistical packages store them: counts from an origin, with a display format."""

import re

import numpy as np
import pandas as pd

from jointmi.files.source import Source

_DAY = 86_400
_ISO = "(?:[BE]|IS)8601"
# For each program, its origin, and the formats that show dates and times, with their unit in
# seconds. The first that matches counts.
_ORIGINS = {"SPSS": "1582-10-14", "SAS": "1960-01-01", "Stata": "1960-01-01"}
_TIMES = {
    "SPSS": {"D?TIME": 1.0},
    "SAS": {f"TIME|TIMEAMPM|HHMM|TOD|{_ISO}TM": 1.0},
    "Stata": {"%-?t[cC]HH:MM(?::SS)?": 0.001},
}
_DATES = {
    "SPSS": {"[AEJS]?DATE|DATETIME|YMDHMS": 1.0},
    "SAS": {
        f"DATETIME|DTDATE|(?:DATE|MDY)AMPM|{_ISO}D[TN]": 1.0,
        f"DATE|(?:WEEK|WORD)DAT[EX]|(?:DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|{_ISO}DA": _DAY,
    },
    "Stata": {"%-?t[cC].*": 0.001, "%-?t?d.*": _DAY},
}


def from_counts(column: pd.Series, program: str, form: str, source: Source) -> pd.Series:
    """Turn numbers into dates or times, if their format shows them as such."""
    if unit := _unit(_TIMES[program], form):
        seconds = blank_impossible(column * unit, source)
        within_a_day = seconds.dropna().between(0, _DAY, inclusive="left").all()
        return _cast(seconds, "M8[us]").dt.time if within_a_day else _cast(seconds, "m8[us]")
    if unit := _unit(_DATES[program], form):
        seconds = column * unit + _seconds(_ORIGINS[program])
        return _cast(blank_impossible(seconds, source), "M8[us]")
    return column


def blank_impossible(seconds: pd.Series, source: Source) -> pd.Series:
    """Make gaps of the times, in seconds from 1970, that lie outside the years 1 to 9999."""
    impossible = (seconds < _seconds("0001-01-01")) | (seconds >= _seconds("10000-01-01"))
    if impossible.any():
        source.note(
            f"{seconds.name!r} has a date outside the years 1 to 9999 in "
            f"{source.at(np.flatnonzero(impossible) + 1)}, which is read as a gap. Mend it in the "
            "program that made the file.",
            code="read_impossible_dates",
            columns=[seconds.name],
        )
    return seconds.mask(impossible)


def _unit(formats: dict[str, float], form: str) -> float | None:
    fitting = (unit for name, unit in formats.items() if re.fullmatch(rf"(?:{name})[\d.]*", form))
    return next(fitting, None)


def _seconds(day: str) -> float:
    return float(np.datetime64(day, "s").astype(np.int64))


def _cast(seconds: pd.Series, dtype: str) -> pd.Series:
    whole, fraction = np.divmod(seconds.fillna(0).to_numpy(), 1)
    micro = whole.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    return pd.Series(micro.view(dtype), name=seconds.name).mask(seconds.isna())
