"""Completed data, stacked, in the layouts that mice and Stata import."""

import os
import tempfile
import warnings
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.dtypes import family
from jointmi.data.long import stack_long
from jointmi.errors import DataError, SpecificationError, listing, require_memory
from jointmi.files.dates import looks_like_date
from jointmi.files.missing_codes import is_missing
from jointmi.files.numerals import is_number
from jointmi.files.source import MAX_BYTES
from jointmi.files.spellings import FORMULA, clean, folded
from jointmi.files.times import looks_like_time
from jointmi.files.writing_stata import write_stata
from jointmi.notes import Note, warn
from jointmi.sampling import Imputations
from jointmi.sampling.atomic import atomic_path

_MEMORY_PER_CELL = 16
_LEVELS = ("category", "text", "mixed")


def export(imputations: Imputations, path: str | os.PathLike[str]) -> None:
    """Write the original data and every completed data set, stacked, for another program.

    The file is written atomically, and replaces any that is there.

    Parameters
    ----------
    imputations : Imputations
    path : str or path
        Its suffix gives the format. ``.csv`` and ``.parquet`` begin with ``.imp`` (0 for the
        original data) and ``.id``, as mice's ``as.mids`` expects. ``.dta`` begins with ``mi_m``
        and ``mi_id``, and its label is the ``mi import flong`` command that Stata needs.

    Warns
    -----
    JointMIWarning
        If a name or a level has to change to suit the format, or would not be read back as it is.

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
    _require_room(imputations.data, imputations.m)
    stacked = _with_text_labels(imputations.long(include_original=True))
    with atomic_path(path) as temporary:
        write(stacked, temporary)


def check_exportable(data: pd.DataFrame, m: int, path: Path) -> None:
    """Refuse, before the run, data whose `m` imputations could not be exported to a path."""
    _require_room(data, m)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        original = _with_text_labels(stack_long(data, {}, 0, include_original=True))
        choose_writer(path)(original, Path(folder, "trial"))


def _require_room(data: pd.DataFrame, m: int) -> None:
    require_memory(
        _MEMORY_PER_CELL * (m + 1) * data.size,
        f"Stacking {m:,} imputations",
        "Save them as a .nc file, which holds only the imputed cells, or write them one by one.",
        MAX_BYTES,
    )


def _with_text_labels(stacked: pd.DataFrame) -> pd.DataFrame:
    stacked.attrs = {}
    stacked.columns = pd.Index([str(label) for label in stacked.columns])
    if repeated := stacked.columns[stacked.columns.duplicated()].tolist():
        raise DataError(f"The file would have two columns named {listing(repeated)}. Rename one.")
    return stacked


def choose_writer(path: Path) -> Callable[[pd.DataFrame, Path], None]:
    """Return the writer for a path's suffix, or say why there is none."""
    writers = {".csv": _write_stacked_csv, ".parquet": _write_parquet, ".dta": write_stata}
    if path.suffix.lower() not in writers:
        raise SpecificationError(
            f"The format of {path.name!r} is not clear from its suffix. End it with .csv, .parquet "
            "or .dta; or, to keep the trace and the notes too, save the imputations as .nc."
        )
    return writers[path.suffix.lower()]


def _write_stacked_csv(stacked: pd.DataFrame, path: Path) -> None:
    for name, column in stacked.items():
        if name != ".id" and family(column) in _LEVELS:
            _point_out_lost_levels(name, [str(level) for level in column.dropna().unique()])
    write_csv(stacked, path)


def _point_out_lost_levels(name: Hashable, levels: list[str]) -> None:
    """Warn if a reader of CSV would take a column's levels for something else."""
    if lost := [level for level in levels if is_missing(clean(level))]:
        text = f"{listing(lost)} in {name!r} will be read from a CSV file as missing. "
        warn(Note(text + "Use Parquet or Stata.", code="export_gap_like", columns=[name]))
        return
    if sorted(levels) == ["0", "1"]:  # a model is the same with these as numbers
        return
    if levels and all(map(is_number, levels)):
        fate = "as numbers"
    elif levels and all(looks_like_date(level) or looks_like_time(level) for level in levels):
        fate = "as dates or times"
    elif len({folded(clean(level)) for level in levels}) < len(levels):
        fate = "with those that differ only in case or spacing merged"
    else:
        return
    text = (
        f"The levels of {name!r} ({listing(sorted(levels), 3)}) may be read from a CSV file "
        f"{fate}. To keep them, read it with text={name!r} and missing='NA', or in R with "
        f"colClasses = c({name!r} = 'factor')."
    )
    warn(Note(text, code="export_levels", columns=[name]))


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write missing and logical values as R does, and stop a spreadsheet calculating any text."""
    guarded = []

    def guard(value: Any) -> Any:
        if isinstance(value, str) and FORMULA.match(value):
            guarded.append(value)
            return f"'{value}"
        return value

    for name, column in frame.items():
        if family(column) == "boolean":
            frame[name] = column.astype(object).map({True: "TRUE", False: "FALSE"})
        elif family(column) in _LEVELS:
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


def _write_parquet(stacked: pd.DataFrame, path: Path) -> None:
    for name, column in stacked.items():
        levels = column.cat.categories if family(column) == "category" else column
        sort = pd.api.types.infer_dtype(levels)
        if sort in ("mixed", "mixed-integer", "interval"):  # no Parquet type holds these
            stacked[name] = column.map(str, na_action="ignore")
    with path.open("wb") as file:
        stacked.to_parquet(file, engine="pyarrow", index=False)
