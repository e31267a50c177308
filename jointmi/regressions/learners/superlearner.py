"""The super learner: a weighted mean of learners, with weights chosen by cross-validation."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.errors import SpecificationError, import_extra, listing
from jointmi.regressions.learners.adapter import (
    DRAWING,
    Fit,
    Predict,
    Sample,
    cross_fit,
    fit_mean,
    learner_entry,
    learner_of,
)
from jointmi.regressions.learners.estimators import fit_estimator, from_estimator
from jointmi.regressions.learners.neighbours import fit_least_squares
from jointmi.regressions.learners.options import check_options
from jointmi.regressions.registry import KINDS, Method, add, method, methods


class _Member(NamedTuple):
    fit: Fit
    kinds: tuple[str, ...] = KINDS


def _linear(sample: Sample, rng: Generator) -> Predict:
    predict = fit_least_squares(sample, rng)
    if not sample.n_levels:
        return predict

    def probabilities(x: np.ndarray) -> np.ndarray:
        positive = np.maximum(predict(x), 0)
        return positive / positive.sum(axis=1, keepdims=True)

    return probabilities


def _neighbours(sample: Sample, rng: Generator, donors: int) -> Predict:
    from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

    model = KNeighborsClassifier if sample.n_levels else KNeighborsRegressor
    return fit_estimator(model(min(donors, sample.y.size)), sample, rng)


def _member(given: Any) -> _Member:
    """Read one item of a library. A method that is not a learner joins by what it predicts."""
    if isinstance(given, str):
        given = method(given)
    chosen = given if isinstance(given, Method) else from_estimator(given)
    entry, options = chosen.entry, chosen.options
    stand_ins: dict[str, Fit] = dict.fromkeys(["norm", "pmm", "spmm"], _linear)
    stand_ins |= {"mean": fit_mean, "knn": partial(_neighbours, donors=options.get("donors", 0))}
    if entry.name in stand_ins:
        return _Member(stand_ins[entry.name])
    fit = learner_of(entry)
    if fit is None:
        learners = [name for name in methods().index if learner_of(method(name).entry)]
        raise SpecificationError(
            f"{entry.name!r} makes no prediction that a super learner could weigh. Choose from "
            f"{listing([*learners, *stand_ins], 30)}, or give scikit-learn estimators."
        )
    if not entry.installed:
        import_extra(str(entry.requires), "learners")
    own = {name: value for name, value in options.items() if name not in DRAWING}
    return _Member(partial(fit, **own), entry.kinds)


def choose_weights(predictions: np.ndarray, targets: np.ndarray, rule: str) -> np.ndarray:
    """Weigh learners by their cross-validated predictions; the weights sum to 1."""
    from scipy.optimize import nnls

    columns, wanted = predictions.reshape(len(predictions), -1).T, targets.ravel()
    weights = nnls(columns, wanted)[0] if rule == "nonnegative" else np.zeros(0)
    if not weights.any():  # that includes where no learner predicts anything
        weights = 1 / np.maximum(np.mean((columns.T - wanted) ** 2, axis=1), 1e-12)
    return weights / weights.sum()


def _superlearner(
    sample: Sample, rng: Generator, library: Any, folds: int, weights: str
) -> Predict:
    kind = "nominal" if sample.n_levels else "continuous"
    fits = [member.fit for member in map(_member, library) if kind in member.kinds]
    if not fits:
        raise SpecificationError(
            f"Method 'superlearner' has no learner for {'categorical' if sample.n_levels else kind}"
            f" columns in its library, {listing(library)}. Add one, or give methods by column."
        )
    shares = choose_weights(cross_fit(fits, sample, folds, rng), sample.targets, weights)
    fitted = [(share, fit(sample, rng)) for share, fit in zip(shares, fits, strict=True) if share]
    return lambda x: np.sum([share * predict(x) for share, predict in fitted], axis=0)


def _check(library: Any, **options: Any) -> None:
    if not isinstance(library, list | tuple) or not library:
        raise SpecificationError(
            f'library must be a list of learners, such as ["glmnet", "rf"], not {library!r}.'
        )
    for given in library:
        _member(given)
    check_options(**options)


add(
    learner_entry(
        "superlearner",
        "A cross-validated blend of learners.",
        _superlearner,
        {"library": ("pmm", "knn", "rf"), "folds": 3, "weights": "nonnegative"},
        check=_check,
    )
)
