"""What a column's observed rows can teach its regression, and what they cannot.

A term that is constant or collinear in those rows is not identified, so its coefficient is fixed at
zero. Where terms are many for those rows, or for their sets, they are shrunk: each *pool* of
coefficients shares a prior scale that is drawn.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jointmi.data.columns import MAX_LEVELS, Column, coded_levels
from jointmi.data.dtypes import family, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.ranges import irregularity, named_ends, read_range
from jointmi.errors import clauses, listing
from jointmi.numerics.shrinkage import FIXED, ROW_POOL, SET_POOL

_LEAST_AFFECTED = 3  # missing values, for a warning
_MOST_JOINT_TERMS = 300
_SPARE_ROWS = 10
_MOST_LISTED = 6
_ROWS_PER_TERM = 4
_ROWS_PER_VALUE = 5  # for a numeric predictor's values to be taken as groups
_LEAST_POOL = {ROW_POOL: 5, SET_POOL: 3}


class Source(NamedTuple):
    """What a term stands for: a column, and a level if it has three or more."""

    column: Column
    level: int | None = None


class NotEstimable(NamedTuple):
    """Missing values that no observed row resembles, and the terms fixed at zero for that."""

    predictor: Column
    where: str
    n_missing: int
    zeroed: tuple[Source, ...]
    present: tuple[Any, ...] = ()  # the predictor's levels under which the column is observed
    n_censored: int = 0  # the missing values there that have limits, which `n_missing` leaves out


def sources(column: Column) -> list[Source]:
    """List what each of a column's terms stands for."""
    if column.n_levels < 3:
        return [Source(column)]
    return [Source(column, level) for level in coded_levels(column)]


def term_values(encoded: Encoded, column: Column) -> np.ndarray:
    """Return a column's values, or its levels' indicators, as (term, row)."""
    values = encoded.values_of(column)
    return 1.0 * (values == np.c_[coded_levels(column)]) if column.n_levels else values[None]


def irregularity_of(
    encoded: Encoded, column: Column, rows: np.ndarray | None = None, terms: int | None = None
) -> str | None:
    """Say why normal draws would not suit a numeric column, judged by some observed rows or all.

    Under a transform, they must also keep within whichever of its ends they could reach. Its
    predictors are all the other columns, unless their `terms` are counted.
    """
    series, modelled = encoded.frame[column.label], encoded.values_of(column)
    rows = encoded.observed_rows(column) if rows is None else rows
    sizes, observed = (column.rows.size, terms or encoded.n_terms), to_numbers(series)[rows]
    if column.label in encoded.known:  # some are copied from other rows, or computed
        observed = np.where(np.isnan(observed), encoded.known[column.label][1][rows], observed)
    if family(series) == "time":
        return irregularity(modelled[rows], *sizes, ends=())
    if not column.transform:
        return irregularity(observed, *sizes)
    with np.errstate(all="ignore"):
        ends = [
            (name, column.from_units(np.array(end)))
            for name, end in named_ends(read_range(observed))
        ]
    return irregularity(modelled[rows], *sizes, [(n, float(e)) for n, e in ends if np.isfinite(e)])


def least_observed_shares(encoded: Encoded) -> dict[Column, float]:
    """Return, by target, the observed rows' least share of what the complete columns could teach.

    It is the least over all combinations of their terms, by row and by set. A sampler that fits
    to its own imputations takes about its inverse in sweeps to forget them.
    """
    complete = [term_values(encoded, c) for c in encoded.columns if not c.rows.size]
    x = np.vstack([np.ones(len(encoded.frame)), *complete])[:_MOST_JOINT_TERMS]
    views = [(x, np.arange(len(encoded.frame)))]
    if (groups := encoded.groups) is not None:
        sums = np.array([np.bincount(groups, values) for values in x])
        views.append((sums / sums[0], groups))
    least = dict.fromkeys(encoded.incomplete, 1.0)
    for terms, units in views if least else ():
        sizes, directions = np.linalg.eigh(terms @ terms.T)
        real = sizes > 1e-10 * sizes[-1]
        white = (directions[:, real] / np.sqrt(sizes[real])).T @ terms
        for target in least:
            observed = white[:, np.bincount(units, ~np.isnan(encoded.guides(target))) > 0]
            shares = np.linalg.eigvalsh(observed @ observed.T)
            taught = shares[shares > 1e-8]  # the rest are fixed at zero
            least[target] = float(taught.min(initial=least[target]))
    return least


