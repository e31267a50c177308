"""Predictive mean matching (Little 1988).

A recipient takes the value of one of the `donors` observed rows whose predictions are nearest its
own. Under `match_type` 1, donors are predicted by the fitted coefficients and recipients by drawn
ones; under 0 both by the fitted, and under 2 both by the drawn. Levels are first given their
canonical scores (Austin and van Buuren), so their order does not matter.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import term_titles
from jointmi.errors import require_choice, require_count
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.linalg import add_scaled, copy
from jointmi.regressions.donors import scores
from jointmi.regressions.donors.scores import SCORES, donor_margin
from jointmi.regressions.donors.sorting import (
    TIE,
    count_under,
    donate,
    sort_donors,
    sort_recipients,
)
from jointmi.regressions.family import Family, Margin, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.design import take_rows
from jointmi.regressions.sampler.linear import cross_products, draw_from_products, fit_rows_in_hand
from jointmi.regressions.sampler.random_effects import draw_normal_effects
from jointmi.regressions.sampler.records import Regression, Scratch

_DONORS, _MATCH_TYPE = 1, 2  # of the extras


@inner
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the linear regression of the values, or of the levels' scores, and sort the donors."""
    state, clustered = regression.state, regression.random.size > 0
    if regression.levels > 2 or not clustered:
        cross_products(regression, scratch)
    if regression.levels > 2:
        scores.factorise(regression, scratch, 0.0)
        scores.score_levels(regression, scratch)
        scores.merge_levels(regression, scratch)
    if clustered:
        _fit_in_clusters(regression, scratch, rng)
    else:
        draw_from_products(regression, scratch, rng)
    if state.extras[_MATCH_TYPE] == 2:
        sort_donors(regression, scratch, state.coefficients, state.effects[0])
    else:
        sort_donors(regression, scratch, state.mode, scratch.clusters.sums[-1])


@inner
def _fit_in_clusters(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Leave in the clusters' last `sums` the intercepts that go with the fitted coefficients.

    Donors and recipients of one cluster then stay alike.
    """
    state, clusters, reference = regression.state, scratch.clusters, regression.reference
    take_rows(regression, scratch, regression.rows)
    for i in range(scratch.task.rows if regression.levels else 0):
        level = int(scratch.y[i])
        scratch.y[i] = (
            state.extras[SCORES + level - (level > reference)] if level != reference else 0
        )
    fit_rows_in_hand(regression, scratch, rng)
    copy(clusters.sums[-1], state.effects[0])
    for a in range(regression.width):
        add_scaled(clusters.sums[-1], state.coefficients[a] - state.mode[a], clusters.shares[0, a])


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Give each row in hand the value of a donor."""
    extras, donors, recipients = regression.state.extras, scratch.donors, scratch.recipients
    if extras[_MATCH_TYPE] == 0:
        _predict_as_fitted(regression, scratch)
    sort_recipients(scratch)
    keys = donors.keys[0, : regression.rows.size]
    for i in range(scratch.task.rows):
        at = choose_near(keys, recipients.keys[0, i], int(extras[_DONORS]), rng)
        recipients.items[1, i] = donors.items[0, at]
    donate(regression, scratch)


@inner
def _predict_as_fitted(regression: Regression, scratch: Scratch) -> None:
    data, mode, intercepts = regression.data, regression.state.mode, scratch.clusters.sums[-1]
    for i in range(scratch.task.rows):
        row = scratch.rows[i]
        scratch.eta[0, i] = intercepts[data.groups[row]] if regression.random.size else 0.0
        for a in range(mode.size):
            scratch.eta[0, i] += mode[a] * data.x[regression.slots[a], row]


@kernel
def choose_near(keys: np.ndarray, wanted: float, donors: int, rng: Generator) -> int:
    """Draw the position of one of the `donors` sorted keys nearest to `wanted`.

    A rank is drawn, and then any key as far away as the one of that rank. That is the same as
    breaking every tie afresh at random.
    """
    low = high = count_under(keys, wanted)  # keys[low:high] are the nearest so far
    distance = 0.0
    for _ in range(1 + int(rng.random() * min(donors, keys.size))):
        if high == keys.size or (low > 0 and wanted - keys[low - 1] < keys[high] - wanted):
            low -= 1
            distance = wanted - keys[low]
        else:
            distance = keys[high] - wanted
            high += 1
    first, last, reach = low, high, distance + TIE
    if first > 0 and wanted - keys[first - 1] <= reach:
        first = min(first, count_under(keys, wanted - reach))
    if last < keys.size and keys[last] - wanted <= reach:
        last = max(last, count_under(keys, wanted + reach))
    while low < high and abs(keys[low] - wanted) >= distance - TIE:
        low += 1
    while low < high and abs(keys[high - 1] - wanted) >= distance - TIE:
        high -= 1
    at = first + int(rng.random() * (last - first - (high - low)))
    return at if at < low else at + high - low


def _check(donors: int, match_type: int) -> None:
    require_count(donors, "donors")
    require_choice(match_type, [0, 1, 2], "match_type")


PMM = Family(
    fit=fit, effects=draw_normal_effects, simulate=simulate, linear=True, cached=True, cost=40.0
)


def margin(values: Values, donors: int, match_type: int) -> Margin:
    titles = term_titles(values.column) if values.column.n_levels <= 2 else []
    return replace(donor_margin("pmm", PMM, values, [donors, match_type]), titles=titles)


_OPTIONS = {"donors": 5, "match_type": 1}
add(Entry("pmm", "Predictive mean matching.", options=_OPTIONS, margin=margin, check=_check))
