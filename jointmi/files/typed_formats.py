"""Files that store each column's type: Stata, SPSS, SAS and Parquet."""

import codecs
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from jointmi.data.dtypes import family
from jointmi.data.variable_labels import with_variable_labels
from jointmi.errors import import_extra, listing
from jointmi.files.cells import Cells
from jointmi.files.columns import convert, has_limits, point_out_limits
from jointmi.files.decoding import guess_code_page, is_utf8
from jointmi.files.header_and_body import Table
from jointmi.files.missing_codes import mask_declared, point_out_codes
from jointmi.files.numerals import settle_type
from jointmi.files.source import Source
from jointmi.files.spellings import ALWAYS_MISSING, clean
from jointmi.files.stored_dates import from_counts, mask_impossible

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_MEMORY_PER_CELL = 24
_ICONV = {"mac-roman": "macintosh", "mac_roman": "macintosh", "utf-8-sig": "utf-8"}  # its names


class _Contents(NamedTuple):
    """What ReadStat gives, the value labels by column, and the SAS catalogue that held them."""

    frame: pd.DataFrame
    about: Any
    labels: dict[Any, dict[Any, str]]
    catalogue: str = ""


def read_parquet(source: Source) -> pd.DataFrame:
    """Read a Parquet file, keeping its types."""
    import pyarrow.parquet as parquet  # slow to import, and seldom needed

    with source.opened_as("Parquet"), source.path.open("rb") as file:
        stored = parquet.ParquetFile(file)
        source.require_room(
            _MEMORY_PER_CELL * stored.metadata.num_rows * stored.metadata.num_columns
        )
        table = stored.read(use_pandas_metadata=True)
        for j, field in enumerate(table.schema):
            if field.type == "date32":  # which become Python's dates, and those end in 9999
                days = table[j].cast("int32").to_pandas().rename(field.name)
                days = mask_impossible(days * 86_400.0, source) // 86_400
                dates = pa.array(days, "int32").cast(field.type)
                table = table.set_column(j, field, dates)
        frame = table.to_pandas()
    source.check_columns(frame.columns)
    for j, (_, column) in enumerate(frame.items()):
        frame.isetitem(j, _tidy(column.reset_index(drop=True), source).array)
    return _with_limits(frame, source)


def read_labelled(kind: str, source: Source) -> pd.DataFrame:
    """Read a statistical package's file, with its value labels and its own missing codes."""
    with source.opened_as(f"a file of {_PROGRAMS[kind]}"):
        frame, about, labels, catalogue = _decoded(kind, source)
    if catalogue:
        source.note(
            f"value labels of {listing(labels)} are taken from {catalogue}.",
            code="read_catalogue",
            columns=labels,
            warning=False,
        )
    source.check_columns(frame.columns)
    columns = {}
    for name, column in frame.items():
        named = labels.get(name, {})
        for span in about.missing_ranges.get(name, ()):
            column = column.mask(column.between(span["lo"], span["hi"]))
            named = {code: v for code, v in named.items() if not span["lo"] <= code <= span["hi"]}
        stored = about.readstat_variable_types[name]
        if stored != "string":
            form = about.original_variable_types.get(name) or ""
            column = from_counts(column.astype(float), _PROGRAMS[kind], form, source)
        short = stored in ("float", "double") and about.variable_storage_width[name] == 4
        if short and column.dtype.kind == "f" and column.abs().max() < np.finfo(np.float32).max:
            column = column.astype(np.float32)  # so that codes are matched as they were stored
        ordinal = about.variable_measure.get(name) == "ordinal"
        columns[name] = _with_labels(column, named, ordinal, source)
    frame = _with_limits(pd.DataFrame(columns), source)
    return with_variable_labels(frame, about.column_names_to_labels)


def _decoded(kind: str, source: Source) -> _Contents:
    """Load a file in the encoding given or recorded. If that fails, find one as for a text file."""
    given = source.encoding and codecs.lookup(source.encoding).name
    try:
        return _load(kind, given, source)
    except Exception as error:  # ReadStat has one type for all its errors
        if not (isinstance(error, UnicodeError) or re.search("encoding|character set", str(error))):
            raise
    raw = _load(kind, "iso8859-1", source)  # which gives each byte as it is
    found = [
        (repr(name), text.encode("latin-1"))
        for name, column in raw.frame.items()
        for text in (name, *raw.labels.get(name, {}).values(), *column.unique())
        if isinstance(text, str) and not text.isascii()
    ]
    if not found:  # the trouble is in the variable labels alone, which no analysis rests on
        texts = raw.about.column_names_to_labels
        texts |= {name: _variable_label(text, given) for name, text in texts.items() if text}
        return raw
    if (given or "utf-8").startswith("utf-8") and all(is_utf8(text) for _, text in found):
        return _load(kind, "utf-8", source)  # the file may only have misnamed its encoding
    return _load(kind, guess_code_page(iter(found), given or "utf-8", source), source)


