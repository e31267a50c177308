"""Calling a target's own conditional from compiled code.

The chain of tests on a target's code is put together as numba compiles the sweep, from the
conditionals that are in use, so that a run never waits for the others to compile.
"""

from collections.abc import Callable, Iterable
from typing import Any

from numba import types
from numba.extending import overload

from jointmi.fcs import conditionals  # noqa: F401  (they register themselves)
from jointmi.fcs.registry import COMPILED, Compiled
from jointmi.numerics.compiling import OPTIONS

InUse = tuple[bool | None, ...]


def in_use(needed: Iterable[Compiled]) -> InUse:
    """Mark each conditional that a sweep must be compiled with. numba tells None by its type."""
    batches = {compiled.batch for compiled in needed}
    return tuple(compiled.batch in batches or None for compiled in COMPILED)


def fit(used: InUse, regression: Any, scratch: Any, rng: Any) -> None:
    """Draw a regression's parameters."""
    COMPILED[regression.target.code].fit(regression, scratch, rng)


def draw(used: InUse, regression: Any, scratch: Any, rows: Any, values: Any, rng: Any) -> None:
    """Draw values for some rows."""
    COMPILED[regression.target.code].draw(regression, scratch, rows, values, rng)


def _first(used: Any) -> int | None:
    """Return the code of the first conditional that is marked, in the last of the marks."""
    marked = [i for i, mark in enumerate(used) if mark != types.none]
    return len(COMPILED) - len(used) + marked[0] if marked else None


@overload(fit, jit_options=OPTIONS, strict=False)
def _fit(used: Any, regression: Any, scratch: Any, rng: Any) -> Callable[..., None]:
    if (code := _first(used)) is None:
        return lambda used, regression, scratch, rng: None
    own, rest = COMPILED[code].fit, code + 1 + len(used) - len(COMPILED)

    def either(used: Any, regression: Any, scratch: Any, rng: Any) -> None:
        if regression.target.code == code:
            own(regression, scratch, rng)
        else:
            fit(used[rest:], regression, scratch, rng)

    return either


@overload(draw, jit_options=OPTIONS, strict=False)
def _draw(
    used: Any, regression: Any, scratch: Any, rows: Any, values: Any, rng: Any
) -> Callable[..., None]:
    if (code := _first(used)) is None:
        return lambda used, regression, scratch, rows, values, rng: None
    own, rest = COMPILED[code].draw, code + 1 + len(used) - len(COMPILED)

    def either(used: Any, regression: Any, scratch: Any, rows: Any, values: Any, rng: Any) -> None:
        if regression.target.code == code:
            own(regression, scratch, rows, values, rng)
        else:
            draw(used[rest:], regression, scratch, rows, values, rng)

    return either
