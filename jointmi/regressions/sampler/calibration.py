"""The analysis's likelihood as an offset in a covariate's regression.

A calibrated covariate has P(x = v | the rest) ∝ f(v) exp(T(v)ᵀ Θ w) L(y | v)^λ, where w holds
every other column, the outcome too. That is fitted to the rows in which x is observed, so the
imputed rows get the associations that those show, even where the analysis's model L is wrong. With
λ = 1 and no slopes on the outcome it is SMCFCS's draw, and with λ = 0 it is that of FCS.

The fit needs L in each of those rows for each bin of x. The row's own bin takes its own value, and
each other bin one of its observed values. Sampling alternatives so is consistent (McFadden 1978).
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.jit.dispatch import call
from jointmi.regressions.sampler.compatible_draws import OTHERS, TRIAL, store_what_stays
from jointmi.regressions.sampler.missing_values import put
from jointmi.regressions.sampler.records import Scratch, Target

_LARGEST = 1e6  # of a log likelihood ratio


@inner
def find_offsets(probe: Target, scratch: Scratch, now: np.ndarray, rng: Generator) -> None:
    """Give each fitted row, for each bin, the log of L there over L at its own value.

    The `probe`'s units are those rows, or the subjects that they stand for.
    """
    x, lines, values = probe.own.data.x, scratch.units.lines, probe.alternatives
    trial, actual = lines[TRIAL, : now.size], lines[-1]
    scratch.task.own = 0
    put(probe, scratch, now)
    store_what_stays(probe, scratch)
    call(probe.weigh, (probe, scratch, now))
    for a in range(now.size):
        actual[a] = lines[OTHERS, a]
    for b in range(probe.bins.size - 1):
        first, stop, offsets = probe.bins[b], probe.bins[b + 1], x[probe.own.offsets + b]
        at, low, high = first + int(rng.random() * (stop - first)), math.inf, -math.inf
        for value in values[first:stop]:
            low, high = min(low, value), max(high, value)
        for a in range(now.size):
            trial[a] = now[a] if low <= now[a] <= high else values[at]
            at = at + 1 if at + 1 < stop else first
        call(probe.weigh, (probe, scratch, trial))
        for a in range(now.size):
            ratio = lines[OTHERS, a] - actual[a]
            offsets[a] = min(ratio, _LARGEST) if ratio > -_LARGEST else -_LARGEST
    put(probe, scratch, now)
