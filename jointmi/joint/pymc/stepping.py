"""PyMC's step methods behind the sampler protocol.

Compiled PyTensor functions are neither thread-safe nor cheap to copy. So a process compiles a
model once, and chains take turns with it, each bringing its own position, tuning and generator.
"""

import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.errors import SpecificationError, listing
from jointmi.joint.pymc.versions import compile_options, pm, seed_step
from jointmi.notes import Note
from jointmi.sampling.protocol import Pace, Sampler, Sweeps

Point = dict[str, np.ndarray]

_WARMUP = 1_000
_TARGET_ACCEPTANCE = 0.9
_START_ATTEMPTS = 12
# For functions called at most once a sweep, which are not worth compiling.
_INTERPRETED = "FAST_COMPILE"

_TURN = threading.RLock()  # also covers compiling, which changes PyTensor's global settings
_in_worker: dict[uuid.UUID, "Target"] = {}  # the last model that this process was sent


class Target(ABC):
    """A PyMC model, and how cells and parameters are read from its `outputs`."""

    model: Any
    outputs: list[Any]
    n_parameters: int

    @abstractmethod
    def read(self, outputs: list[np.ndarray], rng: Generator, cells: np.ndarray) -> np.ndarray:
        """Fill in the imputed cells, and return the parameters as one vector."""

    @abstractmethod
    def label(self, parameters: np.ndarray) -> xr.Dataset:
        """Do as `Sampler.label` does."""

    @cached_property
    def evaluate(self) -> Callable[[Point], list[np.ndarray]]:
        """The function from a point to the values of `outputs`."""
        return self._interpret(self.model.replace_rvs_by_values(self.outputs))

    @cached_property
    def log_densities(self) -> Callable[[Point], list[np.ndarray]]:
        """The function from a point to each variable's log density, then each potential."""
        return self._interpret([term.sum() for term in self.model.logp(sum=False)])

    @cached_property
    def origin(self) -> Point:
        """PyMC's initial point, about which the chains are dispersed."""
        return dict(self.model.initial_point(random_seed=0))

    @cached_property
    def stepper(self) -> tuple[Any, Any]:
        """The step methods that PyMC chooses for the model, and their untuned state."""
        mcmc = pm.sampling.mcmc
        chosen = mcmc.assign_step_methods(self.model)[1]
        options = {"nuts": {"target_accept": _TARGET_ACCEPTANCE}} if chosen.get(pm.NUTS) else {}
        step = mcmc.instantiate_steppers(
            self.model,
            [],
            chosen,
            step_kwargs=options,
            initial_point=self.origin,
            compile_kwargs=compile_options(),
        )
        step = pm.step_methods.CompoundStep(step) if isinstance(step, list) else step
        return step, step.sampling_state

    def disperse(self, rng: Generator) -> Point:
        """Jitter the continuous unknowns, by less and less until the density is positive."""
        for attempt in range(_START_ATTEMPTS):
            point = dict(self.origin)
            for variable in self.model.continuous_value_vars:
                value = point[variable.name]
                jitter = rng.uniform(-1, 1, value.shape) / 2**attempt
                point[variable.name] = np.asarray(value + jitter, dtype=value.dtype)
            finite = np.isfinite(self.log_densities(point))
            if finite.all():
                return point
        names = np.array([term.name for term in self.model.basic_RVs + self.model.potentials])
        raise SpecificationError(
            f"The PyMC model cannot start: the log density of {listing(names[~finite])} is not "
            "finite. Look for NaN in a predictor, or for data that the distribution cannot give; "
            "the model's debug() method shows more."
        )

    def _interpret(self, outputs: list[Any]) -> Any:
        return self.model.compile_fn(
            outputs, inputs=self.model.value_vars, on_unused_input="ignore", mode=_INTERPRETED
        )


@dataclass
class StepState:
    """A chain's position, its step methods' state, and its counts since warm-up."""

    point: Point
    step: Any
    sweeps: int = 0
    divergences: int = 0


class StepSampler(Sampler):
    """Samples the target that ``make(*arguments)`` builds; a sweep is one step of every method."""

    pace = Pace(warmup=_WARMUP, most_sweeps=8 * _WARMUP)

    def __init__(self, make: Callable[..., Target], *arguments: Any) -> None:
        self._make, self._arguments, self._key = make, arguments, uuid.uuid4()
        with _TURN:
            target = make(*arguments)
        self._built: Target | None = target
        self.n_parameters = target.n_parameters + 2

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": None}

    @property
    def target(self) -> Target:
        """The target; another process builds its own, and keeps it between slices of the run."""
        if self._built is None:
            if self._key not in _in_worker:
                _in_worker.clear()
                _in_worker[self._key] = self._make(*self._arguments)
            self._built = _in_worker[self._key]
        return self._built

    def start(self, rng: Generator) -> StepState:
        with _TURN, np.errstate(all="ignore"):
            point = self.target.disperse(rng)
            step, untuned = self.target.stepper
            step.sampling_state = untuned
            seed_step(step, np.random.default_rng(rng.integers(2**63, size=2)))
            return StepState(point, step.sampling_state)

    def advance(self, state: StepState, rng: Generator, sweeps: Sweeps) -> None:
        # A trajectory may overflow, which NUTS rejects and counts as a divergence.
        with _TURN, np.errstate(all="ignore"):
            target = self.target
            step = target.stepper[0]
            step.sampling_state = state.step
            for imputation, cells, record in zip(*sweeps, strict=True):
                if imputation >= 0:
                    step.stop_tuning()
                state.point, statistics = step.step(state.point)
                if imputation >= 0:
                    state.sweeps += 1
                    state.divergences += any(method.get("diverging") for method in statistics)
                record[:-2] = target.read(target.evaluate(state.point), rng, cells)
                record[-2:] = state.divergences, state.sweeps
            state.step = step.sampling_state

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        divergences, sweeps = map(int, parameters[:, -1, -2:].sum(axis=0))
        trace = self.target.label(parameters[..., :-2])
        return trace.assign_attrs(divergences=divergences, transitions=sweeps)

    def cautions(self, trace: xr.Dataset) -> list[Note]:
        """Report divergent transitions."""
        if not trace.attrs["divergences"]:
            return []
        text = (
            f"{trace.attrs['divergences']:,} of {trace.attrs['transitions']:,} NUTS transitions "
            "diverged after warm-up, so part of the posterior may have been missed. Try a longer "
            "warmup or tighter priors, or reparameterise a model of your own."
        )
        return [Note(text, code="divergences", warning=True)]


def flatten(arrays: list[np.ndarray]) -> np.ndarray:
    """Lay arrays end to end."""
    return np.concatenate([np.empty(0), *map(np.ravel, arrays)])


def unflatten(records: np.ndarray, shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Undo `flatten` along the last axis."""
    pieces = np.split(records, np.cumsum([np.prod(s, dtype=int) for s in shapes], dtype=int), -1)
    return [
        piece.reshape(*records.shape[:-1], *shape)
        for piece, shape in zip(pieces, shapes, strict=False)
    ]
