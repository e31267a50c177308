"""Methods that impute one value throughout. They are for comparison, and not for inference."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from jointmi.regressions.registry import KINDS, Draw, Entry, Observed, add


def _mean(observed: Observed) -> float:
    return float(observed.y.mean())


def _median(observed: Observed) -> float:
    return float(np.quantile(observed.y, 0.5, method="lower" if observed.n_levels else "linear"))


def _mode(observed: Observed) -> float:
    """Return the commonest value; of several, the middle one."""
    values, counts = np.unique(observed.y, return_counts=True)
    commonest = values[counts == counts.max()]
    return float(commonest[(commonest.size - 1) // 2])


def _naive(observed: Observed) -> float:
    return _mode(observed) if observed.n_levels else _median(observed)


def _fill(centre: Callable[[Observed], float], observed: Observed, rng: Generator) -> Draw:
    value = centre(observed)
    return lambda x: np.full(len(x), value)


for _name, _description, _kinds, _centre in [
    ("mean", "The mean.", ("continuous",), _mean),
    ("median", "The median.", ("continuous", "binary", "ordinal"), _median),
    ("mode", "The commonest value.", KINDS, _mode),
    ("naive", "The median if continuous, and otherwise the commonest level.", KINDS, _naive),
]:
    add(Entry(_name, _description, _kinds, function=partial(_fill, _centre), inference=False))
