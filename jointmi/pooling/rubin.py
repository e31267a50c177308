"""Rubin's rules, with Barnard and Rubin's degrees of freedom."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit


def mean_and_deviations(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average over imputations, such that equal estimates deviate by exactly zero."""
    shifted = values - values[0]
    shift = shifted.mean(axis=0)
    return values[0] + shift, shifted - shift


def within_and_between(values: np.ndarray, covariances: np.ndarray) -> tuple[Any, Any]:
    """Return the mean covariance W, and (1 + 1/m) times the covariance B of the estimates."""
    m, deviations = len(values), mean_and_deviations(values)[1]
    return covariances.mean(axis=0), (1 + 1 / m) * deviations.T @ deviations / (m - 1)


def barnard_rubin(missing_share: Any, m: float, df_complete: Any) -> Any:
    """Return ν = 1 / (λ² / (m - 1) + 1 / ν_obs), exact at λ = 0 and at infinite `df_complete`."""
    inverse = np.square(missing_share) / (m - 1)
    with np.errstate(divide="ignore"):
        return 1 / (inverse + 1 / observed_df(missing_share, df_complete))


def observed_df(missing_share: Any, df_complete: Any) -> Any:
    """Return Barnard and Rubin's ν_obs, the degrees of freedom that the observed data have."""
    with np.errstate(invalid="ignore"):
        observed = df_complete * (df_complete + 1) / (df_complete + 3) * (1 - missing_share)
    return np.where(np.isfinite(df_complete), observed, np.inf)


def pooled_table(
    values: np.ndarray, within: np.ndarray, index: pd.Index, df_complete: np.ndarray, level: float
) -> pd.DataFrame:
    """Pool each column of `values`, given its mean variance within imputations and its df.

    One row of values is a single fit, which keeps its own degrees of freedom.
    """
    m = len(values)
    estimate, deviations = mean_and_deviations(values)
    between = np.square(deviations).sum(axis=0) / max(m - 1, 1)
    added = (1 + 1 / m) * between
    total = within + added
    error = np.sqrt(total)
    with np.errstate(divide="ignore", invalid="ignore"):
        riv = np.where(added > 0, added / within, 0.0)
        share = np.where(added > 0, added / total, 0.0)
        statistic = np.where(estimate == 0, 0.0, estimate / error)
    if m == 1:
        df, fmi = df_complete, share
    else:
        # With no variance within imputations, complete-data degrees of freedom play no part.
        df = np.where(share < 1, barnard_rubin(share, m, df_complete), m - 1)
        fmi = share + (1 - share) * 2 / (df + 3)
    tail = (1 + level) / 2
    reach = error * np.where(np.isfinite(df), stdtrit(df, tail), ndtri(tail))
    columns = {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "df": df,
        "p_value": 2 * stdtr(df, -np.abs(statistic)),
        "conf_low": estimate - reach,
        "conf_high": estimate + reach,
        "within": within,
        "between": between,
        "total": total,
        "riv": riv,
        "missing_share": share,
        "fmi": fmi,
        "mc_error": np.sqrt(between / m),
    }
    return pd.DataFrame(np.column_stack(list(columns.values())), index, list(columns))


def spread_table(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """Summarise quantities that have no variance by their median, quartiles and range."""
    shares = {"estimate": 0.5, "q25": 0.25, "q75": 0.75, "min": 0.0, "max": 1.0}
    return pd.DataFrame(np.quantile(values, list(shares.values()), axis=0).T, index, list(shares))
