"""The test of trend: a model refitted with its levels' effects in proportion to their scores."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.linalg import null_space

from jointmi.analysis.analysis_model import AnalysisModel
from jointmi.analysis.estimates import align
from jointmi.pooling.pooled import Pooled, basis_of


@dataclass(frozen=True, kw_only=True)
class _Constrained(AnalysisModel):
    """A regression whose terms are combinations of those of a `full` one."""

    full: AnalysisModel
    combinations: np.ndarray  # (term of the full model, term)

    def estimated(self, x: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.moveaxis(self.full.estimated(x), 1, -1) @ self.combinations, -1, 1)


def trend_p_values(
    pooled: Pooled, effects: np.ndarray, scores: np.ndarray, equation: int = 0
) -> list[float]:
    """Test for a trend in each subgroup, as a fit with the scores in place of the factor would.

    `effects` is (subgroup, level, term): each level's effect, as weights of the regression's terms.
    `scores` are the levels' own, less that of the reference. `equation` is a multinomial model's.
    """
    estimates, level, _, full = basis_of(pooled)
    assert full is not None
    slopes = effects / scores[:, None]
    touched = slopes.any(axis=(0, 1))
    free = null_space((slopes - slopes[:, :1]).reshape(-1, touched.size)[:, touched])
    identity = np.eye(touched.size)
    combinations = np.hstack([identity[:, ~touched], identity[:, touched] @ free])
    kept = [term for term, scored in zip(full.terms, touched, strict=True) if not scored]
    terms = (*kept, *(f"trend[{j}]" for j in range(free.shape[1])))
    parts = {field.name: getattr(full, field.name) for field in fields(full)}
    parts["terms"] = terms
    model = _Constrained(**parts, full=full, combinations=combinations)
    fitted = align([model.solve(i).estimate for i in range(pooled.m)])
    if estimates.df_origin == "as given":
        fitted = replace(fitted, df_complete=estimates.df_complete, term_df=None)
    weights = slopes[:, 0] @ combinations @ model.equations.loadings[equation]
    return Pooled(fitted, level).contrast(weights.tolist())["p_value"].tolist()
