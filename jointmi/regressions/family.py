"""What a family of regression gives the engine. A new one is a file in `families`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from jointmi.data.columns import MAX_LEVELS, Column
from jointmi.data.completing import completed_column
from jointmi.data.dtypes import family, to_numbers
from jointmi.data.encoded import Encoded
from jointmi.errors import DataError, SpecificationError
from jointmi.numerics.jit.dispatch import Kernel
from jointmi.regressions.sampler.log_concave import fit_log_concave
from jointmi.regressions.sampler.random_effects import draw_intercepts
from jointmi.regressions.sampler.records import Regression, Scratch


@dataclass(frozen=True, kw_only=True)
class Family:
    """A distribution of the response, as kernels.

    Each takes ``(regression, scratch)``, and the first four a generator too. They read the rows in
    hand, from `scratch.y` and `scratch.eta`. Only `rows` and `simulate` are needed by default.

    Attributes
    ----------
    fit
        Draws all the parameters. The default calls `prepare`, `likelihood`, `rest` and `effects`.
    rest
        Draws the `extras`, given the coefficients.
    effects
        Draws the random effects and their covariance; None if the family can have none.
    simulate
        Fills `value` with responses.
    prepare
        Changes `y` or `offset` before the coefficients are drawn.
    rows
        Fills `value`, `score` and `weight`. Terms that are free of `eta` may be left out. A family
        without it has no density, so nothing can weigh its draws.
    density
        Fills `value` with the whole log density. By default `rows`.
    likelihood
        For the coefficients; by default `rows`. It may add to the gradient and `products` itself.
    linear
        Whether it is fitted as a linear regression, and so takes `Prior.linear`.
    cached
        Whether its fit can use the cached cross-products.
    by_features
        Whether numeric columns predict it by their `features`, as it predicts every other column.
    compiled
        Whether it draws without calling Python.
    bayesian
        Whether its coefficients have a prior.
    cost
        Roughly the nanoseconds that it spends on a row, apart from the terms.
    """

    fit: Kernel = fit_log_concave
    rest: Kernel | None = None
    effects: Kernel | None = draw_intercepts
    simulate: Kernel | None = None
    prepare: Kernel | None = None
    rows: Kernel | None = None
    density: Kernel | None = None
    likelihood: Kernel | None = None
    linear: bool = False
    cached: bool = False
    by_features: bool = False
    compiled: bool = True
    bayesian: bool = True
    cost: float = 25.0


class Start(NamedTuple):
    """What a family makes of the observed responses, for the fields of a `Regression`."""

    extras: np.ndarray
    levels: int = 0
    reference: int = 0
    predictors: int = 1  # the number of linear predictors
    prior: Sequence[float] = ()  # the precisions of any extras that are drawn with the coefficients
    spreads: Sequence[float] = (1.0,)  # multiply the slopes' prior SD, by linear predictor


@dataclass(frozen=True)
class Values:
    """An incomplete column, from which a family makes its `Margin`."""

    encoded: Encoded
    column: Column
    cells: np.ndarray  # a rough completion of the whole table ...
    filled: np.ndarray  # ... and this column's encoded values under it
    seen: np.ndarray  # the rows that are observed; one for each set or subject that shares a value
    fitted: np.ndarray  # the rows of its regression
    skipped: np.ndarray  # the rows in which it does not apply, which hold its first observed value
    reference: int  # the level that has no linear predictor

    @cached_property
    def units(self) -> np.ndarray:
        """The completed column in the data's units; empty for a column of levels."""
        if self.column.levels is not None:
            return np.zeros(0)
        units = to_numbers(completed_column(self.encoded, self.column.label, self.cells))
        units[self.skipped] = units[self.seen[0]]
        return units

    @property
    def measured(self) -> bool:
        """Whether its range means anything, as a date's or a logarithm's does not."""
        column, series = self.column, self.encoded.frame[self.column.label]
        return column.levels is None and not column.transform and family(series) != "time"

    @property
    def limits(self) -> np.ndarray | None:
        """Those of every row, in the data's units, if it is censored."""
        return self.encoded.limits.get(self.column.label)

    def coded(self, most: float = MAX_LEVELS) -> tuple[np.ndarray, np.ndarray]:
        """Return its distinct encoded values, and each row's position among those."""
        column = self.column
        if column.n_levels > most:
            column.refuse_many_levels()
        if column.n_levels:
            return np.arange(column.n_levels, dtype=float), self.filled
        support, codes = np.unique(self.filled, return_inverse=True)
        if support.size > most:
            raise SpecificationError(
                f"{column.label!r} has {support.size} distinct values, and a family of levels "
                f"takes at most {most}. Choose another, or change the kind with kinds=."
            )
        return support, 1.0 * codes

    def counts(self) -> np.ndarray:
        """Return its values, which must be counts."""
        units = self.units
        if not units.size or self.column.transform or (units < 0).any() or (units % 1).any():
            raise DataError(
                f"{self.column.label!r} is modelled as a count, so it must hold whole numbers of 0 "
                "or more, with no `transform`, and be continuous in `kinds`."
            )
        return units


class Link(NamedTuple):
    """log(x - floor) - log(ceiling - x), without an infinite part, and then standardised."""

    floor: float
    ceiling: float
    centre: float = 0.0
    scale: float = 1.0

    def of(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            above = np.log(x - self.floor) if self.floor > -math.inf else 0.0
            under = np.log(self.ceiling - x) if self.ceiling < math.inf else 0.0
        return np.asarray(above - under - self.centre) / self.scale


class InPython(Protocol):
    """The part of a method that its kernels call back."""

    @property
    def turns(self) -> int:
        """The number of ways in which it works, which successive imputations take in turn."""

    def fit(
        self, regression: Regression, scratch: Scratch, rng: Generator
    ) -> Callable[[], None] | None:
        """Do its part of a fit, and return what does any part of `simulate`."""


@dataclass(frozen=True)
class Margin:
    """How one column is modelled: its family, and the response `source` that is drawn.

    That is the encoded column by default. With a `link` it is on that scale, with a `support` it is
    a position among those encoded values, and with `counts` it is the count. Draws stay between
    `low` and `high`, which a `support` has only if it is too long to weigh value by value.
    The trace has slopes for each of the `titles`, in units of `unit`.
    """

    name: str
    family: Family
    start: Start
    source: np.ndarray
    titles: Sequence[str] = ()
    unit: float = 1.0
    link: Link | None = None
    support: np.ndarray | None = None
    counts: bool = False
    low: float = -math.inf
    high: float = math.inf
    own_slots: int = 0  # the number that the family needs for itself
    python: InPython | None = None
    way: Kernel | None = None  # of drawing, in place of those in `compatible_draws`

    @property
    def discrete(self) -> bool:
        return self.counts or self.support is not None
