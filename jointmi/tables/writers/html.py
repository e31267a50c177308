"""A table as HTML. Its style is inline, so that a notebook, a page and a report show it alike."""

from html import escape

from jointmi.tables.layout import Layout, with_minus

_CELL = "padding:0.2em 0.7em;border:0;background:none;vertical-align:bottom;"
_LEFT, _CENTRE = "text-align:left;", "text-align:center;"
_RULE = "border-bottom:1px solid;"


def fragment(layout: Layout) -> str:
    """Return the table as one element, in which a notebook typesets no mathematics."""
    spans = "".join(
        _cell("th", title, _CENTRE, f' colspan="{last - first + 1}"', underlined=bool(title))
        for title, first, last in layout.spans()
    )
    heads = "".join(_cell("th", head, _CENTRE + _RULE, ' scope="col"') for head in layout.heads)
    header = f"<tr>{_cell('td', '', '')}{spans}</tr>\n" if layout.spanned else ""
    header += f"<tr>{_cell('th', layout.stub, _LEFT + _RULE)}{heads}</tr>\n"
    body = ""
    for row in layout.rows:
        style = f"{_LEFT}font-weight:normal;{'padding-left:2em;' * row.indented}"
        cells = (_cell("td", with_minus(c), f"{_CENTRE}white-space:nowrap;") for c in row.cells)
        label = _cell("th", row.label, style, ' scope="row"')
        body += f'<tr style="background:none">{label}{"".join(cells)}</tr>\n'
    caption = (
        f'<caption style="caption-side:top;{_LEFT}color:inherit;font-weight:bold;padding:0.4em 0">'
        f"{escape(layout.title)}</caption>\n"
    )
    notes = "".join(
        f'<p style="margin:0.2em 0;font-size:0.85em">{escape(note)}</p>\n' for note in layout.notes
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore">\n<table style="border-collapse:collapse;'
        'border-top:2px solid;border-bottom:2px solid;margin:0.5em 0;width:100%">\n'
        f"{caption * bool(layout.title)}<thead>\n{header}</thead>\n<tbody>\n{body}</tbody>\n"
        f"</table>\n{notes}</div>\n"
    )


def page(layout: Layout) -> str:
    """Return a page that needs no other file."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f"<title>{escape(layout.title or 'Table')}</title>\n</head>\n"
        "<body style=\"max-width:60em;margin:2em auto;font:10.5pt 'Times New Roman',serif\">\n"
        f"{fragment(layout)}</body>\n</html>\n"
    )


def _cell(tag: str, text: str, style: str, attributes: str = "", underlined: bool = False) -> str:
    """Set a cell. A rule inside it stops short of its neighbour's."""
    content = f'<div style="{_RULE}">{escape(text)}</div>' if underlined else escape(text)
    return f'<{tag}{attributes} style="{_CELL}{style}">{content}</{tag}>'
