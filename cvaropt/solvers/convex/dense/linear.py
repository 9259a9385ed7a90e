"""A Newton system, factored once for both of a step's solves.

NumPy keeps no factors. SciPy would, but its BLAS is another copy, and the two copies' threads
starve each other when calls alternate.
"""

from contextlib import suppress

import numpy as np

from cvaropt._base.labels import Array

_WORTH_FACTORING = 130
_BLOCK = 48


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
