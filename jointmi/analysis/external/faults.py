"""What can be wrong with another package's fit: it cannot be pooled, or a term is not estimated."""

from typing import Any

import numpy as np

from jointmi.analysis.rank import undetermined
from jointmi.errors import DataError

_UNPENALISED = "Fit the model without a penalty, by a formula or with statsmodels."


def classes(value: Any) -> set[str]:
    """Return the names of an object's class and of its bases, so that none need be imported."""
    return {kind.__name__ for kind in type(value).__mro__}


def refuse_unpoolable(result: Any) -> None:
    """Refuse objects that hold no estimates with a sampling variance, saying what to give."""
    packages = {kind.__module__.partition(".")[0] for kind in type(result).__mro__}
    if packages <= {"builtins", "numpy", "pandas"}:
        return
    names = classes(result) | classes(getattr(result, "_results", None))
    if "sklearn" in packages:
        reason = (
            "scikit-learn gives no standard errors. Fit the model by a formula or with "
            "statsmodels, or return a number such as its score."
        )
    elif _is_regularised(result, names):
        reason = f"a regularised fit is shrunk, and has no valid standard errors. {_UNPENALISED}"
    elif names & {"BayesMixedGLMResults", "InferenceData", "DataTree", "MultiTrace"}:
        reason = (
            "it is a posterior. Mix the draws from all the imputations, or return "
            "(posterior means, posterior covariance)."
        )
    elif isinstance(result, tuple) and hasattr(result, "pvalue"):
        reason = "a statistic and a p-value are no estimate and variance. Return those instead."
    elif "statsmodels" in packages and hasattr(result, "fit") and not hasattr(result, "params"):
        reason = "the model is not fitted. Give what it returns after .fit()."
    elif "lifelines" in packages and not hasattr(result, "variance_matrix_"):
        reason = (
            "it has no coefficients with a covariance. Give a regression after .fit(), or "
            "(estimates, variances)."
        )
    else:
        return
    raise DataError(f"Cannot pool a {type(result).__name__}: {reason}")


def _is_regularised(result: Any, names: set[str]) -> bool:
    if any(name.startswith(("Regularized", "L1")) for name in names):
        return True
    if "BaseFitter" in names:  # of lifelines, where a small ridge is only a numerical aid
        return bool(np.any(getattr(result, "penalizer", 0)) and getattr(result, "l1_ratio", 0))
    return getattr(result, "regularized", False) is True


def unestimated(result: Any, size: int) -> np.ndarray:
    """Mark the coefficients that statsmodels filled in from a pseudo-inverse."""
    model, marked = result.model, np.zeros(size, dtype=bool)
    x = getattr(model, "wexog", None)
    x = getattr(model, "exog", None) if x is None else x
    # A penalty or a constraint can determine what the rows do not.
    settled = hasattr(model, "penal") or hasattr(result, "constraints")
    if x is None or np.ndim(x) != 2 or settled or not classes(model) & _REGRESSIONS:
        return marked
    lost = undetermined(np.asarray(x, dtype=float))[0]
    lost = np.tile(lost, size // lost.size) if np.ndim(result.params) == 2 else lost
    marked[: lost.size] = lost
    return marked


_REGRESSIONS = {"RegressionModel", "GLM", "RLM", "MixedLM", "PHReg", "BinaryModel", "Poisson"}
_REGRESSIONS |= {"NegativeBinomial", "ConditionalLogit"}


def diverging(result: Any, size: int) -> np.ndarray:
    """Mark the coefficients that run off to infinity: one more Newton step would move rows."""
    model, marked = result.model, np.zeros(size, dtype=bool)
    kind, family = type(model).__name__, type(getattr(model, "family", None)).__name__
    plain = kind == "GLM" and family in ("Binomial", "Poisson")
    if not (plain or kind in ("Logit", "Probit", "Poisson")) or hasattr(result, "constraints"):
        return marked
    values, x = np.asarray(result.params, dtype=float), np.asarray(model.exog, dtype=float)
    scale = np.abs(x).max(axis=0)
    scale[scale == 0] = 1
    with np.errstate(all="ignore"):
        slope, curve = model.score(values) / scale, model.hessian(values) / np.outer(scale, scale)
    if not (np.isfinite(slope).all() and np.isfinite(curve).all()):
        return marked
    step = np.linalg.lstsq(curve, slope, rcond=1e-15)[0]
    if np.abs(x @ (step / scale)).max() < 0.1:
        return marked
    return np.abs(step) > 0.01 * np.abs(step).max()
