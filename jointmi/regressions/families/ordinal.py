"""Proportional odds regression: P(y ≤ k) = expit(cut k - η).

After the first of its extras come the cut points, from minus to plus infinity. They are drawn with
the coefficients. The one nearest the median is fixed at 0, for the intercept to take its place. The
others have ordered normal priors, times 1 - exp(-width) for each level, so that none closes.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.data.ranges import MOST_CODES
from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.newton import GRADIENT
from jointmi.numerics.shrinkage import ZERO_PRECISION
from jointmi.regressions.families import semiparametric
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.records import Regression, Scratch
from jointmi.regressions.sampler.sums import add_dots

CUT_SD = 5.0
_LARGEST = 300.0  # of a linear predictor, whose exponential must not overflow


@inner
def rows(regression: Regression, scratch: Scratch) -> None:
    """Give the log probability of each row's level, and its derivatives.

    That probability is a product: of being over the lower cut point, which is left in `spare`, of
    being under the upper one, and 1 - exp(-width), which is the same for all the level's rows.
    """
    cuts, n, value = regression.state.extras[1:], scratch.task.rows, scratch.value
    lower, upper, widths = scratch.sums[0], scratch.sums[1], scratch.sums[2]
    for level in range(regression.levels):
        lower[level], upper[level] = math.exp(cuts[level]), math.exp(-cuts[level + 1])
        widths[level] = -math.expm1(cuts[level] - cuts[level + 1])
    eta, score, weight, overs = scratch.eta[0], scratch.score[0], scratch.weight[0], scratch.spare
    for i in range(n):
        at = np.uintp(scratch.y[i])
        score[i], weight[i], value[i] = lower[at], upper[at], widths[at]
    for i in range(n):
        odds = exp(min(max(eta[i], -_LARGEST), _LARGEST))
        over, under = odds / (odds + score[i]), 1.0 / (1.0 + odds * weight[i])
        value[i] = log(over * under * value[i])
        score[i], weight[i] = under - over, over * (1.0 - over) + under * (1.0 - under)
        overs[i] = over


@inner
def likelihood(regression: Regression, scratch: Scratch) -> None:
    """Add the cut points' prior, and their derivatives. Cut k follows the design at k - 1."""
    rows(regression, scratch)
    n, levels, width = scratch.task.rows, regression.levels, regression.width
    cuts, gradient, products = (
        regression.state.extras[1:],
        scratch.vectors[GRADIENT],
        scratch.products,
    )
    for level in range(1, levels - 1):
        scratch.value[0] += log(-math.expm1(cuts[level] - cuts[level + 1]))
    y, score, weight, curves = scratch.y, scratch.score[0], scratch.weight[0], scratch.design[width]
    for k in range(1, levels if scratch.task.order else 0):
        at, slope, curve, count = width + k - 1, 0.0, 0.0, 1.0
        for i in range(n):
            above, below = 1.0 if y[i] == k else 0.0, 1.0 if y[i] == k - 1 else 0.0
            over = scratch.spare[i]
            lower = over * (1.0 - over)
            curves[i] = -above * lower - below * (weight[i] - lower)
            slope += below * (1.0 - over - score[i]) - above * (1.0 - over)
            curve, count = curve - curves[i], count + above
        pull = 1.0 / math.expm1(cuts[k + 1] - cuts[k])  # 0 for the last level, which is open
        bend = count * pull * (1.0 + pull)
        gradient[at] += slope - count * pull
        if k + 1 < levels:
            gradient[at + 1] += count * pull
        if scratch.task.order > 1:
            products[at, at] += curve + bend
            add_dots(curves[:n], scratch.design, scratch.every[:width], 0, products[at])
            if k + 1 < levels:
                products[at + 1, at], products[at + 1, at + 1] = -bend, bend


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the level in which η plus a logistic variable falls."""
    cuts = regression.state.extras[1:]
    for i in range(scratch.task.rows):
        chance, level = rng.random(), 0
        latent = scratch.eta[0, i] + math.log(chance / (1.0 - chance))
        while latent > cuts[level + 1]:
            level += 1
        scratch.value[i] = level


ORDINAL = Family(simulate=simulate, rows=rows, likelihood=likelihood)


def start(y: np.ndarray, levels: int = 0) -> Start:
    counts = np.maximum(np.bincount(y.astype(int), minlength=levels), 0.5)
    below = np.cumsum(counts)[:-1] / counts.sum()
    cuts, middle = np.log(below / (1 - below)), int(np.argmin(np.abs(below - 0.5)))
    extras = np.r_[0.25, -np.inf, cuts - cuts[middle], np.inf]
    prior = np.where(np.arange(cuts.size) == middle, ZERO_PRECISION, CUT_SD**-2)
    return Start(extras, cuts.size + 1, prior=prior.tolist())


def has_no_levels(values: Values) -> bool:
    """Say whether a column takes too many values to cut between. It is then semiparametric."""
    return not values.column.n_levels and np.unique(values.filled).size > MOST_CODES


def margin(values: Values) -> Margin:
    column = values.column
    if has_no_levels(values):
        return semiparametric.margin(values)
    support, codes = values.coded()
    begin = start(codes[values.seen], support.size)
    return Margin("ordinal", ORDINAL, begin, codes, [column.title], support=support)


_DESCRIPTION, _KINDS = "Bayesian proportional odds regression.", ("continuous", "binary", "ordinal")
add(Entry("polr", _DESCRIPTION, _KINDS, family="ordinal", margin=margin))
