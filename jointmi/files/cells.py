"""From the cells of a text file or a sheet to typed columns."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jointmi.errors import listing
from jointmi.files import dates, numerals
from jointmi.files.gaps import (
    GAP_AMONG_NUMBERS,
    GAPS,
    blank_declared,
    declared_words,
    point_out_codes,
)
from jointmi.files.header_and_body import Table
from jointmi.files.source import Source
from jointmi.files.words import clean, clean_all, merge_spellings

_DECORATED_NUMBER = re.compile(r"\W{0,3}\d[\d., ]*(?:[^\W\d]{1,5}|\W{1,2})?")
_LIMIT = re.compile(r"(?:([<≤⩽≦＜])|[>≥⩾≧＞])=? ?(.*)")
_INTERVAL = re.compile(r"[\[(\]].+[,;].+[\])\[]|\d[\d.,]* ?(?:\+|(?:[-–]|to) ?<?\d[\d.,]*)\D{0,8}")
_TRUTH = {"true": True, "false": False}
_ENOUGH_TO_JUDGE = 1000  # distinct cells
_FEW_LEVELS = 10


@dataclass
class Cells:
    """One column as its distinct cells, so that each is read once. A gap has the code -1."""

    label: Any
    codes: np.ndarray
    distinct: list[Any]
    texts: list[str]

    @classmethod
    def of(cls, column: pd.Series, source: Source, rows: str = "rows") -> "Cells":
        """Gather a column's cells, without those that are blank or declared missing."""
        codes, distinct = pd.factorize(blank_declared(column, source, rows))
        cells = distinct.tolist()
        return cls(column.name, codes, cells, clean_all(cells)).without({""})

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.distinct) + 1)[1:]

    def without(self, texts: Iterable[str]) -> "Cells":
        """Turn into gaps the cells that have some texts."""
        gaps = set(texts)
        if gaps.isdisjoint(self.texts):
            return self
        kept = [text not in gaps for text in self.texts]
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        distinct, texts = (list(compress(values, kept)) for values in (self.distinct, self.texts))
        return Cells(self.label, renumbered[self.codes], distinct, texts)

    def first(self, text: str, lines: np.ndarray) -> np.ndarray:
        """Return the first line on which a cell stands, in an array."""
        return lines[self.codes == self.texts.index(text)][:1]

    def spread(self, values: Any, dtype: Any = None) -> pd.Series:
        """Make the column, given a value for each distinct cell."""
        column = pd.Series(values, dtype=dtype).array.take(self.codes, allow_fill=True)
        return pd.Series(column, name=self.label, copy=False)

    def as_text(self, source: Source) -> pd.Series:
        """Make a column of text, with one spelling for each level unless told otherwise."""
        if self.label in source.text:
            return self.spread([c if isinstance(c, str) else clean(c) for c in self.distinct])
        levels = merge_spellings(self.label, self.distinct, self.texts, self.counts, source)
        point_out_codes(pd.Series(levels, name=self.label, dtype=object), source)
        return self.spread(levels)


def convert(table: Table, source: Source) -> pd.DataFrame:
    """Read each column as numbers, truth values, dates or text."""
    columns: dict[str, Cells] = {}
    parsed = {label: column for label, column in table.columns.items() if column.dtype.kind in "if"}
    for label, column in table.columns.items():
        if label in parsed:
            spelling = pd.Series(table.sample[label], name=label, dtype=object)
            words = replace(source, missing=declared_words(label, source))  # numbers come later
            cells = Cells.of(spelling, words, "sampled rows")
        else:
            cells = Cells.of(column, source)
        columns[label] = cells if label in source.text else cells.without(GAPS)
        if label in source.limits:
            columns |= _split_limits(columns[label], table, source)
    read = _read_numbers(columns, parsed, table.lines, source)
    for label, cells in columns.items():
        if label not in read:
            read[label] = _read_other(cells, table.lines, source)
    frame = pd.DataFrame({label: read[label] for label in columns}, copy=False)
    if "" in frame:  # row names, as R and pandas write them
        names = pd.Index(frame.pop("")).rename(None)
        if not any(names.equals(frame.index + first) for first in (0, 1)):
            source.note(
                "the first column has no name, so it labels the rows and is not data.",
                code="read_row_labels",
            )
            frame.index = names
    return frame


