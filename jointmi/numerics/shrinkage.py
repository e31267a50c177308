"""A prior that shrinks many coefficients by a scale that is itself drawn.

Each of the K coefficients of a *pool* is τ times a t on `DF` degrees of freedom, whose tails let a
few large ones through. τ² is exponential with mean unit² / 2K, so that together they explain about
one unit² of variance. A t is a normal with a gamma precision; those precisions are the state.
"""

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import kernel

DF = 3.0
# What becomes of a coefficient: held at zero, given the fixed prior, or put in a pool. The last
# is for departures from a simpler model, which are always shrunk.
AT_ZERO, FIXED, ROW_POOL, SET_POOL, DEPARTURES = range(-1, 4)
ZERO_PRECISION = 1e10
LOGIT_UNIT = 1.7  # about a logistic variable's standard deviation


@kernel
def draw_shrinkage(
    rng: Generator, coefficients: np.ndarray, pools: np.ndarray, precision: np.ndarray, unit: float
) -> None:
    """Draw each pool's τ² given its precisions, and then those given τ² and the coefficients."""
    for pool in range(ROW_POOL, DEPARTURES + 1):
        count, total = 0, 0.0
        for a in range(pools.size):
            if pools[a] == pool:
                count, total = count + 1, total + precision[a]
        if count == 0:
            continue
        rate = 2.0 * count / unit**2 + 0.5 * DF * total
        square = rng.standard_gamma(1.0 + 0.5 * DF * count) / rate
        for a in range(pools.size):
            if pools[a] == pool:
                rate = 0.5 * (DF * square + coefficients[a] ** 2)
                precision[a] = rng.standard_gamma(0.5 * (DF + 1.0)) / rate


def starting_precision(fixed: np.ndarray, pools: np.ndarray) -> np.ndarray:
    """Return the fixed precisions, but for coefficients that are at zero or shrunk."""
    pooled = np.sum(pools > FIXED, axis=-1, keepdims=True).astype(float)
    return np.where(pools == AT_ZERO, ZERO_PRECISION, np.where(pools == FIXED, fixed, pooled))
