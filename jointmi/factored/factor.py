"""A factor, which is one regression, as compiled code sees it.

It has a linear predictor for each *channel*: one, or one for each level but the reference. Its raw
terms are slots of `x`, and its design is made of them by a fixed linear map, under which one prior
suits any units.
"""

from typing import Any, NamedTuple

import numpy as np

from jointmi.numerics.jit.compiling import inlined, inner

# What a factor does by address. See `families.family.Family` for those that its family gives.
ROWS, DENSITY, LIKELIHOOD, OPEN, SHEAR, UNSHEAR, SHARE = range(7)  # these take (factor, work) ...
COEFFICIENTS, REST, EFFECTS, SIMULATE = range(7, 11)  # ... and these a generator too
# The first of a factor's `extras`: by channel, a typical row's information on the linear predictor.
INFORMATION = 0
FREE = 2  # the first of any that are drawn with the coefficients, and follow them


def record(*fields: Any) -> np.dtype:
    """Return a record's type. A field is a name and type, or the name of an integer."""
    typed = [(field, "i8") if isinstance(field, str) else field for field in fields]
    return np.dtype((np.record, np.dtype(typed, align=True)))


RANGE = "i8", (2,)
SHAPE = record(
    *[(name, *RANGE) for name in ("channels", "entries", "rows", "extras")],
    "width",  # of the design
    "free",
    "terms",
    "random",  # the number of terms with random effects
    "response",
    "counted",  # the slot that is 1 in the rows whose density counts
    "levels",
    "reference",  # the level with no channel
    "risk",  # the first of the slots that Cox regression keeps
    ("unit", "f8"),  # of the linear predictor, for shrinkage
)
TASK = record(
    "rows",  # the number in hand
    "total",  # with the rows that stand for the random effects' prior
    "channel",
    "order",  # of the derivatives wanted
    "warming",  # 1 during warm-up
    "whole",  # 1 where the rows in hand are whole sets that share a candidate
)


class Factor(NamedTuple):
    """One factor; or all of them, stacked. From `estimate` on, the first axis is the channel."""

    shape: Any  # a SHAPE record
    calls: np.ndarray
    slots: np.ndarray  # of the raw terms
    random: np.ndarray  # of the terms with random effects
    pools: np.ndarray
    rows: np.ndarray  # those that it is fitted to
    entries: np.ndarray  # a term of the design and a raw term; one past the design is the offset
    weights: np.ndarray  # of each entry
    extras: np.ndarray  # the family's own parameters
    estimate: np.ndarray  # the mode, from which the next search starts
    drawn: np.ndarray
    prior: np.ndarray  # precisions
    raw: np.ndarray  # the drawn coefficients of the raw terms
    effects: np.ndarray  # (channel, term, cluster)
    precision: np.ndarray  # theirs; a last row holds the scales of its prior


class Work(NamedTuple):
    """A chain's data, and the working space of the rows in hand."""

    task: Any  # a TASK record
    x: np.ndarray
    groups: np.ndarray
    rows: np.ndarray
    y: np.ndarray
    eta: np.ndarray  # (channel, row), and a spare
    offset: np.ndarray
    value: np.ndarray  # each row's log density, or its simulated response
    score: np.ndarray  # that density's slope in the linear predictor ...
    weight: np.ndarray  # ... and minus its curvature
    design: np.ndarray
    products: np.ndarray
    root: np.ndarray
    vectors: np.ndarray
    sums: np.ndarray  # by cluster, set or event time
    cube: np.ndarray  # matrices by cluster, or by number of cases
    runs: np.ndarray  # of clusters; of exit times; and of entry times
    slopes: np.ndarray  # the terms with random effects, where rows count, and then everywhere
    everything: np.ndarray  # True for every slot


@inlined
def factor_of(stack: Factor, f: int) -> Factor:
    """Return views of one factor."""
    shape = stack.shape[f]
    channels = slice(shape.channels[0], shape.channels[1])
    entries = slice(shape.entries[0], shape.entries[1])
    return Factor(
        shape,
        stack.calls[f],
        stack.slots[f, : shape.terms],
        stack.random[f, : shape.random],
        stack.pools[f, : shape.width],
        stack.rows[shape.rows[0] : shape.rows[1]],
        stack.entries[entries],
        stack.weights[entries],
        stack.extras[shape.extras[0] : shape.extras[1]],
        stack.estimate[channels],
        stack.drawn[channels],
        stack.prior[channels],
        stack.raw[channels],
        stack.effects[channels],
        stack.precision[channels],
    )


@inner
def add_terms(factor: Factor, work: Work, k: int, chosen: np.ndarray, out: np.ndarray) -> None:
    """Add, for the rows in hand, the part of linear predictor k that is in the `chosen` slots."""
    rows = work.rows[: work.task.rows]
    for t in range(factor.slots.size):
        if chosen[factor.slots[t]]:
            values, coefficient = work.x[factor.slots[t]], factor.raw[k, t]
            for i in range(rows.size):
                out[i] += coefficient * values[rows[i]]
    for j in range(factor.random.size):
        if chosen[factor.random[j]]:
            values, u = work.x[factor.random[j]], factor.effects[k, j]
            for i in range(rows.size):
                out[i] += values[rows[i]] * u[work.groups[rows[i]]]


@inner
def gather(work: Work, slot: int, out: np.ndarray) -> None:
    """Copy a slot's values in the rows in hand."""
    values = work.x[slot]
    for i in range(work.task.rows):
        out[i] = values[work.rows[i]]
