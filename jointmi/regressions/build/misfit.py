"""Warnings where a model takes the analysis's errors at its word, and the complete rows deny it.

An analysis with a sandwich stays valid then, but imputations that are weighed by it are biased.
"""

import numpy as np
from scipy.special import chdtrc, ndtri

from jointmi.data.sets import correlation_within
from jointmi.errors import listing
from jointmi.formulas.reading import labels_named
from jointmi.regressions.build.assembly import Assembly

_LEVEL = 1e-4
# Being missing by the outcome distorts the complete rows a little, so a departure must be large.
_LEAST_DISPERSION, _LEAST_UNEVENNESS = 1.3, 0.4
_LEAST_CORRELATION = 0.1
_ROWS_PER_TERM, _STEPS = 10, 25


def check_variance(assembly: Assembly) -> None:
    """Test the variance of a linear or Poisson analysis that weighs the draws of covariates."""
    table, analysis = assembly.table, assembly.analysis
    weighed = [visit.column.label for visit in assembly.visits if 0 in visit.readers[1:]]
    if analysis.flexible or analysis.family not in ("linear", "poisson") or not weighed:
        return
    if (complete := _complete_rows(assembly)) is None:
        return
    _, x, y, offset = complete
    with np.errstate(all="ignore"):
        fault = _spread(x, y - offset) if analysis.family == "linear" else _counts(x, y, offset)
    if fault:
        formula = analysis.formulas[0]
        outcome = labels_named(formula.outcome_columns, table.encoded.frame.columns)
        table.encoded.note(
            f"In the complete rows, the variance of {listing(outcome)} {fault}. This model does "
            f"not allow for that, which biases the imputations of {listing(weighed)}. Use "
            f"jm.SMCFCS({formula.text!r}, {analysis.family!r}, flexible=True).",
            code="variance_not_reflected",
            columns=[*outcome, *weighed],
            warning=True,
        )


def check_independence(assembly: Assembly) -> None:
    """Test for correlated outcomes, where each of a subject's rows counts in full for its value."""
    encoded, equations = assembly.table.encoded, assembly.equations
    weighed = [
        column.label
        for column, (own, *others), *_ in assembly.visits
        if column.subject_level and 0 in others and not equations[own].offsets
    ]
    if not weighed or equations[0].conditioned or (complete := _complete_rows(assembly)) is None:
        return
    (rows, x, y, offset), subjects = complete, encoded.subjects
    assert subjects is not None
    x = np.c_[x, offset]
    correlation, error = correlation_within(y - x @ np.linalg.lstsq(x, y)[0], subjects[rows])
    if correlation > max(_LEAST_CORRELATION, -ndtri(_LEVEL) * error):
        encoded.note(
            f"The outcomes of one {encoded.subject!r} are correlated ({correlation:.2f}), but "
            f"the imputation of {listing(weighed)} takes them as independent, which biases it. "
            f"Pass design=jm.Clustered({encoded.subject!r}).",
            code="subject_rows_correlated",
            columns=[encoded.subject, *weighed],
            warning=True,
        )


def _complete_rows(assembly: Assembly) -> tuple[np.ndarray, ...] | None:
    """Return those with the analysis's design, outcome and offset, if a plain fit can use them."""
    equation, values = assembly.equations[0], assembly.table.program.values
    (terms, whitening), complete = equation.basis, np.ones(values[0].size, bool)
    for visit in (visit for visit in assembly.visits if 0 in visit.readers):
        complete[visit.column.rows] = False
    if equation.random or complete.sum() < _ROWS_PER_TERM * (equation.basis.size + 2):
        return None
    raw = np.array([values[term.slot][complete] for term in terms])
    *mixed, offset = whitening @ raw[: whitening.shape[1]]
    x = np.vstack([*mixed, raw[whitening.shape[1] :]]).T
    return complete, x, values[equation.response.slot][complete], offset


def _spread(x: np.ndarray, y: np.ndarray) -> str | None:
    """Regress the squared residuals on the terms (Koenker 1981)."""
    squares = (y - x @ np.linalg.lstsq(x, y)[0]) ** 2
    explained = np.var(x @ np.linalg.lstsq(x, squares)[0])
    clear = chdtrc(x.shape[1] - 1, y.size * explained / squares.var()) < _LEVEL
    large = np.sqrt(explained) > _LEAST_UNEVENNESS * squares.mean()
    return "changes with the analysis's terms" if clear and large else None


def _counts(x: np.ndarray, y: np.ndarray, offset: np.ndarray) -> str | None:
    """Compare squared residuals with the means. Single events with an offset are survival times."""
    if y.max() <= 1 and offset.any():
        return None
    eta = np.log(0.5 * (y + y.mean()))
    for _ in range(_STEPS):
        root = np.exp(0.5 * eta.clip(-30, 30))
        working = root * (eta - offset) + y / root - root
        if not np.isfinite(working).all():
            return None
        eta = offset + x @ np.linalg.lstsq(x * root[:, None], working)[0]
    excess, means = (y - np.exp(eta)) ** 2 - y, np.exp(eta)
    ratio = 1 + excess.sum() / means.sum()
    clear = chdtrc(1, y.size * excess.mean() ** 2 / excess.var()) < _LEVEL
    large = not 1 / _LEAST_DISPERSION < ratio < _LEAST_DISPERSION
    return f"is {ratio:.1f} times a Poisson count's" if clear and large else None
