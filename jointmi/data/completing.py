"""Completing a table before or during a run, in the user's own units and dtypes."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.dtypes import family, put, to_numbers
from jointmi.data.encoding import Encoded
from jointmi.data.ranges import read_range


def completed_column(encoded: Encoded, label: Hashable, cells: np.ndarray) -> pd.Series:
    """Return a column with its gaps filled from a vector of imputed cells."""
    series = encoded.frame[label]
    sampled = [(c, cells[at]) for c, at in encoded.cell_slices().items() if c.label == label]
    if not sampled and label not in encoded.known:
        return series
    column, own = sampled[0] if sampled else (encoded.known[label][0], cells[:0])
    filled, draws = encoded.decode_column(column, own)
    return put(series, filled.rows, filled.restore(draws, series))


def rough_cells(encoded: Encoded) -> np.ndarray:
    """Fill every gap with one of its column's observed values, the same whatever the seed."""
    rng, cells = np.random.default_rng(0), []
    for column in encoded.incomplete:
        values, units = encoded.values_of(column), units_of(encoded, column)
        cells.append(rng.choice(values[~np.isnan(values)], units.max() + 1)[units])
    return np.concatenate(cells)


def units_of(encoded: Encoded, column: Column) -> np.ndarray:
    """Number a column's gaps from 0, alike where a set shares their value."""
    groups = encoded.groups
    shared = column.rows if groups is None or not column.set_level else groups[column.rows]
    return np.unique(shared, return_inverse=True)[1]


def holds_whole_numbers(encoded: Encoded, column: Column) -> bool:
    """Say whether a column of floats, whose kind was not declared, holds only whole numbers."""
    series = encoded.frame[column.label]
    if column.levels is not None or column.label in encoded.declared or family(series) != "float":
        return False
    values = to_numbers(series)
    return read_range(values[~np.isnan(values)]).whole
