"""Average marginal effects: how the mean prediction moves with one column."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.families.family import IDENTITY, InverseLink
from jointmi.analysis.model_matrix import Encoding
from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError, require_choice
from jointmi.formulas.reading import labels_named
from jointmi.notes import Note, warn
from jointmi.pooling.predictions import (
    Quantities,
    Quantity,
    by_level,
    predicted,
    require_own_effect,
    require_row_wise,
)
from jointmi.pooling.steps import Terms


class _Effect(NamedTuple):
    """A change between two values of a column or, given none, a slope."""

    label: str
    column: str
    change: tuple[Any, Any] | None = None


def with_a_level(regression: AnalysisModel, link: InverseLink) -> InverseLink:
    """Return the link, unless the fit has no intercept for a difference of responses to rest on."""
    family = regression.family
    if link is IDENTITY or family.condition is None:
        return link
    text = (
        f"{family.title} has no baseline, so a change in absolute risk cannot be estimated. These "
        f"effects are log {family.ratio}s. To ask for those, pass scale='link'."
    )
    warn(Note(text, code="no_baseline"))
    return IDENTITY


def marginal_effects(
    regression: AnalysisModel, link: InverseLink, columns: Any, at: Any
) -> Quantities:
    """Average each column's effect over the rows, with the `at` columns set to each combination."""
    require_row_wise(regression)
    encoding = regression.encoding
    offered = encoding.formula.predictor_columns
    names = [str(label) for label in as_labels(columns)]
    names = names or [name for name in _not_offsets(encoding) if not encoding.is_absorbed(name)]
    if not isinstance(at, Mapping | None):
        raise SpecificationError("at must map columns to values, as in {'age': [50, 70]}.")
    grid = {str(label): as_labels(values) for label, values in (at or {}).items()}
    for name in [*names, *grid]:
        require_choice(name, offered, "predictor column")
    for name in names:
        require_own_effect(regression, name)
    for name, values in grid.items():
        if not values or pd.isna(list(values)).any():
            raise SpecificationError(f"at needs values for {name!r}, none of them missing.")
    effects = [effect for name in names for effect in _effects(encoding, name)]
    if not effects:
        raise SpecificationError("The formula has no predictor that varies.")
    slopes = {e.column: Terms(encoding, e.column) for e in effects if not e.change}
    effects = _without_flat(encoding, effects, slopes, named=bool(as_labels(columns)))
    cells = list(itertools.product(effects, itertools.product(*grid.values())))
    labels = [(effect.label, *values) for effect, values in cells]
    index = pd.MultiIndex.from_tuples(labels, names=["term", *grid])

    def of_imputation(i: int) -> Quantity:
        frame, weights = encoding.frame(i), encoding.problem(i).row_weights

        def quantity(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            results = []
            for effect, values in cells:
                rows = _with(frame, dict(zip(grid, values, strict=True)))
                *ends, width = _ends(slopes, effect, rows)
                shares = weights / (weights.sum() * width)
                low, high = (
                    predicted(regression, link, _with(rows, {effect.column: end}))(coefficients)
                    for end in ends
                )
                results.append([np.tensordot(shares, high[j] - low[j], 1) for j in range(2)])
            return np.array([r[0] for r in results]), np.array([r[1] for r in results])

        return quantity

    rows = index if grid else index.get_level_values(0)
    return Quantities(by_level(rows, regression, link), of_imputation)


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


def _without_flat(
    encoding: Encoding, effects: list[_Effect], slopes: dict[str, Terms], named: bool
) -> list[_Effect]:
    """Warn of the columns whose terms jump, and leave out those that do nothing else."""
    kept = [e for e in effects if e.change or not slopes[e.column].flat]
    for name in (name for name, terms in slopes.items() if terms.jumps):
        remedy = "For the size of a step, use .contrast() on its term, or .predict() on each side."
        if slopes[name].flat:
            text = f"The prediction moves with {name!r} only in steps, so it has no slope. {remedy}"
            if named or not kept:
                raise SpecificationError(text)
        else:
            text = f"The slope of {name!r} is that between its steps, and omits them. {remedy}"
        warn(Note(text, code="step", columns=labels_named([name], encoding.completed.labels)))
    return kept


def _ends(slopes: dict[str, Terms], effect: _Effect, rows: pd.DataFrame) -> tuple[Any, Any, Any]:
    """Return the two values between which an effect is taken, and what to divide it by."""
    if effect.change:
        return *effect.change, 1.0
    low, high = slopes[effect.column].ends(rows)
    return low, high, high - low


def _with(frame: pd.DataFrame, values: dict[str, Any]) -> pd.DataFrame:
    changed = frame.copy(deep=False)
    for name, value in values.items():
        changed[name] = value
    return changed
