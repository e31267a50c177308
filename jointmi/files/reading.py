"""The function that reads a table, whatever its format."""

import codecs
import errno
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jointmi.data.censoring import LimitsRead
from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError, listing, require_choice, require_count
from jointmi.files.delimited import read_delimited
from jointmi.files.source import Source
from jointmi.files.typed_formats import read_labelled, read_parquet
from jointmi.files.workbook import read_workbook
from jointmi.notes import condensed, gathering

HDF5_SIGNATURE = b"\x89HDF"
_MOST_WRITTEN = 10  # censored columns, for a note to write out the option

# Signatures come first, since a file's suffix often misleads.
_READERS: list[tuple[tuple[bytes, ...], tuple[str, ...], Callable[[Source], pd.DataFrame]]] = [
    ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), (), read_workbook),
    ((b"PAR1\x15",), (".parquet",), read_parquet),
    ((b"<stata_dta>",), (".dta",), partial(read_labelled, "dta")),
    ((b"$FL2", b"$FL3"), (".sav", ".zsav"), partial(read_labelled, "sav")),
    ((), (".por",), partial(read_labelled, "por")),
    ((b"\0" * 12 + b"\xc2\xea\x81\x60",), (".sas7bdat",), partial(read_labelled, "sas7bdat")),
    ((b"HEADER RECORD*",), (".xpt",), partial(read_labelled, "xport")),
]
_NOT_TABLES = {
    (HDF5_SIGNATURE, b"CDF\x01", b"CDF\x02"): "it is a netCDF or HDF5 file. Saved imputations "
    "are opened by jm.load, or by jointmi analyse.",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ"): "it is compressed, or is R data. Unpack it, or save the "
    "table as CSV.",
    (b"%PDF", b"<?xml", b"<!DOCTYPE", b"<html", b'{"', b"[{"): "it is not a table in a format "
    "that jointmi reads. Save the table as CSV.",
}


def read(
    path: str | os.PathLike[str],
    *,
    missing: Any = (),
    text: Any = (),
    skip: Any = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    limits: Any = (),
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, Stata, SPSS, SAS or Parquet file.

    Whatever the file leaves in no doubt is detected. Where it could be read in two ways, the
    error names the keyword that settles it.

    Parameters
    ----------
    path : str or path
    missing : value, list, or dict of these by column
        Missing-value codes, such as -99. Blanks, NA, N/A, NaN, #N/A and a full stop always count.
        In a dict, those under the key None hold for every column. A date is named as 9999-12-31,
        or by the number that stores it.
    text : column label or list of them
        Columns to keep as written: no numbers or dates are parsed, and no spellings merged.
    skip : int or list of int
        Lines of a text file, or rows of a sheet, to leave out. They count from 1.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1. By default the largest.
    encoding : str, optional
        Such as "cp1251". Text that is not Unicode is otherwise read in a Western code page.
    decimal : {".", ","}, optional
        Needed where nothing in the file says whether 1,234 is above or below a thousand.
    date_format : str, optional
        Such as "%d/%m/%Y". Needed where days cannot be told from months, or years have two digits.
    limits : column label, list of them, or True
        Columns of numbers in which cells such as <0.5 and >100 give a limit of detection. Those
        cells become missing, and their limits go to new columns, ``<name>_below`` and
        ``<name>_above``, which `impute` knows by those names. True stands for every column of
        numbers that has such cells.

    Returns
    -------
    DataFrame
        Value labels become categoricals, in the order of their codes. ``attrs["jointmi_notes"]``
        holds any notes on the reading, and ``attrs["jointmi_labels"]`` any variable labels, for
        `table`. With `limits`, ``attrs["jointmi_censored"]`` holds the ``censored`` argument for
        `impute`.

    Warns
    -----
    JointMIWarning
        For lines left out, spellings merged, words among numbers, and values that look like
        undeclared missing-value codes.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import jointmi as jm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "study.csv")
    ...     _ = path.write_text("smoking;weight\\nNone;61,5\\nHeavy;-99\\n")
    ...     jm.read(path, missing=-99)
      smoking  weight
    0    None    61.5
    1   Heavy     NaN
    """
    if not isinstance(path, str | os.PathLike):
        raise SpecificationError(f"path must be the name of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    text, skip = map(as_labels, (text, skip))
    named = dict.fromkeys(() if isinstance(limits, bool) else as_labels(limits))
    source = Source(
        file, missing, text, skip, sheet, encoding, decimal, date_format, named, limits is True
    )
    _check_options(source)
    reader = _choose_reader(source)
    if sheet is not None and reader is not read_workbook:
        raise SpecificationError(f"{file.name} is not a workbook, so it has no sheet {sheet!r}.")
    if source.skip and reader not in (read_workbook, read_delimited):
        raise SpecificationError(f"skip is for text files and workbooks, not for {file.name}.")
    with gathering():
        frame = reader(source)
    if frame.empty:
        raise source.error("it has no rows of data.")
    if source.limits or source.all_limits:
        frame.attrs["jointmi_censored"] = LimitsRead(source.censored)
    if source.censored:
        how = f", as it does given censored={source.censored!r}"
        if len(source.censored) > _MOST_WRITTEN:
            how = f", in {listing(source.censored)}"
        source.note(
            "cells beyond a limit are missing, with their limits beside them. Keep those columns, "
            f"and jm.impute draws the values within their limits{how}.",
            code="read_limits",
            columns=source.censored,
            warning=False,
        )
    if source.notes:
        frame.attrs["jointmi_notes"] = tuple(condensed(source.notes))
    return frame


def first_bytes(path: Path) -> bytes:
    """Return enough of a file to tell its format."""
    if not path.is_file():
        reason = "Not an ordinary file" if path.exists() else "No such file"
        raise FileNotFoundError(errno.ENOENT, reason, str(path))
    with path.open("rb") as file:
        return file.read(16)


def _check_options(source: Source) -> None:
    if both := [label for label in source.limits if label in source.text]:
        raise SpecificationError(f"{listing(both)} cannot be in both text and limits.")
    for line in source.skip:
        require_count(line, "Each line in skip")
    if source.decimal is not None:
        require_choice(source.decimal, [".", ","], "decimal mark")
    if source.encoding is not None:
        try:
            codecs.lookup(source.encoding)
        except (LookupError, TypeError):
            raise SpecificationError(
                f"Unknown encoding {source.encoding!r}. Windows in western Europe and the "
                "Americas uses 'cp1252'."
            ) from None
    if source.date_format is not None:
        try:
            pd.to_datetime(["?"], format=source.date_format, errors="coerce")
        except Exception as error:  # a repeated directive fails as a regular expression
            raise SpecificationError(
                f"date_format must be like '%d/%m/%Y', not {source.date_format!r}."
            ) from error


def _choose_reader(source: Source) -> Callable[[Source], pd.DataFrame]:
    start = first_bytes(source.path)
    if not start:
        raise source.error("the file is empty.")
    for signatures, reason in _NOT_TABLES.items():
        if start.startswith(signatures):
            raise source.error(reason)
    found = [reader for signatures, _, reader in _READERS if start.startswith(signatures)]
    found += [reader for _, suffixes, reader in _READERS if source.path.suffix.lower() in suffixes]
    return found[0] if found else read_delimited
