"""A table in Word, by python-docx: three rules, no grid, and heads that repeat on every page."""

import io
from datetime import UTC, datetime
from typing import Any

from jointmi.errors import import_extra
from jointmi.tables.layout import Layout, with_minus

_LONGEST_LABEL = 34  # characters, beyond which labels wrap
_A4, _MARGIN, _PADDING = (595, 842), 57, 15  # in points, as are all lengths
_CHARACTER = 0.45  # the mean width of Times New Roman's, as a share of its size


def document(layout: Layout) -> bytes:
    """Return a document of one table, on a page that is turned if the table needs it."""
    made = import_extra("docx", "tables").Document()
    about = made.core_properties
    about.author, about.comments, about.created = "", "", datetime.now(UTC)
    about.modified = about.created
    widths, size = _fit_page(made, layout)
    if layout.title:
        _write(made.add_paragraph(), layout.title, 11, bold=True, after=6, keep=True)
    table = made.add_table(1 + layout.spanned + len(layout.rows), len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = _points(width)
    rows = list(table.rows)
    grid = [row.cells for row in rows]
    for row, cells in zip(rows, grid, strict=True):
        _add(row._tr.get_or_add_trPr(), "cantSplit")
        for cell, width in zip(cells, widths, strict=True):
            cell.width = _points(width)
    _write_header(layout, grid, size)
    for row in rows[: 1 + layout.spanned]:
        _add(row._tr.get_or_add_trPr(), "tblHeader")
    for line, cells in zip(layout.rows, grid[1 + layout.spanned :], strict=True):
        last = line is layout.rows[-1]
        label = _fill(cells[0], line.label, size, left=True, bottom=8 * last)
        label.left_indent = _points(size * line.indented)
        label.keep_with_next = not any(line.cells)
        for cell, text in zip(cells[1:], line.cells, strict=True):
            _fill(cell, with_minus(text), size, bottom=8 * last)
    for j, note in enumerate(layout.notes):
        _write(made.add_paragraph(), note, 9, before=0 if j else 5)
    file = io.BytesIO()
    made.save(file)
    return file.getvalue()


def _fit_page(made: Any, layout: Layout) -> tuple[list[float], float]:
    """Set up the page, and return the columns' widths and the largest size of type that fits."""
    from docx.enum.section import WD_ORIENT

    characters = layout.widths(_LONGEST_LABEL)
    for turned, size in [(False, 10), (False, 9), (True, 10), (True, 9), (True, 8), (True, 7)]:
        needed = [count * _CHARACTER * size + _PADDING for count in characters]
        if sum(needed) <= (room := _A4[turned] - 2 * _MARGIN):
            break
    page = made.sections[0]
    page.orientation = WD_ORIENT.LANDSCAPE if turned else WD_ORIENT.PORTRAIT
    page.page_width, page.page_height = _points(_A4[turned]), _points(_A4[not turned])
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = _points(_MARGIN)
    font = made.styles["Normal"].font
    font.name, font.size = "Times New Roman", _points(size)
    return [width * room / sum(needed) for width in needed], size


def _write_header(layout: Layout, grid: list[Any], size: float) -> None:
    if layout.spanned:
        _fill(grid[0][0], "", size, top=8)
        for title, first, last in layout.spans():
            merged = grid[0][first].merge(grid[0][last])
            _fill(merged, title, size, bold=True, top=8)
            if title:  # a paragraph's rule stops short of its neighbour's, as a cell's does not
                properties = merged.paragraphs[0]._p.get_or_add_pPr()
                properties.insert(0, borders := _add(properties, "pBdr"))
                _add(borders, "bottom", val="single", sz="4", space="1", color="000000")
    top = 0 if layout.spanned else 8
    for j, head in enumerate([layout.stub, *layout.heads]):
        # A head breaks before its brackets, and not within them.
        words, bracket, rest = head.partition("(")
        head = words + bracket + rest.replace(" ", "\N{NO-BREAK SPACE}")
        _fill(grid[layout.spanned][j], head, size, left=not j, bold=True, top=top, bottom=4)


def _fill(
    cell: Any,
    text: str,
    size: float,
    *,
    left: bool = False,
    bold: bool = False,
    top: int = 0,
    bottom: int = 0,
) -> Any:
    """Write in a cell, between rules of so many eighths of a point, and return its format."""
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH

    if top or bottom:
        borders = _add(cell._tc.get_or_add_tcPr(), "tcBorders")
        for side, weight in [("top", top), ("bottom", bottom)]:
            if weight:
                _add(borders, side, val="single", sz=str(weight), color="000000")
    cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    form = _write(cell.paragraphs[0], text, size, bold=bold, before=1.5, after=1.5)
    form.alignment = WD_ALIGN_PARAGRAPH.LEFT if left else WD_ALIGN_PARAGRAPH.CENTER
    return form


def _write(
    paragraph: Any,
    text: str,
    size: float,
    *,
    bold: bool = False,
    before: float = 0,
    after: float = 1,
    keep: bool | None = None,
) -> Any:
    run = paragraph.add_run(text)
    run.font.size, run.bold = _points(size), bold
    form = paragraph.paragraph_format
    form.space_before, form.space_after = _points(before), _points(after)
    form.line_spacing, form.keep_with_next = 1.0, keep
    return form


def _add(parent: Any, tag: str, **attributes: str) -> Any:
    """Add one of the elements for which python-docx has no property."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): value for k, value in attributes.items()})
    parent.append(element)
    return element


def _points(length: float) -> Any:
    from docx.shared import Pt

    return Pt(length)