def _number_or_gap(text: str) -> bool:
    return numerals.is_number(text) or bool(GAP_AMONG_NUMBERS.fullmatch(text))


def _split_limits(cells: Cells, table: Table, source: Source) -> dict[str, Cells]:
    """Move cells such as <0.5 from a column of numbers to columns of their own, less the sign."""
    label = cells.label
    found = {text: limit for text in cells.texts if (limit := _LIMIT.fullmatch(text))}
    for text in cells.texts:
        if not (numerals.is_number(found[text][2]) if text in found else _number_or_gap(text)):
            raise source.error(
                f"{text!r} in {label!r}, {source.at(cells.first(text, table.lines))}, gives no "
                "number. If it lies beyond a limit, write that limit, as in <0.5. If nothing is "
                f"known of it, pass missing={{{label!r}: [{text!r}]}}."
            )
    parts = {label: cells.without(found)}
    for side, below in (("below", True), ("above", False)):
        chosen = {text: limit[2] for text, limit in found.items() if bool(limit[1]) == below}
        if chosen:
            name, part = f"{label}_{side}", cells.without(set(cells.texts) - set(chosen))
            if name in source.labels:
                raise source.error(f"the limits of {label!r} need the name {name!r}. Rename that.")
            numbers = [chosen[text] for text in part.texts]
            parts[name] = Cells(name, part.codes, numbers, numbers)
    if found:
        low, high = (f"{label}_{side}" for side in ("above", "below"))
        source.censored[label] = low if low in parts else None, high if high in parts else None
    return parts


def _read_numbers(
    columns: dict[str, Cells], parsed: dict[str, pd.Series], lines: np.ndarray, source: Source
) -> dict[str, pd.Series]:
    """Read the columns of numbers. The cells of one that is `parsed` are only a sample."""
    found = {}
    for label, all_cells in columns.items():
        if label in source.text or not all(map(_number_or_gap, all_cells.texts[:_FEW_LEVELS])):
            continue
        cells = all_cells.without(filter(GAP_AMONG_NUMBERS.fullmatch, all_cells.texts))
        options = numerals.readings(cells.distinct, source)
        if options and (cells.distinct or not all_cells.distinct):
            found[label] = cells, options
    numbers = {}
    for label, mark in _choose_marks(found, lines, source).items():
        cells, options = found.pop(label)
        column = parsed[label] if label in parsed else _as_numbers(cells, options[mark], source)
        if column is None:
            continue
        numbers[label] = column = numerals.settle_type(blank_declared(column, source))
        if label and not source.holds_limits(label):
            point_out_codes(column, source)
            dates.point_out_serials(column, source)
        if errors := [text for text in columns[label].texts if text.startswith("#")]:
            source.note(
                f"read {listing(errors)} in {label!r} as gaps.",
                code="read_errors_as_gaps",
                columns=[label],
            )
    return numbers


def _choose_marks(
    found: dict[str, tuple[Cells, dict[str, list[float]]]], lines: np.ndarray, source: Source
) -> dict[str, str]:
    """Give each column its decimal mark. One that suits both follows the others, with a note."""
    marks = {label: next(iter(options)) for label, (_, options) in found.items()}
    points, commas = ([k for k in found if list(found[k][1]) == [mark]] for mark in ".,")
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
    for label, (cells, options) in found.items():
        if len(options) == 1 or options["."] == options[","]:
            continue
        i = int(np.argmax(np.not_equal(options["."], options[","])))
        text, values = cells.texts[i], {mark: clean(options[mark][i]) for mark in options}
        if len(shown) != 1:
            raise source.error(
                f"{text!r} in {label!r}, {source.at(cells.first(text, lines))}, could be "
                f"{values['.']} or {values[',']}, and no other cell says which. Pass "
                'decimal="." for the first or decimal="," for the second.'
            )
        [(mark, witness)] = shown.items()
        marks[label], other = mark, numerals.MARKS.replace(mark, "")
        source.note(
            f"{text!r} in {label!r} is read as {values[mark]}, by the decimal mark of {witness!r}. "
            f'If it is {values[other]}, pass decimal="{other}".',
            code="read_decimal_marks",
            columns=[label, witness],
            warning=mark == "," or "," in text,  # a point read as a point surprises nobody
        )
    return marks


