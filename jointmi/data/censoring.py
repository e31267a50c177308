"""Missing values that are known to lie in an interval, such as those under a detection limit."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from jointmi.data.columns import Column
from jointmi.data.dtypes import NUMERIC, family, is_missing, representable, to_numbers
from jointmi.data.limit_names import limits_by_name
from jointmi.errors import DataError, SpecificationError, listing, require_choice
from jointmi.notes import Note

Ends = tuple[Any, Any]

_FEW_OBSERVED = 20
_MOST_COPIED = 100  # columns' limits; the frames that come from a wider table share them
_TIE = 0.01  # in log likelihood. Three bands fit either scale exactly
_NARROWEST = 1e-6  # interval, in standard deviations, whose probability is accurate
_MOST_STEPS, _LEAST_GAIN = 60, 1e-7
_GOLDEN = (math.sqrt(5) - 1) / 2


class LimitsRead(dict[Hashable, Any]):
    """The option `censored` in a frame's `attrs`, which pandas copies for each column taken."""

    def __deepcopy__(self, memo: Any) -> "LimitsRead":
        return self if len(self) > _MOST_COPIED else LimitsRead(self)


def read_censored(given: Mapping[Hashable, Any], frame: pd.DataFrame) -> dict[Hashable, Ends]:
    """Check the option `censored`, and add the limits that the frame holds.

    Those are known by their columns' names. What `read` left in `attrs` shows if one was dropped.
    """
    found = {k: v for k, v in frame.attrs.get("jointmi_censored", {}).items() if k in frame}
    for label, ends in found.items():
        if label not in given and (lost := [k for k in _names(ends) if k not in frame]):
            raise DataError(
                f"{label!r} was read with its limits in {listing(lost)}, which the table no longer "
                f"has. Keep that column, or pass censored={ {label: (None, None)}!r} to treat its "
                "blanks as ordinary missing values."
            )
    for label, named in limits_by_name(frame).items():
        found[label] = [a or b for a, b in zip(named, found.get(label, named), strict=True)]
    censored, labels = {}, dict.fromkeys(frame.columns)
    for label, ends in {**found, **given}.items():
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise SpecificationError(
                f"censored[{label!r}] must be (low, high), each None, a number or a column of "
                f"limits, as in (None, 0.5); not {ends!r}."
            )
        for name in (name for name in _names(ends) if name == label or name not in labels):
            require_choice(name, frame.columns.drop(label), f"column of limits for {label!r}:")
        censored[label] = ends[0], ends[1]
    return censored


def limit_columns(censored: Mapping[Hashable, Ends]) -> list[Hashable]:
    """List the columns that hold limits."""
    return list(dict.fromkeys(name for ends in censored.values() for name in _names(ends)))


def type_empty_columns(frame: pd.DataFrame, censored: Mapping[Hashable, Ends]) -> None:
    """Let each censored column with no observed value hold what its limits do: numbers or times."""
    for label, ends in censored.items():
        if is_missing(frame[label]).all():
            given = (frame[end] if isinstance(end, str) else pd.Series([end]) for end in ends)
            timed = [one.dtype for one in given if one.dtype.kind in "Mm"]
            if timed or frame[label].dtype.kind not in "iuf":
                frame[label] = pd.Series(index=frame.index, dtype=timed[0] if timed else float)


def _names(ends: Any) -> list[Hashable]:
    return [end for end in ends if isinstance(end, str)]


def read_limits(frame: pd.DataFrame, label: Hashable, ends: Ends, rows: np.ndarray) -> np.ndarray:
    """Return every row's (low, high) in the column's units. Only those `rows` have finite ones."""
    series, limits = frame[label], np.tile([[-math.inf], [math.inf]], len(frame))
    if family(series) not in NUMERIC and not is_missing(series).all():
        raise SpecificationError(
            f"{label!r} is censored, so it must hold numbers, and it holds "
            f"{listing(series.dropna().unique())}. jm.read(path, limits={label!r}) splits cells "
            "such as <0.5 into a missing value and a limit."
        )
    for side, end in zip(limits, ends, strict=True):
        if end is None:
            continue
        given = frame[end] if isinstance(end, str) else pd.Series([end]).repeat(len(frame))
        if is_missing(given).all():
            continue
        if family(given) not in NUMERIC:
            raise SpecificationError(
                f"The limits of {label!r} must be numbers, not {listing(given.dropna().unique())}."
            )
        side[rows] = np.where(is_missing(given), side, to_numbers(given))[rows]
    require_room(series, limits)
    if family(series) == "integer" and not is_missing(series).all():
        # Where 5 is reported as itself, a value under 5 must not be rounded up to it.
        least = np.nanmin(to_numbers(series))
        limits[1, (limits[1] == least) & (limits[0] <= least - 1)] -= 0.5
    return limits


