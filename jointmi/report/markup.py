"""The page's HTML. Every function escapes the text that it is given."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from importlib import resources
from typing import Any

import pandas as pd

# With this policy a browser fetches and runs nothing, whatever the data's labels hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_PER_INCH = 90  # on the page; images hold twice as many, for print and fine screens


def page(title: str, lead: str, sections: Mapping[str, Iterable[str]]) -> str:
    """Assemble the page from its opening and each section's pieces, which are HTML already."""
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    links = "".join(f'<a href="#{anchors[name]}">{escape(name)}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{anchors[name]}">\n<h2>{escape(name)}</h2>\n{"".join(pieces)}</section>'
        for name, pieces in sections.items()
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{escape(title)}</h1>{lead}<nav>{links}</nav></header>
<main>
{body}
</main>
</body>
</html>
"""


def paragraph(text: str, kind: str = "text") -> str:
    """Set a paragraph; `kind` is its class in the style sheet."""
    return f'<p class="{kind}">{escape(text)}</p>\n'


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>\n"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>\n"


def facts(values: Mapping[str, str]) -> str:
    pairs = (f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in values.items())
    return f"<dl>{''.join(pairs)}</dl>\n"


def table(cells: pd.DataFrame, formats: Mapping[str, str]) -> str:
    """Set a table, with a format for each column of numbers."""
    shown = {name: cells[name].map(form.format, "ignore") for name, form in formats.items()}
    cells = cells.assign(**shown).rename_axis([None] * cells.index.nlevels)
    return scrolling(cells.to_html(border=0, na_rep=""))


def scrolling(html: str, kind: str = "wide") -> str:
    """Let a wide table scroll on a narrow screen, rather than the page."""
    return f'<div class="{kind}">{html}</div>\n'


def folded(label: str, pieces: Iterable[str]) -> str:
    """Put some HTML under a label that opens it."""
    return f"<details><summary>{escape(label)}</summary>{''.join(pieces)}</details>\n"


def figure(drawing: Any, caption: str) -> str:
    """Embed a matplotlib figure."""
    image = io.BytesIO()
    drawing.savefig(image, format="png", dpi=2 * _PIXELS_PER_INCH, metadata={"Software": None})
    width = round(drawing.get_figwidth() * _PIXELS_PER_INCH)
    data = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img width="{width}" alt="{escape(caption.partition(". ")[0])}" '
        f'src="data:image/png;base64,{data}"><figcaption>{escape(caption)}</figcaption></figure>\n'
    )
