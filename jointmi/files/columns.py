"""From the cells of a text file or a sheet to typed columns."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jointmi.errors import listing
from jointmi.files import dates, numerals, times
from jointmi.files.cells import Cells
from jointmi.files.header_and_body import Table
from jointmi.files.missing_codes import MISSING_AMONG_NUMBERS, mask_declared, point_out_codes
from jointmi.files.source import Source
from jointmi.files.spellings import ALWAYS_MISSING, TEXT, clean

_DECORATED_NUMBER = re.compile(r"\W{0,3}\d[\d., ]*(?:[^\W\d]{1,5}|\W{1,2})?")
_LIMIT = re.compile(r"(?:([<≤⩽≦＜])|[>≥⩾≧＞])=? ?(.*)")
_INTERVAL = re.compile(r"[\[(\]].+[,;].+[\])\[]|\d[\d.,]* ?(?:\+|(?:[-–]|to) ?<?\d[\d.,]*)\D{0,8}")
_TRUTH = {"true": True, "false": False}
_ENOUGH_TO_JUDGE = 1000  # distinct cells
_FEW_LEVELS = 10


Readings = dict[str, np.ndarray]  # a column's numbers, under each decimal mark that suits it


def convert(table: Table, source: Source) -> pd.DataFrame:
    """Read each column as numbers, truth values, dates or text."""
    cells: Cells | None
    columns: dict[str, Cells] = {}
    found: dict[str, Readings] = {}
    for label, column in table.columns.items():
        beyond = _plain_limits(column, source)
        found[label] = _read_at_once(column if beyond is None else column.mask(beyond, ""), source)
        if not found[label]:
            cells = Cells.of(column, source)
            cells = cells if label in source.text else cells.without(ALWAYS_MISSING)
            split = has_limits(cells, source)
            parts = _split_limits(cells, table, source) if split else {label: cells}
        elif beyond is None:
            continue
        else:
            source.limits[label] = None
            parts = _split_limits(Cells.of(column.where(beyond, ""), source), table, source)
            del parts[label]
        columns |= parts
        found |= {name: _read_cell_by_cell(part, source) for name, part in parts.items()}
    marks, read = _choose_marks(found, columns, table.lines, source), {}
    for label in list(found):
        options = found.pop(label)
        if label in marks:
            numbers = pd.Series(options[marks[label]], name=label, copy=False)
            cells = columns.get(label)
            if not (label in source.limits or source.holds_limits(label)):
                written = table.columns[label] if cells is None else cells.spread(cells.texts)
                numerals.point_out_merged(written, options[marks[label]], source)
            read[label] = _as_numbers(numbers, cells, source)
        else:
            read[label] = _read_other(columns[label], table.lines, source)
    frame = pd.DataFrame(read, copy=False)
    if "" in frame:  # row names, as R and pandas write them
        names = pd.Index(frame.pop("")).rename(None)
        if not any(names.equals(frame.index + first) for first in (0, 1)):
            source.note(
                "the first column has no name, so it labels the rows and is not data.",
                code="read_row_labels",
            )
            frame.index = names
    return frame


def _number_or_missing(text: str) -> bool:
    return numerals.is_number(text) or bool(MISSING_AMONG_NUMBERS.fullmatch(text))


def _plain_limits(column: pd.Series, source: Source) -> np.ndarray | None:
    """Mark the cells such as <0.5, if they are to be split off and stand beside some numbers."""
    if column.dtype != TEXT or not (source.all_limits or column.name in source.limits):
        return None
    beyond = column.str.fullmatch(r"[<>] ?\d+([.,]\d+)?").to_numpy(bool, na_value=False)
    return beyond if beyond.any() and column.str.match(r"\d").any() else None


def has_limits(cells: Cells, source: Source) -> bool:
    """Say whether a column's limits are to be split off. Bands, such as <5 and 5-9, are levels."""
    if source.all_limits and cells.label not in source.text:
        limits = [found for text in cells.texts.tolist() if (found := _LIMIT.fullmatch(text))]
        signs = [bool(found[1]) for found in limits if numerals.is_number(found[2])]
        judged = [t for t in cells.texts[:_ENOUGH_TO_JUDGE].tolist() if not _LIMIT.fullmatch(t)]
        words = [text for text in judged if not _number_or_missing(text)] if signs else []
        measured = 2 * len(words) < len(judged) if judged else len(set(signs)) == 1
        if signs and measured and not any(map(_INTERVAL.fullmatch, words)):
            source.limits[cells.label] = None
    return cells.label in source.limits


