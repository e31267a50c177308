"""The sampler of the restricted general location model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.joint import random_effects as random
from jointmi.joint.data_layout import write_cells
from jointmi.joint.location import loglinear
from jointmi.joint.location.categories import Categories, draw_categories, start_categories
from jointmi.joint.location.information import CellFeatures
from jointmi.joint.location.intercepts import half_step_intercepts, interweave_levels
from jointmi.joint.location.loglinear import LogLinear
from jointmi.joint.location.table import (
    Predictors,
    Sums,
    allocate_sums,
    build_table,
    sum_over_cells,
    sum_over_half,
    weigh_cells,
)
from jointmi.joint.normal_regression import (
    draw_equations,
    draw_missing,
    update_gram,
    update_precision,
)
from jointmi.joint.parameters import Parameters, label_parameters
from jointmi.joint.prior import Prior
from jointmi.joint.responses import Problem
from jointmi.joint.sampler import JointSampler, JointState, write_record
from jointmi.joint.setlevel_updates import Change, add_logits
from jointmi.numerics.jit.references import refer
from jointmi.numerics.jit.steps import Step, Steps
from jointmi.numerics.newton import maximise
from jointmi.numerics.shrinkage import FIXED, ZERO_PRECISION, starting_precision

_FIRST_REFRESH = 8  # warm-up sweeps before the metric is first re-estimated
_REFRESH_GROWTH = 1.4
_LEVELS_PER_ROUND = 6  # a larger Ω moves more slowly, so a sweep draws it, and u, more often
_METRIC_MEMORY = 6  # estimates that the metric averages over


@dataclass
class LocationState(JointState):
    """Adds the log-linear part, and how far its tuning has come."""

    model: LogLinear
    categories: Categories
    sums: Sums
    estimates: int = 1
    next_refresh: int = _FIRST_REFRESH


class LocationSampler(JointSampler):
    """Samples a problem whose categories form a table.

    `interactions` lists tuples of positions among the categorical responses.
    """

    def __init__(
        self, problem: Problem, prior: Prior, interactions: Sequence[tuple[int, ...]]
    ) -> None:
        super().__init__(problem, prior)
        categorical = [response for response in problem.responses if response.levels.size]
        self.table, self.interaction_titles = build_table(categorical, interactions)
        self.features = CellFeatures(self.table)
        self.n_dummies, n_terms = self.features.dummies.shape[1], len(problem.terms)
        self.n_logits = self.n_dummies * n_terms
        scales = np.full(self.n_logits + self.table.n_products, float(prior.slope))
        scales[: self.n_logits : n_terms] = prior.intercept
        self._shrinkage = np.ascontiguousarray(problem.shrinkage[: self.n_dummies, :n_terms])
        logits = scales[: self.n_logits].reshape(self._shrinkage.shape) ** -2
        at_zero = problem.products_fixed_at_zero(interactions)
        self._prior_precision = np.r_[
            starting_precision(logits, self._shrinkage).ravel(),
            np.where(at_zero, ZERO_PRECISION, prior.slope**-2.0),
        ]
        self._record(len(problem.coordinates) - self.n_dummies, scales.shape)
        self._started = False
        self._distinct, self._counts = None, np.ones(self.order.size)
        if problem.groups is None and not problem.drawn_terms:  # equal rows share a normaliser
            x = problem.predictors[:, np.lexsort(problem.predictors)]
            starts = np.flatnonzero(np.r_[True, (x[:, 1:] != x[:, :-1]).any(axis=0)])
            self._distinct = np.ascontiguousarray(x[:, starts])
            self._counts = np.diff(np.append(starts, self.order.size)).astype(float)
        self._rounds = 0 if problem.groups is None else 1 + self.n_dummies // _LEVELS_PER_ROUND
        passes = 2 + 2 * scales.size**0.25 + 4 * self._rounds
        by_row = 0.5 * len(self.table.levels) + self.n_dummies * (12 + 0.6 * n_terms)
        self.work += bool(scales.size) * passes * (self._counts.size * by_row + scales.size**2)
        self.work += self._rounds * 120 * self.order.size * self.n_dummies

    def start(self, rng: Generator) -> LocationState:
        start = self.problem.dispersal.draw(rng)
        z, equations, effects = self._start_shared(rng, start)
        size = self._prior_precision.size
        model = LogLinear(
            theta=np.zeros(size),
            prior_precision=self._prior_precision.copy(),
            shrinkage=self._shrinkage,
            observed=np.zeros(size),
            factor=np.zeros((size, size)),
            tuning=np.array([min(1.0, 1.5 / max(size, 1) ** 0.25), 0.0, 0.0]),
            position=np.zeros(size),
            momentum=np.zeros(size),
            vector=np.zeros(size),
        )

        def arrange(j: int, levels: np.ndarray, rows: np.ndarray) -> np.ndarray:
            column, codes = self.problem.responses[j][:2]
            return np.argsort(codes)[start.arrange(column, codes[levels], self.order[rows])]

        categories = start_categories(rng, self.layout, self.table, z, arrange)
        sums = allocate_sums(self.table, self._counts.size, size, effects is not None)
        state = LocationState(z, equations, effects, model, categories, sums)
        if size:
            if not self._started:  # so that the start's kernels are compiled beside the sweep's
                none, self._started = np.zeros(0), True
                Steps(self.list_steps(state, none, none), none, none, rng)
            self._start_at_mode(state)
        return state

    def list_steps(self, state: LocationState, cells: np.ndarray, record: np.ndarray) -> list[Step]:
        layout, table, rows = map(refer, (self.layout, self.table, self._rows(state)))
        equations, model, sums = map(refer, (state.equations, state.model, state.sums))
        effects = None if state.effects is None else refer(state.effects)
        z, theta, categories = state.z, state.model.theta, refer(state.categories)
        weights, normal = state.sums.log_weight, equations if len(state.equations.weights) else None

        def if_continuous(*steps: Step) -> tuple[Step, ...]:
            """Keep steps only if there are incomplete continuous columns, to save compiling."""
            return () if normal is None else steps

        steps: list[Step] = [
            *if_continuous((update_precision, equations)),
            (weigh_cells, table, theta, sums),
            (draw_categories, layout, table, categories, normal, z, theta, weights, rows),
        ]
        if effects is not None:
            steps += if_continuous((random.update_weighted_u, effects, equations))
        steps += [
            *if_continuous((draw_missing, layout, equations, z, *state.offsets())),
            (update_gram, equations, z),
        ]
        if theta.size:
            cell_of_row = state.categories.cell_of_row
            steps += [
                (loglinear.count_observed, table, model, equations, cell_of_row, sums),
                (loglinear.draw_theta, table, rows, model, sums),
            ]
        if (self._shrinkage > FIXED).any():
            steps += [(loglinear.shrink_logits, model)]
        if state.effects is not None and effects is not None:
            proposed = refer(self._rows(state)._replace(u=state.effects.proposal))
            correlation = np.zeros(1)
            moves: list[Step] = []
            for side, at in enumerate((rows, proposed)):
                moves += [
                    (sum_over_cells, table, at, theta, sums, 0, 1),
                    (half_step_intercepts, table, sums, effects, equations, correlation, side),
                ]
            for j in range(self.table.levels.shape[1]):
                if j in (0, self.table.split):
                    moves += [(sum_over_half, table, rows, theta, sums, int(j == self.table.split))]
                moves += [(interweave_levels, table, sums, effects, j)]
            moves += [
                *if_continuous((random.interweave_normal, effects, equations)),
                (random.draw_covariance, effects),
            ]
            steps += [
                (random.update_sums, effects, equations, z),
                *moves * self._rounds,
                (random.recentre, effects, equations, theta, state.model.prior_precision),
                *if_continuous((random.subtract_from_gram, effects, equations)),
            ]
        return [
            *steps,
            *if_continuous((draw_equations, equations, z.shape[1])),
            (write_cells, layout, z, np.zeros((0, 0)), cells),
            (write_record, record, equations, effects, theta),
        ]

    def tune(self, state: LocationState, warming: bool) -> int:
        tuning = state.model.tuning
        tuning[2] = warming and self.n_dummies > 0
        if tuning[1] == state.next_refresh:
            self._refresh_metric(state)
        return state.next_refresh - int(tuning[1]) if tuning[2] else super().tune(state, warming)

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        weights, variance, omega, theta = self._split(parameters)
        shape = (*theta.shape[:2], self.n_dummies, len(self.problem.terms))
        logits, products = theta[..., : self.n_logits].reshape(shape), theta[..., self.n_logits :]
        named = Parameters(weights, variance, omega, logits=logits, interactions=products)
        return label_parameters(self.problem, named, self.interaction_titles)

    def weigh_categories(self, state: LocationState, change: Change) -> list[Step]:
        table, sums, theta = refer(self.table), refer(state.sums), state.model.theta
        n_terms, ones, steps = len(self.problem.terms), np.ones(change.members.size), []
        for side in range(2 if theta.size else 0):
            rows = Predictors(change.rows[side, :n_terms], ones, change.u[side], change.member_set)
            steps += [
                (sum_over_cells, table, refer(rows), theta, sums, 0, 1),
                (add_logits, refer(change), side, self.n_dummies, theta, state.sums.log_normaliser),
            ]
        return steps

    def logit_terms(self, state: LocationState) -> tuple[np.ndarray, np.ndarray]:
        shares = self._z[len(self.problem.terms) :][: self.n_dummies].mean(axis=1)
        return state.model.theta, shares * (1 - shares)

    def _rows(self, state: LocationState) -> Predictors:
        x = state.z[: len(self.problem.terms)] if self._distinct is None else self._distinct
        u = np.empty((0, 0)) if state.effects is None else state.effects.values
        return Predictors(x, self._counts, u, state.offsets()[1])

    def _curvature(self, state: LocationState) -> np.ndarray:
        information = self.features.information(state.model.theta, self._rows(state))
        return information + np.diag(state.model.prior_precision)

    def _start_at_mode(self, state: LocationState) -> None:
        """Take theta near its mode given the starting table, and set the metric there."""
        model, sums, rows = state.model, state.sums, self._rows(state)
        table, equations = refer(self.table), refer(state.equations)
        given, space = refer(rows), refer(sums)
        update_gram(equations, state.z)
        cell_of_row = state.categories.cell_of_row
        loglinear.count_observed(table, refer(model), equations, cell_of_row, space)

        def objective(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            sum_over_cells(table, given, theta, space, 1, 1)
            value = model.observed @ theta - rows.counts @ sums.log_normaliser
            return value, model.observed - sums.expected, self.features.information(theta, rows)

        mode = maximise(objective, model.theta, 1.0, model.prior_precision)
        model.theta[:], model.factor[:] = mode.point, mode.factor

    def _refresh_metric(self, state: LocationState) -> None:
        """Average the curvature over warm-up, since it varies widely where cells are empty."""
        state.estimates += 1
        weight, factor = 1 / min(state.estimates, _METRIC_MEMORY), state.model.factor
        metric = (1 - weight) * factor @ factor.T + weight * self._curvature(state)
        factor[:] = np.linalg.cholesky(metric)
        state.next_refresh = int(_REFRESH_GROWTH * state.next_refresh)
