"""Scores of draws, which are (imputation, cell), against the cells' true values."""

import numpy as np
import pandas as pd


def level_codes(truth: pd.Series, levels: pd.Series) -> np.ndarray:
    """Code values by `levels`, going on past them for any that are not among those."""
    both = np.concatenate([levels.to_numpy(object), truth.to_numpy(object)])
    return pd.factorize(both)[0][len(levels) :]


def nominal_coverage(m: int) -> float:
    """Return the chance that a further draw falls within the `intervals` of m."""
    return (m + 1 - 2 * _rank(m)) / (m + 1)


def _rank(m: int) -> int:
    return max((m + 1) // 40, 1)


def intervals(draws: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Return the coverage and mean width of intervals between the cells' order statistics."""
    if len(draws) == 1:
        return {}
    low, high = np.sort(draws, axis=0)[[_rank(len(draws)) - 1, -_rank(len(draws))]]
    return {"coverage": np.mean((low <= truth) & (truth <= high)), "width": np.mean(high - low)}


def crps(draws: np.ndarray, truth: np.ndarray) -> float:
    """Estimate E|X - truth| - E|X - X'| / 2 without bias, for independent draws X and X'."""
    m = len(draws)
    spread = (2 * np.arange(m) - m + 1) @ np.sort(draws, axis=0) / (m * (m - 1))
    return float(np.mean(np.abs(draws - truth)) - spread.mean())


def brier(draws: np.ndarray, truth: np.ndarray) -> float:
    """Estimate Σ (pₖ - [truth = k])² without the bias of using the draws' shares for the pₖ.

    That sum is 1 - 2 P(a draw is right) + P(two different draws agree).
    """
    m = len(draws)
    if m == 1:
        return np.nan
    counts = np.array([np.sum(draws == level, axis=0) for level in np.unique(draws)])
    agreeing = np.sum(counts * (counts - 1), axis=0).mean() / (m * (m - 1))
    return float(1 - 2 * np.mean(draws == truth) + agreeing)
