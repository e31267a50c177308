"""Sums over rows of a matrix (term, row), arranged so that they vectorise and stay in cache."""

from typing import Any

import numpy as np

from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.linalg import add_scaled

BLOCK = 512  # rows taken at a time
ORIGIN: Any = np.int64(0)  # a literal as an argument would compile its callee a second time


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
def add_products(
    x: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
    top: int,
    left: int,
) -> None:
    """Add Σ weight · x xᵀ, over the leading rows, to the lower triangle at (top, left)."""
    for start in range(0, weights.size, BLOCK):
        some = weights[start : start + BLOCK]
        weighted = spare[: some.size]
        for a in range(terms.size):
            values = x[terms[a]][start:]
            for i in range(some.size):
                weighted[i] = some[i] * values[i]
            add_dots(weighted, x, terms[: a + 1], start, out[top + a, left:])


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
