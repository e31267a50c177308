"""The equations laid out as arrays, and one chain's copy of all that changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from jointmi.data.columns import Column, term_titles, width_of
from jointmi.data.completing import admissible
from jointmi.data.encoded import Encoded
from jointmi.data.support import Source, choose_pools, mute_blind_terms, note_pools, sources
from jointmi.fcs import gating, recipes
from jointmi.fcs.column_models import Equation
from jointmi.fcs.derived import Derived
from jointmi.fcs.nesting import ancestors, visiting_order
from jointmi.fcs.regression import (
    BLOCK,
    INTERCEPT_PRECISION,
    SLOPE_PRECISION,
    TARGET,
    Regression,
    Scratch,
)
from jointmi.fcs.sweep import (
    Chain,
    Gates,
    Recipes,
    Regressions,
    Schedule,
    Sets,
    regression_of,
    store,
    summarise,
)
from jointmi.fcs.terms import Terms
from jointmi.numerics.jit.compiling import in_python
from jointmi.numerics.jit.dispatch import Kernels
from jointmi.numerics.jit.references import refer, room_for
from jointmi.numerics.shrinkage import starting_precision

_MOST_TRACED = 500
_MOST_PYTHON_ROUNDS = 8  # in a set with more gaps than this, each sways the others very little


@dataclass
class State:
    """One chain."""

    stack: Regressions
    scratch: Scratch
    sets: Sets
    values: np.ndarray  # the latest draw for each recipient
    cells: np.ndarray  # the latest value of each imputed cell
    gates: Gates
    recipes: Recipes
    imputation: int = -1  # the one that the bootstrap counts were drawn for ...
    held: int = 0  # ... and the sweeps that they have served

    @cached_property
    def parts(self) -> Chain:
        """References to its tuples, whose arrays must only ever change in place."""
        stack, scratch, sets = refer(self.stack), refer(self.scratch), refer(self.sets)
        room = room_for(self.stack.targets.size)
        return Chain(
            stack, scratch, sets, self.values, refer(self.gates), refer(self.recipes), room
        )

    @cached_property
    def chain(self) -> Chain:
        """A reference to all that a sweep works on."""
        return refer(self.parts)

    def regression(self, j: int) -> Regression:
        """Return views of one target's regression."""
        return in_python(regression_of)(self.stack, j)


def _new_scratch(
    n_terms: int, n_parameters: int, n_rows: int, n_clusters: int, widest: int, gathers: bool
) -> Scratch:
    """Allocate working space for regressions of up to these sizes."""
    size = max(n_terms, n_parameters) + 1
    length = max(n_rows, BLOCK) + 1
    return Scratch(
        np.zeros((n_terms, n_terms)),
        np.ones(n_terms, bool),
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros((6, size)),
        np.zeros((n_terms + 4, BLOCK)),
        np.zeros((2, length)),
        np.zeros((3, length), np.int64),
        np.zeros((2, length)),  # pages that a method never touches take no memory
        np.zeros((3, length), np.int64),
        np.zeros((n_terms + 2, n_clusters)),
        np.zeros((widest * bool(n_clusters), n_rows)),
        np.zeros(((n_terms + widest) * gathers, n_rows)),
        np.arange(n_terms),
    )


