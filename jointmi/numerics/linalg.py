"""Small dense linear algebra, in place.

Each function works on the leading `size` rows and columns, so one buffer serves many sizes.
"""

import math

import numpy as np
from numpy.random import Generator

from jointmi.numerics.jit.compiling import kernel


@kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product of two vectors."""
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@kernel
def add_scaled(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """Add `factor` times the vector `source` to `target`."""
    for i in range(target.size):
        target[i] += factor * source[i]


@kernel
def fill(target: np.ndarray, value: float) -> None:
    """Set every element of a vector."""
    for i in range(target.size):
        target[i] = value


@kernel
def copy(target: np.ndarray, source: np.ndarray) -> None:
    """Copy a vector; slice assignment takes seconds to compile."""
    for i in range(target.size):
        target[i] = source[i]


@kernel
def cholesky(matrix: np.ndarray, size: int) -> None:
    """Overwrite the lower triangle of a positive definite matrix with its Cholesky factor L.

    Only the lower triangle is read. A pivot lost to rounding is held at rounding level, so
    exactly collinear columns give a very wide draw in their direction and never a failure.
    """
    for j in range(size):
        own = matrix[j, :j]
        matrix[j, j] = math.sqrt(max(matrix[j, j] - dot(own, own), 1e-14 * matrix[j, j], 1e-300))
        scale, rest = 1.0 / matrix[j, j], j + 1 + (size - j - 1) % 4
        for i in range(j + 1, rest):
            matrix[i, j] = (matrix[i, j] - dot(own, matrix[i])) * scale
        for i in range(rest, size, 4):  # four sums at once take half the time
            a, b, c, d = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
            p = q = r = s = 0.0
            for k in range(j):
                p, q = p + own[k] * a[k], q + own[k] * b[k]
                r, s = r + own[k] * c[k], s + own[k] * d[k]
            a[j], b[j] = (a[j] - p) * scale, (b[j] - q) * scale
            c[j], d[j] = (c[j] - r) * scale, (d[j] - s) * scale


@kernel
def solve_lower(factor: np.ndarray, vector: np.ndarray, size: int) -> None:
    """Overwrite `vector` with L⁻¹ vector."""
    for i in range(size):
        value = vector[i]
        for k in range(i):
            value -= factor[i, k] * vector[k]
        vector[i] = value / factor[i, i]


@kernel
def solve_upper(factor: np.ndarray, vector: np.ndarray, size: int) -> None:
    """Overwrite `vector` with L⁻ᵀ vector."""
    for i in range(size - 1, -1, -1):
        value = vector[i] / factor[i, i]
        vector[i] = value
        for k in range(i):
            vector[k] -= factor[i, k] * value


@kernel
def draw_canonical(rng: Generator, factor: np.ndarray, linear: np.ndarray, size: int) -> None:
    """Overwrite `linear` with a draw from N(Q⁻¹ linear, Q⁻¹), where Q = L Lᵀ."""
    solve_lower(factor, linear, size)
    for i in range(size):
        linear[i] += rng.standard_normal()
    solve_upper(factor, linear, size)


@kernel
def draw_canonical_many(
    rng: Generator,
    factor: np.ndarray,
    vectors: np.ndarray,
    rows: np.ndarray,
    start: int,
    stop: int,
    spread: float,
) -> None:
    """Do `draw_canonical` for each column of ``vectors[rows, start:stop]``.

    The noise is multiplied by `spread`. Working along rows lets the arithmetic vectorise.
    """
    for i in range(rows.size):
        row = vectors[rows[i], start:stop]
        for k in range(i):
            add_scaled(row, -factor[i, k], vectors[rows[k], start:stop])
        multiply(row, 1.0 / factor[i, i])
    for i in range(rows.size - 1, -1, -1):
        row = vectors[rows[i], start:stop]
        for j in range(row.size):
            row[j] += spread * rng.standard_normal()
        for k in range(i + 1, rows.size):
            add_scaled(row, -factor[k, i], vectors[rows[k], start:stop])
        multiply(row, 1.0 / factor[i, i])


@kernel
def multiply(target: np.ndarray, factor: float) -> None:
    """Multiply a vector by a number."""
    for i in range(target.size):
        target[i] *= factor


@kernel
def weighted_dot(weights: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    """Return the sum of the products of three vectors."""
    total = 0.0
    for i in range(weights.size):
        total += weights[i] * left[i] * right[i]
    return total
