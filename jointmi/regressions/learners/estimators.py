"""Any scikit-learn estimator as a learner."""

from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.errors import SpecificationError, import_extra
from jointmi.regressions.learners.adapter import Predict, Sample, cross_fit, learn, learner_entry
from jointmi.regressions.registry import KINDS, Method

CATEGORICAL = KINDS[1:]


def from_estimator(estimator: Any) -> Method:
    """Turn a regressor into a method for continuous columns, or a classifier for the others."""
    base = import_extra("sklearn.base", "learners")
    if isinstance(estimator, type):
        raise SpecificationError(f"Give an estimator, not its class: {estimator.__name__}().")
    name = type(estimator).__name__
    known = isinstance(estimator, base.BaseEstimator)
    scores = hasattr(estimator, "predict_proba") or hasattr(estimator, "decision_function")
    if known and base.is_regressor(estimator):
        kinds: tuple[str, ...] = ("continuous",)
    elif known and base.is_classifier(estimator) and scores:
        kinds = CATEGORICAL
    else:
        raise SpecificationError(
            f"{name} cannot be a method: that takes a scikit-learn regressor, or a classifier "
            "with predict_proba or decision_function."
        )
    fit = partial(fit_estimator, base.clone(estimator))
    return Method(learner_entry(name, "A scikit-learn estimator.", fit, {}, kinds=kinds))


def fit_estimator(estimator: Any, sample: Sample, rng: Generator) -> Predict:
    """Fit a copy of an estimator, seeded from `rng`."""
    if not sample.n_levels:
        model = _seeded(estimator, rng).fit(sample.x, sample.y)
        return lambda x: np.ravel(model.predict(x))
    if hasattr(estimator, "predict_proba"):
        return _fit_classifier(estimator, sample, rng)
    # Platt scaling: a logistic regression on scores that were not fitted to their own rows.
    from sklearn.linear_model import LogisticRegression

    fit_scores = partial(_fit_classifier, estimator)
    held_out = sample._replace(x=cross_fit([fit_scores], sample, 3, rng)[0])
    calibrate = learn(partial(_fit_classifier, LogisticRegression(max_iter=1000)), held_out, rng)
    score = fit_scores(sample, rng)
    return lambda x: calibrate(score(x))


def _fit_classifier(estimator: Any, sample: Sample, rng: Generator) -> Predict:
    """Predict each level's probability, or else its score, though the sample may lack some."""
    present, codes = np.unique(sample.y, return_inverse=True)
    model = _seeded(estimator, rng).fit(sample.x, codes)

    def predict(x: np.ndarray) -> np.ndarray:
        out = np.zeros((len(x), sample.n_levels))
        if hasattr(model, "predict_proba"):
            out[:, present] = model.predict_proba(x)
        else:
            scores = model.decision_function(x)
            out[:, present] = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
        return out

    return predict


def _seeded(estimator: Any, rng: Generator) -> Any:
    from sklearn.base import clone

    seeds = [name for name in estimator.get_params() if name.split("__")[-1] == "random_state"]
    return clone(estimator).set_params(**{name: int(rng.integers(2**31)) for name in seeds})
