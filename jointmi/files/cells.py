"""From the cells of a text file or a sheet to typed columns."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jointmi.errors import listing
from jointmi.files import dates, numerals
from jointmi.files.gaps import GAP_AMONG_NUMBERS, blank_declared, is_gap, point_out_codes
from jointmi.files.header_and_body import Table
from jointmi.files.source import Source
from jointmi.files.words import clean, merge_spellings

_DECORATED_NUMBER = re.compile(r"\W{0,3}\d[\d., ]*(?:[^\W\d]{1,5}|\W{1,2})?")
_TRUTH = {"true": True, "false": False}


@dataclass
class Cells:
    """One column as its distinct cells, so that each is read once. A gap has the code -1."""

    label: Any
    codes: np.ndarray
    distinct: list[Any]

    @classmethod
    def of(cls, column: pd.Series, source: Source) -> "Cells":
        """Gather a column's cells, without those that are gaps or are declared to be."""
        codes, distinct = pd.factorize(blank_declared(column, source))
        cells = cls(column.name, codes, distinct.tolist())
        if column.name in source.text:
            return cells.without([not text for text in cells.texts])
        return cells.without([is_gap(text) for text in cells.texts])

    @cached_property
    def texts(self) -> list[str]:
        return [clean(cell) for cell in self.distinct]

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.distinct))

    def without(self, gaps: list[bool]) -> "Cells":
        """Turn some of the distinct cells into gaps."""
        if not any(gaps):
            return self
        kept = np.flatnonzero(np.logical_not(gaps))
        renumbered = np.full(len(gaps) + 1, -1)
        renumbered[kept] = np.arange(kept.size)
        return Cells(self.label, renumbered[self.codes], [self.distinct[i] for i in kept])

    def spread(self, values: Any, dtype: Any = None) -> pd.Series:
        """Make the column, given a value for each distinct cell."""
        column = pd.Series(values, dtype=dtype, name=self.label).reindex(self.codes)
        return column.reset_index(drop=True)

    def as_text(self, source: Source) -> pd.Series:
        """Make a column of text, with one spelling for each level unless told otherwise."""
        if self.label in source.text:
            return self.spread([c if isinstance(c, str) else clean(c) for c in self.distinct])
        column = self.spread(merge_spellings(self.label, self.distinct, self.counts, source))
        point_out_codes(column, source)
        return column


def convert(table: Table, source: Source, comma_separated: bool = False) -> pd.DataFrame:
    """Read each column as numbers, truth values, dates or text."""
    source.check_columns(table.columns)
    columns = {
        label: Cells.of(pd.Series(cells, name=label, dtype=object), source)
        for label, cells in table.columns.items()
    }
    numbers = _read_numbers(columns, table.lines, source, comma_separated)
    frame = pd.DataFrame(
        {
            label: numbers[label] if label in numbers else _read_other(cells, table.lines, source)
            for label, cells in columns.items()
        }
    )
    if "" in frame:  # row names, as R and pandas write them
        names = pd.Index(frame.pop("")).rename(None)
        if not any(names.equals(frame.index + first) for first in (0, 1)):
            source.note(
                "the first column has no name, so it labels the rows and is not data.",
                code="read_row_labels",
            )
            frame.index = names
    return frame


def _read_numbers(
    columns: dict[str, Cells], lines: np.ndarray, source: Source, comma_separated: bool
) -> dict[str, pd.Series]:
    """Read the columns of numbers. One that suits either decimal mark follows the others."""
    found = {}
    for label, cells in columns.items():
        cells = cells.without([bool(GAP_AMONG_NUMBERS.fullmatch(text)) for text in cells.texts])
        options = numerals.readings(cells.distinct) if label not in source.text else {}
        if source.decimal:
            options = {mark: values for mark, values in options.items() if mark == source.decimal}
        if options and (cells.distinct or not columns[label].distinct):
            found[label] = cells, options
    shown = {next(iter(options)): k for k, (_, options) in found.items() if len(options) == 1}
    if len(shown) > 1:
        source.note(
            f"{shown['.']!r} is read with decimal points, but {shown[',']!r} with decimal commas. "
            f"If its commas separate a list, pass text={shown[',']!r}.",
            code="read_decimal_marks",
            columns=shown.values(),
        )
    numbers = {}
    for label, (cells, options) in found.items():
        marks = list(options if len(options) == 1 or len(shown) != 1 else shown)
        if len(marks) > 1:
            _refuse_ambiguity(cells, options, lines, source, comma_separated)
        column = _as_numbers(cells, options[marks[0]], source)
        if column is not None:
            numbers[label] = column
            if errors := [text for text in columns[label].texts if text.startswith("#")]:
                source.note(
                    f"read {listing(errors)} in {label!r} as gaps.",
                    code="read_errors_as_gaps",
                    columns=[label],
                )
    return numbers