def _as_numbers(cells: Cells, values: list[float], source: Source) -> pd.Series | None:
    """Make a column of numbers; None for identifiers with more digits than a float holds."""
    if max(values, default=0) >= numerals.LARGEST_EXACT and all(map(str.isdecimal, cells.texts)):
        return None
    if padded := next(filter(numerals.ZERO_PADDED.fullmatch, cells.texts), None):
        source.note(
            f"{cells.label!r} is read as numbers, so {padded!r} loses its leading zero. To "
            f"keep it, pass text={cells.label!r}.",
            code="read_leading_zero",
            columns=[cells.label],
        )
    return cells.spread(values, float)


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
        return cells.spread(parsed)
    _explain_text(cells, lines, source)
    return cells.as_text(source)


def point_out_limits(cells: Cells, source: Source) -> None:
    """Warn if a typed file's text is numbers, some of them beyond a limit."""
    if cells.label not in source.text and any(map(_LIMIT.fullmatch, cells.texts)):
        _explain_text(cells, np.arange(1, cells.codes.size + 1), source)


def _explain_text(cells: Cells, lines: np.ndarray, source: Source) -> None:
    """Say why a column that is largely dates or numbers stays text."""
    label, judged = cells.label, cells.texts[:_ENOUGH_TO_JUDGE]

    def share(test: Callable[[str], Any]) -> float:
        chosen = [bool(test(text)) for text in judged]
        return float(np.average(chosen, weights=cells.counts[: len(judged)]))

    if share(dates.looks_like_date) > 0.5:
        source.note(
            f"{label!r} stays text, since no one form of date with a full year fits all of "
            f"{listing(dict.fromkeys(dates.misfits(cells.texts) + judged), 3)}. Mend any odd "
            'cells or declare them missing, or name the form, as in date_format="%d/%m/%y".',
            code="read_dates_as_text",
            columns=[label],
        )
        return
    tests = [
        lambda text, mark=mark: numerals.parse_number(text, mark) is not None
        for mark in source.decimal or numerals.MARKS
    ]
    numeric = max(tests, key=share)
    numbers = sum(map(numeric, judged))

    def decorated(text: str) -> bool:
        band = _INTERVAL.fullmatch(text) or (not numbers and _LIMIT.fullmatch(text))
        return not band and bool(_DECORATED_NUMBER.fullmatch(text))

    # Mostly gaps in an unknown code, beside many different numbers, counts too.
    if max(share(numeric), share(decorated), numbers / len(judged)) <= 0.5:
        return
    words = [text for text in cells.texts if not numeric(text)]
    limits, intervals = (list(filter(form.fullmatch, words)) for form in (_LIMIT, _INTERVAL))
    bands = intervals and numbers <= _FEW_LEVELS and len(limits) + len(intervals) == len(words)
    if bands or not words:  # 0, 1, 2 and 3+ are levels
        return
    remedy = f"Mend those cells, or if they are gaps, pass missing={words[0]!r}."
    if limits:
        remedy = f"If {limits[0]!r} marks a limit of detection, pass limits={label!r}."
    source.note(
        f"{label!r} stays text, since it holds {listing(words, 3)} (first in "
        f"{source.at(cells.first(words[0], lines))}), which cannot be read as plain numbers. "
        + remedy,
        code="read_numbers_as_text",
        columns=[label],
    )
