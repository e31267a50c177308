"""Text files. pandas parses the table; this module finds the lines and the shape to give it."""

import csv
import io
import re
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.files import decoding, numerals
from jointmi.files.cells import convert
from jointmi.files.gaps import GAP_AMONG_NUMBERS, GAPS, declared_words
from jointmi.files.header_and_body import Grid, Row, find_table
from jointmi.files.source import Source
from jointmi.files.words import clean

_SEPARATORS = "\t;|,"  # a tie goes to the first, as the least likely to occur inside cells
_QUOTED = re.compile(r'(?<![^\t;|, \n])"(?:[^"]|"")*+"')
_SAMPLE_ROWS = 500  # at each end
# Bytes at the peak, beyond the file's own size, from tests/benchmarks/reading.py.
_MEMORY_PER_ROW, _MEMORY_PER_CELL, _MEMORY_PER_TEXT = 30, 23, 140
# Before 3.1, pandas by default misses the nearest float to a number of many digits.
_INEXACT = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


class _Plain(NamedTuple):
    """How to parse a column whose sample is plain numbers and `gaps`.

    If the sample shows no decimal mark, the column is plain only if all its numbers are `whole`.
    """

    gaps: set[str]
    whole: bool


def read_delimited(source: Source) -> pd.DataFrame:
    """Read text whose cells are separated by commas, semicolons, tabs, bars or spaces."""
    source.unit = "line"
    source.require_room(source.path.stat().st_size)
    encoding, grid = decoding.find_encoding(source), None
    while grid is None:
        try:
            grid = _Text(source, encoding).grid()
        except UnicodeError:
            encoding = decoding.guess_code_page(source, encoding)
    if source.separator == " ":
        source.note(
            "cells are taken to be separated by spaces.",
            code="read_spaces",
            warning=len(set(grid.widths[:2])) == 1,  # R's row names leave no doubt
        )
    return convert(find_table(grid, source), source)


