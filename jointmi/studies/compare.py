"""Several imputation models on one data set, under one analysis."""

import math
import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

from jointmi.data.designs import Design, Matched
from jointmi.data.encoding import Needs, as_frame, check_design
from jointmi.errors import ConvergenceWarning, JointMIWarning, SpecificationError, listing
from jointmi.imputing.by_visit.widening import Widened
from jointmi.imputing.defaults import compatible_model
from jointmi.imputing.dry_run import needs_compatible_model
from jointmi.imputing.pipeline import incomplete_share
from jointmi.joint import GeneralLocation, LatentNormal, Normal
from jointmi.notes import Note, reworded, warn
from jointmi.pooling import pool
from jointmi.regressions import FCS, Factored
from jointmi.sampling import Imputations
from jointmi.sampling.driver import make_plan
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, refusal_of
from jointmi.studies.comparison import Comparison, Entry, warnings_by_method
from jointmi.studies.competitors import Competitor, is_finished, is_model
from jointmi.studies.procedure import COMPLETE_CASES, Procedure, attempt, check_models, fit_options

__all__ = ["Comparison", "compare"]

_MODELS: dict[str, Callable[..., Model]] = {
    "general location": GeneralLocation,
    "latent normal": LatentNormal,
    "normal": Normal,
    "fcs": FCS,
}


def compare(
    data: Any,
    analysis: str | Callable[..., Any],
    family: str | None = None,
    *,
    models: Mapping[Any, Competitor] | None = None,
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
) -> Comparison:
    """Impute one data set by several models, and set their pooled analyses side by side.

    Parameters
    ----------
    data : DataFrame, or anything with to_pandas()
    analysis, family
        As for `fit`.
    models : dict, optional
        Label to model specification; None stands for the model that `impute` chooses when it is
        not given ``analysis=``. By default `GeneralLocation`, `LatentNormal`, `Normal` and `FCS`;
        under `Matched`, each by the matching variables, if named, and by the matched set.
        Where those would not suit the analysis, the model that is built for it comes first.
        Complete cases are always analysed too. Models labelled by numbers or pairs of them, such
        as their `shift`, make a sensitivity analysis: see `Comparison.tipping_points`.

        An entry may also be a function ``(data, m, rng)`` that returns `m` completed frames, or
        `Imputations`; or either of those, finished, with any number of imputations. They must
        keep the data's rows and observed values, and fill every column that is not excluded.
    subset, groups, weights, cov_type, penalty, drop_imputed_outcome
        As for `fit`.
    design, m, chains, warmup, thin, seed, exclude, kinds, transform, censored, applies, by
        As for `impute`, and the same for every model.
    subject, time
        Likewise.
    n_jobs, executor, progress
        As for `impute`.

    Returns
    -------
    Comparison

    Warns
    -----
    JointMIWarning
        If a method fails or warns. The others are kept; only if every model fails is it an error.
    ConvergenceWarning
        If a model's chains have not converged.

    Examples
    --------
    >>> import jointmi as jm
    >>> data = jm.datasets.endometrial()[["set", "d", "gall", "ob", "est", "age"]]
    >>> comparison = jm.compare(
    ...     data, "d ~ gall + ob + est", "clogit", design=jm.Matched("set", case="d", on="age"),
    ...     models={"joint": jm.GeneralLocation(), "fcs": jm.FCS()}, seed=1,
    ... )
    >>> comparison.table["estimate"].unstack().shape
    (3, 3)
    """
    options = RunOptions.among(locals())
    data = as_frame(data)
    check_design(design, data)
    if models is None:
        models = _default_models(data, options)
    models = check_models(models, pairs=True, finished=True)
    if design is None:
        options = replace(options, design=_shared_design(models))
    known = m or all(isinstance(model, Imputations) for model in models.values())
    plan = make_plan(0.0 if known else _incomplete_share(data, options), options)
    options = replace(options, m=plan.m, seed=plan.seed)
    procedure = Procedure(analysis, family, options, fit_options(locals()))

    entries: dict[Hashable, Entry] = {COMPLETE_CASES: _run(procedure, data, None, imputed=False)}
    if isinstance(error := entries[COMPLETE_CASES].trouble.error, SpecificationError):
        raise error  # the analysis is at fault, and would fail again after every imputation
    for label, model in models.items():
        entries[label] = _run(procedure, data, model)
    errors = [error for label in models if (error := entries[label].trouble.error)]
    if len(errors) == len(models):
        errors[0].add_note(f"Every model failed. This is the error of {next(iter(models))!r}.")
        raise errors[0]
    comparison = Comparison(entries, plan.seed)
    _pass_on_trouble(comparison)
    return comparison


def _default_models(data: Any, options: RunOptions) -> dict[Hashable, Model]:
    built = None
    if isinstance(options.analysis, str):
        with attempt():  # whatever is wrong, the models or the fit will say
            built = needs_compatible_model(data, options) and compatible_model(data, options, None)
    models = default_models(options.design)
    if options.applies or (options.subject is not None and options.time is None):
        with attempt():
            encoded = options.encode(data, Needs())
            models = {k: model for k, model in models.items() if not refusal_of(model, encoded)}
    if not built:
        return models
    if built.family != "clogit":
        models = {"factored": Factored(built.formula, built.family), **models}
    return models if options.time is not None else {"smcfcs": built, **models}


def default_models(design: Design) -> dict[Hashable, Model]:
    """Return the four models, by each kind of matching that the design allows."""
    if not isinstance(design, Matched):
        return {name: model() for name, model in _MODELS.items()}
    return {
        f"{name}, {matching}": model(matching=matching)
        for matching in (["variables", "set"] if design.on else ["set"])
        for name, model in _MODELS.items()
    }


def _shared_design(models: Mapping[Hashable, Competitor]) -> Design:
    """Return the design for the complete cases, where every entry was finished under the same."""
    first, *rest = (one.design if isinstance(one, Imputations) else None for one in models.values())
    return first if all(design == first for design in rest) else None


def _incomplete_share(data: Any, options: RunOptions) -> float:
    """Count rows as `impute` does, leaving any warning or error for the models to give."""
    with attempt():
        if options.time is not None:
            return incomplete_share(Widened(data, None, options.without_analysis()).whole)
        return incomplete_share(
            options.encode(data, Needs(None if options.design is None else "set"))
        )
    return 0.0


def _run(procedure: Procedure, data: Any, model: Competitor, imputed: bool = True) -> Entry:
    """Apply one model, or analyse the complete cases, keeping whatever precedes a failure."""
    began = time.perf_counter()
    with attempt() as trouble:
        entry = Entry(trouble, is_model(model))
        if not imputed:
            entry.fits = procedure.fit_complete_cases(data)
        else:
            entry.imputations = procedure.impute(data, model)
            fits = procedure.fit(entry.imputations)
            entry.fits, entry.pooled = fits, pool(fits)
    entry.seconds = math.nan if is_finished(model) else time.perf_counter() - began
    return entry


def _pass_on_trouble(comparison: Comparison) -> None:
    for label, message in comparison.failures.items():
        text = f"{label!r} failed, and is left out of the table: {message}"
        warn(Note(text, code="method_failed"))
    for note, labels in warnings_by_method(comparison).items():
        category = ConvergenceWarning if note.code == "not_converged" else JointMIWarning
        warn(reworded(note, f"{listing(labels, 10)}: {note}"), category)
