"""From the wide table's draws and assumptions to those of the long one."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.columns import Filled, safe_names
from jointmi.data.designs import ADDED
from jointmi.data.dtypes import NUMERIC, family, is_missing, representable, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.data.kinds import factorise
from jointmi.formulas.spelling import quoted
from jointmi.imputing.by_group.merging import recoded, weakest
from jointmi.imputing.by_visit.formulas import rewritten
from jointmi.imputing.by_visit.roles import PLANNED
from jointmi.imputing.by_visit.wide_form import Visits
from jointmi.sampling.assumptions import AllBut, Assumptions, Functions, Imputed

Draws = Mapping[Hashable, tuple[Filled, np.ndarray]]


def long_draws(
    visits: Visits, whole: Encoded, wide: Draws, shape: tuple[int, ...]
) -> Iterator[tuple[Hashable, Filled, np.ndarray]]:
    """Yield each column's draws, as (chain, draw, cell), given that `shape` of the first two."""
    coded = {column.label for column in whole.columns if column.levels is not None}
    for label, name in safe_names(visits.long.columns).items():
        if label not in visits.readings or label in visits.carried:
            continue
        known, rows = visits.readings[label].values, whole.rows_to_fill(label)
        if not rows.size:
            continue
        drawn = [wide[source][0] for source in visits.sources[label] if source in wide]
        by_level = label in coded and all(filled.levels is not None for filled in drawn)
        levels = factorise(known)[1] if by_level or family(known) not in NUMERIC else None
        draws, filled = _cells(visits, label, rows, wide, shape, levels)
        if label in whole.rounded:
            draws = np.rint(draws)
        if filled.any():
            like = visits.long[label]
            own = None if levels is None else levels.astype(like.dtype)
            draws = representable(draws, like) if levels is None else draws
            yield label, Filled(name, rows[filled], own), draws[..., filled]


def _cells(
    visits: Visits,
    label: Hashable,
    rows: np.ndarray,
    wide: Draws,
    shape: tuple[int, ...],
    levels: pd.Series | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's values in some rows, as numbers or codes, and mark those that have any."""
    role, known, inputs, _ = visits.readings[label]
    if role in ("difference", "sum"):
        (left, one), (right, other) = (_cells(visits, k, rows, wide, shape) for k in inputs)
        return (left - right if role == "difference" else left + right), one & other
    values = to_numbers(known) if levels is None else factorise(known)[0].astype(np.int32)
    draws, filled = np.tile(values[rows], (*shape, 1)), ~is_missing(known)[rows]
    subjects, at = visits.schedule.subjects[rows], visits.schedule.visits[rows]
    for visit, source in enumerate(visits.sources[label]):
        if source in wide:
            where, own = wide[source]
            here = np.flatnonzero((at == visit) & np.isin(subjects, where.rows))
            cells = np.searchsorted(where.rows, subjects[here])
            draws[..., here], filled[here] = recoded(where, own[..., cells], levels), True
    return draws, filled


def long_assumptions(visits: Visits, whole: Encoded, wide: Assumptions) -> Assumptions:
    """Say of each column what holds at all its visits. The formula is left as it is."""
    planned, columns = visits.with_role(*PLANNED, "difference", "sum"), {}
    for label in visits.readings:
        if label in visits.carried or not whole.rows_to_fill(label).size:
            continue
        drawn = [k for k in visits.widened([label]) if k in wide.columns]
        if drawn and visits.readings[label].role not in PLANNED:
            how = weakest([wide.columns[k] for k in drawn], AllBut(visits.wide, drawn[0]))
            given = how.predictors and [*(visits.origins[k] for k in how.predictors), *planned]
            given = given if how.predictors != () else [visits.schedule.time]
            columns[label] = replace(how, predictors=given and tuple(dict.fromkeys(given)))
        elif (is_missing(visits.long[label]) & ~is_missing(visits.readings[label].values)).any():
            columns[label] = Imputed(method="settled", reflects="anything")
    unused = {
        k for k in visits.readings if (own := visits.own(k)) and {*own.values()} <= {*wide.excluded}
    }
    carried = {*visits.carried, *unused, *(k for k in whole.carried if k not in visits.readings)}
    return replace(
        wide,
        columns=columns,
        excluded=tuple(k for k in visits.long.columns if k in {*carried, ADDED} - {*planned}),
        censored=whole.censored,
        applies={label: skip.rule for label, skip in whole.skips.items()},
        subject=visits.schedule.subject,
        time=visits.schedule.time,
        dtypes=visits.dtypes,
        transform=_at_every_visit(visits, wide.transform),
        functions=_functions(visits, wide.functions),
    )


def _at_every_visit(visits: Visits, by_column: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Keep what all the visits of a column have alike, under its label in the long table."""
    each = {k: {by_column.get(own) for own in visits.own(k).values()} for k in visits.readings}
    return {label: own.pop() for label, own in each.items() if len(own) == 1 and None not in own}


def _functions(visits: Visits, wide: Functions) -> Functions:
    """Say how the long table's columns are computed, so that they follow a later shift."""
    origins = visits.origins
    written = {
        k: rewritten(f, origins, origins.get) if isinstance(f, str) else f for k, f in wide.items()
    }
    found = Functions(_at_every_visit(visits, written))
    for label in visits.with_role("difference", "sum"):
        role, _, inputs, _ = visits.readings[label]
        found[label] = (" + " if role == "sum" else " - ").join(map(quoted, inputs))
    return found
