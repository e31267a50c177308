"""The associations that the factors leave unexplained.

Under the model, the residuals of one posterior draw are independent across columns, so two columns'
have a correlation whose standard error is 1 / √rows. Imputed cells follow the model whatever the
data say, so the completed data lack the part of an unexplained correlation that falls in them.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.random import Generator

from jointmi.joint.factor.problem import Problem
from jointmi.joint.factor.records import Chain, Table

_CLEAR = 4.0  # standard errors of one draw's correlation; the mean over several varies less
_LEAST_BIAS = 0.25  # of the correlation, in its standard errors
_MOST_PARTNERS = 12
_BLOCK = 512  # coordinates, compared with all the others at once


def draw_errors(rng: Generator, table: Table, chain: Chain) -> np.ndarray:
    """Return a chain's residuals e, as (coordinate, row), which needs a draw of the intercepts."""
    errors = (chain.z - chain.coefficients.T @ chain.design).astype(np.float32)
    if chain.between.any():
        within, between = chain.residual[:, None], chain.between[:, None]
        weights = between / (within + between * np.diff(table.set_start))
        means = weights * np.add.reduceat(errors, table.set_start[:-1], axis=1)
        intercepts = means + np.sqrt(within * weights) * rng.standard_normal(means.shape)
        errors -= intercepts.astype(np.float32)[:, table.groups]
    return errors


def unexplained(
    problem: Problem, draws: Sequence[np.ndarray]
) -> dict[Hashable, tuple[tuple[Hashable, float], ...]]:
    """Return each incomplete column's partners, with the correlation that imputation takes away.

    `draws` are residuals, as (coordinate, row). Set-level columns are not examined.
    """
    table, owner, n_rows = problem.table, problem.owner, problem.z.shape[1]
    residuals = np.concatenate(draws, axis=1)
    residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
    residuals[problem.by_set] = 0
    labels = [problem.responses[r].column.label for r in owner]
    seen = 1 - np.array([problem.responses[r].column.rows.size for r in owner]) / n_rows
    found: dict[Hashable, dict[Hashable, float]] = {}
    for start in range(0, count := table.start[table.cell_start.size - 1], _BLOCK):
        block = np.abs(residuals[start : min(start + _BLOCK, count)] @ residuals.T)
        for a, correlations in enumerate(block, start):
            partners = np.flatnonzero((correlations > _CLEAR / n_rows**0.5) & (owner != owner[a]))
            lost = correlations[partners] * (1 / np.maximum(seen[a] * seen[partners], 0.1) - 1)
            for k in np.argsort(lost)[-_MOST_PARTNERS:]:
                if lost[k] > _LEAST_BIAS / n_rows**0.5:
                    found.setdefault(labels[a], {})[labels[partners[k]]] = round(float(lost[k]), 3)
    return {label: tuple(own.items()) for label, own in found.items()}
