"""A column's observed and imputed values as numbers to draw."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis

from jointmi.data.columns import MAX_LEVELS
from jointmi.data.designs import as_labels
from jointmi.data.dtypes import family, to_numbers
from jointmi.data.kinds import factorise, infer_kind
from jointmi.errors import SpecificationError, require_choice
from jointmi.plot.style import require_result, text
from jointmi.sampling.imputations import (
    Imputations,
    assumptions_of,
    filled_columns,
    missing_cells,
)

_MOST_STRATA = 12


@dataclass(frozen=True, eq=False)
class Variable:
    """One column, as numbers or as codes into `levels`."""

    label: Hashable
    values: np.ndarray  # NaN where missing
    rows: np.ndarray  # positions of the imputed cells
    draws: np.ndarray  # (imputation, cell); NaN where the column does not apply
    levels: list[str] | None
    family: str

    @property
    def observed(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]

    @property
    def imputed(self) -> list[np.ndarray]:
        """Each imputation's values."""
        return [draws[~np.isnan(draws)] for draws in self.draws]

    def completed(self, i: int) -> np.ndarray:
        """Return every row's value in imputation `i`."""
        values = self.values.copy()
        values[self.rows] = self.draws[i]
        return values

    def name_axis(self, axis: Axis) -> None:
        """Label the axis that shows this column, with its levels or dates as ticks."""
        seconds = self.family == "duration" and self.levels is None
        axis.set_label_text(text(self.label) + " (seconds)" * seconds)
        if self.levels is not None:
            axis.set_ticks(range(len(self.levels)), [text(level, 16) for level in self.levels])
        elif self.family == "time":
            locator = dates.AutoDateLocator(minticks=2, maxticks=6)
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def variable(imputations: Imputations, label: Hashable) -> Variable:
    """Read any column of the data, imputed or not."""
    require_result(imputations, Imputations, "impute")
    require_choice(label, imputations.data.columns, "column")
    series, filled = imputations.data[label], filled_columns(imputations).get(label)
    rows, draws = np.empty(0, int), np.empty((imputations.m, 0))
    if filled is not None:
        rows = filled.rows
        draws = imputations.draws[filled.name].to_numpy().reshape(imputations.m, -1).astype(float)
        if filled.levels is not None:
            draws[draws < 0] = np.nan
        if label in assumptions_of(imputations).applies:
            kept = missing_cells(imputations)[label].to_numpy()[rows]
            rows, draws = rows[kept], draws[:, kept]
    if filled.levels is None if filled else infer_kind(series)[0] == "continuous":
        values = to_numbers(series)
        if family(series) == "time":
            origin = dates.date2num(np.datetime64(0, "s"))
            values, draws = origin + values / 86_400, origin + draws / 86_400
        return Variable(label, values, rows, draws, None, family(series))
    codes, levels = factorise(series)
    if filled is not None and filled.levels is not None:  # these may include levels only imputed
        known = filled.levels.tolist()
        codes = np.array([*map(known.index, levels.tolist()), -1])[codes]
        levels = filled.levels
    if len(levels) > MAX_LEVELS:
        raise SpecificationError(
            f"Column {label!r} has {len(levels)} levels, and a plot can show {MAX_LEVELS}. "
            "Choose other columns."
        )
    names = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    return Variable(label, np.where(codes < 0, np.nan, codes), rows, draws, names, family(series))


def imputed_variables(
    imputations: Imputations, columns: Any, continuous: bool | None
) -> list[Variable]:
    """Read the imputed columns asked for, or else all that are or are not continuous."""
    require_result(imputations, Imputations, "impute")
    missing = missing_cells(imputations).any()
    imputed = {label: one for label, one in filled_columns(imputations).items() if missing[label]}
    suited = [label for label, one in imputed.items() if continuous in (None, one.levels is None)]
    other = "jm.plot.proportions" if continuous else "jm.plot.density"
    sort = {True: "continuous ", False: "categorical ", None: ""}[continuous]
    labels = as_labels(columns)
    for label in labels:
        require_choice(label, imputations.data.columns, "column")
        if label not in imputed:
            raise SpecificationError(f"Column {label!r} has no imputed values to show.")
        if label not in suited:
            raise SpecificationError(f"This plot is for {sort}columns. Use {other} for {label!r}.")
    if not suited:
        advice = f" Use {other}." if imputed else ""
        raise SpecificationError(f"No {sort}column was imputed.{advice}")
    return [variable(imputations, label) for label in labels or suited]


def strata(imputations: Imputations, by: Hashable | None) -> tuple[list[str], np.ndarray]:
    """Name the levels of `by`, or its thirds, and give each row's in each imputation (or -1)."""
    if by is None:
        return [""], np.zeros((imputations.m, len(imputations.data)), np.int8)
    split = variable(imputations, by)
    values = np.array([split.completed(i) for i in range(imputations.m)])
    distinct = np.unique(values[~np.isnan(values)])
    if split.levels is not None:
        if len(split.levels) > _MOST_STRATA:
            raise SpecificationError(
                f"by={by!r} would give {len(split.levels)} strata; the limit is {_MOST_STRATA}. "
                "Choose a column with fewer levels."
            )
        names, codes = [f"{by} = {level}" for level in split.levels], values
    elif distinct.size <= 6:
        names = [f"{by} = {_shown(split, value)}" for value in distinct]
        codes = np.searchsorted(distinct, values)
    else:
        known = split.observed if split.observed.size else values[~np.isnan(values)]
        cuts = np.unique(np.quantile(known, [1 / 3, 2 / 3], method="lower"))
        ends = [_shown(split, cut) for cut in cuts]
        middle = [f"{ends[0]} < {by} ≤ {ends[1]}"] if cuts.size == 2 else []
        names = [f"{by} ≤ {ends[0]}", *middle, f"{by} > {ends[-1]}"]
        codes = np.searchsorted(cuts, values)
    return names, np.where(np.isnan(values), -1, codes).astype(np.int8)


def _shown(split: Variable, value: float) -> str:
    if split.family == "time":
        return str(dates.num2date(value).date())
    return np.format_float_positional(value, 4, fractional=False, trim="-")
