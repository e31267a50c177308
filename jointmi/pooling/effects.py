"""Average marginal effects: how the mean prediction moves with one column."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis.families.family import Link
from jointmi.analysis.model_matrix import Encoding
from jointmi.analysis.regression import Regression
from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError, require_choice
from jointmi.pooling.predictions import Quantities, Quantity, predicted, require_row_wise

_STEP = 1e-6  # of a column's range, for central differences


class _Effect(NamedTuple):
    """A change between two values of a column or, given none, a slope."""

    label: str
    column: str
    change: tuple[Any, Any] | None = None


def marginal_effects(regression: Regression, link: Link, columns: Any, at: Any) -> Quantities:
    """Average each column's effect over the rows, with the `at` columns set to each combination."""
    require_row_wise(regression)
    encoding = regression.encoding
    offered = encoding.formula.predictor_columns
    names = [str(label) for label in as_labels(columns)] or _not_offsets(encoding)
    if not isinstance(at, Mapping | None):
        raise SpecificationError("at must map columns to values, as in {'age': [50, 70]}.")
    grid = {str(label): as_labels(values) for label, values in (at or {}).items()}
    for name in [*names, *grid]:
        require_choice(name, offered, "predictor column")
    for name, values in grid.items():
        if not values or pd.isna(list(values)).any():
            raise SpecificationError(f"at needs values for {name!r}, without gaps.")
    effects = [effect for name in names for effect in _effects(encoding, name)]
    if not effects:
        raise SpecificationError("The formula has no predictor that varies.")
    cells = list(itertools.product(effects, itertools.product(*grid.values())))
    labels = [(effect.label, *values) for effect, values in cells]
    index = pd.MultiIndex.from_tuples(labels, names=["term", *grid])

    def of_imputation(i: int) -> Quantity:
        frame, weights = encoding.frame(i), encoding.problem(i).row_weights

        def quantity(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            results = []
            for effect, values in cells:
                rows = _with(frame, dict(zip(grid, values, strict=True)))
                *ends, width = _ends(encoding, effect, rows)
                shares = weights / (weights.sum() * width)
                low, high = (
                    predicted(regression, link, _with(rows, {effect.column: end}))(coefficients)
                    for end in ends
                )
                results.append((shares @ (high[0] - low[0]), shares @ (high[1] - low[1])))
            return np.array([r[0] for r in results]), np.array([r[1] for r in results])

        return quantity

    return Quantities(index if grid else index.get_level_values(0), of_imputation)


def _not_offsets(encoding: Encoding) -> list[str]:
    terms = [term for term in encoding.formula.terms if not term.name.startswith("offset(")]
    used = {name for term in terms for name in term.columns}
    return [name for name in encoding.formula.predictor_columns if name in used]


def _effects(encoding: Encoding, name: str) -> list[_Effect]:
    """Contrast each level with the first, take 0/1 from 0 to 1, and otherwise take the slope."""
    column = encoding.reference[name]
    if name in encoding.levels:
        first, *others = encoding.levels[name].categories
    elif name in encoding.formula.coded_columns:
        first, *others = np.unique(column)
    elif column.isin([0, 1]).all():
        return [_Effect(name, name, (column.dtype.type(0), column.dtype.type(1)))]
    else:
        return [_Effect(name, name)] if column.min() < column.max() else []
    return [_Effect(f"{name}[T.{level}]", name, (first, level)) for level in others]


def _ends(encoding: Encoding, effect: _Effect, rows: pd.DataFrame) -> tuple[Any, Any, Any]:
    """Return the two values between which an effect is taken, and what to divide it by."""
    if effect.change:
        return *effect.change, 1.0
    seen = encoding.reference[effect.column]
    values = rows[effect.column].to_numpy(dtype=float)
    step = np.maximum(_STEP * (seen.max() - seen.min()), 16 * np.spacing(np.abs(values)))
    # Steps stay inside the range seen: a spline, or a log near zero, is undefined beyond it.
    inside = (seen.min() <= values) & (values <= seen.max())
    bounds = np.where(inside, seen.min(), -np.inf), np.where(inside, seen.max(), np.inf)
    low, high = (values - step).clip(*bounds), (values + step).clip(*bounds)
    return low, high, high - low


def _with(frame: pd.DataFrame, values: dict[str, Any]) -> pd.DataFrame:
    changed = frame.copy(deep=False)
    for name, value in values.items():
        changed[name] = value
    return changed
