"""Sums over rows of a matrix (term, row), arranged so that they vectorise and stay in cache."""

import numpy as np

from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.linalg import add_scaled

BLOCK, TILE = 512, 3  # rows, and vectors, taken at a time


@kernel
def add_combination(
    x: np.ndarray, terms: np.ndarray, coefficients: np.ndarray, out: np.ndarray
) -> None:
    """Add Σ coefficient × term to `out`, over the leading rows."""
    grouped = coefficients.size - coefficients.size % 4
    for a in range(0, grouped, 4):  # four at a time, to store a quarter as often
        first, second = x[terms[a]], x[terms[a + 1]]
        third, fourth = x[terms[a + 2]], x[terms[a + 3]]
        p, q, r, s = coefficients[a], coefficients[a + 1], coefficients[a + 2], coefficients[a + 3]
        for i in range(out.size):
            out[i] += p * first[i] + q * second[i] + r * third[i] + s * fourth[i]
    for a in range(grouped, coefficients.size):
        add_scaled(out, coefficients[a], x[terms[a]])


@kernel
def add_combinations(
    x: np.ndarray, terms: np.ndarray, coefficients: np.ndarray, out: np.ndarray, n: int
) -> None:
    """Do so for the first n of each row of `out`, whose coefficients follow one another.

    They go in pairs, to read the terms half as often.
    """
    width = terms.size
    grouped = width - width % 4
    for k in range(0, len(out) - 1, 2):
        u, v, left, right = (
            out[k],
            out[k + 1],
            coefficients[k * width :],
            coefficients[(k + 1) * width :],
        )
        for a in range(0, grouped, 4):
            p, q, r, s = x[terms[a]], x[terms[a + 1]], x[terms[a + 2]], x[terms[a + 3]]
            up, uq, ur, us = left[a], left[a + 1], left[a + 2], left[a + 3]
            vp, vq, vr, vs = right[a], right[a + 1], right[a + 2], right[a + 3]
            for i in range(n):
                one = up * p[i] + uq * q[i] + ur * r[i] + us * s[i]
                other = vp * p[i] + vq * q[i] + vr * r[i] + vs * s[i]
                u[i], v[i] = u[i] + one, v[i] + other
        for a in range(grouped, width):
            add_scaled(u[:n], left[a], x[terms[a]])
            add_scaled(v[:n], right[a], x[terms[a]])
    if len(out) % 2:
        add_combination(x, terms, coefficients[(len(out) - 1) * width :][:width], out[-1, :n])


@kernel
def add_dots(
    vector: np.ndarray, x: np.ndarray, terms: np.ndarray, start: int, out: np.ndarray
) -> None:
    """Add to `out` a vector's products with some terms, over the rows from `start`."""
    last = terms.size - 1
    for b in range(0, terms.size, 4):  # four at a time, to read the vector a quarter as often
        first, second = x[terms[b]][start:], x[terms[min(b + 1, last)]][start:]
        third, fourth = x[terms[min(b + 2, last)]][start:], x[terms[min(b + 3, last)]][start:]
        p = q = r = s = 0.0
        for i in range(vector.size):
            p, q = p + vector[i] * first[i], q + vector[i] * second[i]
            r, s = r + vector[i] * third[i], s + vector[i] * fourth[i]
        for k, total in enumerate((p, q, r, s)):
            if b + k <= last:
                out[b + k] += total


@kernel
def add_many_dots(
    vectors: np.ndarray,
    n: int,
    x: np.ndarray,
    terms: np.ndarray,
    start: int,
    out: np.ndarray,
    left: int,
) -> None:
    """Do `add_dots` for the first n of each of some vectors, into rows of `out` from `left` on.

    Three vectors by four terms fill the processor's registers, and so need the fewest loads.
    """
    last, final = terms.size - 1, len(vectors) - 1
    for a in range(0, len(vectors), TILE):
        u, v, w = vectors[a], vectors[min(a + 1, final)], vectors[min(a + 2, final)]
        for b in range(0, terms.size, 4):
            p, q = x[terms[b]][start:], x[terms[min(b + 1, last)]][start:]
            r, s = x[terms[min(b + 2, last)]][start:], x[terms[min(b + 3, last)]][start:]
            up = uq = ur = us = vp = vq = vr = vs = wp = wq = wr = ws = 0.0
            for i in range(n):
                up, vp, wp = up + u[i] * p[i], vp + v[i] * p[i], wp + w[i] * p[i]
                uq, vq, wq = uq + u[i] * q[i], vq + v[i] * q[i], wq + w[i] * q[i]
                ur, vr, wr = ur + u[i] * r[i], vr + v[i] * r[i], wr + w[i] * r[i]
                us, vs, ws = us + u[i] * s[i], vs + v[i] * s[i], ws + w[i] * s[i]
            _add_some(out[a, left + b : left + terms.size], up, uq, ur, us)
            if a + 1 <= final:
                _add_some(out[a + 1, left + b : left + terms.size], vp, vq, vr, vs)
            if a + 2 <= final:
                _add_some(out[a + 2, left + b : left + terms.size], wp, wq, wr, ws)


@kernel
def _add_some(out: np.ndarray, p: float, q: float, r: float, s: float) -> None:
    out[0] += p
    if out.size > 1:
        out[1] += q
    if out.size > 2:
        out[2] += r
    if out.size > 3:
        out[3] += s


@kernel
def add_products(
    x: np.ndarray,
    terms: np.ndarray,
    start: int,
    weights: np.ndarray,
    tile: np.ndarray,
    out: np.ndarray,
    left: int,
) -> None:
    """Add Σ weight · x xᵀ, over the rows from `start`, to a lower triangle from column `left`.

    Two diagonals above it are spoilt.
    """
    for first in range(0, weights.size, BLOCK):
        some = weights[first : first + BLOCK]
        for a in range(0, terms.size, TILE):
            count = min(TILE, terms.size - a)
            for k in range(count):
                weighted, values = tile[k], x[terms[a + k]][start + first :]
                for i in range(some.size):
                    weighted[i] = some[i] * values[i]
            add_many_dots(
                tile[:count], some.size, x, terms[: a + count], start + first, out[a:], left
            )


@kernel
def mirror(block: np.ndarray, left: int, size: int) -> None:
    """Make a square from column `left` symmetric, from its lower triangle."""
    for a in range(size):
        for b in range(a):
            block[b, left + a] = block[a, left + b]


@kernel
def clear(matrix: np.ndarray, size: int) -> None:
    """Zero the lower triangle of the leading rows."""
    for a in range(size):
        for b in range(a + 1):
            matrix[a, b] = 0.0


@kernel
def gather(values: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Copy the values in some rows to the start of `out`."""
    for i in range(rows.size):
        out[i] = values[rows[i]]


@kernel
def first_above(edges: np.ndarray, place: float) -> int:
    """Return the position of the first of some rising edges above a place, or else the last."""
    low, high = 0, edges.size - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if place < edges[middle] else (middle + 1, high)
    return low
