"""The sampler of the restricted general location model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy.special import logsumexp

from jointmi.joint import random_effects as random
from jointmi.joint.data_layout import Layout, write_cells
from jointmi.joint.location import loglinear
from jointmi.joint.location.categories import Categories, draw_categories, start_categories
from jointmi.joint.location.information import CellFeatures
from jointmi.joint.location.loglinear import LogLinear
from jointmi.joint.location.table import (
    Predictors,
    Sums,
    Table,
    allocate_sums,
    build_table,
    sum_over_cells,
    weigh_cells,
)
from jointmi.joint.parameters import Parameters, label_parameters
from jointmi.joint.prior import Prior
from jointmi.joint.random_effects import Effects
from jointmi.joint.responses import Problem
from jointmi.joint.sampler import JointSampler, State, write_record
from jointmi.joint.shared_regression import (
    Equations,
    draw_equations,
    draw_missing,
    update_gram,
    update_precision,
)
from jointmi.numerics.compiling import kernel
from jointmi.numerics.newton import maximise
from jointmi.numerics.shrinkage import MUTED_PRECISION, starting_precision
from jointmi.sampling.protocol import Sweeps

_FIRST_REFRESH = 8  # warm-up sweeps before the metric is first re-estimated
_REFRESH_GROWTH = 1.4
_METRIC_MEMORY = 6  # estimates that the metric averages over


@dataclass
class LocationState(State):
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
        self._pools = np.ascontiguousarray(problem.pools[: self.n_dummies, :n_terms])
        logits = scales[: self.n_logits].reshape(self._pools.shape) ** -2
        self._prior_precision = np.r_[
            starting_precision(logits, self._pools).ravel(),
            np.where(problem.muted_products(interactions), MUTED_PRECISION, prior.slope**-2.0),
        ]
        self._record(len(problem.coordinates) - self.n_dummies, scales.shape)
        self._distinct, self._counts = None, np.ones(self.order.size)
        if problem.groups is None and not problem.drawn_terms:  # equal rows share a normaliser
            x = problem.predictors[:, np.lexsort(problem.predictors)]
            starts = np.flatnonzero(np.r_[True, (x[:, 1:] != x[:, :-1]).any(axis=0)])
            self._distinct = np.ascontiguousarray(x[:, starts])
            self._counts = np.diff(np.append(starts, self.order.size)).astype(float)
        passes = 2 + 2 * scales.size**0.25 + (problem.groups is not None) * (2 + len(categorical))
        by_row = 0.5 * len(self.table.levels) + self.n_dummies * (12 + 0.6 * n_terms)
        self.work += bool(scales.size) * passes * (self._counts.size * by_row + scales.size**2)
        self.work += (problem.groups is not None) * 120 * self.order.size * self.n_dummies

    def start(self, rng: Generator) -> LocationState:
        z, equations, effects = self._start_shared(rng)
        size = self._prior_precision.size
        model = LogLinear(
            theta=np.zeros(size),
            prior_precision=self._prior_precision.copy(),
            pools=self._pools,
            observed=np.zeros(size),
            factor=np.zeros((size, size)),
            tuning=np.array([min(1.0, 1.5 / max(size, 1) ** 0.25), 0.0]),
            position=np.zeros(size),
            momentum=np.zeros(size),
            vector=np.zeros(size),
        )
        categories = start_categories(rng, self.layout, self.table, z)
        sums = allocate_sums(self.table, self._counts.size, size)
        state = LocationState(z, equations, effects, model, categories, sums)
        if size:
            self._climb(state)
        return state

    def advance(self, state: LocationState, rng: Generator, sweeps: Sweeps) -> None:
        warming, done = bool(sweeps.imputation[0] < 0 and self.n_dummies), 0
        while done < len(sweeps.cells):
            until = state.next_refresh - int(state.model.tuning[1])
            part = slice(done, done + until if warming else len(sweeps.cells))
            _advance(
                rng,
                self.layout,
                self.table,
                self._rows(state),
                state.z,
                state.equations,
                state.model,
                state.categories,
                state.sums,
                state.effects,
                state.offsets()[0],
                warming,
                sweeps.cells[part],
                sweeps.parameters[part],
            )
            done = part.stop
            if warming and state.model.tuning[1] == state.next_refresh:
                self._refresh_metric(state)

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        weights, variance, omega, theta = self._split(parameters)
        shape = (*theta.shape[:2], self.n_dummies, len(self.problem.terms))
        logits, products = theta[..., : self.n_logits].reshape(shape), theta[..., self.n_logits :]
        named = Parameters(weights, variance, omega, logits=logits, interactions=products)
        return label_parameters(self.problem, named, self.interaction_titles)

    def log_likelihood(self, state: State, z: np.ndarray, u: np.ndarray) -> np.ndarray:
        assert isinstance(state, LocationState)
        theta, (x, dummies) = state.model.theta, np.split(z, [len(self.problem.terms)])
        logits = self._logits(state) @ x + u[: self.n_dummies]
        normaliser = logsumexp(self.features.log_weights(theta, x, u[: self.n_dummies]), axis=0)
        categorical = np.sum(dummies[: self.n_dummies] * logits, axis=0) - normaliser
        return super().log_likelihood(state, z, u) + categorical

    def sensitivity(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(state, LocationState)
        slopes, normal = super().sensitivity(state)
        shares = self._z[len(self.problem.terms) :][: self.n_dummies].mean(axis=1)
        information = np.diag(np.r_[shares * (1 - shares), np.zeros(len(normal))])
        information[self.n_dummies :, self.n_dummies :] = normal
        return np.vstack([self._logits(state), slopes]), information

    def _logits(self, state: LocationState) -> np.ndarray:
        return state.model.theta[: self.n_logits].reshape(self.n_dummies, len(self.problem.terms))

    def _rows(self, state: LocationState) -> Predictors:
        x = state.z[: len(self.problem.terms)] if self._distinct is None else self._distinct
        u = np.empty((0, 0)) if state.effects is None else state.effects.values
        return Predictors(x, self._counts, u, state.offsets()[1])

    def _curvature(self, state: LocationState) -> np.ndarray:
        information = self.features.information(state.model.theta, self._rows(state))
        return information + np.diag(state.model.prior_precision)

    def _climb(self, state: LocationState) -> None:
        """Take theta near its mode given the starting table, and set the metric there."""
        model, sums, rows = state.model, state.sums, self._rows(state)
        update_gram(state.equations, state.z)
        cell_of_row = state.categories.cell_of_row
        loglinear.count_observed(self.table, model, state.equations, cell_of_row, sums)

        def objective(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            sum_over_cells(self.table, rows, theta, sums, True, True)
            value = model.observed @ theta - rows.counts @ sums.log_normaliser
            return value, model.observed - sums.expected, self.features.information(theta, rows)

        summit = maximise(objective, model.theta, 1.0, model.prior_precision)
        model.theta[:], model.factor[:] = summit.point, summit.factor

    def _refresh_metric(self, state: LocationState) -> None:
        """Average the curvature over warm-up, since it varies widely where cells are empty."""
        state.estimates += 1
        weight, factor = 1 / min(state.estimates, _METRIC_MEMORY), state.model.factor
        metric = (1 - weight) * factor @ factor.T + weight * self._curvature(state)
        factor[:] = np.linalg.cholesky(metric)
        state.next_refresh = int(_REFRESH_GROWTH * state.next_refresh)


@kernel
def _advance(
    rng: Generator,
    layout: Layout,
    table: Table,
    rows: Predictors,
    z: np.ndarray,
    equations: Equations,
    model: LogLinear,
    categories: Categories,
    sums: Sums,
    effects: Effects | None,
    pull: np.ndarray,
    adapt: bool,
    cells: np.ndarray,
    records: np.ndarray,
) -> None:
    theta = model.theta
    for sweep in range(len(cells)):
        update_precision(equations)
        weigh_cells(table, theta, sums)
        draw_categories(rng, layout, table, categories, equations, z, theta, sums.log_weight, rows)
        if effects is not None:
            random.update_pull(effects, equations)
        draw_missing(rng, layout, equations, z, pull, rows.groups)
        update_gram(equations, z)
        if theta.size:
            loglinear.count_observed(table, model, equations, categories.cell_of_row, sums)
            loglinear.draw_theta(rng, table, rows, model, sums, adapt)
            loglinear.shrink_logits(rng, model)
        if effects is not None:
            random.update_sums(effects, equations, z)
            loglinear.draw_intercepts(rng, table, rows, theta, sums, effects, equations)
            loglinear.interweave_levels(rng, table, rows, theta, sums, effects)
            random.interweave_normal(rng, effects, equations)
            random.draw_covariance(rng, effects)
            random.recentre(rng, effects, equations, theta, model.prior_precision)
            random.subtract_from_gram(effects, equations)
        draw_equations(rng, equations, z.shape[1])
        write_cells(layout, z, pull[:0], cells[sweep])
        write_record(records[sweep], equations, effects, theta)
