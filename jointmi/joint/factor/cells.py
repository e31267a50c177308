"""From a chain's coordinates to the values that are imputed."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.joint.data_layout import adaptive_threshold
from jointmi.joint.factor.records import DUMMIES, NUMBER, ORDERED, Chain, Table, Work
from jointmi.numerics.jit.compiling import inner, kernel


@kernel
def write_cells(rng: Generator, table: Table, chain: Chain, work: Work, cells: np.ndarray) -> None:
    """Write the current imputation of every missing value, as its column encodes it."""
    for r in range(table.cell_start.size - 1):
        rule, z = table.rule[r], chain.z[table.start[r] : table.start[r + 1]]
        units = table.cell_units[table.cell_start[r] : table.cell_start[r + 1]]
        out, first, threshold = cells[table.cell_start[r] :], z[0], 0.5
        if rule == NUMBER:
            for cell in range(units.size):
                out[cell] = first[units[cell]]
            continue
        if rule == DUMMIES and len(z) == 1:
            threshold = adaptive_threshold(first[: table.n_units[table.start[r]]])
        drawn = work.vectors[0]  # by unit, so that the rows of a set take one value
        for unit in units:
            level = _level(rule, z, unit, chain.cuts[r], threshold)
            start, stop = table.value_start[r, level], table.value_start[r, level + 1]
            drawn[unit] = table.values[start + int((stop - start) * rng.random())]
        for cell in range(units.size):
            out[cell] = drawn[units[cell]]


@inner
def _level(rule: int, z: np.ndarray, unit: int, cuts: np.ndarray, threshold: float) -> int:
    level, largest = 0, threshold if rule == DUMMIES else -math.inf
    if rule == ORDERED:
        while z[0, unit] > cuts[level + 1]:
            level += 1
        return level
    for k in range(len(z)):
        if z[k, unit] > largest:
            level, largest = k + (rule == DUMMIES), z[k, unit]
    return level
