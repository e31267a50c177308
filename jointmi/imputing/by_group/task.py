"""A table under the option `by`: a task for each group, which the pipeline runs as one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.compatibility.before_imputing import read_analyses
from jointmi.data.encoding import Needs
from jointmi.errors import listing
from jointmi.imputing.by_group import merging
from jointmi.imputing.by_group.sampler import GroupedMonitors, GroupedSampler, end_to_end
from jointmi.imputing.by_group.splitting import read_by, split, within
from jointmi.imputing.task import Draws, Task
from jointmi.notes import Note, record, withheld
from jointmi.sampling.driver import RunPlan, reseeded
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model, needs_of

_ONLY_OF_THE_WHOLE = ("censored", "undeclared_subject")
_OF_THE_WHOLE = ("identifier", "applies", *_ONLY_OF_THE_WHOLE)  # the groups need not repeat these


class GroupedTask(Task):
    """`encoded` is the whole table. Where the groups' models differ, `model` describes them all."""

    model: Any

    def __init__(
        self, frame: pd.DataFrame, model: Model | None, options: RunOptions, matching: str | None
    ) -> None:
        self._by, self._tasks = read_by(frame, options.by), {}
        # An outcome that is constant in each group leaves nothing to build a model for.
        formulas = [one.formula for one in read_analyses(frame, options) if one.formula]
        if any(str(k) in formula.outcome_columns for formula in formulas for k in self._by):
            options = options.without_analysis()
        with withheld():
            whole = options.encode(frame, Needs(matching) if model is None else needs_of(model))
            self._groups = split(whole, options, self._by)
            for group in self._groups:
                rows = whole.frame.iloc[group.rows]
                rows.attrs = {}
                with within(group):
                    self._tasks[group.title] = Task(rows, model, group.options, matching)
                    self._tasks[group.title].build()
        self.encoded = whole
        self._sampled = {title: task for title, task in self._tasks.items() if task.sampler}
        said, whole.notes = [note for note in whole.notes if note.code in _OF_THE_WHOLE], []
        what = f"{'levels' if len(self._by) == 1 else 'combinations'} of {listing(self._by)}"
        text = f"Each of the {len(self._groups)} {what} has a model of its own."
        whole.note(text, code="by", columns=self._by)
        self._gather_notes(said)

    def build(self) -> None:
        samplers = {title: task.sampler for title, task in self._tasks.items() if task.sampler}
        self.sampler = GroupedSampler(samplers, self.monitors().cells) if samplers else None
        self._gather_assumptions()
        models = {title: task.model for title, task in self._sampled.items()}
        self.model = next(iter((self._sampled or self._tasks).values())).model
        if len(set(map(str, models.values()))) > 1:
            self.model = "; ".join(f"{model} in {title}" for title, model in models.items())

    def monitors(self) -> GroupedMonitors:
        return GroupedMonitors({title: task.monitors() for title, task in self._sampled.items()})

    def finish(self, cells: np.ndarray, plan: RunPlan, judge: bool) -> Draws:
        tasks = self._tasks.values()
        places = end_to_end(sum(c.rows.size for c in task.encoded.incomplete) for task in tasks)
        decoded = []
        with withheld():
            for k, (group, task, at) in enumerate(zip(self._groups, tasks, places, strict=True)):
                own = task.finish(cells[..., at].copy(), reseeded(plan, k), judge)
                decoded.append((group.rows, {label: (f, d) for label, f, d in own}))
        self._gather_notes([])
        self._gather_assumptions()
        return merging.merge_draws(self.encoded.frame, decoded)

    def _gather_assumptions(self) -> None:
        assumed = merging.merge_assumptions([task.assumed for task in self._tasks.values()])
        self.assumed = replace(assumed, by=self._by if len(self._by) > 1 else self._by[0])

    def _gather_notes(self, said: list[Note]) -> None:
        """Move the groups' notes to the whole table, after those `said` of it."""

        def is_new(note: Note) -> bool:
            of_by = note.code == "constant" and set(note.columns) <= set(self._by)
            return not of_by and note.code not in _ONLY_OF_THE_WHOLE and note not in said

        notes = {k: list(filter(is_new, task.encoded.notes)) for k, task in self._tasks.items()}
        for note in [*said, *merging.merge_notes(notes)]:
            record(self.encoded.notes, note)
        for task in self._tasks.values():
            task.encoded.notes.clear()
