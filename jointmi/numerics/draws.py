"""Random draws that NumPy's generator lacks."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import kernel

SPREAD_DF = 3.0  # a regression's standard deviations are half-t with this and unit scale
_LEAST_VARIANCE = 1e-10  # an exact fit stops here, above rounding error
_LARGEST_MEAN = 1e15  # of a count, under which floats are still whole numbers
_ROOT_TWO = math.sqrt(2.0)
_SWITCH = 0.64  # where Devroye's two series for the Jacobi density meet
_LEVY_MASS = 2.0 * math.erfc(1.0 / math.sqrt(2.0 * _SWITCH))


@kernel
def normal_cdf(x: float) -> float:
    """Return Φ(x)."""
    return 0.5 * math.erfc(-x / _ROOT_TWO)


@kernel
def normal_quantile(p: float) -> float:
    """Return Φ⁻¹(p) by Newton's method on log Φ, which is concave."""
    tail = min(p, 1.0 - p)
    x = -math.sqrt(-2.0 * math.log(2.0 * tail))
    for _ in range(8):
        below = normal_cdf(x)
        x -= math.log(below / tail) * below * math.exp(0.5 * x * x) * math.sqrt(2.0 * math.pi)
    return x if p < 0.5 else -x


@kernel
def log_normal_interval(low: float, high: float) -> float:
    """Return log(Φ(high) - Φ(low)), accurately in either tail."""
    if low + high > 0.0:
        low, high = -high, -low
    if high > -35.0:
        return math.log(normal_cdf(high) - normal_cdf(low))
    # Φ underflows here, and Mills' ratio takes over.
    upper = -0.5 * high * high - math.log(-high * math.sqrt(2.0 * math.pi)) - 1.0 / (high * high)
    return upper + math.log1p(-math.exp(0.5 * (high - low) * (high + low)) * high / low)


@kernel
def normal_above(rng: Generator, low: float) -> float:
    """Draw a standard normal given that it exceeds `low`; in the tail, by Robert (1995)."""
    if low < 0.0:
        while True:
            x = rng.standard_normal()
            if x > low:
                return x
    if low < 0.5:
        while True:
            x = abs(rng.standard_normal())
            if x > low:
                return x
    rate = 0.5 * (low + math.sqrt(low * low + 4.0))
    while True:
        x = low + rng.standard_exponential() / rate
        if not 2.0 * rng.standard_exponential() < (x - rate) ** 2:  # NaN ends the loop too
            return x


@kernel
def normal_between(rng: Generator, low: float, high: float) -> float:
    """Draw a standard normal given that it lies between `low` and `high`."""
    sign = 1.0
    if low + high < 0.0:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    if high * high - nearest * nearest > 3.0:  # the density falls too far for a flat envelope
        while True:
            x = normal_above(rng, low)
            if not x > high:
                return sign * x
    while True:
        x = low + (high - low) * rng.random()
        if not 2.0 * rng.standard_exponential() < x * x - nearest * nearest:
            return sign * x


@kernel
def draw_variance(rng: Generator, variance: float, squares: float, count: float) -> float:
    """Move a variance, given the squares of `count` normal values of mean zero.

    Its root has the half-t prior of Huang and Wand (2013), through the inverse gamma mixture.
    """
    mixing = rng.standard_gamma(0.5 * (SPREAD_DF + 1.0)) / (SPREAD_DF / variance + 1)
    rate = 0.5 * squares + SPREAD_DF * mixing
    return max(rate / rng.standard_gamma(0.5 * (count + SPREAD_DF)), _LEAST_VARIANCE)


@kernel
def choose_by_log_weight(rng: Generator, weights: np.ndarray, size: int) -> int:
    """Draw an index under `size` in proportion to exp(weights), which are overwritten."""
    top = weights[0]
    for i in range(1, size):
        top = max(top, weights[i])
    total = 0.0
    for i in range(size):
        total += math.exp(weights[i] - top)
        weights[i] = total
    target = total * rng.random()
    for i in range(size - 1):
        if target < weights[i]:
            return i
    return size - 1


@kernel
def poisson(rng: Generator, mean: float) -> float:
    """Draw a Poisson count, which numba's generator cannot without allocating.

    While the mean is large, the time of an arrival that is all but sure to be early is drawn, and
    the process starts afresh from there. If it is late, the earlier ones are uniform before it.
    """
    count, left = 0.0, mean if mean < _LARGEST_MEAN else _LARGEST_MEAN
    while left > 30.0:
        arrivals = np.floor(left - 4.0 * math.sqrt(left))
        time = rng.standard_gamma(arrivals)
        if time > left:
            while time > left and arrivals > 0.0:
                arrivals -= 1.0
                time *= rng.random() ** (1.0 / max(arrivals, 1.0))
            return count + arrivals
        count, left = count + arrivals, left - time
    chance, wanted, more = math.exp(-left), rng.random(), 0.0
    while wanted > chance > 0.0:
        wanted, more = wanted - chance, more + 1.0
        chance *= left / more
    return count + more


@kernel
def polya_gamma(rng: Generator, tilt: float) -> float:
    """Draw PG(1, tilt) exactly, by the alternating series of Polson, Scott and Windle (2013)."""
    z = 0.5 * abs(tilt)
    rate = 0.125 * math.pi**2 + 0.5 * z * z
    # Envelope: an exponential right of the switch. Left of it, a Lévy density for a small tilt
    # and an untruncated inverse Gaussian for a large one; each is then thinned to the target.
    small = z < 1.0 / _SWITCH
    if small:
        left = _LEVY_MASS
        right = 0.5 * math.pi / rate * math.exp(-rate * _SWITCH)
    else:
        left = 2.0
        right = 0.5 * math.pi / rate * math.exp(z - rate * _SWITCH)
    while True:
        if rng.random() * (left + right) < right:
            x = _SWITCH + rng.standard_exponential() / rate
            decay = 0.5 * math.pi**2 * x
        else:
            if small:
                x = normal_above(rng, 1.0 / math.sqrt(_SWITCH)) ** -2
                if rng.standard_exponential() < 0.5 * z * z * x:
                    continue
            else:
                x = _inverse_gaussian(rng, 1.0 / z)
                if x > _SWITCH:
                    continue
            decay = 2.0 / x
        if _passes_series(rng.random(), decay):
            return 0.25 * x


@kernel
def _inverse_gaussian(rng: Generator, mean: float) -> float:
    """Draw an inverse Gaussian of shape 1 (Michael, Schucany and Haas 1976)."""
    y = mean * rng.standard_normal() ** 2
    larger = mean * (1.0 + 0.5 * y + 0.5 * math.sqrt(y * (4.0 + y)))
    return larger if rng.random() * (mean + larger) < mean else mean * mean / larger


@kernel
def _passes_series(uniform: float, decay: float) -> bool:
    """Say whether `uniform` is under Σ (-1)ⁿ (2n + 1) exp(-decay n (n + 1))."""
    if uniform < 0.994:  # the sum exceeds this for every decay that the envelope can give
        return True
    total = 1.0
    for n in range(1, 6):  # later terms are under rounding error
        total += (-1.0) ** n * (2 * n + 1) * math.exp(-decay * n * (n + 1))
    return not uniform > total
