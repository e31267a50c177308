"""Functions of the coefficients, pooled in either of Miles's (2016) two orders."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.estimates import Estimates
from jointmi.analysis.families.family import IDENTITY, InverseLink
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.pooling.rubin import mean_and_deviations

METHODS = ("combine_then_predict", "predict_then_combine")

# Takes coefficients; gives an array of values, and their gradients along a further, last axis.
Quantity = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Quantities(NamedTuple):
    """What to compute in each imputation."""

    index: pd.Index
    of_imputation: Callable[[int], Quantity]
    fixed: bool = False  # the same function in every imputation


def per_imputation(
    quantities: Quantities, estimates: Estimates, method: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return m values of each quantity, its mean variance, and which terms it uses.

    Combining first takes the value at the pooled coefficients, and the tangent there to each
    imputation's own. Rubin's rules then give the delta method's variance on the total covariance,
    plus whatever the quantity owes to imputed covariates.
    """
    coefficients, covariances = estimates.values, np.asarray(estimates.spread)
    m = len(coefficients)
    combined = method == "combine_then_predict"
    mean, deviations = mean_and_deviations(coefficients)
    if combined:
        coefficients, covariances = np.tile(mean, (m, 1)), np.tile(covariances.mean(0), (m, 1, 1))
    count = 1 if combined and quantities.fixed else m
    values, within, tangent = [], np.zeros(()), np.zeros(())
    for i in range(count):
        value, gradient = quantities.of_imputation(i)(coefficients[i])
        values.append(value.ravel())
        gradient = gradient.reshape(value.size, -1)
        within = within + ((gradient @ covariances[i]) * gradient).sum(axis=1) / count
        tangent = tangent + gradient / count
    spread = deviations @ tangent.T if combined else 0
    return np.array(values) + spread, within.clip(min=0), tangent != 0


def predictions(regression: AnalysisModel, link: InverseLink, new: Any) -> Quantities:
    """Predict new rows or, given none, each completed data set's own."""
    encoding = regression.encoding
    if new is not None:
        rows = _read_new(regression, new)
        quantity = predicted(regression, link, rows)
        return Quantities(by_level(rows.index, regression, link), lambda i: quantity, fixed=True)
    index = encoding.frame(0).index

    def of_imputation(i: int) -> Quantity:
        frame = encoding.frame(i)
        if not frame.index.equals(index):
            raise DataError(f"Data sets 0 and {i} hold different rows. Pass the rows to predict.")
        return predicted(regression, link, frame)

    return Quantities(by_level(index, regression, link), of_imputation)


def by_level(index: pd.Index, regression: AnalysisModel, link: InverseLink) -> pd.Index:
    """Repeat an index for each level of an outcome that has them. The first has no log odds."""
    levels = regression.encoding.outcome_levels[link is IDENTITY :]
    if not levels:
        return index
    outer = [index.get_level_values(j).repeat(len(levels)) for j in range(index.nlevels)]
    return pd.MultiIndex.from_arrays([*outer, levels * len(index)], names=[*index.names, "level"])


def predicted(regression: AnalysisModel, link: InverseLink, rows: pd.DataFrame) -> Quantity:
    """Return the prediction of each row, as a function of the coefficients."""
    x, offset = regression.encoding.predictors(rows)
    regression.encoding.require_finite(x, offset)
    x = regression.estimated(x)
    if regression.encoding.outcome_levels:
        x, offset = np.tensordot(x, regression.equations.loadings, (1, 1)), offset[:, None]

    def quantity(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        predictor = x @ coefficients + offset
        slope = link.slope(predictor)
        return link.mean(predictor), slope @ x if slope.ndim == 3 else slope[..., None] * x

    return quantity


def require_row_wise(regression: AnalysisModel) -> None:
    """Refuse a formula whose terms would mean something else on other rows."""
    formula = regression.encoding.formula
    if not formula.row_wise:
        raise SpecificationError(
            f"A term of {formula.text!r} may depend on other rows, so it cannot be carried to new "
            "values. Write center(x) or scale(x), or put the constant in the formula."
        )


def require_own_effect(regression: AnalysisModel, name: str) -> None:
    """Refuse a column whose effect a conditional fit knows only through its interactions."""
    if regression.encoding.is_absorbed(name):
        raise SpecificationError(
            f"{name!r} is constant within every set or stratum, so its own effect cannot be "
            f"estimated. For another column's effect at its values, pass at={{{name!r}: [...]}} to "
            "marginal_effects."
        )


def _read_new(regression: AnalysisModel, new: Any) -> pd.DataFrame:
    require_row_wise(regression)
    if hasattr(new, "to_pandas"):
        new = new.to_pandas()
    if isinstance(new, dict):
        new = pd.DataFrame([new] if all(np.ndim(v) == 0 for v in new.values()) else new)
    if not isinstance(new, pd.DataFrame) or not len(new):
        raise SpecificationError("predict needs a DataFrame or dict with at least one row.")
    rows = new.rename(columns=str)
    needed = regression.encoding.formula.predictor_columns
    if absent := [name for name in needed if name not in rows]:
        raise DataError(f"The rows to predict lack the columns {listing(absent)}.")
    for name in needed:
        if (missing := np.flatnonzero(rows[name].isna())).size:
            raise DataError(
                f"Column {name!r} is missing at row positions {listing(missing)}. Fill them in, or "
                "call predict() with no rows to predict the imputed data."
            )
    return rows
