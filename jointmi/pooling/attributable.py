"""The population attributable fraction (Bruzzi, Green, Byar, Brinton and Schairer 1985)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.estimates import Estimates
from jointmi.analysis.families import FAMILIES
from jointmi.analysis.model_matrix import Encoding
from jointmi.data.designs import as_labels
from jointmi.errors import DataError, SpecificationError, listing, require_choice
from jointmi.pooling import variables
from jointmi.pooling.differences import estimable
from jointmi.pooling.predictions import require_own_effect, require_row_wise
from jointmi.pooling.scales import Scale

# -log(1 - AF), which is pooled
SCALE = Scale(lambda p: -np.log1p(-p), lambda z: -np.expm1(-z), lambda p: 1 / (1 - p), -np.inf)
_FAMILIES = ("clogit", "logistic", "cox", "poisson", "negbin")
_NUDGE = 1e-4  # the most by which a row's weight is changed, for a derivative


def unexposed(regression: AnalysisModel, columns: Any, reference: Any) -> dict[str, Any]:
    """Return the value that each column has in the absence of exposure."""
    if all(regression.family is not FAMILIES[name] for name in _FAMILIES):
        raise SpecificationError(
            "An attributable fraction needs one ratio of odds, rates or hazards for each case, "
            f"which {regression.family.title.lower()} does not give. Fit one of "
            f"{listing(_FAMILIES)}, without random effects."
        )
    require_row_wise(regression)
    names = [str(label) for label in as_labels(columns)]
    if not names or (len(names) > 1 and not isinstance(reference, Mapping | None)):
        raise SpecificationError(
            "Name one column and its reference, or several and a dict of theirs by column."
        )
    given = reference if isinstance(reference, Mapping) else {names[0]: reference}
    given = {str(label): value for label, value in given.items()}
    for name in given:
        require_choice(name, names, "column in reference:")
    for name in names:
        require_choice(name, regression.encoding.formula.predictor_columns, "predictor column")
        require_own_effect(regression, name)
    stacked = variables.stacked_rows(regression.encoding)
    return {name: _value(regression.encoding, stacked, name, given.get(name)) for name in names}


def _value(encoding: Encoding, stacked: pd.DataFrame, name: str, reference: Any) -> Any:
    """Read a level, the name of a group that the formula makes, or a number."""
    column, exposure = stacked[name], variables.find_variable(encoding, name, "column")
    levels = variables.levels_of(encoding, exposure, exposure.terms, stacked)
    if np.ndim(reference) or (reference is not None and pd.isna(reference)):
        raise SpecificationError(f"The reference of {name!r} is one value, not {reference!r}.")
    number = column.dtype.kind in "iuf" and name not in encoding.formula.coded_columns
    if number and not isinstance(reference, str | bool | None):
        return reference
    if levels.codes is None:
        raise SpecificationError(
            f"{name!r} is continuous, so give the number that stands for no exposure as reference."
        )
    labels = levels.index.tolist()
    if reference is None:
        reference = labels[variables.reference_level(encoding, exposure, levels)]
    require_choice(reference, labels, f"reference for {name!r}:")
    return levels.settings[name].iloc[labels.index(reference)]


def in_each_fit(
    regression: AnalysisModel, estimates: Estimates, reference: Mapping[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Return -log(1 - AF) in each data set, and its variance."""
    assert estimates.spread is not None
    each = zip(estimates.values, estimates.spread, strict=True)
    values, variances = np.transpose(
        [_in_one(regression, i, *fitted, reference) for i, fitted in enumerate(each)]
    )
    return values, variances


def _in_one(
    regression: AnalysisModel,
    i: int,
    coefficients: np.ndarray,
    covariance: np.ndarray,
    reference: Mapping[str, Any],
) -> tuple[float, float]:
    """Take 1 - AF as the mean over cases of exp(η unexposed - η actual).

    Its variance has three parts (Benichou and Gail 1990): that of the coefficients, that of the
    cases' exposure, and their covariance.
    """
    encoding = regression.encoding
    problem = encoding.problem(i)
    x, offset = encoding.predictors(encoding.frame(i).assign(**reference))
    encoding.require_finite(x, offset)
    if i == 0 and not estimable(regression, x - problem.x).all():
        raise DataError(
            f"The effect of {listing(reference)} rests on a term that was left out of the fit. "
            "Merge its sparse levels."
        )
    change, weights = regression.estimated(x - problem.x), problem.row_weights
    events = weights * (problem.y[:, 2] if regression.family.outcome == "survival" else problem.y)
    kept = events * np.exp(np.where(events > 0, change @ coefficients + offset - problem.offset, 0))
    gradient = kept @ change / kept.sum()
    # What each independent unit adds to log(1 - AF). Without a sandwich, weights count rows.
    units = np.arange(len(x)) if problem.groups is None else problem.groups
    influence = kept / kept.sum() - events / events.sum()
    pull = np.bincount(units, influence)[units] / (1 if regression.options.cov_type else weights)
    of_fit, of_cases = gradient @ covariance @ gradient, pull @ influence
    shared = gradient @ (_response(regression, i, coefficients, pull))
    bound = np.sqrt(of_fit * max(of_cases, 0))
    return -np.log(kept.sum() / events.sum()), of_fit + of_cases + 2 * shared.clip(-bound, bound)


def _response(
    regression: AnalysisModel, i: int, coefficients: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """Return the coefficients' covariance with a sum whose units add `pull`.

    That is V Σ pull × score, and so their derivative as each weight grows in proportion to `pull`.
    """
    if not (largest := np.abs(pull).max()):
        return np.zeros_like(coefficients)
    step = _NUDGE / largest
    plain = replace(regression, options=regression.options._replace(cov_type=None))
    return (plain.solve(i, 1 + step * pull).estimate.values - coefficients) / step
