"""A table in LaTeX, to ``\\input`` in a manuscript."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from jointmi.errors import import_extra
from jointmi.tables.layout import Layout, width_of

_LONGEST_LABEL = 40  # characters, beyond which labels wrap
_PAGE_WIDTH, _PAGE_HEIGHT = 78, 46  # in characters and lines, of an article in small type
_SPECIAL = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # after \\, or in a ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}


class _Parts(NamedTuple):
    """A table's pieces as LaTeX, and its width as a share of the page's."""

    caption: str
    columns: str
    header: list[str]
    body: list[str]
    notes: list[str]
    width: float


def environment(layout: Layout) -> str:
    """Return a floating table or, if it would not fit on one page, a long one."""
    widths = layout.widths(_LONGEST_LABEL)
    stub = r">{\raggedright\hangindent=1em}p{17em}" if widths[0] == _LONGEST_LABEL else "l"
    title = re.sub(r"^Table \w?\d+\b[.:]? *", "", layout.title)  # LaTeX numbers it
    parts = _Parts(
        rf"\caption{{{_escaped(title)}}}" if layout.title else "",
        stub + "c" * len(layout.heads) + "@{}",
        [r"\toprule", *_header(layout, widths), r"\midrule"],
        [
            _line([r"\quad " * row.indented + _escaped(row.label), *map(_figures, row.cells)])
            for row in layout.rows
        ],
        [r"{\footnotesize\raggedright", *(rf"{_escaped(note)}\par" for note in layout.notes), "}"],
        (sum(widths) + 3 * len(widths)) / _PAGE_WIDTH,
    )
    height = len(layout.rows) + sum(1 + len(note) // _PAGE_WIDTH for note in layout.notes)
    packages, lines = _long(parts) if height > _PAGE_HEIGHT else _floating(parts, height)
    text = "\n".join(filter(None, lines))
    needs = rf"% Needs \usepackage[T1]{{fontenc}} and \usepackage{{array,booktabs,{packages}}}."
    if not text.isascii():
        needs += "\n% Some labels need XeLaTeX or LuaLaTeX, and a font that has their characters."
    return f"{needs}\n{text}\n"


def _floating(parts: _Parts, height: int) -> tuple[str, list[str]]:
    """Fill the line, by stretching or by shrinking. Turn a table that would shrink too far."""
    turned = parts.width > 1.6 and height < 0.8 * _PAGE_HEIGHT
    opening, closing = r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}", r"\end{tabular*}"
    if parts.width > 1:
        opening, closing = r"\resizebox{\linewidth}{!}{\begin{tabular}{@{}", r"\end{tabular}}"
    return "graphicx" + ",rotating" * turned, [
        r"\begin{sidewaystable}" if turned else r"\begin{table}[htbp]",
        parts.caption,
        r"\smallskip\small\setlength{\tabcolsep}{4pt}",
        f"{opening}{parts.columns}}}",
        *parts.header,
        *parts.body,
        r"\bottomrule",
        rf"{closing}\par\smallskip",
        *parts.notes,
        r"\end{sidewaystable}" if turned else r"\end{table}",
    ]


def _long(parts: _Parts) -> tuple[str, list[str]]:
    """Repeat the heads on every page. Such a table cannot be shrunk, so a wide one is turned."""
    turned = parts.width > 1.4
    size = r"\scriptsize" if parts.width > (1.9 if turned else 1.05) else r"\small"
    return "longtable" + ",lscape" * turned, [
        r"\begin{landscape}" * turned,
        rf"\begingroup{size}\setlength{{\tabcolsep}}{{3pt}}",
        r"\setlength{\LTleft}{0pt}\setlength{\LTright}{0pt}\setlength{\LTpost}{3pt}",
        rf"\begin{{longtable}}{{@{{\extracolsep{{\fill}}}}{parts.columns}}}",
        *([rf"{parts.caption}\\", *parts.header, r"\endfirsthead"] if parts.caption else []),
        *parts.header,
        r"\endhead\bottomrule\endfoot",
        *parts.body,
        r"\end{longtable}\endgroup",
        *parts.notes,
        r"\end{landscape}" * turned,
    ]


def _header(layout: Layout, widths: Sequence[int]) -> list[str]:
    heads = [_stacked(head, width) for head, width in zip(layout.heads, widths[1:], strict=True)]
    lines = [_line([_escaped(layout.stub), *heads])]
    if not layout.spanned:
        return lines
    titles, rules = [""], ""
    for title, first, last in layout.spans():
        stacked = _stacked(title, sum(widths[first : last + 1]) + 3 * (last - first))
        titles.append(rf"\multicolumn{{{last - first + 1}}}{{c}}{{{stacked}}}")
        rules += rf"\cmidrule(lr){{{first + 1}-{last + 1}}}" * bool(title)
    return [_line(titles), rules, *lines]


def _stacked(head: str, width: int) -> str:
    """Break a head that is wider than its column into lines."""
    lines = [""]
    for word in re.findall(r"\([^()]*\)|\S+", head):
        if lines[-1] and width_of(f"{lines[-1]} {word}") > width:
            lines.append("")
        lines[-1] = f"{lines[-1]} {word}".strip()
    joined = r"\\".join(map(_escaped, lines))
    return (
        joined
        if len(lines) == 1
        else rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{joined}\end{{tabular}}"
    )


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _figures(cell: str) -> str:
    return _escaped(cell).replace("-", "$-$")


def _escaped(text: str) -> str:
    text = re.sub(r"([-',])(?=\1)", "\\1\0", unicodedata.normalize("NFC", text))  # no ligatures
    return "".join("{}" if character == "\0" else _character(character) for character in text)


def _character(character: str) -> str:
    """Return a command for a character, where LaTeX has one that needs no other alphabet's font."""
    if character.isascii() or unicodedata.name(character, "").startswith("CYRILLIC"):
        return _SPECIAL.get(character, character)
    return import_extra("pylatexenc.latexencode", "tables").unicode_to_latex(
        character, replacement_latex_protection="braces-all", unknown_char_warning=False
    )
