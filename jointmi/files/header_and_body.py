"""Where the table is among a file's rows: under any titles, and above any totals or footnotes."""

import re
from collections import Counter
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.data.columns import unused_name
from jointmi.errors import listing
from jointmi.files.missing_codes import is_missing
from jointmi.files.numerals import MARKS, is_number, parse_number
from jointmi.files.source import Source
from jointmi.files.spellings import TEXT, clean

_END_ROWS, _NEAR_ROWS = 500, 100  # the rows at each end in which titles and footers are sought
_DESCRIBING_ROWS = 3
_TOTAL = re.compile(
    r"((grand )?totals?|sum|mean|average|summe|gesamt|totaal|totale|sd|median|min|max):?", re.I
)


class Row(NamedTuple):
    """The cells on one line, counted from 1. They are text, or a workbook's numbers."""

    line: int
    cells: list[Any]

    @property
    def filled(self) -> list[int]:
        return [j for j, cell in enumerate(self.cells) if _is_filled(cell)]


class Grid(NamedTuple):
    """A file's every cell, by column; each row's line, and how many cells it had before padding."""

    columns: list[pd.Series]
    lines: np.ndarray
    widths: np.ndarray

    def take(self, rows: np.ndarray) -> "Grid":
        """Keep some rows, given in order. A single run of them is not copied."""
        chosen = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == rows.size - 1 else rows
        columns = [column.iloc[chosen].reset_index(drop=True) for column in self.columns]
        return Grid(columns, self.lines[chosen], self.widths[chosen])

    def rows(self, positions: np.ndarray) -> list[Row]:
        """Return some rows, without their padding."""
        columns, lines, widths = self.take(positions)
        cells = zip(*(column.tolist() for column in columns), strict=True)
        shaped = zip(lines.tolist(), cells, widths, strict=True)
        return [Row(line, list(row[:width])) for line, row, width in shaped]


class Table(NamedTuple):
    """Cells by column, the line of each row, and the header. Row names are the column ""."""

    columns: dict[str, pd.Series]
    lines: np.ndarray
    names: list[str]


def find_table(grid: Grid, source: Source) -> Table:
    """Separate the header and the data from whatever surrounds them."""
    used = np.zeros(grid.lines.size, bool)
    for column in grid.columns:
        used[~used] = _are_filled(column[~used] if used.any() else column)
    rows, empty = np.flatnonzero(used), set(grid.lines[~used].tolist())
    if not rows.size:
        raise source.error("the file is empty.")
    ends = grid.rows(rows[:_END_ROWS])
    ends += grid.rows(rows[_END_ROWS:][-_END_ROWS:]) if rows.size > _END_ROWS else []
    header, *body = _drop_titles(ends, empty - set(source.skip), source)
    body = _drop_descriptions(header, body, source)
    footnotes, totals = _split_footer(body, empty)
    if not body:
        raise source.error(
            f"it has no rows of data under the header in {source.at([header.line])}."
        )
    names = _number_repeats(_names(header, body, source), header.line, source)
    _refuse_units(names, body, source)

    used &= grid.lines >= body[0].line

    def without(footer: list[Row]) -> Grid:
        return grid.take(np.flatnonzero(used & ~np.isin(grid.lines, [r.line for r in footer])))

    above = without(footnotes + totals)
    summaries = [row for row in totals if _summarises(row, above)]
    kept = above if summaries == totals else without(footnotes + summaries)
    table = _tabulate(kept, names, header.line, source)
    for row in sorted(footnotes + totals):
        where = f"{source.at([row.line])} ({clean(row.cells[row.filled[0]])[:40]!r})"
        if row in footnotes + summaries:
            kind = "a footnote" if row in footnotes else "a summary of the rows above"
            source.note(f"left out {where}, as {kind}.", code="read_left_out")
        else:
            source.note(
                f"{where} is kept as data, since it does not hold the sums or means of the rows "
                f"above. If it is a summary, pass skip={row.line}.",
                code="read_total_kept",
            )
    _point_out_short_rows(kept, empty, names, source)
    source.check_columns(table.columns)
    return table


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _are_filled(column: pd.Series) -> np.ndarray:
    if column.dtype != TEXT:
        return np.array([_is_filled(cell) for cell in column], bool)
    return (column.str.strip() != "").to_numpy(bool)


