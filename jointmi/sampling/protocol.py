"""What the driver asks of a model and of its sampler."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import MISSING, dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.data.encoded import Encoded
from jointmi.data.encoding import Needs
from jointmi.data.subtypes import split_cases
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.notes import Note
from jointmi.sampling.assumptions import Assumptions


class Pace(NamedTuple):
    """A sampler's own defaults. Where one is None, the run chooses."""

    warmup: int | None = None
    thin: int | None = None
    least_thin: int = 1
    most_sweeps: int | None = None  # of automatic sampling, where the driver's cap is too expensive
    stragglers: float = 0.0  # the share of quantities whose chains may differ when warm-up ends


class Sweeps(NamedTuple):
    """A batch of sweeps to run, one row of each array for each.

    Attributes
    ----------
    imputation
        The imputation, from 0, that each sweep leads up to; -1 during warm-up, the only time
        that a sampler may tune itself.
    cells
        To be filled with the encoded imputed values, laid out by `Encoded.cell_slices`.
    parameters
        To be filled with whatever `Sampler.label` turns into the trace.
    """

    imputation: np.ndarray
    cells: np.ndarray
    parameters: np.ndarray


class Sampler(ABC):
    """A Markov kernel for one data set.

    Chains share a sampler across threads and may be sent to other processes, so everything that
    changes lives in the state, and both must pickle. The driver cuts a chain into batches by the
    clock, so a result must not depend on where the cuts fall.
    """

    n_parameters: int = 0
    pace: Pace = Pace()
    work: float = 0.0  # roughly a sweep's nanoseconds, counted from sizes so that a seed repeats
    assumptions: Assumptions = Assumptions()  # `impute` adds what the encoding settled

    @abstractmethod
    def start(self, rng: Generator) -> Any:
        """Return a dispersed starting state."""

    @abstractmethod
    def advance(self, state: Any, rng: Generator, sweeps: Sweeps) -> None:
        """Run a batch of sweeps, updating `state` and filling `sweeps` in place."""

    @abstractmethod
    def label(self, parameters: np.ndarray) -> xr.Dataset:
        """Turn recorded (chain, draw, parameter) values into named ones in the data's units.

        Each variable has the attributes that `meaning` gives.
        """

    def stop(self, state: Any) -> None:  # noqa: B027  (Python code is interrupted anyway)
        """Have compiled code that advances a state on another thread return soon, spoiling it."""

    def finish(self, cells: np.ndarray) -> None:  # noqa: B027  (most have nothing to do)
        """Make any last change to the kept draws, which are (imputation, cell)."""

    def examine(self, assumed: Assumptions, rng: Generator, warmup: int) -> Assumptions:
        """Add to the record of a finished run whatever its residuals show that the model missed."""
        return assumed

    def cautions(self, trace: xr.Dataset) -> list[Note]:
        """Say what the user should be warned of, given the finished run's trace."""
        return []


def meaning(description: str, adjusted_for: str = "nothing") -> dict[str, str]:
    """Return the attributes by which a variable of a trace says what it is."""
    return {"description": description, "adjusted_for": adjusted_for}


@dataclass(frozen=True, repr=False)
class Model(ABC):
    """An immutable description of an imputation model. Subclasses are frozen dataclasses."""

    def __new__(cls, *given: Any, **options: Any) -> Self:
        """Refuse an option of another model, and name the models that have it."""
        for option in options:
            if option not in options_of(cls) and (others := _models_with(option, Model)):
                raise _OtherModelsOption(
                    f"{cls.__name__} has no option `{option}`. Use {' or '.join(others)}."
                )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if matching_of(self) is not None:
            require_choice(matching_of(self), ["both", "variables", "set"], "matching")

    def _needs(self) -> Needs:
        return Needs(matching_of(self))

    def _honours(self) -> tuple[str, ...]:
        """Name those of `censored`, `applies` and `subject` that its sampler follows.

        "reused" is `subject`, but only where people are used again in other matched sets.
        """
        return ()

    @abstractmethod
    def _sampler(self, encoded: Encoded) -> Sampler:
        """Do as `build_sampler` says."""

    def __repr__(self) -> str:
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if field.default is MISSING or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"


class _OtherModelsOption(SpecificationError, TypeError):
    """It is a TypeError too, as any unexpected keyword is."""


def options_of(model: type[Model]) -> list[str]:
    """Name the arguments of a class of model."""
    return list(inspect.signature(model.__init__).parameters)[1:]


def _models_with(option: str, base: Any) -> list[str]:
    found: list[str] = []
    for model in base.__subclasses__():
        public = model.__module__.startswith("jointmi.") and not inspect.isabstract(model)
        if public and not model.__name__.startswith("_") and option in options_of(model):
            found.append(f"jm.{model.__name__}({option}=...)")
        found += _models_with(option, model)
    return found


def matching_of(model: Model | None) -> str | None:
    """Return a model's ``matching`` option; None if it has none, or leaves it open."""
    return getattr(model, "matching", None)


def factors_of(model: Model | None) -> int | str | None:
    """Return a model's ``factors`` option; None if it has none."""
    return getattr(model, "factors", None)


def leaves_matching_open(model: Model) -> bool:
    """Say whether a model has the option `matching`, and has not set it."""
    return hasattr(model, "matching") and matching_of(model) is None


def needs_of(model: Model) -> Needs:
    """Return what a model asks of the encoding."""
    return model._needs()._replace(derived=derived_of(model))


def derived_of(model: Model | None) -> tuple[Hashable, ...]:
    """Return the labels of the columns that a model computes from others."""
    return tuple(getattr(model, "derived", None) or ())


def build_sampler(model: Model, encoded: Encoded) -> Sampler:
    """Check that a model suits the data, note any choice made, and build its sampler."""
    if refusal := refusal_of(model, encoded):
        raise SpecificationError(refusal)
    split_cases(encoded)
    return model._sampler(encoded)


def refusal_of(model: Model, encoded: Encoded) -> str | None:
    """Say which skip pattern, limits or subject's value a model cannot honour, if any."""
    asked = {
        "applies": [column.label for column in encoded.in_skip_patterns],
        "censored": [*encoded.limits],
        "subject": [column.label for column in encoded.by_subject],
    }
    if "reused" in model._honours() and encoded.only_reused:
        del asked["subject"]
    for option, labels in asked.items():
        if labels and option not in model._honours():
            return (
                f"{model} cannot honour `{option}` for {listing(labels)}. Use jm.FCS() or "
                "jm.Factored(...), or name no model."
            )
    return None
