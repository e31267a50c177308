"""Monte Carlo errors of pooled results, by the jackknife over imputations."""

import numpy as np
import pandas as pd

from jointmi.analysis.estimates import Estimates
from jointmi.errors import SpecificationError
from jointmi.pooling.rubin import pooled_table
from jointmi.pooling.scales import from_scale

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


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
    df, others = estimates.df_of(np.eye(terms, dtype=bool)), np.arange(m - 1)
    tables = []
    for i in range(m):
        kept = others + (others >= i)
        table = pooled_table(
            values[kept], variances[kept].mean(axis=0), pd.RangeIndex(terms), df, level
        )
        table = from_scale(table, transform) if transform else table
        tables.append(table.to_numpy()[:, table.columns.get_indexer(COLUMNS)])
    return np.array(tables)


def jackknife_error(left_out: np.ndarray) -> np.ndarray:
    """Return √[(m - 1) / m · Σ (θ₋ᵢ - θ̄)²] over the first axis."""
    return np.sqrt((len(left_out) - 1) * np.var(left_out - left_out[0], axis=0))
