"""The exact conditional likelihood of matched sets, with its derivatives."""

import math
from typing import NamedTuple

import numpy as np

from jointmi.numerics.jit.compiling import kernel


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
