"""What a column of numbers can hold, as far as its observed values show."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

MOST_CODES = 10
_FEW_VALUES = 20
_RISK = 0.01  # that any normal draw of a run crosses a bound
_DRAWS_PER_CELL = 100
_LEAST_ROWS = 20  # to tell a row number from a measurement


class Range(NamedTuple):
    """A column's bounds, whether it holds whole numbers, and whether those are a few codes."""

    floor: float
    ceiling: float
    whole: bool
    codes: bool


def read_range(observed: np.ndarray) -> Range:
    """Take as a bound a heap at either end, zero, and the top of a proportion or percentage."""
    values, counts = np.unique(observed, return_counts=True)
    low, high, heaped = values[0], values[-1], heaps(counts)
    floor = low if heaped[0] else 0.0 if low >= 0 else -math.inf
    ceiling = high if heaped[-1] else 0.0 if high <= 0 else math.inf
    if low >= 0 and (high <= 1 or 98 <= high <= 100):
        ceiling = min(ceiling, 1.0 if high <= 1 else 100.0)
    whole = bool((values % 1 == 0).all()) and max(-low, high) < 2**53
    codes = whole and values.size <= MOST_CODES and observed.size >= 2 * values.size
    return Range(float(floor), float(ceiling), whole, codes)


def irregularity(
    observed: np.ndarray,
    n_missing: int,
    terms: int,
    ends: Iterable[tuple[str, float]] | None = None,
) -> str | None:
    """Say why normal draws would not suit a column, if they would not.

    `terms` counts its predictors. Values on another scale than the data's need their `ends`, each
    with its name. Otherwise those are read from the values.
    """
    found, (values, counts) = read_range(observed), np.unique(observed, return_counts=True)
    n, size = observed.size, np.abs(observed).max()
    centre, spread = size * np.mean(observed / size), size * np.std(observed / size)
    if has_few_values(observed, ends is None):
        return "few distinct values"
    if heaps(counts).any():
        return f"a heap at {values[np.argmax(counts * heaps(counts))]:g}"
    # A normal model's predictions are t, and wider for every term that it has to estimate.
    df = max(n - terms, n // 2, 2)
    for name, bound in named_ends(found) if ends is None else ends:
        distance = abs(bound - centre) / spread * math.sqrt(df / (n + terms))
        if _DRAWS_PER_CELL * n_missing * stdtr(df, -distance) > _RISK:
            return name
    standard = (observed - centre) / spread
    if abs(np.mean(standard**3)) > max(0.75, 4 * math.sqrt(6 / n)):
        return "skew"
    return "outliers" if np.mean(standard**4) - 3 > max(3, 6 * math.sqrt(24 / n)) else None


def named_ends(found: Range) -> list[tuple[str, float]]:
    """Return the floor and the ceiling, each with its name in a message."""
    return [
        (f"a floor at {found.floor:g}", found.floor),
        (f"a ceiling at {found.ceiling:g}", found.ceiling),
    ]


def has_few_values(observed: np.ndarray, bounded: bool = True) -> bool:
    """Say whether a column keeps to a few values. Whole ones count where it may be `bounded`."""
    values = np.unique(observed)
    whole = bounded and read_range(observed).whole
    return values.size <= _FEW_VALUES and (observed.size >= 2 * values.size or whole)


def has_heap(observed: np.ndarray) -> bool:
    """Say whether one value is far commoner than its neighbours."""
    return bool(heaps(np.unique(observed, return_counts=True)[1]).any())


def is_row_number(values: np.ndarray) -> bool:
    """Say whether a complete column labels its rows: whole numbers, too close to be all distinct.

    Measurements that lay so densely would have ties, about one for every three typical steps.
    """
    if values.size < _LEAST_ROWS or (values % 1 != 0).any():
        return False
    steps = np.diff(np.sort(values))
    if steps.min() == 0:
        return False
    return bool(np.ptp(steps) == 0 or np.median(steps) == 1 or values.size > 30 * np.median(steps))


def heaps(counts: np.ndarray) -> np.ndarray:
    """Mark the distinct values that are far commoner than both their neighbours."""
    beside = np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    return (counts >= max(6, 0.03 * counts.sum())) & (counts >= 4 * beside)