def terms_not_estimable(
    encoded: Encoded, targets: Sequence[Column], among: Sequence[Column] | None = None
) -> dict[Column, set[Source]]:
    """Return, by target, the terms to fix at zero as not estimable, and tell the user of them.

    They are sought `among` some columns, or else among all.
    """
    found = {target: _not_estimable(encoded, target, among) for target in targets}
    said = {k for note in encoded.notes if note.code == "cases_only" for k in note.columns}
    for warning in (True, False):
        spots = [
            (target, spot)
            for target in targets
            for spot in found[target]
            if (spot.n_missing >= _LEAST_AFFECTED) == warning
            and not _is_skipped(encoded, target, spot)
            and not (target.label in said and spot.predictor.role == "case")
            and (spot.n_missing or not spot.n_censored)
        ]
        if spots:
            _note_not_estimable(encoded, spots, warning)
    for target in targets:
        if told := [s.predictor.label for s in found[target] if s.n_censored and not s.n_missing]:
            encoded.note(
                f"At some values of {listing(told)}, only limits of {target.label!r} are known. "
                "Those rows are imputed like the rest, within their limits.",
                code="never_observed",
                columns=[target.label, *told],
            )
    return {t: {source for spot in found[t] for source in spot.zeroed} for t in targets}


def confounded_with(encoded: Encoded, targets: Sequence[Column]) -> set[Column]:
    """Return the columns that have an effect on some target which its observed rows cannot show."""
    return {spot.predictor for target in targets for spot in _not_estimable(encoded, target)}


def _is_skipped(encoded: Encoded, target: Column, spot: NotEstimable) -> bool:
    """Say whether the rows with nothing observed are only those where the target is skipped."""
    return target.label in encoded.skips and not spot.n_missing


def choose_pools(
    encoded: Encoded, target: Column, eligible: np.ndarray, by_set: np.ndarray | None = None
) -> np.ndarray:
    """Give each term its pool. `by_set` marks those that compete with random intercepts."""
    rows, sets = _informing(encoded, target)
    by_set = np.zeros(eligible.size, bool) if by_set is None else by_set
    pools = np.full(eligible.size, FIXED)
    for pool, members, informing in ((ROW_POOL, ~by_set, rows), (SET_POOL, by_set, sets)):
        count = np.sum(eligible & members)
        if count >= _LEAST_POOL[pool] and _ROWS_PER_TERM * count > informing:
            pools[eligible & members] = pool
    return pools


def note_pools(encoded: Encoded, pools: Mapping[Column, np.ndarray]) -> None:
    """Say whose coefficients are shrunk, with a warning where the prior does much of the work."""
    pooled = {c: own for c, own in pools.items() if np.isin(own, list(_LEAST_POOL)).any()}
    counts = {column: int(np.sum(own == ROW_POOL)) for column, own in pooled.items()}
    seen = {column: _observed_units(encoded, column) for column in counts}
    scarce = [column for column in counts if 2 * counts[column] > seen[column]]
    if rest := [column.label for column in counts if column not in scarce]:
        encoded.note(
            f"The predictors of {listing(rest)} are many for the rows or sets that inform them, so "
            "their coefficients are shrunk by a scale drawn from the data.",
            code="shrunk",
            columns=rest,
        )
    if scarce:
        worst = max(scarce, key=lambda column: counts[column] / seen[column])
        encoded.note(
            f"Too few values of {listing(c.label for c in scarce)} are observed for the predictors "
            f"({seen[worst]} for {counts[worst]} terms in {worst.label!r}). Their coefficients are "
            "shrunk by a scale drawn from the data, which weakens associations. Name the columns "
            "that matter least in `exclude`.",
            code="shrunk",
            columns=[column.label for column in scarce],
            warning=True,
        )


