"""Imputing columns that are constant within sets, once per set.

The joint model is p(w | set-level terms) p(y | X, w): a normal or latent normal model with one
row per set, times the model for the rows, in which w is a predictor.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.joint import setlevel_updates as updates
from jointmi.joint.data_layout import write_cells
from jointmi.joint.latent.normal_sweep import NormalSampler, NormalState
from jointmi.joint.normal_regression import draw_missing, update_precision
from jointmi.joint.prior import Prior
from jointmi.joint.responses import Problem, predictor_levels
from jointmi.joint.sampler import JointSampler, JointState, SteppedSampler, Stepping
from jointmi.joint.setlevel_updates import Change, SetValues
from jointmi.numerics.jit.references import refer
from jointmi.numerics.jit.steps import Step, run_once


@dataclass
class SetLevelState(Stepping):
    """The states of the two models, and what passes between them."""

    sets: NormalState
    rows: Any
    values: SetValues
    change: Change | None


class SetLevelSampler(SteppedSampler):
    """Alternates a sweep of each model with a Metropolis update of the missing w.

    `rows` is None where only set-level columns are incomplete. `groups` gives each row's set.
    """

    def __init__(
        self, problem: Problem, prior: Prior, rows: JointSampler | None, groups: np.ndarray
    ) -> None:
        self.sets, self.rows = NormalSampler(problem, prior), rows
        self.n_parameters = self.sets.n_parameters + (0 if rows is None else rows.n_parameters)
        self.work = 2 * self.sets.work + (0 if rows is None else 2 * rows.work)
        layout = self.sets.layout
        self._layout = layout._replace(first_cell=layout.missing_start[:-1].copy())
        self._set_of_row = np.argsort(self.sets.order)[groups]
        self._incomplete = np.unique(layout.missing_rows)

    def start(self, rng: Generator) -> SetLevelState:
        sets = self.sets.start(rng)
        # The set model sweeps as if its data were complete: only the Metropolis step imputes.
        none = np.zeros_like(self._layout.pattern_missing)
        sets.layout = self._layout._replace(codes=self._layout.codes.copy(), pattern_missing=none)
        state = SetLevelState(sets, None, self._values(sets), None)
        if self.rows is not None:
            state.rows = self.rows.start(rng)
            state.change = self._change(self.rows, state.rows)
        run_once(self._propose(state), rng)
        self.share_with_rows(state, rng)
        return state

    def list_steps(self, state: SetLevelState, cells: np.ndarray, record: np.ndarray) -> list[Step]:
        own, values = self.sets.n_parameters, refer(state.values)
        steps, by_row = self._propose(state), []
        if self.rows is not None and state.change is not None:
            steps.insert(0, (updates.keep_previous, values))
            steps += self._decide(self.rows, state, state.change)
            by_row = self.rows.list_steps(state.rows, cells, record[own:])
        by_set = self.sets.list_steps(state.sets, state.values.drawn, record[:own])
        return [*steps, *by_set, *by_row, (updates.spread_cells, values, cells)]

    def tune(self, state: SetLevelState, warming: bool) -> int:
        return (self.rows or self.sets).tune(state.rows or state.sets, warming)

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        trace = prefix_set_level(self.sets.label(parameters[..., : self.sets.n_parameters]))
        if self.rows is None:
            return trace
        return self.rows.label(parameters[..., self.sets.n_parameters :]).merge(trace)

    def share_with_rows(self, state: SetLevelState, rng: Generator) -> None:
        """Copy the current w into the row model's predictors."""
        if state.change is not None:
            run_once([self._copy_to_rows(state, state.change)], rng)

    def _propose(self, state: SetLevelState) -> list[Step]:
        """List the steps that propose the missing w from the set model alone."""
        sets, layout, equations = state.sets, refer(self._layout), refer(state.sets.equations)
        return [
            (update_precision, equations),
            (draw_missing, layout, equations, sets.z, *sets.offsets()),
            (write_cells, layout, sets.z, sets.latents.cuts, state.values.drawn),
            (updates.read_levels, refer(state.values), layout),
        ]

    def _decide(self, rows: JointSampler, state: SetLevelState, change: Change) -> list[Step]:
        """List the steps that accept or reject each proposal, by the likelihood of its rows."""
        values, own, equations = map(refer, (state.values, change, state.rows.equations))
        steps: list[Step] = [(updates.gather_rows, values, own, state.rows.z)]
        u = np.zeros((0, 0))
        if effects := state.rows.effects:
            u, logits = effects.values, rows.logit_terms(state.rows)
            steps += [(update_precision, equations)]
            steps += [(updates.shift_intercepts, own, equations, refer(effects), *logits)]
        return [
            *steps,
            (updates.add_normal, own, equations),
            *rows.weigh_categories(state.rows, change),
            (updates.accept_or_reject, values, own, u),
            self._copy_to_rows(state, change),
        ]

    def _copy_to_rows(self, state: SetLevelState, change: Change) -> Step:
        rows, values = state.rows, refer(state.values)
        sums = rows.effects.fixed_sums if rows.effects else np.zeros((0, 0))
        return updates.copy_to_rows, values, refer(change), rows.z, refer(rows.equations), sums

    def _values(self, sets: NormalState) -> SetValues:
        layout, cells = self._layout, []
        level_numbers = np.zeros(layout.column_codes.shape, np.int64)
        for j, response in enumerate(self.sets.problem.responses):
            level_numbers[j, : response.levels.size] = np.argsort(response.levels)
            missing, rows = np.arange(*layout.missing_start[j : j + 2]), response.column.rows
            missing_of_set = np.zeros(self.sets.order.size, np.int64)
            missing_of_set[layout.missing_rows[missing]] = missing
            own = response.first_cell + np.arange(rows.size)
            cells.append(np.column_stack([own, missing_of_set[self._set_of_row[rows]]]))
        data = sets.z, sets.layout.codes
        z, codes = (part.take(self._incomplete, axis=1) for part in data)
        drawn = np.zeros(layout.missing_rows.size)
        return SetValues(*data, self._incomplete, z, codes, drawn, level_numbers, np.vstack(cells))

    def _change(self, rows: JointSampler, state: JointState) -> Change:
        set_of_row, sets = self._set_of_row[rows.order], self._incomplete.size
        members = np.flatnonzero(np.isin(set_of_row, self._incomplete))
        _, first, member_set = np.unique(set_of_row[members], True, True)
        terms, count = [], len(rows.problem.coordinates)
        for j, response in enumerate(self.sets.problem.responses):
            if response.levels.size and self.sets.problem.coding == "latent":
                level_numbers = np.argsort(response.levels)[predictor_levels(response.column)]
                terms += [(j, number, 0) for number in level_numbers]
            else:
                terms += [(j, -1, a) for a in range(*self._layout.start[j : j + 2])]
        drawn = [rows.problem.terms[t] for t in rows.problem.drawn_terms]
        return Change(
            first=rows.problem.drawn_terms.start,
            terms=np.array(terms, np.int64),
            shares=np.array([t.centre if t.column and t.column.n_levels else 0.0 for t in drawn]),
            members=members,
            member_set=member_set,
            groups=state.effects.groups[members[first]] if state.effects else members[:0],
            rows=np.zeros((2, len(state.z), members.size)),
            u=np.zeros((2, count, sets)),
            log_ratio=np.zeros(sets),
            slopes=np.zeros((len(terms), count)),
            shift=np.zeros((sets, count)),
            line=np.zeros(members.size),
        )


def prefix_set_level(trace: xr.Dataset) -> xr.Dataset:
    """Rename the set model's parameters, so that they can stand beside the row model's."""
    for variable in trace.data_vars.values():
        variable.attrs["description"] += " This is the model of set-level columns, one row a set."
    return trace.rename({name: f"set_level_{name}" for name in trace.variables})
