"""The family of an incomplete column's own regression, chosen by what the column can hold."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from jointmi.data.censoring import best_normal, suits_logarithm
from jointmi.data.columns import MAX_LEVELS, Column
from jointmi.data.ranges import MOST_CODES, has_few_values, has_heap, irregularity, read_range
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.factored.families.binned import binned
from jointmi.factored.families.family import Family
from jointmi.factored.families.held import held
from jointmi.factored.families.linear import LINEAR
from jointmi.factored.families.logistic import LOGISTIC
from jointmi.factored.families.multinomial import multinomial
from jointmi.factored.families.negbin import NEGBIN
from jointmi.factored.families.ordinal import ORDINAL
from jointmi.factored.families.poisson import POISSON
from jointmi.factored.families.power import with_power

COUNTS = {"poisson": POISSON, "negbin": NEGBIN}
BY_KIND = {
    "binary": ("logistic", "ordinal", "multinomial"),
    "ordinal": ("ordinal", "multinomial"),
    "nominal": ("multinomial",),
    "continuous": (
        *("linear", "lognormal", "logitnormal", "yeojohnson"),
        *(*COUNTS, "ordinal", "multinomial"),
    ),
}
NAMES = ("logistic", *BY_KIND["continuous"])
_MOST_BINS, _ROWS_PER_BIN = 8, 10
# Past this, a power would stretch a tail that the exponential then stretches again.
_MOST_STRETCH = 0.2
_TAIL = 4.0  # standard deviations


class Values(NamedTuple):
    """A column, completed with some of its own values."""

    column: Column
    encoded: np.ndarray
    units: np.ndarray  # empty for a column of levels
    seen: np.ndarray  # the rows that are observed; one for each set, if sets share their value
    measured: bool  # whether its range means anything, as a date's or a logarithm's does not
    limits: np.ndarray | None = None  # of every row, in the data's units, if it is censored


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


@dataclass(frozen=True)
class Margin:
    """How a column is drawn. `source` is the response: by default, the encoded column.

    With a `link` it is on that scale; with a `support`, a position among those encoded values; and
    for a count, the count. Draws stay between `low` and `high`.
    """

    name: str
    family: Family
    source: np.ndarray
    link: Link | None = None
    support: np.ndarray | None = None
    low: float = -math.inf
    high: float = math.inf
    tilted: bool = False

    @property
    def discrete(self) -> bool:
        return self.name in COUNTS or self.support is not None

    @property
    def never_negative(self) -> bool:
        return self.discrete or (self.link is not None and self.link.floor >= 0)

    def bounds(
        self, column: Column, limits: np.ndarray, seen: np.ndarray, bent: bool
    ) -> np.ndarray:
        """Return those of gaps with these encoded limits. A censored gap has its own.

        Under a tilt that is `bent` in the column, or if it is censored, an open end is closed far
        out in the tail. No data hold a curve there, and one that rose faster than the tail falls
        would leave no distribution.
        """
        bounds, observed = self._bounds(column, limits), self.source[seen]
        censored = np.isfinite(limits).any(axis=0)
        if not self.tilted or self.discrete or not (bent or censored.any()):
            return bounds
        mean, sd = observed.mean(), observed.std()
        if censored.any():
            mean, sd, _ = best_normal(observed, bounds[:, censored])
        low, high = bounds
        far = (
            np.minimum(min(mean - _TAIL * sd, observed.min()), high - sd),
            np.maximum(max(mean + _TAIL * sd, observed.max()), low + sd),
        )
        return np.where(np.isinf(bounds) & (bent or censored), far, bounds)

    def _bounds(self, column: Column, limits: np.ndarray) -> np.ndarray:
        own, censored = np.array([[self.low], [self.high]]), np.isfinite(limits).any(axis=0)
        if not censored.any():
            return own
        if self.support is not None:
            raise SpecificationError(
                f"{column.label!r} is censored, and the family {self.name!r} draws only values "
                "that were observed. Choose 'linear' or 'lognormal'."
            )
        if self.name == "linear" and self.link is None:
            return own.clip(*limits)
        units = column.to_units(limits)
        if self.link is not None:
            limits = self.link.of(units.clip(self.link.floor, self.link.ceiling))
        elif self.discrete:
            limits = np.array([np.ceil(units[0] - 1e-6), np.floor(units[1] + 1e-6)]).clip(0)
        return np.where(censored, limits, own)


def choose_family(values: Values, terms: int, declared: bool, tilted: bool) -> str:
    """Name the family for a column with so many predictors. Its kind may have been `declared`.

    Only a normal, or a family of finite support, stays a distribution when it is `tilted`.
    """
    column = values.column
    if column.levels is not None:
        free = tilted and column.kind == "ordinal"
        return "multinomial" if free else BY_KIND[column.kind][0]
    observed = (values.units if values.measured else values.encoded)[values.seen]
    if values.limits is not None:
        logged = values.measured and suits_logarithm(observed, values.limits)
        return "lognormal" if logged else "linear"
    if irregularity(observed, column.rows.size, terms, values.measured) is None:
        return "linear"
    if declared or not values.measured:
        return "linear" if tilted or np.ptp(observed) == 0 else "yeojohnson"
    if tilted:
        return "multinomial" if read_range(observed).codes else "ordinal"
    if _is_count(observed):
        return "negbin"
    found = read_range(observed)
    at_an_end = observed.min() == found.floor or observed.max() == found.ceiling
    return (
        "ordinal" if at_an_end or has_few_values(observed) or has_heap(observed) else "yeojohnson"
    )


def _is_count(observed: np.ndarray) -> bool:
    """Say whether whole numbers start near 0, and lie as a negative binomial's do."""
    found, mean = read_range(observed), observed.mean()
    if not found.whole or found.codes or found.ceiling < math.inf or not 0 <= observed.min() <= 1:
        return False
    theta = mean**2 / max(observed.var() - mean, 1e-3 * mean)
    values, counts = np.unique(observed, return_counts=True)
    expected = betainc(theta, values + 1, theta / (theta + mean))
    distance = np.abs(np.cumsum(counts) / observed.size - expected).max()
    return bool(distance < 0.03 + 1 / math.sqrt(observed.size))


