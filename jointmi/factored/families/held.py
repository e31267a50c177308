"""Linear regression of an outcome whose gaps are filled with values that it can hold.

A normal draw is held within the range, and moved to one of the two nearest values if those are few.
Neither changes its mean, so the analysis is not biased. No other factor reads such a draw.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import INFORMATION, Factor, Work
from jointmi.factored.families.family import Family, Start
from jointmi.factored.families.linear import LINEAR
from jointmi.numerics.draws import normal_cdf
from jointmi.numerics.jit.compiling import inner, kernel

_LOW, _HIGH, _VALUES = range(1, 4)
_FAR = 8.0  # standard deviations


def held(low: float, high: float, values: np.ndarray) -> Family:
    """Return the family for these ends, and these ascending values if no others are possible."""
    start = Start(np.r_[1.0, low, high, values])
    return replace(LINEAR, start=lambda y: start, simulate=simulate)


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    low, high, values = factor.extras[_LOW], factor.extras[_HIGH], factor.extras[_VALUES:]
    sd = factor.extras[INFORMATION] ** -0.5
    for i in range(work.task.rows):
        centre = sd * _centre(work.eta[0, i] / sd, low / sd, high / sd)
        y = min(max(centre + sd * rng.standard_normal(), low), high)
        for v in range(1, values.size):
            if y <= values[v]:
                up = rng.random() * (values[v] - values[v - 1]) < y - values[v - 1]
                y = values[v] if up else values[v - 1]
                break
        work.value[i] = y


@kernel
def _centre(mean: float, low: float, high: float) -> float:
    """Return the centre at which a standard normal, held between two ends, has that mean."""
    if not low < mean < high:
        return low - _FAR if mean <= low else high + _FAR
    centre = mean
    for _ in range(30):
        below, above = max(low - centre, -_FAR), min(high - centre, _FAR)
        excess = centre - mean + _mean_beyond(-below) - _mean_beyond(above)
        step = excess / max(normal_cdf(above) - normal_cdf(below), 1e-9)
        centre -= min(max(step, -1.0), 1.0)
        if abs(step) < 1e-4:
            break
    return centre


@kernel
def _mean_beyond(end: float) -> float:
    """Return the mean of max(z - end, 0)."""
    return math.exp(-0.5 * end * end) / math.sqrt(2.0 * math.pi) - end * normal_cdf(-end)
