"""The data of a factor model: which columns are regressors, and how the others are held."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from jointmi.data.columns import MAX_LEVELS, Column, count_terms
from jointmi.data.encoded import Encoded
from jointmi.data.support import irregularity_of, terms_not_estimable
from jointmi.errors import SpecificationError, listing
from jointmi.joint.factor.records import DUMMIES, MISSING, NUMBER, ORDERED, UNORDERED, Table
from jointmi.joint.responses import Coding, ModelTerm, known_terms, level_order

MOST_REGRESSORS = 20  # terms, beyond which only nominal and set-level columns may join
_MOST_LEVELS = 100  # terms, with those
_ROWS_PER_TERM = 10
_LEAST_REGRESSORS = 3
_MOST_UNBINNED = 20  # distinct values
_BIN_EDGES = ndtr(np.linspace(-2.4, 2.4, 13))  # shares of the observed values
# A row is sparse if this share of it is missing, or that much more than of the median row.
_SPARSE, _SPARSER = 0.6, 0.2
_SPARSE_WORK = 4  # times the table's cells


class Response(NamedTuple):
    """A column that the factors model. `pools` holds the values that each level may stand for."""

    column: Column
    rule: int
    values: np.ndarray  # by row: numbers or levels, NaN where they are not observed
    pools: list[np.ndarray]

    @property
    def width(self) -> int:
        """The number of its coordinates."""
        return {DUMMIES: len(self.pools) - 1, UNORDERED: len(self.pools)}.get(self.rule, 1)


@dataclass(frozen=True, eq=False)
class Problem:
    """A factor model's data, with rows in the order of `table`."""

    responses: list[Response]
    terms: list[ModelTerm]
    regressors: np.ndarray  # (term, row)
    table: Table
    z: np.ndarray  # (coordinate, unit): the observed numbers and dummies, and otherwise NaN
    at_zero: np.ndarray  # (term, coordinate): the coefficients that are fixed at zero
    analysed: np.ndarray  # (coordinate): whether the analysis names its column
    random: bool  # whether sets have random intercepts

    @property
    def owner(self) -> np.ndarray:
        """Each coordinate's response."""
        return np.repeat(np.arange(len(self.responses)), np.diff(self.table.start))

    @property
    def by_set(self) -> np.ndarray:
        """Mark the coordinates of set-level columns."""
        return self.table.n_units < self.z.shape[1]

    @property
    def latent(self) -> np.ndarray:
        """Mark the coordinates that are latents."""
        return self.table.rule[self.owner] >= ORDERED


def build_problem(encoded: Encoded, coding: Coding, n_factors: int) -> Problem:
    """Lay out a table, and note how its columns enter. `n_factors` need only be roughly right."""
    regressors = choose_regressors(encoded)
    complete = [c for c in encoded.columns if not c.rows.size and c not in regressors]
    columns = encoded.incomplete + complete
    responses = [_response(encoded, column, coding) for column in columns]
    _note_roles(encoded, regressors, complete, responses)
    shared = encoded.by_membership or any(column.set_level for column in columns)
    order, sets = _sort_rows(encoded.groups if shared else None, len(encoded.frame))
    table, z = _lay_out(encoded, responses, order, sets)
    known = known_terms(encoded, regressors)
    terms = [term for term, _ in known]
    dropped = terms_not_estimable(encoded, encoded.incomplete, regressors)
    owners = [response.column for response in responses for _ in range(response.width)]
    at_zero = [
        [term.source in dropped.get(c, ()) or (c.set_level and not term.set_level) for c in owners]
        for term in terms
    ]
    return Problem(
        responses,
        terms,
        np.array([values[order] for _, values in known]),
        table._replace(sparse_rows=_sparse_rows(table, n_factors)),
        z,
        np.array(at_zero),
        np.array([column.label in encoded.analysed for column in owners]),
        encoded.by_membership,
    )


