"""Dates as they are written."""

import re
from collections.abc import Hashable

import pandas as pd

from jointmi.files.source import Source

_MONTH = r"[A-Za-z]{3,9}"
_SHORT_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_TIME = r"(?:[ T:]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?{_TIME}")
_NAMED_MONTH = re.compile(rf"(?:\d\d?[- ]?{_MONTH}[- ]?|{_MONTH} \d\d?,? )\d{{4}}{_TIME}")
_YEAR_LAST = re.compile(rf"\d\d?([-/.])\d\d?\1\d{{4}}(?= |$){_TIME}")
_SHORT_YEAR = re.compile(rf"\d\d?(?:([-/.])(?:\d\d?|{_MONTH})\1|{_SHORT_MONTH})\d\d{_TIME}")
_SHAPES = (_YEAR_FIRST, _NAMED_MONTH, _YEAR_LAST, _SHORT_YEAR)
_ZONE = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$")
_COLON_AFTER_YEAR = re.compile(r"(?<=\d{4}):")  # as in 14MAR2024:09:30
_ZEROS = str.maketrans("123456789", "0" * 9)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def looks_like_date(text: str) -> bool:
    """Say whether a cell has the shape of a date, valid or not."""
    return any(shape.fullmatch(text) for shape in _SHAPES)


def misfits(texts: list[str]) -> list[str]:
    """Return the cells that are no date in any form, such as 30 February."""
    shaped = [_COLON_AFTER_YEAR.sub(" ", text) if looks_like_date(text) else "" for text in texts]
    parsed = pd.to_datetime(shaped, format="mixed", errors="coerce", utc=True)
    return [text for text, failed in zip(texts, parsed.isna(), strict=True) if failed]


def are_as_given(cells: pd.Series, source: Source) -> bool:
    """Say whether cells are written in just the user's `date_format`, if only in digits."""
    if not source.date_format or cells.empty:
        return False
    parsed = pd.to_datetime(cells.tolist(), format=source.date_format, errors="coerce", utc=True)
    return bool(parsed.strftime(source.date_format).tolist() == cells.tolist())


def parse_dates(label: Hashable, cells: pd.Series, source: Source) -> pd.Index | None:
    """Read distinct cells as dates; None unless every one is."""
    if not (source.date_format or looks_like_date(cells[0])):
        return None
    texts = cells.tolist()
    shapes = set("\n".join(texts).translate(_ZEROS).split("\n"))  # few, however many the dates
    zoned = {bool(_ZONE.search(shape)) for shape in shapes}
    if len(zoned) > 1:
        return None

    def parse(form: str, texts: list[str] = texts) -> pd.Index | None:
        try:
            return pd.to_datetime(texts, format=form, utc=any(zoned), cache=False).as_unit("us")
        except (ValueError, OverflowError):
            return None

    if source.date_format and (given := parse(source.date_format)) is not None:
        return given
    if all(map(_YEAR_FIRST.fullmatch, shapes)):
        return parse("ISO8601")
    if all(map(_NAMED_MONTH.fullmatch, shapes)):
        return parse("mixed", [_COLON_AFTER_YEAR.sub(" ", text) for text in texts])
    if source.date_format or not all(map(_YEAR_LAST.fullmatch, shapes)):
        return None
    mark = texts[0].lstrip("0123456789")[0]
    orders = [mark.join(["%d", "%m", "%Y"]), mark.join(["%m", "%d", "%Y"])]
    forms = {order + clock: parse(order + clock) for order in orders for clock in _CLOCKS}
    fitting = {form: dates for form, dates in forms.items() if dates is not None}
    if len(fitting) == 2 and (differs := pd.Index.__ne__(*fitting.values())).any():
        day_first, month_first = fitting
        raise source.error(
            f"{texts[differs.argmax()]!r} in {label!r} could have the day or the month first, and "
            f'no other cell says which. Pass date_format="{day_first}" or '
            f'date_format="{month_first}".'
        )
    return next(iter(fitting.values()), None)


def point_out_serials(column: pd.Series, source: Source) -> None:
    """Warn of a column named as dates that holds a spreadsheet's day numbers."""
    named = re.search(r"(?<![a-z])(date|datum|dob)(?![a-z])", str(column.name), re.IGNORECASE)
    if named and 1_000 < column.min() <= column.max() < 60_000 and column.max() > 10_000:
        source.note(
            f"{column.name!r} holds numbers such as {column.max():g}, which may be dates that a "
            "spreadsheet counted in days. They stay numbers.",
            code="read_serial_dates",
            columns=[column.name],
        )
