"""Logistic regression, of having the level that is not the reference."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import inner
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.records import Regression, Scratch


@inner
def rows(regression: Regression, scratch: Scratch) -> None:
    """Give the log of expit(η) or of expit(-η), and its derivatives."""
    reference, score, weight = 1.0 * regression.reference, scratch.score[0], scratch.weight[0]
    for i in range(scratch.task.rows):
        eta, y = scratch.eta[0, i], abs(scratch.y[i] - reference)
        odds = exp(-abs(eta))
        likelier = 1.0 / (1.0 + odds)
        scratch.value[i] = y * eta - max(eta, 0.0) + log(likelier)
        score[i] = y - (likelier if eta > 0.0 else odds * likelier)
        weight[i] = odds * likelier**2


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the other level with probability expit(η)."""
    for i in range(scratch.task.rows):
        other = rng.random() * (1.0 + math.exp(-scratch.eta[0, i])) < 1.0
        scratch.value[i] = other != regression.reference


LOGISTIC = Family(rows=rows, simulate=simulate)


def start(y: np.ndarray, reference: int = 0) -> Start:
    return Start(np.array([0.8 * y.var()]), 2, reference)


def margin(values: Values) -> Margin:
    (support, codes), title = values.coded(), values.column.level_titles()[1 - values.reference]
    begin = start(codes[values.seen], values.reference)
    return Margin("logistic", LOGISTIC, begin, codes, [title], support=support)


add(Entry("logreg", "Bayesian logistic regression.", ("binary",), family="logistic", margin=margin))