def _split_limits(cells: Cells, table: Table, source: Source) -> dict[str, Cells]:
    """Move cells such as <0.5 from a column of numbers to columns of their own, less the sign."""
    label = cells.label
    texts = cells.texts.tolist()
    found = {text: limit for text in texts if (limit := _LIMIT.fullmatch(text))}
    for text in texts:
        if not (numerals.is_number(found[text][2]) if text in found else _number_or_missing(text)):
            raise source.error(
                f"{text!r} in {label!r}, {source.at(cells.first(text, table.lines))}, gives no "
                "number. If it lies beyond a limit, write that limit, as in <0.5. If nothing is "
                f"known of it, pass missing={{{label!r}: [{text!r}]}}."
            )
    parts = {label: cells.without(found)}
    for side, below in (("below", True), ("above", False)):
        chosen = {text: limit[2] for text, limit in found.items() if bool(limit[1]) == below}
        if chosen:
            name, part = f"{label}_{side}", cells.only(chosen)
            if name in source.labels:
                raise source.error(f"the limits of {label!r} need the name {name!r}. Rename that.")
            numbers = pd.Series([chosen[text] for text in part.texts], dtype=TEXT)
            parts[name] = Cells(name, part.codes, numbers, numbers)
            source.made.add(name)
    if found:
        low, high = (f"{label}_{side}" for side in ("above", "below"))
        source.censored[label] = low if low in parts else None, high if high in parts else None
    return parts


def _read_at_once(column: pd.Series, source: Source) -> Readings:
    """Read a text file's column of plain numbers, unless the user has said what its cells mean."""
    commas = any("," in clean(code) for code in source.codes(column.name))
    if column.dtype != TEXT or column.name in source.text or commas:
        return {}
    if source.date_format and dates.are_as_given(
        column[~column.isin(ALWAYS_MISSING)].head(1), source
    ):
        return {}
    return numerals.plain_readings(column, source)


def _read_cell_by_cell(column: Cells, source: Source) -> Readings:
    texts = column.texts.tolist()
    if column.label in source.text or not all(map(_number_or_missing, texts)):
        return {}
    cells = column.without(filter(MISSING_AMONG_NUMBERS.fullmatch, texts))
    if (cells.texts.empty and not column.texts.empty) or dates.are_as_given(cells.texts, source):
        return {}
    options = numerals.readings(cells.written.tolist(), source)
    too_long = any(max(values, default=0) >= numerals.LARGEST_EXACT for values in options.values())
    if too_long and all(map(str.isdecimal, cells.texts)):  # identifiers, which no float holds
        return {}
    return {mark: cells.spread(values, float).to_numpy() for mark, values in options.items()}


def _choose_marks(
    found: dict[str, Readings], columns: dict[str, Cells], lines: np.ndarray, source: Source
) -> dict[str, str]:
    """Give each column its decimal mark. One that suits both follows the others, with a note."""
    marks = {label: next(iter(options)) for label, options in found.items() if options}
    points, commas = ([k for k in found if list(found[k]) == [mark]] for mark in ".,")
    if commas and not source.decimal and (points or source.separator == ","):
        beside = f", though {points[0]!r} has points" if points else ""
        text = (
            f"commas are read as decimal marks in {listing(commas)}{beside}. If they separate a "
            f"list, pass text={commas[0]!r}" + ("." if points else '; if not, decimal=",".')
        )
        if points and source.separator == ",":
            marks = {label: mark for label, mark in marks.items() if label not in commas}
            text = (
                f"cells with commas are kept as text in {listing(commas)}, since {points[0]!r} has "
                f"decimal points. If they are lists, pass text={commas[0]!r}; if not, mend them."
            )
        source.note(text, code="read_decimal_marks", columns=commas)
    shown = {marks[label]: label for label in points + commas if label in marks}
    for label, cells in columns.items():
        options = found[label]
        if len(options) < 2 or np.array_equal(options["."], options[","], equal_nan=True):
            continue
        row = np.argmax((options["."] != options[","]) & ~np.isnan(options["."]))
        text = cells.texts[cells.codes[row]]
        values = {mark: clean(options[mark][row]) for mark in options}
        if len(shown) != 1:
            raise source.error(
                f"{text!r} in {label!r}, {source.at([lines[row]])}, could be "
                f"{values['.']} or {values[',']}, and no other cell says which. Pass "
                'decimal="." for the first or decimal="," for the second.'
            )
        [(mark, witness)] = shown.items()
        marks[label], other = mark, numerals.MARKS.replace(mark, "")
        source.note(
            f"{text!r} in {label!r} is read as {values[mark]}, by the decimal mark of {witness!r}. "
            f"If it is {values[other]}, the two columns have different marks: give them the same "
            "one in the file.",
            code="read_decimal_marks",
            columns=[label, witness],
            warning=mark == "," or "," in text,  # a point read as a point surprises nobody
        )
    return marks


