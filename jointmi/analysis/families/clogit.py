"""Conditional logistic regression, by maximum likelihood or with Firth's penalty."""

from functools import partial

import numpy as np

from jointmi.analysis.families.family import (
    LOG,
    FitData,
    FitFamily,
    Options,
    Solution,
    Solutions,
    invert,
    maximum,
)
from jointmi.analysis.families.sandwich import SCORE_COV_TYPES, make_robust, make_robust_by_subject
from jointmi.errors import DataError
from jointmi.numerics.conditional_likelihood import Sets, evaluate, newton_in_step


def _condition(problem: FitData) -> tuple[np.ndarray, np.ndarray]:
    """Keep the sets with a case and a control, sorted, each measured from its first case."""
    assert problem.groups is not None
    sizes = np.bincount(problem.groups)
    cases = np.bincount(problem.groups, problem.y)
    informative = (cases > 0) & (cases < sizes)
    if not informative.any():
        raise DataError("No set has both a case and a control. Check the outcome and groups.")
    order = np.argsort(2 * problem.groups - problem.y, kind="stable")
    rows, sizes = order[np.repeat(informative, sizes)], sizes[informative]
    first, weights = np.repeat(rows[np.cumsum(sizes) - sizes], sizes), problem.weights
    if weights is not None and (weights[rows] != weights[first]).any():
        raise DataError("Weights in a conditional logistic fit must be constant within each set.")
    return rows, first


def _as_sets(problem: FitData) -> Sets:
    assert problem.groups is not None
    changes = np.flatnonzero(problem.groups[1:] != problem.groups[:-1]) + 1
    starts = np.concatenate([[0], changes, [problem.y.size]])
    cases = np.add.reduceat(problem.y, starts[:-1]).astype(np.int64)
    weights = problem.row_weights[starts[:-1]]
    return Sets(np.ascontiguousarray(problem.x), problem.offset, starts, cases, weights)


def _solve(problem: FitData, options: Options) -> Solution:
    sets = _as_sets(problem)
    objective = partial(_penalised if options.penalty else evaluate, sets)
    start, exact = np.zeros(problem.x.shape[1]), not options.penalty
    coefficients, step = maximum(objective, start, sets.weights.mean(), exact)
    _, scores, information = evaluate(sets, coefficients)
    solution = Solution(
        coefficients,
        invert(information),
        next_step=step,
        counts={"sets": sets.cases.size, "cases": int(sets.cases.sum())},
    )
    if problem.subjects is not None:
        members = np.arange(sets.cases.size).repeat(np.diff(sets.starts))
        make_robust_by_subject(solution, scores, members, problem.subjects)
    elif options.cov_type:
        make_robust(solution, options.cov_type, scores, np.arange(sets.cases.size))
    return solution


def _solve_batch(problem: FitData, options: Options) -> Solutions | None:
    """Give the plain fits of sets with one case each, wherever Newton's method has no trouble."""
    sets = _as_sets(problem)
    if options.penalty or options.cov_type or problem.subjects is not None or sets.cases.max() > 1:
        return None
    return Solutions(*newton_in_step(sets), {"sets": sets.cases.size, "cases": sets.cases.size})


def _penalised(sets: Sets, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Add ½ log |I|. Its slope is ½ tr(I⁻¹ ∂I), by central differences in standardised terms."""
    value, scores, information = evaluate(sets, coefficients)
    slope = scores.sum(axis=0, keepdims=True)
    sign, log_determinant = np.linalg.slogdet(information)
    if not sign > 0:
        return -np.inf, slope, information
    inverse, width = np.linalg.inv(information), 1e-5
    for j, shift in enumerate(width * np.eye(coefficients.size)):
        change = evaluate(sets, coefficients + shift)[2] - evaluate(sets, coefficients - shift)[2]
        slope[0, j] += np.vdot(inverse, change) / (4 * width)
    return value + log_determinant / 2, slope, information


def _count_cases(problem: FitData) -> float:
    return problem.y.sum()


def _log_likelihood(problem: FitData, coefficients: np.ndarray, variances: np.ndarray) -> float:
    return evaluate(_as_sets(problem), coefficients)[0]


CLOGIT = FitFamily(
    "Conditional logistic regression",
    "case",
    _solve,
    _log_likelihood,
    LOG,
    ratio="odds ratio",
    size=_count_cases,
    df_origin="cases minus terms",
    cov_types=SCORE_COV_TYPES,
    grouped=True,
    condition=_condition,
    solve_batch=_solve_batch,
)
