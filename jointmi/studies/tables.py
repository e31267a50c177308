"""Tables with one row for each method and term."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from jointmi.pooling.summary import Summary, summarise


def ordered_index(keys: list[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    """Index rows with each level in order of appearance, so that labels need not be sortable."""
    parts = [pd.Series([key[j] for key in keys], dtype=object) for j in range(len(names))]
    codes, levels = zip(*map(pd.factorize, parts), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def summarise_by_term(
    title: str, cells: pd.DataFrame, notes: list[str], warnings: Sequence[str] = ()
) -> Summary:
    """Set text indexed by (model, term) for reading, with each term's methods together."""
    codes, _ = pd.factorize(cells.index.get_level_values("term"))
    cells = cells.iloc[codes.argsort(kind="stable")]
    models, terms = (cells.index.get_level_values(name).map(str) for name in ("model", "term"))
    width = max(map(len, models))
    cells = cells.set_axis(terms.where(~terms.duplicated(), ""))
    cells.insert(0, "Method".ljust(width), [model.ljust(width) for model in models])
    return summarise(title, cells, notes, warnings)
