"""Bayesian additive regression trees (Chipman, George and McCulloch 2010), from stochtree.

A fit is one posterior draw, so it needs no bootstrap. Levels are modelled in turn, commonest
first: each by a probit among the rows that have none of the earlier ones.
"""

from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from jointmi.regressions.learners.adapter import Predict, Sample, fit_mean, learn, learner_entry
from jointmi.regressions.registry import add

_GROWN_FROM_ROOT = 5  # sweeps of He and Hahn's fast start, before the exact sampler
_LEAF = 5  # least rows


def _bart(sample: Sample, rng: Generator, n_estimators: int, iterations: int) -> Predict:
    fit = partial(_forest, trees=n_estimators, iterations=iterations)
    if not sample.n_levels:
        return fit(sample, rng, probit=False)
    order = np.argsort(-np.bincount(sample.y, minlength=sample.n_levels), kind="stable")
    order = order[: np.unique(sample.y).size]
    hazards, left = [], sample
    for level in order[:-1]:
        step = left._replace(y=(left.y == level).astype(float), n_levels=0)
        hazards.append(learn(partial(fit, probit=True), step, rng))
        left = left.take(left.y != level)

    def predict(x: np.ndarray) -> np.ndarray:
        out, remaining = np.zeros((len(x), sample.n_levels)), np.ones(len(x))
        for level, hazard in zip(order, hazards, strict=False):
            out[:, level] = remaining * hazard(x)
            remaining -= out[:, level]
        out[:, order[-1]] = remaining
        return out

    return predict


def _forest(sample: Sample, rng: Generator, trees: int, iterations: int, probit: bool) -> Predict:
    """Predict from the last state of a short chain."""
    from stochtree import BARTModel, OutcomeModel

    leaf = min(_LEAF, (sample.y.size - 1) // 2)  # stochtree wants more rows than two leaves hold
    if not leaf:
        return fit_mean(sample, rng)
    general: dict[str, object] = {"random_seed": int(rng.integers(2**31)), "keep_every": iterations}
    if probit:
        general |= {
            "outcome_model": OutcomeModel("binary", "probit"),
            "sample_sigma2_global": False,
        }
    varies = np.ptp(sample.x, axis=0) > 0
    model = BARTModel()
    model.sample(
        np.ascontiguousarray(sample.x[:, varies]),
        sample.y,
        num_gfr=_GROWN_FROM_ROOT,
        num_mcmc=1,
        general_params=general,
        mean_forest_params={"num_trees": trees, "min_samples_leaf": leaf},
    )

    def predict(x: np.ndarray) -> np.ndarray:
        linear = np.ravel(model.predict(np.ascontiguousarray(x[:, varies]), terms="y_hat"))
        return ndtr(linear) if probit else linear

    return predict


add(
    learner_entry(
        "bart",
        "Bayesian additive regression trees.",
        _bart,
        {"n_estimators": 50, "iterations": 50, "draw": "residual"},
        requires="stochtree",
        resample=False,
    )
)
