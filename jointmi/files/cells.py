"""One column as its distinct cells, so that each is read once."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jointmi.files.missing_codes import mask_declared, point_out_codes
from jointmi.files.source import Source
from jointmi.files.spellings import clean, clean_all, merge_spellings


@dataclass
class Cells:
    """Each row's code, which is -1 if missing, and each code's cell: as `written`, and cleaned."""

    label: Any
    codes: np.ndarray
    written: pd.Series
    texts: pd.Series

    @classmethod
    def of(cls, column: pd.Series, source: Source) -> "Cells":
        """Gather a column's cells, without those that are blank or declared missing."""
        codes, distinct = pd.factorize(mask_declared(column, source))
        written = pd.Series(distinct, dtype=column.dtype)
        return cls(column.name, codes, written, clean_all(written)).without({""})

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.texts) + 1)[1:]

    def without(self, texts: Iterable[str]) -> "Cells":
        """Mark as missing the cells that hold any of these texts."""
        return self._keeping(~self.texts.isin(list(texts)).to_numpy(bool))

    def only(self, texts: Iterable[str]) -> "Cells":
        """Mark as missing the cells that hold none of these texts."""
        return self._keeping(self.texts.isin(list(texts)).to_numpy(bool))

    def _keeping(self, kept: np.ndarray) -> "Cells":
        if kept.all():
            return self
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        left = (cells[kept].reset_index(drop=True) for cells in (self.written, self.texts))
        return Cells(self.label, renumbered[self.codes], *left)

    def first(self, text: str, lines: np.ndarray) -> np.ndarray:
        """Return the first line on which a cell stands, in an array."""
        return lines[self.codes == (self.texts == text).argmax()][:1]

    def spread(self, values: Any, dtype: Any = None) -> pd.Series:
        """Make the column, given a value for each distinct cell."""
        column = pd.Series(values, dtype=dtype).array.take(self.codes, allow_fill=True)
        return pd.Series(column, name=self.label, copy=False)

    def as_text(self, source: Source) -> pd.Series:
        """Make a column of text, with one spelling for each level unless it is named in `text`."""
        if self.label in source.text:
            return self.spread([c if isinstance(c, str) else clean(c) for c in self.written])
        levels = merge_spellings(self.label, self.written, self.texts, self.counts, source)
        point_out_codes(levels.rename(self.label), source)
        return self.spread(levels.astype(str))
