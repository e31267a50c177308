"""The rows in hand: their design, their linear predictors, and the coefficients behind those."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, copy, fill
from jointmi.numerics.shrinkage import draw_shrinkage
from jointmi.regressions.sampler.records import FREE, Regression, Scratch
from jointmi.regressions.sampler.sums import add_combinations, gather


@inner
def take_rows(regression: Regression, scratch: Scratch, rows: np.ndarray) -> None:
    """Take rows in hand, and copy out their response, design and offset."""
    x, slots, whitening = regression.data.x, regression.slots, regression.whitening
    n, mixed, read = rows.size, len(whitening) - 1, whitening.shape[1]
    task, design, values = scratch.task, scratch.design, scratch.spare[:n]
    task.rows, task.whole, task.fitting = n, 0, 1
    for i in range(n):
        scratch.rows[i] = rows[i]
    gather(x[regression.response], rows, scratch.y)
    for a in range(mixed + 1):
        fill(design[a, :n], 0.0)
    for t in range(read):
        gather(x[slots[t]], rows, values)
        for i in range(n):  # a starting value may lie outside the formula's domain
            values[i] = values[i] if abs(values[i]) < math.inf else 0.0
        for a in range(mixed + 1):
            if whitening[a, t]:
                add_scaled(design[a, :n], whitening[a, t], values)
    for k in range(regression.together):
        copy(scratch.offset[k, :n], design[mixed])
    for t in range(read, slots.size):
        gather(x[slots[t]], rows, design[mixed + t - read])


@inner
def apply_design(regression: Regression, scratch: Scratch, coefficients: np.ndarray) -> None:
    """Give the rows in hand their linear predictors, from the design and these coefficients."""
    n, eta = scratch.task.rows, scratch.eta[: scratch.task.count]
    for k in range(len(eta)):
        copy(eta[k, :n], scratch.offset[k])
    add_combinations(scratch.design, scratch.every[: regression.width], coefficients, eta, n)


@inner
def predict(
    regression: Regression, scratch: Scratch, k: int, chosen: np.ndarray, out: np.ndarray
) -> None:
    """Write, for the rows in hand, the part of linear predictor k that is in the `chosen` slots."""
    x, groups, state = regression.data.x, regression.data.groups, regression.state
    rows, slots, random = scratch.rows[: scratch.task.rows], regression.slots, regression.random
    fill(out[: rows.size], 0.0)
    raw, waiting = state.raw[k], -1
    for t in range(slots.size):
        if chosen[slots[t]] and waiting < 0:
            waiting = t
        elif chosen[slots[t]]:  # two at a time, to read the rows and store half as often
            first, second, p, q = x[slots[waiting]], x[slots[t]], raw[waiting], raw[t]
            for i in range(rows.size):
                out[i] += p * first[rows[i]] + q * second[rows[i]]
            waiting = -1
    if waiting >= 0:
        values, p = x[slots[waiting]], raw[waiting]
        for i in range(rows.size):
            out[i] += p * values[rows[i]]
    for j in range(random.size):
        if chosen[random[j]]:
            values, u = x[random[j]], state.effects[k * random.size + j]
            for i in range(rows.size):
                out[i] += values[rows[i]] * u[groups[rows[i]]]


@inner
def power(regression: Regression) -> float:
    """Return the λ of `calibration`, which is the last of the regression's free extras."""
    return 1.0 + regression.state.extras[FREE + regression.free - 1]


@inner
def store_raw(regression: Regression, k: int, coefficients: np.ndarray) -> None:
    """Turn coefficients of the design into those of the slots, in linear predictor k."""
    raw, whitening = regression.state.raw[k], regression.whitening
    mixed, read = len(whitening) - 1, whitening.shape[1]
    copy(raw[:read], whitening[mixed])
    for a in range(mixed):
        add_scaled(raw[:read], coefficients[a], whitening[a])
    copy(raw[read:], coefficients[mixed:])


@inner
def shrink(regression: Regression, k: int, rng: Generator) -> None:
    """Draw the prior precisions of linear predictor k's shrunk coefficients, given those."""
    state, start = regression.state, k * regression.width
    coefficients, prior = state.coefficients[start:], state.prior[start:]
    draw_shrinkage(rng, coefficients, regression.pools, prior, regression.unit)
