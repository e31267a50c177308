"""Linear regression of an outcome whose missing values are filled with values that it can hold.

A normal draw is held within the range, and moved to one of the two nearest values if those are few.
Neither changes its mean, so the analysis is not biased. Other regressions read it as a line.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from jointmi.data.ranges import has_few_values, read_range
from jointmi.numerics.draws import normal_cdf
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.regressions.families import linear
from jointmi.regressions.family import Margin, Start, Values
from jointmi.regressions.sampler.compatible_draws import MEAN, SD, parabola
from jointmi.regressions.sampler.records import Scratch, Target

_LOW, _HIGH, _VALUES = range(1, 4)
_FAR = 8.0  # standard deviations
_NEAR = 3.5  # of the column's, within which an end would move the mean of a truncated draw


@inner
def held(target: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> None:
    """Draw a value that the outcome can hold, with the mean of its normal conditional."""
    parabola(target, scratch, now)
    extras, lines = target.own.state.extras, scratch.units.lines
    low, high, values = extras[_LOW], extras[_HIGH], extras[_VALUES:]
    for a in range(now.size):
        mean, sd = lines[MEAN, a], lines[SD, a]
        centre = sd * _centre(mean / sd, low / sd, high / sd)
        y = min(max(centre + sd * rng.standard_normal(), low), high)
        for v in range(1, values.size):
            if y <= values[v]:
                up = rng.random() * (values[v] - values[v - 1]) < y - values[v - 1]
                y = values[v] if up else values[v - 1]
                break
        now[a] = y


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


def margin(values: Values) -> Margin:
    """Find the outcome's ends, and its ascending values if no others are possible."""
    observed, encoded = values.units[values.seen], values.filled[values.seen]
    found, few = read_range(observed), has_few_values(observed)
    low, high = values.column.from_units(np.array([found.floor, found.ceiling]))
    if not few and min(-low, high) > _NEAR:
        return replace(linear.margin(values), low=low, high=high)
    # An end that the data come near is their own last value, since the end itself may not be one.
    low = encoded.min() if few or low + 1 > encoded.min() else low
    high = encoded.max() if few or high - 1 < encoded.max() else high
    start = Start(np.r_[1.0, low, high, np.unique(encoded) if few else []])
    return replace(linear.margin(values), start=start, way=held)
