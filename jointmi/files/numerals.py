"""Numbers as they are written, with a decimal point or a decimal comma."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jointmi.files.source import Source
from jointmi.files.words import FULL_WIDTH, clean

MARKS = ".,"
_SIGNS = FULL_WIDTH | {ord("−"): "-", ord("’"): "'"}
_GROUPING = {".": ", '", ",": ". '"}
_PLAIN = {
    mark: re.compile(
        rf"[+-]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)"
    )
    for mark in MARKS
}
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{_GROUPING[mark]}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    )
    for mark in MARKS
}
LARGEST_EXACT = 2**53
ZERO_PADDED = re.compile(r"0\d+")


def parse_number(cell: Any, mark: str) -> float | None:
    """Read a cell with the given decimal mark; None if it is then no number."""
    if not isinstance(cell, str):
        return float(cell)
    if not _PLAIN[mark].fullmatch(cell):
        cell = clean(cell).translate(_SIGNS)
        if grouped := _GROUPED[mark].fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        elif not _PLAIN[mark].fullmatch(cell):
            return None
    return float(cell.replace(",", "."))


def is_number(cell: Any) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return any(parse_number(cell, mark) is not None for mark in MARKS)


def are_plain(texts: list[str]) -> bool:
    """Say whether cells are numbers that have no thousands separator and no padding of zeros."""
    return not any(map(ZERO_PADDED.fullmatch, texts)) and any(
        all(map(pattern.fullmatch, texts)) for pattern in _PLAIN.values()
    )


def readings(cells: list[Any], source: Source) -> dict[str, list[float]]:
    """Return the cells' values under each decimal mark that makes numbers of them all."""
    found: dict[str, list[float]] = {}
    for mark in source.decimal or MARKS:
        values = []
        for cell in cells:
            if (value := parse_number(cell, mark)) is None:
                break
            values.append(value)
        else:
            found[mark] = values
    if len(found) > 1 and source.separator == "," and found["."] != found[","]:
        # Between commas, a point is a decimal point.
        return found if any("," in cell for cell in cells) else {".": found["."]}
    return found


def settle_type(numbers: pd.Series) -> pd.Series:
    """Give whole numbers without gaps an integer type. With gaps they stay floats, unrounded."""
    values = numbers.to_numpy(float)
    whole = (np.abs(values) < LARGEST_EXACT).all() and (np.floor(values) == values).all()
    return numbers.astype(np.int64 if whole else float)
