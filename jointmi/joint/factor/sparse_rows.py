"""A second draw of the factors, for rows with little observed."""

import math

import numpy as np
from numpy.random import Generator

from jointmi.joint.factor.records import MISSING, Chain, Table, Work
from jointmi.numerics.jit.compiling import inner
from jointmi.numerics.linalg import add_scaled, cholesky, dot, draw_canonical, fill


@inner
def draw_sparse_rows(rng: Generator, table: Table, chain: Chain, work: Work) -> None:
    """Draw each such row's factors given only what is observed, and its set's intercepts.

    Its missing values would hold the factors still, so they move along and keep their residuals.
    """
    count, matrix, n_rows = chain.share.size, work.matrix, chain.z.shape[1]
    first = len(chain.design) - count
    factors, loadings = chain.design[first:], chain.coefficients[first:]
    step, residuals, moved = work.vectors[0, :count], work.vectors[1], work.vectors[2]
    seen = work.cross[first:]  # the observed coordinates' loadings, over their spreads
    intercepts, drawn_for = work.vectors[3], -2
    for i in table.sparse_rows:
        g = int(np.int64(table.groups[i])) if table.groups.size else -1
        start, stop = (table.set_start[g], table.set_start[g + 1]) if g >= 0 else (i, i + 1)
        if g != drawn_for:
            _draw_intercepts(rng, chain, work, start, stop, intercepts)
            drawn_for = g
        size, n_seen = stop - start, 0
        for j in range(len(chain.z)):
            unit, part = (i, 1.0) if table.n_units[j] == n_rows else (g, 1.0 / size)
            if table.codes[j, unit] != MISSING:
                root = 1.0 / math.sqrt(chain.residual[j])
                residuals[n_seen] = root * (chain.z[j, unit] - work.fitted[j, unit] - intercepts[j])
                for k in range(count):
                    seen[k, n_seen] = root * part * loadings[k, j]
                n_seen += 1
        for k in range(count):
            within = 1.0 / (1.0 - chain.share[k])
            extra = (1.0 / (1.0 + (size - 1) * chain.share[k]) - within) / size
            step[k] = dot(seen[k, :n_seen], residuals) - within * factors[k, i]
            for member in range(start, stop):
                step[k] -= extra * factors[k, member]
            for other in range(k + 1):
                matrix[k, other] = dot(seen[k, :n_seen], seen[other])
            matrix[k, k] += within + extra
        cholesky(matrix, count)
        draw_canonical(rng, matrix, step, count)
        fill(moved[: len(chain.z)], 0.0)
        for k in range(count):
            factors[k, i] += step[k]
            add_scaled(moved[: len(chain.z)], step[k], loadings[k])
        for j in range(len(chain.z)):
            unit, part = (i, 1.0) if table.n_units[j] == n_rows else (g, 1.0 / size)
            work.fitted[j, unit] += part * moved[j]
            if table.codes[j, unit] == MISSING:
                chain.z[j, unit] += part * moved[j]


@inner
def _draw_intercepts(
    rng: Generator, chain: Chain, work: Work, start: int, stop: int, intercepts: np.ndarray
) -> None:
    """Draw every coordinate's intercept in the set of these rows."""
    for j in range(len(chain.z)):
        intercepts[j] = 0.0
        if chain.between[j] > 0.0:
            total, count = 0.0, stop - start + chain.residual[j] / chain.between[j]
            for i in range(start, stop):
                total += chain.z[j, i] - work.fitted[j, i]
            noise = math.sqrt(chain.residual[j] * count) * rng.standard_normal()
            intercepts[j] = (total + noise) / count
