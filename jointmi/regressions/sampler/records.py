"""The records that the kernels work on.

The matrix `x` has a *slot* for each column and each term, and a column for each row of the data
(see `formulas.program`). A regression has one linear predictor, or one for each level but the
reference. Its kernels work on the *rows in hand*, which are copied to the `Scratch`.
"""

from typing import Any, NamedTuple

import numpy as np

# The first of a regression's `extras` is a typical row's information on the linear predictor. In a
# linear regression that is the residual precision.
INFORMATION = 0
FREE = 2  # the first of any extras that are drawn with the coefficients, and follow them
TERMS, METHODS = range(2)  # of `Scratch.python`

TASK = np.dtype(
    (
        np.record,
        [
            ("rows", "i8"),  # the number in hand
            ("first", "i8"),  # the linear predictors in hand are `count` from `first`
            ("count", "i8"),
            ("order", "i8"),  # of the derivatives that are wanted
            ("whole", "i8"),  # 1 where the rows in hand are whole sets that share a candidate
            ("own", "i8"),  # 1 where a candidate's own regression is to weigh it too
            ("fitting", "i8"),  # 1 where they are a regression's own rows, in their order
            ("imputation", "i8"),  # the one that this sweep leads up to; -1 during warm-up
            ("stopping", "i8"),  # 1 once another thread has asked the sweeps to end
        ],
    )
)


class Data(NamedTuple):
    """State: a chain's completed table, and the sums that are kept up to date with it."""

    x: np.ndarray
    groups: np.ndarray  # each row's set or cluster
    subjects: np.ndarray
    totals: np.ndarray  # (mean, set or subject)
    gram_slots: np.ndarray
    gram: np.ndarray  # the cross-products of those slots over every row ...
    stale: np.ndarray  # ... except for these, which have changed since


class Parameters(NamedTuple):
    """State: a regression's parameters. The first three lie by linear predictor, then by term."""

    coefficients: np.ndarray  # of the design
    mode: np.ndarray  # of their posterior, from which the next search starts
    prior: np.ndarray  # their prior precisions
    raw: np.ndarray  # (linear predictor, slot): the same coefficients, for the terms as they are
    extras: np.ndarray  # the family's own
    effects: np.ndarray  # (linear predictor and random term, cluster)
    precision: np.ndarray  # Ω⁻¹ of the effects ...
    scales: np.ndarray  # ... and the scales in its prior
    metric: np.ndarray  # the information at an earlier mode, where it is costly to form
    tuning: np.ndarray  # of `hamiltonian`


class Calls(NamedTuple):
    """The addresses of a regression's kernels, or 0. `family.Family` describes the first eight."""

    fit: Any = 0
    rest: Any = 0
    effects: Any = 0
    simulate: Any = 0
    prepare: Any = 0
    rows: Any = 0
    density: Any = 0
    likelihood: Any = 0
    shear: Any = 0  # this and the next are those of `random_effects`
    share_change: Any = 0


class Regression(NamedTuple):
    """One regression. Apart from `data` and `state` it never changes.

    The design starts with combinations of the first `slots`, and goes on with the others as they
    are. `whitening` has a row for each combination, and a last one for the offset.
    """

    data: Data
    state: Parameters
    calls: Calls
    number: int
    rows: np.ndarray  # those that it is fitted to
    counted: int  # the slot that is 1 in the rows where it weighs the draws of the predictors
    spread: Any  # a list of the regression of its log variance, if it has one
    response: int  # a slot
    levels: int  # of the response, or for Cox regression the places of event times
    reference: int  # the level that has no linear predictor
    own_slots: int  # the first of any slots that the family keeps for itself
    offsets: int  # the first of those that `calibration` fills, or 0
    slots: np.ndarray
    whitening: np.ndarray
    width: int  # of the design
    free: int  # the number of extras that are drawn with the coefficients
    together: int  # the number of linear predictors that are drawn at once
    random: np.ndarray  # the slots of the terms with random effects
    pools: np.ndarray  # by term of the design, as `numerics.shrinkage` numbers them
    unit: float  # of the linear predictor, for that shrinkage
    residual_sd: float  # the scales of two half-t priors
    set_sd: float
    responses: np.ndarray  # the slots that follow the design in a linear fit's cross-products
    in_gram: np.ndarray  # the places in `Data.gram` of the design and those; empty if not cached
    left_out: np.ndarray  # the rows that it is not fitted to, if cached