class System:
    """What the chains share: one equation, and one *target*, for each incomplete column."""

    def __init__(
        self,
        encoded: Encoded,
        equations: list[Equation],
        parents: dict[Column, Column] | None = None,
        derived: Derived | None = None,
    ) -> None:
        self._encoded, parents = encoded, parents or {}
        self.equations = equations = [_without(e, ancestors(e.column, parents)) for e in equations]
        able = [
            e.column
            for e in equations
            if e.method is None or (e.compiled and e.compiled.fit_in_clusters)
        ]
        self.terms = terms = Terms(encoded, able)
        self.slices = list(encoded.cell_slices().values())
        muted = mute_blind_terms(encoded, [e.column for e in equations if e.predictors])
        self.predictors = [
            terms.predictors(e.column, e.predictors, muted.get(e.column, set())) for e in equations
        ]
        self.y = np.array([_fitted_values(encoded, e.column) for e in equations])
        self._targets: Any = np.zeros(len(equations), TARGET)
        self._targets["variance"] = 1
        for target, equation, used in zip(self._targets, equations, self.predictors, strict=True):
            _describe(target, equation, terms.own[equation.column][0], len(used))
            target.clustered = equation.column in terms.clustered
        self._n_parameters = max(map(_count_parameters, equations, self.predictors))
        self._options = _stack_options(equations)
        self._prior, self._pools = self._choose_priors(encoded)
        self._slopes = self._list_slopes()
        if len(self._slopes) > _MOST_TRACED:
            encoded.note(
                f"The trace leaves out the {len(self._slopes):,} regression slopes.",
                code="trace_cut",
            )
            self._slopes = []
        columns = encoded.incomplete
        order = encoded.gates_first(columns[j] for j in visiting_order(columns, parents))
        visits = list(map(columns.index, order))
        self.recipes = recipes.compile_derived(encoded, derived) if derived else None
        if derived and self.recipes:
            visits = recipes.with_recomputing(visits, equations, derived)
        self.schedule = self._make_schedule(encoded, visits)
        self.plan = refer(self.schedule)
        self._gates = gating.lay_out_gates(encoded, self.schedule)
        self._gated = [
            j
            for j in visits
            if equations[j].column.label in encoded.evidence or encoded.links(equations[j].column)
        ]
        self._tilt, self._limits = _stack_shifts(equations), _stack_limits(encoded)

    def kernels(self) -> tuple[Kernels, Kernels, Kernels]:
        """Return each target's compiled `fit`, its `draw`, and its hook."""
        hooks: list[Any] = [
            self.recipes and not e.method and recipes.compute for e in self.equations
        ]
        pairs = [(e.compiled, t) for e, t in zip(self.equations, self._targets, strict=True)]
        return (
            Kernels([compiled.fit_for(target) if compiled else None for compiled, target in pairs]),
            Kernels([compiled.draw if compiled else None for compiled, _ in pairs]),
            Kernels([gating.admit if j in self._gated else h or None for j, h in enumerate(hooks)]),
        )

    def start(self, rng: Generator, at_mean: bool = False) -> State:
        """Return a chain whose gaps hold random observed values, or means and commonest levels."""
        x, sets = self.terms.start()
        count, widest = len(self.equations), int(self._targets["width"].max())
        terms = np.zeros((count, len(x)), np.int64)
        score = np.ones((count, widest))
        for j, equation in enumerate(self.equations):
            column = equation.column
            used = [*self.predictors[j], *self.terms.own[column]]
            terms[j, : len(used)] = used
            if column.n_levels > 2:
                score[j] = rng.standard_normal(widest)
        resampled = any(e.compiled and e.compiled.resampler for e in self.equations)
        counts = np.zeros((count, x.shape[1] * resampled))
        estimate, drawn = np.zeros((2, count, self._n_parameters))
        targets = self._targets.copy()
        groups = sets.groups if self.terms.clustered else sets.groups[:0]
        n_clusters = groups.max(initial=-1) + 1
        effects = np.zeros((count, max(widest, 2), n_clusters))
        side = widest if n_clusters else 1
        precision = np.tile(np.vstack([np.eye(side), np.ones(side)]), (count, 1, 1))
        if n_clusters:
            precision[:, :-1] *= 10 ** rng.uniform(0, 2, (count, 1, side))
        given = targets, x, self.y, terms, self._tilt, self._limits
        fitted = *given, counts, estimate, drawn, score, self._options
        own = {name: getattr(self._gates, name).copy() for name in Gates._fields[-4:]}
        gathers = any(
            e.compiled and e.compiled.parametric and e.column.n_levels for e in self.equations
        )
        computed = self.recipes or recipes.no_recipes()
        state = State(
            Regressions(*fitted, self._prior.copy(), self._pools, groups, effects, precision),
            _new_scratch(len(x), self._n_parameters, x.shape[1], n_clusters, widest, gathers),
            sets,
            np.zeros(self.schedule.recipients.size),
            np.zeros(self.schedule.rows.size),
            self._gates._replace(**own),
            computed._replace(slots=computed.slots.copy(), run=computed.run.copy()),
        )
        for j, column in enumerate(self._encoded.incomplete):
            sources, values = self.schedule.sources[self.slices[j]], self._encoded.values_of(column)
            pool = [column.reference] if at_mean else values[~np.isnan(values + self.y[j])]
            drawn = rng.choice(pool, sources.size)
            state.values[sources] = admissible(self._encoded, column, drawn)
            self.put(state, j, state.values[sources])
        state.gates.held[:] = state.values[: state.gates.held.size]
        for j in self._gated:
            gating.show(state.chain, self.plan, j)
        return state

    def put(self, state: State, j: int, cells: np.ndarray) -> None:
        """Give a target's gaps new values."""
        target, x, stale = state.stack.targets[j], state.stack.x, state.scratch.stale
        at = self.slices[j]
        state.cells[at] = cells
        store(target, x, stale, state.parts.sets, self.schedule.rows[at], state.cells[at])
        if state.sets.summaries.size:
            summarise(target, x, stale, state.parts.sets, state.sets.everyone)

    def redraw(
        self, state: State, j: int, draw: Callable[[np.ndarray], np.ndarray], rng: Generator
    ) -> None:
        """Update a target round by round, as a compiled sweep does, from `draw(rows)`."""
        target, x, stale = state.stack.targets[j], state.stack.x, state.scratch.stale
        schedule = self.schedule
        turns = range(schedule.first_rounds[j], schedule.first_rounds[j + 1])
        for turn in turns:
            at = slice(schedule.round_starts[turn], schedule.round_starts[turn + 1])
            rows = schedule.recipients[at]
            if turn != turns[0]:
                summarise(target, x, stale, state.parts.sets, rows)
            state.values[at] = draw(rows)
            if j in self._gated:
                gating.admit(state.chain, self.plan, j, turn, rng)
            if turn != turns[-1]:
                store(target, x, stale, state.parts.sets, rows, state.values[at])
        self.put(state, j, state.values[schedule.sources[self.slices[j]]])

    def label_slopes(self, parameters: np.ndarray) -> xr.Dataset:
        """Name the recorded slopes, which come first among the parameters, in the data's units."""
        if not self._slopes:
            return xr.Dataset()
        _, _, titles, units = map(np.array, zip(*self._slopes, strict=True))
        slopes = parameters[..., : len(units)] * units
        return xr.Dataset({"slope": (("chain", "draw", "slope_of"), slopes)}, {"slope_of": titles})

    def work(self) -> float:
        """Count a sweep's work. A Python method is taken for a millisecond and a regression."""
        rows, total = self.y.shape[1], 0.0
        for equation, target in zip(self.equations, self._targets, strict=True):
            size, width, compiled = int(target.n_predictors), int(target.width), equation.compiled
            if self.recipes and not equation.method:
                continue
            total += compiled.work(rows, size, width) if compiled else 1e6 + rows * size**2
            by_level = 200 * width if target.n_levels and compiled and compiled.parametric else 10
            total += rows * (by_level + 2 * size) * target.clustered
        return total + 4.0 * rows * self.terms.size

    def _choose_priors(self, encoded: Encoded) -> tuple[np.ndarray, np.ndarray]:
        """Return each parameter's starting precision, and each term's pool."""
        terms, count = self.terms, len(self.equations)
        prior, pools = np.ones((count, self._n_parameters)), np.zeros((count, terms.size), np.int64)
        pooled = {}
        for j, (equation, used) in enumerate(zip(self.equations, self.predictors, strict=True)):
            if equation.compiled is None or equation.compiled.resampler:
                continue
            column, origins = equation.column, [terms.source.get(term) for term in used]
            eligible = np.array([s is not None and s.column.role != "case" for s in origins])
            by_set = [
                s is not None and (s.column.set_level or not terms.is_own(term))
                for term, s in zip(used, origins, strict=True)
            ]
            clustered = column in terms.clustered
            own = choose_pools(encoded, column, eligible, np.array(by_set) & clustered)
            pools[j, : own.size] = pooled[column] = own
            fixed = np.r_[INTERCEPT_PRECISION, np.full(len(used) - 1, SLOPE_PRECISION)]
            values = equation.compiled.prior(starting_precision(fixed, own), column, clustered)
            prior[j, : values.size] = values
        note_pools(encoded, pooled)
        return prior, pools

    def _list_slopes(self) -> list[tuple[int, int, str, float]]:
        """Return the target, position, title and unit of each slope that has a fixed meaning."""
        slopes = []
        for j, equation in enumerate(self.equations):
            if equation.compiled is None:
                continue
            column = equation.column
            used = self.predictors[j]
            shown = [
                a for a, t in enumerate(used) if self.terms.is_own(t) or (a and column.set_level)
            ]
            named = [(a, *_title_and_scale(self.terms.source[used[a]])) for a in shown]
            for k, response in enumerate(equation.compiled.responses(column)):
                slopes += [
                    (j, k * len(used) + a, f"{response} ~ {title}", column.scale / scale)
                    for a, title, scale in named
                ]
        return slopes

    def _make_schedule(self, encoded: Encoded, visits: list[int]) -> Schedule:
        sources, recipients, sizes, first_rounds, done = [], [], [], [0], 0
        for equation in self.equations:
            rows = equation.column.rows
            source, turns = np.arange(rows.size), np.zeros(rows.size, np.int64)
            if encoded.groups is not None and equation.column.set_level:
                _, first, source = np.unique(encoded.groups[rows], True, True)
                rows, turns = rows[first], turns[first]
            elif (
                encoded.groups is not None
                and self.terms.summarised
                and equation.column not in self.terms.clustered
                and not (self.recipes and not equation.method)
            ):
                groups = encoded.groups[rows]
                turns = pd.Series(groups).groupby(groups).cumcount().to_numpy()
                if equation.compiled is None:
                    turns = turns % _MOST_PYTHON_ROUNDS
            order = np.argsort(turns, kind="stable")
            sources.append(done + np.argsort(order, kind="stable")[source])
            recipients.append(rows[order])
            sizes += np.bincount(turns).tolist()
            first_rounds.append(len(sizes))
            done += rows.size
        arrays = (
            np.concatenate([equation.column.rows for equation in self.equations]),
            np.concatenate(sources),
            [0, *(at.stop for at in self.slices)],
            np.concatenate(recipients),
            np.cumsum([0, *sizes]),
            first_rounds,
            np.reshape([slope[:2] for slope in self._slopes], (-1, 2)),
            visits,
        )
        return Schedule(*(np.asarray(array, np.int64) for array in arrays))