def _observed_units(encoded: Encoded, column: Column) -> int:
    return int(np.sum(~np.isnan(encoded.guides(column)) & encoded.heads(column)))


def _informing(encoded: Encoded, column: Column) -> tuple[float, int]:
    """Count the rows and the sets that inform a regression. A rare level's rows count double."""
    values = encoded.guides(column)
    seen, rows = ~np.isnan(values), float(_observed_units(encoded, column))
    if column.n_levels:
        contrasts = column.n_levels - 1 if column.kind == "nominal" else 1
        rows *= min(2 * np.mean(values[seen] != column.reference) / contrasts, 1)
    return rows, 0 if encoded.groups is None else np.unique(encoded.groups[seen]).size


def _not_estimable(
    encoded: Encoded, target: Column, among: Sequence[Column] | None = None
) -> list[NotEstimable]:
    seen, censored = ~np.isnan(encoded.guides(target)), np.zeros(len(encoded.frame), bool)
    censored[encoded.censored_rows(target)] = True
    barred = [target, *encoded.behind(target)]
    predictors = [
        (column, encoded.guides(column))
        for column in (encoded.columns if among is None else among)
        if column not in barred and (column.set_level or not target.set_level)
    ]
    spots = []
    for column, values in predictors:
        banded = target.label in encoded.banded
        telling = seen & ~_in_one_band(encoded, target, values) if banded else seen
        if spot := _within(column, values[telling], values[target.rows], censored[target.rows]):
            spots.append(spot)
    zeroed = {source for spot in spots for source in spot.zeroed}
    terms = [
        (source, values if source.level is None else 1.0 * (values == source.level))
        for column, values in predictors
        for source in sources(column)
        if not column.rows.size and source not in zeroed
    ]
    if 1 < len(terms) <= min(_MOST_JOINT_TERMS, _observed_units(encoded, target) / 2 - _SPARE_ROWS):
        x = np.array([x for _, x in terms])
        spots += _across([s for s, _ in terms], x, seen, encoded.missing_mask(target), censored)
    return spots


def _in_one_band(encoded: Encoded, target: Column, values: np.ndarray) -> np.ndarray:
    """Mark the rows at each value of a predictor that only repeats a banded column's interval.

    Their intervals overlap, and hold any observed values. Such a predictor would have an infinite
    coefficient, or leave no variance.
    """
    marked, known = np.zeros(values.size, bool), ~np.isnan(values + encoded.guides(target))
    distinct = np.unique(values[known])
    if distinct.size > min(MAX_LEVELS, known.sum() / _ROWS_PER_VALUE):
        return marked
    limits, own = encoded.limits[target.label], to_numbers(encoded.frame[target.label])
    for rows in (known & (values == value) for value in distinct):
        (low, high), exact = limits[:, rows & np.isnan(own)], own[rows & ~np.isnan(own)]
        if low.size and low.max() < high.min():
            marked[rows] = ((low.min() <= exact) & (exact <= high.max())).all()
    return marked


def _spot(
    column: Column,
    where: str,
    zeroed: tuple[Source, ...],
    affected: np.ndarray,
    censored: np.ndarray,
    present: tuple[Any, ...] = (),
) -> NotEstimable:
    plain, limited = int(np.sum(affected & ~censored)), int(np.sum(affected & censored))
    return NotEstimable(column, where, plain, zeroed, present, limited)


