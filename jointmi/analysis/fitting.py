"""Run one analysis on every completed data set."""

from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.analysis_model import AnalysisModel, Fitted, Unidentified
from jointmi.analysis.compatibility.checks import mismatches
from jointmi.analysis.completed import Completed, ImputedFrames, as_completed
from jointmi.analysis.description import Analysis
from jointmi.analysis.estimates import Estimate, align
from jointmi.analysis.external.adapters import is_model, read_result
from jointmi.analysis.external.columns_used import columns_used
from jointmi.analysis.external.formula_of_fit import describe_fit
from jointmi.analysis.external.gathering import columns_of, gather, separation
from jointmi.analysis.families.family import Options
from jointmi.analysis.fits import Fits
from jointmi.analysis.model_matrix import Encoding
from jointmi.analysis.preparing import prepare
from jointmi.analysis.provenance import Provenance
from jointmi.analysis.subsets import chosen_rows, subset_columns, subset_note
from jointmi.analysis.weights import sampling_weights
from jointmi.data.designs import Matched, group_label
from jointmi.errors import DataError, JointMIError, SpecificationError, listing
from jointmi.formulas.spelling import split_label
from jointmi.notes import Note, record, warn
from jointmi.sampling.chains import resolve_jobs
from jointmi.sampling.imputations import assumptions_of


def fit(
    imputations: Any,
    analysis: str | Callable[..., Any],
    family: str | None = None,
    *,
    subset: str | None = None,
    groups: Hashable = None,
    weights: Hashable = None,
    cov_type: str | None = None,
    penalty: str | None = None,
    drop_imputed_outcome: bool = False,
    n_jobs: int | None = None,
) -> Fits:
    """Fit one analysis to every completed data set.

    Parameters
    ----------
    imputations : Imputations or list of DataFrame
    analysis : str or function
        A formula such as ``"d ~ x + C(z)"``, encoded once for all the data sets; it may hold
        ``quantiles(x, 4)`` and ``trend(x, 4)``. Or a function of one completed frame that returns
        a statsmodels or lifelines fit, a tuple ``(estimates, covariance)``, or estimates alone.
    family : str
        Needed with a formula: "linear", "logistic", "probit", "ordinal", "multinomial",
        "poisson", "negbin", "cox", "clogit" or "mixed". "linear" takes random effects such as
        ``(1 + x | g)``, and "logistic" takes ``(1 | g)``. "mixed" is linear with a random intercept
        for `groups`. "cox" takes the outcome ``Surv(time, event)``, and ``strata(s)``.
    subset : str, optional
        An expression such as ``"age >= 50"``, which chooses rows in each completed frame.
    groups : column label, optional
        The matched sets or clusters. Default: those that the formula names, else the design's,
        else the subjects.
    weights : column label, optional
        Precision weights; with a robust `cov_type`, sampling weights. Under "cox" they make "HC0"
        the default. Otherwise, weights that look like sampling weights draw a warning.
    cov_type : {"HC0", "HC1", "HC2", "HC3", "cluster", "nonrobust"}, optional
        A sandwich covariance in place of the model's own. "cluster" is by `groups`. Under "clogit"
        it also allows for subjects in several sets: those of the imputations, or else `groups`,
        where the formula names the sets by ``strata()``.
    penalty : {"firth"}, optional
        For "clogit": Firth's penalty, which keeps estimates finite under separation.
    drop_imputed_outcome : bool
        Leave out the rows whose outcome was imputed.
    n_jobs : int, optional
        Threads to fit on; -1 for one per core. Default: one.

    Returns
    -------
    Fits

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()
    >>> fits = jm.fit([data], "d ~ gall + est", "clogit", groups="set")
    >>> fits.draws["term"].values.tolist()
    ['gall[T.Yes]', 'est[T.Yes]']
    """
    completed = as_completed(imputations)
    threads = 1 if n_jobs is None else resolve_jobs(n_jobs)
    if isinstance(analysis, str):
        options = Options(cov_type, penalty)
        regression, described, notes = prepare(
            completed, analysis, family, options, groups, weights, drop_imputed_outcome, subset
        )
        notes = [*_check(completed, described), *notes]
        unexplained = weights if cov_type is None and regression.options.cov_type is None else None
        fits = _fit_regression(regression, notes, threads, unexplained)
    elif callable(analysis):
        given = [family, groups, weights, cov_type, penalty, drop_imputed_outcome or None]
        if any(argument is not None for argument in given):
            raise SpecificationError(
                "family, groups, weights, cov_type, penalty and drop_imputed_outcome apply to a "
                "formula. With a function, make those choices inside it."
            )
        fits = _fit_function(completed, analysis, threads, subset)
    else:
        raise SpecificationError(
            f"analysis must be a formula or a function of one DataFrame, not {analysis!r}."
        )
    fits._estimates.require_valid()
    if isinstance(completed, ImputedFrames):
        fits._estimates.provenance = Provenance(completed.imputations)
    return fits


