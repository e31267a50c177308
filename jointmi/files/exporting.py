"""Completed data, stacked, in the layouts that mice and Stata import."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataWriterUTF8

from jointmi.data.columns import MAX_LEVELS, unused_name
from jointmi.data.dtypes import family, to_numbers
from jointmi.data.long import STATA_KEYS
from jointmi.errors import DataError, SpecificationError, listing, require_memory
from jointmi.files.gaps import is_gap
from jointmi.files.numerals import LARGEST_EXACT, settle_type
from jointmi.files.source import MAX_BYTES
from jointmi.files.words import FORMULA
from jointmi.notes import Note, warn
from jointmi.sampling import Imputations
from jointmi.sampling.atomic import atomic_path

# The reserved names of Stata's User's Guide, 11.3.
_STATA_RESERVED = re.compile(
    r"byte|double|float|if|in|int|long|str\d+|strL|using|with"
    r"|_(all|b|coef|cons|n|N|pi|pred|rc|se|skip|r_(b|ci|cri|crlb|crub|df|lb|p|se|ub|z|z_abs))"
)
_STATA_LABEL_BYTES = 32_000  # for all of one column's labels
_MEMORY_PER_CELL = 16


def export(imputations: Imputations, path: str | os.PathLike[str]) -> None:
    """Write the original data and every completed data set, stacked, for another program.

    The file is written atomically, and replaces any that is there.

    Parameters
    ----------
    imputations : Imputations
    path : str or path
        Its suffix gives the format. ``.csv`` and ``.parquet`` begin with ``.imp`` (0 for the
        original data) and ``.id``, as mice's ``as.mids`` expects. ``.dta`` begins with ``mi_m``
        and ``mi_id``, for Stata's ``mi import flong, m(mi_m) id(mi_id)``.

    Warns
    -----
    JointMIWarning
        If a name or a level has to change to suit the format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], m=4, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jm.export(imp, pathlib.Path(folder, "completed.csv"))
    ...     jm.read(pathlib.Path(folder, "completed.csv")).shape
    (1575, 5)
    """
    if not isinstance(imputations, Imputations):
        raise SpecificationError(
            f"export takes the result of jm.impute, not a {type(imputations).__name__}."
        )
    write = choose_writer(Path(path))
    require_memory(
        _MEMORY_PER_CELL * (imputations.m + 1) * imputations.data.size,
        f"Stacking {imputations.m:,} imputations",
        "Save them as a .nc file, which holds only the imputed cells, or write them one by one.",
        MAX_BYTES,
    )
    stacked = imputations.long(include_original=True)
    stacked.attrs = {}
    stacked.columns = pd.Index([str(label) for label in stacked.columns])
    if repeated := stacked.columns[stacked.columns.duplicated()].tolist():
        raise DataError(f"The file would have two columns named {listing(repeated)}. Rename one.")
    with atomic_path(path) as temporary:
        write(stacked, temporary)


def choose_writer(path: Path) -> Callable[[pd.DataFrame, Path], None]:
    """Return the writer for a path's suffix, or say why there is none."""
    writers = {".csv": write_csv, ".parquet": _write_parquet, ".dta": _write_stata}
    if path.suffix.lower() not in writers:
        raise SpecificationError(
            f"The format of {path.name!r} is not clear from its suffix. End it with .csv, .parquet "
            "or .dta; or, to keep the trace and the notes too, save the imputations as .nc."
        )
    return writers[path.suffix.lower()]


