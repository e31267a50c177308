"""The steps of every run: encode, plan, build, sample, check and decode."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jointmi.analysis.compatibility.before_imputing import checked_analyses, foreseen_warnings
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import as_frame
from jointmi.data.subtypes import with_subtypes
from jointmi.errors import SpecificationError
from jointmi.imputing.by_group.task import GroupedTask
from jointmi.imputing.by_visit.task import VisitsTask
from jointmi.imputing.checks import check_run
from jointmi.imputing.task import Task
from jointmi.notes import gathering, record, withheld
from jointmi.sampling.driver import Extension, Run, RunPlan, judged, make_plan, reseeded, run_chains
from jointmi.sampling.extending import Continuation
from jointmi.sampling.imputations import Imputations, from_run, keep_chains
from jointmi.sampling.options import RunOptions
from jointmi.sampling.pausing import Paused
from jointmi.sampling.protocol import Model


def run_imputation(
    data: Any,
    model: Model | None,
    options: RunOptions,
    matching: str | None = None,
    judge: bool = True,
    extendable: bool = False,
    extension: Extension | None = None,
) -> Imputations:
    """Do as `impute` does. `matching` is for the default model, where none is named.

    A run of fixed length is diagnosed only if asked to `judge` it. An `extendable` result can
    repeat this call with an `extension`, whose chains then take the place of new ones.
    """
    check_model(model)
    frame = with_subtypes(as_frame(data), options.design)
    with withheld() if extension else gathering():  # the first run gave those warnings
        task, plan = _prepare(frame, model, options, matching)
    run = _sample(task, plan, extension)
    paused = Paused(task.sampler, run.chains) if extendable and task.sampler else None
    run = run._replace(chains=())
    used = replace(reseeded(plan, 0), warmup=run.warmup, thin=run.thin)
    with gathering():
        draws = task.finish(run.cells, used, judge)
    if judge:
        run = judged(run)
    check_run(task.encoded, task.model, plan, run, extendable)
    imputations = from_run(task.encoded, task.model, plan.seed, run, task.assumed, draws)
    if extendable:
        repeat = partial(run_imputation, model=model, matching=matching, extendable=True)
        options = replace(options, seed=plan.seed)
        keep_chains(imputations, Continuation(repeat, frame, options, run, paused))
    return imputations


def _prepare(
    frame: pd.DataFrame, model: Model | None, options: RunOptions, matching: str | None
) -> tuple[Task, RunPlan]:
    """Encode, plan and build, and warn of what can be foreseen."""
    analyses = checked_analyses(frame, options)
    kind = Task if options.by is None else GroupedTask
    task = (kind if options.time is None else VisitsTask)(frame, model, options, matching)
    encoded = task.encoded
    plan = make_plan(share := incomplete_share(encoded), options)
    if options.m is None:
        encoded.note(f"m = {plan.m}, since {share:.0%} of rows are incomplete.", code="default_m")
    task.build()
    if encoded.incomplete:
        for note in foreseen_warnings(encoded, task.with_encoding(task.assumed), analyses):
            record(encoded.notes, note)
    return task, plan


def check_model(model: Any) -> None:
    """Refuse anything but a model specification or None."""
    if model is not None and not isinstance(model, Model):
        call = f" Call it: {model.__name__}()." if isinstance(model, type) else ""
        raise SpecificationError(
            f"model must be a specification, such as GeneralLocation(), not {model!r}.{call}"
        )


def incomplete_share(encoded: Encoded) -> float:
    """Return the share of rows with a cell to impute."""
    rows = np.concatenate([[], *(column.rows for column in encoded.incomplete)])
    return np.unique(rows).size / len(encoded.frame)


def _sample(task: Task, plan: RunPlan, extension: Extension | None) -> Run:
    """Run the chains, and note the lengths that were chosen and the sampler's own warnings."""
    note = task.encoded.note
    if task.sampler is None:
        note(f"There is nothing to sample, so the {plan.m} imputations are copies.", code="copies")
        return Run(np.empty((plan.chains, plan.m // plan.chains, 0)), xr.Dataset(), 0, 1)
    run = run_chains(task.sampler, task.monitors(), plan, extension)
    if plan.warmup is None:
        note(f"Each chain warmed up for {run.warmup:,} sweeps.", code="warmup")
    if extension:
        text = f"Each chain was extended by {extension.sweeps:,} sweeps, to {run.sweeps:,}."
        note(text, code="extended")
    if plan.thin is None or extension:
        note(f"Imputations were drawn {run.thin:,} sweeps apart.", code="thin")
    if plan.chains == 1:
        text = "One chain has no R-hat, so convergence is judged on effective size alone."
        note(text, code="one_chain")
    for caution in task.sampler.cautions(run.trace):
        record(task.encoded.notes, caution)
    return run