def _refuse_ambiguity(
    cells: Cells,
    options: dict[str, list[float]],
    lines: np.ndarray,
    source: Source,
    comma_separated: bool,
) -> None:
    for i in np.flatnonzero(np.not_equal(options["."], options[","])):
        # Between commas, a point is a decimal point.
        if not comma_separated or "," in cells.texts[i]:
            raise source.error(
                f"{cells.texts[i]!r} in {cells.label!r}, {source.at(lines[cells.codes == i][:1])}, "
                f"could be {clean(options['.'][i])} or {clean(options[','][i])}, and no other cell "
                'says which. Pass decimal="." for the first or decimal="," for the second.'
            )


def _as_numbers(cells: Cells, values: list[float], source: Source) -> pd.Series | None:
    """Make a column of numbers; None for identifiers with more digits than a float holds."""
    digits = [text for text in cells.texts if text.isdecimal()]
    if len(digits) == len(values) and max(values, default=0) >= numerals.LARGEST_EXACT:
        return None
    if padded := [text for text in digits if len(text) > 1 and text.startswith("0")]:
        source.note(
            f"{cells.label!r} is read as numbers, so {padded[0]!r} loses its leading zero. To "
            f"keep it, pass text={cells.label!r}.",
            code="read_leading_zero",
            columns=[cells.label],
        )
    column = numerals.settle_type(blank_declared(cells.spread(values, float), source))
    if cells.label:
        point_out_codes(column, source)
        dates.point_out_serials(column, source)
    return column


def _read_other(cells: Cells, lines: np.ndarray, source: Source) -> pd.Series:
    if cells.label in source.text:
        return cells.as_text(source)
    if all(text.lower() in _TRUTH for text in cells.texts):
        dtype = "boolean" if (cells.codes < 0).any() else bool
        return cells.spread([_TRUTH[text.lower()] for text in cells.texts], dtype)
    if (parsed := dates.parse_dates(cells.label, cells.texts, source)) is not None:
        return cells.spread(parsed)
    _explain_text(cells, lines, source)
    return cells.as_text(source)


def _explain_text(cells: Cells, lines: np.ndarray, source: Source) -> None:
    """Say why a column that is largely dates or numbers stays text."""

    def share(chosen: list[bool]) -> float:
        return float(np.average(chosen, weights=cells.counts))

    if share([dates.looks_like_date(text) for text in cells.texts]) > 0.5:
        odd = [text for text in cells.texts if not dates.looks_like_date(text)]
        source.note(
            f"{cells.label!r} stays text, since no one form of date with a full year fits all of "
            f"{listing(odd + cells.texts, 3)}. Mend any odd cells, or name the form, as in "
            'date_format="%d/%m/%y".',
            code="read_dates_as_text",
            columns=[cells.label],
        )
        return
    by_mark = [
        [numerals.parse_number(cell, mark) is not None for cell in cells.distinct]
        for mark in source.decimal or numerals.MARKS
    ]
    numeric = max(by_mark, key=share)
    decorated = [bool(_DECORATED_NUMBER.fullmatch(text)) for text in cells.texts]
    # Mostly gaps in an unknown code, beside many different numbers, counts too.
    if not all(numeric) and (max(share(numeric), share(decorated), float(np.mean(numeric))) > 0.5):
        words = [cells.texts[i] for i in np.flatnonzero(np.logical_not(numeric))]
        first = lines[cells.codes == numeric.index(False)][:1]
        source.note(
            f"{cells.label!r} stays text, since it holds {listing(words, 3)} (first in "
            f"{source.at(first)}), which cannot be read as plain numbers. Mend those cells, or if "
            f"they are gaps, pass missing={words[0]!r}.",
            code="read_numbers_as_text",
            columns=[cells.label],
        )
