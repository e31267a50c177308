"""A table as plain text in rows and columns: all that a writer needs, and nothing of a format."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Group(NamedTuple):
    """Some columns, by their heads, under a title that may be blank."""

    title: str
    heads: Sequence[str]


class Row(NamedTuple):
    """A label and a cell for each column. Cells hold figures, and never a user's text."""

    label: str
    cells: Sequence[str]
    indented: bool = False


@dataclass(frozen=True)
class Layout:
    """A title, a column of labels under its `stub`, groups of columns, and footnotes.

    Make one with `laid_out`, so that every text is a single printable line.
    """

    title: str
    stub: str
    groups: Sequence[Group]
    rows: Sequence[Row]
    notes: Sequence[str]

    @property
    def heads(self) -> list[str]:
        return [head for group in self.groups for head in group.heads]

    @property
    def spanned(self) -> bool:
        """Whether there is a row of titles above the heads."""
        return any(group.title for group in self.groups)

    def spans(self) -> list[tuple[str, int, int]]:
        """Return each title with its first and last column, counting the labels' as 0."""
        found, last = [], 0
        for group in self.groups:
            found.append((group.title, last + 1, last + len(group.heads)))
            last += len(group.heads)
        return found

    def widths(self, longest_label: int) -> list[int]:
        """Return each column's width in characters, if heads and longer labels are wrapped."""
        labels = [width_of(row.label) + 2 * row.indented for row in self.rows]
        widths = [min(max([width_of(self.stub), *labels]), longest_label)]
        for j, head in enumerate(self.heads):
            texts = [*head.split(), *(row.cells[j] for row in self.rows)]
            widths.append(max(map(width_of, texts)))
        return widths


def laid_out(
    title: str, stub: str, groups: Iterable[Group], rows: Iterable[Row], notes: Iterable[str]
) -> Layout:
    """Make a layout of any text at all."""
    return Layout(
        printable(title),
        printable(stub),
        [Group(printable(group.title), [*map(printable, group.heads)]) for group in groups],
        [row._replace(label=printable(row.label)) for row in rows],
        [*map(printable, notes)],
    )


def printable(text: str) -> str:
    """Put text on one line, and spell out the control characters, which no format can hold."""
    line = re.sub(r"[ \t\n\r\u2028\u2029]+", " ", text).strip()
    unfit = r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
    return re.sub(unfit, lambda found: ascii(found[0])[1:-1], line)


def width_of(text: str) -> int:
    """Count the places that text takes in a terminal, where East Asian characters take two."""
    spacing = (c for c in text if not unicodedata.combining(c))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in spacing)


def with_minus(figures: str) -> str:
    """Write a cell's hyphens as a printer's minus signs."""
    return figures.replace("-", "−")
