"""Read estimates from other packages' fitted models, and from plain numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.estimates import Estimate
from jointmi.analysis.external.faults import classes, diverging, refuse_unpoolable, unestimated
from jointmi.analysis.families.family import RESIDUAL_DF
from jointmi.analysis.rank import BETWEEN_WITHIN, between_within
from jointmi.errors import DataError, listing


def is_model(result: Any) -> bool:
    """Say whether this is a statsmodels or lifelines fit."""
    labelled = isinstance(result, pd.Series | pd.DataFrame)
    return not labelled and (hasattr(result, "cov_params") or hasattr(result, "variance_matrix_"))


def read_result(result: Any) -> Estimate:
    """Read a fitted model, a tuple of estimates and their covariance, or estimates alone."""
    refuse_unpoolable(result)
    if is_model(result):
        try:
            return _statsmodels(result) if hasattr(result, "cov_params") else _lifelines(result)
        except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
            raise DataError(
                f"Cannot read estimates and their covariance from a {type(result).__name__} "
                f"({error}). Give (estimates, covariance) instead."
            ) from error
    if not isinstance(result, tuple):
        return read_numbers(result)
    if len(result) != 2:
        raise DataError(f"A tuple must be (estimates, covariance); this has {len(result)} items.")
    values, spread = result
    joint = np.ndim(spread) == 2 and np.shape(spread) != np.shape(values)
    return read_numbers(values, spread, joint)


def read_numbers(values: Any, spread: Any = None, joint: bool = False) -> Estimate:
    """Read a scalar, vector or matrix, with its variances or, if `joint`, its covariance."""
    refuse_unpoolable(values)
    terms, flat, labelled = _flatten(values)
    if spread is None:
        return Estimate(terms, flat, None)
    size = len(terms)
    if joint:
        matrix = np.atleast_2d(_floats(spread))
        if matrix.shape != (size, size):
            raise DataError(f"{size} estimates need a square covariance, not {matrix.shape}.")
        if labelled and isinstance(spread, pd.DataFrame) and _has_labels(spread.index, terms):
            rows, columns = (_positions(_labels(axis), terms) for axis in spread.axes)
            matrix = matrix[np.ix_(rows, columns)]
        scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
        if (np.abs(matrix - matrix.T) > 1e-4 * scale).any():
            raise DataError("A covariance matrix must be symmetric, and this one is not.")
        return Estimate(terms, flat, matrix)
    own, variances, own_labelled = _flatten(spread)
    if labelled and own_labelled and _has_labels(own, terms):
        variances = variances[_positions(own, terms)]
    elif variances.size != size or (np.ndim(spread) == 2 and np.shape(spread) != np.shape(values)):
        raise DataError(
            f"Estimates of shape {np.shape(values)} have variances of shape {np.shape(spread)}."
        )
    return Estimate(terms, flat, variances.reshape(1, 1) if size == 1 else variances)


def _flatten(values: Any) -> tuple[list[Any], np.ndarray, bool]:
    """Return labels, numbers (a matrix row by row), and whether the labels were given."""
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    if getattr(values, "ndim", 0) and hasattr(values, "to_pandas"):
        values = values.to_pandas()
    numbers = _floats(values)
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    if numbers.ndim == 0:
        return ["estimate"], numbers.reshape(1), False
    axes = values.axes if labelled else [range(length) for length in numbers.shape]
    cells = axes[0] if numbers.ndim == 1 else pd.MultiIndex.from_product(map(_labels, axes))
    return _labels(cells), numbers.ravel(), labelled


def _floats(values: Any) -> np.ndarray:
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(dtype=float, na_value=np.nan)
        if values is not None:
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise DataError(
        f"Cannot read estimates from a {type(values).__name__}. Give a fitted statsmodels or "
        "lifelines model (after .fit()), (estimates, covariance), or numbers."
    )


def _labels(axis: Any) -> list[Any]:
    return [", ".join(map(str, label)) if isinstance(label, tuple) else label for label in axis]


def _has_labels(axis: Any, terms: list[Any]) -> bool:
    """Say whether an axis has labels of its own, and not just pandas' default numbers."""
    return list(axis) != list(range(len(terms))) or set(axis) == set(terms)


def _positions(labels: list[Any], terms: list[Any]) -> list[int]:
    position = {label: j for j, label in enumerate(labels)}
    if len(labels) != len(terms) or set(position) != set(terms):
        raise DataError(
            f"The estimates are labelled {listing(terms)}, but their variances {listing(labels)}."
        )
    return [position[term] for term in terms]


def _statsmodels(result: Any) -> Estimate:
    model, values = result.model, np.asarray(result.params, dtype=float)
    covariance = np.atleast_2d(np.asarray(result.cov_params(), dtype=float))
    labelled = isinstance(result.params, pd.Series | pd.DataFrame)
    terms = _labels(result.params.index) if labelled else list(model.exog_names)
    if values.ndim == 2:  # multinomial: a column of coefficients for each outcome but the first
        outcomes = list(getattr(model, "_ynames_map", {}).values())[1:] or range(values.shape[1])
        terms = _labels((outcome, term) for outcome in outcomes for term in terms)
        values = values.ravel(order="F")
    if hasattr(result, "fe_params"):  # a mixed model's other parameters are relative variances
        fixed = len(result.fe_params)
        terms, values, covariance = terms[:fixed], values[:fixed], covariance[:fixed, :fixed]
    terms += [f"parameter {j}" for j in range(len(terms), values.size)]
    lost, infinite = (
        tuple(terms[j] for j in np.flatnonzero(find(result, values.size)))
        for find in (unestimated, diverging)
    )
    infinite = tuple(term for term in infinite if term not in ("Intercept", "const")) or infinite
    estimate = Estimate(terms, values, covariance, unestimated=lost, diverging=infinite)
    if "MixedLM" in classes(model) and model.n_groups > 1:
        x, slopes = np.asarray(model.exog, float), model.exog_re
        # Variance components may hold an intercept that `exog_re` does not show.
        random = np.column_stack([np.ones(len(x)), *([] if slopes is None else [slopes])])
        df = between_within(x, pd.factorize(model.groups)[0], random)
        return estimate._replace(df=df.min(), df_origin=BETWEEN_WITHIN, term_df=df)
    least, origin = _statsmodels_df(result, values.size)
    return estimate._replace(df=least, df_origin=origin)


def _statsmodels_df(result: Any, terms: int) -> tuple[float, str]:
    model = result.model
    if type(model).__name__ == "PHReg":
        return float(np.sum(model.status)) - terms, "events minus terms"
    if type(model).__name__ == "ConditionalLogit":
        return float(np.sum(model.endog)) - terms, "cases minus terms"
    if getattr(result, "df_resid_inference", None) is not None:
        return float(result.df_resid_inference), "clusters minus one"
    if getattr(result, "df_resid", None) is not None:
        return float(result.df_resid), RESIDUAL_DF
    return np.inf, "none known"


def _lifelines(result: Any) -> Estimate:
    terms, values, _ = _flatten(result.params_)
    covariance = np.asarray(result.variance_matrix_, dtype=float)
    # lifelines keeps the model-based matrix beside robust standard errors.
    errors = _floats(getattr(result, "standard_errors_", np.sqrt(covariance.diagonal())))
    spread = covariance if np.allclose(errors**2, covariance.diagonal(), atol=0) else errors**2
    events = float(np.sum(result.event_observed))
    return Estimate(terms, values, spread, events - len(terms), "events minus terms")
