"""A table in a terminal."""

import textwrap
from collections.abc import Sequence

from jointmi.tables.layout import Layout, width_of

_GAP = 2
_NOTES_WIDTH = 100


def text(layout: Layout) -> str:
    """Set the table in fixed-width characters."""
    body = [["  " * row.indented + row.label, *row.cells] for row in layout.rows]
    heads = [layout.stub, *layout.heads]
    widths = [max(map(width_of, column)) for column in zip(heads, *body, strict=True)]
    titles, rules, spans = [""], [""], [widths[0]]
    for title, first, last in layout.spans():
        room = sum(widths[first : last + 1]) + _GAP * (last - first)
        widths[first] += max(width_of(title) - room, 0)
        spans.append(max(room, width_of(title)))
        titles.append(title + " " * ((spans[-1] - width_of(title)) // 2))
        rules.append("-" * spans[-1] * bool(title))
    rule = "-" * (sum(widths) + _GAP * (len(widths) - 1))
    return "\n".join(
        [
            *([layout.title, ""] if layout.title else []),
            *([_line(titles, spans), _line(rules, spans)] if layout.spanned else []),
            _line(heads, widths),
            rule,
            *(_line(cells, widths) for cells in body),
            rule,
            *(textwrap.fill(note, _NOTES_WIDTH, subsequent_indent="  ") for note in layout.notes),
        ]
    )


def _line(cells: Sequence[str], widths: Sequence[int]) -> str:
    """Put the first cell to the left of its column, and the others to the right."""
    padding = [" " * (width - width_of(cell)) for cell, width in zip(cells, widths, strict=True)]
    figures = (pad + cell for pad, cell in zip(padding[1:], cells[1:], strict=True))
    return (" " * _GAP).join([cells[0] + padding[0], *figures]).rstrip()
