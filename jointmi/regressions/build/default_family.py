"""The family of a column's own regression beside an analysis, chosen by what it can hold."""

import numpy as np

from jointmi.data.censoring import suits_logarithm
from jointmi.data.columns import Column, count_terms, width_of
from jointmi.data.encoded import Encoded
from jointmi.data.ranges import has_few_values, has_heap, read_range
from jointmi.data.support import irregularity_of
from jointmi.regressions.families import ordinal
from jointmi.regressions.family import Values
from jointmi.regressions.features import suits_bins
from jointmi.regressions.registry import FAMILIES, Method, method
from jointmi.sampling.budget import ROWS

_FEW_MISSING, MANY_MISSING = 0.05, 0.1  # of a column
# The work that each group of regressions may take to form and factorise its information matrices.
_ALLOWED = {"few levels": 1.5e8, "few missing": 6e7, "many missing": 2e8}
BY_KIND = {
    "continuous": "linear",
    "binary": "logistic",
    "ordinal": "ordinal",
    "nominal": "multinomial",
}


def default_method(values: Values, tilted: bool, weighed: bool, held: bool = False) -> Method:
    """Choose it. Only a normal, or a finite support, stays a distribution when it is `tilted`.

    A number that is `held` takes only values that were observed.
    """
    name = _choose(values, tilted, weighed)
    if held and name in ("linear", "yeojohnson"):
        name = "semiparametric" if weighed else for_any_shape(values.encoded, values.column)
    return Method(FAMILIES[name]) if name in FAMILIES else method(name)


def _choose(values: Values, tilted: bool, weighed: bool) -> str:
    encoded, column = values.encoded, values.column
    if column.levels is not None:
        free = tilted and column.kind == "ordinal"
        return "multinomial" if free else BY_KIND[column.kind]
    observed = (values.units if values.measured else values.filled)[values.seen]
    if values.limits is not None:
        logged = values.measured and suits_logarithm(encoded.observed(column), values.limits)
        return "lognormal" if logged else "linear"
    if irregularity_of(encoded, column, values.seen) is None or np.ptp(observed) == 0:
        return "linear"
    if column.label in encoded.declared and values.measured:
        return "linear" if tilted else "yeojohnson"
    found = read_range(observed)
    if not weighed:
        return for_any_shape(encoded, column)
    if tilted or not values.measured:
        return "multinomial" if found.codes and values.measured else "semiparametric"
    ends = observed.min() == found.floor or observed.max() == found.ceiling
    lumpy = ends or has_heap(observed) or has_few_values(observed)
    return "semiparametric" if lumpy or suits_bins(encoded, column) else "yeojohnson"


def for_any_shape(encoded: Encoded, column: Column) -> str:
    """Choose for an irregular column whose draws nothing weighs, which allows donors.

    They do as well as the semiparametric conditional where little is missing, and stand in where
    that does not suit.
    """
    observed = np.count_nonzero(~np.isnan(encoded.values_of(column)))
    few = column.rows.size < _FEW_MISSING * (observed + column.rows.size)
    return "pmm" if few or not suits_bins(encoded, column) else "semiparametric"


def too_expensive(encoded: Encoded, columns: list[Column]) -> list[Column]:
    """List the regressions that there is no time for. Those that impute most per cost stay."""
    rows, terms, expensive = len(encoded.frame), count_terms(encoded.columns), []
    sizes = {column: terms * width_of(column) for column in columns}
    work = {column: (rows + 2 * size) * size**2 for column, size in sizes.items()}
    left = {group: allowed * max(rows / ROWS, 1) for group, allowed in _ALLOWED.items()}
    for column in sorted(work, key=lambda column: work[column] / column.rows.size):
        amount = "many missing" if column.rows.size >= MANY_MISSING * rows else "few missing"
        group = "few levels" if column.n_levels <= 3 else amount
        if work[column] > left[group]:
            expensive.append(column)
        else:
            left[group] -= work[column]
    return expensive


def is_free(values: Values, method: Method) -> bool:
    """Say whether a method leaves a column's distribution free, whichever name it goes by."""
    family = method.entry.family
    return family == "semiparametric" or (family == "ordinal" and ordinal.has_no_levels(values))
