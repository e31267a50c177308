"""A user's own PyMC model, checked against the data that it is to impute."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from jointmi.data.columns import Column
from jointmi.data.dtypes import is_missing
from jointmi.data.encoded import Encoded
from jointmi.errors import SpecificationError, listing
from jointmi.joint.pymc.stepping import Target, flatten, unflatten
from jointmi.joint.pymc.versions import pm, pytensor
from jointmi.sampling.protocol import meaning


class CustomTarget(Target):
    """Reads each incomplete column from the variable of its name."""

    def __init__(self, build: Callable[[pd.DataFrame], Any], encoded: Encoded) -> None:
        with warnings.catch_warnings(), np.errstate(invalid="ignore"):  # PyMC casts NaN counts
            warnings.simplefilter("ignore", pm.exceptions.ImputationWarning)
            self.model = build(encoded.frame.copy())
        if not isinstance(self.model, pm.Model):
            raise SpecificationError(f"build must return a pymc.Model, not {self.model!r}.")
        self._encoded, self._slices = encoded, encoded.cell_slices()
        columns = [self._variable(column) for column in self._slices]
        parameters = [v for v in self.model.free_RVs if not v.name.endswith("_unobserved")]
        self._names = [variable.name for variable in parameters]
        self.outputs = columns + parameters
        with np.errstate(all="ignore"):
            initial = self.evaluate(self.origin)
        self._numbers = [self._match(c, v) for c, v in zip(self._slices, initial, strict=False)]
        self._shapes = [value.shape for value in initial[len(columns) :]]
        self.n_parameters = sum(map(math.prod, self._shapes))

    def _variable(self, column: Column) -> Any:
        name = str(column.label)
        if column.transform:
            raise SpecificationError(
                f"PyMCModel cannot apply transform to {name!r}: the model sets its own scale. "
                "Leave it out, and use a distribution such as LogNormal."
            )
        if name not in self.model.named_vars:
            raise SpecificationError(
                f"Column {name!r} has missing values, but the PyMC model has no variable of that "
                f"name; it has {listing(self.model.named_vars, 12)}. Add one, or name the column "
                "in `exclude`."
            )
        variable = self.model[name]
        unknowns = set(pytensor.graph.ancestors([variable], self.model.observed_RVs))
        if not unknowns.intersection(self.model.free_RVs):
            raise SpecificationError(
                f"The PyMC variable {name!r} has nothing to impute. Give observed= the column "
                "with NaN for missing values (for categories, codes with NaN in place of -1)."
            )
        return variable

    def _match(self, column: Column, values: np.ndarray) -> np.ndarray:
        """Check a variable against its column; return the number that stands for each level."""
        name, n = str(column.label), len(self._encoded.frame)
        if values.shape != (n,):
            raise SpecificationError(
                f"The PyMC variable {name!r} has shape {values.shape}, and needs ({n},): one value "
                "for each row of the data."
            )
        observed = ~is_missing(self._encoded.frame[column.label])
        given, own = values[observed].astype(float), self._encoded.values_of(column)[observed]
        if column.levels is None:
            numbers = np.empty(0)
            agree = np.allclose(column.from_units(given), own, atol=1e-4)
            wanted = "the column's own numbers, unscaled"
        else:
            numbers = given[np.unique(own, return_index=True)[1]]
            agree = len(set(numbers)) == len(numbers) and (numbers[own.astype(int)] == given).all()
            wanted = "one number for each level"
        if not agree:
            raise SpecificationError(
                f"The PyMC variable {name!r} differs from its column where that is observed. Give "
                f"observed= {wanted}, in the data's row order."
            )
        return numbers

    def read(self, outputs: list[np.ndarray], rng: Generator, cells: np.ndarray) -> np.ndarray:
        columns = zip(self._slices.items(), self._numbers, outputs, strict=False)
        for (column, at), numbers, values in columns:
            drawn = values[column.rows].astype(float)
            if column.set_level:
                self._require_constant_within_sets(column, drawn)
            cells[at] = _codes(column, numbers, drawn) if numbers.size else column.from_units(drawn)
        return flatten(outputs[len(self._slices) :])

    def _require_constant_within_sets(self, column: Column, drawn: np.ndarray) -> None:
        groups = np.asarray(self._encoded.groups)[column.rows]
        _, first, member = np.unique(groups, return_index=True, return_inverse=True)
        if (drawn != drawn[first][member]).any():
            raise SpecificationError(
                f"Column {column.label!r} is constant within sets, but the PyMC model draws it row "
                "by row. Model one value per set, and spread it over the rows with a Deterministic "
                "of the column's name."
            )

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        trace = xr.Dataset()
        for name, values in zip(self._names, unflatten(parameters, self._shapes), strict=True):
            declared = list(self.model.named_vars_to_dims.get(name, ()))
            coordinates = {}
            for axis, length in enumerate(values.shape[2:]):
                dimension = declared[axis] if axis < len(declared) else None
                if dimension is None or dimension in coordinates:
                    dimension = f"{name}_dim_{axis}"
                labels = self.model.coords.get(dimension)
                coordinates[dimension] = [*map(str, labels)] if labels else np.arange(length)
            dimensions = ("chain", "draw", *coordinates)
            trace[name] = xr.DataArray(values, coordinates, dimensions, attrs=self._meaning(name))
        return trace

    def _meaning(self, name: str) -> dict[str, str]:
        """Only the model's author knows which columns a variable's parameters stand for."""
        others = listing([other for other in self._names if other != name], 30)
        return meaning(
            f"The variable {name!r} of your PyMC model.",
            f"whatever that model puts beside it; its other variables are {others}"
            if others
            else "nothing",
        )


def _codes(column: Column, numbers: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    matches = drawn == numbers[:, None]
    if not matches.any(axis=0).all():
        raise SpecificationError(
            f"The PyMC model drew {listing(drawn[~matches.any(axis=0)], 3)} for {column.label!r}, "
            f"which is {column.kind} with levels observed at {listing(numbers)}. Keep the model "
            'to those levels, or name a numeric column in `kinds` as "continuous".'
        )
    return matches.argmax(axis=0)
