"""The sampler of SMCFCS (Bartlett, Seaman, White and Carpenter 2015)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.fcs.conditionals import norm
from jointmi.fcs.intercepts import add_intercepts
from jointmi.fcs.regression import Regression
from jointmi.fcs.smc.basis import Basis
from jointmi.fcs.smc.outcomes import Conditional, Fit, Unconditional, new_fit
from jointmi.fcs.system import State, System
from jointmi.sampling.protocol import Sampler, Sweeps

_PROPOSALS = 10
_BLOCK = 1024
_SHORTEST_STEP = 1e-3  # as a share of the covariate's residual standard deviation


@dataclass
class Chain:
    """One chain: the covariates' regressions, the analysis model, and the completed targets."""

    covariates: State
    fit: Fit
    completed: np.ndarray


class CompatibleSampler(Sampler):
    """Draws each covariate in proportion to its own model times the analysis model's weight.

    The target with no method is the outcome, which is drawn last and from the analysis model.
    """

    def __init__(
        self,
        system: System,
        observed: np.ndarray,
        basis: Basis,
        outcome: Unconditional | Conditional,
        unit: float,
    ) -> None:
        self._system, self._observed, self._basis, self._outcome = system, observed, basis, outcome
        self._position = {equation.column: j for j, equation in enumerate(system.equations)}
        self._incomplete_rows = np.unique(system.schedule.rows)
        self._unit = unit
        candidates = (1 + 1.5 * _PROPOSALS) * system.schedule.rows.size
        self.work = system.work() + 3e5 * len(system.equations) + candidates * (30 + 5 * basis.size)
        self.work += outcome.y.size * (50 + basis.size**2)
        self.n_parameters = len(system.schedule.slopes) + basis.size

    def start(self, rng: Generator) -> Chain:
        state = self._system.start(rng)
        state.stack = state.stack._replace(y=state.stack.y.copy())
        fit = new_fit(self._outcome.y, self._basis.size, self._outcome.binary)
        chain = Chain(state, fit, self._observed.copy())
        for j, equation in enumerate(self._system.equations):
            if self._is_fitted_to_controls(equation.column):
                state.stack.y[j, self._outcome.y == 1] = np.nan
            self._record(chain, j)
        self._refresh_terms(chain, np.arange(self._observed.shape[1]))
        return chain

    def advance(self, state: Chain, rng: Generator, sweeps: Sweeps) -> None:
        slopes = tuple(self._system.schedule.slopes.T)
        for cells, parameters in zip(sweeps.cells, sweeps.parameters, strict=True):
            self._sweep(state, rng)
            cells[:] = state.covariates.cells
            parameters[:] = np.concatenate(
                [state.covariates.stack.drawn[slopes], state.fit.coefficients]
            )

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        trace, whitening = self._system.label_slopes(parameters), self._basis.whitening
        if (shown := whitening.any(axis=1)).any():
            values = self._unit * parameters[..., -self._basis.size :] @ whitening[shown].T
            trace["coefficient"] = ("chain", "draw", "term"), values
            trace.coords["term"] = np.array(self._basis.titles)[shown]
        return trace

    def _sweep(self, chain: Chain, rng: Generator) -> None:
        system, state, outcome = self._system, chain.covariates, self._outcome
        outcome.draw_parameters(chain.fit, rng)
        for j, equation in enumerate(system.equations):
            if equation.compiled is not None:
                regression = state.regression(j)
                equation.compiled.fit_for(regression.target)(regression, state.scratch, rng)
                system.redraw(state, j, partial(self._draw, chain, j, rng))
                self._record(chain, j)
        self._refresh_terms(chain, self._incomplete_rows)
        for j, equation in enumerate(system.equations):
            if equation.method is None and isinstance(outcome, Unconditional):
                system.put(state, j, outcome.draw_outcomes(chain.fit, equation.column.rows, rng))

    def _draw(self, chain: Chain, j: int, rng: Generator, rows: np.ndarray) -> np.ndarray:
        """Draw recipients a block at a time, so that their candidates stay in cache."""
        column = self._system.equations[j].column
        draw = self._draw_levels if column.n_levels else self._draw_numbers
        blocks = np.array_split(rows, 1 if column.set_level else 1 + rows.size // _BLOCK)
        return np.concatenate([draw(chain, j, rng, block) for block in blocks])

    def _draw_levels(self, chain: Chain, j: int, rng: Generator, rows: np.ndarray) -> np.ndarray:
        """Draw a categorical covariate exactly, by weighing every level."""
        equation, values = self._system.equations[j], np.empty(rows.size)
        levels = np.repeat(np.arange(equation.column.n_levels, dtype=float)[:, None], rows.size, 1)
        tilt = np.ascontiguousarray(self._log_weights(chain, j, rows, levels).T)
        regression = chain.covariates.regression(j)._replace(tilt=tilt)
        assert equation.compiled is not None
        equation.compiled.draw(regression, chain.covariates.scratch, rows, values, rng)
        return values

    def _draw_numbers(self, chain: Chain, j: int, rng: Generator, rows: np.ndarray) -> np.ndarray:
        """Choose by weight among the current value and fresh draws from the covariate's model.

        With the current value among the candidates, this is a Metropolis-type step that leaves
        the conditional exactly invariant however few they are.
        """
        candidates = np.empty((1 + _PROPOSALS, rows.size))
        candidates[0] = chain.completed[j, rows]
        regression, repeated = chain.covariates.regression(j), np.tile(rows, _PROPOSALS)
        norm.draw(regression, chain.covariates.scratch, repeated, candidates[1:].reshape(-1), rng)
        weights = self._log_weights(chain, j, rows, candidates)
        weights[0, _outside(regression, candidates[0])] = -np.inf  # as a starting value may be
        values = _choose(candidates, weights, rng)
        return values if self._outcome.binary else self._step_nearby(chain, j, rng, rows, values)

    def _step_nearby(
        self, chain: Chain, j: int, rng: Generator, rows: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Choose again among close candidates, which move where a sharp outcome bars the others.

        They and the current value scatter alike about one centre, so their weight is the whole
        conditional density.
        """
        regression = chain.covariates.regression(j)
        target, size = regression.target, regression.target.n_predictors
        mean = regression.drawn[:size] @ regression.x[np.ix_(regression.terms[:size], rows)]
        add_intercepts(regression, 0, rows, mean)
        steps = target.variance**0.5 * _SHORTEST_STEP ** rng.random(rows.size)
        noise = rng.standard_normal((1 + _PROPOSALS // 2, rows.size))
        candidates = values + steps * (noise - noise[0])
        weights = self._log_weights(chain, j, rows, candidates)
        weights -= 0.5 * (candidates - mean) ** 2 / target.variance
        weights[1:][_outside(regression, candidates[1:])] = -np.inf
        return _choose(candidates, weights, rng)

    def _log_weights(
        self, chain: Chain, j: int, rows: np.ndarray, candidates: np.ndarray
    ) -> np.ndarray:
        """Weigh candidates, one column of them for each recipient, by the analysis model."""
        column, sets = self._system.equations[j].column, None
        if column.set_level:
            sets = self._system.schedule.sources[self._system.slices[j]]
            rows, sets = column.rows, sets - sets.min()
            candidates = candidates[:, sets]
        repeated = np.tile(rows, len(candidates))

        def lookup(other: Column) -> np.ndarray:
            if other is column:
                return candidates.reshape(-1)
            return chain.completed[self._position[other], repeated]

        predicted = self._basis.predict(repeated, lookup, chain.fit.coefficients)
        predicted = predicted.reshape(candidates.shape)
        outside = ~np.isfinite(predicted)  # such as the log of a negative candidate
        predicted[outside] = 0.0
        if sets is None:
            weights = self._outcome.log_weights(chain.fit, rows, predicted)
        else:
            weights = self._outcome.set_log_weights(chain.fit, rows, sets, predicted)
            outside = outside[:, np.unique(sets, return_index=True)[1]]
        return np.where(outside, -1e300, weights)

    def _is_fitted_to_controls(self, column: Column) -> bool:
        return isinstance(self._outcome, Conditional) and not column.set_level

    def _record(self, chain: Chain, j: int) -> None:
        """Copy a target's new cells to where the models read them.

        Its own model leaves out the outcome, on which gaps may depend, so it is fitted to the
        imputed values too. Among controls the outcome is fixed, and the observed ones suffice.
        """
        system, state, column = self._system, chain.covariates, self._system.equations[j].column
        at = system.slices[j]
        chain.completed[j, column.rows] = state.cells[at]
        if not self._is_fitted_to_controls(column):
            state.stack.y[j, system.schedule.recipients[system.schedule.sources[at]]] = state.cells[
                at
            ]

    def _refresh_terms(self, chain: Chain, rows: np.ndarray) -> None:
        terms = self._basis.terms(
            rows, lambda column: chain.completed[self._position[column], rows]
        )
        chain.fit.terms[:, rows] = terms.T


def _outside(regression: Regression, values: np.ndarray) -> np.ndarray:
    return (values < regression.options[norm.LOW]) | (values > regression.options[norm.HIGH])


def _choose(candidates: np.ndarray, log_weights: np.ndarray, rng: Generator) -> np.ndarray:
    """Draw one candidate from each column."""
    totals = np.exp(log_weights - log_weights.max(axis=0)).cumsum(axis=0)
    chosen = (totals < totals[-1] * rng.random(totals.shape[1])).sum(axis=0)
    return candidates[chosen, np.arange(chosen.size)]
