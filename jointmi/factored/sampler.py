"""The sampler of an assembly of factors."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.factored import cells
from jointmi.factored.assembly import Assembly
from jointmi.factored.calls import Calls
from jointmi.factored.factor import Work
from jointmi.factored.layout import Layout, State
from jointmi.factored.sweep import Plan, run_sweeps, summarise
from jointmi.factored.trace import Trace
from jointmi.formulas.program import run
from jointmi.numerics.jit.dispatch import calling_back
from jointmi.sampling.protocol import Sampler, Sweeps

_PYTHON_CALL = 3e5  # nanoseconds


class FactorSampler(Sampler):
    """Draws each factor's parameters, and each gap in proportion to the factors that read it."""

    def __init__(self, assembly: Assembly) -> None:
        layout = self._layout = Layout(assembly)
        self._trace, self._analyses = Trace(assembly, layout), len(assembly.formulas)
        self._calls = Calls(assembly.factors, layout.targets["way"])
        self.n_parameters, self.work = self._trace.places.size, _work(assembly, layout)

    def start(self, rng: Generator) -> State:
        state = self._layout.start(rng)
        self.follow(state)
        return state

    def follow(self, state: State) -> None:
        """Bring the terms up to date with the values in the gaps."""
        _, work, gaps = self._layout.views(state)
        with self._python(work) as python:
            for j, target in enumerate(state.targets):
                rows = self._layout.rows_of(j)[0]
                work.rows[: rows.size], steps = rows, gaps.steps[slice(*target["steps"])]
                run(steps, gaps.constants, state.x, rows, python)
        summarise(self._layout.summaries, state.x, work.groups, work.sums[0])

    def advance(self, state: State, rng: Generator, sweeps: Sweeps) -> None:
        layout = self._layout
        stack, work, gaps = layout.views(state)
        by_factor, for_gaps, for_sweep = self._calls.addresses(stack, work, gaps, rng)
        traced = state.numbers, self._trace.places
        plan = Plan(self._analyses, for_sweep, layout.summaries, layout.cells, *traced)
        with self._python(work) as python:
            gaps = gaps._replace(calls=np.append(python, for_gaps))
            run_sweeps(stack._replace(calls=by_factor), work, gaps, plan, sweeps, rng)

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        return self._trace.label(parameters)

    def _python(self, work: Work) -> AbstractContextManager[Any]:
        functions = self._layout.functions
        return calling_back(lambda number, rows: functions[number](work.x, work.rows[:rows]))


def _work(assembly: Assembly, layout: Layout) -> float:
    """Count a sweep's nanoseconds."""
    total, factors = 0.0, assembly.factors
    for f in factors:
        size, passes = f.basis.size, 1 if f.family.normal else 5
        row = passes * (f.family.cost + 0.5 * size) + 0.1 * min(passes, 2) * size**2 + 2 * size
        row += len(f.random) * (8 * size + 10 * f.family.cost)
        total += f.start.channels * (f.rows.size * row + size**3)
    for target, record in zip(assembly.targets, layout.targets, strict=True):
        weighings = {cells.ALONE: 1, cells.LEVELS: record["levels"]}.get(record["way"], 4)
        readers = [factors[f] for f in target.readers]
        row = sum(
            f.start.channels * (f.basis.size + weighings * (f.family.cost + 8)) for f in readers
        )
        total += target.column.rows.size * row + _PYTHON_CALL * weighings * len(layout.functions)
    return total
