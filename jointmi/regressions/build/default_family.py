"""The family of a column's own regression beside an analysis, chosen by what it can hold."""

import math

import numpy as np
from scipy.special import betainc

from jointmi.data.censoring import suits_logarithm
from jointmi.data.ranges import has_few_values, has_heap, read_range
from jointmi.data.support import irregularity_of
from jointmi.regressions.family import Values

BY_KIND = {
    "continuous": "linear",
    "binary": "logistic",
    "ordinal": "ordinal",
    "nominal": "multinomial",
}


def choose_family(values: Values, tilted: bool) -> str:
    """Name it. Only a normal, or a finite support, stays a distribution when it is `tilted`."""
    encoded, column = values.encoded, values.column
    if column.levels is not None:
        free = tilted and column.kind == "ordinal"
        return "multinomial" if free else BY_KIND[column.kind]
    observed = (values.units if values.measured else values.filled)[values.seen]
    if values.limits is not None:
        logged = values.measured and suits_logarithm(observed, values.limits)
        return "lognormal" if logged else "linear"
    if irregularity_of(encoded, column, values.seen) is None or np.ptp(observed) == 0:
        return "linear"
    if column.label in encoded.declared and values.measured:
        return "linear" if tilted else "yeojohnson"
    found = read_range(observed)
    if tilted or not values.measured:
        return "multinomial" if found.codes and values.measured else "semiparametric"
    if _is_count(observed):
        return "negbin"
    if observed.min() == found.floor or observed.max() == found.ceiling or has_heap(observed):
        return "ordinal"
    return "ordinal" if has_few_values(observed) else "yeojohnson"


def _is_count(observed: np.ndarray) -> bool:
    """Say whether whole numbers start near 0, and lie as a negative binomial's do."""
    found, mean = read_range(observed), observed.mean()
    if not found.whole or found.codes or found.ceiling < math.inf or not 0 <= observed.min() <= 1:
        return False
    theta = mean**2 / max(observed.var() - mean, 1e-3 * mean)
    values, counts = np.unique(observed, return_counts=True)
    expected = betainc(theta, values + 1, theta / (theta + mean))
    distance = np.abs(np.cumsum(counts) / observed.size - expected).max()
    return bool(distance < 0.03 + 1 / math.sqrt(observed.size))
