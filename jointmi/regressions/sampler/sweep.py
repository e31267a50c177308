"""The sweep of `FCS`, `SMCFCS` and `Factored`.

The three differ only in which regressions weigh the draw of a missing value: none but the column's
own, those from the analysis onwards too, or all that read the column.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.jit.dispatch import call
from jointmi.numerics.jit.references import referent
from jointmi.regressions.sampler.missing_values import draw_missing_values
from jointmi.regressions.sampler.records import Scratch, Target
from jointmi.regressions.sampler.sums import gather


class Plan(NamedTuple):
    """What a chain's sweeps visit and record."""

    standing: Any  # the regressions of no one target: the analysis's, and complete columns'
    targets: Any  # in the order of a sweep
    first: Target  # which tells compiled code their type
    scratch: Scratch
    x: np.ndarray  # flattened ...
    cells: np.ndarray  # ... and the place in it of each imputed cell
    numbers: np.ndarray  # the storage of the parameters ...
    traced: np.ndarray  # ... and the places in it that are recorded


@kernel
def run_sweeps(
    plan: Plan, imputation: np.ndarray, cells: np.ndarray, parameters: np.ndarray, rng: Generator
) -> None:
    """Draw the standing regressions, and then each column's own and its missing values."""
    scratch = plan.scratch
    for sweep in range(imputation.size):
        scratch.task.imputation = imputation[sweep]
        for address in plan.standing:
            regression = referent(address, plan.first.own)
            call(regression.calls.fit, (regression, scratch, rng))
            if scratch.task.stopping:
                return
        for address in plan.targets:
            target = referent(address, plan.first)
            if target.fits:
                call(target.own.calls.fit, (target.own, scratch, rng))
            if scratch.task.stopping:
                return
            draw_missing_values(target, scratch, rng)
        gather(plan.x, plan.cells, cells[sweep])
        gather(plan.numbers, plan.traced, parameters[sweep])