def choose_regressors(encoded: Encoded) -> list[Column]:
    """List the complete columns that are conditioned on.

    They are those of the design and of the analysis, and then each sort of column that is few
    enough, beginning with those that are least like the markers of a panel.
    """
    complete = [column for column in encoded.columns if not column.rows.size]
    chosen = {c for c in complete if c.role != "covariate" or c.label in encoded.analysed}
    allowed = max(len(encoded.frame) // _ROWS_PER_TERM, _LEAST_REGRESSORS)
    for most, of_the_sort in (
        (_MOST_LEVELS, lambda column: column.kind == "nominal" or column.set_level),
        (MOST_REGRESSORS, lambda column: column.n_levels > 0),
        (MOST_REGRESSORS, lambda column: not column.transform),
        (MOST_REGRESSORS, lambda column: True),
    ):
        sort = [column for column in complete if column not in chosen and of_the_sort(column)]
        if count_terms(sort) <= most and count_terms([*chosen, *sort]) <= allowed:
            chosen.update(sort)
        else:
            complete = [
                column for column in complete if column in chosen or not of_the_sort(column)
            ]
    return [column for column in encoded.columns if column in chosen]


def is_irregular(encoded: Encoded, column: Column) -> bool:
    """Say whether normal draws given a few factors would not suit a numeric column."""
    return column.label not in encoded.limits and bool(
        irregularity_of(encoded, column, terms=MOST_REGRESSORS)
    )


def _response(encoded: Encoded, column: Column, coding: Coding) -> Response:
    values = encoded.values_of(column)
    if column.levels is None:
        ranked = coding == "latent" and is_irregular(encoded, column)
        return _by_rank(column, values) if ranked else Response(column, NUMBER, values, [])
    if column.n_levels > MAX_LEVELS and not column.rows.size:
        raise SpecificationError(
            f"Column {column.label!r} has {column.n_levels} levels, which are too many for a "
            "factor model of these rows. Merge levels, name it in `exclude`, or make it the design."
        )
    column.refuse_many_levels()
    rule = DUMMIES if coding == "dummy" else UNORDERED if column.kind == "nominal" else ORDERED
    codes = np.arange(column.n_levels)
    codes = codes if rule == ORDERED or column.n_levels == 2 else level_order(column)
    levels = np.append(np.argsort(codes), np.nan)[np.nan_to_num(values, nan=-1).astype(int)]
    return Response(column, rule, levels, list(codes[:, None].astype(float)))


def _by_rank(column: Column, values: np.ndarray) -> Response:
    """Take a column's values for ordered levels; if they are many, in bins that narrow outwards."""
    rising = np.sort(values[~np.isnan(values)])
    lowest = np.unique(rising)
    if lowest.size > _MOST_UNBINNED:
        marks = rising[(_BIN_EDGES * rising.size).astype(int)]
        heaps = marks[1:][marks[1:] == marks[:-1]]  # each has a bin to itself
        after = lowest[np.searchsorted(lowest, heaps, "right").clip(max=lowest.size - 1)]
        lowest = np.unique(np.r_[rising[0], marks, after])
    levels = np.where(np.isnan(values), np.nan, np.searchsorted(lowest, values, "right") - 1)
    return Response(column, ORDERED, levels, np.split(rising, np.searchsorted(rising, lowest[1:])))


def _note_roles(
    encoded: Encoded, regressors: list[Column], complete: list[Column], responses: list[Response]
) -> None:
    if labels := [column.label for column in complete]:
        encoded.note(
            f"The complete columns {listing(labels)} are too many to be regressors, so they inform "
            "the others through the factors. Name an outcome or a covariate in `analysis` to make "
            "it a regressor.",
            code="complete_responses",
            columns=labels,
        )
    numbers = [r for r in responses if r.column.levels is None and r.column.rows.size]
    if labels := [r.column.label for r in numbers if r.rule == ORDERED]:
        encoded.note(
            f"Normal draws would not suit {listing(labels)}, so each is modelled by its ranks and "
            "takes only values that occur.",
            code="by_ranks",
            columns=labels,
        )


def _sort_rows(groups: np.ndarray | None, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the data's row for each sorted row, and the sorted rows' sets, numbered by size."""
    if groups is None:
        return np.arange(n_rows), np.zeros(0, int)
    renumbered = np.argsort(np.argsort(np.bincount(groups), kind="stable"))[groups]
    order = np.argsort(renumbered, kind="stable")
    return order, renumbered[order]


def _lay_out(
    encoded: Encoded, responses: list[Response], order: np.ndarray, sets: np.ndarray
) -> tuple[Table, np.ndarray]:
    set_sizes = np.bincount(sets)
    sizes, first_sets = np.unique(set_sizes, return_index=True)
    set_start, start = np.cumsum([0, *set_sizes]), np.cumsum([0, *(r.width for r in responses)])
    z, position = np.full((start[-1], order.size), np.nan), np.argsort(order)
    codes, anchor = np.zeros(z.shape, np.int8), np.full(len(z), np.nan)
    n_units, unknown, limits, cells = [], [], [np.zeros((0, 2))], []
    n_censored = np.zeros(len(z), int)
    for j, response in zip(start, responses, strict=False):
        column, own = response.column, slice(j, j + response.width)
        values = response.values[order[set_start[:-1]] if column.set_level else order]
        cells.append(sets[position[column.rows]] if column.set_level else position[column.rows])
        n_units += [values.size] * response.width
        if response.rule >= ORDERED:
            codes[own, : values.size] = np.nan_to_num(values, nan=MISSING)
            unknown += [np.zeros(0, int)] * response.width
            continue
        units, first = np.unique(cells[-1], return_index=True)
        ends = encoded.limits_of(column).T[first]
        dummies = values == 1 + np.arange(response.width)[:, None]
        z[own, : values.size] = values if response.rule == NUMBER else dummies
        z[own, units], finite = np.nan, np.isfinite(ends)
        codes[own, units[~finite.any(axis=1)]] = MISSING
        if (single := ends[finite & ~finite[:, ::-1]]).size:
            anchor[j] = np.median(single)
        censored_first = np.argsort(~finite.any(axis=1), kind="stable")
        n_censored[own] = finite.any(axis=1).sum()
        unknown += [units[censored_first]] * response.width
        limits += [ends[censored_first]] * response.width
    pools = [pool for response in responses for pool in response.pools]
    n_levels = np.array([len(response.pools) for response in responses])
    at = np.cumsum([0, *n_levels[:-1]])[:, None] + np.arange(n_levels.max() + 1)
    unknown_start = np.cumsum([0, *map(len, unknown)])
    table = Table(
        rule=np.array([response.rule for response in responses]),
        start=start,
        n_levels=n_levels,
        n_units=np.array(n_units),
        codes=codes,
        unknown_start=unknown_start,
        missing_start=unknown_start[:-1] + n_censored,
        unknown=np.concatenate(unknown).astype(np.uint32),  # unsigned indices are not checked
        limits=np.concatenate(limits),
        anchor=anchor,
        groups=sets.astype(np.uint32),
        set_start=set_start,
        size_start=np.append(first_sets, set_sizes.size),
        sizes=sizes.astype(float),
        sparse_rows=np.zeros(0, int),
        cell_start=np.cumsum([0, *filter(None, map(len, cells))]),
        cell_units=np.concatenate(cells).astype(np.uint32),
        value_start=np.cumsum([0, *map(len, pools)]).take(at, mode="clip"),
        values=np.concatenate([[], *pools]),
    )
    return table, z


def _sparse_rows(table: Table, n_factors: int) -> np.ndarray:
    """List the rows with far more missing than most: the worst, as far as there is time."""
    codes = table.codes[table.n_units == table.codes.shape[1]]
    if not codes.size:
        return np.zeros(0, int)
    share = np.mean(codes == MISSING, axis=0)
    rows = np.flatnonzero(share > min(np.median(share) + _SPARSER, _SPARSE))
    rows = rows[np.argsort(-share[rows], kind="stable")]
    work = np.cumsum(2 + (1 - share[rows]) * n_factors / 2)
    return np.sort(rows[work <= _SPARSE_WORK * share.size])
