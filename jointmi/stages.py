"""The stages of a run on one table: choosing and building a model, and judging what it drew."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jointmi import defaults, guards
from jointmi.analysis.announced import foreseen
from jointmi.analysis.description import Analysis
from jointmi.data.designs import Matched, group_label
from jointmi.data.encoded import Encoded
from jointmi.errors import listing
from jointmi.notes import record
from jointmi.sampling import diagnostics
from jointmi.sampling.assumptions import Assumptions, Imputed
from jointmi.sampling.driver import Plan, Run, make_plan
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, Sampler, build_sampler, leaves_matching_open, needs_of


class Ready(NamedTuple):
    """A table and its model. There is no sampler if there is nothing to sample."""

    encoded: Encoded
    model: Model
    sampler: Sampler | None
    assumed: Assumptions


def prepare(
    frame: pd.DataFrame, model: Model | None, options: RunOptions, matching: str | None
) -> tuple[Encoded, Model, Sampler | None]:
    """Encode a table for a model, or for the default, whose sampler may be built on the way."""
    if model is None:
        return defaults.prepare(frame, options, matching)
    return options.encode(frame, needs_of(model)), model, None


def incomplete_share(encoded: Encoded) -> float:
    """Return the share of rows with a cell to impute."""
    rows = np.concatenate([[], *(column.rows for column in encoded.incomplete)])
    return np.unique(rows).size / len(encoded.frame)


def plan_for(encoded: Encoded, options: RunOptions) -> Plan:
    """Fill in the run's defaults."""
    share = incomplete_share(encoded)
    plan = make_plan(share, options)
    if options.m is None:
        encoded.note(f"m = {plan.m}, since {share:.0%} of rows are incomplete.", code="default_m")
    return plan


def get_ready(
    encoded: Encoded, model: Model, sampler: Sampler | None, analyses: Sequence[Analysis] = ()
) -> Ready:
    """Build the sampler, and warn of what can be foreseen."""
    if not encoded.incomplete:
        return Ready(encoded, model, None, with_encoding(Assumptions(), encoded))
    _note_matching(encoded, model)
    sampler = sampler or build_sampler(model, encoded)
    assumed = with_encoding(sampler.assumptions, encoded)
    for note in foreseen(encoded, assumed, analyses):
        record(encoded.notes, note)
    guards.check_data(encoded, sampler.assumptions)
    return Ready(encoded, model, sampler, assumed)


def check_draws(ready: Ready, cells: np.ndarray) -> None:
    """Let the sampler finish its draws, and warn if they are implausible."""
    assert ready.sampler is not None
    ready.sampler.finish(cells.reshape(-1, cells.shape[-1]))
    guards.check_draws(ready.encoded, cells, ready.assumed)


def copies(encoded: Encoded, plan: Plan) -> Run:
    """Return the run of a table with nothing to sample."""
    encoded.note(
        f"There is nothing to sample, so the {plan.m} imputations are copies.", code="copies"
    )
    return Run(np.empty((plan.chains, plan.m // plan.chains, 0)), xr.Dataset(), 0, 1)


def judged(encoded: Encoded, model: Model, plan: Plan, run: Run, judge: bool) -> Run:
    """Warn unless a run converged. One of fixed length is diagnosed only if asked to `judge` it."""
    if judge and run.diagnosis is None:
        run = run._replace(diagnosis=diagnostics.diagnose(run.trace))
    guards.check_run(encoded, model, plan, run)
    return run


def with_encoding(assumed: Assumptions, encoded: Encoded) -> Assumptions:
    """Complete a sampler's assumptions with what was settled before it ran."""
    settled = {
        k: Imputed(c.kind, "settled", None, "anything") for k, (c, _) in encoded.known.items()
    }
    sampled = {column.label: Imputed(column.kind) for column in encoded.incomplete}
    return replace(
        assumed,
        columns=settled | sampled | dict(assumed.columns),
        excluded=tuple(encoded.carried),
        groups=group_label(encoded.design),
        censored=encoded.censored,
        applies={label: skip.rule for label, skip in encoded.skips.items()},
    )


def _note_matching(encoded: Encoded, model: Model) -> None:
    """Say which way of matching was chosen, if the model has the choice and left it open."""
    design = encoded.design
    if isinstance(design, Matched) and leaves_matching_open(model):
        used = "set membership" + f" and the variables {listing(design.on)}" * bool(design.on)
        encoded.note(f"Matching is allowed for through {used}.", code="matching", columns=design.on)


def note_run(encoded: Encoded, plan: Plan, run: Run) -> None:
    """Record the lengths that were chosen."""
    if plan.warmup is None:
        encoded.note(f"Each chain warmed up for {run.warmup:,} sweeps.", code="warmup")
    if plan.thin is None:
        encoded.note(f"Imputations were drawn {run.thin:,} sweeps apart.", code="thin")
    if plan.chains == 1:
        encoded.note(
            "One chain has no R-hat, so convergence is judged on effective size alone.",
            code="one_chain",
        )
