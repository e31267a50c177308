"""The sampler of all three models: starting a chain, and handing it to the compiled sweep."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.formulas.program import run
from jointmi.joint.prior import Prior
from jointmi.numerics.jit.dispatch import Kernel, Kernels, addresses, calling_back
from jointmi.numerics.jit.references import refer
from jointmi.regressions.build.assembly import Assembly
from jointmi.regressions.build.derived import Derived
from jointmi.regressions.build.derived_steps import are_expressions
from jointmi.regressions.build.equation import Equation
from jointmi.regressions.build.layout import Layout
from jointmi.regressions.build.trace import Trace
from jointmi.regressions.sampler import compatible_draws, random_effects
from jointmi.regressions.sampler.calibration import find_offsets
from jointmi.regressions.sampler.missing_values import draw_alone
from jointmi.regressions.sampler.records import Calls, Data, Regression, Scratch, Target
from jointmi.regressions.sampler.set_means import recompute_means
from jointmi.regressions.sampler.sweep import Plan, run_sweeps
from jointmi.sampling.associations import Dispersal
from jointmi.sampling.protocol import Sampler, Sweeps

_RANDOM = ("fit", "rest", "effects", "simulate")  # the kernels that take a generator
_RULED_OUT = -14.0  # a log weight
_MOST_STARTS = 20_000  # observed values of a column that are kept to start from
_PYTHON_CALL = 3e5  # nanoseconds


class Bound(NamedTuple):
    """A chain's records in one process. `plan` refers to the others."""

    regressions: list[Regression]
    targets: list[Target]
    scratch: Scratch
    plan: Plan


@dataclass
class Chain:
    """All that changes: the table, the parameters, and each target's `accepted` and `chances`."""

    data: Data
    numbers: np.ndarray
    tuning: list[dict[str, Any]]
    bound: Bound | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Chain, (self.data, self.numbers, self.tuning)


