"""Slice sampling of one number (Neal 2003), which is exact and needs no tuning."""

from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from jointmi.numerics.jit.compiling import inlined

_MOST_WIDTHS = 16


@inlined
def slice_step(
    log_density: Callable[[float, Any], float], given: Any, at: float, width: float, rng: Generator
) -> float:
    """Move from `at` under ``log_density(x, given)``, by stepping out and then shrinking."""
    level = log_density(at, given) - rng.standard_exponential()
    low = at - width * rng.random()
    high, left = low + width, int(_MOST_WIDTHS * rng.random())
    for _ in range(left):
        if not log_density(low, given) > level:
            break
        low -= width
    for _ in range(_MOST_WIDTHS - 1 - left):
        if not log_density(high, given) > level:
            break
        high += width
    for _ in range(100):  # by then the interval is `at` itself
        x = low + (high - low) * rng.random()
        if log_density(x, given) > level:
            return x
        low, high = (x, high) if x < at else (low, x)
    return at
