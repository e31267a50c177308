"""Stepwise choice of a linear regression's terms by AIC, from its cross-products."""

import numpy as np


def select_terms(products: np.ndarray, n_responses: int, direction: str) -> np.ndarray:
    """Return a mask of the predictors to keep.

    `products` covers the intercept, the other predictors, and last the responses. Going
    "forward", the term that lowers AIC most enters until none does; "backward", it leaves.
    """
    rows, size = products[0, 0], len(products) - n_responses
    swept = products + 1e-9 * rows * np.eye(len(products))  # collinear terms stay invertible
    kept = np.arange(size) < (1 if direction == "forward" else size)
    for term in np.flatnonzero(kept).tolist():
        _sweep(swept, term)
    penalty = 2 * n_responses * (1 if direction == "forward" else -1)
    while (open_terms := np.flatnonzero(kept[1:] == (direction == "backward")) + 1).size:
        links = swept[size:, open_terms]
        explained = np.sum(links * np.linalg.solve(swept[size:, size:], links), axis=0)
        ratios = 1 - explained / swept[open_terms, open_terms]  # of residual determinants
        changes = rows * np.log(np.maximum(ratios, 1e-300)) + penalty
        if changes.min() >= 0:
            break
        term = open_terms[changes.argmin()]
        _sweep(swept, term)
        kept[term] = not kept[term]
    return kept


def _sweep(matrix: np.ndarray, term: int) -> None:
    """Bring a term into the regression, or take it out again."""
    pivot, links = matrix[term, term], matrix[term].copy()
    matrix -= np.outer(links, links) / pivot
    matrix[term] = matrix[:, term] = links / abs(pivot)
    matrix[term, term] = -1 / pivot