def _variable_label(as_latin_1: str, encoding: str | None) -> str:
    """Decode a label, whose last character may have been cut short to fit its field."""
    stored = as_latin_1.encode("latin-1")
    whole = re.sub(rb"[\xc2-\xf4][\x80-\xbf]{0,2}$", b"", stored)
    if is_utf8(stored) or (is_utf8(whole) and not whole.isascii()):
        return stored.decode("utf-8", "ignore")
    return stored.decode(encoding if encoding and "utf" not in encoding else "cp1252", "replace")


def _load(kind: str, encoding: str | None, source: Source) -> _Contents:
    readstat = import_extra("pyreadstat", "files")
    reader, path = getattr(readstat, f"read_{kind}"), str(source.path)
    name = encoding and _ICONV.get(encoding, encoding.replace("_", "-"))
    options: dict[str, Any] = {} if kind == "por" else {"encoding": name}
    about = reader(path, metadataonly=True, **options)[1]
    stated = _MEMORY_PER_CELL * (about.number_rows or 0) * about.number_columns
    source.require_room(max(stated, source.path.stat().st_size))
    if kind == "sav":  # only then are the missing ranges given, whose labels must go too
        options["user_missing"] = True
    frame, about = reader(path, disable_datetime_conversion=True, **options)

    def bare(form: str) -> str:
        return re.sub(r"[\d.]+$", "", form).upper()  # without its width or its dot, as in SEX8.

    beside = source.path.with_suffix(".sas7bcat"), source.path.with_name("formats.sas7bcat")
    for catalogue in filter(Path.is_file, beside if kind == "sas7bdat" else ()):
        stored = readstat.read_sas7bcat(str(catalogue), **options)[1].value_labels
        formats = {bare(form): labels for form, labels in stored.items()}
        used = {label: bare(form) for label, form in about.variable_to_label.items()}
        if found := {label: formats[form] for label, form in used.items() if form in formats}:
            return _Contents(frame, about, found, catalogue.name)
    return _Contents(frame, about, about.variable_value_labels)


def _with_limits(frame: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Read the text columns that `limits` names as a text file's would be."""
    if not source.limits:
        return frame
    pieces = []
    label: Any
    for label, column in frame.items():
        if label in source.limits and family(column) in ("text", "category"):
            cells = column.astype(object).reset_index(drop=True)
            table = Table({label: cells}, np.arange(1, len(frame) + 1), [label])
            pieces.append(convert(table, source).set_axis(frame.index))
        else:
            pieces.append(frame[[label]])
    return pd.concat(pieces, axis=1)


def _tidy(column: pd.Series, source: Source) -> pd.Series:
    """Mark a typed column's missing values, and merge the spellings of its text."""
    if pd.api.types.infer_dtype(column) == "string":
        if column.name in source.limits:
            return column
        cells = Cells.of(column.astype(object), source)
        if has_limits(cells.without(ALWAYS_MISSING), source):
            return column
        point_out_limits(cells, source)
        return cells.as_text(source)
    column = mask_declared(column, source)
    if family(column) in ("integer", "float", "category", "time"):
        point_out_codes(column, source)
    return column


def _with_labels(
    column: pd.Series, labels: dict[Any, str], ordinal: bool, source: Source
) -> pd.Series:
    """Make a categorical, in the order of the codes, if every observed value has a label."""
    numeric = column.dtype.kind == "f"
    declared = {clean(code) for code in source.codes(column.name)}
    labels = {
        code: text
        for code, text in labels.items()
        # Stata and SAS also label their special missing values, by letter.
        if isinstance(code, str) != numeric and clean(code) not in declared
    }
    if by_label := {code: text for code, text in labels.items() if clean(text) in declared}:
        mask_declared(column.map(by_label), source)  # for its note
        column = column.mask(column.isin(list(by_label)))
        labels = {code: text for code, text in labels.items() if code not in by_label}
    if numeric:
        column = _tidy(column, source).astype(float)
    elif labels and set(column.dropna().unique()) <= {"", *labels, *declared}:
        column = mask_declared(column.mask(column == ""), source)  # codes a and A may differ
    else:
        column = _tidy(column, source)
    observed = set(column.dropna().unique())
    if labels and observed <= set(labels):
        return mask_declared(_categorical(column, labels, ordinal), source)
    if used := sorted(observed & set(labels)):
        shown = listing(f"{clean(code)} = {labels[code]}" for code in used)
        source.note(
            f"only some values of {column.name!r} have labels ({shown}), so it keeps its codes. "
            "Declare as missing any that stand for no answer.",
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
