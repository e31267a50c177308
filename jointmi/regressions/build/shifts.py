"""A shift inside the chain: what is added to a column's imputed values, or to their log odds."""

from typing import Any

import numpy as np

from jointmi.data.columns import Column
from jointmi.data.completing import units_of
from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError
from jointmi.regressions.registry import Method
from jointmi.sampling.shifting.deltas import Shifted, read_delta


def read_shift(encoded: Encoded, column: Column, chosen: Method, delta: Any) -> np.ndarray | None:
    """Record and return any shift on the encoded scale, as (level, row). It is 0 where observed."""
    if delta is not None:
        if column.levels is not None and chosen.entry.family is None:
            raise SpecificationError(
                f"A shift of the categorical {column.label!r} acts on log odds, which "
                f"{chosen.entry.name!r} does not have. Impute that column by logreg, polyreg or "
                "polr, or shift the finished imputations with .shift()."
            )
        units, censored = units_of(encoded, column), encoded.censored_rows(column)
        shifted = Shifted(encoded.frame, column, units, censored)
        encoded.shifts[column.label], note = read_delta(shifted, delta)
        encoded.notes.append(note)
    return encoded.shifts.get(column.label)