def _without(equation: Equation, columns: list[Column]) -> Equation:
    return replace(equation, predictors=tuple(c for c in equation.predictors if c not in columns))


def _title_and_scale(source: Source) -> tuple[str, float]:
    column = source.column
    return term_titles(column)[sources(column).index(source)], column.scale


def _fitted_values(encoded: Encoded, column: Column) -> np.ndarray:
    """Return a column's values, with NaN in the rows that its regression leaves out.

    Censored gaps are kept. One row stands for each set if the column is constant within sets.
    """
    values = encoded.values_of(column).copy()
    values[encoded.censored_rows(column)] = 0.0  # the fit reads their latest draws
    if (skip := encoded.skips.get(column.label)) and skip.share:
        values[skip.unsure] = np.nan  # of those rows, only the ones off the constant would count
    if encoded.groups is None or not column.set_level:
        return values
    first = np.unique(encoded.groups, return_index=True)[1]
    kept = np.full(values.size, np.nan)
    kept[first] = values[first]
    return kept


def _describe(target: Any, equation: Equation, first: int, n_predictors: int) -> None:
    """Fill in a TARGET record."""
    column = equation.column
    target.n_levels, target.reference = column.n_levels, column.reference
    target.first, target.width, target.n_predictors = first, width_of(column), n_predictors


