"""The products that a Newton step needs of the hinges' matrix."""

from typing import Any

import numpy as np

from cvaropt._base.labels import Array

_WORTH_SPLITTING = 30_000_000  # multiplications that a step must save


class Hinges:
    """A matrix as a dense block plus a sparse rest, if there is much to gain by that.

    Scenarios are dense in the weights. But a kink of turnover has one weight, and a drawdown's
    peak few hinges.
    """

    def __init__(self, matrix: Array) -> None:
        self.shape, self.block = matrix.shape, matrix
        self.rest: Any = None
        if (whole := matrix.size * matrix.shape[1]) > _WORTH_SPLITTING:
            filled = matrix != 0
            self.rows = np.flatnonzero(filled.sum(axis=1) > 3)
            self.columns = np.flatnonzero(filled[self.rows].sum(axis=0) > 0.2 * len(self.rows))
            if whole - len(self.rows) * len(self.columns) ** 2 > max(_WORTH_SPLITTING, whole / 3):
                from scipy import sparse

                self.block = matrix[np.ix_(self.rows, self.columns)]
                filled[np.ix_(self.rows, self.columns)] = False
                self.rest = sparse.csr_array((matrix[filled], filled.nonzero()), matrix.shape)
                self.across = self.rest.T.tocsr()

    def times(self, x: Array) -> Array:
        """Return ``matrix @ x``."""
        if self.rest is None:
            return np.asarray(self.block @ x)
        product = self.rest @ x
        product[self.rows] += self.block @ x[self.columns]
        return np.asarray(product)

    def summed(self, shares: Array) -> Array:
        """Return ``shares @ matrix``."""
        if self.rest is None:
            return np.asarray(shares @ self.block)
        product = (self.across @ shares.T).T
        product[..., self.columns] += shares[..., self.rows] @ self.block
        return np.asarray(product)

    def gram(self, weights: Array) -> Array:
        """Return ``matrix.T @ diag(weights) @ matrix``."""
        rows = slice(None) if self.rest is None else self.rows
        weighted = self.block * np.sqrt(weights[rows])[:, None]
        if self.rest is None:
            return np.asarray(weighted.T @ weighted)
        across = self.across.multiply(weights).tocsr()
        gram, cross = (across @ self.rest).toarray(), across[:, self.rows] @ self.block
        gram[:, self.columns] += cross
        gram[self.columns] += cross.T
        gram[np.ix_(self.columns, self.columns)] += weighted.T @ weighted
        return np.asarray(gram)
