"""Bootstrap, then impute."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jointmi.analysis import fit
from jointmi.analysis.compatibility.before_imputing import checked_analyses
from jointmi.analysis.completed import ImputedFrames
from jointmi.analysis.fits import estimates_of
from jointmi.analysis.subsets import chosen_rows
from jointmi.data.designs import Design, group_label
from jointmi.data.encoding import as_frame
from jointmi.errors import DataError, SpecificationError, require_count
from jointmi.imputing.dry_run import needs_compatible_model, settle
from jointmi.imputing.pipeline import check_model, run_imputation
from jointmi.joint import ReferenceBased
from jointmi.notes import Note, record
from jointmi.pooling.resampled import Bootstrap
from jointmi.sampling.chains import single_blas_thread
from jointmi.sampling.driver import resolve_seed
from jointmi.sampling.imputations import Imputations, statements_of, warnings_of
from jointmi.sampling.options import RunOptions
from jointmi.sampling.progress import progress_bar
from jointmi.sampling.protocol import Model
from jointmi.studies.competitors import self_contained
from jointmi.studies.procedure import attempt
from jointmi.studies.refitting import Refit
from jointmi.studies.resampling import Resampler
from jointmi.studies.workers import run_tasks

_PILOT_M = 20
_FREQUENTIST = Note(
    "The variance is the frequentist one, which is smaller than the information-anchored one that "
    "Rubin's rules give.",
    code="frequentist_variance",
)


def bootstrap(
    data: Any,
    analysis: str | Callable[..., Any],
    family: str | None = None,
    *,
    model: Model | None = None,
    resamples: int = 200,
    subset: str | None = None,
    weights: Hashable = None,
    penalty: str | None = None,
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
) -> Bootstrap:
    """Resample the incomplete data, impute each resample twice, and pool the analyses.

    The intervals hold even where the imputation model assumes more or less than the analysis, and
    Rubin's do not (von Hippel and Bartlett 2021). It corrects variances, not bias. Sets and
    clusters are resampled whole, or else subjects are; under `ReferenceBased`, within arms. A first
    run on the original data fixes the model, its warm-up, and the analysis's levels, knots and
    cuts.

    Parameters
    ----------
    data : DataFrame, or anything with to_pandas()
    analysis, family, subset, weights, penalty
        As for `fit`. A function need return only estimates.
    model : model specification, optional
        By default that of `impute`, given ``analysis=`` if that is needed.
    resamples : int
    m : int, optional
        Imputations of each resample, each from its own chain: 2 by default.
    design, chains, warmup, thin, seed, exclude, kinds, transform, censored, applies, by
        As for `impute`. `chains` is for the first run.
    subject, time
        As for `impute`.
    n_jobs, executor, progress
        As for `simulate`.

    Returns
    -------
    Bootstrap
        With ``table`` and ``summary()``, as `Pooled` has.

    Warns
    -----
    JointMIWarning
        If some resamples give no estimate, or if they are too few.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["d", "ob", "age"]]
    >>> jm.bootstrap(data, "d ~ ob", "logistic", model=jm.FCS(), resamples=20, seed=1).resamples
    20
    """
    options, frame = RunOptions.among(locals()), as_frame(data)
    check_model(model)
    require_count(resamples, "resamples", 2)
    require_count(m := 2 if m is None else m, "m", 2)
    options = replace(options, seed=(seed := resolve_seed(seed)), m=_PILOT_M * (chains or 1))
    formula = isinstance(analysis, str)
    groups = checked_analyses(frame, options)[0].groups if formula else None
    if not (formula and model is None and needs_compatible_model(frame, options)):
        options = options.without_analysis()
    pilot = run_imputation(frame, model, options)
    # The fit's own standard errors are not used, so nothing is to be said of them.
    cov_type = "nonrobust" if formula and weights is not None and family != "cox" else None
    fits = fit(
        pilot,
        analysis,
        family,
        groups=groups,
        subset=subset,
        weights=weights,
        cov_type=cov_type,
        penalty=penalty,
    )
    _, model, options = settle(frame, model, options)
    quiet = replace(options, n_jobs=1, executor=None, progress=False)
    units = next((k for k in (group_label(pilot.design), groups, subject) if k is not None), None)
    task = _Task(
        Resampler(frame, units, subject, model.arm if isinstance(model, ReferenceBased) else None),
        model and self_contained(model),
        replace(quiet, m=m, chains=m, warmup=pilot.warmup, thin=pilot.thin),
        Refit.of(fits, analysis, subset),
    )
    if groups not in (None, units, subject):
        raise SpecificationError(
            f"The analysis groups the rows by {groups!r}, and the design by {units!r}. Only "
            "one grouping can be resampled."
        )
    results: list[Any] = [None] * resamples
    with (
        progress_bar(progress, "resamples", resamples) as bar,
        closing(run_tasks(task.run, list(range(resamples)), n_jobs, executor)) as finished,
    ):
        for number, result in finished:
            results[number] = result
            bar.update()
    stated = (_FREQUENTIST if n.code == "anchored_variance" else n for n in statements_of(pilot))
    notes = [*warnings_of(pilot), *stated]
    if subject is not None:
        notes.append(Note(f"The rows of each {units!r} were resampled together.", code="resampled"))
    notes += [note for note in fits.notes if note.code != "subgroup"]
    count = _count_units(pilot, units, subset)
    return Bootstrap(_successes(results, notes), estimates_of(fits), seed, notes, count)


def _count_units(pilot: Imputations, groups: Hashable, subset: str | None) -> int:
    """Count the resampled rows, sets or clusters that reach the analysis."""
    data = pilot.data
    rows = data if subset is None else data[chosen_rows(ImputedFrames(pilot), subset)[0]]
    return len(rows) if groups is None else rows[groups].nunique()


def _successes(results: list[Any], notes: list[Note]) -> np.ndarray:
    failures = [result for result in results if isinstance(result, str)]
    text = f"{len(failures):,} of {len(results):,} resamples gave no estimate"
    if 2 * len(failures) >= len(results):
        raise DataError(f"{text}. The first: {failures[0]}")
    if failures:
        text += f" and are left out, which makes the intervals too short. The first: {failures[0]}"
        record(
            notes, Note(text, code="resamples_failed", warning=len(failures) > 0.01 * len(results))
        )
    return np.array([result for result in results if not isinstance(result, str)])


@dataclass(frozen=True)
class _Task:
    """All that a worker needs."""

    resampler: Resampler
    model: Model | None
    options: RunOptions
    refit: Refit

    def run(self, number: int) -> np.ndarray | str | None:
        """Return a resample's estimates as (imputation, term), or why there are none."""
        rng = np.random.default_rng(
            np.random.SeedSequence(self.options.seed, spawn_key=(number, 1))
        )
        with attempt() as trouble, single_blas_thread():
            data, options = self.resampler.draw(rng), replace(self.options, seed=rng)
            return self.refit.estimates(run_imputation(data, self.model, options, judge=False))
        return trouble.message