class Target(NamedTuple):
    """One incomplete column. Only `accepted` and `chances` change.

    A *unit* is what takes one value: a row, or the rows of a set or subject that share it. Units
    are drawn in *turns*. Where members of a set predict each other, a turn holds one of each.
    """

    own: Regression
    fits: int  # 1 unless its own regression is the analysis, which a sweep fits first
    readers: Any  # the regressions that weigh its draws, its own first ...
    absorbs: np.ndarray  # ... and whether each one's random effects take up part of a change
    powers: np.ndarray  # to which each one's density is raised
    draw: Any  # the address of `draw_alone` or `draw_compatibly` ...
    step: Any  # ... of the latter's way of drawing ...
    weigh: Any
    run: Any  # ... and of `formulas.program.run`
    source: int  # the slot that is drawn
    levels: int  # the number of values that it can take, if they are weighed one by one
    discrete: int
    binned: int  # the number of its values, if a semiparametric regression groups them in bins
    whole: int  # 1 if a set shares its value
    turns: np.ndarray  # each one's first unit
    starts: np.ndarray  # each unit's first place in `members`
    members: np.ndarray  # rows
    bounds: np.ndarray  # (low or high, unit)
    weights: np.ndarray  # (unit, level): log weights from a shift or from follow-up items
    applies: int  # the slot that is 1 where those weights count
    unanswered: np.ndarray  # this and the next two are as `filter_questions` describes
    classes: np.ndarray
    chances: np.ndarray
    width: float  # of a slice
    accepted: np.ndarray  # the share of proposals, learnt during warm-up
    changing: np.ndarray  # (0 or 1, slot): whether it stays, or follows this column
    steps: np.ndarray  # that bring those up to date ...
    trial_steps: np.ndarray  # ... and that are enough to weigh a candidate
    constants: np.ndarray
    means: np.ndarray  # those over sets that follow it; see `set_means`
    in_gram: np.ndarray  # the places of all that follows it
    alternatives: np.ndarray  # for `calibration`: the observed values, bin by bin ...
    bins: np.ndarray  # ... and where each bin starts


class Clusters(NamedTuple):
    """Scratch for random effects."""

    runs: np.ndarray  # of the rows in hand
    terms: np.ndarray  # (random term, row in hand)
    weighted: np.ndarray  # the same, times each row's information
    covariances: np.ndarray  # (random term, random term, cluster): minus those of the effects
    shares: np.ndarray  # (random term, what changes, cluster): what the effects take up of it
    sums: np.ndarray  # by cluster
    pull: np.ndarray  # the gradient and the curvature that the effects' prior gives ...
    stiffness: np.ndarray  # ... to the coefficients, at zero


class Sorted(NamedTuple):
    """Scratch for donors or for recipients. Rows after the first are working space."""

    keys: np.ndarray  # predictions, rising
    items: np.ndarray


class Units(NamedTuple):
    """Scratch for the units in hand."""

    active: np.ndarray
    owners: np.ndarray  # for each row in hand, its unit's place among those
    now: np.ndarray  # their values
    base: np.ndarray  # (linear predictor, row): the part that does not follow the column
    lines: np.ndarray  # numbers for each unit; see `compatible_draws`
    odds: np.ndarray  # (unit, level)


class Scratch(NamedTuple):
    """A chain's working space. Nothing in it outlasts the update of one column."""

    task: Any  # a TASK record
    python: np.ndarray  # the addresses at which Python is called back
    every: np.ndarray  # 0, 1, 2, ...
    everything: np.ndarray  # True for every slot
    # By row in hand. Four of these have a row for each linear predictor. From `design` on they are
    # padded beyond the table's rows, so their length is not a count of rows.
    rows: np.ndarray
    y: np.ndarray
    design: np.ndarray
    offset: np.ndarray
    eta: np.ndarray
    value: np.ndarray  # the log density, or a simulated response
    score: np.ndarray  # that density's slope in the linear predictor ...
    weight: np.ndarray  # ... and minus its curvature
    spare: np.ndarray
    # By coefficient, as `numerics.exact` takes them.
    products: np.ndarray
    root: np.ndarray
    vectors: np.ndarray
    slopes: np.ndarray  # (linear predictor, term)
    tile: np.ndarray  # for `sums.add_products`
    # For the families' own use.
    sums: np.ndarray  # by level, event time or term
    runs: np.ndarray  # of exit and of entry times
    cube: np.ndarray  # a matrix for each number of cases
    clusters: Clusters
    donors: Sorted
    recipients: Sorted
    units: Units