class _Text:
    """A file that is passed over several times, and never held whole."""

    def __init__(self, source: Source, encoding: str) -> None:
        self.source, self.file = source, decoding.Lines(source.path, encoding)
        self.blank = np.unique(np.array(source.skip, int))
        start = next(self.file.blocks(self.blank), b"").decode()
        if declared := re.match(r'"?sep=([\t -~])"?[,; \t]*\n', start, re.IGNORECASE):
            source.separator, self.blank = declared[1], np.union1d(self.blank, [1])
        else:
            self.file.escaped = _is_from_r(start)
            source.separator = " " if self.file.escaped else _find_separator(start)

    def grid(self) -> Grid:
        """Find each row's line and width, splitting only the rows in doubt and a sample."""
        counted = [_count_cells(b, self.source.separator) for b in self.file.blocks(self.blank)]
        widths = np.concatenate([np.zeros(0, np.int32), *counted])
        wanted, plain = widths == 0, np.flatnonzero(widths)
        wanted[plain[:_SAMPLE_ROWS]] = wanted[plain[-_SAMPLE_ROWS:]] = True
        head: list[Row] = []
        tail: deque[Row] = deque(maxlen=_SAMPLE_ROWS)
        self.row_of = np.arange(1, widths.size + 1)  # for each line, the line that begins its row
        for row, last in self.rows(wanted, [block.size for block in counted]):
            if last > row.line:
                widths[row.line : last], self.row_of[row.line : last] = 0, row.line
            if "".join(row.cells).strip():
                widths[row.line - 1] = len(row.cells)
                (head if len(head) < _SAMPLE_ROWS else tail).append(row)
            else:
                widths[row.line - 1] = 0
        lines = np.flatnonzero(widths) + 1
        empty = np.flatnonzero(widths == 0) + 1
        empty = empty[self.row_of[empty - 1] == empty]
        return Grid(lines, widths[lines - 1], set(empty.tolist()), [*head, *tail], self.columns)

    def rows(self, wanted: np.ndarray, sizes: list[int]) -> Iterator[tuple[Row, int]]:
        """Yield each row that begins on a wanted line, and its last line, given blocks' sizes."""
        separator = self.source.separator
        padding = re.compile(f'" +(?={re.escape(separator)}|$)')
        first = last = 0  # the lines of the row in hand

        def feed() -> Iterator[str]:
            nonlocal first, last
            before = 0
            for block, size in zip(self.file.blocks(self.blank), sizes, strict=True):
                chosen = wanted[before : before + size]
                if first or chosen.any():
                    for i, text in enumerate(io.StringIO(block.decode())):
                        if first or chosen[i]:
                            last = before + i + 1
                            first = first or last
                            yield padding.sub('"', text) if '" ' in text else text
                before += size

        try:
            for cells in csv.reader(
                feed(), delimiter=separator, skipinitialspace=True, strict=True
            ):
                yield Row(first, cells), last
                first = 0
        except csv.Error as error:
            raise self.source.error(
                f"line {first} has a quotation mark that is not closed, or is not doubled inside "
                f"its cell ({error}). Mend that line."
            ) from None

    def columns(
        self, lines: np.ndarray, names: list[str], sample: list[list[str]]
    ) -> list[pd.Series]:
        """Parse some rows. Columns of plain numbers come as numbers, and the rest as written."""
        mark, plain = _plain_columns(names, sample, self.source)
        # Once parsed, 1.000 would pass for a whole number, though it may be a thousand.
        masked = self.source.separator != "," and any(
            f"{mark}000".encode() in block for block in self.file.blocks(self.blank)
        )
        while True:
            needed = self.file.path.stat().st_size + lines.size * _memory_per_row(sample, plain)
            self.source.require_room(needed)
            columns = self.parse(lines, len(names), mark, plain)
            as_sampled = {j: how for j, how in plain.items() if _is_plain(columns[j], how, masked)}
            if as_sampled == plain:
                return columns
            plain = as_sampled
            del columns

    def parse(
        self, lines: np.ndarray, width: int, mark: str, plain: dict[int, _Plain]
    ) -> list[pd.Series]:
        options: dict[str, Any] = {"float_precision": "round_trip"} if _INEXACT else {}
        file: Any
        if self.file.verbatim and lines.size == self.row_of.size - 1:  # all but the header
            # Given a path, pandas can use several cores.
            file, options = self.file.path.resolve(), options | {"skiprows": 1, "compression": None}
        else:
            blank = np.flatnonzero(~np.isin(self.row_of, lines, kind="table")) + 1
            file = _Stream(self.file.blocks(blank))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # those are parsed again
            frame = pd.read_csv(
                file,
                sep=self.source.separator,
                names=range(width),
                skipinitialspace=True,
                decimal=mark,
                dtype={j: object for j in range(width) if j not in plain},
                na_values={j: how.gaps for j, how in plain.items()},
                keep_default_na=False,
                **options,
            )
        return [column for _, column in frame.items()]


