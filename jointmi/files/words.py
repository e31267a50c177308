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
_BATCH = 1000


def clean(cell: Any) -> str:
    """Return a cell as text, trimmed, with single spaces and composed accents."""
    if not isinstance(cell, str):
        return str(cell).removesuffix(".0")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    if cell.startswith("'") and FORMULA.match(cell, 1):  # as `export` guards a formula
        cell = cell[1:]
    return " ".join(cell.split())


def clean_all(cells: list[Any]) -> list[str]:
    """Clean many cells. A run of them that is clean as one text needs no look at each."""
    texts: list[str] = []
    for start in range(0, len(cells), _BATCH):
        batch = cells[start : start + _BATCH]
        joined = " ".join(batch) if set(map(type, batch)) == {str} else None
        texts += (
            batch if joined and "'" not in joined and clean(joined) == joined else map(clean, batch)
        )
    return texts


def merge_spellings(
    label: Hashable, cells: list[Any], texts: list[str], counts: np.ndarray, source: Source
) -> list[str]:
    """Give distinct cells that differ only in case, spacing or a full stop their commonest form."""
    lines = "\n".join([*texts, ""])
    folded = lines.translate(FULL_WIDTH).casefold().replace(" ", "").replace(".\n", "\n")
    if texts == cells and lines in (folded, folded.upper()):  # as most identifiers are
        return texts
    keys = folded.split("\n")[:-1]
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
