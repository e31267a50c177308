"""Where the table is among a file's rows: under any titles, and above any totals or footnotes."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jointmi.errors import listing
from jointmi.files.gaps import is_gap
from jointmi.files.numerals import is_number
from jointmi.files.source import Source
from jointmi.files.words import clean

_SAMPLE_ROWS = 100
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average|summe|gesamt|totaal|totale):?", re.I)


class Row(NamedTuple):
    """The cells on one line, counted from 1. They are text, or a workbook's numbers."""

    line: int
    cells: list[Any]

    @property
    def filled(self) -> list[int]:
        return [j for j, cell in enumerate(self.cells) if _is_filled(cell)]


class Table(NamedTuple):
    """Columns of cells by name, and the line of each row. Row names are the column ""."""

    columns: dict[str, np.ndarray]
    lines: np.ndarray


def find_table(rows: list[Row], source: Source) -> Table:
    """Separate the header and the data from whatever surrounds them."""
    empty = {row.line for row in rows if not any(map(_is_filled, row.cells))}
    rows = [row for row in rows if row.line not in empty]
    if not rows:
        raise source.error("the file is empty.")
    header, *body = _drop_titles(rows, source)
    _drop_footer(body, empty, source)
    if not body:
        raise source.error(
            f"it has no rows of data under the header in {source.at([header.line])}."
        )
    inside = [line for line in empty - set(source.skip) if body[0].line < line < body[-1].line]
    if inside:
        source.note(f"left out {source.at(sorted(inside))}, as empty.", code="read_left_out")
    names = _names(header, body)
    _refuse_units(names, body, source)
    _even_out(names, body, source)
    cells = np.array([row.cells for row in body], dtype=object)
    lines = np.array([row.line for row in body])
    return Table(_by_name(names, cells, lines, header.line, source), lines)


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _drop_titles(rows: list[Row], source: Source) -> list[Row]:
    """Start at the first row that is over half as full as the fullest."""
    counts = [len(row.filled) for row in rows[:_SAMPLE_ROWS]]
    first = next(i for i, count in enumerate(counts) if count > max(counts) / 2)
    header = rows[first]
    if numbers := [clean(cell) for cell in header.cells if is_number(cell)]:
        problem = (
            f"the column names in {source.at([header.line])} include {listing(numbers)}. If "
            "those are data, put a row of names above them, with one for every column."
        )
        if first and len(numbers) > counts[first] / 2:
            raise source.error(problem)
        source.note(problem, code="read_numeric_header")
    if first:
        source.note(
            f"left out {source.at(row.line for row in rows[:first])}, above the header.",
            code="read_left_out",
        )
    return rows[first:]


def _drop_footer(body: list[Row], empty: set[int], source: Source) -> None:
    while len(body) > 1:
        last, sample = body[-1], body[:-1][-_SAMPLE_ROWS:]
        j, *others = last.filled
        label = clean(last.cells[j])
        above = [clean(row.cells[j]) for row in sample if j in row.filled]
        if is_number(label) or is_gap(label) or label in above:
            return
        ragged = len(last.cells) < len(body[0].cells)
        apart = ragged or last.line - 1 in empty or any(map(is_number, above))
        footnote = not others and len(body[0].cells) > 1 and j == body[0].filled[0] and apart
        if not (footnote or (others and _TOTAL.fullmatch(label))):
            return
        kind = "a footnote" if footnote else "a summary of the rows above"
        source.note(
            f"left out {source.at([body.pop().line])} ({label[:40]!r}), as {kind}.",
            code="read_left_out",
        )


def _names(header: Row, body: list[Row]) -> list[str]:
    names = [clean(cell) for cell in header.cells]
    # R's write.table numbers the rows, and leaves no place for those numbers in the header.
    numbered = all(
        len(row.cells) == len(names) + 1 and row.cells[0] == str(i) for i, row in enumerate(body, 1)
    )
    return ["", *names] if numbered and any(_is_filled(row.cells[-1]) for row in body) else names


def _refuse_units(names: list[str], body: list[Row], source: Source) -> None:
    """Refuse a first row that has words, and no number, where the other rows have numbers."""
    first, rest = body[0], body[1:_SAMPLE_ROWS]
    if any(map(is_number, first.cells)):
        return
    words = []
    for j, cell in enumerate(first.cells[: len(names)]):
        declared = [clean(code) for code in source.codes(names[j])]
        below = [row.cells[j] for row in rest if j < len(row.cells)]
        below = [value for value in below if not is_gap(clean(value))]
        word = not is_gap(clean(cell)) and clean(cell) not in declared
        if word and below and all(map(is_number, below)) and names[j] not in source.text:
            words.append(clean(cell))
    if len(words) > 1 or len(words) == len(first.filled):
        raise source.error(
            f"{source.at([first.line])} has {listing(words)} where the rest have numbers. If it "
            f"holds units or descriptions, pass skip={first.line}; if it holds the column names, "
            f"skip what is above it; if those are gaps, pass missing={words[0]!r}."
        )


def _even_out(names: list[str], body: list[Row], source: Source) -> None:
    """Give every row as many cells as the header has."""
    width, short = len(names), []
    named = max(j for j, name in enumerate(names) if name) + 1
    for row in body:
        if len(row.cells) == width:
            continue
        if row.filled[-1] >= width:
            raise source.error(
                f"{source.at([row.line])} has {row.filled[-1] + 1} cells, but the header has "
                f"{width}. Put quotation marks round any cell that holds the separator, or name "
                "every column."
            )
        if len(row.cells) < named:
            short.append(row.line)
        row.cells[:] = (row.cells + [""] * width)[:width]
    if short:
        source.note(
            f"the header has more cells than {source.at(short)}; the last are taken as gaps. "
            "Check that the file is not cut short and that no separator is lost.",
            code="read_short_rows",
        )


def _by_name(
    names: list[str], cells: np.ndarray, lines: np.ndarray, header: int, source: Source
) -> dict[str, np.ndarray]:
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise source.error(
            f"the column names in {source.at([header])} repeat {listing(repeated)}. Rename them, "
            f"or if the names are further down, pass skip={header}."
        )
    columns: dict[str, np.ndarray] = {}
    for j, (name, column) in enumerate(zip(names, cells.T, strict=True)):
        used = [] if name else [i for i, cell in enumerate(column) if _is_filled(cell)]
        if name or (not columns and len(used) == len(set(column)) == len(column)):
            columns[name] = column
        elif used:
            raise source.error(
                f"column {j + 1} holds {clean(column[used[0]])!r} in {source.at([lines[used[0]]])} "
                f"but has no name in {source.at([header])}. Name it or delete it; or if the names "
                f"are further down, pass skip={header}."
            )
    return columns
