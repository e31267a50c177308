"""The exact conditional likelihood of matched sets, with its derivatives."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jointmi.numerics.elementary import exp
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import add_scaled, fill

_MOST_STEPS, _LAST_STEP = 10, 1e-9
_MOST_VARIANCE = 1e3  # of a standardised term's coefficient; beyond, others may determine the term


class Sets(NamedTuple):
    """Rows sorted by set, cases first."""

    x: np.ndarray
    offset: np.ndarray
    starts: np.ndarray  # each set's first row, then the number of rows
    cases: np.ndarray
    weights: np.ndarray


def evaluate(sets: Sets, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log likelihood, each set's score, and the information matrix."""
    terms, most = coefficients.size, int(sets.cases.max())
    predictor = sets.x @ coefficients + sets.offset
    scores, information = np.zeros((sets.cases.size, terms)), np.zeros((terms, terms))
    shared = sets.x, predictor, sets.starts, sets.cases, sets.weights, scores, information
    value = add_one_case_sets(*shared)
    if most > 1:
        work = np.empty(most + 1), np.empty((most + 1, terms)), np.zeros((most + 1, terms, terms))
        value += add_several_case_sets(*shared, *work, np.empty(terms))
    return value, scores, information


def newton_in_step(sets: Sets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit sets with one case each, in many data sets whose standardised terms are `x[..., j]`.

    Returns each one's coefficients, their covariance, and whether a few full steps reached them.
    """
    _, terms, count = sets.x.shape
    point, reached = np.zeros((terms, count)), np.zeros(count, bool)
    covariance: np.ndarray = np.zeros((count, terms, terms))
    space = np.empty((np.diff(sets.starts).max() + 1, count)), np.empty((terms, count))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(_MOST_STEPS):
            slope, information = np.zeros((terms, count)), np.zeros((terms, terms, count))
            given = sets.x, sets.offset, sets.starts, sets.weights, point
            _add_in_step(*given, slope, information, *space)
            above = np.triu(information.T, 1)
            covariance = np.linalg.inv(np.triu(information.T) + above.swapaxes(1, 2))
            step = (covariance @ slope.T[..., None])[..., 0]
            point += step.T
            if (reached := np.abs(step).max(axis=1) < _LAST_STEP).all():
                break
    variances = np.abs(covariance.diagonal(axis1=1, axis2=2)) * sets.weights.mean()
    return point.T, covariance, reached & (variances.max(axis=1) < _MOST_VARIANCE)


@kernel
def _add_in_step(
    x: np.ndarray,
    offset: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    point: np.ndarray,
    slope: np.ndarray,
    information: np.ndarray,
    odds: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Add the slopes and the lower triangles of the information. A case's terms must be zero.

    The data sets are the last axis, along which every loop is vectorised.
    """
    terms, count, total = x.shape[1], x.shape[2], odds[-1]
    for s in range(weights.size):
        first, weight = starts[s], weights[s]
        fill(total, 1.0)
        for i in range(first + 1, starts[s + 1]):
            own = odds[i - first]
            fill(own, offset[i] - offset[first])
            for a in range(terms):
                _add_product(own, 1.0, x[i, a], point[a])
            for j in range(count):
                own[j] = exp(own[j])
                total[j] += own[j]
        for a in range(terms):
            fill(mean[a], 0.0)
        for i in range(first + 1, starts[s + 1]):
            own, scaled = odds[i - first], odds[0]
            for a in range(terms):
                for j in range(count):
                    scaled[j] = own[j] * x[i, a, j] / total[j]
                add_scaled(mean[a], 1.0, scaled)
                for b in range(a + 1):
                    _add_product(information[a, b], weight, scaled, x[i, b])
        for a in range(terms):
            add_scaled(slope[a], -weight, mean[a])
            for b in range(a + 1):
                _add_product(information[a, b], -weight, mean[a], mean[b])


@inner
def _add_product(target: np.ndarray, factor: float, left: np.ndarray, right: np.ndarray) -> None:
    for j in range(target.size):
        target[j] += factor * left[j] * right[j]


@kernel
def add_one_case_sets(
    x: np.ndarray,
    predictor: np.ndarray,
    starts: np.ndarray,
    cases: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    information: np.ndarray,
) -> float:
    """Add the sets in which a row is the case with probability proportional to exp(predictor).

    Their part of `predictor` is overwritten.
    """
    terms, value = x.shape[1], 0.0
    for s in range(cases.size):
        if cases[s] != 1:
            continue
        first, stop = starts[s], starts[s + 1]
        top = predictor[first]
        for i in range(first + 1, stop):
            top = max(top, predictor[i])
        own, total = predictor[first] - top, 0.0
        for i in range(first, stop):
            predictor[i] = math.exp(predictor[i] - top)
            total += predictor[i]
        value += weights[s] * (own - math.log(total))
        for a in range(terms):
            mean = 0.0
            for i in range(first, stop):
                mean += predictor[i] * x[i, a]
            scores[s, a] = mean / total
        for i in range(first, stop):
            share = weights[s] * predictor[i] / total
            for a in range(terms):
                scaled = share * (x[i, a] - scores[s, a])
                for b in range(terms):
                    information[a, b] += scaled * (x[i, b] - scores[s, b])
        for a in range(terms):
            scores[s, a] = weights[s] * (x[first, a] - scores[s, a])
    return value


@kernel
def add_several_case_sets(
    x: np.ndarray,
    predictor: np.ndarray,
    starts: np.ndarray,
    cases: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    information: np.ndarray,
    log_sum: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
    change: np.ndarray,
) -> float:
    """Add the sets with several cases, by recursion over their rows.

    Over all ways to choose r cases from the rows so far, `log_sum[r]` is the log of the summed
    odds, and `mean[r]` and `spread[r]` are the mean and covariance of the cases' total x. A new
    row is either left out or taken, so each is updated as a mixture of two, and none can overflow.
    """
    terms, value = x.shape[1], 0.0
    for s in range(cases.size):
        count, first, stop = cases[s], starts[s], starts[s + 1]
        if count == 1:
            continue
        for r in range(count + 1):
            log_sum[r] = 0.0 if r == 0 else -math.inf
            for a in range(terms):
                mean[r, a] = 0.0
        for i in range(first, stop):
            fewest = max(1, count - (stop - 1 - i))
            for r in range(min(count, i - first + 1), fewest - 1, -1):
                without, with_row = log_sum[r], log_sum[r - 1] + predictor[i]
                ratio = math.exp(-abs(without - with_row))
                log_sum[r] = max(without, with_row) + math.log1p(ratio)
                taken = (1.0 if with_row > without else ratio) / (1 + ratio)
                left = (ratio if with_row > without else 1.0) / (1 + ratio)
                for a in range(terms):
                    change[a] = mean[r - 1, a] + x[i, a] - mean[r, a]
                    mean[r, a] += taken * change[a]
                for a in range(terms):
                    for b in range(terms):
                        mixed = left * spread[r, a, b] + taken * spread[r - 1, a, b]
                        spread[r, a, b] = mixed + taken * left * change[a] * change[b]
        value -= weights[s] * log_sum[count]
        for i in range(first, first + count):
            value += weights[s] * predictor[i]
            for a in range(terms):
                scores[s, a] += weights[s] * x[i, a]
        for a in range(terms):
            scores[s, a] -= weights[s] * mean[count, a]
            for b in range(terms):
                information[a, b] += weights[s] * spread[count, a, b]
    return value
