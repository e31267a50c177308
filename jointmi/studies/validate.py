"""Validation by masking: does imputation recover what a table's complete rows say?"""

import zlib
from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.analysis.compatibility.before_imputing import checked_analyses
from jointmi.analysis.completed import ListedFrames
from jointmi.analysis.fits import estimates_of
from jointmi.analysis.subsets import subset_columns
from jointmi.data.designs import Design
from jointmi.data.dtypes import blank_table
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import as_frame, check_design
from jointmi.data.subtypes import with_subtypes
from jointmi.errors import DataError, SpecificationError, require_count
from jointmi.formulas.reading import labels_named
from jointmi.imputing.dry_run import settle
from jointmi.joint.reference_based import refuse_masking
from jointmi.notes import Note, record, reworded
from jointmi.regressions import FCS
from jointmi.sampling import Imputations
from jointmi.sampling.chains import single_blas_thread
from jointmi.sampling.driver import make_plan
from jointmi.sampling.options import RunOptions
from jointmi.sampling.progress import announce_compilation, progress_bar, wanted
from jointmi.sampling.protocol import Pace, build_sampler
from jointmi.studies.competitors import Competitor, impute_by, is_model, self_contained
from jointmi.studies.masks import Masks, masks_of
from jointmi.studies.procedure import Procedure, Trouble, attempt, check_models, fit_options
from jointmi.studies.refitting import Refit
from jointmi.studies.tables import ordered_index
from jointmi.studies.validation import Validation, judge
from jointmi.studies.validation_notes import of_failures, of_masks, of_shifts, remedy_for
from jointmi.studies.visit_masks import masks_of_visits
from jointmi.studies.workers import run_tasks

DEFAULT, MASKS = "default", 20
_M, _WARMUP, _THIN = 4, 60, 5  # of each mask's run
_REFERENCE_M = 40  # where the complete rows keep censored values
_ROWS_PER_TERM = 5


