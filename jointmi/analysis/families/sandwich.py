"""Robust and clustered covariance, from a fit's scores."""

import numpy as np
from scipy.sparse import csr_array

from jointmi.analysis.families.family import FitData, Options, Solution, invert, maximum
from jointmi.errors import DataError
from jointmi.numerics.newton import Objective

COV_TYPES = ("HC0", "HC1", "HC2", "HC3", "cluster")
SCORE_COV_TYPES = ("HC0", "HC1", "cluster")  # those that need no leverage


def solve_by_scores(
    objective: Objective, start: np.ndarray, problem: FitData, options: Options
) -> Solution:
    """Maximise a concave likelihood that gives each row's score, and take its covariance."""
    coefficients, step = maximum(objective, start, problem.row_weights.mean())
    _, scores, information = objective(coefficients)
    solution = Solution(coefficients, invert(information), next_step=step)
    if options.cov_type:
        make_robust(solution, options.cov_type, scores, problem.groups)
    return solution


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


def make_robust_by_subject(
    solution: Solution, scores: np.ndarray, sets: np.ndarray, subjects: np.ndarray
) -> None:
    """Do so for sets' scores, which may be correlated wherever two sets share a subject.

    The middle is Σ s tᵀ over those pairs (Aronow, Samii and Assenova 2015), given each row's set
    and subject. Sets that fall into equal clusters give the usual estimate and its corrections.
    """
    members = csr_array((np.ones(sets.size), (sets, subjects)))
    linked, (rows, terms) = (members @ members.T).sign(), scores.shape
    count = rows**2 / linked.sum()
    influence = scores @ solution.covariance
    covariance = influence.T @ (linked @ influence)
    if count < 2 or np.linalg.eigvalsh(covariance).min() <= 0:
        raise DataError(
            "So many of the sets share a subject that errors cannot be clustered by subject. Leave "
            "`cov_type` out: the model's own errors are valid when controls are used again."
        )
    solution.covariance = count / (count - 1) * (rows - 1) / (rows - terms) * covariance
    solution.counts["clusters"] = round(count)
