"""A test of whether the observed rows' associations differ between a subset and the rest.

The test is of an interaction in the regression of an incomplete column on the others. That
conditions on the outcome, so it is valid under missing at random (MAR), and it uses every observed
value, even one whose matched set is incomplete. But it can mistake a curve for an interaction, so
the analysis, fitted to the complete rows, must show a difference too.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri

from jointmi.analysis.analysis_model import AnalysisModel, Unidentified
from jointmi.analysis.compatibility.pair import Pair
from jointmi.analysis.compatibility.parallel_slopes import as_numbers, orthogonal
from jointmi.analysis.completed import ListedFrames
from jointmi.analysis.families import FAMILIES, WITH_RANDOM_EFFECTS
from jointmi.analysis.families.family import Options
from jointmi.analysis.model_matrix import Encoding
from jointmi.errors import JointMIError
from jointmi.formulas.reading import FormulaTerm

LEVEL = 0.002
_AGREEMENT = 0.05  # the level at which the analysis must show it too
_MOST_TERMS = 60


class Difference(NamedTuple):
    """A coefficient in the complete rows of the subset, and in those of the rest."""

    name: str
    term: FormulaTerm
    inside: float
    outside: float
    error: float  # the standard error of `inside`


def differences(
    pair: Pair, terms: list[FormulaTerm], inside: np.ndarray, outside: np.ndarray
) -> list[Difference]:
    """Return the coefficients of some terms that differ, with Bonferroni's correction."""
    choosing = pair.assumed.sources(pair.labels(pair.analysis.subset))
    if not terms or pair.analysis.family is None or not set(choosing).isdisjoint(pair.outcomes):
        return []
    rows = (inside | outside) & pair.data[pair.columns].notna().all(axis=1).to_numpy()
    try:
        regression = _regression(pair, pair.first[rows])
        ours, theirs = (_coefficients(regression, part[rows]) for part in (inside, outside))
    except (JointMIError, np.linalg.LinAlgError):  # the complete rows are too few to tell
        return []
    tested = [key for key in ours if key in theirs and key[1] in terms]
    found, level = [], LEVEL / len(terms)
    for name, term in tested:
        (one, variance), (other, more) = ours[name, term], theirs[name, term]
        p_value = 2 * ndtr(-abs(one - other) / np.sqrt(variance + more))
        # A subset that an incomplete column chooses always modifies that column's regression.
        alone = any(k in pair.imputed and str(k) in term.columns for k in choosing)
        if p_value < (LEVEL / len(tested) if alone else _AGREEMENT) and (
            alone or _in_imputing(pair, term, inside, outside) < level
        ):
            found.append(Difference(name, term, one, other, np.sqrt(variance)))
    return found


def _regression(pair: Pair, rows: pd.DataFrame) -> AnalysisModel:
    analysis, formula = pair.analysis, pair.analysis.formula
    assert formula is not None
    assert analysis.family is not None
    family = (FAMILIES if formula.groups is None else WITH_RANDOM_EFFECTS)[analysis.family]
    if family.grouped and analysis.groups is None:
        raise JointMIError("The groups of a function's fit are unknown.")
    groups = analysis.groups if family.grouped else None
    encoding = Encoding(ListedFrames([rows]), formula, family.outcome, groups)
    regression = AnalysisModel(encoding, family, Options(), tuple(encoding.terms))
    return regression.without(["Intercept"] if family.condition else [])


def _coefficients(
    regression: AnalysisModel, rows: np.ndarray
) -> dict[tuple[str, FormulaTerm], tuple[float, float]]:
    """Fit some rows, and return each finite estimate and its variance, by label and term."""
    if not rows.any():
        return {}
    encoding = regression.encoding.on(regression.encoding.completed, [rows])
    regression = replace(regression, encoding=encoding)
    while regression.terms:
        try:
            fitted = regression.solve(0)
        except Unidentified as lost:
            regression = regression.without(lost.terms)
            continue
        labels, values, covariance = fitted.estimate[:3]
        assert covariance is not None
        names = [regression.terms[j] for j in regression.equations.loadings.any(0).argmax(0)]
        return {
            (labels[k], encoding.term_of(name)): (values[k], covariance[k, k])
            for k, name in enumerate(names)
            if name not in fitted.diverging and covariance[k, k] > 0
        }
    return {}


def _in_imputing(pair: Pair, term: FormulaTerm, inside: np.ndarray, outside: np.ndarray) -> float:
    """Return a term's p-value, from the regressions of its imputed columns and of the outcome."""
    own, p_values = pair.labels(sorted(term.columns)), []
    for label in (k for k in [*own, *pair.outcomes] if k in pair.imputed):
        needed = list(dict.fromkeys([label, *pair.labels(pair.analysis.subset)]))
        rows = (inside | outside) & pair.data[needed].notna().all(axis=1).to_numpy()
        tested = [k for k in (pair.outcomes if label in own else own) if k != label]
        p_values.append(_p_value(pair, pair.first[rows], inside[rows], label, tested))
    return min(p_values) * len(p_values)


def _p_value(
    pair: Pair, rows: pd.DataFrame, inside: np.ndarray, label: Hashable, tested: list[Hashable]
) -> float:
    """Return that of a robust score test of the subset's products with the tested columns."""
    column, groups = rows[label], pair.units
    if column.dtype.kind in "iuf":
        column = pd.Series(ndtri(column.rank().to_numpy(float) / (len(column) + 1)))
    given = dict.fromkeys([*tested, *pair.columns, *(pair.imputed[label].predictors or ())])
    others = as_numbers(rows[[k for k in given if k != label]])[:, :_MOST_TERMS]
    modified = orthogonal(as_numbers(rows[tested]))
    basis = orthogonal(np.column_stack([inside, others, modified**2]))

    def residuals(values: np.ndarray) -> np.ndarray:
        values = orthogonal(values)
        return values - basis @ (basis.T @ values) / len(basis)

    left = residuals(as_numbers(column.to_frame()))
    products = residuals(modified * inside[:, None])
    units = np.arange(len(rows)) if groups is None else pd.factorize(rows[groups])[0]
    scores = [np.bincount(units, one * other) for one in left.T for other in products.T]
    if not scores:
        return 1.0
    sums = np.column_stack(scores)
    solution, _, rank, _ = np.linalg.lstsq(sums, np.ones(len(sums)), rcond=1e-8)
    return float(chdtrc(rank, sums.sum(axis=0) @ solution)) if rank else 1.0
