"""A paper's first table: each column as observed, and as completed."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jointmi.analysis.completed import ImputedFrames
from jointmi.data.columns import MAX_LEVELS, level_text
from jointmi.data.designs import ADDED, group_label
from jointmi.data.dtypes import family, to_numbers
from jointmi.data.kinds import factorise, infer_kind, row_number_note
from jointmi.errors import DataError, SpecificationError, require_choice
from jointmi.pooling.summary import Summary
from jointmi.pooling.summary import summarise as set_text
from jointmi.sampling.imputations import Imputations, assumptions_of, missing_cells

STATISTICS = ["mean", "sd", "q25", "median", "q75"]


@dataclass(frozen=True, eq=False, repr=False)
class FirstTable:
    """Each column as observed and as completed. Made by `summarise`.

    Attributes
    ----------
    table : DataFrame
        By ``(column, statistic)``, after the level of any `by`: the ``observed`` and ``pooled``
        values, and the column's number ``missing``. A number has ``mean``, ``sd``, ``q25``,
        ``median`` and ``q75``. A category has each level's share, under the level's text.
    rows : Series
        The mean number of rows in each group.
    """

    table: pd.DataFrame
    rows: pd.Series
    _completed: ImputedFrames
    _sizes: pd.DataFrame  # how many values each figure of `table` rests on, or its level holds

    def summary(self) -> Summary:
        """Return it as text, which a notebook shows as a table."""
        blocks = {}
        for level, rows in self.rows.items():
            size = f"n = {rows:,.{0 if rows % 1 == 0 else 1}f}"
            own = self.table if self.rows.name is None else self.table.xs(level)
            title = (
                size
                if self.rows.name is None
                else f"{self.rows.name} = {level_text(level)} ({size})"
            )
            blocks[title] = _cells(own)
        m = self._completed.m
        note = f"Pooled figures are means over {m} imputations, of the variance for an SD."
        return set_text("Observed and pooled values", pd.concat(blocks, axis=1), [note])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def summarise(imputations: Imputations, *, by: Hashable = None) -> FirstTable:
    """Tabulate every column's observed values beside its completed ones.

    Each statistic is computed in every completed data set and then averaged. Identifiers, dates
    and cells that do not apply are left out.

    Parameters
    ----------
    imputations : Imputations
    by : column label, optional
        Such as case status. If it was imputed, its groups differ between the data sets.

    Returns
    -------
    FirstTable
        With ``table``, ``rows`` and ``summary()``.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob", "age"]], seed=1)
    >>> float(jm.summarise(imp, by="d").table.loc[(1, "ob", "Yes"), "missing"])
    6.0
    """
    if not isinstance(imputations, Imputations):
        raise SpecificationError(
            f"summarise takes the result of jm.impute, not a {type(imputations).__name__}."
        )
    missing, n = missing_cells(imputations), len(imputations.data)
    levels, groups = [None], np.zeros((imputations.m + 1, n), np.int8)
    if by is not None:
        require_choice(by, imputations.data.columns, "column")
        groups, levels = _codes(_stacked(imputations, by), n)
        if len(levels) > MAX_LEVELS:
            raise SpecificationError(
                f"by={by!r} has {len(levels):,} values. Make groups of it with .assign first."
            )
    found: dict[tuple[Any, ...], list[float]] = {}
    for label, categorical in _columns(imputations, by):
        stacked = _stacked(imputations, label)
        values, names = (
            _codes(stacked, n) if categorical else (to_numbers(stacked).reshape(-1, n), [])
        )
        for k in range(len(levels) if len(names) <= MAX_LEVELS else 0):
            each = np.array(
                [_statistics(x[g == k], len(names)) for x, g in zip(values, groups, strict=True)]
            )
            with np.errstate(invalid="ignore"):
                pooled = np.nansum(each[1:], axis=0) / np.sum(~np.isnan(each[1:]), axis=0)
            pair = np.array([each[0], pooled])
            if not categorical:
                pair[:, 1] = np.sqrt(pair[:, 1])
            count = np.mean(np.sum(missing[label].to_numpy() & (groups[1:] == k), axis=1))
            sizes = np.sum((groups == k) & (values >= 0 if names else ~np.isnan(values)), axis=1)
            held = sizes[:, None] * (np.nan_to_num(each) if names else np.ones_like(each))
            for j, name in enumerate([*map(level_text, names)] or STATISTICS):
                found[k, label, name] = [*pair[:, j], count, held[0, j], held[1:, j].mean()]
    if not found:
        raise DataError("There is no column to summarise.")
    keys = sorted(found, key=lambda key: key[0])
    parts = [[levels[key[0]] for key in keys], *([key[j] for key in keys] for j in (1, 2))]
    codes, labels = zip(
        *(pd.factorize(pd.Series(p, dtype=object)) for p in parts[by is None :]), strict=True
    )
    index = pd.MultiIndex(labels, codes, names=[by, "column", "statistic"][by is None :])
    figures = np.array([found[key] for key in keys])
    table = pd.DataFrame(figures[:, :3], index, ["observed", "pooled", "missing"])
    counts = pd.DataFrame(figures[:, 3:], index, ["observed", "pooled"])
    rows = [np.mean(np.sum(groups[1:] == k, axis=1)) for k in range(len(levels))]
    return FirstTable(table, pd.Series(rows, levels, name=by), ImputedFrames(imputations), counts)


def source_of_summary(first: FirstTable) -> tuple[Imputations, pd.DataFrame]:
    """Return what was summarised, and the number of values behind each figure."""
    return first._completed.imputations, first._sizes


def _columns(imputations: Imputations, by: Hashable) -> Iterator[tuple[Hashable, bool]]:
    """Yield each column worth showing, and whether it is categorical."""
    assumed, first = assumptions_of(imputations), imputations.complete(0)
    skipped = {by, group_label(imputations.design), *assumed.only_limits}
    skipped |= {assumed.subject, ADDED} if assumed.subject is not None else set()
    for label, series in first.items():
        try:
            kind: str = infer_kind(series)[0]
        except DataError:
            continue
        if label in assumed.columns and assumed.columns[label].kind in ("nominal", "ordinal"):
            kind = "nominal"
        unused = label in assumed.excluded and row_number_note(series)
        if not (
            label in skipped
            or unused
            or kind == "identifier"
            or family(series) in ("time", "duration")
        ):
            yield label, kind != "continuous"


def _stacked(imputations: Imputations, label: Hashable) -> pd.Series:
    """Return a column as observed, and then as each imputation completes it."""
    completed = ImputedFrames(imputations)
    frame, positions = completed.stack([label])
    return pd.concat([imputations.data[label], frame[label].iloc[np.concatenate(positions)]])


def _codes(stacked: pd.Series, n: int) -> tuple[np.ndarray, list[Any]]:
    codes, levels = factorise(stacked)
    return codes.reshape(-1, n), levels.tolist()


def _statistics(values: np.ndarray, n_levels: int) -> np.ndarray:
    """Return each level's share; or the mean, variance and quartiles."""
    values = values[values >= 0] if n_levels else values[~np.isnan(values)]
    if not values.size:
        return np.full(n_levels or len(STATISTICS), np.nan)
    if n_levels:
        return np.bincount(values, minlength=n_levels) / values.size
    variance = values.var(ddof=1) if values.size > 1 else np.nan
    return np.r_[values.mean(), variance, np.quantile(values, [0.25, 0.5, 0.75])]


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    lines = {}
    for label, own in table.groupby(level="column", sort=False):
        own = own.droplevel("column")
        both, count = [own["observed"], own["pooled"]], f"{own['missing'].iloc[0]:,.0f}"
        if own.index.tolist() == STATISTICS:
            shown = [x.map(three_figures) for x in both]
            lines[f"{label}, mean (SD)"] = [count, *(f"{x['mean']} ({x['sd']})" for x in shown)]
            quartiles = (f"{x['median']} ({x['q25']}, {x['q75']})" for x in shown)
            lines[f"{label}, median (quartiles)"] = ["", *quartiles]
            continue
        for k in range(first := int(len(own) == 2), len(own)):
            shares = ("" if np.isnan(x.iloc[k]) else f"{x.iloc[k]:.1%}" for x in both)
            lines[f"{label}: {own.index[k]}"] = [count * (k == first), *shares]
    return pd.DataFrame.from_dict(lines, "index", columns=["Missing", "Observed", "Pooled"])


def three_figures(value: float) -> str:
    """Write a statistic to three significant figures, or to its units if it has more."""
    return (
        "–"
        if np.isnan(value)
        else f"{value:,.0f}"
        if abs(value) >= 999.5
        else f"{value:#.3g}".rstrip(".")
    )
