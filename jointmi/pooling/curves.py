"""The linear predictor along one column, against a reference value."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.families.family import IDENTITY
from jointmi.errors import SpecificationError, require_choice
from jointmi.pooling.predictions import (
    Quantities,
    by_level,
    predicted,
    require_own_effect,
    require_row_wise,
)

_POINTS = 101
_MOST_ROWS = 400_000  # at which the terms are evaluated


def curve(regression: AnalysisModel, column: Hashable, at: Any, reference: Any) -> Quantities:
    """Return the differences, averaged over any columns that this one interacts with."""
    encoding, name = regression.encoding, str(column)
    formula = encoding.formula
    require_row_wise(regression)
    require_choice(name, formula.predictor_columns, "predictor")
    require_own_effect(regression, name)
    partners = {k for term in formula.terms if name in term.columns for k in term.columns} - {name}
    read = [name, *sorted(partners)]
    stacked = pd.concat([encoding.frame(i)[read] for i in range(encoding.completed.m)])
    at, reference = _points(stacked[name], name in formula.coded_columns, at, reference)
    counts = stacked[read[1:]].value_counts(sort=False) if partners else pd.Series([1])
    counts = counts[counts > 0].iloc[:: len(counts) * len(at) // _MOST_ROWS + 1]
    rows = encoding.frame(0).iloc[np.zeros((len(at) + 1) * len(counts), int)].reset_index(drop=True)
    rows[name] = pd.Series([reference, *at]).repeat(len(counts)).array
    for k in read[1:]:
        rows[k] = counts.index.get_level_values(k)[np.tile(np.arange(len(counts)), len(at) + 1)]
    predict, weights = predicted(regression, IDENTITY, rows), counts.to_numpy() / counts.sum()

    def differences(by_row: np.ndarray) -> np.ndarray:
        by_point = by_row.reshape(len(at) + 1, len(counts), *by_row.shape[1:])
        return np.tensordot(weights, by_point[1:] - by_point[0], (0, 1))

    def quantity(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = predict(coefficients)
        return differences(values), differences(gradients)

    index = by_level(pd.Index(at, name=column), regression, IDENTITY)
    return Quantities(index, lambda i: quantity, fixed=True)


def _points(values: pd.Series, coded: bool, at: Any, reference: Any) -> tuple[list[Any], Any]:
    if coded or values.dtype.kind not in "iuf" or values.nunique() <= 2:
        grid = values.drop_duplicates().sort_values().tolist()
        middle = grid[0]
    else:
        low, middle, high = np.quantile(values.to_numpy(float), [0.025, 0.5, 0.975])
        grid = np.linspace(low, high, _POINTS).tolist()
    at = grid if at is None else np.atleast_1d(at).tolist()
    if not at or np.ndim(at) > 1 or np.ndim(reference):
        raise SpecificationError("at takes a list of values, and reference one value.")
    return at, middle if reference is None else reference
