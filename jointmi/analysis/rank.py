"""Which coefficients a model matrix determines, and which of them compare whole clusters."""

import numpy as np

BETWEEN_WITHIN = "between-within"
_NULL = 1e-9  # a singular value under this, among columns of unit length, is rounding error


def undetermined(x: np.ndarray, lengths: np.ndarray | None = None) -> tuple[np.ndarray, int]:
    """Mark the coefficients that can change without moving a row, and count such directions.

    A column is nothing if it is small beside its entry in `lengths`, by default its own length.
    """
    lengths = np.linalg.norm(x, axis=0) if lengths is None else lengths
    scaled = x / np.where(lengths > 0, lengths, 1)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    null = directions[np.count_nonzero(sizes > _NULL) :]
    return np.linalg.norm(null, axis=0) > 1e-6, len(null)


def independent(rows: np.ndarray) -> list[int]:
    """List the rows that are no combination of earlier ones, whatever each column's unit."""
    lengths = np.linalg.norm(rows, axis=0)
    scaled = rows / np.where(lengths > 0, lengths, 1)
    kept, basis = [], np.empty((0, rows.shape[1]))
    for j, row in enumerate(scaled):
        left = row - basis.T @ (basis @ row)
        left -= basis.T @ (basis @ left)  # twice, against rounding
        if np.linalg.norm(left) > _NULL * np.linalg.norm(row):
            kept.append(j)
            basis = np.vstack([basis, left / np.linalg.norm(left)])
    return kept


def between_within(x: np.ndarray, groups: np.ndarray, random: np.ndarray) -> np.ndarray:
    """Return each coefficient's degrees of freedom in a mixed model with these `random` terms.

    One that comparisons within clusters cannot determine has clusters less such terms, and any
    other has what the rows leave.
    """
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)

    def sums(columns: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(codes, column) for column in columns.T])[codes]

    terms, varies = x.shape[1], np.ptp(random, axis=0) > 0
    columns = np.column_stack([x, random[:, varies]])
    intercept = undetermined(np.column_stack([random, np.ones(len(x))]))[0][-1]
    if intercept:  # lengths are then taken about a row, so that the origin of a term cannot matter
        columns = columns - columns[0]
    lengths = np.linalg.norm(columns[:, :terms], axis=0)
    if intercept:
        columns = columns - sums(columns) / sizes[codes, None]
    between, count = undetermined(columns[:, :terms], lengths)
    within = len(x) - sizes.size - (terms - count)
    if varies.any():
        for j in range(terms, columns.shape[1]):
            slope = columns[:, [j]]
            squares = sums(slope**2)
            columns = columns - slope * sums(slope * columns) / np.where(squares, squares, 1)
        between, total = undetermined(columns[:, :terms], lengths)
        count = max(count, total - count)
    return np.where(between, sizes.size - count, within).astype(float)
