"""Imputing columns that are constant within sets, once per set.

The joint model is p(w | set-level terms) p(y | X, w): a normal or latent normal model with one
row per set, times the model for the rows, in which w is a predictor.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.joint.data_layout import write_cells
from jointmi.joint.latent.normal_sweep import NormalSampler, NormalState
from jointmi.joint.prior import Prior
from jointmi.joint.responses import Problem, predictor_levels
from jointmi.joint.sampler import JointSampler
from jointmi.joint.shared_regression import draw_missing, update_precision
from jointmi.sampling.protocol import Sampler, Sweeps


@dataclass
class SetLevelState:
    """The states of the two models."""

    sets: NormalState
    rows: Any


class SetLevelSampler(Sampler):
    """Alternates a sweep of each model with a Metropolis update of the missing w.

    `rows` is None where only set-level columns have gaps. `groups` gives each row's set.
    """

    def __init__(
        self, problem: Problem, prior: Prior, rows: JointSampler | None, groups: np.ndarray
    ) -> None:
        self.sets, self.rows = NormalSampler(problem, prior), rows
        self.n_parameters = self.sets.n_parameters + (0 if rows is None else rows.n_parameters)
        self.work = 3e5 + self.sets.work + (0 if rows is None else 2 * rows.work)
        layout = self.sets.layout
        self._layout = layout._replace(first_cell=layout.gap_start[:-1].copy())
        set_of_row = np.argsort(self.sets.order)[groups]
        self._gap_sets = np.unique(layout.gap_rows)
        # Each of a response's cells takes the value of its set's gap.
        self._cells, self._sources = [], []
        for j, response in enumerate(problem.responses):
            gaps = np.arange(layout.gap_start[j], layout.gap_start[j + 1])
            gap_of_set = np.zeros(self.sets.order.size, dtype=int)
            gap_of_set[layout.gap_rows[gaps]] = gaps
            self._sources.append(gap_of_set[set_of_row[response.column.rows]])
            self._cells.append(response.first_cell + np.arange(response.column.rows.size))
        if rows is not None:
            set_of_row = set_of_row[rows.order]
            self._members = np.flatnonzero(np.isin(set_of_row, self._gap_sets))
            self._member_set = np.searchsorted(self._gap_sets, set_of_row[self._members])

    def start(self, rng: Generator) -> SetLevelState:
        sets = self.sets.start(rng)
        # The set model sweeps as if its data were complete: only the Metropolis step fills gaps.
        sets.layout = self._layout._replace(
            codes=self._layout.codes.copy(), pattern_gaps=np.zeros_like(self._layout.pattern_gaps)
        )
        state = SetLevelState(sets, None if self.rows is None else self.rows.start(rng))
        self._propose(sets, rng)
        self.share_with_rows(state)
        return state

    def advance(self, state: SetLevelState, rng: Generator, sweeps: Sweeps) -> None:
        own = self.sets.n_parameters
        gaps = np.empty((1, self._layout.gap_rows.size))
        for i in range(len(sweeps.cells)):
            imputation, cells, record = (part[i : i + 1] for part in sweeps)
            self._draw_gaps(state, rng)
            self.sets.advance(state.sets, rng, Sweeps(imputation, gaps, record[:, :own]))
            if self.rows is not None:
                self.rows.advance(state.rows, rng, Sweeps(imputation, cells, record[:, own:]))
            for at, sources in zip(self._cells, self._sources, strict=True):
                cells[0, at] = gaps[0, sources]

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        trace = prefix_set_level(self.sets.label(parameters[..., : self.sets.n_parameters]))
        if self.rows is None:
            return trace
        return self.rows.label(parameters[..., self.sets.n_parameters :]).merge(trace)

    def share_with_rows(self, state: SetLevelState) -> None:
        """Copy the current w into the row model's predictors."""
        if self.rows is not None:
            terms = self._terms(state.sets, self.rows.problem)[:, self._member_set]
            drawn = self.rows.problem.drawn_terms
            state.rows.z[drawn.start : drawn.stop, self._members] = terms
            state.rows.refresh()

    def _propose(self, sets: NormalState, rng: Generator) -> None:
        """Draw the gaps from the set model alone."""
        layout = self._layout
        update_precision(sets.equations)
        draw_missing(rng, layout, sets.equations, sets.z, *sets.offsets())
        drawn = np.empty(layout.gap_rows.size)
        write_cells(layout, sets.z, sets.latents.cuts, drawn)
        for j, response in enumerate(self.sets.problem.responses):
            if response.levels.size:
                own = slice(layout.gap_start[j], layout.gap_start[j + 1])
                numbers = np.argsort(response.levels)[drawn[own].astype(int)]
                sets.layout.codes[j, layout.gap_rows[own]] = numbers

    def _terms(self, sets: NormalState, rows: Problem) -> np.ndarray:
        """Return w, for the sets with gaps, as the row model's predictors."""
        terms = []
        for j, response in enumerate(self.sets.problem.responses):
            if response.levels.size and self.sets.problem.coding == "latent":
                codes = response.levels[sets.layout.codes[j, self._gap_sets]]
                terms.append(codes == predictor_levels(response.column)[:, None])
            else:
                terms.append(sets.z[slice(*self._layout.start[j : j + 2]), self._gap_sets])
        drawn = [rows.terms[t] for t in rows.drawn_terms]
        shares = [term.centre if term.column and term.column.n_levels else 0.0 for term in drawn]
        return np.vstack(terms) - np.array(shares)[:, None]

    def _draw_gaps(self, state: SetLevelState, rng: Generator) -> None:
        """Propose from the set model, and accept set by set on the likelihood of its rows."""
        sets = state.sets
        z, codes = sets.z.copy(), sets.layout.codes.copy()
        self._propose(sets, rng)
        if self.rows is not None:
            rejected = self._gap_sets[~self._accept(self.rows, state, rng)]
            sets.z[:, rejected] = z[:, rejected]
            sets.layout.codes[:, rejected] = codes[:, rejected]
            self.share_with_rows(state)

    def _accept(self, rows: JointSampler, state: SetLevelState, rng: Generator) -> np.ndarray:
        """Judge the proposal, moving random intercepts to absorb the share of it that they would.

        For a normal response that is the same as integrating them out.
        """
        drawn, member_set = list(rows.problem.drawn_terms), self._member_set
        first = np.unique(member_set, return_index=True)[1]
        old = state.rows.z[:, self._members]
        new = old.copy()
        new[drawn] = self._terms(state.sets, rows.problem)[:, member_set]
        effects = state.rows.effects
        u = moved = np.zeros((len(rows.problem.coordinates), first.size))
        change = np.zeros(first.size)
        if effects is not None:
            groups = effects.groups[self._members[first]]
            slopes, information = rows.sensitivity(state.rows)
            shift = slopes[:, drawn] @ (new - old)[drawn][:, first]
            gained = effects.sizes[groups, None, None] * information
            u = effects.values[:, groups]
            moved = (
                u
                - np.linalg.solve(effects.precision + gained, gained @ shift.T[..., None])[..., 0].T
            )
            change = 0.5 * np.sum((u - moved) * (effects.precision @ (u + moved)), axis=0)
        by_row = rows.log_likelihood(state.rows, new, moved[:, member_set])
        by_row -= rows.log_likelihood(state.rows, old, u[:, member_set])
        accepted = rng.standard_exponential(first.size) > -change - np.bincount(member_set, by_row)
        if effects is not None:
            effects.values[:, groups[accepted]] = moved[:, accepted]
        return accepted


def prefix_set_level(trace: xr.Dataset) -> xr.Dataset:
    """Rename the set model's parameters, so that they can stand beside the row model's."""
    return trace.rename({name: f"set_level_{name}" for name in trace.variables})