class RegressionSampler(Sampler):
    """Draws each regression's parameters, and each missing value from those that weigh it.

    Whole batches of sweeps run without the GIL, except while they call Python back.
    """

    def __init__(
        self, assembly: Assembly, derived: Derived, prior: Prior | None, at_mean: bool = False
    ) -> None:
        table, equations = assembly.table, assembly.equations
        layout = self.layout = Layout(assembly, prior)
        self._trace, self._standing = Trace(assembly, layout), assembly.standing
        self._derived = derived if are_expressions(table.encoded, derived) else None
        self._python = [equation.python for equation in equations]
        self._strata = math.lcm(*(one.turns for one in self._python if one))
        self._starts = [_starting_values(assembly, j, at_mean) for j in range(len(layout.targets))]
        self._dispersal = Dispersal(table.encoded)
        self._columns = [visit.column for visit in assembly.visits]
        own = list(map(_kernels_of, equations))
        self._calls = {name: Kernels([one[name] for one in own]) for name in Calls._fields}
        draws = [compatible_draws.draw_compatibly if way else draw_alone for way in layout.ways]
        self._draws, self._ways, self._run = Kernels(draws), Kernels(layout.ways), Kernels([run])
        self._weigh = Kernels([compatible_draws.weigh if any(layout.ways) else None])
        self._find = Kernels([find_offsets if layout.probes else None])
        self.n_parameters = self._trace.places.size + (self._strata > 1)
        self.work = _work(assembly, layout)

    def start(self, rng: Generator) -> Chain:
        layout = self.layout
        tuning = [
            {"accepted": t.accepted.copy(), "chances": t.chances.copy()} for t in layout.targets
        ]
        chain = Chain(layout.new_data(), layout.numbers.copy(), tuning)
        start = self._dispersal.draw(rng)
        for target, column, pool in zip(layout.targets, self._columns, self._starts, strict=True):
            rows, weights = target.members[target.starts[:-1]], target.weights
            values = start.arrange(column, rng.choice(pool, rows.size), rows)
            if target.classes.size:
                allowed = weights[np.arange(values.size), values.astype(int)] > _RULED_OUT
                values = np.where(allowed, values, weights.argmax(axis=1))
            values = values.clip(*target.bounds).repeat(np.diff(target.starts))
            chain.data.x[target.source, target.members] = values
        for state in layout.split(chain.numbers):
            if state.effects.size:
                state.precision[:] *= 10 ** rng.uniform(0, 2, len(state.precision))
        self.follow(chain)
        return chain

    def follow(self, chain: Chain) -> None:
        """Bring the terms and their sums up to date with the missing values' sources."""
        x, functions = chain.data.x, self.layout.functions
        for target in self.layout.targets:
            with calling_back(lambda f, _, rows=target.members: functions[f](x, rows)) as python:  # type: ignore[misc]
                run(target.steps, target.constants, x, target.members, python)
        for target in self.layout.targets:
            if target.means.size:
                recompute_means(target.means, refer(chain.data))
        chain.data.stale[:] = True

    def advance(self, state: Chain, rng: Generator, sweeps: Sweeps) -> None:
        if not self.layout.targets:  # only derived columns have missing values
            sweeps.cells[:] = state.data.x.ravel()[self.layout.cells]
            return
        regressions, _, scratch, plan = self.bind(state, rng)
        simulate: list[Callable[[], None] | None] = [None]

        def update_terms(number: int, rows: int) -> None:
            self.layout.functions[number](state.data.x, scratch.rows[:rows])

        def run_method(number: int, rows: int) -> None:
            if not rows:
                simulate[0] = self._python[number].fit(regressions[number], scratch, rng)  # type: ignore[union-attr]
            elif simulate[0] is not None:
                simulate[0]()

        with calling_back(update_terms) as terms, calling_back(run_method) as methods:
            scratch.python[:] = terms, methods
            run_sweeps(plan, *sweeps, rng)
        if self._strata > 1:
            sweeps.parameters[:, -1] = np.maximum(sweeps.imputation, 0) % self._strata

    def stop(self, state: Chain) -> None:
        if state.bound is not None:
            state.bound.scratch.task["stopping"] = 1

    def bind(self, chain: Chain, rng: Generator) -> Bound:
        """Give the layout's records a chain's arrays and the addresses of their kernels."""
        if chain.bound is not None:
            return chain.bound
        layout, scratch = self.layout, self.layout.new_scratch()
        space, data = refer(scratch), refer(chain.data)
        states = zip(layout.regressions, layout.split(chain.numbers), strict=True)
        regressions = [one._replace(data=chain.data, state=state) for one, state in states]
        given: tuple[Any, ...] = refer(regressions[0]._replace(spread=[])), space
        calls = addresses(
            *((own, (*given, *[rng] * (name in _RANDOM))) for name, own in self._calls.items())
        )
        regressions = [
            r._replace(calls=Calls(*own)) for r, *own in zip(regressions, *calls, strict=True)
        ]
        readers = list(regressions)
        for one in reversed(regressions):  # a spread comes after the regression that it is of
            spread = [readers[number] for number in one.spread]
            readers[one.number] = refer(one._replace(data=data, spread=spread))

        def placed(target: Target, **more: Any) -> Target:
            own = [readers[number] for number in target.readers]
            return target._replace(own=readers[target.own.number], readers=own, **more)

        targets = [placed(t, **own) for t, own in zip(layout.targets, chain.tuning, strict=True)]
        first, rows = targets[0], scratch.rows
        given = refer(first), space, scratch.value
        [weigh], [program], [find], *ways = addresses(
            (self._weigh, given),
            (self._run, (first.steps, first.constants, chain.data.x, rows, 0)),
            *((own, (*given, rng)) for own in (self._find, self._draws, self._ways)),
        )
        targets = [
            target._replace(draw=draw, step=step, weigh=weigh, run=program)
            for target, draw, step in zip(targets, *ways, strict=True)
        ]
        visited = []
        for place, target in enumerate(targets):
            if probe := layout.probes.get(place):
                visited.append(refer(placed(probe, draw=find, weigh=weigh, run=program)))
            visited.append(refer(target))
        visited += [refer(targets[place]._replace(fits=0)) for place in layout.repeats]
        plan = Plan(
            standing=[readers[number] for number in self._standing],
            targets=visited,
            first=visited[0],
            scratch=space,
            x=chain.data.x.ravel(),
            cells=layout.cells,
            numbers=chain.numbers,
            traced=self._trace.places,
        )
        chain.bound = Bound(regressions, targets, scratch, refer(plan))
        return chain.bound

    def finish(self, cells: np.ndarray) -> None:
        """Make derived expressions agree with their inputs as the user will see those, rounded."""
        if self._derived is not None:
            self._derived.recompute(cells)

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        trace = self._trace.label(parameters)
        if self._strata > 1:
            trace.coords["stratum"] = ("chain", "draw"), parameters[..., -1].astype(int)
        return trace


