"""The linear algebra of a Newton step: a few products, and a system factored once for two solves.

NumPy keeps no factors. SciPy would, but its BLAS is another copy, and the two copies' threads
starve each other when calls alternate.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.scenarios.matrix import squared

ROUGH = 1e-4  # above this gap, a Newton matrix in single precision steers as well
_WORTH_FACTORING = 130
_BLOCK = 48
_WORTH_SPLITTING = 30_000_000  # multiplications that a step must save


class System:
    """A symmetric matrix whose first `width` rows and columns are positive definite."""

    def __init__(self, matrix: Array, width: int) -> None:
        self.matrix, self.width = matrix, width
        self.blocks: list[tuple[slice, Array]] = []
        if width >= _WORTH_FACTORING:
            with suppress(np.linalg.LinAlgError):
                self._factor()

    def _factor(self) -> None:
        """Cholesky's method by blocks of rows, which leaves a small corner for the constraints."""
        width, upper, blocks = self.width, np.empty_like(self.matrix[: self.width]), []
        for start in range(0, width, _BLOCK):
            rows = slice(start, min(start + _BLOCK, width))
            panel = self.matrix[rows, start:] - upper[:start, rows].T @ upper[:start, start:]
            inverse = np.linalg.inv(np.linalg.cholesky(panel[:, : len(panel)]).T).T
            upper[rows, start:] = inverse @ panel
            blocks.append((rows, inverse))
        self.corner = self.matrix[width:, width:] - upper[:, width:].T @ upper[:, width:]
        self.upper, self.blocks = upper, blocks

    def _substitute(self, right: Array) -> Array:
        x, width = right.copy(), self.width
        for rows, inverse in self.blocks:
            x[rows] = inverse @ x[rows]
            x[rows.stop :] -= x[rows] @ self.upper[rows, rows.stop :]
        x[width:] = np.linalg.solve(self.corner, x[width:])
        for rows, inverse in reversed(self.blocks):
            x[rows] = (x[rows] - self.upper[rows, rows.stop :] @ x[rows.stop :]) @ inverse
        return x

    def solve(self, right: Array) -> Array:
        """Solve by the factors, or with pivoting if they are not exact enough."""
        if self.blocks:
            x = self._substitute(right)
            x += self._substitute(right - self.matrix @ x)
            if np.abs(right - self.matrix @ x).max() <= 1e-11 * np.abs(right).max():
                return x
        return np.linalg.solve(self.matrix, right)


class BlockMatrix:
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

    def gram(self, weights: Array, *, rough: bool = False) -> Array:
        """Return ``matrix.T @ diag(weights) @ matrix``; if `rough`, six digits will do."""
        large = self.block.size * self.block.shape[1] > _WORTH_SPLITTING / 3
        block = self.block.astype(np.float32) if rough and large else self.block
        if self.rest is None:
            return squared(block, weights)
        across = self.across.multiply(weights).tocsr()
        gram, cross = (across @ self.rest).toarray(), across[:, self.rows] @ self.block
        gram[:, self.columns] += cross
        gram[self.columns] += cross.T
        gram[np.ix_(self.columns, self.columns)] += squared(block, weights[self.rows])
        return np.asarray(gram)
