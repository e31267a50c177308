"""Text files, split into cells a block at a time."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jointmi.files import decoding
from jointmi.files.columns import convert
from jointmi.files.header_and_body import Grid, find_table
from jointmi.files.numerals import plain_readings
from jointmi.files.source import Source
from jointmi.files.spellings import TEXT

_SEPARATORS = "\t;|,"  # a tie goes to the first, as the least likely to occur inside cells
_QUOTED = re.compile(r'(?<![^\t;|, \n])"(?:[^"]|"")*+"')
_LINES_TO_JUDGE = 500
# Bytes at the peak, beyond the file's own size, from tests/benchmarks/reading.py.
_MEMORY_PER_CELL, _MEMORY_PER_TEXT = 29, 150


class _Rows(NamedTuple):
    """Cells as text, padded with blanks; each row's first line, and how many cells it had."""

    cells: pa.Table
    lines: np.ndarray
    widths: np.ndarray


def read_delimited(source: Source) -> pd.DataFrame:
    """Read text whose cells are separated by commas, semicolons, tabs, bars or spaces."""
    source.unit = "line"
    source.require_room(source.path.stat().st_size)
    encoding, grid = decoding.find_encoding(source), None
    while grid is None:
        try:
            grid = _gather(_split(source, encoding), source)
        except UnicodeError:
            encoding = decoding.guess_code_page(
                decoding.cells_beyond_ascii(source.path), encoding, source
            )
    table = find_table(grid, source)
    if source.separator == " ":
        source.note(
            "cells are taken to be separated by spaces.",
            code="read_spaces",
            warning="" not in table.columns,  # R's row names leave no doubt
        )
    elif len(table.names) == 1 and table.names[0] not in source.text:
        _point_out_unsplit(table.columns[table.names[0]].head(_LINES_TO_JUDGE), source)
    return convert(table, source)


def _point_out_unsplit(only: pd.Series, source: Source) -> None:
    """Warn if the one column's name shares with most of its cells a mark that might split them."""
    for mark in re.findall("[ !#$&*:=@^`~]", only.name):
        if only.str.contains(mark, regex=False).mean() > 0.5:
            source.note(
                f"each line is read as one cell, of {only.name!r}. If {mark!r} separates cells, "
                f"add a first line {'sep=' + mark!r}; if not, pass text={only.name!r}.",
                code="read_layout",
                columns=[only.name],
            )
            return


def _split(source: Source, encoding: str) -> Iterator[tuple[_Rows, int]]:
    """Yield each block's rows and its length, having chosen the separator by the first."""
    start = next(decoding.blocks(source.path, encoding, source.skip), "")
    start = "".join(itertools.islice(io.StringIO(start), 2 * _LINES_TO_JUDGE))
    skip, from_r = source.skip, ""
    if declared := re.match(r'"?sep=([\t -~])"?[,; \t]*\n', start, re.IGNORECASE):
        source.separator, skip = declared[1], (*skip, 1)
    else:
        from_r = _separator_of_r(start)
        source.separator = from_r or _find_separator(start)
    blocks, line = decoding.blocks(source.path, encoding, skip), 1
    if from_r:  # R leaves no place in the header for the row names, and escapes with a backslash
        blocks = itertools.chain([re.sub(r"(?=\S)", f'""{from_r}', next(blocks), count=1)], blocks)
        blocks = (block.replace('\\"', '""') for block in blocks)
    for block in blocks:
        rows, line = _split_regular(block, line, source) or _split_any(block, blocks, line, source)
        yield rows, len(block)


