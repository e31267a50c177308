"""Numbers as they are written, with a decimal point or a decimal comma."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jointmi.files.source import Source
from jointmi.files.spellings import ALWAYS_MISSING, FULL_WIDTH, as_arrow, clean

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
ZERO_PADDED = re.compile(r"0\d[\d.,]*")
_FIRST_ROWS = 10_000
_ROWS_AT_ONCE = 100_000  # few enough for the processor's cache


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


def plain_readings(column: pd.Series, source: Source) -> dict[str, np.ndarray]:
    """Do as `readings` does, for a whole column of `TEXT` at once, with NaN where missing.

    The result is empty if any cell needs more thought than a parser of floats gives it.
    """
    first = column.iloc[:_FIRST_ROWS].unique()
    marks = list(readings([cell for cell in first[:50] if cell not in ALWAYS_MISSING], source))
    if not marks or marks[0] == source.separator:
        return {}
    usual = next(iter(first[first.isin(list(ALWAYS_MISSING))]), "")
    texts, values = as_arrow(column), np.full(len(column), np.nan)
    for start in range(0, len(column), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        cells = pa.concat_arrays(texts[rows].chunks)
        # Most columns have one missing-value code, and a comparison is quicker than a search.
        if not (
            _fill(values[rows], cells, pc.not_equal(cells, usual), marks)
            or _fill(
                values[rows], cells, pc.invert(pc.is_in(cells, pa.array(ALWAYS_MISSING))), marks
            )
        ):
            return {}
    return dict.fromkeys(marks, values)


def _fill(values: np.ndarray, cells: pa.Array, filled: pa.Array, marks: list[str]) -> bool:
    """Write the filled cells' numbers to their places, if all are plain, exact and not padded."""
    # Missing cells are filtered out, since older pyarrow's if_else garbles a slice of text.
    cells = cells.filter(filled) if filled.false_count else cells
    *layout, data = cells.buffers()
    text = bytes(data or b"")
    # Unless the first cells show that a point is the decimal mark, it may group thousands.
    if marks != ["."] and b"." in text:
        return False
    if marks == [","]:
        pointed = pa.py_buffer(text.replace(b",", b"."))
        cells = pa.Array.from_buffers(cells.type, len(cells), [*layout, pointed])
    try:
        numbers = cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return False
    noughts = cells.filter(pc.starts_with(cells, "0"))
    padded = pc.ascii_is_decimal(pc.utf8_slice_codeunits(noughts, 1, 2)).true_count
    if padded or not (np.abs(numbers) < LARGEST_EXACT).all():
        return False
    values[filled.to_numpy(zero_copy_only=False)] = numbers
    return True


def point_out_merged(written: pd.Series, numbers: np.ndarray, source: Source) -> None:
    """Warn if cells that may be distinct labels, such as 1.1 and 1.10, are one number."""
    texts = as_arrow(written)
    if len(texts) > _FIRST_ROWS:  # further down, only a fraction that ends in 0 is suspect
        suspect = numbers > np.floor(numbers)
        if suspect.any():
            suspect &= np.asarray(pc.ends_with(texts, "0").fill_null(False))
        if suspect.any():
            suspect = pd.Index(numbers).isin(pd.unique(numbers[suspect]))
        suspect[:_FIRST_ROWS] = True
        texts, numbers = texts.filter(pa.array(suspect)), numbers[suspect]
    distinct = texts.unique()
    values = numbers[np.asarray(pc.index_in(distinct, texts))]
    shared = pd.Index(values).duplicated(keep=False) & ~np.isnan(values)
    first: dict[float, str] = {}
    for text, value in zip(
        distinct.filter(pa.array(shared)).to_pylist(), values[shared], strict=True
    ):
        other = first.setdefault(value, text)
        if _significant(other) != _significant(text):
            source.note(
                f"{other!r} and {text!r} in {written.name!r} are read as one number. If they are "
                f"different labels, pass text={written.name!r}.",
                code="read_merged_levels",
                columns=[written.name],
            )
            return


def _significant(text: str) -> str:
    """Keep the digits and exponent that could tell labels apart. 2 and 2.0 are one number."""
    return re.sub(r"[.,]0{1,2}$|[^\de]", "", clean(text).translate(_SIGNS).lower()).lstrip("0")


def settle_type(numbers: pd.Series) -> pd.Series:
    """Make complete whole numbers integers. Incomplete ones stay floats, to impute unrounded."""
    values = numbers.to_numpy(float)
    whole = (np.abs(values) < LARGEST_EXACT).all() and (np.floor(values) == values).all()
    return numbers.astype(np.int64 if whole else float)
