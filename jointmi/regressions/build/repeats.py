"""The columns that a sweep draws several times over, since they hold each other in place."""

import numpy as np

from jointmi.data.columns import Column
from jointmi.regressions.build.assembly import Assembly, Visit

_MOST_REPEATS, _LEAST_ROWS = 4, 10


def repeated_visits(assembly: Assembly) -> list[int]:
    """List the places of the visits to make again, in order, without fitting their regressions.

    Two numbers of correlation r that a row lacks, and that are each drawn given the other, need
    about 1 / (1 - r²) rounds to move. One of each pair is drawn given all other columns.
    """
    margins, visits = assembly.table.margins, assembly.visits
    able = [
        place
        for place, visit in enumerate(visits)
        if not visit.column.n_levels and margins[visit.column].family.rows is not None
    ]
    times = np.zeros(len(visits), int)
    for first in (place for place in able if visits[place].given_all):
        for second in (place for place in able if place != first):
            pair = [first, second]
            times[pair] = np.maximum(times[pair], _repeats(assembly, visits[first], visits[second]))
    return [
        int(place) for done in range(times.max(initial=0)) for place in np.flatnonzero(times > done)
    ]


def _repeats(assembly: Assembly, one: Visit, other: Visit) -> int:
    if not (_follows(assembly, one, other.column) and _follows(assembly, other, one.column)):
        return 0
    values = np.array([assembly.table.encoded.values_of(visit.column) for visit in (one, other)])
    seen = values[:, ~np.isnan(values).any(axis=0)]
    together = np.isin(one.column.rows, other.column.rows).any()
    if not together or seen.shape[1] < _LEAST_ROWS or not np.ptp(seen, axis=1).all():
        return 0
    left = 1 - np.corrcoef(seen)[0, 1] ** 2
    return int(1 / max(3 * left, 1 / _MOST_REPEATS))


def _follows(assembly: Assembly, visit: Visit, column: Column) -> bool:
    """Say whether a visit's draws depend on a column."""
    table, readers = assembly.table, (assembly.equations[r] for r in visit.readers)
    read = (slot for one in readers for slot in [*one.slots, one.response.slot])
    return any(table.slots[column].source in table.program.sources[slot] for slot in read)
