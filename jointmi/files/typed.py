"""Files that store each column's type: Stata, SPSS, SAS and Parquet."""

from collections import Counter
from typing import Any

import pandas as pd

from jointmi.data.dtypes import family
from jointmi.errors import import_extra, listing
from jointmi.files.cells import Cells
from jointmi.files.gaps import blank_declared, point_out_codes
from jointmi.files.numerals import settle_type
from jointmi.files.source import Source
from jointmi.files.words import clean

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_MEMORY_PER_CELL = 24


def read_parquet(source: Source) -> pd.DataFrame:
    """Read a Parquet file, keeping its types."""
    parquet = import_extra("pyarrow.parquet", "files")
    with source.opened_as("Parquet"), source.path.open("rb") as file:
        stored = parquet.ParquetFile(file)
        source.require_room(
            _MEMORY_PER_CELL * stored.metadata.num_rows * stored.metadata.num_columns
        )
        frame = stored.read(use_pandas_metadata=True).to_pandas()
    source.check_columns(frame.columns)
    for j, (_, column) in enumerate(frame.items()):
        frame.isetitem(j, _tidy(column.reset_index(drop=True), source).array)
    return frame


def read_labelled(kind: str, source: Source) -> pd.DataFrame:
    """Read a statistical package's file, with its value labels and its own missing codes."""
    readstat = import_extra("pyreadstat", "files")
    reader, path = getattr(readstat, f"read_{kind}"), str(source.path)
    options: dict[str, Any] = {} if kind == "por" else {"encoding": source.encoding}
    with source.opened_as(f"a file of {_PROGRAMS[kind]}"):
        about = reader(path, metadataonly=True, **options)[1]
        stated = _MEMORY_PER_CELL * (about.number_rows or 0) * about.number_columns
        source.require_room(max(stated, source.path.stat().st_size))
        if kind == "sav":  # only then are the missing ranges given, whose labels must go too
            options["user_missing"] = True
        frame, about = reader(path, dates_as_pandas_datetime=True, **options)
        labels = about.variable_value_labels
        if kind == "sas7bdat":
            labels = _catalogue_labels(readstat, about, source)
    source.check_columns(frame.columns)
    columns = {}
    for name, column in frame.items():
        named = labels.get(name, {})
        for span in about.missing_ranges.get(name, ()):
            column = column.mask(column.between(span["lo"], span["hi"]))
            named = {code: v for code, v in named.items() if not span["lo"] <= code <= span["hi"]}
        ordinal = about.variable_measure.get(name) == "ordinal"
        columns[name] = _with_labels(column, named, ordinal, source)
    return pd.DataFrame(columns)


def _catalogue_labels(readstat: Any, about: Any, source: Source) -> dict[str, dict[Any, str]]:
    """Return the value labels that SAS keeps in a catalogue beside the data."""
    for path in (source.path.with_suffix(".sas7bcat"), source.path.with_name("formats.sas7bcat")):
        if path.is_file():
            formats = readstat.read_sas7bcat(str(path), encoding=source.encoding)[1].value_labels
            source.note(
                f"value labels are taken from {path.name}.", code="read_catalogue", warning=False
            )
            return {
                name: formats.get(form.rstrip(".0123456789"), {})  # without its width, as in SEX8.
                for name, form in about.variable_to_label.items()
            }
    return {}


def _tidy(column: pd.Series, source: Source) -> pd.Series:
    """Mark a typed column's gaps, and merge the spellings of its text."""
    if pd.api.types.infer_dtype(column) == "string":
        return Cells.of(column.astype(object), source).as_text(source)
    column = blank_declared(column, source)
    if family(column) in ("integer", "float", "category"):
        point_out_codes(column, source)
    return column


def _with_labels(
    column: pd.Series, labels: dict[Any, str], ordinal: bool, source: Source
) -> pd.Series:
    """Make a categorical, in the order of the codes, if every observed value has a label."""
    numeric = family(column) in ("integer", "float") or column.isna().all()
    column = _tidy(column.astype(float) if numeric else column, source)
    declared = {clean(code) for code in source.codes(column.name)}
    labels = {
        code: text
        for code, text in labels.items()
        # Stata and SAS also label their special missing values, by letter.
        if isinstance(code, str) != numeric and clean(code) not in declared
    }
    observed = set(column.dropna().unique())
    if labels and observed <= set(labels):
        return blank_declared(_categorical(column, labels, ordinal), source)
    if used := sorted(observed & set(labels)):
        shown = listing(f"{clean(code)} = {labels[code]}" for code in used)
        source.note(
            f"only some values of {column.name!r} have labels ({shown}), so it keeps its codes. "
            "Declare any that stand for gaps as missing.",
            code="read_partial_labels",
            columns=[column.name],
        )
    return settle_type(column) if numeric else column


def _categorical(column: pd.Series, labels: dict[Any, str], ordinal: bool) -> pd.Series:
    repeats = Counter(labels.values())
    levels = {
        code: text if repeats[text] == 1 else f"{text} ({clean(code)})"
        for code, text in sorted(labels.items())
    }
    # Ordered, a labelled 0/1 column can serve as case status.
    dtype = pd.CategoricalDtype(list(levels.values()), ordered=ordinal or list(levels) == [0, 1])
    return column.map(levels).astype(dtype)
