"""The learners that come from scikit-learn and xgboost."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from jointmi.regressions.learners.adapter import Fit, Predict, Sample, cross_fit, learner_entry
from jointmi.regressions.learners.estimators import CATEGORICAL, fit_estimator
from jointmi.regressions.learners.neighbours import is_indicator
from jointmi.regressions.registry import add

_PENALTIES = (0.3, 0.03, 0.003)  # per row, on the standardised scale


def _cart(sample: Sample, rng: Generator, **options: Any) -> Predict:
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    tree = DecisionTreeClassifier if sample.n_levels else DecisionTreeRegressor
    return fit_estimator(tree(**options), sample, rng)


def _rf(sample: Sample, rng: Generator, max_features: float, **options: Any) -> Predict:
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    forest = RandomForestClassifier if sample.n_levels else RandomForestRegressor
    tried = int(np.ceil(max_features * sample.x.shape[1]))
    return fit_estimator(forest(max_features=tried, **options), sample, rng)


def _gbm(sample: Sample, rng: Generator, **options: Any) -> Predict:
    from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor

    boosted = GradientBoostingClassifier if sample.n_levels else GradientBoostingRegressor
    return fit_estimator(boosted(min_samples_leaf=5, **options), sample, rng)


def _xgboost(sample: Sample, rng: Generator, **options: Any) -> Predict:
    from xgboost import XGBClassifier, XGBRegressor

    boosted = XGBClassifier if sample.n_levels else XGBRegressor
    return fit_estimator(boosted(n_jobs=1, **options), sample, rng)


def _svm(sample: Sample, rng: Generator, **options: Any) -> Predict:
    from sklearn.svm import SVC, SVR

    return fit_estimator((SVC if sample.n_levels else SVR)(**options), sample, rng)


def _glmnet(sample: Sample, rng: Generator, alpha: float | None, l1_ratio: float) -> Predict:
    """Fit an elastic net, by default at the penalty that cross-validates best."""
    if alpha is None:
        fits: list[Fit] = [partial(_glmnet, alpha=a, l1_ratio=l1_ratio) for a in _PENALTIES]
        errors = (cross_fit(fits, sample, 3, rng) - sample.targets).reshape(len(fits), -1)
        return fits[np.argmin(np.sum(errors**2, axis=1))](sample, rng)
    from sklearn.linear_model import ElasticNet, LogisticRegression

    shared = {"l1_ratio": l1_ratio, "tol": 1e-3, "max_iter": 10_000}
    if not sample.n_levels:
        return fit_estimator(ElasticNet(alpha, **shared), sample, rng)
    model, total = LogisticRegression(solver="saga", **shared), alpha * sample.y.size
    model.set_params(**{"alpha": total} if hasattr(model, "alpha") else {"C": 1 / total})
    if getattr(model, "penalty", None) == "l2":  # before version 1.8, l1_ratio alone does nothing
        model.set_params(penalty="elasticnet")
    return fit_estimator(model, sample, rng)


def _nbayes(sample: Sample, rng: Generator) -> Predict:
    """Take indicators as Bernoulli within each level, and the other predictors as normal."""
    from sklearn.naive_bayes import BernoulliNB, GaussianNB

    varies, binary = np.ptp(sample.x, axis=0) > 0, is_indicator(sample.x)
    parts = [(BernoulliNB(), varies & binary), (GaussianNB(var_smoothing=0.01), varies & ~binary)]
    models = [(model.fit(sample.x[:, at], sample.y), at) for model, at in parts if at.any()]
    present, counts = np.unique(sample.y, return_counts=True)

    def predict(x: np.ndarray) -> np.ndarray:
        joint = sum(model.predict_joint_log_proba(x[:, at]) for model, at in models)
        out = np.zeros((len(x), sample.n_levels))
        # Each model has counted the prior, which must count once.
        out[:, present] = softmax(joint - (len(models) - 1) * np.log(counts), axis=1)
        return out

    return predict


_FOREST = {"n_estimators": 30, "min_samples_leaf": 3, "max_features": 0.67}
_BOOSTING = {"n_estimators": 100, "learning_rate": 0.1, "max_depth": 3}

add(learner_entry("cart", "A classification or regression tree.", _cart, {"min_samples_leaf": 5}))
add(learner_entry("rf", "A random forest.", _rf, _FOREST))
add(learner_entry("gbm", "Gradient-boosted trees.", _gbm, _BOOSTING))
add(learner_entry("xgboost", "Boosted trees by XGBoost.", _xgboost, _BOOSTING, requires="xgboost"))
add(learner_entry("svm", "A support vector machine with a radial kernel.", _svm, {"C": 1.0}))
for _entry in (
    learner_entry("glmnet", "An elastic net.", _glmnet, {"alpha": None, "l1_ratio": 0.5}),
    learner_entry("nbayes", "Naive Bayes.", _nbayes, {}, kinds=CATEGORICAL),
):
    add(replace(_entry, linear=True))
