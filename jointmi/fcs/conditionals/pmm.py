"""Predictive mean matching (Little 1988).

Each gap takes the value of one of the `donors` observed rows whose predictions are nearest its
own. Under `match_type` 1, donors are predicted by the fitted coefficients and recipients by drawn
ones; under 0 both by the fitted, and under 2 both by the drawn. Levels are first given their
canonical scores (Austin and van Buuren), so their order does not matter.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import term_titles
from jointmi.errors import require_choice, require_count
from jointmi.fcs.donors import TIE, count_under, donate, sort_donors, sort_recipients
from jointmi.fcs.linear import draw_linear, draw_linear_in_clusters, observed_products, score_levels
from jointmi.fcs.registry import Compiled, Entry, add, linear_work
from jointmi.fcs.regression import Regression, Scratch
from jointmi.numerics.jit.compiling import inlined, kernel

_DONORS, _MATCH_TYPE = range(2)  # the options


@kernel
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the coefficients, and sort the donors."""
    _fit(draw_linear, regression, scratch, rng)


@kernel
def fit_in_clusters(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the random intercepts too."""
    _fit(draw_linear_in_clusters, regression, scratch, rng)


@inlined
def _fit(
    draw_parameters: Callable[..., None], regression: Regression, scratch: Scratch, rng: Generator
) -> None:
    target = regression.target
    observed_products(regression, scratch)
    if target.width > 1:
        score_levels(regression, scratch)
    draw_parameters(regression, scratch, rng)
    fitted = regression.options[_MATCH_TYPE] != 2
    coefficients = regression.estimate if fitted else regression.drawn
    sort_donors(regression, scratch, coefficients[: target.n_predictors], int(fitted))


@kernel
def draw(
    regression: Regression, scratch: Scratch, rows: np.ndarray, values: np.ndarray, rng: Generator
) -> None:
    """Give each row the value of a donor."""
    target, keys = regression.target, scratch.keys[0][: regression.target.n_observed]
    fitted = regression.options[_MATCH_TYPE] == 0
    coefficients = regression.estimate if fitted else regression.drawn
    sort_recipients(regression, scratch, coefficients[: target.n_predictors], int(fitted), rows)
    for i in range(rows.size):
        at = choose_near(keys, scratch.wanted[0, i], int(regression.options[_DONORS]), rng)
        scratch.order[1, i] = scratch.donors[0, at]
    donate(regression, scratch, rows, values)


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


add(
    Entry(
        "pmm",
        "Predictive mean matching.",
        options={"donors": 5, "match_type": 1},
        compiled=Compiled(
            fit,
            draw,
            fit_in_clusters,
            options=lambda column, donors, match_type: (donors, match_type),
            responses=lambda column: term_titles(column) if column.n_levels <= 2 else [],
            parametric=False,
            work=lambda rows, size, width: linear_work(rows, size, width) + 40 * rows,
        ),
        check=_check,
    )
)
