"""What a family gives the engine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jointmi.numerics.jit.dispatch import Kernel


class Start(NamedTuple):
    """What a family makes of the observed responses, for the fields of a `Factor`.

    `prior` has the precisions of any extras that are drawn with the coefficients.
    """

    extras: np.ndarray
    levels: int = 0
    reference: int = 0
    channels: int = 1
    prior: Sequence[float] = ()


@dataclass(frozen=True)
class Family:
    """A distribution of the response. Its kernels read the rows in hand, from `work.y` and `eta`.

    Attributes
    ----------
    start
        Takes the observed responses.
    rows
        Fills `value`, `score` and `weight` in the channel that is being fitted, whose linear
        predictor is the first of `eta`. Terms that are free of it may be left out.
    density
        Fills `value` with the whole log density, given every channel. By default `rows`.
    likelihood
        For the coefficients, by default `rows`. It may add to the gradient and `products` itself.
    open, rest
        Set `y` and `offset` for a channel's fit, and after it draw the `extras`.
    simulate
        Fills `value` with responses.
    normal
        Whether `rows` is a normal density.
    cost
        Roughly the nanoseconds that a row's density takes.
    """

    start: Callable[[np.ndarray], Start]
    rows: Kernel
    density: Kernel | None = None
    likelihood: Kernel | None = None
    open: Kernel | None = None
    rest: Kernel | None = None
    simulate: Kernel | None = None
    normal: bool = False
    cost: float = 25.0
