"""Terms that are means over a row's set, or over the rest of it.

A table of means has a row for each, with the columns below. While a column is drawn in turns, only
the rows of the turn need their means, which come from the sets' totals.
"""

import numpy as np

from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import fill
from jointmi.regressions.sampler.records import Data

# Three slots: the mean, what it averages, and what turns a total into it. Then 1 if it leaves out
# the row's own value, and its row of `Data.totals`.
MEAN, AVERAGED, MULTIPLIER, OF_OTHERS, TOTAL = range(5)


@kernel
def recompute_means(means: np.ndarray, data: Data) -> None:
    """Bring some means up to date in every row."""
    x, groups = data.x, data.groups
    for m in range(len(means)):
        out, values, share = x[means[m, MEAN]], x[means[m, AVERAGED]], x[means[m, MULTIPLIER]]
        totals, own = data.totals[means[m, TOTAL]], 1.0 * means[m, OF_OTHERS]
        fill(totals, 0.0)
        for i in range(groups.size):
            totals[groups[i]] += values[i]
        for i in range(groups.size):
            out[i] = share[i] * (totals[groups[i]] - own * values[i])


@inner
def leave_totals(means: np.ndarray, data: Data, rows: np.ndarray) -> None:
    """Bring the means up to date in some rows, and take those rows out of the totals."""
    x, groups = data.x, data.groups
    for m in range(len(means)):
        out, values, share = x[means[m, MEAN]], x[means[m, AVERAGED]], x[means[m, MULTIPLIER]]
        totals, own = data.totals[means[m, TOTAL]], 1.0 * means[m, OF_OTHERS]
        for i in rows:
            out[i] = share[i] * (totals[groups[i]] - own * values[i])
        for i in rows:
            totals[groups[i]] -= values[i]


@inner
def enter_totals(means: np.ndarray, data: Data, rows: np.ndarray) -> None:
    """Add some rows to the totals again."""
    for m in range(len(means)):
        values, totals = data.x[means[m, AVERAGED]], data.totals[means[m, TOTAL]]
        for i in rows:
            totals[data.groups[i]] += values[i]
