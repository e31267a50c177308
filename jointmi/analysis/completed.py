"""The completed data sets that an analysis runs over, whatever form they came in."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.levels import shared_levels
from jointmi.data.designs import Design
from jointmi.data.dtypes import put
from jointmi.errors import DataError, SpecificationError, listing, require_choice
from jointmi.formulas.reading import labels_named, read_formula
from jointmi.sampling import Imputations
from jointmi.sampling.imputations import assumptions_of, filled_columns, imputed_values, shape_of


class ListedFrames:
    """Completed data sets given whole."""

    design: Design = None
    subject: Hashable = None

    def __init__(self, frames: Sequence[pd.DataFrame]) -> None:
        self.frames = frames
        self.labels = list(frames[0].columns)
        self.m = len(frames)
        self.shape = (1, self.m)

    def complete(self, i: int) -> pd.DataFrame:
        return self.frames[i].copy()

    def select(self, i: int, labels: list[Hashable]) -> pd.DataFrame:
        """Return some columns of one data set."""
        absent = [label for label in labels if label not in self.frames[i].columns]
        if absent:
            raise DataError(f"Data set {i} lacks {listing(absent)}, which data set 0 has.")
        return self.frames[i][labels]

    def with_shared_levels(self, labels: list[Hashable]) -> "ListedFrames":
        """Return the data sets with the same levels in some factors, or refuse unlike ones."""
        frames = [frame.copy(deep=False) for frame in self.frames]
        for label in labels:
            columns = [self.select(i, [label])[label] for i in range(self.m)]
            for frame, column in zip(frames, shared_levels(columns), strict=True):
                frame[label] = column.array
        return ListedFrames(frames)

    def stack_length(self, labels: list[Hashable]) -> int:
        return sum(map(len, self.frames))

    def stack(self, labels: list[Hashable]) -> tuple[pd.DataFrame, list[np.ndarray]]:
        """Return one frame with every data set's rows, and the positions of each set in it."""
        stacked = pd.concat([self.select(i, labels) for i in range(self.m)], ignore_index=True)
        ends = np.cumsum([len(frame) for frame in self.frames])
        return stacked, np.split(np.arange(len(stacked)), ends[:-1])


class ImputedFrames:
    """Completed data sets held as the incomplete data and the imputed cells."""

    def __init__(self, imputations: Imputations) -> None:
        self.imputations = imputations
        self.design: Design = imputations.design
        self.subject = assumptions_of(imputations).subject
        self.labels = list(imputations.data.columns)
        self.m = imputations.m
        self._filled = filled_columns(imputations)
        self.shape = shape_of(imputations)

    def __getstate__(self) -> dict[str, Any]:
        """Keep only the model's description, as a saved file does: it may hold a user's lambda."""
        model = self.imputations.model
        described = replace(self.imputations, model=None if model is None else str(model))
        return vars(self) | {"imputations": described}

    def complete(self, i: int) -> pd.DataFrame:
        return self.imputations.complete(i)

    def select(self, i: int, labels: list[Hashable]) -> pd.DataFrame:
        """Return some columns of one data set."""
        data = self.imputations.data
        columns = {label: self.column(i, label) for label in labels}
        return pd.DataFrame(columns, index=data.index)

    def column(self, i: int, label: Hashable) -> pd.Series:
        """Return one column of one data set."""
        column = self.imputations.data[label]
        if label not in self._filled:
            return column
        return put(column, self._filled[label].rows, imputed_values(self.imputations, label, i))

    def imputed_rows(self, labels: Iterable[Hashable]) -> np.ndarray:
        """Mark the rows that have an imputed cell in any of these columns."""
        marked = np.zeros(len(self.imputations.data), dtype=bool)
        for label in set(labels) & set(self._filled):
            marked[self._filled[label].rows] = True
        return marked

    def stack_length(self, labels: list[Hashable]) -> int:
        varying = self.imputed_rows(labels)
        return varying.size + (self.m - 1) * int(varying.sum())

    def stack(self, labels: list[Hashable]) -> tuple[pd.DataFrame, list[np.ndarray]]:
        """Return one frame with every data set's rows, and the positions of each set in it.

        Rows without an imputed cell appear once, and are shared.
        """
        varying = self.imputed_rows(labels)
        shared, repeated = np.flatnonzero(~varying), np.flatnonzero(varying)
        rows = np.concatenate([shared, np.tile(repeated, self.m)])
        first = np.argsort(rows[: varying.size])
        positions = first + np.outer(repeated.size * np.arange(self.m), varying)
        index = pd.RangeIndex(rows.size)
        columns = {label: self._stacked(label, rows, positions, index) for label in labels}
        return pd.DataFrame(columns, index, copy=False), list(positions)

    def _stacked(
        self, label: Hashable, rows: np.ndarray, positions: np.ndarray, index: pd.Index
    ) -> pd.Series:
        """Take `rows` of a column, filled from each imputation at its `positions`."""
        column = self.imputations.data[label]
        column = pd.Series(column.array.take(rows), index, column.dtype, copy=False)
        if label not in self._filled:
            return column
        targets = positions[:, self._filled[label].rows].ravel()
        return put(column, targets, imputed_values(self.imputations, label))


Completed = ListedFrames | ImputedFrames


def as_completed(imputations: Any) -> Completed:
    """Wrap `Imputations` or a list of DataFrames."""
    if isinstance(imputations, Imputations):
        return ImputedFrames(imputations)
    listed = isinstance(imputations, Iterable) and not isinstance(imputations, pd.DataFrame)
    frames = list(imputations) if listed else []
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames):
        raise SpecificationError(
            "fit needs the result of jm.impute, or a list of completed DataFrames; it got "
            f"{'an empty ' if listed and not frames else 'a '}{type(imputations).__name__}. "
            "To fit a single frame, pass [frame]."
        )
    for i, frame in enumerate(frames):
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()]
            raise DataError(f"Data set {i} repeats the labels {listing(repeated)}. Rename them.")
    return ListedFrames(frames)


def complete_cases(data: pd.DataFrame, formula: str, groups: Hashable = None) -> pd.DataFrame:
    """Return the rows that are complete in `groups` and in the columns that the formula uses."""
    extra = [] if groups is None else [groups]
    for label in extra:
        require_choice(label, data.columns, "groups column")
    read = read_formula(formula, data.columns, extra)
    used = labels_named([*read.columns, *filter(None, [read.groups])], data.columns)
    return data[data[used + extra].notna().all(axis=1).to_numpy()]
