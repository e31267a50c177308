"""Proportional odds.

After the first of its extras come the cut points, from minus to plus infinity. They are drawn with
the coefficients. The one nearest the median is held at 0, for the intercept to take its place. The
others have ordered normal priors, times 1 - exp(-gap) for each gap, so that none closes.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import Factor, Work
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import fill
from jointmi.numerics.newton import GRADIENT
from jointmi.numerics.shrinkage import MUTED_PRECISION

CUT_SD = 5.0


def start(y: np.ndarray) -> Start:
    below = np.cumsum(np.bincount(y.astype(int)))[:-1] / y.size
    cuts, middle = np.log(below / (1 - below)), int(np.argmin(np.abs(below - 0.5)))
    extras = np.r_[0.25, -np.inf, cuts - cuts[middle], np.inf]
    prior = np.where(np.arange(cuts.size) == middle, MUTED_PRECISION, CUT_SD**-2)
    return Start(extras, cuts.size + 1, prior=prior.tolist())


@inner
def rows(factor: Factor, work: Work) -> None:
    """The second row of `eta` gets each row's chance of its level or a higher one."""
    cuts, widths = factor.extras[1:], work.vectors[-1, factor.drawn.shape[1] :]
    for level in range(factor.shape.levels):
        widths[level] = -math.expm1(cuts[level] - cuts[level + 1])
    for i in range(work.task.rows):
        level, eta = int(work.y[i]), work.eta[0, i]
        over = 1.0 / (1.0 + math.exp(cuts[level] - eta))
        under = 1.0 / (1.0 + math.exp(eta - cuts[level + 1]))
        work.value[i] = math.log(over * under * widths[level])
        work.score[i], work.eta[1, i] = under - over, over
        work.weight[i] = over * (1.0 - over) + under * (1.0 - under)


@inner
def likelihood(factor: Factor, work: Work) -> None:
    """Add the cut points' prior, and their derivatives. Cut k follows the design at k - 1."""
    rows(factor, work)
    n, levels, first, cuts = (
        work.task.rows,
        factor.shape.levels,
        factor.shape.width - 1,
        factor.extras[1:],
    )
    for level in range(1, levels - 1):
        width = -math.expm1(cuts[level] - cuts[level + 1])
        work.value[0] += math.log(width) if width > 0.0 else -math.inf
    if work.task.order == 0:
        return
    slopes, curves, counts = work.sums[0], work.sums[1], work.sums[2]
    for k in range(levels + 1):
        slopes[k], curves[k], counts[k] = 0.0, 0.0, 1.0
    for i in range(n):
        level, over = int(work.y[i]), work.eta[1, i]
        lower = work.eta[1, i] = over * (1.0 - over)
        slopes[level] -= 1.0 - over
        slopes[level + 1] += 1.0 - over - work.score[i]
        curves[level] += lower
        curves[level + 1] += work.weight[i] - lower
        counts[level] += 1.0
    for level in range(1, levels - 1):
        pull = 1.0 / math.expm1(cuts[level + 1] - cuts[level])
        bend = counts[level] * pull * (1.0 + pull)
        slopes[level] -= counts[level] * pull
        slopes[level + 1] += counts[level] * pull
        curves[level] += bend
        curves[level + 1] += bend
        work.products[first + level + 1, first + level] = -bend
    for k in range(1, levels):
        work.vectors[GRADIENT, first + k], work.products[first + k, first + k] = (
            slopes[k],
            curves[k],
        )
    for a in range(first + 1 if work.task.order > 1 else 0):
        fill(curves[: levels + 1], 0.0)
        for i in range(n):
            level, lower = int(work.y[i]), work.eta[1, i] * work.design[a, i]
            curves[level] -= lower
            curves[level + 1] -= work.weight[i] * work.design[a, i] - lower
        for k in range(1, levels):
            work.products[first + k, a] = curves[k]


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    cuts = factor.extras[1:]
    for i in range(work.task.rows):
        chance, level = rng.random(), 0
        latent = work.eta[0, i] + math.log(chance / (1.0 - chance))
        while latent > cuts[level + 1]:
            level += 1
        work.value[i] = level


ORDINAL = Family(start, rows, likelihood=likelihood, simulate=simulate, cost=35.0)