def _as_numbers(column: pd.Series, cells: Cells | None, source: Source) -> pd.Series:
    """Finish a column of numbers, and say what it has lost of its `cells`."""
    label, texts = column.name, [] if cells is None else cells.texts.tolist()
    if padded := next(filter(numerals.ZERO_PADDED.fullmatch, texts), None):
        source.note(
            f"{label!r} is read as numbers, so {padded!r} loses its leading zero. To keep it, "
            f"pass text={label!r}.",
            code="read_leading_zero",
            columns=[label],
        )
    if errors := [text for text in texts if text.startswith("#")]:
        source.note(
            f"read {listing(errors)} in {label!r} as missing.",
            code="read_errors_as_gaps",
            columns=[label],
        )
    column = numerals.settle_type(mask_declared(column, source))
    if label and not source.holds_limits(label):
        point_out_codes(column, source)
        dates.point_out_serials(column, source)
    return column


def _read_other(cells: Cells, lines: np.ndarray, source: Source) -> pd.Series:
    if cells.label in source.limits or source.holds_limits(cells.label):
        raise source.error(
            f"{cells.label!r} cannot be read as numbers with one decimal mark. Mend its cells."
        )
    if cells.label in source.text:
        return cells.as_text(source)
    if all(text.lower() in _TRUTH for text in cells.texts):
        dtype = "boolean" if (cells.codes < 0).any() else bool
        return cells.spread([_TRUTH[text.lower()] for text in cells.texts], dtype)
    if (parsed := dates.parse_dates(cells.label, cells.texts, source)) is not None:
        column = mask_declared(cells.spread(parsed), source)
        point_out_codes(column, source)
        return column
    if (durations := times.parse_times(cells.label, cells.texts, source)) is not None:
        return cells.spread(durations)
    _explain_text(cells, lines, source)
    return cells.as_text(source)


def point_out_limits(cells: Cells, source: Source) -> None:
    """Warn if a typed file's text is numbers, some of them beyond a limit."""
    if cells.label not in source.text and any(map(_LIMIT.fullmatch, cells.texts)):
        _explain_text(cells, np.arange(1, cells.codes.size + 1), source)


def _explain_text(cells: Cells, lines: np.ndarray, source: Source) -> None:
    """Say why a column that is largely dates or numbers stays text."""
    label, judged = cells.label, cells.texts[:_ENOUGH_TO_JUDGE].tolist()

    def share(test: Callable[[str], Any]) -> float:
        chosen = [bool(test(text)) for text in judged]
        return float(np.average(chosen, weights=cells.counts[: len(judged)]))

    if share(dates.looks_like_date) > 0.5:
        shown = dict.fromkeys(dates.misfits(cells.texts.tolist()) + judged)
        source.note(
            f"{label!r} stays text, since no one form of date with a full year fits all of "
            f"{listing(shown, 3)}. Mend any odd cells or declare them missing, or name the form, "
            'as in date_format="%d/%m/%y".',
            code="read_dates_as_text",
            columns=[label],
        )
        return
    tests = [
        lambda text, mark=mark: numerals.parse_number(text, mark) is not None
        for mark in source.decimal or numerals.MARKS
    ]
    numeric = max([*tests, times.looks_like_time], key=share)
    numbers = sum(map(numeric, judged))

    def decorated(text: str) -> bool:
        band = _INTERVAL.fullmatch(text) or (not numbers and _LIMIT.fullmatch(text))
        return not band and bool(_DECORATED_NUMBER.fullmatch(text))

    # A column also counts if it is mostly an unknown missing-value code, beside many numbers.
    if max(share(numeric), share(decorated), numbers / len(judged)) <= 0.5:
        return
    words = [text for text in cells.texts if not numeric(text)]
    limits, intervals = (list(filter(form.fullmatch, words)) for form in (_LIMIT, _INTERVAL))
    bands = intervals and numbers <= _FEW_LEVELS and len(limits) + len(intervals) == len(words)
    if bands or not words:  # 0, 1, 2 and 3+ are levels
        return
    remedy = f"Mend those cells, or if they are missing, pass missing={words[0]!r}."
    if limits:
        known = any(numerals.is_number(_LIMIT.sub(r"\2", text)) for text in limits)
        first = "" if known else "write that limit in its place, as in <0.5. Then "
        remedy = f"If {limits[0]!r} marks a limit of detection, {first}pass limits={label!r}, or "
        remedy += "limits=True for every such column."
    source.note(
        f"{label!r} stays text, since it holds {listing(words, 3)} (first in "
        f"{source.at(cells.first(words[0], lines))}), which cannot be read as plain numbers "
        f"or times. {remedy}",
        code="read_numbers_as_text",
        columns=[label],
    )