def _within(
    column: Column, seen: np.ndarray, unseen: np.ndarray, censored: np.ndarray
) -> NotEstimable | None:
    """Find what one predictor holds where the target is missing, but never where it is observed."""
    seen, known = seen[~np.isnan(seen)], ~np.isnan(unseen)
    name, whole = repr(column.label), tuple(sources(column))
    if not seen.size:
        return _spot(column, f"{name} is", whole, known, censored)
    if column.levels is None:
        if np.ptp(seen) > 0 or not (other := known & (unseen != seen[0])).any():
            return None
        where = f"{name} is other than {column.to_units(seen[0]):g}"
        return _spot(column, where, whole, other, censored)
    counts = np.bincount(seen.astype(int), minlength=column.n_levels)
    absent = np.flatnonzero(counts == 0)
    if not absent.size:
        return None
    # An absent reference level is made like the commonest that is present; the others follow it.
    levels = {*absent.tolist(), int(counts.argmax()) if not counts[column.reference] else -1}
    zeroed = tuple(source for source in whole if source.level is None or source.level in levels)
    where = f"{name} is {listing(column.levels.iloc[absent].tolist())}"
    present = tuple(column.levels.iloc[np.flatnonzero(counts)].tolist())
    return _spot(column, where, zeroed, np.isin(unseen, absent), censored, present)


def _across(
    terms: list[Source], x: np.ndarray, seen: np.ndarray, unseen: np.ndarray, censored: np.ndarray
) -> Iterator[NotEstimable]:
    """Find the terms that earlier ones determine in the observed rows, but not in the others."""
    x = x - x[:, seen].mean(axis=1, keepdims=True)
    x /= np.maximum(np.sqrt(np.sum(x[:, seen] ** 2, axis=1, keepdims=True)), 1e-300)
    swept, basis = x[:, seen] @ x[:, seen].T, np.zeros(len(terms), bool)
    for t, source in enumerate(terms):  # Gauss-Jordan: column t holds its regression on the basis
        if swept[t, t] > 1e-10:
            pivot = swept[t, t + 1 :] / swept[t, t]
            swept[:, t + 1 :] -= np.outer(swept[:, t], pivot)
            swept[t, t + 1 :], basis[t] = pivot, True
            continue
        used = np.flatnonzero(basis & (np.abs(swept[:, t]) > 1e-6))
        departs = np.abs(x[t] - swept[used, t] @ x[used]) > 1e-3 * np.abs(x[t, seen]).max()
        if (departs & unseen).any():
            others = listing(dict.fromkeys(terms[b].column.label for b in used))
            where = f"{source.column.label!r} departs from what {others} would make it"
            yield _spot(source.column, where, (source,), departs & unseen, censored)


def _note_not_estimable(
    encoded: Encoded, spots: list[tuple[Column, NotEstimable]], warning: bool
) -> None:
    by_place: dict[str, list[Column]] = {}
    for target, spot in sorted(spots, key=lambda pair: -pair[1].n_missing):
        by_place.setdefault(spot.where, []).append(target)
    places = [
        f"{listing(target.label for target in targets)} where {where}"
        for where, targets in by_place.items()
    ]
    text = (
        f"Nothing is observed of {clauses(places, 5, 'such')}. The data cannot show how those "
        "rows differ, so they are imputed like the rest."
    )
    if warning:
        # Beside censored values a blank is a measurement, which `applies` would leave blank.
        if plain := [pair for pair in spots if not pair[1].n_censored]:
            text += (
                " If a blank there means that the column does not apply, say so with `applies`"
                f"{_applies_for(*max(plain, key=lambda pair: pair[1].n_missing))}."
            )
        if len(plain) < len(spots):
            text += " If those with no limit are censored too, give them one in `censored`."
        text += " Otherwise, test the assumption with FCS's shift."
    labels = [column.label for target, spot in spots for column in (target, spot.predictor)]
    encoded.note(text, code="never_observed", columns=dict.fromkeys(labels), warning=warning)


def _applies_for(target: Column, spot: NotEstimable) -> str:
    by_subtype = spot.predictor.role == "case" and spot.predictor.n_levels > 2
    if by_subtype or not 0 < len(spot.present) <= _MOST_LISTED:
        return ""
    return f", as in applies={ {target.label: {spot.predictor.label: list(spot.present)}}!r}"
