"""Imputing categories under the general location model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jointmi.joint.data_layout import Layout
from jointmi.joint.location.table import CellTable, Predictors
from jointmi.joint.normal_regression import Equations, choose_missing
from jointmi.numerics.draws import choose_by_log_weight
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, copy, dot, solve_lower, solve_upper


class Categories(NamedTuple):
    """Each row's cell, and the space to redraw it in."""

    cell_of_row: np.ndarray  # (row)
    marginal: np.ndarray  # (dummy, variable): Q with missing continuous values integrated out
    absent: np.ndarray  # a pattern's missing categorical responses
    offsets: np.ndarray  # (candidate): cells that vary only in those
    energy: np.ndarray  # (candidate): the part of the log weight that a pattern's rows share
    weights: np.ndarray  # (candidate)
    gain: np.ndarray  # (level): the part that is a sum over levels
    row: np.ndarray  # (variable)


def start_categories(
    rng: Generator,
    layout: Layout,
    table: CellTable,
    z: np.ndarray,
    arrange: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
) -> Categories:
    """Draw the missing categories from each column's observed shares, tilted at random.

    `arrange` takes a response's number, those draws and their rows, and may reorder the draws.
    """
    cell_of_row = np.zeros(z.shape[1], dtype=np.int64)
    n_variables = table.levels.shape[1]
    for j in range(n_variables):
        codes = layout.codes[j].astype(np.int64)
        counts = np.bincount(codes[codes >= 0], minlength=layout.n_levels[j]) + 0.5
        shares = counts * rng.lognormal(size=counts.size)
        rows = np.flatnonzero(codes < 0)
        codes[rows] = arrange(j, rng.choice(counts.size, rows.size, p=shares / shares.sum()), rows)
        z[layout.start[j] : layout.start[j + 1]] = codes == np.arange(1, counts.size)[:, None]
        cell_of_row += table.stride[j] * codes
    cells, n_levels = len(table.levels), table.level_start[-1]
    return Categories(
        cell_of_row=cell_of_row,
        marginal=np.zeros((n_levels - n_variables, len(z))),
        absent=np.zeros(n_variables, dtype=np.int64),
        offsets=np.zeros(cells, dtype=np.int64),
        energy=np.zeros(cells),
        weights=np.zeros(cells),
        gain=np.zeros(n_levels),
        row=np.zeros(len(z)),
    )


@inner
def draw_categories(
    rng: Generator,
    layout: Layout,
    table: CellTable,
    work: Categories,
    equations: Equations | None,
    z: np.ndarray,
    theta: np.ndarray,
    log_weight: np.ndarray,
    rows: Predictors,
) -> None:
    """Draw each row's missing categories jointly, its missing continuous values integrated out.

    The candidates are the cells that agree with what is observed. Each is weighted by its
    log-linear probability times the normal density of the row's observed continuous values,
    which is left out if there are no `equations`.
    """
    n_terms, first_normal = layout.start[0], layout.start[table.levels.shape[1]]
    for pattern in range(len(layout.pattern_missing)):
        n_absent = 0
        for j in range(table.levels.shape[1]):
            if layout.pattern_missing[pattern, j]:
                work.absent[n_absent] = j
                n_absent += 1
        if n_absent == 0:
            continue
        absent = work.absent[:n_absent]
        if equations is not None:
            _integrate_continuous(layout, equations, pattern, absent, work.marginal)
        count = _list_candidates(layout, table, work, absent)
        for i in range(layout.pattern_start[pattern], layout.pattern_start[pattern + 1]):
            cell = work.cell_of_row[i]
            for j in absent:
                cell -= table.stride[j] * table.levels[cell, j]
                for a in range(layout.start[j], layout.start[j + 1]):
                    z[a, i] = 0.0
            for a in range(len(z)):
                work.row[a] = z[a, i]
            for a in range(first_normal, len(z) if rows.groups.size else 0):
                work.row[a] -= rows.u[a - n_terms, rows.groups[i]]
            for j in absent:
                for k in range(layout.start[j] - n_terms, layout.start[j + 1] - n_terms):
                    gain = dot(work.row[:n_terms], theta[k * n_terms :])
                    gain += rows.u[k, rows.groups[i]] if rows.groups.size else 0.0
                    work.gain[k + j + 1] = gain - dot(work.marginal[k], work.row)
            for c in range(count):
                work.weights[c] = log_weight[cell + work.offsets[c]] - work.energy[c]
                for j in absent:
                    level = table.levels[work.offsets[c], j]
                    work.weights[c] += work.gain[table.level_start[j] + level]
            cell += work.offsets[choose_by_log_weight(rng, work.weights, count)]
            work.cell_of_row[i] = cell
            for j in absent:
                if table.levels[cell, j]:
                    z[layout.start[j] + table.levels[cell, j] - 1, i] = 1.0


@inner
def _integrate_continuous(
    layout: Layout, equations: Equations, pattern: int, absent: np.ndarray, marginal: np.ndarray
) -> None:
    """Take the Schur complement of Q over the missing continuous values, for missing dummies."""
    size = choose_missing(layout, equations, pattern)
    chosen, solved = equations.chosen[:size], equations.vector
    for j in absent:
        for a in range(layout.start[j], layout.start[j + 1]):
            out = marginal[a - layout.start[0]]
            copy(out, equations.precision[a])
            for i in range(size):
                solved[i] = out[chosen[i]]
            solve_lower(equations.factor, solved, size)
            solve_upper(equations.factor, solved, size)
            for i in range(size):
                add_scaled(out, -solved[i], equations.precision[chosen[i]])
            for b in chosen:
                out[b] = 0.0  # zero but for rounding


@inner
def _list_candidates(layout: Layout, table: CellTable, work: Categories, absent: np.ndarray) -> int:
    """List every combination of the absent columns' levels with ½ dummiesᵀ Q dummies."""
    work.offsets[0], work.energy[0], count = 0, 0.0, 1
    for position in range(absent.size):
        j = absent[position]
        for level in range(1, layout.n_levels[j]):
            a = layout.start[j] + level - 1
            quadratic = work.marginal[a - layout.start[0]]
            for c in range(count):
                energy = work.energy[c] + 0.5 * quadratic[a]
                for earlier in absent[:position]:
                    other = table.levels[work.offsets[c], earlier]
                    energy += quadratic[layout.start[earlier] + other - 1] if other else 0.0
                work.offsets[level * count + c] = work.offsets[c] + level * table.stride[j]
                work.energy[level * count + c] = energy
        count *= layout.n_levels[j]
    return count
