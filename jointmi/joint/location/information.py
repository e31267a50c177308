"""The log-linear model's probabilities and Fisher information, in plain NumPy.

These set up and tune the compiled sampler; no sweep of the usual models calls them.
"""

import numpy as np
from scipy.special import softmax

from jointmi.joint.location.table import CellTable, Predictors

_CHUNK_VALUES = 1 << 20


class CellFeatures:
    """Each cell's dummies and interaction terms, as matrices."""

    def __init__(self, table: CellTable) -> None:
        from scipy import sparse

        cells = len(table.levels)
        self.dummies = np.zeros((cells, table.level_start[-1]))
        self.dummies[np.arange(cells)[:, None], table.level_start[:-1] + table.levels] = 1
        self.dummies = np.delete(self.dummies, table.level_start[:-1], axis=1)
        entries = np.ones(table.products.size), table.products, table.product_start
        self.products = sparse.csr_array(entries, shape=(cells, table.n_products))
        self._products_by_term = self.products.T.tocsr()
        own = sparse.csr_array(self.dummies.T)
        count = own.shape[0]
        self._pairs = (
            own[np.repeat(np.arange(count), count)] * own[np.tile(np.arange(count), count)]
        )

    def log_weights(self, theta: np.ndarray, x: np.ndarray, u: np.ndarray | float) -> np.ndarray:
        """Return unnormalised log probabilities, as (cell, row)."""
        size = self.dummies.shape[1] * len(x)
        logits = theta[:size].reshape(-1, len(x)) @ x + u
        return self.dummies @ logits + (self.products @ theta[size:])[:, None]

    def information(self, theta: np.ndarray, rows: Predictors) -> np.ndarray:
        """Return the covariance of the sufficient statistics, summed over rows."""
        (cells, count), n_terms = self.dummies.shape, len(rows.x)
        main = count * n_terms
        total = np.zeros((theta.size, theta.size))
        by_cell = np.zeros((cells, n_terms))  # Σ probability x; x[0] is the intercept
        step = max(_CHUNK_VALUES // max(cells, count**2, theta.size), 1)
        for start in range(0, rows.counts.size, step):
            part = slice(start, start + step)
            x, counts = rows.x[:, part], rows.counts[part]
            u = rows.u[:count, rows.groups[part]] if rows.groups.size else 0.0
            probability = softmax(self.log_weights(theta, x, u), axis=0)
            by_cell += probability @ (counts * x).T
            means = (self.dummies.T @ probability)[:, None] * x
            means = np.vstack([means.reshape(main, -1), self._products_by_term @ probability])
            total -= (counts * means) @ means.T
            pairs = (self._pairs @ probability).reshape(count, count, -1)
            for k in range(count):
                block = (counts * x) @ (pairs[k][:, None] * x).reshape(main, -1).T
                total[k * n_terms : (k + 1) * n_terms, :main] += block
        if theta.size > main:
            mixed = (self.dummies[:, :, None] * by_cell[:, None]).reshape(cells, main)
            cross = self._products_by_term @ mixed
            total[main:, :main] += cross
            total[:main, main:] += cross.T
            total[main:, main:] += (
                self._products_by_term @ (self.products * by_cell[:, :1])
            ).toarray()
        return total