def _holds_levels(column: pd.Series) -> bool:
    return family(column) in ("category", "text", "mixed")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write gaps and truth values as R does, and keep a spreadsheet from calculating any text."""
    guarded, gap_like = [], []

    def guard(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if is_gap(value):
            gap_like.append(value)
        if FORMULA.match(value):
            guarded.append(value)
            return f"'{value}"
        return value

    for name, column in frame.items():
        if family(column) == "boolean":
            frame[name] = column.astype(object).map({True: "TRUE", False: "FALSE"})
        elif _holds_levels(column):
            plain = column.map(str, na_action="ignore") if family(column) == "mixed" else column
            codes, levels = pd.factorize(plain)
            frame[name] = np.array([*map(guard, levels), None], dtype=object)[codes]
    header = [guard(name) for name in frame.columns]
    frame.to_csv(path, index=False, header=header, na_rep="NA", lineterminator="\n")
    if guarded:
        warn(
            Note(
                f"A spreadsheet would take {listing(guarded)} for formulas, so each is written "
                "after an apostrophe. jm.read removes it; R keeps it. Parquet and Stata files "
                "need none.",
                code="export_formulas",
            )
        )
    if gap_like:
        warn(
            Note(
                f"{listing(gap_like)} will be read from a CSV file as gaps. Use Parquet or Stata.",
                code="export_gap_like",
            )
        )


def _write_parquet(stacked: pd.DataFrame, path: Path) -> None:
    for name, column in stacked.items():
        levels = column.cat.categories if family(column) == "category" else column
        sort = pd.api.types.infer_dtype(levels)
        if sort in ("mixed", "mixed-integer", "interval"):  # no Parquet type holds these
            stacked[name] = column.map(str, na_action="ignore")
    with path.open("wb") as file:
        stacked.to_parquet(file, engine="pyarrow", index=False)


class _StataWriter(StataWriterUTF8):
    """pandas' writer, which would also rename the words that only Mata reserves, such as case."""

    RESERVED_WORDS = property(lambda self: (), lambda self, words: None)


def _write_stata(stacked: pd.DataFrame, path: Path) -> None:
    keys = stacked[".imp"], stacked.groupby(".imp").cumcount() + 1
    names = _stata_names(list(stacked.columns[2:]))
    columns = {name: _for_stata(stacked[label]) for label, name in names.items()}
    _StataWriter(
        path,
        pd.DataFrame(dict(zip(STATA_KEYS, keys, strict=True)) | columns),
        write_index=False,
        version=118,
        data_label="mi import flong, m({}) id({})".format(*STATA_KEYS),
        variable_labels={name: label[:80] for label, name in names.items()},
    ).write_file()
    if changes := [f"{label} as {name}" for label, name in names.items() if label != name]:
        warn(
            Note(
                f"Renamed for Stata, with the old name as the label: {listing(changes, 12)}.",
                code="export_renamed",
            )
        )


def _stata_names(labels: list[str]) -> dict[str, str]:
    """Give each column a name that Stata allows: its own, if that is one."""

    def reserved(name: str) -> bool:
        return bool(_STATA_RESERVED.fullmatch(name))

    taken, names = {*STATA_KEYS, *labels}, {}
    for label in labels:
        name = re.sub(r"[^\w]|[\x80-\xbf]|^(?=\d)", "_", label)
        if name != label or not 0 < len(name) <= 32 or name in STATA_KEYS or reserved(name):
            name = unused_name(name[:26] + "_" * (not name or reserved(name)), taken)
        names[label] = name
    return names


def _for_stata(column: pd.Series) -> pd.Series:
    """Recast a column in a type that Stata has. It can impute only numbers, labelled or not."""
    if family(column) == "category" and column.cat.categories.dtype.kind in "iuf":
        column = column.astype(float)
    sort = family(column)
    if sort == "time":
        return pd.Series(pd.to_datetime(np.rint(to_numbers(column) * 1e3), unit="ms"))
    if not _holds_levels(column):
        numbers = pd.Series(to_numbers(column))
        if sort != "integer" or not numbers.abs().max() >= LARGEST_EXACT:
            return settle_type(numbers)
    texts = column.astype(object).map(str, na_action="ignore")
    found = column.cat.categories if sort == "category" else sorted(texts.dropna().unique())
    levels = list(dict.fromkeys(map(str, found)))
    identifier = sort == "integer" or (len(levels) > MAX_LEVELS and not column.hasnans)
    if identifier or len(" ".join(levels).encode()) >= _STATA_LABEL_BYTES:
        return texts.where(column.notna(), "").astype(object)
    return texts.astype(pd.CategoricalDtype(levels))