def _split_regular(block: str, line: int, source: Source) -> tuple[_Rows, int] | None:
    """Have pyarrow split a block if its lines are rows of one width, not padded or misquoted."""
    mark = re.escape(source.separator)
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n {mark}][^"\n{mark}]*)' + "?" * (source.separator != " ")
    data = block.encode()
    if b'"' in data or b" " in data:
        whole = pa.array([data], pa.large_binary())
        if not pc.match_substring_regex(whole, rf"^(?:{cell}[\n{mark}])*$")[0].as_py():
            return None
    first = re.sub('"[^"]*"', "", block[: block.index("\n")])
    names = [str(j) for j in range(first.count(source.separator) + 1)]
    try:
        cells = pa.csv.read_csv(
            pa.py_buffer(data),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pa.csv.ParseOptions(delimiter=source.separator, ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:  # the rows differ in width
        return None
    after = line + len(cells)
    return _Rows(cells, np.arange(line, after), np.full(len(cells), len(names))), after


def _split_any(block: str, later: Iterator[str], line: int, source: Source) -> tuple[_Rows, int]:
    """Split a block line by line, with as many `later` ones as its last row runs into."""
    padding = re.compile(f'" +(?={re.escape(source.separator)}|$)')
    available = 0

    def feed() -> Iterator[str]:
        nonlocal available
        for text in itertools.chain([block], later):
            available += text.count("\n")
            yield from (padding.sub('"', one) if '" ' in one else one for one in io.StringIO(text))

    reader = csv.reader(feed(), delimiter=source.separator, skipinitialspace=True, strict=True)
    rows, starts = list[list[str]](), [line]
    try:
        while not rows or reader.line_num < available:
            rows.append(next(reader) or [""])
            starts.append(line + reader.line_num)
    except csv.Error as error:
        raise source.error(
            f"line {starts[-1]} has a quotation mark that is not closed, or is not doubled inside "
            f"its cell ({error}). Mend that line."
        ) from None
    widths = np.array([len(row) for row in rows])
    source.require_room(_MEMORY_PER_CELL * widths.size * widths.max())
    columns = itertools.zip_longest(*rows, fillvalue="")
    cells = pa.table({str(j): pa.array(column, pa.string()) for j, column in enumerate(columns)})
    return _Rows(cells, np.array(starts[:-1]), widths), starts[-1]


def _gather(blocks: Iterator[tuple[_Rows, int]], source: Source) -> Grid:
    """Join the blocks, and stop as soon as they show that the whole would not fit in memory."""
    size, parts = source.path.stat().st_size, list[_Rows]()
    rows = width = read = 0
    for part, length in blocks:
        if not parts:
            words = _new_words_per_row(part.cells, source)
        parts.append(part)
        rows, width, read = rows + len(part.cells), max(width, part.cells.shape[1]), read + length
        per_row = _MEMORY_PER_CELL * width + _MEMORY_PER_TEXT * words
        source.require_room(size + per_row * rows * size / read)
    if not parts:
        raise source.error("the file is empty.")
    tables, lines, widths = zip(*parts, strict=True)
    joined = pa.concat_tables(tables, promote_options="default").columns
    columns = [pd.Series(c.fill_null("") if c.null_count else c, dtype=TEXT) for c in joined]
    return Grid(columns, np.concatenate(lines), np.concatenate(widths))


def _new_words_per_row(cells: pa.Table, source: Source) -> float:
    """Count the cells, other than plain numbers, that occur once. More like them are to come."""
    body = (pd.Series(column, dtype=TEXT) for column in cells.slice(len(cells) // 2).columns)
    once = [(c.value_counts() == 1).sum() / len(c) for c in body if not plain_readings(c, source)]
    return float(sum(once))


def _outline(start: str) -> tuple[list[str], list[int]]:
    """Return the first lines, with one quotation mark for each quoted cell, and their words."""
    lines = [line for line in _QUOTED.sub('"', start).split("\n")[:-1] if line.strip()]
    lines = lines[:_LINES_TO_JUDGE] or [""]
    return lines, [len(re.findall("[^ ]+", line)) for line in lines]


def _separator_of_r(start: str) -> str:
    """Tell write.table, which begins each row, but not the header, with a name or a number."""
    (header, *body), (words, *below) = _outline(start.replace('\\"', '""'))
    for mark in _SEPARATORS:
        shapes = {(line[:2], line.count(mark) - header.count(mark)) for line in body}
        if shapes == {(f'"{mark}', 1)}:
            return mark
    spaced = set(_SEPARATORS).isdisjoint(header) and set(below) == {words + 1}
    return " " if spaced and body[0].startswith(('" ', "1 ") if words > 1 else '" ') else ""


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
