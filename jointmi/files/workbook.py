"""Excel and OpenDocument workbooks: from a sheet to rows of cells."""

import re
import zipfile
from typing import Any

import pandas as pd

from jointmi.errors import import_extra, listing, require_choice
from jointmi.files.cells import convert
from jointmi.files.header_and_body import Row, find_table
from jointmi.files.source import Source

_MEMORY_PER_BYTE = 4  # of the unpacked XML
_MEMORY_PER_CELL = 100
_VALUELESS = {
    rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?![^/]*(?:</f>)?<v>#N/A)': "an error, such as #DIV/0!,",
    rb'<c r="(\w+)"(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>': "a formula "
    "that no spreadsheet has calculated and saved",
}


def read_workbook(source: Source) -> pd.DataFrame:
    """Read one sheet. A formula gives the value that was saved with it."""
    calamine = import_extra("python_calamine", "files")
    source.unit = "row"
    with source.opened_as("a workbook"), source.path.open("rb") as file:
        if zipfile.is_zipfile(file):
            _inspect_archive(zipfile.ZipFile(file), source)
        file.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(file)
        sheet = _choose_sheet(book, calamine, source)
        source.require_room(_MEMORY_PER_CELL * sheet.total_height * sheet.total_width)
        grid = sheet.to_python(skip_empty_area=False)
    rows = [
        Row(number, [] if number in source.skip else list(map(_as_cell, cells)))
        for number, cells in enumerate(grid, 1)
    ]
    table = find_table(rows, source)
    merged = {top + 1 for (top, _), (bottom, _) in sheet.merged_cell_ranges or () if bottom > top}
    if merged := merged.intersection(table.lines.tolist()):
        raise source.error(
            f"cells are merged downwards from {source.at(sorted(merged))}, and those underneath "
            "would be read as gaps. Unmerge them and fill in every row."
        )
    return convert(table, source)


def _inspect_archive(archive: zipfile.ZipFile, source: Source) -> None:
    """Check the size, and point out cells that calamine would silently take for empty."""
    source.require_room(_MEMORY_PER_BYTE * sum(part.file_size for part in archive.infolist()))
    sheets = [archive.read(name) for name in archive.namelist() if "/worksheets/sheet" in name]
    for pattern, problem in _VALUELESS.items():
        if cells := [found.decode() for sheet in sheets for found in re.findall(pattern, sheet)]:
            source.note(
                f"cells that hold {problem} are read as gaps: {listing(cells)}.",
                code="read_errors_as_gaps",
            )


def _choose_sheet(book: Any, calamine: Any, source: Source) -> Any:
    names, asked = book.sheet_names, source.sheet
    if asked is not None:
        positions = {str(position): name for position, name in enumerate(names, 1)}
        name = asked if asked in names else positions.get(str(asked), asked)
        require_choice(name, names, "sheet")
        return book.get_sheet_by_name(name)
    shown = (
        book.get_sheet_by_name(sheet.name)
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    )
    used = sorted((s for s in shown if s.height), key=lambda s: -s.height * s.width)
    largest, *others = used or [book.get_sheet_by_index(0)]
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