def covariate_margin(name: str, values: Values, fitted: np.ndarray) -> Margin:
    """Set up a family for a column whose regression is fitted to these rows."""
    column = values.column
    if name not in BY_KIND[column.kind]:
        raise SpecificationError(
            f"The family {name!r} cannot impute {column.label!r}, which is {column.kind}. Choose "
            f"among {listing(BY_KIND[column.kind], 10)}, or change the kind with kinds=."
        )
    if name == "linear":
        return Margin(name, LINEAR, values.encoded)
    if name in ("lognormal", "logitnormal", "yeojohnson"):
        return _transformed(name, values)
    if name in COUNTS:
        observed = values.units[values.seen]
        low, high = min(observed.min(), 1), observed.max() + np.ptp(observed)
        return Margin(name, COUNTS[name], _counts(values), low=low, high=high)
    support, codes = np.unique(values.encoded, return_inverse=True)
    if name == "ordinal" and column.levels is None and support.size > MOST_CODES:
        unfitted = np.setdiff1d(values.seen, fitted)
        family = binned(_bins(codes[values.seen]), np.bincount(codes[unfitted], None, support.size))
        return Margin(name, family, 1.0 * codes, support=support, low=0, high=support.size - 1)
    return _by_level(name, values, int(np.bincount(codes[values.seen]).argmax()))


def outcome_margin(name: str, values: Values, declared: bool) -> Margin:
    """Set up an analysis's family, for an outcome that is one column."""
    if name in COUNTS:
        return Margin(name, COUNTS[name], _counts(values))
    if name != "linear":
        return _by_level(name, values, 0)
    observed, encoded = values.units[values.seen], values.encoded[values.seen]
    if declared or not values.measured:
        return Margin(name, LINEAR, values.encoded)
    found, few = read_range(observed), has_few_values(observed)
    values_held = np.unique(encoded) if few else np.zeros(0)
    low, high = values.column.from_units(np.array([found.floor, found.ceiling]))
    # An end that the data come near is their own last value, since the end itself may not be one.
    low = encoded.min() if few or low + 1 > encoded.min() else low
    high = encoded.max() if few or high - 1 < encoded.max() else high
    return Margin(name, held(low, high, values_held), values.encoded)


