"""The numeric columns that an incomplete category splits into a mixture of normals.

`LatentNormal` takes such a column as one normal, and so weakens the association, by as much
as docs/joint-or-fcs.md shows. A complete category does no harm, since the model conditions on it.
"""

import numpy as np

from jointmi.data.columns import Column, count_terms
from jointmi.data.encoded import Encoded
from jointmi.data.support import term_values

_LEAST_GAP = 1.0  # residual standard deviations; the estimate must pass it by two standard errors
_LEAST_MISSING = 0.1  # of either column
_MOST_ROWS = 2_000
_MOST_TERMS = 50  # beyond which the search, and chained equations too, would cost too much
_SPARE_ROWS = 10


def describe_mixture(encoded: Encoded) -> str | None:
    """Name an incomplete number that lies far apart at two levels of an incomplete category.

    The gap is adjusted for the complete columns.
    """
    enough = _LEAST_MISSING * len(encoded.frame)
    pairs = [
        (number, category)
        for number in encoded.incomplete
        if number.levels is None and number.label not in encoded.limits
        for category in encoded.incomplete
        if category.kind in ("binary", "nominal")
        and max(number.rows.size, category.rows.size) >= enough
    ]
    if not pairs or count_terms(encoded.columns) > _MOST_TERMS:
        return None
    complete = [term_values(encoded, c) for c in encoded.columns if not c.rows.size]
    given = np.vstack([np.ones(len(encoded.frame)), *complete])
    for number, category in pairs:
        if _lies_apart(encoded, number, category, given):
            return (
                f"latent variables would weaken the strong association of {category.label!r} "
                f"with {number.label!r}"
            )
    return None


def _lies_apart(encoded: Encoded, number: Column, category: Column, given: np.ndarray) -> bool:
    """Regress the number on the levels and the `given` terms, in the rows that have both."""
    values, codes = encoded.values_of(number), encoded.values_of(category)
    rows = np.flatnonzero(~np.isnan(values + codes))
    rows = rows[:: 1 + rows.size // _MOST_ROWS]
    levels = np.unique(codes[rows])
    terms = np.vstack([codes[rows] == levels[:, None], given[:, rows]])
    if (spare := rows.size - len(terms)) < _SPARE_ROWS:
        return False
    # The ridge settles the intercept, and gives a vast error to a gap that is not identified.
    inverse = np.linalg.inv(terms @ terms.T + 1e-6 * np.eye(len(terms)))
    coefficients = inverse @ (terms @ values[rows])
    sd = np.sqrt(np.sum(np.square(values[rows] - coefficients @ terms)) / spare)
    a, b = np.triu_indices(levels.size, 1)
    errors = np.sqrt(np.abs(inverse[a, a] + inverse[b, b] - 2 * inverse[a, b]))
    return bool((np.abs(coefficients[a] - coefficients[b]) > sd * (_LEAST_GAP + 2 * errors)).any())
