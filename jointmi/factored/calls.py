"""The kernels that a model calls by address. Only those are compiled."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.random import Generator

from jointmi.factored import cells, effects, fitting
from jointmi.factored.cells import Gaps
from jointmi.factored.factor import Factor, Work, factor_of
from jointmi.factored.regression import Regression
from jointmi.formulas.program import run
from jointmi.numerics.jit.compiling import in_python
from jointmi.numerics.jit.dispatch import Kernel, Kernels, tuple_of
from jointmi.numerics.jit.references import reference_to

_WAYS = cells.draw_alone, cells.draw_levels, cells.draw_normal, cells.draw_in_steps


class Calls:
    """Kernels, in groups whose arguments are alike."""

    def __init__(self, factors: Sequence[Regression], ways: Iterable[int]) -> None:
        plain, random = zip(*map(_of_factor, factors), strict=True)
        used = set(ways)
        self._plain, self._random = Kernels(sum(plain, ())), Kernels(sum(random, ()))
        self._ways = Kernels([way if k in used else None for k, way in enumerate(_WAYS)])
        self._weigh = Kernels([cells.weigh if used != {cells.ALONE} else None])
        self._run, self._turn = Kernels([run]), Kernels([cells.draw_turn])
        self._factor = Kernels([fitting.draw_factor])

    def addresses(
        self, stack: Factor, work: Work, gaps: Gaps, rng: Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the `calls` of the factors; of the gaps, after the first; and of the sweep."""
        chain = *map(reference_to, (in_python(factor_of)(stack, 0), work, gaps)), 0
        factor, given, values = chain[:2], tuple_of(*chain), work.y
        own = self._plain.addresses(*factor), self._random.addresses(*factor, rng)
        for_gaps = (
            self._run.addresses(gaps.steps, gaps.constants, work.x, work.rows, 0),
            self._weigh.addresses(given, values),
            self._ways.addresses(given, values, rng),
        )
        for_sweep = self._factor.addresses(*factor, rng), self._turn.addresses(*chain, 0, rng)
        by_factor = np.hstack([part.reshape(len(stack.shape), -1) for part in own])
        return by_factor, np.concatenate(for_gaps), np.concatenate(for_sweep)


def _of_factor(factor: Regression) -> tuple[tuple[Kernel | None, ...], tuple[Kernel | None, ...]]:
    """Return what a factor calls, in the order that the module `factor` numbers them."""
    family, clustered = factor.family, bool(factor.random)
    coefficients = fitting.draw_normal_coefficients if family.normal else fitting.draw_coefficients
    random = effects.draw_normal_effects if family.normal else effects.draw_intercepts
    own = family.rows, family.density or family.rows, family.likelihood or family.rows, family.open
    sharing = effects.shear, effects.unshear, effects.share_change
    return (
        (*own, *(kernel if clustered else None for kernel in sharing)),
        (coefficients, family.rest, random if clustered else None, family.simulate),
    )