class _Stream(io.IOBase):
    """Blocks of text, as the file that pandas expects."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self.blocks = blocks

    def read(self, size: int = -1) -> bytes:
        return next(self.blocks, b"")


def _outline(start: str) -> tuple[list[str], list[int]]:
    """Return the first lines, with one quotation mark for each quoted cell, and their words."""
    lines = [line for line in _QUOTED.sub('"', start).split("\n", 10_000)[:-1] if line.strip()]
    lines = lines[:_SAMPLE_ROWS] or [""]
    return lines, [len(re.findall("[^ ]+", line)) for line in lines]


def _is_from_r(start: str) -> bool:
    """Tell write.table, which begins each row, but not the header, with a name or a number."""
    lines, (header, *body) = _outline(start.replace('\\"', '""'))
    spaced = header > 1 and set(_SEPARATORS).isdisjoint(lines[0])
    return spaced and set(body) == {header + 1} and lines[1].startswith(('" ', "1 "))


def _find_separator(start: str) -> str:
    """Choose the separator that cuts the most lines into one same number of cells."""
    lines, words = _outline(start)

    def agreement(separator: str) -> int:
        widths = Counter(line.count(separator) for line in lines if separator in line)
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    if min(words) == max(words) > 1 and agreement(best) < len(lines) / 2:
        return " "
    return best if agreement(best) else ","


def _count_cells(block: bytes, separator: str) -> np.ndarray:
    """Count each line's cells by its separators; 0 for a line that has to be split to tell."""
    data = np.frombuffer(block, np.uint8)
    ends, cuts, quotes = (
        np.flatnonzero(data == mark) if mark in block else np.zeros(0, int)
        for mark in f'\n{separator}"'.encode()
    )
    if separator == " ":  # a run of them is one separator
        cuts = cuts[~np.isin(data[cuts - 1], list(b" \n"))]
    widths = np.diff(cuts.searchsorted(ends), prepend=0) + 1
    marks = np.zeros(256, bool)
    marks[list(f'\n{separator}"'.encode())] = True

    # Quotation marks hide separators. A line is in doubt unless they pair at the edges of cells.
    counts = np.diff(quotes.searchsorted(ends), prepend=0)
    doubtful = counts % 2 == 1
    opening, closing = quotes[np.repeat(~doubtful, counts)].reshape(-1, 2).T
    line = np.repeat(np.arange(ends.size), np.where(doubtful, 0, counts // 2))
    np.subtract.at(widths, line, cuts.searchsorted(closing) - cuts.searchsorted(opening))
    doubtful[line[~(marks[data[opening - 1]] & marks[data[closing + 1]])]] = True

    # So is a line with nothing but such marks and spaces of some sort, since it may be empty.
    marks[: ord(" ") + 1] = marks[128:] = True
    starts, unfilled = np.append(0, ends[:-1] + 1), bytes(np.flatnonzero(marks).tolist())
    suspects = (
        marks[data[starts]] & marks[data[np.minimum(starts + 1, ends)]] & marks[data[ends - 1]]
    )
    for i in np.flatnonzero(suspects):
        doubtful[i] |= not block[starts[i] : ends[i]].strip(unfilled)
    return np.where(doubtful, 0, widths).astype(np.int32)


def _plain_columns(
    names: list[str], sample: list[list[str]], source: Source
) -> tuple[str, dict[int, _Plain]]:
    """Return a decimal mark, and the columns whose sample shows plain numbers that suit it."""
    fitting, gaps = {}, {}
    for j, (name, cells) in enumerate(zip(names, sample, strict=True)):
        texts, words = {cell: clean(cell) for cell in cells}, GAPS | declared_words(name, source)
        gaps[j] = GAPS | {
            c for c, t in texts.items() if t in words or GAP_AMONG_NUMBERS.fullmatch(t)
        }
        filled = [cell for cell in texts if cell not in gaps[j]]
        if filled and name not in source.text + source.limits and numerals.are_plain(filled):
            fitting[j] = numerals.readings(filled, source)
    shown = [mark for options in fitting.values() if len(options) == 1 for mark in options]
    mark = source.decimal or ("." if source.separator == "," or not shown else shown[0])
    if mark == source.separator:  # which pandas does not allow
        return ".", {}
    return mark, {
        j: _Plain(gaps[j], whole=len(options) > 1)
        for j, options in fitting.items()
        if mark in options and all(values == options[mark] for values in options.values())
    }


def _is_plain(column: pd.Series, how: _Plain, masked: bool) -> bool:
    """Say whether a parsed column is all numbers like its sample's, none too long for a float."""
    if column.dtype.kind not in ("i" if how.whole and masked else "if"):
        return False
    values = column.to_numpy()
    largest = max(np.fmax.reduce(values), -float(np.fmin.reduce(values)))
    return largest < numerals.LARGEST_EXACT and not (
        how.whole and (np.floor(values) < values).any()
    )


def _memory_per_row(sample: list[list[str]], plain: dict[int, _Plain]) -> float:
    needed = float(_MEMORY_PER_ROW + _MEMORY_PER_CELL * len(sample))
    for j, cells in enumerate(sample):
        if j not in plain:  # a cell seen only once stands for the new ones to come
            once = [cell for cell, count in Counter(cells).items() if count == 1]
            needed += sum(_MEMORY_PER_TEXT + len(cell) for cell in once) / len(cells)
    return needed
