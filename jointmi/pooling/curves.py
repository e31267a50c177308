"""The linear predictor along one column, against a reference value."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.families.family import IDENTITY
from jointmi.errors import SpecificationError, require_choice
from jointmi.pooling import variables
from jointmi.pooling.differences import crossed, differences, estimable, on_coefficients
from jointmi.pooling.hypotheses import Combinations
from jointmi.pooling.predictions import by_level, require_own_effect, require_row_wise

_POINTS = 101


def curve(
    regression: AnalysisModel, column: Hashable, at: Any, reference: Any, by: Any
) -> Combinations:
    """Return the differences, averaged over any columns but `by` that this one interacts with."""
    encoding, name = regression.encoding, str(column)
    formula = encoding.formula
    require_row_wise(regression)
    require_choice(name, formula.predictor_columns, "predictor")
    require_own_effect(regression, name)
    stacked = variables.stacked_rows(encoding)
    at, reference = _points(stacked[name], name in formula.coded_columns, at, reference)
    index, settings = pd.Index(at, name=column), None
    if by is not None:
        levels = _levels(regression, name, by, stacked)
        index, settings = crossed(levels.index, index), levels.settings
    terms = [term for term in formula.terms if name in term.columns]
    points = pd.DataFrame({name: [reference, *at]})
    x, offset = (part[:, 1:] for part in differences(encoding, stacked, terms, points, settings))
    x = x.reshape(len(index), -1)
    weights = on_coefficients(regression, x)
    if by is not None:
        weights[~estimable(regression, x)] = np.nan
    constants = offset.ravel().repeat(weights.shape[1])
    index = by_level(index, regression, IDENTITY)
    return Combinations(index, weights.reshape(len(index), -1), constants)


def _levels(
    regression: AnalysisModel, name: str, by: Any, stacked: pd.DataFrame
) -> variables.Levels:
    """Read `by`: a modifier, or a dict of one modifier and its values."""
    encoding = regression.encoding
    chosen = by if isinstance(by, Mapping) else {by: None} if isinstance(by, Hashable) else {}
    if len(chosen) != 1:
        raise SpecificationError("by takes one modifier, as in 'sex' or {'age': [50, 70]}.")
    ((label, values),) = chosen.items()
    modifier = variables.find_variable(encoding, label, "modifier")
    shared = variables.shared_terms(variables.find_variable(encoding, name, "predictor"), modifier)
    return variables.levels_of(encoding, modifier, shared, stacked, values)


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
