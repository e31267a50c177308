"""The PyMC back end. Importing this package does not import PyMC; its other modules do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError
from jointmi.joint.prior import Prior
from jointmi.joint.responses import Problem
from jointmi.sampling.assumptions import Assumptions, Imputed
from jointmi.sampling.protocol import Model, Sampler


@dataclass(frozen=True, repr=False)
class PyMCModel(Model):
    """Impute from a PyMC model of your own.

    PyMC treats each NaN in ``observed=`` as an unknown, and its draws of those become the
    imputations. It chooses the step methods: NUTS for continuous unknowns, and Metropolis or Gibbs
    steps for discrete ones.

    Parameters
    ----------
    build : callable
        Takes a copy of the data and returns a ``pymc.Model``. For each incomplete column the model
        needs a variable of that name with one value per row: the column's own numbers, or for a
        categorical column any one number per level.

    Examples
    --------
    >>> def counts(data):
    ...     import pymc as pm
    ...
    ...     with pm.Model() as model:
    ...         pm.Poisson("visits", pm.Gamma("rate", 2, 0.5), observed=data["visits"])
    ...     return model
    >>> PyMCModel(counts)
    PyMCModel(counts)
    """

    build: Callable[[pd.DataFrame], Any]

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise SpecificationError(
                "build must be a function that takes the data and returns a pymc.Model, not a "
                f"{type(self.build).__name__}."
            )

    def __repr__(self) -> str:
        return f"PyMCModel({getattr(self.build, '__name__', type(self.build).__name__)})"

    def _sampler(self, encoded: Encoded) -> Sampler:
        from jointmi.joint.pymc.custom import CustomTarget
        from jointmi.joint.pymc.stepping import StepSampler

        sampler = StepSampler(CustomTarget, self.build, encoded)
        own = {c.label: Imputed(c.kind, "PyMCModel", None, "anything") for c in encoded.incomplete}
        sampler.assumptions = Assumptions(own)
        return sampler


def build_model(
    encoded: Encoded,
    rows: Problem | None,
    sets: Problem | None,
    prior: Prior,
    interactions: Sequence[tuple[int, ...]],
) -> Any:
    """Return a built-in joint model as a ``pymc.Model``."""
    from jointmi.joint.pymc.builtin import BuiltinTarget

    return BuiltinTarget(encoded.groups, rows, sets, prior, interactions).model


def build_sampler(
    encoded: Encoded,
    rows: Problem | None,
    sets: Problem | None,
    prior: Prior,
    interactions: Sequence[tuple[int, ...]],
) -> Sampler:
    """Return the NUTS sampler of a built-in joint model."""
    from jointmi.joint.pymc.builtin import BuiltinTarget
    from jointmi.joint.pymc.stepping import StepSampler

    return StepSampler(BuiltinTarget, encoded.groups, rows, sets, prior, interactions)