def _check(completed: Completed, analysis: Analysis) -> list[Note]:
    """Warn of each mismatch between an analysis and its imputations."""
    if not isinstance(completed, ImputedFrames):
        return []
    found = mismatches(completed, analysis)
    for note in found:
        if note.warning and note.code != "baseline":  # which `pool` gives
            warn(note)
    return found


def _fit_regression(
    regression: AnalysisModel, notes: list[Note], threads: int, weights: Hashable
) -> Fits:
    """Fit every data set. `weights` names them only if the user has not said what they are."""
    regression, results = _solve_identified(regression, notes, threads)
    for note in () if weights is None else sampling_weights(regression, results[0], weights):
        record(notes, note)
    family, estimates = regression.family, align([result.estimate for result in results])
    penalised = " with Firth's penalty" if regression.options.penalty else ""
    estimates.title = f"{family.title}{penalised}: {regression.encoding.formula.text}"
    estimates.ratio, estimates.intercepts = family.ratio, regression.equations.intercepts
    if names := regression.components:
        estimates.components = pd.DataFrame([r.variances for r in results], columns=names)
    if singular := sum(result.singular for result in results):
        text = (
            f"The fit is singular in {singular} of {len(results)} data sets: a random effect has "
            "no variance, or is determined by the others. Those fits count like any other."
        )
        notes.append(Note(text, code="singular"))
    diverging, labels = [r.diverging for r in results], regression.encoding.completed.labels
    for note in separation(diverging, labels, firth=family.outcome == "case"):
        record(notes, note)
    estimates.notes = [*_sample_notes(regression, results), *notes]
    return Fits(estimates, regression.encoding.completed.shape, regression)


def _solve_identified(
    regression: AnalysisModel, notes: list[Note], threads: int
) -> tuple[AnalysisModel, list[Fitted]]:
    """Fit every data set, leaving out of all of them any term that one cannot estimate."""
    m = regression.encoding.completed.m
    while regression.terms:
        results = _solve_each(regression, threads)
        failures = {i: r for i, r in enumerate(results) if isinstance(r, Unidentified)}
        if not failures:
            return regression, results
        where = "" if len(failures) == m else f" in imputations {listing(failures)}"
        within = " within every stratum" if regression.encoding.formula.strata else ""
        within = " within every set" if regression.family.outcome == "case" else within
        for reason in sorted({failure.reason for failure in failures.values()}):
            named = {term for f in failures.values() if f.reason == reason for term in f.terms}
            lost = [term for term in regression.terms if term in named]
            expected = [term for term in lost if _is_matched_on(regression.encoding, term)]
            for terms in filter(None, [expected, [t for t in lost if t not in expected]]):
                text = f"Left out of every fit, as {reason}{within}{where}: {listing(terms)}."
                columns = columns_of(terms, regression.encoding.completed.labels)
                warning = terms is not expected
                record(notes, Note(text, code="term_left_out", columns=columns, warning=warning))
            regression = regression.without(lost)
    raise DataError(f"{regression.encoding.formula.text!r} has no term that can be estimated.")


def _solve_each(regression: AnalysisModel, threads: int) -> list[Any]:
    """Fit the data sets, in batches if those are quicker. What a batch leaves is fitted alone."""

    def solve(batch: range) -> list[Any]:
        fits: list[Fitted | None] = [None] * len(batch)
        if len(batch) > 1:
            with suppress(JointMIError):
                fits = regression.solve_batch(batch)
        return [fit or _attempt(regression.solve, i) for i, fit in zip(batch, fits, strict=True)]

    stack, m = regression.encoding.stack, regression.encoding.completed.m
    size = stack.batch_size() if stack and regression.family.solve_batch else 1
    batches = [range(i, min(i + size, m)) for i in range(0, m, size)]
    return [one for each in _map(solve, batches, threads) for one in each]


