"""The chance that a row shows nothing of the columns that its missing gate opens."""

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import kernel


@kernel
def draw_silence(
    rng: Generator, levels: np.ndarray, silent: np.ndarray, classes: np.ndarray, out: np.ndarray
) -> None:
    """Draw that chance for each level, given the gaps' current `levels`.

    Levels share it with the first of their class. It is 1 while no gap of the class shows anything.
    """
    for level in range(classes.size):
        if classes[level] < level:
            out[level] = out[classes[level]]
            continue
        quiet, shown = 0.5, 0.0  # Jeffreys's half, since the chance is often near 0
        for i in range(levels.size):
            if levels[i] < classes.size and classes[int(levels[i])] == level:
                quiet += 1.0 if silent[i] else 0.0
                shown += 0.0 if silent[i] else 1.0
        share = rng.standard_gamma(quiet)
        out[level] = share / (share + rng.standard_gamma(shown)) if shown else 1.0
