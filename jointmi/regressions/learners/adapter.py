"""The one way in which a learner becomes an imputation method.

A learner is a function ``fit(sample, rng, **options)`` that returns ``predict(x)``: a mean for
each row, or a probability for each level. Refitting it to a bootstrap sample stands in for drawing
its parameters. Levels are then drawn from the probabilities. A continuous value, or its residual,
comes from a donor with a similar prediction. Every observed row is a donor: those in the bootstrap
sample alone are fitted too well and give too little spread, and those outside it give too much.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import kernel
from jointmi.regressions.donors.pmm import choose_near
from jointmi.regressions.learners.options import check_options
from jointmi.regressions.registry import KINDS, Draw, Entry, Observed

Predict = Callable[[np.ndarray], np.ndarray]
DRAWING = {"draw": "match", "donors": 5}


class Sample(NamedTuple):
    """Rows to learn from. `rows` says which observed row each is: a bootstrap repeats them."""

    x: np.ndarray
    y: np.ndarray
    n_levels: int
    rows: np.ndarray

    def take(self, which: np.ndarray) -> "Sample":
        return Sample(self.x[which], self.y[which], self.n_levels, self.rows[which])

    @property
    def targets(self) -> np.ndarray:
        """What a perfect learner would predict: the values, or their levels' indicators."""
        return np.eye(self.n_levels)[self.y] if self.n_levels else self.y

    def splits(self, folds: int, rng: Generator) -> Iterator[np.ndarray]:
        """Mark each fold in turn, keeping the copies of a row together."""
        distinct, which = np.unique(self.rows, return_inverse=True)
        fold = (rng.permutation(distinct.size) % folds)[which]
        return (fold == k for k in range(min(folds, distinct.size)))


Fit = Callable[[Sample, Generator], Predict]


def bootstrap(observed: Observed, rng: Generator) -> Sample:
    """Draw as many rows as there are, with replacement."""
    rows = rng.integers(observed.y.size, size=observed.y.size)
    return Sample(observed.x[rows], observed.y[rows], observed.n_levels, rows)


def fit_mean(sample: Sample, rng: Generator) -> Predict:
    """Predict the mean, or the levels' shares, whatever the predictors."""
    mean = sample.targets.mean(axis=0)
    return lambda x: np.full((len(x), *mean.shape), mean)


def learn(fit: Fit, sample: Sample, rng: Generator) -> Predict:
    """Fit a learner, unless the sample leaves nothing to learn."""
    informative = np.ptp(sample.y) > 0 and np.ptp(sample.x, axis=0).any()
    return (fit if informative else fit_mean)(sample, rng)


def cross_fit(fits: list[Fit], sample: Sample, folds: int, rng: Generator) -> np.ndarray:
    """Return each learner's predictions of every row, made without that row's fold."""
    predictions = np.empty((len(fits), *sample.targets.shape))
    for held in sample.splits(folds, rng):
        for out, fit in zip(predictions, fits, strict=True):
            out[held] = learn(fit, sample.take(~held), rng)(sample.x[held])
    return predictions


def impute_with(
    fit: Callable[..., Predict],
    observed: Observed,
    rng: Generator,
    *,
    resample: bool = True,
    draw: str = "match",
    donors: int = 5,
    **options: Any,
) -> Draw:
    """Refit a learner and return its way of drawing. One that is Bayesian needs no `resample`."""
    whole = Sample(observed.x, observed.y, observed.n_levels, np.arange(observed.y.size))
    sample = bootstrap(observed, rng) if resample else whole
    predict = learn(partial(fit, **options), sample, rng)
    if observed.n_levels:
        return lambda x: _draw_levels(predict(x), rng)
    keys = np.asarray(predict(observed.x), float)
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], observed.y[order]

    def draw_values(x: np.ndarray) -> np.ndarray:
        wanted, chosen = np.array(predict(x), float), np.empty(len(x), np.int64)
        if not (np.isfinite(wanted).all() and np.isfinite(keys).all()):
            return np.full(len(x), np.nan)  # the sampler refuses these, naming method and column
        _match(keys, wanted, int(donors), rng, chosen)
        return values[chosen] if draw == "match" else wanted + (values - keys)[chosen]

    return draw_values


def learner_entry(
    name: str,
    description: str,
    fit: Callable[..., Predict],
    options: Mapping[str, Any],
    *,
    kinds: tuple[str, ...] = KINDS,
    requires: str = "sklearn",
    check: Callable[..., None] = check_options,
    resample: bool = True,
) -> Entry:
    """Make a learner's entry for the registry."""
    drawing = {k: options.get(k, v) for k, v in DRAWING.items()} if "continuous" in kinds else {}
    function = partial(impute_with, fit, resample=resample)
    options = {**options, **drawing}
    return Entry(
        name, description, kinds, options, function, check=check, requires=requires, slow=True
    )


def learner_of(entry: Entry) -> Callable[..., Predict] | None:
    """Return the learner behind an entry that `learner_entry` made."""
    function = entry.function
    return (
        function.args[0] if isinstance(function, partial) and function.func is impute_with else None
    )


def _draw_levels(probabilities: np.ndarray, rng: Generator) -> np.ndarray:
    totals = np.cumsum(probabilities, axis=1)
    codes = np.sum(totals[:, :-1] <= rng.random((len(totals), 1)) * totals[:, -1:], axis=1)
    return np.where(totals[:, -1] > 0, codes, np.nan)


@kernel
def _match(
    keys: np.ndarray, wanted: np.ndarray, donors: int, rng: Generator, chosen: np.ndarray
) -> None:
    for i in range(wanted.size):
        chosen[i] = choose_near(keys, wanted[i], donors, rng)