def _is_matched_on(encoding: Encoding, name: str) -> bool:
    """Say whether sets or strata absorb a term that is declared, or is there for an interaction."""
    term, design, formula = encoding.term_of(name), encoding.completed.design, encoding.formula
    declared = {*formula.strata, *map(str, design.on if isinstance(design, Matched) else ())}
    columns = term.columns
    if len(own := columns_of([name], map(str, columns))) == len(split_label(name)):
        columns = frozenset(map(str, own))  # x:g brings the columns of g, if the formula lacks it
    modifies = any(columns < other.columns for other in formula.terms)
    expected = bool(columns) and (columns <= declared or modifies)
    return expected and all(map(encoding.is_absorbed, columns))


def _fit_function(
    completed: Completed, analysis: Callable[..., Any], threads: int, subset: str | None
) -> Fits:
    choosing = subset_columns(completed, subset)
    rows = None if subset is None else chosen_rows(completed, subset)
    kept = []  # the first result, for what it tells of the analysis

    def run(i: int) -> Estimate:
        frame = completed.complete(i)
        result = analysis(frame if rows is None else frame[rows[i]])
        if i == 0:
            kept.append(result)
        return read_result(result)

    results, notes = _map(partial(_attempt, run), range(completed.m), threads), []
    if isinstance(completed, ImputedFrames):
        first = completed.complete(0) if rows is None else completed.complete(0)[rows[0]]
        described = _describe(completed, first, analysis, kept[0], results)
        if rows is not None:
            described = replace(described, subset=choosing, condition=subset, chosen=rows[0])
        notes = _check(completed, described)
    if subset is not None and rows is not None:
        notes.append(subset_note(completed, subset, rows))
    estimates = gather(results, completed.labels)
    for note in estimates.notes:
        warn(note)
    estimates.notes[:0] = notes
    return Fits(estimates, completed.shape)


def _describe(
    completed: ImputedFrames,
    frame: pd.DataFrame,
    function: Callable[..., Any],
    result: Any,
    each: list[Estimate],
) -> Analysis:
    """Learn what a function does from its first result, and failing that by trying it."""
    analysis, whole = Analysis(), False
    if is_model(result):
        analysis, whole = describe_fit(result, frame.copy(), group_label(completed.design))
    excluded = assumptions_of(completed.imputations).excluded
    unexplained = [k for k in excluded if str(k) not in analysis.columns and k != analysis.groups]
    if whole or all(np.array_equal(one.values, each[0].values) for one in each):
        return analysis
    # An identifier may order or join the rows, but has no association to lose.
    unexplained = [k for k in unexplained if frame[k].dtype.kind == "f" or not frame[k].is_unique]
    read = columns_used(function, frame, each[0], unexplained)
    return replace(analysis, also_reads=(*analysis.also_reads, *map(str, read)), reads_imputed=True)


def _attempt(task: Callable[[int], Any], i: int) -> Any:
    """Run a task for one imputation, and name that if it fails."""
    try:
        return task(i)
    except Unidentified as unidentified:
        return unidentified
    except Exception as error:
        kind = "" if isinstance(error, JointMIError) else f"{type(error).__name__}: "
        raise DataError(
            f"The analysis failed in imputation {i} (counted from 0). {kind}{error}"
        ) from error


def _map(task: Callable[[Any], Any], each: Iterable[Any], threads: int) -> list[Any]:
    if threads == 1:
        return list(map(task, each))
    with ThreadPoolExecutor(threads) as executor:
        return list(executor.map(task, each))


def _sample_notes(regression: AnalysisModel, results: list[Fitted]) -> list[Note]:
    """Count what was analysed, and the sets that carry no information."""
    counts = []
    for name in results[0].counts:
        least, most = (pick(r.counts[name] for r in results) for pick in (min, max))
        counts.append(f"{least:,} {name}" if least == most else f"{least:,} to {most:,} {name}")
    notes = [Note(f"Fitted to {', '.join(counts)}.", code="sample")]
    if regression.family.outcome == "case":
        sets = np.unique(np.asarray(regression.encoding.problem(0).groups)).size
        if idle := sets - results[0].counts["sets"]:
            text = f"{idle} of {sets} sets lack a case or a control, and are uninformative."
            notes.append(Note(text, code="uninformative_sets"))
    return notes
