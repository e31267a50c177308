"""Multinomial logistic regression. Each level but the reference has a linear predictor.

The coefficients' prior is proper, so their posterior is too under perfect prediction. In clusters
the levels have correlated random intercepts.
"""

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import level_text
from jointmi.numerics.draws import choose_by_log_weight, polya_gamma
from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, fill
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.registry import KINDS, Entry, add
from jointmi.regressions.sampler.design import predict
from jointmi.regressions.sampler.random_effects import draw_effect
from jointmi.regressions.sampler.records import Regression, Scratch
from jointmi.regressions.sampler.sums import add_products, mirror

_LARGEST = 300.0  # log odds, under the point at which their products overflow


@inner
def _weigh_levels(regression: Regression, scratch: Scratch, first: int, count: int) -> None:
    """Give log(e^η of the row's level / (1 + Σ e^η)), over some linear predictors.

    Any other level counts as the reference. `weight` is left with each e^η, and `spare` with 1 over
    the sum.
    """
    n, y, value, sums = scratch.task.rows, scratch.y, scratch.value, scratch.spare
    fill(value[:n], 0.0)
    fill(sums[:n], 1.0)
    for k in range(count):
        level, eta, odds = _level(regression, first + k), scratch.eta[k], scratch.weight[k]
        for i in range(n):
            own = min(max(eta[i], -_LARGEST), _LARGEST)
            value[i] += own if y[i] == level else 0.0
            odds[i] = exp(own)
            sums[i] += odds[i]
    for i in range(n):
        value[i] -= log(sums[i])
        sums[i] = 1.0 / sums[i]


@inner
def _level(regression: Regression, k: int) -> float:
    return 1.0 * (k + (k >= regression.reference))


@inner
def density(regression: Regression, scratch: Scratch) -> None:
    """Give the log probability of each row's level."""
    _weigh_levels(regression, scratch, 0, regression.levels - 1)


@inner
def hold_the_others(regression: Regression, scratch: Scratch) -> None:
    """Given the levels outside the block in hand, it is multinomial against all of those."""
    task, count = scratch.task, regression.levels - 1
    if task.count < count:
        rest, odds = scratch.value[: task.rows], scratch.spare
        fill(rest, 1.0)
        for k in range(count):
            if not task.first <= k < task.first + task.count:
                _predict_odds(regression, scratch, k, odds)
                add_scaled(rest, 1.0, odds)
        for i in range(rest.size):
            rest[i] = log(rest[i])
        for k in range(task.count):
            add_scaled(scratch.offset[k, : rest.size], -1.0, rest)


@inner
def _predict_odds(regression: Regression, scratch: Scratch, k: int, out: np.ndarray) -> None:
    predict(regression, scratch, k, scratch.everything, out)
    for i in range(scratch.task.rows):  # a starting value may lie outside the formula's domain
        out[i] = exp(min(max(out[i], -_LARGEST), _LARGEST)) if out[i] == out[i] else 1.0


@inner
def likelihood(regression: Regression, scratch: Scratch) -> None:
    """Give the block's log likelihood and derivatives, with the curvature between its levels."""
    task, width, products = scratch.task, regression.width, scratch.products
    n, y, chances, terms = task.rows, scratch.y, scratch.eta, scratch.every[:width]
    _weigh_levels(regression, scratch, task.first, task.count)
    for k in range(task.count if task.order else 0):
        level, score, weight = (
            _level(regression, task.first + k),
            scratch.score[k],
            scratch.weight[k],
        )
        for i in range(n):
            chance = chances[k, i] = weight[i] * scratch.spare[i]
            score[i], weight[i] = (1.0 if y[i] == level else 0.0) - chance, chance * (1.0 - chance)
    between = scratch.spare[:n]
    for k in range(task.count if task.order > 1 else 0):
        for j in range(k):
            for i in range(n):
                between[i] = -chances[k, i] * chances[j, i]
            block = products[k * width :]
            add_products(scratch.design, terms, 0, between, scratch.tile, block, j * width)
            mirror(block, j * width, width)


@inner
def draw_effects(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw each level's random intercepts, and their row of Ω⁻¹, given the other levels'.

    Whether a row has the level is then a logistic regression, whose likelihood is normal given
    Pólya-Gamma weights (Polson, Scott and Windle 2013).
    """
    n, count, odds = scratch.task.rows, regression.levels - 1, scratch.eta
    for k in range(count):
        _predict_odds(regression, scratch, k, odds[k])
    for k in range(count):
        level, rest = _level(regression, k), scratch.value[:n]
        fill(rest, 1.0)
        for other in range(count):
            add_scaled(rest, 1.0 if other != k else 0.0, odds[other])
        for i in range(n):
            logit = log(odds[k, i] / rest[i])
            weight = scratch.weight[0, i] = polya_gamma(rng, logit)
            scratch.score[0, i] = (0.5 if scratch.y[i] == level else -0.5) - weight * logit
        draw_effect(regression, scratch, k, 0, rng)
        _predict_odds(regression, scratch, k, odds[k])


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw each level in proportion to e^η."""
    reference, weights = regression.reference, scratch.sums[0]
    for i in range(scratch.task.rows):
        weights[reference] = 0.0
        for k in range(regression.levels - 1):
            weights[k + (k >= reference)] = scratch.eta[k, i]
        scratch.value[i] = choose_by_log_weight(rng, weights, regression.levels)


MULTINOMIAL = Family(
    effects=draw_effects,
    simulate=simulate,
    prepare=hold_the_others,
    rows=density,
    likelihood=likelihood,
)


def start(y: np.ndarray, reference: int = 0, levels: int = 0) -> Start:
    shares = np.delete(np.bincount(y.astype(int), minlength=levels), reference) / y.size
    information = np.mean(0.8 * shares * (1 - shares))
    return Start(np.array([information]), shares.size + 1, reference, shares.size)


def margin(values: Values) -> Margin:
    column, (support, codes) = values.column, values.coded()
    y = codes[values.seen].astype(int)
    reference = values.reference if column.n_levels else int(np.bincount(y).argmax())
    titles = column.level_titles() or [
        f"{column.name}[{level_text(value)}]" for value in np.unique(values.units)
    ]
    del titles[reference]
    begin = start(y, reference, support.size)
    return Margin("multinomial", MULTINOMIAL, begin, codes, titles, support=support)


_DESCRIPTION = "Bayesian multinomial logistic regression."
add(Entry("polyreg", _DESCRIPTION, KINDS, family="multinomial", margin=margin))