def _kernels_of(equation: Equation) -> dict[str, Kernel | None]:
    """Return what a regression calls, by the fields of `Calls`. Only those are compiled."""
    family, clustered = equation.family, bool(equation.random)
    return {
        **{name: getattr(family, name) for name in ("rest", "simulate", "prepare", "rows")},
        "fit": equation.fit,
        "effects": family.effects if clustered else None,
        "density": family.density or family.rows,
        "likelihood": family.likelihood or family.rows,
        "shear": random_effects.shear if clustered else None,
        "share_change": random_effects.share_change if clustered else None,
    }


def _starting_values(assembly: Assembly, j: int, at_mean: bool) -> np.ndarray:
    """Return those that a column's missing values start from: the observed, or their centre."""
    table, column = assembly.table, assembly.visits[j].column
    margin = table.margins[column]
    seen = table.values(column).seen
    observed = margin.source[seen[:: 1 + seen.size // _MOST_STARTS]]
    centre = column.reference if column.n_levels else observed.mean()
    return np.array([round(centre) if margin.discrete else centre], float) if at_mean else observed


def _work(assembly: Assembly, layout: Layout) -> float:
    """Count a sweep's nanoseconds, roughly. A method in Python is taken for a millisecond."""
    total, equations, rows = 0.0, assembly.equations, layout.x[0].size
    for equation, regression in zip(equations, layout.regressions, strict=True):
        family, size, count = equation.family, regression.width, equation.start.predictors
        fitted, block = regression.rows.size, regression.together * size
        if not family.compiled:
            total += 1e6 + fitted * size**2
        elif regression.in_gram.size:
            own = family.cost + 0.5 * size * regression.responses.size
            total += rows * own + 0.1 * regression.left_out.size * size**2 + 0.4 * size**3
        else:
            passes = 1 if family.linear else 4
            row = passes * (family.cost + 0.5 * size) + 0.15 * block * size + 2 * size
            row += len(equation.random) * (8 * size + 10 * family.cost)
            total += count * (fitted * row + 0.4 * block**2 * size)
    for place in [*range(len(layout.targets)), *layout.repeats]:
        target, way = layout.targets[place], layout.ways[place]
        readers = [equations[r] for r in target.readers]
        weighings = 1 if way is None else 4
        weighings = target.levels if way is compatible_draws.levels else weighings
        row = sum(
            one.start.predictors * (one.basis.size + weighings * (one.family.cost + 8))
            for one in readers
        )
        total += (
            2_000 + target.members.size * row + _PYTHON_CALL * weighings * len(layout.functions)
        )
    for probe in layout.probes.values():
        row = sum(equations[r].family.cost + 8 for r in probe.readers[1:])
        total += probe.bins.size * (probe.members.size * row + _PYTHON_CALL * len(layout.functions))
    return total
