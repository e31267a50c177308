"""Columns that are functions of others, and are recomputed instead of drawn."""

import graphlib
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from jointmi.data.columns import Column
from jointmi.data.completing import completed_column, rough_cells, stacked_column
from jointmi.data.dtypes import family, is_missing, put, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.formulas.functions import Function, call_on, find_inputs


class Derived:
    """The user's functions, the columns that each reads, and the order in which they run."""

    def __init__(self, encoded: Encoded, functions: Mapping[Hashable, Function]) -> None:
        self.encoded, self.functions = encoded, functions
        frame = encoded.frame
        if functions:
            empty = compute_empty(functions, frame.copy(deep=False))
            frame = frame.copy(deep=False)
            for label, values in empty.items():
                frame[label] = values
            frame = _roughly_filled(frame)
        self.inputs = {label: find_inputs(functions[label], label, frame) for label in functions}
        try:
            order = list(graphlib.TopologicalSorter(self.inputs).static_order())
        except graphlib.CycleError as error:
            raise SpecificationError(
                f"Derived columns depend on themselves, through {listing(error.args[1][1:])}. "
                "Each must be a function of other columns."
            ) from None
        self._ancestors: dict[Hashable, set[Hashable]] = {}
        for label in (label for label in order if label in functions):
            inputs = self.inputs[label]
            self._ancestors[label] = set(inputs).union(
                *(self._ancestors.get(i, ()) for i in inputs)
            )
            self._check(label, frame)
        incomplete = {column.label: column for column in encoded.incomplete}
        self.columns = [incomplete[label] for label in self.order if label in incomplete]
        self._frame = frame

    def apart_from(self, labels: Iterable[Hashable], columns: Iterable[Column]) -> list[Column]:
        """Return the columns that are neither among some, nor made from one of those."""
        barred = {k for label in labels for k in [label, *self.made_from(label)]}
        return [column for column in columns if column.label not in barred]

    def read_by(self, names: Iterable[str]) -> set[str]:
        """Add, to the names that a formula reads, those that its derived columns are made from."""
        found = set(names)
        return found | {
            str(a) for k, own in self._ancestors.items() if str(k) in found for a in own
        }

    def require_row_wise(self) -> None:
        """Refuse a function whose result in one row depends on others."""
        frame = self._frame
        for label in (column.label for column in self.columns):
            function, half = self.functions[label], frame.iloc[::2]
            whole = call_on(function, label, frame.copy()).iloc[::2].reset_index(drop=True)
            part = call_on(function, label, half.copy())
            numeric = whole.dtype.kind == part.dtype.kind == "f"
            if not (np.allclose(whole, part, equal_nan=True) if numeric else whole.equals(part)):
                raise SpecificationError(
                    f"In this model a derived value must depend on its own row alone, and "
                    f"{label!r} reads others. Use jm.FCS(derived=...), or add it afterwards with "
                    "Imputations.assign."
                )

    def rough_cells(self) -> np.ndarray:
        """Return a rough completion in which the derived columns agree with their inputs."""
        cells, slices = rough_cells(self.encoded), self.encoded.cell_slices()
        for column in self.columns:
            cells[slices[column]] = self.compute(column, cells)
        return cells

    def made_from(self, label: Hashable) -> list[Hashable]:
        """Return the derived columns that depend on a column, in the order to recompute them."""
        return [derived for derived, ancestors in self._ancestors.items() if label in ancestors]

    @property
    def order(self) -> list[Hashable]:
        """Every derived column, after its inputs."""
        return list(self._ancestors)

    def compute(self, column: Column, cells: np.ndarray) -> np.ndarray:
        """Return a derived column's missing values, encoded, given all the imputed cells."""
        frame = self.encoded.frame.copy(deep=False)
        for label in self.inputs[column.label]:
            frame[label] = completed_column(self.encoded, label, cells)
        result = call_on(self.functions[column.label], column.label, frame).iloc[column.rows]
        return self._checked(column, result)

    def recompute(self, cells: np.ndarray) -> None:
        """Do so in several vectors of cells at once. Every function must work row by row."""
        slices = self.encoded.cell_slices()
        for column in self.columns:
            label, rows, at = column.label, column.rows, slices[column]
            inputs = {k: stacked_column(self.encoded, k, cells, rows) for k in self.inputs[label]}
            frame = pd.DataFrame(inputs, pd.RangeIndex(len(cells) * rows.size))
            result = call_on(self.functions[label], label, frame)
            cells[:, at] = self._checked(column, result).reshape(len(cells), -1)

    def _checked(self, column: Column, result: pd.Series) -> np.ndarray:
        values = _encode(column, result)
        if (bad := ~np.isfinite(values)).any():
            rows = np.unique(np.resize(column.rows, bad.size)[bad])
            raise DataError(
                f"The function for {column.label!r} gave {listing(result[bad].unique())} at row "
                f"positions {listing(rows)}, which that {column.kind} column cannot "
                "hold. Keep its inputs in range (by transform=, bounds or pmm), or set its kind "
                "with kinds=."
            )
        return values

    def _check(self, label: Hashable, frame: pd.DataFrame) -> None:
        encoded, inputs = self.encoded, self.inputs[label]
        if label in {*encoded.skips, *encoded.evidence, *encoded.limits}:
            raise SpecificationError(
                f"{label!r} is derived, so it cannot be censored, a follow-up item, or an "
                "incomplete filter question. Say that of its inputs."
            )
        if stuck := [
            i for i in inputs if i in encoded.carried and is_missing(encoded.frame[i]).any()
        ]:
            raise SpecificationError(
                f"{label!r} is derived from {listing(stuck)}, whose missing values are not "
                "imputed. Take that out of `exclude`."
            )
        column = next((c for c in encoded.columns if c.label == label), None)
        if column is None:
            if is_missing(encoded.frame[label]).any():
                raise DataError(
                    f"The derived column {label!r} has only one observed value, so it cannot be "
                    "modelled. Leave it out, and compute it from the completed data."
                )
            return
        given = encoded.values_of(column)
        agrees = np.isclose(
            _encode(column, call_on(self.functions[label], label, frame.copy())), given, atol=0.01
        )
        settled = ~np.any([is_missing(encoded.frame[i]) for i in inputs], axis=0)
        if (rows := np.flatnonzero(~is_missing(encoded.frame[label]) & ~(agrees & settled))).size:
            encoded.note(
                f"{label!r} is observed at row positions {listing(rows)}, where its function "
                "gives another value or has a missing input. The observed values are kept.",
                code="derived_disagrees",
                columns=[label],
                warning=True,
            )


