"""Distance-aided donor selection (Siddique and Belin 2008; Siddique and Harel 2009).

With bootstrap counts w, and predictions by least squares weighted by them, donor i is chosen in
proportion to w_i / (|ŷ_0 - ŷ_i| + δ)^closeness, where δ is the least distance that is not zero.
The counts, and the predictors under `selection`, are renewed in `jointmi.fcs.bootstrap`.
"""

import math
import numbers
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.errors import SpecificationError, require_choice
from jointmi.fcs.bootstrap import Bootstrap
from jointmi.fcs.donors import TIE, count_under, donate, sort_donors, sort_recipients
from jointmi.fcs.linear import factorise, score_levels, solve
from jointmi.fcs.registry import Compiled, Entry, add
from jointmi.fcs.regression import (
    BLOCK,
    ORIGIN,
    Regression,
    Scratch,
    add_products,
    clear,
)
from jointmi.numerics.jit.compiling import kernel


@kernel
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Fit by weighted least squares; sort the donors, and beside them the bootstrap sample."""
    x, terms, counts = regression.x, regression.terms, regression.counts
    products, estimate = scratch.products, regression.estimate[: regression.target.n_predictors]
    clear(products, terms.size)
    for start in range(0, counts.size, BLOCK):
        weights = counts[start : start + BLOCK]
        add_products(x, terms, start, weights, scratch.block[0], products, ORIGIN, ORIGIN)
    if regression.target.width > 1:
        score_levels(regression, scratch)
    factorise(products, regression.prior[: estimate.size], 0.0, scratch.factor)
    solve(products, scratch.factor, regression.score, estimate)
    sort_donors(regression, scratch, estimate, ORIGIN)
    keys, donors, at = scratch.keys, scratch.donors, 0
    for i in range(regression.target.n_observed):
        for _ in range(int(counts[donors[0, i]])):
            keys[1, at], donors[1, at] = keys[0, i], donors[0, i]
            at += 1


@kernel
def draw(
    regression: Regression, scratch: Scratch, rows: np.ndarray, values: np.ndarray, rng: Generator
) -> None:
    """Give each row the value of a donor."""
    target = regression.target
    keys, sample = scratch.keys[0][: target.n_observed], scratch.keys[1][: target.n_observed]
    sort_recipients(regression, scratch, regression.estimate[: target.n_predictors], ORIGIN, rows)
    for i in range(rows.size):
        wanted = scratch.wanted[0, i]
        offset = _least_distance(keys, wanted)
        at = _choose(sample, wanted, offset, regression.options[0], scratch.block, rng)
        scratch.order[1, i] = scratch.donors[1, at]
    donate(regression, scratch, rows, values)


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


add(
    Entry(
        "midas",
        "Distance-aided donors from an approximate Bayesian bootstrap.",
        options={"closeness": 3, "power": 0, "centre": None, "selection": None},
        compiled=Compiled(
            fit,
            draw,
            options=lambda column, closeness, **_: (closeness,),
            responses=lambda column: [],
            parametric=False,
            resampler=Bootstrap,
            work=lambda rows, size, width: rows * (150 + 0.2 * size**2),
        ),
        check=_check,
    )
)
