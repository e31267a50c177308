"""Terms that are means over a row's set or the rest of it, or over its subject's rows.

A table of means has a row for each, with the columns below. While a column is drawn in turns, only
the rows of the turn need their means, which come from the sets' totals. A turn holds whole
subjects wherever their means are read.
"""

import numpy as np

from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import fill
from jointmi.regressions.sampler.records import Data

# Four slots: the mean, what it averages, what turns a total into it, and how many times the row's
# own value is left out. Then 1 if it is over a subject, and its row of `Data.totals`.
MEAN, AVERAGED, MULTIPLIER, LEFT_OUT, BY_SUBJECT, TOTAL = range(N_COLUMNS := 6)


@kernel
def recompute_means(means: np.ndarray, data: Data) -> None:
    """Bring some means up to date in every row, in their order: one may average another."""
    x = data.x
    for m in range(len(means)):
        out, values, share = x[means[m, MEAN]], x[means[m, AVERAGED]], x[means[m, MULTIPLIER]]
        totals, own = data.totals[means[m, TOTAL]], x[means[m, LEFT_OUT]]
        groups = data.subjects if means[m, BY_SUBJECT] else data.groups
        fill(totals, 0.0)
        for i in range(groups.size):
            totals[groups[i]] += values[i]
        for i in range(groups.size):
            out[i] = share[i] * (totals[groups[i]] - own[i] * values[i])


@inner
def leave_totals(means: np.ndarray, data: Data, rows: np.ndarray) -> None:
    """Bring the means up to date in some rows, and take those rows out of the totals."""
    x = data.x
    for m in range(len(means)):
        out, values, share = x[means[m, MEAN]], x[means[m, AVERAGED]], x[means[m, MULTIPLIER]]
        totals, own, groups = data.totals[means[m, TOTAL]], x[means[m, LEFT_OUT]], data.groups
        if means[m, BY_SUBJECT]:  # what it averages may have changed since
            groups = data.subjects
            for i in rows:
                totals[groups[i]] = 0.0
            for i in rows:
                totals[groups[i]] += values[i]
        for i in rows:
            out[i] = share[i] * (totals[groups[i]] - own[i] * values[i])
        for i in rows:
            totals[groups[i]] -= values[i]


@inner
def enter_totals(means: np.ndarray, data: Data, rows: np.ndarray) -> None:
    """Add some rows to the sets' totals again."""
    for m in range(len(means)):
        if not means[m, BY_SUBJECT]:
            values, totals = data.x[means[m, AVERAGED]], data.totals[means[m, TOTAL]]
            for i in rows:
                totals[data.groups[i]] += values[i]