def compute_empty(
    functions: Mapping[Hashable, Function], frame: pd.DataFrame
) -> dict[Hashable, pd.Series]:
    """Compute each wholly empty derived column in the rows that hold all its inputs.

    Such a column says nothing of its dtype, so in `frame` it takes that of its function's result.
    """
    waiting = [label for label in functions if label in frame and is_missing(frame[label]).all()]
    working, computed = frame.copy(deep=False), {}
    for _ in list(waiting):  # each pass computes those whose inputs are ready
        for label in list(waiting):
            filled = _roughly_filled(working)
            inputs = find_inputs(functions[label], label, filled)
            if set(inputs).isdisjoint(waiting):
                result = (
                    call_on(functions[label], label, filled).set_axis(frame.index).rename(label)
                )
                result = result.convert_dtypes() if result.dtype.kind in "iub" else result
                result = result.mask(np.any([is_missing(working[i]) for i in inputs], axis=0))
                if result.nunique() < 2:
                    raise DataError(
                        f"The derived column {label!r} is empty, and too few rows hold all its "
                        "inputs to model it. Compute it from the completed data instead."
                    )
                working[label], computed[label] = result, result
                frame[label] = result.mask(np.ones(len(frame), bool))
                waiting.remove(label)
    return computed


def _roughly_filled(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy that is filled with observed values, on which a function can be tried."""
    filled = frame.copy()
    for label, series in frame.items():
        missing = is_missing(series)
        if missing.any() and not missing.all():
            donors = np.resize(np.flatnonzero(~missing), missing.sum())
            filled[label] = put(series, np.flatnonzero(missing), series.iloc[donors])
    return filled


def _encode(column: Column, result: pd.Series) -> np.ndarray:
    """Encode a function's result as its column is encoded, with NaN where that cannot be done."""
    if column.levels is not None:
        codes = {level: code for code, level in enumerate(column.levels.tolist())}
        return np.array([codes.get(value, np.nan) for value in result.tolist()], float)
    if family(result) in ("text", "mixed"):
        return np.full(len(result), np.nan)
    with np.errstate(all="ignore"):
        return column.from_units(to_numbers(result))
