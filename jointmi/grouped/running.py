"""Imputing each level of `by` under a model of its own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi import stages
from jointmi.analysis.announced import foreseen, read_analyses
from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs
from jointmi.grouped import merging
from jointmi.grouped.sampler import GroupedMonitors, GroupedSampler
from jointmi.grouped.splitting import Group, check_by, split, within
from jointmi.notes import record, withheld
from jointmi.sampling.driver import Plan, Run, run_chains
from jointmi.sampling.imputations import Imputations, from_run
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, needs_of
from jointmi.stages import Ready

_OF_THE_WHOLE = ("identifier", "censored", "applies")  # notes that the groups need not repeat


def impute_by(
    frame: pd.DataFrame, model: Model | None, options: RunOptions, matching: str | None, judge: bool
) -> Imputations:
    """Do as `impute` does, group by group."""
    check_by(frame, options.by)
    analyses = read_analyses(frame, options)
    with withheld():
        whole = options.encode(frame, Needs(matching) if model is None else needs_of(model))
        notes, whole.notes = [note for note in whole.notes if note.code in _OF_THE_WHOLE], []
        # An outcome that is constant in each group leaves nothing to build a model for.
        by_outcome = any(
            a.formula and str(options.by) in a.formula.outcome_columns for a in analyses
        )
        groups = split(whole, options.untold() if by_outcome else options)
        ready = {group.title: _ready(whole, group, model, matching) for group in groups}
    text = f"Each of the {len(groups)} levels of {options.by!r} has a model of its own."
    whole.note(text, code="by", columns=[options.by])
    _gather_notes(whole, ready, notes, options.by)
    assumed = merging.merge_assumptions([one.assumed for one in ready.values()])
    assumed = replace(assumed, by=options.by)
    if whole.incomplete:
        sampled = stages.with_encoding(assumed, whole)
        for note in foreseen(whole, replace(sampled, by=options.by), analyses):
            record(whole.notes, note)

    plan = stages.plan_for(whole, options)
    run, cells = _sample(whole, ready, plan)
    with withheld():
        for title, one in ready.items():
            if one.sampler is not None:
                stages.check_draws(one, cells[title])
    _gather_notes(whole, ready, [], options.by)
    models = {title: one.model for title, one in ready.items() if one.sampler}
    first = next(iter(models.values()), next(iter(ready.values())).model)
    run = stages.judged(whole, first, plan, run, judge)
    decoded = [
        (group.rows, {label: (f, d) for label, f, d in one.encoded.decode(cells[group.title])})
        for group, one in zip(groups, ready.values(), strict=True)
    ]
    alike = len(set(map(str, models.values()))) <= 1
    named = first if alike else "; ".join(f"{one} in {title}" for title, one in models.items())
    draws = merging.merge_draws(whole.frame, decoded)
    return from_run(whole, named, plan.seed, run, assumed, draws)


def _ready(whole: Encoded, group: Group, model: Model | None, matching: str | None) -> Ready:
    frame = whole.frame.iloc[group.rows]
    frame.attrs = {}
    with within(group):
        options = replace(group.options, censored=whole.censored)
        return stages.get_ready(*stages.prepare(frame, model, options, matching))


def _gather_notes(whole: Encoded, ready: dict[str, Ready], said: list[Any], by: Any) -> None:
    """Move the groups' notes to the whole, after some of its own."""

    def is_new(note: Any) -> bool:
        counted = note.code == "censored" or (note.code == "constant" and note.columns == (by,))
        return not counted and note not in said

    notes = {title: list(filter(is_new, one.encoded.notes)) for title, one in ready.items()}
    for note in [*said, *merging.merge_notes(notes)]:
        record(whole.notes, note)
    for one in ready.values():
        one.encoded.notes.clear()


def _sample(
    whole: Encoded, ready: dict[str, Ready], plan: Plan
) -> tuple[Run, dict[str, np.ndarray]]:
    """Return the run, and each group's part of its draws."""
    nothing = np.empty((plan.chains, plan.m // plan.chains, 0))
    cells = dict.fromkeys(ready, nothing)
    samplers = {title: one.sampler for title, one in ready.items() if one.sampler is not None}
    if not samplers:
        return stages.copies(whole, plan), cells
    monitors = GroupedMonitors({title: Monitors(ready[title].encoded) for title in samplers})
    run = run_chains(GroupedSampler(samplers, monitors.cells), monitors, plan)
    stages.note_run(whole, plan, run)
    return run, cells | {
        t: run.cells[..., at].copy() for t, at in zip(samplers, monitors.cells, strict=True)
    }