def level_family(name: str, reference: int) -> Family:
    """Return a family of levels."""
    return {"logistic": LOGISTIC, "ordinal": ORDINAL}.get(name) or multinomial(reference)


def _by_level(name: str, values: Values, reference: int) -> Margin:
    support, codes = np.unique(values.encoded, return_inverse=True)
    values.column.refuse_many_levels()
    if support.size > MAX_LEVELS:
        raise SpecificationError(
            f"{values.column.label!r} has {support.size} distinct values, and {name!r} takes at "
            f"most {MAX_LEVELS}. Choose another family."
        )
    return Margin(name, level_family(name, reference), 1.0 * codes, support=support)


def _counts(values: Values) -> np.ndarray:
    units = values.units
    if not units.size or values.column.transform or (units < 0).any() or (units % 1).any():
        raise DataError(
            f"{values.column.label!r} is modelled as a count, so it must hold whole numbers of 0 "
            "or more, with no `transform`, and be continuous in `kinds`."
        )
    return units


def _bins(codes: np.ndarray) -> np.ndarray:
    """Give each distinct value a bin. They hold about equal shares, and a heap stands alone."""
    counts = np.bincount(codes)
    count = min(max(codes.size // _ROWS_PER_BIN, 2), _MOST_BINS)
    middles = (np.cumsum(counts) - counts / 2) / codes.size
    heaps = counts >= codes.size / count / 2
    starts = (np.diff(np.floor(count * middles)) > 0) | heaps[1:] | heaps[:-1]
    return np.r_[0, np.cumsum(starts)]


def _transformed(name: str, values: Values) -> Margin:
    column = values.column
    observed = values.units[values.seen]
    found = read_range(observed) if values.measured else None
    floor = found.floor if found and found.floor < observed.min() else -math.inf
    ceiling = found.ceiling if found and found.ceiling > observed.max() else math.inf
    if found and values.limits is not None:  # the observed values say nothing of the ends
        floor, ceiling = (
            0.0 if observed.min() > 0 else -math.inf,
            1.0 if name == "logitnormal" else math.inf,
        )
        ceiling = ceiling if observed.max() < ceiling else math.inf
    if name == "logitnormal" and 1 < observed.max() < 100:
        ceiling = 100.0
    link = Link(floor, math.inf if name == "lognormal" else ceiling)
    finite = np.isfinite(link[:2])
    if name == "yeojohnson" and not finite.any():
        return Margin(name, with_power(0.0, 2.0), values.encoded)
    if name != "yeojohnson" and not finite[: 1 + (name == "logitnormal")].all():
        needed = "above 0" if name == "lognormal" else "strictly between 0 and 1, or 0 and 100"
        raise DataError(
            f"The family {name!r} needs values {needed}, with no `transform`, and "
            f"{column.label!r} runs from {observed.min():g} to {observed.max():g}. Choose another."
        )
    linked = link.of(observed)
    link = link._replace(centre=float(linked.mean()), scale=float(linked.std()))
    # Draws stay within one observed range of the data, and whole numbers do not round to an end.
    inset, reach = 0.5 * (found is not None and found.whole), 0.99 * np.ptp(observed)
    least = max(observed.min() - reach, link.floor + inset)
    low, high = link.of(np.array([least, min(observed.max() + reach, link.ceiling - inset)]))
    powers = (1 - _MOST_STRETCH) * (not finite[1]), 2 - (1 - _MOST_STRETCH) * (not finite[0])
    family = with_power(*powers) if name == "yeojohnson" else LINEAR
    return Margin(name, family, link.of(values.units), link, low=low, high=high)