def require_room(series: pd.Series, limits: np.ndarray) -> None:
    """Refuse limits between which the column could hold no value."""
    low, high = inner_limits(series, limits)
    if (empty := np.flatnonzero(~(limits[0] < limits[1]) | (low > high))).size:
        raise DataError(
            f"No value of {series.name!r} lies between its limits at row positions "
            f"{listing(empty)}: the first has {limits[0, empty[0]]:g} to {limits[1, empty[0]]:g}. "
            "They are (low, high), and say where the missing value lies."
        )


def inner_limits(series: pd.Series, limits: np.ndarray) -> np.ndarray:
    """Move finite limits inwards, to the nearest values that a column's dtype can hold."""
    inner = limits.copy()
    for side, inwards in zip(inner, (1.0, -1.0), strict=True):
        wanted = side[finite := np.isfinite(side)]
        held = representable(wanted, series)
        step = np.abs(held - wanted)
        for _ in range(64):
            if not (outside := inwards * (held - wanted) < 0).any():
                break
            held = np.where(outside, representable(wanted + inwards * step, series), held)
            step *= 2
        side[finite] = held
    return inner


def share_limits(limits: np.ndarray, groups: np.ndarray, rows: np.ndarray) -> None:
    """Give the `rows` of a set that share one value the narrowest of their limits."""
    for side, narrowest in zip(limits, ("max", "min"), strict=True):
        side[rows] = pd.Series(side[rows]).groupby(groups[rows]).transform(narrowest)


def encode_limits(column: Column, limits: np.ndarray) -> np.ndarray:
    """Transform and standardise limits. One beyond the transform's range is no limit."""
    with np.errstate(all="ignore"):
        least, most = column.to_units(np.array([-math.inf, math.inf]))
        encoded = column.from_units(np.clip(limits, least, most))
    encoded[0, limits[0] <= least] = -math.inf
    if (empty := (limits[1] <= least) | (limits[0] >= most)).any():
        low, high = limits[:, np.argmax(empty)]
        raise DataError(
            f"No value of {column.title} lies between the limits {low:g} and {high:g}. Choose "
            "another transform."
        )
    return encoded


def limits_note(series: pd.Series, limits: np.ndarray) -> Note:
    """Count the censored values; or warn, where the limits look like a range of observed values."""
    label, values = series.name, to_numbers(series)
    finite, observed = np.isfinite(limits), values[~np.isnan(values)]
    low, high = limits[:, finite.any(axis=0)]
    if observed.size and low.max() <= observed.min() and observed.max() <= high.min():
        return Note(
            f"Every observed value of {label!r} lies within its limits, so they say little. They "
            "give where the missing values lie: under a detection limit of 0.5 is (None, 0.5).",
            code="limits_hold_everything",
            columns=[label],
            warning=True,
        )
    counts = {
        "under a limit": np.sum(~finite[0] & finite[1]),
        "over a limit": np.sum(finite[0] & ~finite[1]),
        "between limits": np.sum(finite.all(axis=0)),
    }
    said = ", ".join(f"{count:,} {where}" for where, count in counts.items() if count)
    text = f"Missing values of {label!r} are drawn within their known limits: {said}."
    return Note(text, code="censored", columns=[label])


def show_spread(limits: np.ndarray) -> bool:
    """Say whether intervals alone show a column's spread: some two lie apart, as of three bands."""
    return bool(limits[1].min() < limits[0].max())


def is_banded(observed: np.ndarray, limits: np.ndarray) -> bool:
    """Say whether a column is known mainly by its intervals, with too few values to guide."""
    if np.unique(observed).size < 2:
        return True
    outnumbered = observed.size < np.isfinite(limits).any(axis=0).sum()
    return bool(outnumbered and (observed.size < _FEW_OBSERVED or show_spread(limits)))


def lower_limit(values: np.ndarray, limits: np.ndarray) -> float | None:
    """Return a number that the values under the highest limit of detection are less than.

    An observed value that equals that limit is not. The lowest of several bands counts as a limit.
    """
    observed, (low, high) = values[~np.isnan(values)], limits
    under = np.isfinite(high) & (low < high.min()) & (low <= observed.min(initial=math.inf))
    if not under.any():
        return None
    limit = high[under].max()
    at_limit = observed[np.isclose(observed, limit, rtol=1e-6, atol=0)]
    return float(at_limit.min() if at_limit.size else limit + 1e-12 * max(abs(limit), 1e-290))


