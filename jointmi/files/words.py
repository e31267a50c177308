"""Text as people type it, and the levels that it stands for."""

import re
import unicodedata
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from jointmi.errors import listing
from jointmi.files.source import Source

# What a spreadsheet would calculate. Signs alone and signed numbers are harmless.
FORMULA = re.compile(r"(?![+-]+$|[+-][\d.]+$)\s*[=+\-@]")
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INVISIBLE = dict.fromkeys([0x200B, 0xFEFF])


def clean(cell: Any) -> str:
    """Return a cell as text, trimmed, with single spaces and composed accents."""
    if not isinstance(cell, str):
        return str(cell).removesuffix(".0")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    if cell.startswith("'") and FORMULA.match(cell, 1):  # as `export` guards a formula
        cell = cell[1:]
    return " ".join(cell.split())


def merge_spellings(
    label: Hashable, cells: list[Any], texts: list[str], counts: np.ndarray, source: Source
) -> list[str]:
    """Give distinct cells that differ only in case, spacing or a full stop their commonest form."""
    narrow = (text if text.isascii() else text.translate(FULL_WIDTH) for text in texts)
    keys = [text.casefold().replace(" ", "").removesuffix(".") for text in narrow]
    groups: dict[str, list[int]] = {}
    for i in np.flatnonzero(pd.Index(keys, dtype=object).duplicated(keep=False)).tolist():
        groups.setdefault(keys[i], []).append(i)
    texts = texts.copy()
    merged = []
    for group in groups.values():
        level = min((-counts[i], _oddness(texts[i]), texts[i]) for i in group)[-1]
        written = [unicodedata.normalize("NFC", str(cells[i])) for i in group]
        if others := [spelling for spelling in written if spelling != level]:
            merged.append(f"{listing(others)} as {level!r}")
        for i in group:
            texts[i] = level
    if merged:
        more = f"; and {len(merged) - 4} more" if len(merged) > 4 else ""
        source.note(
            f"in {label!r}, read {'; '.join(merged[:4])}{more}. If they differ in meaning, pass "
            f"text={label!r}.",
            code="read_merged_levels",
            columns=[label],
        )
    return texts


def _oddness(text: str) -> tuple[int, bool]:
    """Rank equally common spellings, plainest first."""
    return len(text.encode()), text.isupper()