def _drop_titles(rows: list[Row], empty: set[int], source: Source) -> list[Row]:
    """Start at the first row that is over half as full as the table's, or at a likelier header."""
    top = rows[:_NEAR_ROWS]
    votes = Counter(len(row.cells) for row in reversed(top))
    width = max(votes, key=lambda cells: votes[cells] * min(cells, 3))  # lone cells count for less
    half = max(len(row.filled) for row in top if len(row.cells) == width) / 2
    # The blank above the rows' labels counts as a name, if the next row looks like data.
    blank = [0 not in a.filled and any(map(is_number, b.cells)) for a, b in pairwise(top)] + [0]
    full = [i for i, row in enumerate(top) if len(row.filled) + blank[i] > half]
    first = full[0]
    # A title may hold the separator. The header is then the row of words with two of these signs.
    for rank, i in enumerate([i for i in full if len(top[i].cells) == width][:2]):
        cells, below = top[i].cells, top[i + 1].cells if i + 1 < len(top) else []
        over_numbers = any(is_number(below[j]) for j in top[i].filled if j < len(below))
        words = not any(is_number(cells[j]) or is_missing(clean(cells[j])) for j in top[i].filled)
        if words and (rank == 0) + (top[i].line - 1 in empty) + over_numbers >= 2:
            first = i
    header = rows[first]
    if numbers := [clean(cell) for cell in header.cells if is_number(cell)]:
        problem = (
            f"the column names in {source.at([header.line])} include {listing(numbers)}. If "
            "those are data, put a row of names above them, with one for every column."
        )
        if first and len(numbers) > len(header.filled) / 2:
            raise source.error(problem)
        source.note(problem, code="read_numeric_header")
    below = [cell for row in rows[first + 1 : first + 2] for cell in row.cells]
    if re.match("#.", clean(header.cells[0])) and not any(map(is_number, below)):
        source.note(
            f"{source.at([header.line])} is taken for the column names, though it begins with #. "
            f"If it is a comment, pass skip={header.line}.",
            code="read_layout",
        )
    if first:
        source.note(
            f"left out {source.at(row.line for row in rows[:first])}, above the header.",
            code="read_left_out",
        )
    return rows[first:]


def _drop_descriptions(header: Row, body: list[Row], source: Source) -> list[Row]:
    """Leave out the rows under the header that describe the columns, as survey tools write.

    They end with a row of JSON objects, or with a row of words that restates some of the names.
    """

    def objects(row: Row) -> bool:
        return all(re.fullmatch(r"\{.+:.+\}", clean(row.cells[j])) for j in row.filled)

    def restates(row: Row) -> bool:
        again = {pair for other in body[1:_NEAR_ROWS] for pair in enumerate(other.cells)}
        words = not any(is_number(row.cells[j]) or (j, row.cells[j]) in again for j in row.filled)
        pairs = [(header.cells[j], row.cells[j]) for j in header.filled]
        echoes = [name == cell for name, cell in pairs if _letters(name) == _letters(cell) != ""]
        return words and echoes not in ([], [True])  # a ticked box may hold its column's name

    full = [set(header.filled) <= set(row.filled) for row in body[:_DESCRIBING_ROWS]]
    ends = [i for i, row in enumerate(body[:_NEAR_ROWS], 1) if objects(row)]
    count = ends[0] if len(ends) == 1 and any(full[ends[0] - 1 : ends[0]]) else 0
    count = count or int(any(full[:1]) and restates(body[0]))
    if 0 < count < len(body):
        source.note(
            f"left out {source.at(row.line for row in body[:count])}, as descriptions of the "
            f"columns. If that is right, pass skip={list(range(body[0].line, body[count].line))}.",
            code="read_left_out",
        )
    return body[count:]


def _letters(cell: Any) -> str:
    return re.sub(r"[\W_]", "", clean(cell)).casefold()


def _split_footer(body: list[Row], empty: set[int]) -> tuple[list[Row], list[Row]]:
    """Take from the end of the body its footnotes, and the rows that are labelled as totals."""
    footnotes, totals = [], []
    while len(body) > 1:
        last, sample = body[-1], body[-_NEAR_ROWS - 1 : -1]
        j, *others = last.filled
        label = clean(last.cells[j])
        above = [clean(row.cells[j]) for row in sample if j in row.filled]
        if is_number(label) or is_missing(label) or label in above:
            break
        ragged = len(last.cells) < len(body[0].cells)
        apart = ragged or last.line - 1 in empty or any(map(is_number, above))
        if not others and len(body[0].cells) > 1 and j == body[0].filled[0] and apart:
            footnotes.append(body.pop())
        elif others and _TOTAL.fullmatch(label):
            totals.append(body.pop())
        else:
            break
    return footnotes, totals


def _summarises(row: Row, above: Grid) -> bool:
    """Say whether each number in a row is its column's sum or mean, to the digits shown."""

    def agrees(cell: Any, column: pd.Series, mark: str) -> bool:
        if (stated := parse_number(cell, mark)) is None:
            return False
        column = column.map({c: parse_number(c, mark) for c in column.unique()}).astype(float)
        written = clean(cell).partition(mark if isinstance(cell, str) else ".")[2]
        rounding = 0.5 * 10.0 ** -len(written)
        return bool(np.isclose([column.sum(), column.mean()], stated, 1e-9, rounding).any())

    pairs = [pair for pair in zip(row.cells, above.columns, strict=False) if is_number(pair[0])]
    return bool(pairs) and all(any(agrees(*pair, mark) for mark in MARKS) for pair in pairs)


