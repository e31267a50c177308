"""A table under the option `time`: the task of its wide form, which the pipeline runs as long."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.designs import group_label
from jointmi.errors import JointMIError
from jointmi.imputing.by_group.task import GroupedTask
from jointmi.imputing.by_visit import lengthening
from jointmi.imputing.by_visit.notes import of_layout
from jointmi.imputing.by_visit.widening import Widened
from jointmi.imputing.defaults.general import round_whole_numbers
from jointmi.imputing.task import Draws, Task
from jointmi.notes import Note, as_note, record, withheld
from jointmi.sampling.assumptions import Assumptions, Imputed
from jointmi.sampling.driver import RunPlan
from jointmi.sampling.monitors import Monitors
from jointmi.sampling.options import RunOptions
from jointmi.sampling.protocol import Model

# Notes on the long table that the wide one would repeat for each visit.
_OF_THE_WHOLE = (
    "censored",
    "applies",
    "transform",
    "dependent",
    "identifier",
    "codes",
    "nearly_subject_level",
)


class VisitsTask(Task):
    """`encoded` is the long table, with the absent visits added."""

    model: Any

    def __init__(
        self, frame: pd.DataFrame, model: Model | None, options: RunOptions, matching: str | None
    ) -> None:
        with withheld():
            chosen = self._prepare(frame, model, options, matching)
        self.encoded, visits = self.widened.whole, self.widened.visits
        self.encoded.design = options.design or self._wide.encoded.design
        self.model = self.widened.named or self._wide.model
        if model is None and self.widened.named is not None:
            round_whole_numbers(self.encoded)
        read = list(map(as_note, frame.attrs.get("jointmi_notes", ())))
        self._said = [n for n in self.encoded.notes if n.code in _OF_THE_WHOLE and n not in read]
        if model is None:  # the default decides at each visit whether a few numbers are codes
            self._said = [note for note in self._said if note.code != "codes"]
        self.encoded.notes = read
        for note in [*of_layout(visits), *self._said, *chosen]:
            record(self.encoded.notes, note)
        self._gather_notes()

    def _prepare(
        self, frame: pd.DataFrame, model: Model | None, options: RunOptions, matching: str | None
    ) -> list[Note]:
        """Build the wide table's task, and say what came of any model for the analysis."""

        def build(widened: Widened) -> None:
            kind = Task if options.by is None else GroupedTask
            self._wide = kind(widened.frame, widened.model, widened.options, matching)
            self._wide.build()

        self.widened = Widened(frame, model, options)
        chosen = self.widened.named if model is None else None
        try:
            build(self.widened)
        except JointMIError as error:
            if chosen is None:
                raise
            self.widened = Widened(frame, None, options.without_analysis())
            build(self.widened)
            text = f"No model could be built for the analysis, so a general one is used. {error}"
            return [Note(text, code="no_compatible_model", warning=True)]
        text = f"The model is {chosen} at each visit given the earlier ones, for the analysis."
        return [Note(text, code="default_model")] if chosen else []

    def build(self) -> None:
        self.sampler, wide = self._wide.sampler, self._wide.assumed
        assumed = lengthening.long_assumptions(self.widened.visits, self.encoded, wide)
        texts = tuple(formula.text for formula in self.widened.analyses)
        formula = None if wide.formula is None else texts if len(texts) > 1 else texts[0]
        self.assumed = replace(
            assumed, formula=formula, groups=group_label(self._wide.encoded.design)
        )

    def with_encoding(self, assumed: Assumptions) -> Assumptions:
        settled = {c.label: Imputed(c.kind, "settled") for c in self.encoded.incomplete}
        return replace(assumed, columns=settled | dict(assumed.columns))

    def monitors(self) -> Monitors:
        return self._wide.monitors()

    def finish(self, cells: np.ndarray, plan: RunPlan, judge: bool) -> Draws:
        with withheld():
            wide = {label: (f, d) for label, f, d in self._wide.finish(cells, plan, judge)}
        self._gather_notes()
        return lengthening.long_draws(self.widened.visits, self.encoded, wide, cells.shape[:-1])

    def _gather_notes(self) -> None:
        """Move the wide table's notes to the long one, under its labels."""
        origins, notes = self.widened.visits.origins, self._wide.encoded.notes
        for note in notes:
            labels = list(dict.fromkeys(origins.get(label, label) for label in note.columns))
            if note.code == "methods":  # a column may have a regression and no missing value
                labels = [label for label in labels if self.encoded.rows_to_fill(label).size]
            if not any(n.code == note.code and {*labels} <= {*n.columns} for n in self._said):
                own = Note(note, code=note.code, columns=labels, warning=note.warning)
                record(self.encoded.notes, own)
        notes.clear()
