"""Completing a table before or during a run, in the user's own units and dtypes."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.dtypes import family, put
from jointmi.data.encoded import Encoded
from jointmi.data.ranges import read_range


def completed_column(encoded: Encoded, label: Hashable, cells: np.ndarray) -> pd.Series:
    """Return a column with its missing values filled from a vector of imputed cells."""
    series = encoded.frame[label]
    if (found := encoded.draws_of(label, cells)) is None:
        return series
    filled, draws = found
    return put(series, filled.rows, filled.restore(draws, series))


def stacked_column(
    encoded: Encoded, label: Hashable, cells: np.ndarray, rows: np.ndarray
) -> pd.Series:
    """Return some rows of a column, completed from each vector of imputed cells in turn."""
    series, source = encoded.frame[label], np.tile(np.arange(len(encoded.frame)), (len(cells), 1))
    if (found := encoded.draws_of(label, cells)) is not None:
        filled, draws = found
        source[:, filled.rows] = len(series) + np.arange(draws.size).reshape(draws.shape)
        series = pd.concat([series, filled.restore(draws.ravel(), series)], ignore_index=True)
    return series.iloc[source[:, rows].ravel()].reset_index(drop=True)


def rough_cells(encoded: Encoded) -> np.ndarray:
    """Fill each missing value with an observed one of its column, the same whatever the seed.

    A censored one takes a value that is typical within its limits.
    """
    rng, cells = np.random.default_rng(0), []
    for column in encoded.incomplete:
        values, units = encoded.guides(column), units_of(encoded, column)
        drawn = rng.choice(values[~np.isnan(values)], units.max() + 1)[units]
        if column.label in encoded.limits:
            first = column.rows[np.unique(units, return_index=True)[1]]
            typical = encoded.typical(column)[first][units]
            drawn = np.where(np.isnan(typical), drawn, typical)
        cells.append(admissible(encoded, column, drawn))
    return np.concatenate(cells)


def admissible(encoded: Encoded, column: Column, cells: np.ndarray) -> np.ndarray:
    """Bring a column's cells within their limits, or to levels that what lies behind allows."""
    if (evidence := encoded.evidence.get(column.label)) is None:
        return cells.clip(*encoded.limits_of(column))
    weights = evidence.weights[np.arange(cells.size), cells.astype(int)]
    return np.where(weights > 1e-6, cells, evidence.weights.argmax(axis=1))


def units_of(encoded: Encoded, column: Column) -> np.ndarray:
    """Number a column's missing values from 0. Rows that share one get one number."""
    units = encoded.units(column)
    shared = column.rows if units is None else units[column.rows]
    return np.unique(shared, return_inverse=True)[1]


def holds_whole_numbers(encoded: Encoded, column: Column) -> bool:
    """Say whether a column of floats, whose kind was not declared, holds only whole numbers."""
    series = encoded.frame[column.label]
    if column.levels is not None or column.label in encoded.declared or family(series) != "float":
        return False
    return read_range(encoded.observed(column)).whole
