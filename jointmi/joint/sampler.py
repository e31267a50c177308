"""What the samplers of the joint models have in common."""

import math
import sys
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.joint.data_layout import lay_out
from jointmi.joint.normal_regression import Equations, fix_gram, start_equations
from jointmi.joint.prior import Prior
from jointmi.joint.random_effects import Effects, fix_sums, start_effects
from jointmi.joint.responses import Problem
from jointmi.joint.setlevel_updates import Change
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.steps import Step, Steps
from jointmi.numerics.linalg import copy
from jointmi.sampling.associations import Start
from jointmi.sampling.protocol import Sampler, Sweeps


@dataclass
class Stepping:
    """A chain that keeps its sweep's steps. Its arrays must only ever change in place."""

    steps: Steps | None = field(default=None, kw_only=True)


class SteppedSampler(Sampler):
    """A sampler whose sweep is a list of kernels."""

    @abstractmethod
    def list_steps(self, state: Any, cells: np.ndarray, record: np.ndarray) -> list[Step]:
        """List the steps that update a state, and write its imputed cells and its record."""

    def tune(self, state: Any, warming: bool) -> int:
        """Do any tuning that is due, and say how many sweeps may run before the next."""
        return sys.maxsize

    def advance(self, state: Stepping, rng: Generator, sweeps: Sweeps) -> None:
        imputation, cells, records = sweeps
        if state.steps is None:
            output = np.zeros(cells.shape[1]), np.zeros(self.n_parameters)
            state.steps = Steps(self.list_steps(state, *output), output[0], output[1], rng)
        warming, done = bool(imputation[0] < 0), 0
        while done < len(cells):
            stop = min(done + self.tune(state, warming), len(cells))
            state.steps.run(rng, cells[done:stop], records[done:stop])
            done = stop


@dataclass
class JointState(Stepping):
    """A chain's completed data and the parameters that every joint model has."""

    z: np.ndarray
    equations: Equations
    effects: Effects | None

    def offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the `weighted_u` and `groups` that `draw_missing` takes."""
        if self.effects is None:
            return np.empty((len(self.equations.weights), 0)), np.empty(0, dtype=np.int64)
        return self.effects.weighted_u, self.effects.groups

    def refresh(self) -> None:
        """Recompute what is cached of z, after a change to the part that sweeps leave alone."""
        fix_gram(self.equations, self.z)
        if self.effects is not None:
            fix_sums(self.effects, self.equations, self.z)


class JointSampler(SteppedSampler):
    """Holds a problem's layout, and the normal part of its model."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self.problem, self.prior = problem, prior
        self.layout, self.order, self._z = lay_out(problem)
        self.n_effects = 0 if problem.groups is None else len(problem.coordinates)
        self.work = self._count_work()
        self._shapes: list[tuple[int, ...]] = []

    def _count_work(self) -> float:
        (width, rows), layout = self._z.shape, self.layout
        count, first = len(self.problem.coordinates), len(self.problem.terms)
        missing = layout.pattern_missing @ np.diff(layout.start)
        latents = np.diff(layout.start)[layout.n_levels > 0].sum() * (
            self.problem.coding == "latent"
        )
        sets = 0 if self.problem.groups is None else int(self.problem.groups.max()) + 1
        return float(
            5_000
            + rows * (0.2 * count * width + latents * (30 + 0.4 * width))
            + np.sum(np.arange(first, width) ** 3) / 8
            + np.sum(100 + missing * (8 * width + 10 * missing + missing**2 / 6))
            + np.diff(layout.pattern_start) @ missing * (15 + 0.3 * width)
            + len(layout.censored) * (50 + 2 * width)
            + bool(sets) * count * (2 * rows + sets * (30 + 4 * count + width))
        )

    def _record(self, n_equations: int, last: tuple[int, ...]) -> None:
        """Declare the record: weights, variances, Ω⁻¹, and one more array of shape `last`."""
        square = (self.n_effects, self.n_effects)
        self._shapes = [(n_equations, len(self._z)), (n_equations,), square, last]
        self.n_parameters = sum(map(math.prod, self._shapes))

    def _split(
        self, records: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray]:
        """Return recorded weights, variances, Ω, and the last array."""
        pieces = np.split(records, np.cumsum([math.prod(s) for s in self._shapes[:-1]]), axis=-1)
        weights, variance, precision, last = (
            piece.reshape(*records.shape[:-1], *shape)
            for piece, shape in zip(pieces, self._shapes, strict=True)
        )
        return weights, variance, np.linalg.inv(precision) if self.n_effects else None, last

    def _start_shared(
        self, rng: Generator, start: Start
    ) -> tuple[np.ndarray, Equations, Effects | None]:
        """Start the normal responses about a standard deviation from their observed means.

        They are unrelated to other variables, but for the correlations in `start`.
        """
        z = self._z.copy()
        equations = start_equations(self.layout, z, self.problem, self.prior)
        normal = z[len(z) - len(equations.weights) :]
        for k in np.flatnonzero(~equations.latent):
            equations.variance[k] = (normal[k].var() + 1e-4) * 4 ** rng.uniform(-1, 1)
            equations.weights[k, 0] = -rng.normal(normal[k].mean(), normal[k].std())
        for pair, r in start.correlations:
            earlier, later = sorted(map(self.problem.position, (pair.first, pair.second)))
            if earlier >= 0 and (own := later - (len(z) - len(normal))) >= 0:
                left, variance = 1 - r**2, equations.variance
                variance[own] *= 1 if equations.latent[own] else left
                equations.weights[own, earlier] = -r * math.sqrt(variance[own] / left)
        effects = start_effects(rng, self.problem, self.order, z, equations, self.prior)
        return z, equations, effects

    def weigh_categories(self, state: Any, change: Change) -> list[Step]:
        """List the steps that add any log-linear likelihood to the log ratio of a change in X."""
        return []

    def logit_terms(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return any log-linear coefficients, and roughly a row's information on each logit."""
        return np.zeros(0), np.zeros(0)


@inner
def write_record(
    record: np.ndarray, equations: Equations, effects: Effects | None, last: np.ndarray
) -> None:
    """Write one sweep's parameters, as `JointSampler._record` declares them."""
    count, width = equations.weights.shape
    for k in range(count):
        copy(record[k * width : (k + 1) * width], equations.weights[k])
        record[count * width + k] = equations.variance[k]
    if effects is not None:
        rest, size = record[count * (width + 1) :], len(effects.precision)
        for k in range(size):
            copy(rest[k * size : (k + 1) * size], effects.precision[k])
    copy(record[record.size - last.size :], last)
