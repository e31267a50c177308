"""Monte Carlo errors of pooled results, by the jackknife over imputations."""

import numpy as np
import pandas as pd

from jointmi.analysis.estimates import Estimates
from jointmi.errors import SpecificationError
from jointmi.pooling.rubin import pooled_table
from jointmi.pooling.scales import from_scale

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
_BLOCK = 1 << 20  # values pooled at a time


def leave_one_out(estimates: Estimates, level: float, transform: str | None) -> np.ndarray:
    """Pool without each imputation in turn, and return `COLUMNS` as (imputation, term, column).

    The estimates are on the scale of any `transform`, and the results are not.
    """
    values, variances, (m, terms) = estimates.values, estimates.variances, estimates.values.shape
    if variances is None:
        raise SpecificationError(
            "Monte Carlo errors need variances, and these estimates have none."
        )
    if m < 3:
        raise SpecificationError(
            f"Monte Carlo errors need at least 3 imputations, so that 2 are left to pool, not {m}."
        )
    df, others = estimates.df_of(np.eye(terms, dtype=bool)), np.arange(m - 1)[:, None]
    blocks = []
    for out in np.array_split(np.arange(m), min(m * m * terms // _BLOCK + 1, m)):
        kept = others + (others >= out)  # each pair of an imputation and a term is pooled apart
        within, index = variances[kept].mean(axis=0).ravel(), pd.RangeIndex(out.size * terms)
        table = pooled_table(
            values[kept].reshape(m - 1, -1), within, index, np.tile(df, out.size), level
        )
        blocks.append((from_scale(table, transform) if transform else table)[COLUMNS].to_numpy())
    return np.concatenate(blocks).reshape(m, terms, -1)


def jackknife_error(left_out: np.ndarray) -> np.ndarray:
    """Return √[(m - 1) / m · Σ (θ₋ᵢ - θ̄)²] over the first axis."""
    return np.sqrt((len(left_out) - 1) * np.var(left_out - left_out[0], axis=0))
