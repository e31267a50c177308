"""Missing values that are known to lie in an interval, such as those under a detection limit."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from jointmi.data.columns import Column
from jointmi.data.dtypes import NUMERIC, family, is_missing, representable, to_numbers
from jointmi.errors import DataError, SpecificationError, listing, require_choice
from jointmi.notes import Note

Ends = tuple[Any, Any]


def read_censored(given: Mapping[Hashable, Any], frame: pd.DataFrame) -> dict[Hashable, Ends]:
    """Check the option `censored`, and add the limits that `read` left with the frame."""
    found = {k: v for k, v in frame.attrs.get("jointmi_censored", {}).items() if k in frame}
    for label, ends in found.items():
        if label not in given and (lost := [k for k in _names(ends) if k not in frame]):
            raise DataError(
                f"{label!r} was read with its limits in {listing(lost)}, which the table no longer "
                f"has. Keep that column, or pass censored={ {label: (None, None)}!r} to treat its "
                "blanks as ordinary missing values."
            )
    censored = {}
    for label, ends in {**found, **given}.items():
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise SpecificationError(
                f"censored[{label!r}] must be (low, high), each None, a number or a column of "
                f"limits, as in (None, 0.5); not {ends!r}."
            )
        for name in _names(ends):
            require_choice(name, frame.columns.drop(label), f"column of limits for {label!r}:")
        censored[label] = ends[0], ends[1]
    return censored


def limit_columns(censored: Mapping[Hashable, Ends]) -> list[Hashable]:
    """List the columns that hold limits."""
    return list(dict.fromkeys(name for ends in censored.values() for name in _names(ends)))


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
        given = frame[end] if isinstance(end, str) else pd.Series([end]).repeat(len(frame))
        if is_missing(given).all():
            continue
        if family(given) not in NUMERIC:
            raise SpecificationError(
                f"The limits of {label!r} must be numbers, not {listing(given.dropna().unique())}."
            )
        side[rows] = np.where(is_missing(given), side, to_numbers(given))[rows]
    require_room(series, limits)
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
    if low.max() <= observed.min() and observed.max() <= high.min():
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


def suits_logarithm(observed: np.ndarray, limits: np.ndarray) -> bool:
    """Say whether a log-normal fits some values and intervals better than a normal does."""
    limits = limits[:, np.isfinite(limits).any(axis=0)]
    if observed.min() <= 0 or (limits[1] <= 0).any():
        return False
    with np.errstate(divide="ignore"):
        logged = best_normal(np.log(observed), np.log(np.maximum(limits, 0)))[2]
    return bool(logged - np.log(observed).sum() > best_normal(observed, limits)[2])


def best_normal(observed: np.ndarray, limits: np.ndarray) -> tuple[float, float, float]:
    """Return the mean, standard deviation and log likelihood of the normal that fits best."""
    from scipy.optimize import minimize

    centre, scale = observed.mean(), observed.std()
    ends, counts = np.unique((limits - centre) / scale, axis=1, return_counts=True)

    def loss(point: np.ndarray) -> float:
        mean, sd = point[0], math.exp(point[1])
        low, high = (ends - mean) / sd
        upper, lower = log_ndtr(np.where(low > 0, [-low, -high], [high, low]))
        inside = upper + np.log1p(-np.minimum(np.exp(lower - upper), 1 - 1e-16))
        return float(observed.size * (point[1] + (1 + mean**2) / (2 * sd**2)) - counts @ inside)

    best = minimize(loss, np.zeros(2), method="Nelder-Mead")
    height = float(-best.fun - observed.size * math.log(scale))
    return centre + scale * best.x[0], scale * math.exp(best.x[1]), height
