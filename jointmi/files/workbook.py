"""Excel and OpenDocument workbooks: from a sheet to rows of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from jointmi.data.designs import as_labels
from jointmi.errors import import_extra, listing, require_choice
from jointmi.files.columns import convert
from jointmi.files.header_and_body import Grid, Table, find_table
from jointmi.files.missing_codes import declared_counts
from jointmi.files.source import Source

Span = tuple[int, int, int]  # a merged cell's first row, its column and its last row, from 0

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_MEMORY_PER_BYTE = 4  # of the unpacked XML
_MEMORY_PER_CELL = 100
_TIMED = (datetime.date, datetime.datetime, datetime.time, datetime.timedelta)
_DAY_ZERO, _MIDNIGHT = datetime.date(1899, 12, 30), datetime.time()
_VALUELESS = {
    rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?![^/]*(?:</f>)?<v>#N/A)': "an error, such as #DIV/0!,",
    rb'<c r="(\w+)"(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>': "a formula "
    "that no spreadsheet has calculated and saved",
}


def read_workbook(source: Source) -> pd.DataFrame:
    """Read one sheet. A formula gives the value that was saved with it."""
    calamine = import_extra("python_calamine", "files")
    with source.opened_as("a workbook"), source.path.open("rb") as file:
        archive = zipfile.ZipFile(file) if zipfile.is_zipfile(file) else None
        if archive:
            _inspect_archive(archive, source)
        file.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(file)
        opendocument = archive if archive and "content.xml" in archive.namelist() else None
        sheet = _choose_sheet(book, calamine, source, merges=not opendocument)
        source.require_room(_MEMORY_PER_CELL * sheet.total_height * sheet.total_width)
        values = sheet.to_python(skip_empty_area=False)
        cells = [list(map(_as_cell, row)) for row in values]
        counts = _stored_counts(values, archive, sheet.name, source)
        if opendocument:
            merged = list(_merged_in_opendocument(opendocument, sheet.name))
        else:
            merged = [(*corner, bottom) for corner, (bottom, _) in sheet.merged_cell_ranges or ()]

    for line in source.skip:
        cells[line - 1 : line] = [[""] * len(row) for row in cells[line - 1 : line]]
    columns = [pd.Series(column, dtype=object) for column in zip(*cells, strict=True)]
    lines = np.arange(1, len(cells) + 1)
    table = find_table(Grid(columns, lines, np.full(lines.size, len(columns))), source)
    _restore_codes(table, counts, source)
    if tops := _fill_downwards(table, merged):
        source.note(
            f"cells are merged downwards from {source.at(tops)}, so each row that they cover is "
            "given their value. If those underneath are missing, unmerge them.",
            code="read_merged_cells",
        )
    return convert(table, source)


def _stored_counts(
    values: list[list[Any]], archive: zipfile.ZipFile | None, sheet: str, source: Source
) -> dict[int, dict[int, float]]:
    """Find the number behind each date or time, by column and row, if any could be a code.

    calamine gives 9999 in a date's format as a day in 1927, and a negative number as midnight.
    """
    if not (as_labels(source.missing) or any(_MIDNIGHT in row for row in values)):
        return {}
    cells = [(i, j) for i, row in enumerate(values) for j, v in enumerate(row) if type(v) in _TIMED]
    if cells and archive and "xl/styles.xml" in archive.namelist():
        with zipfile.ZipFile(plain := io.BytesIO(), "w") as copy:  # with no styles, no dates
            for name in set(archive.namelist()) - {"xl/styles.xml"}:
                copy.writestr(name, archive.read(name))
        plain.seek(0)
        book = import_extra("python_calamine", "files").CalamineWorkbook.from_filelike(plain)
        values = _sheet_of(book, sheet, merges=False).to_python(skip_empty_area=False)
    counts: dict[int, dict[int, float]] = {}
    for i, j in cells:
        value = values[i][j]
        count = (value - _DAY_ZERO).days if type(value) is datetime.date else value
        if isinstance(count, int | float):
            counts.setdefault(j, {})[i + 1] = float(count)
    return counts


def _restore_codes(table: Table, counts: dict[int, dict[int, float]], source: Source) -> None:
    """Put back the numbers that only the format of their cells made into dates or times."""
    for j, name in enumerate(table.names):
        if name and j in counts:
            column = table.columns[name]
            stored = pd.Series(counts[j], name=name).reindex(table.lines).reset_index(drop=True)
            negative = (stored < 0) & ~column.astype(str).str.contains("day")  # not a duration
            table.columns[name] = column.mask(declared_counts(stored, source) | negative, stored)


def _fill_downwards(table: Table, merged: list[Span]) -> list[int]:
    """Give each merged cell's value to the rows under it; return the rows where they begin."""
    tops, names = set(), dict(enumerate(table.names))
    for top, left, bottom in merged:
        first, after = table.lines.searchsorted([top + 1, bottom + 2])
        if after > first + 1 and table.lines[first] == top + 1 and (name := names.get(left)):
            table.columns[name].iloc[first:after] = table.columns[name].iloc[first]
            tops.add(top + 1)
    return sorted(tops)


def _merged_in_opendocument(archive: zipfile.ZipFile, sheet: str) -> Iterator[Span]:
    """Find a sheet's merged cells, which calamine does not report for this format."""
    content = archive.read("content.xml")
    if b"number-rows-spanned" not in content:
        return
    chosen, top = False, 0
    for event, element in ElementTree.iterparse(io.BytesIO(content), ["start", "end"]):
        if (event, element.tag) == ("start", f"{_TABLE}table"):
            chosen, top = element.get(f"{_TABLE}name") == sheet, 0
        elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
            left = 0
            for cell in element if chosen else ():
                if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    yield top, left, top + height - 1
                left += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            top += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()


def _inspect_archive(archive: zipfile.ZipFile, source: Source) -> None:
    """Check the size, and point out cells that calamine would silently take for empty."""
    source.require_room(_MEMORY_PER_BYTE * sum(part.file_size for part in archive.infolist()))
    sheets = [archive.read(name) for name in archive.namelist() if "/worksheets/sheet" in name]
    for pattern, problem in _VALUELESS.items():
        if cells := [found.decode() for sheet in sheets for found in re.findall(pattern, sheet)]:
            source.note(
                f"cells that hold {problem} are read as missing: {listing(cells)}.",
                code="read_errors_as_gaps",
            )


def _sheet_of(book: Any, name: str, merges: bool) -> Any:
    try:
        return book.get_sheet_by_name(name, load_merged_cells=merges)
    except TypeError:  # older versions of calamine always load them
        return book.get_sheet_by_name(name)


def _choose_sheet(book: Any, calamine: Any, source: Source, merges: bool) -> Any:
    names, asked = book.sheet_names, source.sheet
    if asked is not None:
        positions = {str(position): name for position, name in enumerate(names, 1)}
        name = asked if asked in names else positions.get(str(asked), asked)
        require_choice(name, names, "sheet")
        return _sheet_of(book, str(name), merges)
    shown = (
        _sheet_of(book, sheet.name, merges)
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    )
    used = sorted((s for s in shown if s.height), key=lambda s: -s.height * s.width)
    largest, *others = used or [_sheet_of(book, names[0], merges)]
    if others:
        source.note(
            f"read the largest sheet, {largest.name!r}, and not "
            f"{listing(sheet.name for sheet in others)}. To choose, pass sheet={others[0].name!r}.",
            code="read_sheet",
        )
    return largest


def _as_cell(value: Any) -> str | float:
    """Keep numbers, and write anything else as a text file would."""
    return float(value) if type(value) in (int, float) else str(value)