def _stack_shifts(equations: list[Equation]) -> np.ndarray:
    levels = max(max(e.column.n_levels for e in equations), 1)
    tilt = np.zeros((len(equations), levels, max(np.shape(e.shift)[1] for e in equations)))
    for out, equation in zip(tilt, equations, strict=True):
        if np.any(equation.shift):  # pages that stay untouched take no memory
            out[: len(equation.shift)] = equation.shift
    return tilt


def _stack_limits(encoded: Encoded) -> np.ndarray:
    rows = len(encoded.frame) if encoded.limits else 1
    limits = np.tile([[-np.inf], [np.inf]], (len(encoded.incomplete), 1, rows))
    for out, column in zip(limits, encoded.incomplete, strict=True):
        if column.label in encoded.limits:
            out[:, column.rows] = encoded.limits_of(column)
    return limits


def _stack_options(equations: list[Equation]) -> np.ndarray:
    rows = [
        e.compiled.options(e.column, **e.method.options) if e.compiled and e.method else ()
        for e in equations
    ]
    options = np.zeros((len(rows), max(map(len, rows))))
    for row, values in zip(options, rows, strict=True):
        row[: len(values)] = values
    return options


def _count_parameters(equation: Equation, predictors: list[int]) -> int:
    compiled = equation.compiled
    return 0 if compiled is None else compiled.n_parameters(equation.column, len(predictors))
