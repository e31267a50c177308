"""Distance-aided donor selection (Siddique and Belin 2008; Siddique and Harel 2009).

With bootstrap counts w, and predictions by least squares weighted by them, donor i is chosen in
proportion to w_i / (|ŷ_0 - ŷ_i| + δ)^closeness, where δ is the least distance that is not zero.
The counts, and the predictors under `selection`, are renewed in Python, by `bootstrap`.
"""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.errors import SpecificationError, require_choice
from jointmi.numerics.jit.compiling import inner, kernel
from jointmi.numerics.jit.dispatch import call_back
from jointmi.regressions.donors import scores
from jointmi.regressions.donors.bootstrap import Bootstrap
from jointmi.regressions.donors.sorting import (
    TIE,
    count_under,
    donate,
    sort_donors,
    sort_recipients,
)
from jointmi.regressions.family import Family, Margin, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.design import store_raw, take_rows
from jointmi.regressions.sampler.records import METHODS, Regression, Scratch
from jointmi.regressions.sampler.sums import add_products, clear, gather

HELD_SWEEPS = 10  # that one set of counts serves
# Of the extras. The counts were drawn for an imputation, and have served some sweeps since.
_CLOSENESS, _IMPUTATION, _SERVED = range(1, 4)


@inner
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Fit by weighted least squares; sort the donors, and beside them the bootstrap sample.

    The counts are renewed for each imputation, and in a longer stretch every `HELD_SWEEPS`.
    """
    state, x, rows, size = regression.state, regression.data.x, regression.rows, regression.width
    extras, counts = state.extras, x[regression.own_slots]
    if extras[_IMPUTATION] != scratch.task.imputation or extras[_SERVED] == HELD_SWEEPS:
        extras[_IMPUTATION], extras[_SERVED] = scratch.task.imputation, 0.0
        call_back(scratch.python[METHODS], regression.number, 0)
    extras[_SERVED] += 1.0
    take_rows(regression, scratch, rows)
    for slot in regression.responses:
        gather(x[slot], rows, scratch.design[size])
        size += 1
    gather(counts, rows, scratch.value)
    clear(scratch.products, size)
    terms, weights = scratch.every[:size], scratch.value[: rows.size]
    add_products(scratch.design, terms, 0, weights, scratch.tile, scratch.products, 0)
    scores.factorise(regression, scratch, 1.0)
    if regression.levels > 2:
        scores.score_levels(regression, scratch)
    scores.least_squares(regression, scratch, state.mode)
    store_raw(regression, 0, state.mode)
    sort_donors(regression, scratch, state.mode, state.effects[0])
    keys, items, at = scratch.donors.keys, scratch.donors.items, 0
    for i in range(rows.size):
        for _ in range(int(counts[items[0, i]])):
            keys[1, at], items[1, at] = keys[0, i], items[0, i]
            at += 1


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Give each row in hand the value of a donor."""
    donors, recipients, closeness = (
        scratch.donors,
        scratch.recipients,
        regression.state.extras[_CLOSENESS],
    )
    keys, sample = donors.keys[0, : regression.rows.size], donors.keys[1, : regression.rows.size]
    sort_recipients(scratch)
    for i in range(scratch.task.rows):
        wanted = recipients.keys[0, i]
        at = _choose(sample, wanted, _least_distance(keys, wanted), closeness, scratch.sums, rng)
        recipients.items[1, i] = donors.items[1, at]
    donate(regression, scratch)


@kernel
def _least_distance(keys: np.ndarray, wanted: float) -> float:
    """Return δ; where every donor is tied with the recipient, any positive number serves."""
    below = above = count_under(keys, wanted - TIE)
    if above < keys.size and keys[above] < wanted + TIE:
        above = count_under(keys, wanted + TIE)
    least = wanted - keys[below - 1] if below > 0 else math.inf
    if above < keys.size:
        least = min(least, keys[above] - wanted)
    return least if least < math.inf else 1.0


@kernel
def _choose(
    keys: np.ndarray,
    wanted: float,
    offset: float,
    closeness: float,
    shells: np.ndarray,
    rng: Generator,
) -> int:
    """Draw a position among sorted keys in proportion to (distance + offset)^-closeness.

    On each side the keys are cut into shells that double in size, and a shell's nearest key bounds
    the weight of the rest. That bound is at most twice the true mass of the shell before, so
    rejection needs few trials whatever the keys. Once all that remains on a side could add but
    little, it is one shell.
    """
    middle = count_under(keys, wanted)
    below, above = keys[max(middle - 1, 0)], keys[min(middle, keys.size - 1)]
    nearest = min(abs(below - wanted), abs(above - wanted))
    masses, starts, sizes = shells[0], shells[1], shells[2]
    count, total = 0, 0.0
    for side in range(-1, 2, 2):
        at, left, size = (middle, keys.size - middle, 1) if side > 0 else (middle - 1, middle, 1)
        while left > 0:
            bound = ((nearest + offset) / (abs(keys[at] - wanted) + offset)) ** closeness
            size = left if bound * left < 0.5 else min(size, left)
            total += bound * size
            masses[count], starts[count], sizes[count] = total, at, side * size
            count, at, left, size = count + 1, at + side * size, left - size, 2 * size
    while True:
        mass, shell = total * rng.random(), 0
        while shell < count - 1 and masses[shell] <= mass:
            shell += 1
        start = int(starts[shell])
        at = start + int(rng.random() * sizes[shell])
        ratio = (abs(keys[start] - wanted) + offset) / (abs(keys[at] - wanted) + offset)
        if at == start or not rng.random() > ratio**closeness:
            return at


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _check(closeness: Any, power: Any, centre: Any, selection: Any) -> None:
    if not _is_finite(closeness) or closeness < 0:
        raise SpecificationError(f"closeness must be a number of at least 0, not {closeness!r}.")
    powers = list(power) if isinstance(power, list | tuple | range | np.ndarray) else [power]
    if not powers or not all(map(_is_finite, powers)):
        raise SpecificationError(f"power must be a number or a list of numbers, not {power!r}.")
    require_choice(centre, [None, "none", "mean", "median", "q1", "q3"], "centre")
    require_choice(selection, [None, "none", "forward", "backward"], "selection")
    if centre not in (None, "none") and not any(powers):
        raise SpecificationError(f"centre={centre!r} does nothing at power 0. Give a power too.")


MIDAS = Family(fit=fit, effects=None, simulate=simulate, linear=True, bayesian=False, cost=150.0)


def margin(values: Values, closeness: float, **options: Any) -> Margin:
    found = scores.donor_margin("midas", MIDAS, values, [closeness, -1, HELD_SWEEPS])
    return replace(found, own_slots=1, python=Bootstrap(values, **options))


add(
    Entry(
        "midas",
        "Distance-aided donors from an approximate Bayesian bootstrap.",
        options={"closeness": 3, "power": 0, "centre": None, "selection": None},
        margin=margin,
        check=_check,
        least_thin=HELD_SWEEPS,
    )
)
