"""A table in Markdown, as GitHub, Pandoc and Quarto read it."""

import re
from collections.abc import Sequence

from jointmi.tables.layout import Layout, width_of

# Not every dialect lets a backslash protect these.
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "~": "&#126;", "^": "&#94;"}
_ENTITIES |= {"@": "&#64;", "|": "&#124;"}


def pipe_table(layout: Layout) -> str:
    """Set the table. There is one row of heads, so each takes its group's title before it."""
    heads = [
        f"{group.title}: {head}" if group.title else head
        for group in layout.groups
        for head in group.heads
    ]
    lines = [
        [*map(_escaped, [layout.stub, *heads])],
        *(["&emsp;" * row.indented + _escaped(row.label), *row.cells] for row in layout.rows),
    ]
    widths = [max(3, *map(width_of, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, [":".ljust(widths[0], "-"), *(f":{'-' * (w - 2)}:" for w in widths[1:])])
    title = [f"**{_escaped(layout.title)}**"] if layout.title else []
    grid = "\n".join(_line(cells, widths) for cells in lines)
    return "\n\n".join([*title, grid, *map(_paragraph, layout.notes)]) + "\n"


def _line(cells: Sequence[str], widths: Sequence[int]) -> str:
    padded = (c + " " * (width - width_of(c)) for c, width in zip(cells, widths, strict=True))
    return f"| {' | '.join(padded)} |"


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]{}#]", r"\\\g<0>", text).translate(str.maketrans(_ENTITIES))


def _paragraph(text: str) -> str:
    """Escape a note, which must not open a list either."""
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", _escaped(text))
