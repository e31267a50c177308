"""How the model matrix changes as some columns move, and whether a fit can estimate that."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.model_matrix import Encoding
from jointmi.formulas.reading import FormulaTerm

_MOST_ROWS = 400_000  # at which the terms are evaluated


def differences(
    encoding: Encoding,
    stacked: pd.DataFrame,
    terms: Iterable[FormulaTerm],
    points: pd.DataFrame,
    settings: pd.DataFrame | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the model matrix and the offset at each row of `points`, less those at the first.

    The axes are (row of `settings`, point, column of the matrix). Any other column that `terms`
    read is averaged over the `stacked` rows.
    """
    settings = pd.DataFrame(index=[0]) if settings is None else settings
    partners = sorted({name for term in terms for name in term.columns} - {*points, *settings})
    others, shares = pd.DataFrame(index=[0]), np.ones(1)
    if partners:
        counts = stacked.groupby(partners, observed=True).size()
        counts = counts.iloc[:: len(counts) * len(points) * len(settings) // _MOST_ROWS + 1]
        others, shares = counts.index.to_frame(), counts.to_numpy() / counts.sum()
    shape = (len(settings), len(points), len(others))
    rows = stacked.iloc[np.zeros(np.prod(shape), int)].reset_index(drop=True)
    for part, positions in zip((settings, points, others), np.indices(shape), strict=True):
        for name in part:
            rows[name] = part[name].array.take(positions.ravel())
    x, offset = encoding.predictors(rows)
    encoding.require_finite(x, offset)
    whole = np.column_stack([x, offset]).reshape(*shape, -1)
    change = np.tensordot(shares, whole - whole[:, :1], (0, 2))
    return change[..., :-1], change[..., -1]


def estimable(regression: AnalysisModel, weights: np.ndarray) -> np.ndarray:
    """Mark the rows of weights, on the whole model matrix, that no term left out would change."""
    encoding, family = regression.encoding, regression.family
    kept = np.isin(encoding.terms, regression.terms)
    known = np.ones(len(weights), bool)
    if all(term == "Intercept" for term in np.array(encoding.terms)[~kept]):
        return known
    for i in range(encoding.completed.m):
        problem = encoding.problem(i)
        x = family.conditioned(problem).x
        lengths = np.linalg.norm(x, axis=0)
        lengths[lengths == 0] = 1
        x, scaled = x / lengths, weights / lengths
        aliases = np.linalg.lstsq(x[:, kept], x[:, ~kept], rcond=None)[0]
        left = np.abs(scaled[:, ~kept] - scaled[:, kept] @ aliases).max(axis=1)
        known &= left <= 1e-6 * np.abs(scaled).max(axis=1)
    return known


def on_coefficients(regression: AnalysisModel, weights: np.ndarray) -> np.ndarray:
    """Turn weights on the whole model matrix into (row, equation, coefficient)."""
    return np.tensordot(regression.estimated(weights), regression.equations.loadings, (1, 1))


def crossed(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Return every pair of labels, in the order given."""
    one, other = np.indices((len(outer), len(inner))).reshape(2, -1)
    parts = [outer.get_level_values(j)[one] for j in range(outer.nlevels)]
    parts += [inner.get_level_values(j)[other] for j in range(inner.nlevels)]
    # Levels in order of appearance keep the codes sorted, so that pandas looks rows up quietly.
    codes, levels = zip(*(part.factorize() for part in parts), strict=True)
    return pd.MultiIndex(list(levels), list(codes), names=[*outer.names, *inner.names])
