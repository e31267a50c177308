"""Robust and clustered covariance, from a fit's scores."""

import numpy as np

from jointmi.analysis.families.family import Solution
from jointmi.errors import DataError

COV_TYPES = ("HC0", "HC1", "HC2", "HC3", "cluster")


def make_robust(
    solution: Solution,
    cov_type: str,
    scores: np.ndarray,
    clusters: np.ndarray | None = None,
    leverage: np.ndarray | float = 0.0,
) -> None:
    """Replace a covariance V by V (Σ s sᵀ) V, with the correction that `cov_type` names."""
    rows, terms = scores.shape
    factor = 1.0
    if cov_type == "HC1":
        factor = rows / (rows - terms)
    elif cov_type in ("HC2", "HC3"):
        if np.max(leverage) > 1 - 1e-10:
            raise DataError(f"A row is fitted exactly, so {cov_type} is undefined. Use 'HC1'.")
        power = 0.5 if cov_type == "HC2" else 1.0
        scores = scores / np.reshape((1 - leverage) ** power, (-1, 1))
    elif cov_type == "cluster" and clusters is not None:
        count = np.unique(clusters).size
        if count < 2:
            raise DataError("Clustered covariance needs at least two clusters.")
        scores = np.column_stack([np.bincount(clusters, column) for column in scores.T])
        factor = count / (count - 1) * (rows - 1) / (rows - terms)
        solution.counts["clusters"] = count
    influence = scores @ solution.covariance
    solution.covariance = factor * influence.T @ influence
