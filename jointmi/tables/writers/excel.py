"""A table in Excel, by openpyxl. No text becomes a formula."""

import io
import math
import re
from typing import Any

from jointmi.errors import import_extra
from jointmi.tables.layout import Layout, width_of

_LONGEST_LABEL = 50  # characters, beyond which labels wrap
_NARROWEST = 70  # characters in all, so that the notes have room
_LINE = 14  # points


def workbook(layout: Layout) -> bytes:
    """Return a workbook of one sheet, which prints one page wide."""
    book = import_extra("openpyxl", "tables").Workbook()
    from openpyxl.utils import get_column_letter

    sheet, book.properties.creator = book.active, None
    sheet.title, sheet.sheet_view.showGridLines = "Table", False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    widths = [width + 3 for width in layout.widths(_LONGEST_LABEL)]
    widths[0] += max(_NARROWEST - sum(widths), 0)
    for j, width in enumerate(widths):
        sheet.column_dimensions[get_column_letter(j + 1)].width = width
    grid, last = _Grid(sheet, widths), len(widths) - 1
    if layout.title:
        grid.new_row()
        grid.put(layout.title, 0, last, bold=True)
    top = grid.row + 1
    if layout.spanned:
        grid.new_row()
        for title, first, final in layout.spans():
            grid.put(title, first, final, bold=True)
            if title:
                grid.rule(grid.row, "bottom", first, final)
    grid.new_row()
    for j, head in enumerate([layout.stub, *layout.heads]):
        grid.put(head, j, j, bold=True)
    grid.rule(top, "top", 0, last)
    grid.rule(grid.row, "bottom", 0, last)
    sheet.print_title_rows = f"{top}:{grid.row}"
    for row in layout.rows:
        grid.new_row()
        grid.put(row.label, 0, 0, indent=int(row.indented))
        for j, text in enumerate(row.cells, 1):
            _as_number(grid.put(text, j, j))
    grid.rule(grid.row, "bottom", 0, last)
    for note in layout.notes:
        grid.new_row()
        grid.put(note, 0, last, size=9)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


class _Grid:
    """A sheet that is filled row by row. Columns count from 0."""

    def __init__(self, sheet: Any, widths: list[int]) -> None:
        self._sheet, self._widths, self.row = sheet, widths, 0

    def new_row(self) -> None:
        self.row += 1
        self._sheet.row_dimensions[self.row].height = _LINE + 1

    def put(
        self, text: str, first: int, last: int, bold: bool = False, indent: int = 0, size: int = 10
    ) -> Any:
        """Write text across some columns, and make the row tall enough, as Excel does not."""
        from openpyxl.styles import Alignment, Font

        cell = self._sheet.cell(self.row, first + 1, text or None)
        if text:
            cell.data_type, cell.quotePrefix = "s", text.startswith(("=", "+", "-", "@"))
        cell.font = Font(name="Arial", size=size, bold=bold)
        side = "center" if first else "left"
        cell.alignment = Alignment(side, "bottom" if bold else "top", wrap_text=True, indent=indent)
        if last > first:
            self._sheet.merge_cells(None, self.row, first + 1, self.row, last + 1)
        lines = math.ceil(width_of(text) * size / 10 / sum(self._widths[first : last + 1]))
        dimensions = self._sheet.row_dimensions[self.row]
        dimensions.height = min(max(dimensions.height, lines * _LINE * size / 10), 409)
        return cell

    def rule(self, row: int, side: str, first: int, last: int) -> None:
        from openpyxl.styles import Border, Side

        for column in range(first, last + 1):
            cell = self._sheet.cell(row, column + 1)
            sides = {"top": cell.border.top, "bottom": cell.border.bottom, side: Side("thin")}
            cell.border = Border(**sides)


def _as_number(cell: Any) -> None:
    """Store a lone figure as a number, shown as it was written."""
    if found := re.fullmatch(r"[\d,]+(\.\d+)?", cell.value or ""):
        cell.value = float(found[0].replace(",", ""))
        cell.number_format = "#,##0" + re.sub(r"\d", "0", found[1] or "")
