"""Linear regression after a transform: the logarithm, the logit, or Yeo and Johnson's (2000).

The power of the last is drawn. It has a uniform prior within (0, 2), where the transform takes the
whole line onto itself and the density is proper.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from jointmi.data.ranges import read_range
from jointmi.errors import DataError
from jointmi.numerics.elementary import exp, log
from jointmi.numerics.jit.compiling import exact_order, inner
from jointmi.numerics.linalg import add_scaled, dot, fill, solve_lower, solve_upper
from jointmi.numerics.newton import draw_around
from jointmi.numerics.slicing import slice_step
from jointmi.regressions.families import linear
from jointmi.regressions.family import Link, Margin, Start, Values
from jointmi.regressions.registry import Entry, add
from jointmi.regressions.sampler.design import store_raw, take_rows
from jointmi.regressions.sampler.linear import fit_rows_in_hand
from jointmi.regressions.sampler.records import INFORMATION, Regression, Scratch
from jointmi.regressions.sampler.sums import add_dots

POWER, _LEAST, _MOST = range(1, 4)  # of the extras
# Past this, a power would stretch a tail that the exponential then stretches again.
_MOST_STRETCH = 0.2


@exact_order
def _signed_log(y: float) -> float:
    return math.copysign(log(1.0 + abs(y)), y)


@exact_order
def _from_log(logged: float, power: float) -> float:
    rate = power if logged > 0.0 else power - 2.0
    return (exp(rate * logged) - 1.0) / rate


@inner
def fit(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw the linear regression given the power, and then move the power by a slice step.

    A close fit would hold the power in place. So the coefficients are integrated out of that step
    and drawn again, unless random effects hold it anyway.
    """
    take_rows(regression, scratch, regression.rows)
    n, state, logs = scratch.task.rows, regression.state, scratch.design[-1]
    power = state.extras[POWER]
    for i in range(n):
        logs[i] = _signed_log(scratch.y[i])
        scratch.y[i] = _from_log(logs[i], power)
    fit_rows_in_hand(regression, scratch, rng)
    given = regression, scratch, 0 if regression.random.size else regression.width
    state.extras[POWER] = slice_step(_log_power, given, power, 4.0 / math.sqrt(n), rng)
    if given[2]:
        _log_power(state.extras[POWER], given)
        solve_upper(scratch.root, state.mode, regression.width)
        add_scaled(state.mode, 1.0, state.coefficients)
        draw_around(state.mode, scratch.root, state.coefficients, rng)
        store_raw(regression, 0, state.coefficients)


@inner
def _log_power(power: float, given: Any) -> float:
    """Integrate out so many coefficients. Their whitened gradient is left in place of the mode."""
    regression, scratch, size = given
    state, n = regression.state, scratch.task.rows
    if not state.extras[_LEAST] < power < state.extras[_MOST]:
        return -math.inf
    logs, eta, residuals = scratch.design[-1], scratch.eta[0], scratch.value[:n]
    total, precision, pull = 0.0, state.extras[INFORMATION], state.mode[:size]
    for i in range(n):
        residuals[i] = _from_log(logs[i], power) - eta[i]
        total += power * logs[i] - 0.5 * precision * residuals[i] ** 2
    fill(pull, 0.0)
    add_dots(residuals, scratch.design, scratch.every[:size], 0, pull)
    for a in range(size):
        pull[a] = precision * pull[a] - state.prior[a] * state.coefficients[a]
    solve_lower(scratch.root, pull, size)
    return total + 0.5 * dot(pull, pull)


@inner
def density(regression: Regression, scratch: Scratch) -> None:
    """Give the normal log density of the transformed response, plus the log of its Jacobian."""
    precision, power = regression.state.extras[INFORMATION], regression.state.extras[POWER]
    for i in range(scratch.task.rows):
        logged = _signed_log(scratch.y[i])
        residual = _from_log(logged, power) - scratch.eta[0, i]
        scratch.value[i] = (power - 1.0) * logged - 0.5 * precision * residual**2


@inner
def simulate(regression: Regression, scratch: Scratch, rng: Generator) -> None:
    """Draw from N(η, σ²), and undo the transform."""
    linear.simulate(regression, scratch, rng)
    power = regression.state.extras[POWER]
    for i in range(scratch.task.rows):
        z = scratch.value[i]
        rate = power if z > 0.0 else 2.0 - power
        scratch.value[i] = math.copysign(math.expm1(math.log(1.0 + rate * abs(z)) / rate), z)


YEOJOHNSON = replace(
    linear.LINEAR, fit=fit, simulate=simulate, rows=density, cached=False, cost=30.0
)


def margin(name: str, values: Values) -> Margin:
    """Model the column on the scale of a link, which takes away any ends that its values have."""
    column, observed = values.column, values.units[values.seen]
    link = _link(name, values)
    finite = np.isfinite(link[:2])
    if name == "yeojohnson" and not finite.any():
        start = Start(np.array([1.0, 1.0, 0.0, 2.0]))
        return replace(linear.margin(values), name=name, family=YEOJOHNSON, start=start)
    if name != "yeojohnson" and not finite[: 1 + (name == "logitnormal")].all():
        needed = "above 0" if name == "lognormal" else "strictly between 0 and 1, or 0 and 100"
        raise DataError(
            f"The family {name!r} needs values {needed}, with no `transform`, and "
            f"{column.label!r} runs from {observed.min():g} to {observed.max():g}. Choose another."
        )
    linked = link.of(observed)
    link = link._replace(centre=float(linked.mean()), scale=float(linked.std()))
    # Draws stay within one observed range of the data, and whole numbers do not round to an end.
    inset, reach = 0.5 * read_range(observed).whole, 0.99 * np.ptp(observed)
    least = max(observed.min() - reach, link.floor + inset)
    low, high = link.of(np.array([least, min(observed.max() + reach, link.ceiling - inset)]))
    family, start = linear.LINEAR, linear.START
    if name == "yeojohnson":
        powers = (1 - _MOST_STRETCH) * (not finite[1]), 2 - (1 - _MOST_STRETCH) * (not finite[0])
        family, start = YEOJOHNSON, Start(np.array([1.0, 1.0, *powers]))
    titles, source = [f"{'logit' if finite.all() else 'log'}({column.name})"], link.of(values.units)
    return Margin(name, family, start, source, titles, link.scale, link, low=low, high=high)


def _link(name: str, values: Values) -> Link:
    if not values.measured:
        return Link(-math.inf, math.inf)
    observed = values.units[values.seen]
    floor, ceiling = (found := read_range(observed)).floor, found.ceiling
    if values.limits is not None:  # the observed values say nothing of the ends
        floor, ceiling = 0.0, 1.0 if name == "logitnormal" else math.inf
    if name == "logitnormal" and 1 < observed.max() < 100:
        ceiling = 100.0
    closed = name != "lognormal" and ceiling > observed.max()
    return Link(floor if floor < observed.min() else -math.inf, ceiling if closed else math.inf)


for _name, _what in {
    "lognormal": "the logarithm",
    "logitnormal": "the logit of a proportion or percentage",
    "yeojohnson": "a Yeo-Johnson transform, whose power is drawn",
}.items():
    _text = f"Bayesian linear regression of {_what}."
    add(Entry(_name, _text, ("continuous",), family=_name, margin=partial(margin, _name)))
