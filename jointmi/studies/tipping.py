"""Tipping points: where, on a grid of sensitivity parameters, an interval meets the null."""

import numbers
from collections.abc import Hashable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jointmi.errors import SpecificationError
from jointmi.pooling import Pooled, jackknife
from jointmi.pooling.pooled import basis_of
from jointmi.studies.procedure import is_pair


class Crossing(NamedTuple):
    """A point where a limit meets the null, a `share` of the way between two labels of the grid."""

    point: Any  # a number, or a pair
    along: int  # the parameter that varies between the labels
    limit: str
    between: tuple[Any, Any]
    share: float
    slope: float  # of the parameter against the limit


def grid_of(pooled: Mapping[Hashable, Pooled], term: Hashable) -> pd.DataFrame:
    """Return a term's rows for the entries that are labelled by numbers or pairs, in order."""
    rows = {
        label: one.table.loc[term]
        for label, one in pooled.items()
        if (isinstance(label, numbers.Real) or is_pair(label)) and term in one.table.index
    }
    rows = {label: row for label, row in rows.items() if is_pair(label)} or rows
    if len(rows) < 2:
        raise SpecificationError(
            "A sensitivity analysis needs at least two models labelled by numbers, as in "
            'models={delta: imp.shift({"x": f"{delta} * d"}) for delta in (-1, 0, 1)}.'
        )
    return pd.DataFrame.from_dict(rows, orient="index").rename(index=float).sort_index()


def crossings(grid: pd.DataFrame, null: float) -> list[Crossing]:
    """Interpolate the limits linearly along each line of a grid. The points come in order."""
    lines = [(0, grid)]
    if grid.index.nlevels == 2:
        lines = [(1 - fixed, line) for fixed in (0, 1) for _, line in grid.groupby(level=fixed)]
    found = {one.point: one for along, line in lines for one in _on_line(line, along, null)}
    return [found[point] for point in sorted(found)]


def _on_line(line: pd.DataFrame, along: int, null: float) -> Iterator[Crossing]:
    labels, values = line.index.tolist(), line.index.get_level_values(along).to_numpy()
    for limit, sign in ("conf_low", 1), ("conf_high", -1):
        beyond = sign * (line[limit].to_numpy() - null)
        for i in np.flatnonzero((beyond[:-1] > 0) != (beyond[1:] > 0)):
            fall, step = beyond[i] - beyond[i + 1], values[i + 1] - values[i]
            point: Any = float(values[i] + beyond[i] / fall * step)
            if line.index.nlevels == 2:
                point = (labels[i][0], point) if along else (point, labels[i][1])
            ends = labels[i], labels[i + 1]
            yield Crossing(point, along, limit, ends, beyond[i] / fall, -sign * step / fall)


def with_errors(
    found: list[Crossing], pooled: Mapping[Hashable, Pooled], term: Hashable
) -> pd.DataFrame:
    """Tabulate tipping points with the jackknife error of the limit there, over its slope.

    Both ends leave out the same imputation, which allows for their common random numbers. Ends with
    unequal numbers of imputations are taken as independent.
    """
    by_label = {tuple(map(float, k)) if is_pair(k) else k: one for k, one in pooled.items()}  # type: ignore[call-overload]

    @cache
    def left_out(label: Hashable) -> np.ndarray:
        one = by_label[label]
        if one.m < 3:
            return np.full((one.m, len(jackknife.COLUMNS)), np.nan)
        return jackknife.leave_one_out(*basis_of(one)[:3])[:, one.table.index.get_loc(term)]

    def error(one: Crossing) -> float:
        first, second = (left_out(k)[:, jackknife.COLUMNS.index(one.limit)] for k in one.between)
        parts = [(1 - one.share) * first, one.share * second]
        parts = [parts[0] + parts[1]] if first.size == second.size else parts
        return float(abs(one.slope) * np.linalg.norm(list(map(jackknife.jackknife_error, parts))))

    rows = [(one.point, one.along, one.limit, error(one)) for one in found]
    return pd.DataFrame(rows, columns=["point", "along", "limit", "mc_error"])
