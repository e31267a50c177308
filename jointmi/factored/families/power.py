"""Linear regression after the transform of Yeo and Johnson (2000), whose power is drawn.

The power has a uniform prior within (0, 2), where the transform takes the whole line onto itself
and the density is proper.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.factored.factor import INFORMATION, Factor, Work
from jointmi.factored.families import linear
from jointmi.factored.families.family import Family, Start
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.slicing import slice_step

POWER, _LEAST, _MOST = range(1, 4)


def with_power(least: float, most: float) -> Family:
    """Return the family whose power lies between these."""
    start = Start(np.array([1.0, 1.0, least, most]))
    kernels = {"density": density, "open": transform, "rest": draw_power, "simulate": simulate}
    return replace(linear.LINEAR, start=lambda y: start, cost=30.0, **kernels)  # type: ignore[arg-type]


@kernel
def _signed_log(y: float) -> float:
    return math.copysign(math.log(1.0 + abs(y)), y)


@kernel
def _from_log(log: float, power: float) -> float:
    rate = power if log > 0.0 else power - 2.0
    return (math.exp(rate * log) - 1.0) / rate


@inner
def transform(factor: Factor, work: Work) -> None:
    for i in range(work.task.rows):
        work.y[i] = _from_log(_signed_log(work.y[i]), factor.extras[POWER])


@inner
def density(factor: Factor, work: Work) -> None:
    precision, power = factor.extras[INFORMATION], factor.extras[POWER]
    for i in range(work.task.rows):
        log = _signed_log(work.y[i])
        residual = _from_log(log, power) - work.eta[0, i]
        work.value[i] = (power - 1.0) * log - 0.5 * precision * residual**2


@inner
def draw_power(factor: Factor, work: Work, rng: Generator) -> None:
    linear.draw_precision(factor, work, rng)
    n, extras, response = work.task.rows, factor.extras, work.x[factor.shape.response]
    logs = work.score[:n]
    for i in range(n):
        logs[i] = _signed_log(response[work.rows[i]])
    given, width = (extras, logs, work.eta[0]), 4.0 / math.sqrt(n)
    extras[POWER] = slice_step(_log_power, given, extras[POWER], width, rng)
    for i in range(n):
        work.y[i] = _from_log(logs[i], extras[POWER])


@inner
def _log_power(power: float, given: Any) -> float:
    extras, logs, eta = given
    if not extras[_LEAST] < power < extras[_MOST]:
        return -math.inf
    total, precision = 0.0, extras[INFORMATION]
    for i in range(logs.size):
        total += power * logs[i] - 0.5 * precision * (_from_log(logs[i], power) - eta[i]) ** 2
    return total


@inner
def simulate(factor: Factor, work: Work, rng: Generator) -> None:
    linear.simulate(factor, work, rng)
    for i in range(work.task.rows):
        z = work.value[i]
        rate = factor.extras[POWER] if z > 0.0 else 2.0 - factor.extras[POWER]
        work.value[i] = math.copysign(math.expm1(math.log(1.0 + rate * abs(z)) / rate), z)