def validate(
    data: Any,
    analysis: str | Callable[..., Any],
    family: str | None = None,
    *,
    models: Mapping[Any, Competitor] | None = None,
    masks: int = MASKS,
    subset: str | None = None,
    groups: Hashable = None,
    weights: Hashable = None,
    cov_type: str | None = None,
    penalty: str | None = None,
    drop_imputed_outcome: bool = False,
    design: Design = None,
    m: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: Any = None,
    exclude: Any = (),
    kinds: Mapping[Hashable, str] | None = None,
    transform: Mapping[Hashable, str] | None = None,
    censored: Mapping[Hashable, Any] | None = None,
    applies: Mapping[Hashable, Any] | None = None,
    by: Any = None,
    subject: Hashable = None,
    time: Hashable = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Validation:
    """Mask the complete rows as the others are, impute them, and see whether the estimates move.

    The rows that are complete in the analysis's columns are fitted. Each is then given the pattern
    of missing values of a real row like it, and the table is imputed and fitted again. A model
    that suits the data and the analysis recovers the first fit, on average over such masks. This
    says nothing of whether the real values are missing at random.

    Parameters
    ----------
    data : DataFrame, or anything with to_pandas()
        The table with its missing values.
    analysis, family
        As for `fit`. A function is taken to read every column that is not excluded.
    models : dict, optional
        Label to model specification or function, as for `compare`; all are given the same masks.
        By default, the one model that `impute` chooses when it is given ``analysis=``.
    masks : int
    subset, groups, weights, cov_type, penalty, drop_imputed_outcome
        As for `fit`.
    m, chains, warmup, thin : int, optional
        Of each mask's run, which is not diagnosed. By default one chain gives 4 imputations, 5
        sweeps apart, after 60. A model with lengths of its own, such as a learner, keeps them.
    design, seed, exclude, kinds, transform, censored, applies, by, subject, time
        As for `impute`.
    n_jobs, executor, progress
        As for `simulate`.

    Returns
    -------
    Validation
        With ``table``, ``failures``, ``notes`` and ``summary()``. By model and term, the table has
        the ``shift`` in standard errors, its ``shift_mc_error``, and whether it is ``flagged``.

    Warns
    -----
    JointMIWarning
        If a term is flagged, or if a model fails on some masks.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["set", "d", "gall", "ob", "est", "age"]]
    >>> design = jm.Matched("set", case="d", on="age")
    >>> result = jm.validate(data, "d ~ gall + ob + est", "clogit", design=design, seed=1)
    >>> result.table["flagged"].tolist()
    [False, False, False]
    """
    options = RunOptions.among(locals())
    fitting = fit_options(locals())
    compatible = models is None and isinstance(analysis, str)
    chosen = check_models({DEFAULT: None} if models is None else models, pairs=True)
    return run_validation(as_frame(data), chosen, masks, options, fitting, compatible)


def run_validation(
    frame: pd.DataFrame,
    models: Mapping[Hashable, Competitor],
    count: int,
    options: RunOptions,
    fitting: Mapping[str, Any],
    compatible: bool,
    matching: str | None = None,
) -> Validation:
    """Do as `validate` does, with `fitting` as the keywords of `fit`.

    A model of None is the default with that `matching`, given the analysis only if `compatible`.
    """
    require_count(count, "masks", 2)
    check_design(options.design, frame)
    frame = with_subtypes(frame, options.design)
    chains = 1 if options.chains is None else options.chains
    require_count(chains, "chains")
    m = chains * -(-_M // chains) if options.m is None else options.m
    plan = make_plan(0.0, options := replace(options, m=m, chains=chains))
    read = _columns_read(frame, options, fitting.get("subset"))
    quiet = replace(options, seed=plan.seed, n_jobs=1, executor=None, progress=False)
    shared = quiet if compatible else quiet.without_analysis()
    notes: list[Note] = []

    with announce_compilation(wanted(options.progress)):
        methods = _each(models, notes, lambda _, model: _settle(frame, model, shared, matching))
        encoded = next(iter(methods.values())).encoded
        assert encoded is not None
        read = read or [column.label for column in encoded.columns]
        by_row = options.time is None
        masks = masks_of(encoded, read) if by_row else masks_of_visits(frame, options, read)
        methods = {label: method.on(masks) for label, method in methods.items()}
        references = _each(
            methods, notes, lambda _, method: _reference(method, masks, read, quiet, fitting)
        )
        task = _Task(
            masks, {k: (methods[k], one.refit) for k, one in references.items()}, plan.seed
        )
        results = _run(task, count, options)

    shares = np.mean([task.mask(number).mean(axis=0) for number in range(count)], axis=0)
    share = shares[masks.analysed].max()
    estimates = _each(references, notes, lambda label, _: _successes(results[label]))
    tables = {
        label: judge(references[label].table, own, references[label].tested, share)
        for label, own in estimates.items()
    }
    failures = pd.DataFrame(
        [(k, i, r) for k, own in results.items() for i, r in enumerate(own) if isinstance(r, str)],
        columns=["model", "mask", "message"],
    )
    remedies = {label: remedy_for(models[label], options, compatible) for label in tables}
    for note in [
        *of_masks(masks, shares),
        *dict.fromkeys(note for label in tables for note in references[label].notes),
        *(note for label in tables for note in of_failures(label, results[label])),
        *of_shifts(tables, masks, remedies),
    ]:
        record(notes, note)
    keys = [(label, term) for label, table in tables.items() for term in table.index]
    table = pd.concat(list(tables.values())).set_axis(ordered_index(keys, ["model", "term"]))
    return Validation(table, failures, tuple(notes), len(masks.frame), count, plan.seed)


def _columns_read(frame: pd.DataFrame, options: RunOptions, subset: str | None) -> list[Hashable]:
    """List the columns that a formula and its subset read. Those of a function are unknown."""
    if callable(options.analysis):
        return []
    if not isinstance(options.analysis, str):
        raise SpecificationError(
            f"analysis must be a formula or a function of one DataFrame, not {options.analysis!r}."
        )
    (described,) = checked_analyses(frame, options)
    names = [*described.columns, *subset_columns(ListedFrames([frame]), subset)]
    return labels_named(names, frame.columns)


def _each(
    given: Mapping[Hashable, Any], notes: list[Note], step: Callable[[Hashable, Any], Any]
) -> dict[Hashable, Any]:
    """Take a step for each model, leaving out those that fail it, unless all do."""
    done: dict[Hashable, Any] = {}
    failed: dict[Hashable, Trouble] = {}
    for label, one in given.items():
        with attempt() as trouble, single_blas_thread():
            done[label] = step(label, one)
        if trouble.error:
            failed[label] = trouble
    for label, trouble in failed.items():
        if not done and trouble.error:
            raise trouble.error
        text = f"{label!r} failed, and is left out of the table: {trouble.message}"
        record(notes, Note(text, code="method_failed", warning=True))
    return done


@dataclass(frozen=True)
class _Method:
    """A model as it was settled on the real table, so that every mask is imputed alike."""

    model: Competitor
    options: RunOptions
    matching: str | None
    encoded: Encoded | None

    def on(self, masks: Masks) -> "_Method":
        """Return the method for the complete rows, without the real table."""
        options = replace(self.options, censored=masks.censored)
        return replace(self, options=options, encoded=None)

    def impute(self, frame: pd.DataFrame, **changes: Any) -> Imputations:
        options = replace(self.options, **changes)
        return impute_by(self.model, frame, options, self.matching, judge=False)


def _settle(frame: pd.DataFrame, model: Any, options: RunOptions, matching: str | None) -> _Method:
    if not is_model(model):  # the table is read as for a named model, which adds nothing to it
        encoded, _, options = settle(frame, FCS(), options)
        return _Method(model, options, None, encoded)
    refuse_masking(model)
    encoded, model, options = settle(frame, model, options, matching)
    built = model and encoded.incomplete and options.time is None
    pace = build_sampler(model, encoded).pace if built else Pace()
    warmup = next(n for n in (options.warmup, pace.warmup, _WARMUP) if n is not None)
    thin = options.thin or pace.thin or max(_THIN, pace.least_thin)
    options = replace(options, warmup=warmup, thin=thin)
    return _Method(self_contained(model), options, matching, encoded)


class _Reference(NamedTuple):
    """The fit to the complete rows."""

    table: pd.DataFrame
    tested: list[Hashable]
    refit: Refit
    notes: list[Note]


def _reference(
    method: _Method,
    masks: Masks,
    read: list[Hashable],
    options: RunOptions,
    fitting: Mapping[str, Any],
) -> _Reference:
    """Fit the unmasked rows. They are imputed too, since they may keep censored values."""
    rows = len(masks.frame)
    m = _REFERENCE_M if blank_table(masks.frame[read]).to_numpy().any() else 2
    procedure = Procedure(
        options.analysis, options.family, replace(options, m=m, chains=1), fitting
    )
    try:
        imputations = method.impute(masks.frame, m=m, chains=1)
        fits = procedure.fit(imputations)
    except DataError as error:
        raise DataError(f"The {rows:,} complete rows cannot be analysed. {error}") from error
    found = estimates_of(fits)
    if rows < _ROWS_PER_TERM * len(found.terms):
        raise DataError(
            f"Too few complete rows to validate on: {rows:,} for {len(found.terms)} terms, each of "
            f"which needs {_ROWS_PER_TERM}. Validate an analysis with fewer terms, or use jm.check."
        )
    assert found.variances is not None
    between = found.values.var(axis=0, ddof=1)
    columns = {
        "estimate": found.values.mean(axis=0),
        "std_error": np.sqrt(found.variances.mean(axis=0) + (1 + 1 / m) * between),
        "mc_error": np.sqrt(between / m),
    }
    effects = [term for term in found.terms if term != "const"] or found.terms
    dropping = fitting.get("drop_imputed_outcome", False)
    return _Reference(
        pd.DataFrame(columns, pd.Index(found.terms, tupleize_cols=False)),
        found.without_intercepts(effects),
        Refit.of(fits, options.analysis, fitting.get("subset"), dropping),
        [
            reworded(note, f"In the complete rows: {note}")
            for note in fits.notes
            if note.code == "term_left_out"
        ],
    )


@dataclass(frozen=True)
class _Task:
    """All that a worker needs. A mask's results depend on this and on its number alone."""

    masks: Masks
    methods: dict[Hashable, tuple[_Method, Refit]]
    seed: int

    def mask(self, number: int) -> np.ndarray:
        return self.masks.draw(self._rng(number, 0))

    def run(self, number: int) -> dict[Hashable, Any]:
        """Return each model's pooled estimates, or why there are none."""
        frame = self.masks.apply(self.mask(number))
        results: dict[Hashable, Any] = {}
        for label, (method, refit) in self.methods.items():
            rng = self._rng(number, 1, zlib.crc32(str(label).encode()))
            with attempt() as trouble, single_blas_thread():
                results[label] = refit.estimates(method.impute(frame, seed=rng)).mean(axis=0)
            if trouble.error:
                results[label] = trouble.message
        return results

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def _run(task: _Task, count: int, options: RunOptions) -> dict[Hashable, list[Any]]:
    """Return each model's results, in the order of the masks."""
    done = {}
    with (
        progress_bar(options.progress, "masks", count) as bar,
        closing(run_tasks(task.run, [*range(count)], options.n_jobs, options.executor)) as finished,
    ):
        for number, result in finished:
            done[number] = result
            bar.update()
    return {label: [done[number][label] for number in range(count)] for label in task.methods}


def _successes(results: list[Any]) -> np.ndarray:
    failures = [result for result in results if isinstance(result, str)]
    if 2 * len(failures) >= len(results):
        text = f"{len(failures):,} of {len(results):,} masks gave no estimate."
        raise DataError(f"{text} The first: {failures[0]}")
    return np.array([result for result in results if not isinstance(result, str)])
