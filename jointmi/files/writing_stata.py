"""Stacked data as a Stata file, in the layout of ``mi import flong``."""

import re
import struct
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataWriterUTF8

from jointmi.data.columns import MAX_LEVELS, unused_name
from jointmi.data.dtypes import family, to_numbers
from jointmi.data.long import STATA_KEYS
from jointmi.errors import listing
from jointmi.files.numerals import LARGEST_EXACT, settle_type
from jointmi.notes import Note, warn

# The reserved names of Stata's User's Guide, 11.3.
_STATA_RESERVED = re.compile(
    r"byte|double|float|if|in|int|long|str\d+|strL|using|with"
    r"|_(all|b|coef|cons|n|N|pi|pred|rc|se|skip|r_(b|ci|cri|crlb|crub|df|lb|p|se|ub|z|z_abs))"
)
_STATA_LABEL_BYTES = 32_000  # for all of one column's labels
_LONGEST_LABEL = 80


class _StataWriter(StataWriterUTF8):
    """pandas' writer, with a note. It would also rename words that only Mata reserves, as case."""

    RESERVED_WORDS = property(lambda self: (), lambda self, words: None)
    note = ""

    def _tag(self, content: Any, tag: str) -> bytes:
        if tag == "characteristics" and self.note:
            for name, text in (("note0", "1"), ("note1", self.note)):
                entry = struct.pack("129s129s", b"_dta", name.encode()) + text.encode() + b"\0"
                content += self._tag(struct.pack("=I", len(entry)) + entry, "ch")
        return bytes(super()._tag(content, tag))


def write_stata(stacked: pd.DataFrame, path: Path) -> None:
    """Write a file whose label is the command that imports it."""
    keys = stacked[".imp"], stacked.groupby(".imp").cumcount() + 1
    names = _stata_names(list(stacked.columns[2:]))
    columns = {name: _for_stata(stacked[label]) for label, name in names.items()}
    filled = stacked[list(names)].notna().to_numpy().reshape(-1, keys[1].max(), len(names))
    imputed = " ".join(compress(names.values(), (filled & ~filled[0]).any(axis=(0, 1))))
    command = "mi import flong, m({}) id({})".format(*STATA_KEYS) + " imputed({})" * bool(imputed)
    too_long = len(command.format(imputed)) > _LONGEST_LABEL
    writer = _StataWriter(
        path,
        pd.DataFrame(dict(zip(STATA_KEYS, keys, strict=True)) | columns),
        write_index=False,
        version=118,
        data_label=command.format("`_dta[note1]'" if too_long else imputed),
        variable_labels={name: label[:_LONGEST_LABEL] for label, name in names.items()},
    )
    writer.note = imputed if too_long else ""
    writer.write_file()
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
    if sort not in ("category", "text", "mixed"):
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
