"""The family of a column's own regression beside an analysis, chosen by what it can hold."""

import math

import numpy as np
from scipy.special import betainc

from jointmi.data.censoring import suits_logarithm
from jointmi.data.ranges import has_few_values, has_heap, irregularity, read_range
from jointmi.regressions.family import Values

BY_KIND = {
    "continuous": "linear",
    "binary": "logistic",
    "ordinal": "ordinal",
    "nominal": "multinomial",
}


def choose_family(values: Values, terms: int, declared: bool, tilted: bool) -> str:
    """Name the family for a column with so many predictors. Its kind may have been `declared`.

    Only a normal, or a family of finite support, stays a distribution when it is `tilted`.
    """
    column = values.column
    if column.levels is not None:
        free = tilted and column.kind == "ordinal"
        return "multinomial" if free else BY_KIND[column.kind]
    observed = (values.units if values.measured else values.filled)[values.seen]
    if values.limits is not None:
        logged = values.measured and suits_logarithm(observed, values.limits)
        return "lognormal" if logged else "linear"
    if irregularity(observed, column.rows.size, terms, values.measured) is None:
        return "linear"
    if declared or not values.measured:
        return "linear" if tilted or np.ptp(observed) == 0 else "yeojohnson"
    if tilted:
        return "multinomial" if read_range(observed).codes else "ordinal"
    if _is_count(observed):
        return "negbin"
    found = read_range(observed)
    at_an_end = observed.min() == found.floor or observed.max() == found.ceiling
    return (
        "ordinal" if at_an_end or has_few_values(observed) or has_heap(observed) else "yeojohnson"
    )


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
