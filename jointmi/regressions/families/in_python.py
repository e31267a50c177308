"""A method that is a Python function, such as a learner. Its kernels only call back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.errors import SpecificationError, listing
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.dispatch import call_back
from jointmi.numerics.linalg import fill
from jointmi.regressions.family import Family, Margin, Start, Values
from jointmi.regressions.registry import Method, Observed
from jointmi.regressions.sampler.records import METHODS, Regression, Scratch


@inner
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Have Python do its part of a fit."""
    call_back(scratch.python[METHODS], regression.number, 0)


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Have Python draw. After an error it draws no more, and the values must still be valid."""
    fill(scratch.value[: scratch.task.rows], 0.0)
    call_back(scratch.python[METHODS], regression.number, scratch.task.rows)


IN_PYTHON = Family(fit=fit, effects=None, simulate=simulate, compiled=False, bayesian=False)


def margin(values: Values, method: Method) -> Margin:
    column = values.column
    support, start = values.coded(np.inf)[0] if column.n_levels else None, Start(np.ones(1))
    python = _Function(column, method)
    return Margin(
        method.entry.name, IN_PYTHON, start, values.filled, support=support, python=python
    )


@dataclass(frozen=True)
class _Function:
    """Calls a function as `register_method` describes, and checks what it gives."""

    column: Column
    method: Method
    turns: int = 1

    def fit(self, regression: Regression, scratch: Scratch, rng: Generator) -> Callable[[], None]:
        column, entry, x = self.column, self.method.entry, regression.data.x
        terms, levels = regression.slots[1:], column.n_levels
        y = x[regression.response, regression.rows].astype(np.int64 if levels else float)
        observed = Observed(x.T[np.ix_(regression.rows, terms)], y, column.kind, levels)
        assert entry.function is not None
        draw = entry.function(observed, rng, **self.method.options)
        culprit = f"Method {entry.name!r}, imputing {column.label!r},"
        if not callable(draw):
            raise SpecificationError(
                f"{culprit} must return a function that draws values for rows of predictors, "
                f"not a {type(draw).__name__}."
            )

        def simulate() -> None:
            rows = scratch.rows[: scratch.task["rows"]]
            values = np.asarray(draw(x.T[np.ix_(rows, terms)]), dtype=float)
            if values.shape != rows.shape:
                raise SpecificationError(
                    f"{culprit} drew an array of shape {values.shape} for {rows.size} rows."
                )
            if not (
                valid := np.isin(values, range(levels)) if levels else np.isfinite(values)
            ).all():
                wanted = f"codes under {levels}" if levels else "finite numbers"
                raise SpecificationError(
                    f"{culprit} must draw {wanted}, but drew {listing(np.unique(values[~valid]))}."
                )
            scratch.value[: rows.size] = values

        return simulate
