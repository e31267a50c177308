"""Variable labels: the descriptions that Stata, SPSS and SAS store beside columns' names."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

_KEY = "jointmi_labels"


class _Texts(dict):
    """A dict that is quick to copy, since pandas deep-copies `attrs` at every step."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Texts":
        return _Texts(self)


def variable_labels(frame: pd.DataFrame) -> dict[Hashable, str]:
    """Return the labels of those of a frame's columns that have one."""
    stored = frame.attrs.get(_KEY)
    texts = stored if isinstance(stored, Mapping) else {}
    return {column: str(text) for column, text in texts.items() if column in frame.columns}


def with_variable_labels(frame: pd.DataFrame, labels: Mapping[Hashable, Any]) -> pd.DataFrame:
    """Attach the labels that are not blank to a frame, and return it."""
    if texts := {column: text.strip() for column, text in labels.items() if text and text.strip()}:
        frame.attrs[_KEY] = _Texts(texts)
    return frame
