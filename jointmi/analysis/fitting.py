"""Run one analysis on every completed data set."""

from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from jointmi.analysis.adapters import is_model, read_result
from jointmi.analysis.completed import Completed, ImputedFrames, as_completed
from jointmi.analysis.description import Analysis, grouping_of
from jointmi.analysis.estimates import Estimate, align
from jointmi.analysis.families import FAMILIES
from jointmi.analysis.families.family import Family, Options
from jointmi.analysis.fits import Fits
from jointmi.analysis.gathering import columns_of, gather, separation
from jointmi.analysis.mismatch import mismatches
from jointmi.analysis.model_matrix import Encoding
from jointmi.analysis.probing import columns_read
from jointmi.analysis.provenance import Provenance
from jointmi.analysis.recovery import recover
from jointmi.analysis.regression import Fitted, Regression, Unidentified
from jointmi.data.designs import group_label
from jointmi.errors import (
    Advice,
    DataError,
    JointMIError,
    SpecificationError,
    advised,
    listing,
    require_choice,
)
from jointmi.formulas.reading import Formula, labels_named, read_formula
from jointmi.notes import Note, record, warn
from jointmi.sampling.chains import resolve_jobs
from jointmi.sampling.imputations import assumptions_of


def fit(
    imputations: Any,
    analysis: str | Callable[..., Any],
    family: str | None = None,
    *,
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
        A formula such as ``"d ~ x + C(z)"``, encoded once for all the data sets. Or a function of
        one completed frame that returns a statsmodels or lifelines fit, a tuple
        ``(estimates, covariance)``, or estimates alone.
    family : {"clogit", "linear", "logistic", "probit", "poisson", "mixed", "cox"}
        Needed with a formula. "mixed" is linear with a random intercept, by REML; "cox" takes
        the outcome ``Surv(time, event)``.
    groups : column label, optional
        The matched sets or clusters. Default: those of the design.
    weights : column label, optional
        Precision weights; with a robust `cov_type`, sampling weights.
    cov_type : {"HC0", "HC1", "HC2", "HC3", "cluster"}, optional
        A sandwich covariance in place of the model's own.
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
    options = Options(None if cov_type == "nonrobust" else cov_type, penalty)
    if isinstance(analysis, str):
        regression, notes = _prepare(
            completed, analysis, family, options, groups, weights, drop_imputed_outcome
        )
        fits = _fit_regression(regression, notes, threads)
    elif callable(analysis):
        given = [family, groups, weights, cov_type, penalty, drop_imputed_outcome or None]
        if any(argument is not None for argument in given):
            raise SpecificationError(
                "family, groups, weights, cov_type, penalty and drop_imputed_outcome apply to a "
                "formula. With a function, make those choices inside it."
            )
        fits = _fit_function(completed, analysis, threads)
    else:
        raise SpecificationError(
            f"analysis must be a formula or a function of one DataFrame, not {analysis!r}."
        )
    fits._estimates.require_valid()
    if isinstance(completed, ImputedFrames):
        fits._estimates.provenance = Provenance(completed.imputations)
    return fits


def _family(name: Any, options: Options, weights: Hashable) -> Family:
    if name is None:
        raise SpecificationError(f"A formula needs a family: one of {listing(FAMILIES, 10)}.")
    require_choice(name, FAMILIES, "family")
    family = FAMILIES[name]
    if options.cov_type is not None:
        require_choice(options.cov_type, ("nonrobust", *family.cov_types), f"{name} cov_type")
    if options.penalty is not None:
        require_choice(options.penalty, ["firth"], "penalty")
        if name != "clogit":
            raise SpecificationError(f"penalty='firth' is for 'clogit', not {name!r}.")
    if weights is not None and not family.weighted:
        raise SpecificationError(f"The family {name!r} takes no weights. Pass a function instead.")
    return family


def _prepare(
    completed: Completed,
    text: str,
    name: str | None,
    options: Options,
    groups: Hashable,
    weights: Hashable,
    drop_imputed_outcome: bool,
) -> tuple[Regression, list[Note]]:
    """Encode the formula, and return the regression with the notes made on the way."""
    family = _family(name, options, weights)
    groups = group_label(completed.design) if groups is None else groups
    named = {"groups": groups, "weights": weights}
    for role, label in named.items():
        if not isinstance(label, Hashable):
            raise SpecificationError(f"{role} must name a column, not be a {type(label).__name__}.")
        if label is not None:
            require_choice(label, completed.labels, f"{role} column")
    formula = read_formula(text, completed.labels, [v for v in named.values() if v is not None])
    grouped = family.grouped or options.cov_type == "cluster"
    if grouped and groups is None:
        advice = Advice("Name their column with groups=, or impute with a design.", "no_groups")
        raise advised(SpecificationError, "This analysis needs sets or clusters.", advice)
    kept = _observed_outcome(completed, formula) if drop_imputed_outcome else None
    used_groups = groups if grouped else None
    encoding = Encoding(completed, formula, family.outcome, used_groups, weights, kept)
    grouping = grouping_of(name, options.cov_type == "cluster")
    analysis = Analysis(formula, name, grouping, groups, observed_outcome=kept is not None)
    notes = _check(completed, analysis)
    if groups is not None and not grouped and str(groups) not in formula.columns:
        text = f"Rows are treated as independent: {groups!r} plays no part in the fit."
        notes.append(Note(text, code="independent_rows", columns=[groups]))
    if kept is not None:
        text = f"{(~kept).sum()} rows with an imputed outcome are left out."
        notes.append(Note(text, code="imputed_outcome_dropped"))
    if encoding.event is not None:
        notes.append(Note(f"The event is {formula.outcome.expr} = {encoding.event}.", code="event"))
    if weights is not None:
        notes.append(Note(f"Weighted by {weights!r}.", code="weights", columns=[weights]))
    if options.cov_type:
        by = f" by {groups!r}" if options.cov_type == "cluster" else ""
        notes.append(Note(f"Sandwich standard errors ({options.cov_type}{by}).", code="sandwich"))
    regression = Regression(encoding, family, options, tuple(encoding.terms))
    return regression.without(["Intercept"] if family.condition else []), notes


def _check(completed: Completed, analysis: Analysis) -> list[Note]:
    """Warn of each mismatch between an analysis and its imputations."""
    if not isinstance(completed, ImputedFrames):
        return []
    found = mismatches(completed, analysis)
    for note in found:
        if note.warning and note.code != "baseline":  # which `pool` gives
            warn(note)
    return found


def _observed_outcome(completed: Completed, formula: Formula) -> np.ndarray:
    if not isinstance(completed, ImputedFrames):
        raise SpecificationError(
            "drop_imputed_outcome needs Imputations: a list of frames does not say which cells "
            "were imputed. See Imputations.from_long."
        )
    return ~completed.imputed_rows(labels_named(formula.outcome_columns, completed.labels))


def _fit_regression(regression: Regression, notes: list[Note], threads: int) -> Fits:
    regression, results = _solve_identified(regression, notes, threads)
    family, estimates = regression.family, align([result.estimate for result in results])
    penalised = " with Firth's penalty" if regression.options.penalty else ""
    estimates.title = f"{family.title}{penalised}: {regression.encoding.formula.text}"
    estimates.ratio = family.ratio
    if len(results[0].variances) == 2:
        estimates.components = np.array([result.variances for result in results])
    diverging, labels = [r.diverging for r in results], regression.encoding.completed.labels
    for note in separation(diverging, labels, firth=family.outcome == "case"):
        record(notes, note)
    estimates.notes = [*_sample_notes(regression, results), *notes]
    return Fits(estimates, regression.encoding.completed.shape, regression)


def _solve_identified(
    regression: Regression, notes: list[Note], threads: int
) -> tuple[Regression, list[Fitted]]:
    """Fit every data set, leaving out of all of them any term that one cannot estimate."""
    m = regression.encoding.completed.m
    while regression.terms:
        results = _each(regression.solve, m, threads)
        failures = {i: r for i, r in enumerate(results) if isinstance(r, Unidentified)}
        if not failures:
            return regression, results
        where = "" if len(failures) == m else f" in imputations {listing(failures)}"
        within = " within every set" if regression.family.outcome == "case" else ""
        for kind, reason in [("constant", "constant"), ("collinear", "determined by other terms")]:
            lost = [
                t for t in regression.terms if any(t in getattr(f, kind) for f in failures.values())
            ]
            if lost:
                text = f"Left out of every fit, as {reason}{within}{where}: {listing(lost)}."
                columns = columns_of(lost, regression.encoding.completed.labels)
                record(notes, Note(text, code="term_left_out", columns=columns, warning=True))
                regression = regression.without(lost)
    raise DataError(f"{regression.encoding.formula.text!r} has no term that can be estimated.")


def _fit_function(completed: Completed, analysis: Callable[..., Any], threads: int) -> Fits:
    kept = []  # the first result, for what it tells of the analysis

    def run(i: int) -> Estimate:
        result = analysis(completed.complete(i))
        if i == 0:
            kept.append(result)
        return read_result(result)

    results, notes = _each(run, completed.m, threads), []
    if isinstance(completed, ImputedFrames):
        notes = _check(completed, _describe(completed, analysis, kept[0], results))
    estimates = gather(results, completed.labels)
    for note in estimates.notes:
        warn(note)
    estimates.notes[:0] = notes
    return Fits(estimates, completed.shape)


def _describe(
    completed: ImputedFrames, function: Callable[..., Any], result: Any, each: list[Estimate]
) -> Analysis:
    """Learn what a function does from its first result, and failing that by trying it."""
    analysis, whole = Analysis(), False
    if is_model(result):
        analysis, whole = recover(result, completed.complete(0), group_label(completed.design))
    excluded = assumptions_of(completed.imputations).excluded
    unexplained = [k for k in excluded if str(k) not in analysis.columns and k != analysis.groups]
    if whole or all(np.array_equal(one.values, each[0].values) for one in each):
        return analysis
    frame = completed.complete(0)
    # An identifier may order or join the rows, but has no association to lose.
    unexplained = [k for k in unexplained if frame[k].dtype.kind == "f" or not frame[k].is_unique]
    read = columns_read(function, frame, each[0], unexplained)
    return replace(analysis, also_reads=(*analysis.also_reads, *map(str, read)), reads_imputed=True)


def _each(task: Callable[[int], Any], m: int, threads: int) -> list[Any]:
    """Run a task for every imputation, naming the one in which it fails."""

    def attempt(i: int) -> Any:
        try:
            return task(i)
        except Unidentified as unidentified:
            return unidentified
        except Exception as error:
            kind = "" if isinstance(error, JointMIError) else f"{type(error).__name__}: "
            raise DataError(
                f"The analysis failed in imputation {i} (counted from 0). {kind}{error}"
            ) from error

    if threads == 1:
        return [attempt(i) for i in range(m)]
    with ThreadPoolExecutor(threads) as executor:
        return list(executor.map(attempt, range(m)))


def _sample_notes(regression: Regression, results: list[Fitted]) -> list[Note]:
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
