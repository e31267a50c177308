"""The draw of a missing filter question, with its follow-up items integrated out.

What those items show gives each level a weight. A row is `unanswered` if all of them are missing,
which has a chance that is drawn. Levels that open the same items form a class, named by its first
level, and share that chance.
"""

import math

from numpy.random import Generator

from jointmi.numerics.jit.compiling import inner
from jointmi.regressions.sampler.records import Scratch, Target


@inner
def applies(target: Target, unit: int) -> bool:
    """Say whether a unit is asked. A value that nothing reads has no weights."""
    return target.own.data.x[target.applies, target.members[target.starts[unit]]] > 0.0


@inner
def log_weight(target: Target, unit: int, level: int) -> float:
    """Return the logarithm of a level's weight, from any shift and any follow-up items."""
    unanswered = target.classes.size > 0 and target.unanswered[unit]
    return target.weights[unit, level] + (math.log(target.chances[level]) if unanswered else 0.0)


@inner
def is_accepted(target: Target, unit: int, now: float, proposed: float, rng: Generator) -> bool:
    """Judge a level that was proposed by a method with no density, such as donors."""
    change = log_weight(target, unit, int(proposed)) - log_weight(target, unit, int(now))
    return applies(target, unit) and change > -rng.standard_exponential()


@inner
def draw_chances(target: Target, scratch: Scratch, rng: Generator) -> None:
    """Draw each class's chance from its beta posterior. It is 1 while no row of it is answered."""
    classes, chances, source = target.classes, target.chances, target.own.data.x[target.source]
    unanswered, answered = scratch.sums[0], scratch.sums[1]
    for level in range(classes.size):
        unanswered[level], answered[level] = 0.5, 0.0  # Jeffreys's half, since it is often near 0
    for unit in range(target.unanswered.size):
        if applies(target, unit):
            level = classes[int(source[target.members[target.starts[unit]]])]
            unanswered[level] += 1.0 if target.unanswered[unit] else 0.0
            answered[level] += 0.0 if target.unanswered[unit] else 1.0
    for level in range(classes.size):
        if classes[level] < level:
            chances[level] = chances[classes[level]]
        elif answered[level]:
            share = rng.standard_gamma(unanswered[level])
            chances[level] = share / (share + rng.standard_gamma(answered[level]))
        else:
            chances[level] = 1.0
