"""Simulation studies: how methods perform where the truth is known."""

import math
import numbers
import os
from collections.abc import Callable, Collection, Hashable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.designs import Design
from jointmi.errors import SpecificationError, listing, require_choice, require_count
from jointmi.notes import Note, warn
from jointmi.sampling.chains import resolve_jobs
from jointmi.sampling.driver import resolve_seed
from jointmi.sampling.options import RunOptions
from jointmi.sampling.progress import announce_compilation, progress_bar, wanted
from jointmi.studies.checkpoint import Checkpoint
from jointmi.studies.competitors import Competitor, self_contained
from jointmi.studies.procedure import COMPLETE_CASES, Procedure, check_models, fit_options
from jointmi.studies.replicate import Experiment, Replicate
from jointmi.studies.study import Study, one_data_set
from jointmi.studies.workers import run_tasks

__all__ = ["Study", "simulate"]

_TRIAL_REPLICATES = 5  # a study with nothing to show after these stops


def simulate(
    generate: Callable[[np.random.Generator], Any],
    analysis: str | Callable[..., Any],
    family: str | None = None,
    *,
    models: Mapping[Any, Competitor],
    truth: Mapping[Any, float],
    replicates: int,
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
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Measure the bias, precision, coverage and power of imputation methods by simulation.

    Parameters
    ----------
    generate : function
        ``generate(rng)`` returns an incomplete DataFrame, or an `Amputation`, whose truth adds
        complete-data rows. All its randomness must come from `rng`.
    analysis, family
        As for `fit`.
    models : dict
        Label to model specification, or to None for whichever model `impute` would choose for each
        data set without ``analysis=``, or to a function ``(data, m, rng)`` as for `compare`.
        Complete cases are always analysed too.
    truth : dict
        The true value of each term to report.
    replicates : int
        Number of data sets.
    subset, groups, weights, cov_type, penalty, drop_imputed_outcome
        As for `fit`, in every row of the table.
    design, m, chains, warmup, thin, exclude, kinds, transform, censored, applies, by, subject, time
        As for `impute`. Given both `warmup` and `thin`, runs are not diagnosed, which makes a
        study several times faster: choose them from a pilot.
    seed : int or Generator, optional
        The same seed gives the same result whatever `n_jobs` or `executor`. By default the
        checkpoint's, or else a fresh one, which `Study.seed` records.
    checkpoint : path, optional
        Each replicate is added to this file as it finishes, and those that it holds are not run
        again. One that belongs to a different study is refused.
    n_jobs : int, optional
        Processes to run replicates in. By default one per core, once the study proves long.
    executor : concurrent.futures.Executor or Dask Client, optional
        Runs the replicates instead.
    progress : bool, optional
        By default a bar appears on a terminal or in a notebook once a study proves slow.

    Returns
    -------
    Study

    Warns
    -----
    JointMIWarning
        If a method failed in any replicate. Its measures then rest on the others. Or if every
        replicate masks the same complete data, which is a task for `validate`.

    Examples
    --------
    >>> import jointmi as jm
    >>> study = jm.simulate(
    ...     lambda rng: jm.datasets.matched_study(200, seed=rng), "d ~ xcat + xconA + xconB",
    ...     "clogit", design=jm.Matched("set", case="d", on=["scat", "scon"]),
    ...     models={"joint": jm.GeneralLocation()}, truth={"xconA": 1 / 3},
    ...     replicates=5, m=4, warmup=50, thin=5, seed=1,
    ... )
    >>> study.table["replicates"].to_dict()
    {('complete cases', 'xconA'): 5, ('joint', 'xconA'): 5}
    """
    # The study's own seed and workers stand in for those of each run.
    options = replace(RunOptions.among(locals()), seed=None, n_jobs=None, executor=None)
    if not callable(generate):
        raise SpecificationError(
            "generate must be a function of a random generator, such as lambda rng: "
            f"jm.datasets.matched_study(seed=rng), not a {type(generate).__name__}."
        )
    models, truth = check_models(models), _check_truth(truth)
    require_count(replicates, "replicates", 2)
    resolve_jobs(n_jobs)
    procedure = Procedure(analysis, family, options, fit_options(locals()))
    file = None if checkpoint is None else Checkpoint(checkpoint)
    seed = resolve_seed(file.seed if seed is None and file else seed)
    portable = {str(label): self_contained(model) for label, model in models.items()}
    experiment = Experiment(generate, procedure, portable, seed)

    with announce_compilation(wanted(progress)):
        saved = file.resume(experiment) if file else {}
        done = {number: saved[number] for number in range(replicates) if number in saved}
        left = [number for number in range(replicates) if number not in done]
        if file:
            file.warn_if_old(len(left))
            experiment = file.as_begun(experiment)
        with (
            progress_bar(progress, "replicates", len(left)) as bar,
            closing(run_tasks(experiment.run, left, n_jobs, executor)) as finished,
        ):
            for number, replicate in finished:
                done[number] = replicate
                # Unsaved, a mistaken call's failures do not stand in the way of the corrected one.
                if file and not all(replicate[label].error for label in portable):
                    file.record(number, replicate)
                if len(done) == _TRIAL_REPLICATES:
                    _require_results(done.values(), portable, truth)
                bar.update()
    _require_results(done.values(), portable, truth)
    study = Study([done[number] for number in range(replicates)], list(models), truth, seed)
    _warn_of_trouble(study)
    return study


def _check_truth(truth: Any) -> dict[Hashable, float]:
    if not isinstance(truth, Mapping | pd.Series) or not len(truth):
        raise SpecificationError(
            f'truth must be a dict of term to true value, such as {{"x": 0.5}}, not {truth!r}.'
        )
    for term, value in truth.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise SpecificationError(f"The truth of {term!r} must be a number, not {value!r}.")
    return {term: float(value) for term, value in truth.items()}


def _require_results(
    done: Collection[Replicate], labels: Collection[str], truth: Collection[Hashable]
) -> None:
    """Stop a study whose every model always fails, or whose truth names no term of the fits."""
    imputed = [replicate[label] for replicate in done for label in labels]
    if all(outcome.error for outcome in imputed):
        raise SpecificationError(
            f"Every model failed in each of {len(done)} replicates. The first: {imputed[0].error}"
        )
    fitted = dict.fromkeys(term for outcome in imputed for term in outcome.terms)
    for term in truth:
        require_choice(str(term), fitted, "term in truth:")


def _warn_of_trouble(study: Study) -> None:
    if len(study.failures):
        counts = study.failures["model"].value_counts(sort=False)
        warn(
            Note(
                f"Of {study.replicates:,} replicates, some failed and are left out of a method's "
                f"measures: {listing(f'{label} in {count}' for label, count in counts.items())}. "
                "See .failures.",
                code="replicates_failed",
            )
        )
    if repeated := one_data_set(study):
        warn(repeated)
    elif (study.table.loc[COMPLETE_CASES, "empirical_se"] == 0).all():
        warn(
            Note(
                "Every replicate has the same complete-case estimates. Does generate use its rng? "
                "To test a model on one table, use jm.validate.",
                code="replicates_alike",
            )
        )
