"""One small writer for each format. Each takes a `Layout`, and keeps its every text as text."""

from collections.abc import Callable

from jointmi.tables.layout import Layout
from jointmi.tables.writers import excel, html, latex, markdown, word

WRITERS: dict[str, Callable[[Layout], bytes | str]] = {
    ".docx": word.document,
    ".xlsx": excel.workbook,
    ".tex": latex.environment,
    ".html": html.page,
    ".md": markdown.pipe_table,
}