def typical_values(column: Column, observed: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return a value within each interval, in the data's units, the same whatever the seed.

    They are spread as under the normal that fits best: on the scale of any transform, or otherwise
    on the better of the column's own and its logarithm's. What may be counts stay whole.
    """
    positive = not column.transform and _may_be_positive(observed, limits)
    logged = positive and suits_logarithm(observed, limits)
    scaled = replace(column, transform="log", centre=0.0, scale=1.0) if logged else column
    mean, sd, _ = best_normal(scaled.from_units(observed), encode_limits(scaled, limits))
    low, high = (encode_limits(scaled, limits.clip(0) if positive else limits) - mean) / sd
    sign = np.where(low > 0, -1.0, 1.0)  # the lower tail is the accurate one
    lower, upper = log_ndtr(np.sort([sign * low, sign * high], axis=0))
    shares = 0.02 + 0.96 * (_GOLDEN * np.arange(1, low.size + 1) % 1)
    logs = np.logaddexp(np.log(shares) + upper, np.log1p(-shares) + lower)
    values = scaled.to_units(mean + sd * sign * ndtri_exp(logs))
    given = np.r_[observed, limits[np.isfinite(limits)]]
    whole = observed.size and not column.transform and (given % 1 == 0).all()
    if whole and not observed.min() == limits[1].min() == 1:  # nothing whole is positive under 1
        values = np.floor(values).clip(min(observed.min(), 1) if given.min() >= 0 else -math.inf)
    return values.clip(*limits)


def _may_be_positive(observed: np.ndarray, limits: np.ndarray) -> bool:
    return bool((observed > 0).all() and (limits[1] > 0).all())


def suits_logarithm(observed: np.ndarray, limits: np.ndarray) -> bool:
    """Say whether a log-normal fits some values and intervals at least as well as a normal does."""
    limits = limits[:, np.isfinite(limits).any(axis=0)]
    if not _may_be_positive(observed, limits):
        return False
    with np.errstate(divide="ignore"):
        logged = best_normal(np.log(observed), np.log(np.maximum(limits, 0)))[2]
    return bool(logged - np.log(observed).sum() > best_normal(observed, limits)[2] - _TIE)


def best_normal(observed: np.ndarray, limits: np.ndarray) -> tuple[float, float, float]:
    """Return the mean, standard deviation and log likelihood of the normal that fits best.

    The log likelihood is concave in (mean / sd, 1 / sd), so Newton's steps find its maximum.
    """
    few = is_banded(observed, limits)
    guides = np.r_[observed, limits[np.isfinite(limits)]] if few else observed
    centre, scale = guides.mean(), guides.std() or 1.0
    standard, ends = (observed - centre) / scale, (limits - centre) / scale
    ends[1] = np.maximum(ends[1], ends[0] + _NARROWEST)
    total, point = standard.sum(), np.array([0.0, 1.0])
    squares = np.array([[observed.size, -total], [-total, standard @ standard]])
    height, slope, information = _censored_normal(point, squares, ends)
    step = np.linalg.lstsq(information, slope)[0]
    for _ in range(_MOST_STEPS):
        if step @ slope < _LEAST_GAIN:
            break
        trial = point + step
        if trial[1] > 0 and (found := _censored_normal(trial, squares, ends))[0] > height:
            point, (height, slope, information) = trial, found
            step = np.linalg.lstsq(information, slope)[0]
        else:
            step = step / 2
    height -= observed.size * math.log(scale)
    return centre + scale * point[0] / point[1], scale / point[1], height


def _censored_normal(
    point: np.ndarray, squares: np.ndarray, ends: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log likelihood, its slope and the information, at (mean / sd, 1 / sd).

    `squares` holds the cross-products of (-1, value) over the observed values.
    """
    (shift, inverse), n, finite = point, squares[0, 0], np.isfinite(ends)
    z = inverse * ends - shift
    upper, lower = log_ndtr(np.where(z[0] > 0, -z, z[::-1]))
    inside = upper + np.log1p(-np.minimum(np.exp(lower - upper), 1 - 1e-16))
    # The slope of each interval's log probability in each of its ends.
    rates = np.exp(-(z**2) / 2 - inside) * [[-1], [1]] / math.sqrt(2 * math.pi)
    moves = np.array([np.full(ends.shape, -1.0), np.where(finite, ends, 0)])
    scores, flat = np.sum(moves * rates, axis=1), moves.reshape(2, -1)
    bends = (np.where(finite, z, 0) * rates).ravel()
    information = squares + scores @ scores.T + (flat * bends) @ flat.T
    information[1, 1] += n / inverse**2
    height = n * math.log(inverse) - point @ squares @ point / 2 + inside.sum()
    return float(height), scores.sum(axis=1) - squares @ point + [0, n / inverse], information