def _names(header: Row, body: list[Row], source: Source) -> list[str]:
    """Return the header's names, after "" for row names if R has left no place for them."""
    names = [clean(cell) for cell in header.cells]
    wider = all(len(row.cells) == len(names) + 1 for row in body)
    if not (wider and any(_is_filled(row.cells[-1]) for row in body)):
        return names
    # Between commas, one cell too many could as well be a decimal comma.
    numbered = all(row.cells[0] == str(i) for i, row in enumerate(body[:_NEAR_ROWS], 1))
    distinct = len({row.cells[0] for row in body}) == len(body)
    if not (numbered or (distinct and source.separator != ",")):
        return names
    source.note(
        f"the rows have one cell more than the header in {source.at([header.line])}, so their "
        f"first cells are taken for R's row names, and {names[0]!r} begins with "
        f"{clean(body[0].cells[1])!r}. If that is wrong, give every column a name.",
        code="read_row_labels",
        warning=source.separator == "," or not all(_is_filled(row.cells[-1]) for row in body),
    )
    return ["", *names]


def _number_repeats(names: list[str], line: int, source: Source) -> list[str]:
    """Make the names distinct: a second Score becomes Score_2."""
    taken, seen, distinct = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        repeat = name and seen[name] > 1
        distinct.append(unused_name(f"{name}_{seen[name]}", taken) if repeat else name)
    if new := [after for before, after in zip(names, distinct, strict=True) if after != before]:
        source.note(
            f"some column names in {source.at([line])} repeat, so the later ones are read as "
            f"{listing(new)}. If the names are further down, pass skip={line}.",
            code="read_repeated_names",
            columns=new,
        )
    return distinct


def _refuse_units(names: list[str], body: list[Row], source: Source) -> None:
    """Refuse a first row that has words, and no number, where the other rows have numbers."""
    top = list(takewhile(lambda row: not any(map(is_number, row.cells)), body[:_DESCRIBING_ROWS]))
    if not top:
        return
    first, rest = body[0], body[len(top) if len(names) > 1 else 1 : _NEAR_ROWS]
    words = []
    for j, cell in enumerate(first.cells[: len(names)]):
        declared = [clean(code) for code in source.codes(names[j])]
        below = [row.cells[j] for row in rest if j < len(row.cells)]
        below = [value for value in below if not is_missing(clean(value))]
        limit = is_number(clean(cell).lstrip("<>≤≥= "))
        word = not (limit or is_missing(clean(cell)) or clean(cell) in declared)
        expected = names[j] in source.text or names[j] in source.limits
        if word and below and all(map(is_number, below)) and not expected:
            words.append(clean(cell))
    if len(words) > 1 or len(words) == len(first.filled):
        skip = [*source.skip, first.line] if source.skip else first.line
        raise source.error(
            f"{source.at([first.line])} has {listing(words)} where the rest have numbers. If it "
            f"holds units or descriptions, pass skip={skip}; if it holds the column names, "
            f"skip what is above it; if those are missing, pass missing={words[0]!r}."
        )


def _tabulate(body: Grid, names: list[str], header: int, source: Source) -> Table:
    """Name the columns, refusing any cell that has no column to go to."""
    table = Table({}, body.lines, names)
    for j, column in enumerate(body.columns):
        name = names[j] if j < len(names) else ""
        used = np.flatnonzero([] if name else _are_filled(column))
        if name or (not table.columns and len(used) == len(column) and column.is_unique):
            table.columns[name] = column.rename(name)
        elif used.size and j >= len(names):
            raise source.error(
                f"{source.at(table.lines[used[:1]])} has {body.widths[used[0]]} cells, but the "
                f"header has {len(names)}. Put quotation marks round any cell that holds the "
                "separator, or name every column."
            )
        elif used.size:
            raise source.error(
                f"column {j + 1} holds {clean(column[used[0]])!r} in "
                f"{source.at(table.lines[used[:1]])} but has no name in {source.at([header])}. "
                f"Name it or delete it; or if the names are further down, pass skip={header}."
            )
    return table


def _point_out_short_rows(body: Grid, empty: set[int], names: list[str], source: Source) -> None:
    """Warn of empty rows inside the body, and of rows that end before the last name."""
    lines = body.lines
    if inside := sorted(n for n in empty - set(source.skip) if lines[0] < n < lines[-1]):
        source.note(f"left out {source.at(inside)}, as empty.", code="read_left_out")
    if (short := lines[body.widths <= max(j for j, name in enumerate(names) if name)]).size:
        source.note(
            f"the header has more cells than {source.at(short)}; the last are taken as missing. "
            "Check that the file is not cut short and that no separator is lost.",
            code="read_short_rows",
        )
