"""How the samplers hold the data, and how imputed cells are read off it.

A chain keeps the completed data in one array `z`, a row per variable: first X, then each
response's coordinates. The data's rows are sorted by missingness pattern, complete ones first.
"""

import math
from typing import NamedTuple

import numpy as np

from jointmi.joint.responses import Problem
from jointmi.numerics.draws import normal_quantile
from jointmi.numerics.jit.compiling import inner, kernel

# How a column's value follows from its coordinates.
CONTINUOUS, LARGEST, CUT, ROUNDED = range(4)


class Layout(NamedTuple):
    """The responses' places in `z`, what is observed of them, and where values are missing."""

    rule: np.ndarray  # (response)
    start: np.ndarray  # (response + 1): rows of z
    n_levels: np.ndarray  # (response)
    threshold: float  # what the largest coordinate must exceed to beat the reference level
    codes: np.ndarray  # (response, row): observed level numbers; -1 if missing or continuous
    column_codes: np.ndarray  # (response, level): the column's code for each level number
    pattern_start: np.ndarray  # (pattern + 1): rows
    pattern_missing: np.ndarray  # (pattern, response)
    missing_start: np.ndarray  # (response + 1): into missing_rows
    missing_rows: np.ndarray  # rows with a missing value, by response, in the data's order
    first_cell: np.ndarray  # (response): into the vector of imputed cells
    censored: np.ndarray  # (cell, 2): variable and row. The patterns count these as observed
    limits: np.ndarray  # (cell, 2)


def lay_out(problem: Problem) -> tuple[Layout, np.ndarray, np.ndarray]:
    """Return the layout, the data's row for each sorted row, and `z` with zeros where unknown."""
    unobserved = np.isnan(problem.values)
    responses, rows, limits = _censored(problem)
    missing = unobserved.copy()
    missing[responses, rows] = False
    order = np.lexsort(np.packbits(missing, axis=0))
    position = np.argsort(order)
    missing_rows = [position[np.flatnonzero(row)] for row in unobserved]
    missing = missing[:, order]
    starts = np.flatnonzero(np.r_[True, (missing[:, 1:] != missing[:, :-1]).any(axis=0)])
    widths = [len(response.terms) for response in problem.responses]
    n_levels = np.array([response.levels.size for response in problem.responses])
    start = len(problem.terms) + np.cumsum([0, *widths])
    layout = Layout(
        rule=np.array([_rule(problem, r.column.kind) for r in problem.responses]),
        start=start,
        n_levels=n_levels,
        threshold=0.0 if problem.coding == "latent" else 0.5,
        codes=np.full(missing.shape, -1, dtype=np.int8),
        column_codes=np.zeros((len(widths), n_levels.max())),
        pattern_start=np.append(starts, order.size),
        pattern_missing=np.ascontiguousarray(missing[:, starts].T),
        missing_start=np.cumsum([0, *map(len, missing_rows)]),
        missing_rows=np.concatenate(missing_rows),
        first_cell=np.array([response.first_cell for response in problem.responses]),
        censored=np.column_stack([start[responses], position[rows]]),
        limits=limits,
    )
    z = np.zeros((layout.start[-1], order.size))
    z[: layout.start[0]] = problem.predictors[:, order]
    for j, response in enumerate(problem.responses):
        values = problem.values[j, order]
        if layout.rule[j] == CONTINUOUS:
            z[layout.start[j]] = np.nan_to_num(values)
            continue
        layout.codes[j] = np.nan_to_num(values, nan=-1)
        layout.column_codes[j, : n_levels[j]] = response.levels
        z[layout.start[j] : layout.start[j + 1]] = values == 1 + np.arange(widths[j])[:, None]
    z[tuple(layout.censored.T)] = np.clip(0.0, *limits.T)
    return layout, order, z


def _censored(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the response, the data's row and the limits of each censored cell."""
    found = [np.zeros((0, 4))]
    for j, response in enumerate(problem.responses):
        if response.limits is not None:
            rows = response.column.rows
            cells = np.c_[np.full(rows.size, j), rows, response.limits.T]
            found.append(cells[np.isfinite(response.limits).any(axis=0)])
    cells = np.concatenate(found)
    return cells[:, 0].astype(int), cells[:, 1].astype(int), cells[:, 2:].copy()


def first_incomplete_row(layout: Layout) -> int:
    """Return where the incomplete rows begin, once sorted."""
    from_first = layout.pattern_missing[0].any() or layout.censored.size
    return 0 if from_first else int(layout.pattern_start[1])


def _rule(problem: Problem, kind: str) -> int:
    special = {("latent", "ordinal"): CUT, ("dummy", "binary"): ROUNDED}
    return CONTINUOUS if kind == "continuous" else special.get((problem.coding, kind), LARGEST)


@kernel
def write_cells(layout: Layout, z: np.ndarray, cuts: np.ndarray, cells: np.ndarray) -> None:
    """Write the current imputation of every missing value, as its column encodes it."""
    for j in range(layout.rule.size):
        rows = layout.missing_rows[layout.missing_start[j] : layout.missing_start[j + 1]]
        out = cells[layout.first_cell[j] :]
        first = z[layout.start[j]]
        column_codes = layout.column_codes[j]
        if layout.rule[j] == CONTINUOUS:
            for i in range(rows.size):
                out[i] = first[rows[i]]
        elif layout.rule[j] == CUT:
            for i in range(rows.size):
                level = 0
                for k in range(1, layout.n_levels[j]):
                    level += first[rows[i]] > cuts[j, k]
                out[i] = level
        else:
            threshold = adaptive_threshold(first) if layout.rule[j] == ROUNDED else layout.threshold
            for i in range(rows.size):
                level, largest = 0, threshold
                for k in range(1, layout.n_levels[j]):
                    value = z[layout.start[j] + k - 1, rows[i]]
                    level = k if value > largest else level
                    largest = max(largest, value)
                out[i] = column_codes[level]


@inner
def adaptive_threshold(dummy: np.ndarray) -> float:
    """Return ω - Φ⁻¹(ω) √(ω (1 - ω)), where ω is the mean of the unrounded column.

    Unrounded draws can take ω outside (0, 1); it is held half a row inside.
    """
    total = 0.0
    for i in range(dummy.size):
        total += dummy[i]
    mean = min(max(total, 0.5), dummy.size - 0.5) / dummy.size
    return mean - normal_quantile(mean) * math.sqrt(mean * (1.0 - mean))
