"""Finished imputations as arrays, a column at a time."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import Filled, safe_names
from jointmi.data.designs import group_label
from jointmi.data.dtypes import NUMERIC, family, put, to_numbers
from jointmi.data.kinds import factorise
from jointmi.data.sets import link_sets, set_values
from jointmi.sampling.contents import Contents, Result, collect_draws


@dataclass(frozen=True)
class Cells:
    """A column in every imputation: numbers, or codes into `levels`, with NaN for a blank."""

    observed: np.ndarray  # (row)
    rows: np.ndarray  # those that are filled
    draws: np.ndarray  # (imputation, filled row)
    levels: pd.Series | None

    def completed(self, i: int) -> np.ndarray:
        """Return every row of one imputation."""
        values = self.observed.copy()
        values[self.rows] = self.draws[i]
        return values

    def at(self, rows: np.ndarray) -> np.ndarray:
        """Return some rows, in ascending order, as (imputation, row)."""
        values = np.tile(self.observed[rows], (len(self.draws), 1))
        _, here, there = np.intersect1d(rows, self.rows, return_indices=True)
        values[:, here] = self.draws[:, there]
        return values

    def coded(self, values: Iterable[Any]) -> np.ndarray:
        """Return values of the column as its cells hold them; NaN for any that is no level."""
        if self.levels is None:
            return to_numbers(pd.Series(list(values)))
        codes = {level: code for code, level in enumerate(self.levels.tolist())}
        return np.array([codes.get(value, np.nan) for value in values], float)

    def as_numbers(self) -> "Cells":
        """Return a column of numeric levels as those numbers."""
        assert self.levels is not None
        return self._recoded(to_numbers(self.levels), None)

    def as_levels(self, series: pd.Series) -> "Cells":
        """Return a column of numbers, each of which is observed in `series`, as levels."""
        levels = factorise(series)[1]
        each = (self.observed, self.draws)
        codes = [np.where(np.isnan(x), np.nan, to_numbers(levels).searchsorted(x)) for x in each]
        return Cells(codes[0], self.rows, codes[1], levels)

    def _recoded(self, values: np.ndarray, levels: pd.Series | None) -> "Cells":
        table = np.append(values, np.nan)
        return Cells(table[codes_of(self.observed)], self.rows, table[codes_of(self.draws)], levels)


class Table(dict[Hashable, Cells]):
    """The columns of some imputations by label, each read when it is first wanted."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.data, self.assumed = contents, contents.data, contents._assumptions
        self.m = contents.draws.sizes["chain"] * contents.draws.sizes["draw"]

    def __missing__(self, label: Hashable) -> Cells:
        series, filled = self.data[label], self.contents._filled.get(label)
        rows, draws = np.zeros(0, int), np.zeros((self.m, 0))
        if filled is not None:
            rows = filled.rows
            draws = self.contents.draws.variables[filled.name].to_numpy().reshape(self.m, -1)
        if family(series) in NUMERIC if filled is None else filled.levels is None:
            return self.setdefault(label, Cells(to_numbers(series), rows, draws, None))
        levels = factorise(series)[1] if filled is None else filled.levels
        cells = Cells(np.empty(0), rows, np.where(draws < 0, np.nan, draws), levels)
        codes, own = series.array.factorize()
        observed = np.append(cells.coded(own.tolist()), np.nan)[codes]
        return self.setdefault(label, replace(cells, observed=observed))

    def settled(self, labels: Iterable[Hashable]) -> pd.DataFrame:
        """Return the data, with the cells of some columns filled where all the imputations agree.

        So a subject's arm is known at the visits that were added.
        """
        frame = self.data.copy(deep=False)
        for label in (label for label in labels if label in self.contents._filled):
            filled, series = self.contents._filled[label], self.data[label]
            draws = self.contents.draws.variables[filled.name].to_numpy().reshape(self.m, -1)
            if (same := (draws == draws[0]).all(axis=0)).any():
                values = put(series, filled.rows[same], filled.restore(draws[0, same], series))
                frame.isetitem(frame.columns.get_loc(label), values)
        return frame

    def groupings(self) -> list[np.ndarray]:
        """Number each row's set or cluster, and its subject, as far as there are such."""
        labels = (group_label(self.contents.design), self.assumed.subject)
        return [pd.factorize(self.data[label])[0] for label in labels if label is not None]

    def is_shared(self, label: Hashable, groups: np.ndarray) -> bool:
        """Say whether a column has one value for each group, in every imputation."""
        return all(set_values(self[label].completed(i), groups) is not None for i in range(self.m))

    def units(self, label: Hashable) -> np.ndarray:
        """Number the rows from 0, alike where they must hold one value of a column."""
        shared = [groups for groups in self.groupings() if self.is_shared(label, groups)]
        return reduce(link_sets, shared) if shared else np.arange(len(self.data))

    def written(self, old: Result, labels: Iterable[Hashable]) -> Result:
        """Return imputations in which some columns are as they stand here."""
        columns = {k: (f, old.draws.variables[f.name].to_numpy()) for k, f in old._filled.items()}
        shape, same_cells = (old.draws.sizes["chain"], old.draws.sizes["draw"]), True
        for label in labels:
            cells, was = self[label], old._filled.get(label)
            name = safe_names(self.data)[label] if was is None else was.name
            draws = cells.draws if cells.levels is None else codes_of(cells.draws)
            columns[label] = Filled(name, cells.rows, cells.levels), draws.reshape(*shape, -1)
            same_cells &= was is not None and was.rows is cells.rows and was.levels is cells.levels
        if same_cells:  # so the coordinates need not be built again
            return replace(old, draws=old.draws.copy(data={f.name: x for f, x in columns.values()}))
        filled, every = collect_draws(old.data, ((k, *own) for k, own in columns.items()), *shape)
        return replace(old, draws=every, _filled=filled)


def codes_of(values: np.ndarray) -> np.ndarray:
    """Return codes as whole numbers, with -1 for a blank."""
    return np.where(np.isnan(values), -1, values).astype(np.int32)
