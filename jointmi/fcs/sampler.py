"""The sampler of chained equations."""

import itertools
import math

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError, listing
from jointmi.fcs.column_models import Equation, assumptions
from jointmi.fcs.derived import Derived
from jointmi.fcs.registry import Method, Observed
from jointmi.fcs.sweep import run_sweeps
from jointmi.fcs.system import State, System
from jointmi.formulas.program import run
from jointmi.numerics.jit.dispatch import Kernels
from jointmi.numerics.jit.references import Reference, reference_to
from jointmi.sampling.assumptions import Reflects
from jointmi.sampling.protocol import Pace, Sampler, Sweeps

HELD_SWEEPS = 10  # that one set of bootstrap counts serves
_SLOW_PACE = Pace(warmup=5, thin=5)


class ChainedSampler(Sampler):
    """Visits the incomplete columns in the frame's order, except that nested ones go together.

    Where every method and every derived column is compiled, whole batches of sweeps run without
    the GIL.
    """

    def __init__(
        self,
        encoded: Encoded,
        equations: list[Equation],
        derived: Derived,
        at_mean: bool,
        parents: dict[Column, Column],
    ) -> None:
        self._system, self._at_mean = (
            System(encoded, equations, parents, derived if derived.order else None),
            at_mean,
        )
        self._derived = derived if derived.order else None
        written = self._system.recipes is not None
        self._position = {equation.column.label: j for j, equation in enumerate(equations)}
        self._compiled = all(e.compiled or (written and not e.method) for e in equations)
        methods = {j: e.method for j, e in enumerate(equations) if e.method is not None}
        self._methods = methods
        self._fits, self._draws, self._hooks = self._system.kernels()
        self._regression: Reference | None = None  # the type that kernels are given
        self._program = Kernels([run if written else None])
        system = self._system
        self._bootstraps = {
            j: e.compiled.resampler(
                encoded, e.column, system.y[j], system.predictors[j], methods[j].options
            )
            for j, e in enumerate(equations)
            if e.compiled and e.compiled.resampler
        }
        self._n_powers = math.lcm(*(bootstrap.turns for bootstrap in self._bootstraps.values()))
        self.n_parameters = len(self._system.schedule.slopes) + (self._n_powers > 1)
        self.work = self._system.work()
        slow = any(method.entry.slow for method in methods.values())
        self.pace = _SLOW_PACE if slow else Pace()
        if self._bootstraps:
            self.pace = Pace(self.pace.warmup, HELD_SWEEPS, HELD_SWEEPS)
        flexible = any(m.entry.slow and not m.entry.linear for m in methods.values())
        reflects: Reflects = "anything" if flexible or derived.order else "lines"
        self.assumptions = assumptions(encoded, equations, reflects)

    def start(self, rng: Generator) -> State:
        state = self._system.start(rng, self._at_mean)
        if self._derived is not None:
            self._recompute(state, self._derived, self._derived.order)
        return state

    def finish(self, cells: np.ndarray) -> None:
        """Make the derived columns agree with their inputs as the user will see those, rounded."""
        if self._derived is not None and self._system.recipes is not None:
            self._derived.recompute(cells)

    def advance(self, state: State, rng: Generator, sweeps: Sweeps) -> None:
        if not self._bootstraps:
            self._run(state, rng, sweeps.cells, sweeps.parameters)
            return
        # Counts are renewed for each imputation, and in a longer stretch every HELD_SWEEPS.
        start = 0
        for imputation, stretch in itertools.groupby(sweeps.imputation.tolist()):
            end = start + len(list(stretch))
            if imputation != state.imputation:
                state.imputation, state.held = imputation, 0
            turn = max(imputation, 0) % self._n_powers
            while start < end:
                if state.held == 0:
                    for j, bootstrap in self._bootstraps.items():
                        bootstrap.renew(state.regression(j), state.stack.terms[j], turn, rng)
                stop = min(end, start + HELD_SWEEPS - state.held)
                self._run(state, rng, sweeps.cells[start:stop], sweeps.parameters[start:stop])
                if self._n_powers > 1:
                    sweeps.parameters[start:stop, -1] = turn
                state.held, start = (state.held + stop - start) % HELD_SWEEPS, stop

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        trace = self._system.label_slopes(parameters)
        if self._n_powers > 1:
            trace.coords["stratum"] = ("chain", "draw"), parameters[..., -1].astype(int)
        return trace

    def _run(self, state: State, rng: Generator, cells: np.ndarray, traced: np.ndarray) -> None:
        system = self._system
        schedule, recipes = system.schedule, state.recipes
        self._regression = self._regression or reference_to(state.regression(0))
        rows, given = schedule.recipients, (self._regression, state.parts.scratch)
        program = self._program.addresses(recipes.steps, recipes.constants, recipes.slots, rows, 0)
        recipes.run[:] = program
        shared = (
            self._fits.addresses(*given, rng),
            self._draws.addresses(*given, rows, state.values, rng),
            self._hooks.addresses(state.chain, system.plan, 0, 0, rng),
            state.chain,
            system.plan,
        )
        if self._compiled:
            run_sweeps((0, schedule.visits.size), *shared, cells, traced, rng)
            return
        for sweep in range(len(cells)):
            for turn, j in enumerate(system.schedule.visits.tolist()):
                if (method := self._methods.get(j)) is None and system.recipes is None:
                    continue
                if method is None or method.entry.function is None:
                    run_sweeps(
                        (turn, turn + 1), *shared, state.cells[None], traced[sweep, None], rng
                    )
                else:
                    self._update_in_python(state, j, method, rng)
                if self._derived is not None and system.recipes is None:
                    changed = self._derived.made_from(system.equations[j].column.label)
                    self._recompute(state, self._derived, changed)
            cells[sweep] = state.cells

    def _recompute(self, state: State, derived: Derived, labels: list) -> None:
        for j in (self._position[label] for label in labels if label in self._position):
            column = self._system.equations[j].column
            self._system.put(state, j, derived.compute(column, state.cells))

    def _update_in_python(self, state: State, j: int, method: Method, rng: Generator) -> None:
        system, x = self._system, state.stack.x
        column, terms = system.equations[j].column, np.array(system.predictors[j][1:], np.int64)
        fitted = np.flatnonzero(~np.isnan(system.y[j]))
        y = system.y[j, fitted].astype(np.int64 if column.n_levels else float)
        observed = Observed(x.T[np.ix_(fitted, terms)], y, column.kind, column.n_levels)
        assert method.entry.function is not None
        draw = method.entry.function(observed, rng, **method.options)
        culprit = f"Method {method.entry.name!r}, imputing {column.label!r},"
        if not callable(draw):
            raise SpecificationError(
                f"{culprit} must return a function that draws values for rows of predictors, "
                f"not a {type(draw).__name__}."
            )

        def checked(rows: np.ndarray) -> np.ndarray:
            values = np.asarray(draw(x.T[np.ix_(rows, terms)]), dtype=float)
            if values.shape != rows.shape:
                raise SpecificationError(
                    f"{culprit} drew an array of shape {values.shape} for {rows.size} rows."
                )
            valid = (
                np.isin(values, range(column.n_levels)) if column.n_levels else np.isfinite(values)
            )
            if not valid.all():
                wanted = f"codes under {column.n_levels}" if column.n_levels else "finite numbers"
                raise SpecificationError(
                    f"{culprit} must draw {wanted}, but drew {listing(np.unique(values[~valid]))}."
                )
            return values + state.stack.tilt[j, 0].take(rows, mode="clip")

        system.redraw(state, j, checked, rng)
