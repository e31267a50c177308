"""Bringing derived and assigned columns into line with shifted inputs."""

import graphlib
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from jointmi.data.dtypes import is_missing, representable, to_numbers
from jointmi.errors import DataError, listing
from jointmi.formulas.expressions import Written
from jointmi.formulas.functions import Function, call_on, find_inputs
from jointmi.formulas.untrusted import Untrusted, is_pure
from jointmi.notes import Note, record
from jointmi.sampling import assigning
from jointmi.sampling.contents import Contents, Result
from jointmi.sampling.shifting.cells import Table

Frames = Callable[[Contents], Iterable[pd.DataFrame]]


class Computed:
    """The columns that are functions of others, each after its inputs.

    A function is unknown once it has been saved or pickled, unless it was an expression.
    """

    def __init__(self, old: Contents, frames: Frames) -> None:
        assumed, self._frames = old._assumptions, frames
        self._assigned = assumed.assigned
        drawn = {k: how.method for k, how in assumed.columns.items() if k in old._filled}
        self.derived = [
            k for k, method in drawn.items() if k in assumed.functions or method == "derived"
        ]
        self._functions = {k: _function(old, k) for k in (*self.derived, *self._assigned)}
        self.inputs = {k: list(one.inputs) for k, one in self._assigned.items()}
        if known := {k: f for k in self.derived if (f := self._functions[k])}:
            frame = next(iter(frames(old))).drop(columns=list(self._assigned))
            inputs = {label: find_inputs(f, label, frame) for label, f in known.items()}
            order = graphlib.TopologicalSorter(inputs).static_order()
            self.inputs = {k: inputs[k] for k in order if k in inputs} | self.inputs

    def made_from(self, labels: Iterable[Hashable]) -> list[Hashable]:
        """Return the columns that are known to depend on some others."""
        reached, found = set(labels), []
        for label, inputs in self.inputs.items():
            if not reached.isdisjoint(inputs):
                reached.add(label)
                found.append(label)
        return found

    def following(self, old: Result, new: Result, changed: Collection[Hashable]) -> Result:
        """Recompute what depends on the `changed` columns, and warn of what cannot be."""
        affected, notes = self.made_from(changed), list(new.notes)
        for label in (label for label in affected if label in self.derived):
            new = self._derive(old, new, label)
        if stale := [label for label in self.derived if not self._functions[label]]:
            record(
                notes, _not_recomputed(stale, "If it reads a shifted column, it has not followed")
            )
        assigned = [label for label in affected if label in self._assigned]
        known = [self._functions[label] is not None for label in assigned]
        kept = assigned[: [*known, False].index(False)]  # a later one may read an earlier
        if lost := assigned[len(kept) :]:
            record(
                notes, _not_recomputed(lost, "It depends on a shifted column, so it is left out")
            )
        return replace(self._assign(new, assigned, kept) if assigned else new, notes=tuple(notes))

    def _derive(self, old: Result, new: Result, label: Hashable) -> Result:
        """Replace the imputed cells whose function's value has changed."""
        table = Table(new)
        cells = table[label]
        function = self._on_columns(label, old.data.columns.drop(list(self._assigned)))
        before, after = (
            pd.concat(call_on(function, label, f).iloc[cells.rows] for f in self._frames(one))
            for one in (old, new)
        )
        if cells.levels is None:
            was, now = (representable(to_numbers(one), old.data[label]) for one in (before, after))
        else:
            was, now = (cells.coded(one.tolist()) for one in (before, after))
        changed = (was != now) & ~(is_missing(before) & is_missing(after))
        if (bad := changed & ~np.isfinite(now)).any():
            raise DataError(
                f"After the shift, the function for {label!r} gives {listing(after[bad].unique())}"
                ", which that column cannot hold. Shift its inputs less, or transform them."
            )
        draws = np.where(changed, now, cells.draws.ravel()).reshape(cells.draws.shape)
        table[label] = replace(cells, draws=draws)
        return table.written(new, [label])

    def _assign(self, new: Result, dropped: list[Hashable], again: list[Hashable]) -> Result:
        """Drop some assigned columns, and assign some of those again, in their old places."""
        order, functions = new.data.columns, new._assumptions.functions
        new = assigning.without(new, dropped)
        if again:
            each = {str(k): self._on_columns(k, order[: order.get_loc(k)]) for k in again}
            new = assigning.assign(new, self._frames(new), each)
        labels, assumed = [label for label in order if label in new.data], new._assumptions
        assigned = {label: assumed.assigned[label] for label in labels if label in self._assigned}
        assumed = replace(assumed, assigned=assigned, functions=functions.only(labels))
        return replace(new, data=new.data[labels], _assumptions=assumed)

    def _on_columns(self, label: Hashable, labels: pd.Index) -> Function:
        """Give a Python function only the columns that it first had, since it may read them all."""
        function = self._functions[label]
        assert function is not None
        if isinstance(function, Written):
            return function
        return lambda frame: function(frame[[k for k in labels if k in frame]])


def _function(old: Contents, label: Hashable) -> Function | None:
    """Return a column's function. An expression from a file must pass the allow-list."""
    given = old._assumptions.functions.get(label)
    if not isinstance(given, str):
        return given
    written, names = Written(given), set(map(str, old.data.columns))
    trusted = not isinstance(given, Untrusted) or all(is_pure(t, names) for t in written.readings)
    return written if trusted else None


def _not_recomputed(labels: list[Hashable], consequence: str) -> Note:
    return Note(
        f"{listing(labels)}: a file or a pickle keeps only plain expressions, so the function for "
        f"this is unknown. {consequence}. Compute it after the shift, with .assign().",
        code="not_recomputed",
        columns=labels,
        warning=True,
    )
