"""Text as people type it, and the levels that it stands for."""

import re
import string
import unicodedata
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jointmi.errors import listing
from jointmi.files.source import Source

ALWAYS_MISSING = {
    "",
    ".",
    "NA",
    "N/A",
    "n/a",
    "NaN",
    "nan",
    "NAN",
    "#N/A",
    "<NA>",
    "NaT",
    "NULL",
    "#NULL!",
}
# What a spreadsheet would calculate. Signs alone and signed numbers are harmless.
FORMULA = re.compile(r"(?![+-]+$|[+-][\d.]+$)\s*[=+\-@]")
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INVISIBLE = dict.fromkeys([0x200B, 0xFEFF])
_ORDINARY = string.ascii_letters + string.digits + "-_/:#"
TEXT = pd.ArrowDtype(pa.string())


def as_arrow(texts: pd.Series) -> pa.ChunkedArray:
    """Return the storage of a column of `TEXT`."""
    return pa.table({"texts": texts.array})["texts"]


def clean(cell: Any) -> str:
    """Return a cell as text, trimmed, with single spaces and composed accents."""
    if not isinstance(cell, str):
        return str(cell).removesuffix(".0")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    if cell.startswith("'") and FORMULA.match(cell, 1):  # as `export` guards a formula
        cell = cell[1:]
    return " ".join(cell.split())


def clean_all(cells: pd.Series) -> pd.Series:
    """Clean many cells. Of a text file's, only those with some oddity need a look."""
    if cells.dtype != TEXT:
        return pd.Series([clean(cell) for cell in cells], dtype=TEXT)
    return _apply_where(cells, "[^ -~]|^[ ']| $|  ", clean)


def merge_spellings(
    label: Hashable, cells: pd.Series, texts: pd.Series, counts: np.ndarray, source: Source
) -> pd.Series:
    """Give distinct cells that differ only in case, spacing or a full stop their commonest form."""
    keys = _apply_where(texts, r"[^!-~]|\.$", folded).str.lower()
    one_case = cells.equals(texts) and (texts.equals(keys) or texts.equals(keys.str.upper()))
    if one_case or keys.is_unique:
        return texts
    groups: dict[str, list[int]] = {}
    for i, key in keys[keys.duplicated(keep=False)].items():
        groups.setdefault(key, []).append(i)
    levels, merged = texts.tolist(), []
    for group in groups.values():
        level = min((-counts[i], _oddness(levels[i]), levels[i]) for i in group)[-1]
        written = [unicodedata.normalize("NFC", str(cells[i])) for i in group]
        if others := [spelling for spelling in written if spelling != level]:
            merged.append(f"{listing(others)} as {level!r}")
        for i in group:
            levels[i] = level
    if merged:
        more = f"; and {len(merged) - 4} more" if len(merged) > 4 else ""
        source.note(
            f"in {label!r}, read {'; '.join(merged[:4])}{more}. If they differ in meaning, pass "
            f"text={label!r}.",
            code="read_merged_levels",
            columns=[label],
        )
    return pd.Series(levels, dtype=TEXT)


def _apply_where(texts: pd.Series, pattern: str, change: Callable[[str], str]) -> pd.Series:
    """Change the cells that match a pattern, which no text of `_ORDINARY` characters may do."""
    cells = as_arrow(texts).combine_chunks()
    if not pc.max(pc.binary_length(pc.ascii_trim(cells, _ORDINARY))).as_py():
        return texts
    chosen = pc.match_substring_regex(cells, pattern)
    changed = pa.array(map(change, cells.filter(chosen).to_pylist()), pa.string())
    order = np.arange(len(cells))
    order[np.asarray(chosen)] = len(cells) + np.arange(len(changed))
    return pd.Series(pa.concat_arrays([cells, changed]).take(order), dtype=TEXT)


def folded(text: str) -> str:
    """Return what the spellings of one level have in common."""
    return text.translate(FULL_WIDTH).casefold().replace(" ", "").removesuffix(".")


def _oddness(text: str) -> tuple[int, bool]:
    """Rank equally common spellings, plainest first."""
    return len(text.encode()), text.isupper()
