"""Passes over a scenario matrix that may be in memory, memory-mapped or a Dask array.

None of them copies the whole matrix.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from cvaropt._base.labels import Array

_BLOCK_CELLS = 1_000_000


def is_dask(matrix: Any) -> bool:
    return type(matrix).__module__.startswith("dask.array")


def _is_direct(matrix: Any) -> bool:
    """Whether BLAS can take the matrix as it is."""
    return (
        isinstance(matrix, np.ndarray)
        and matrix.dtype == np.float64
        and (matrix.flags.c_contiguous or matrix.flags.f_contiguous)
    )


def blocks(matrix: Any) -> Iterator[tuple[slice, Array]]:
    """Yield runs of rows as float64 arrays, each with its place in the matrix."""
    count, width = matrix.shape
    step = max(1, _BLOCK_CELLS // width)
    edges = (
        np.cumsum([0, *matrix.chunks[0]]) if is_dask(matrix) else [*range(0, count, step), count]
    )
    for start, stop in itertools.pairwise(edges):
        yield slice(start, stop), np.asarray(matrix[start:stop], dtype=float)


def times(matrix: Any, vector: Array) -> Array:
    """Return ``matrix @ vector``."""
    if _is_direct(matrix):
        return np.asarray(matrix @ vector)
    product = np.empty((matrix.shape[0], *vector.shape[1:]))
    for place, block in blocks(matrix):
        product[place] = block @ vector
    return product


def weighted_sum(matrix: Any, weights: Array, rows: Array | None = None) -> Array:
    """Return ``weights @ matrix``, or ``weights @ matrix[rows]`` for ascending `rows`."""
    if rows is None:
        if _is_direct(matrix):
            return np.asarray(weights @ matrix)
        parts = (weights[place] @ block for place, block in blocks(matrix))
    else:
        step = max(1, _BLOCK_CELLS // matrix.shape[1])
        parts = (
            weights[start : start + step] @ take(matrix, rows[start : start + step])
            for start in range(0, len(rows), step)
        )
    return sum(parts, np.zeros(matrix.shape[1]))


def take(matrix: Any, rows: Array) -> Array:
    """Return ``matrix[rows]`` as a float64 array."""
    if len(rows) == 0:
        return np.empty((0, matrix.shape[1]))
    return np.asarray(matrix[rows], dtype=float)


def covariance(matrix: Any, probabilities: Array) -> Array:
    """Return the covariance of the scenarios as a distribution: no n - 1 correction."""
    mean = weighted_sum(matrix, probabilities)
    total = np.zeros((len(mean), len(mean)))
    for place, block in blocks(matrix):
        centred = block - mean
        centred *= np.sqrt(probabilities[place, None])
        total += centred.T @ centred
    return total
