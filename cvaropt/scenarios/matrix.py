"""Passes over a scenario matrix that may be in memory, memory-mapped or a Dask array.

None of them copies the whole matrix. On a Dask array they run where its chunks are, and only
their results travel.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from cvaropt._base.labels import Array

_BLOCK_CELLS, _CACHED_CELLS = 1_000_000, 50_000
_NARROW, _ONE_THREAD = 64, 250_000  # columns, and multiplications in one product


def is_dask(matrix: Any) -> bool:
    return type(matrix).__module__.startswith("dask.array")


def _is_direct(matrix: Any) -> bool:
    """Whether BLAS can take the matrix as it is."""
    return (
        isinstance(matrix, np.ndarray)
        and matrix.dtype == np.float64
        and (matrix.flags.c_contiguous or matrix.flags.f_contiguous)
    )


def blocks(matrix: Any, cells: int | None = None) -> Iterator[tuple[slice, Array]]:
    """Yield runs of rows as float64 arrays, each with its place in the matrix."""
    count, width = matrix.shape
    step = max(1, (cells or _BLOCK_CELLS) // width)
    edges = (
        np.cumsum([0, *matrix.chunks[0]]) if is_dask(matrix) else [*range(0, count, step), count]
    )
    for start, stop in itertools.pairwise(edges):
        yield slice(start, stop), np.asarray(matrix[start:stop], dtype=float)


def _by_chunk(
    matrix: Any, work: Callable[..., Array], rows: Array | None, share: Callable[..., tuple]
) -> tuple[Array, ...]:
    """Call ``work(chunk, *share(place, local))`` on the chunks that hold any of ascending `rows`.

    `place` is the chunk's run of `rows`, and `local` those rows as the chunk counts them.
    """
    import dask

    edges = np.cumsum([0, *matrix.chunks[0]])
    cuts = edges if rows is None else np.searchsorted(rows, edges)
    chunks = matrix.rechunk({1: -1}).to_delayed().ravel()
    tasks = [
        dask.delayed(work)(
            chunk, *share(slice(start, stop), None if rows is None else rows[start:stop] - edge)
        )
        for chunk, edge, start, stop in zip(chunks, edges, cuts, cuts[1:], strict=False)
        if start < stop
    ]
    return tuple(dask.compute(*tasks))


def times(matrix: Any, vector: Array) -> Array:
    """Return ``matrix @ vector``."""
    if _is_direct(matrix):
        return np.asarray(matrix @ vector)
    if is_dask(matrix):
        return np.concatenate(_by_chunk(matrix, times, None, lambda *_: (vector,)))
    product = np.empty((matrix.shape[0], *vector.shape[1:]))
    for place, block in blocks(matrix):
        product[place] = block @ vector
    return product


def weighted_sum(matrix: Any, weights: Array, rows: Array | None = None) -> Array:
    """Return ``weights @ matrix``, or ``weights @ matrix[rows]`` for ascending `rows`."""
    parts: Iterable[Array]
    if is_dask(matrix):
        parts = _by_chunk(matrix, weighted_sum, rows, lambda place, local: (weights[place], local))
    elif rows is None:
        if _is_direct(matrix):
            return np.asarray(weights @ matrix)
        parts = (weights[place] @ block for place, block in blocks(matrix))
    else:
        step = max(1, _CACHED_CELLS // matrix.shape[1])
        parts = (
            weights[start : start + step] @ take(matrix, rows[start : start + step])
            for start in range(0, len(rows), step)
        )
    return sum(parts, np.zeros(matrix.shape[1]))


def take(matrix: Any, rows: Array) -> Array:
    """Return a float64 copy of some rows."""
    if len(rows) == 0:
        return np.empty((0, matrix.shape[1]))
    if is_dask(matrix):
        order = np.argsort(rows, kind="stable")
        parts = _by_chunk(matrix, take, np.asarray(rows)[order], lambda _, local: (local,))
        taken, done = np.empty((len(rows), matrix.shape[1])), 0
        for part in parts:
            taken[order[done : done + len(part)]] = part
            done += len(part)
        return taken
    return np.asarray(matrix[rows], dtype=float)


def running_sums(matrix: Any, counts: Array) -> Array:
    """Return ``matrix[:count].sum(axis=0)`` for each of `counts`."""
    ends, places = np.unique(counts, return_inverse=True)
    sums, carried = np.zeros((len(ends), matrix.shape[1])), np.zeros(matrix.shape[1])
    for place, block in blocks(matrix):
        first, last = np.searchsorted(ends, [place.start, place.stop], side="right")
        cuts = np.append(0, ends[first:last] - place.start)
        running = carried + np.cumsum(np.add.reduceat(block, cuts[cuts < len(block)]), axis=0)
        sums[first:last], carried = running[: last - first], running[-1]
    return sums[places]


def gram(matrix: Any, weights: Array, columns: Array, centre: Array, dtype: type = float) -> Array:
    """Return the weighted sum of the outer products of the rows less `centre`, on `columns`."""
    if is_dask(matrix):
        parts = _by_chunk(matrix, gram, None, lambda place, _: (weights[place], columns, centre))
        return sum(parts[1:], parts[0])
    total = np.zeros((len(columns), len(columns)))
    # Blocks that stay in the processor's cache, yet long enough to pay for adding up their squares.
    for place, block in blocks(matrix, max(_CACHED_CELLS, 500 * matrix.shape[1])):
        picked = block if len(columns) == block.shape[1] else block[:, columns]
        total += squared((picked - centre).astype(dtype, copy=False), weights[place])
    return (total + total.T) / 2


def squared(block: Array, weights: Array) -> Array:
    """Return ``block.T @ diag(weights) @ block``, in the block's precision."""
    weights, width = weights.astype(block.dtype, copy=False)[:, None], block.shape[1]
    if not 0 < width <= _NARROW:
        weighted = block * np.sqrt(weights)
        return np.asarray(weighted.T @ weighted)
    # BLAS would wake its threads for the whole, which costs more than they save on so few columns.
    step, weighted = _ONE_THREAD // width**2, block * weights
    odd = len(block) % step
    left, right = (part[odd:].reshape(-1, step, width) for part in (weighted, block))
    return np.asarray(weighted[:odd].T @ block[:odd] + (left.mT @ right).sum(axis=0))


def covariance(matrix: Any, probabilities: Array) -> Array:
    """Return the covariance of the scenarios as a distribution: no n - 1 correction."""
    mean = weighted_sum(matrix, probabilities)
    return gram(matrix, probabilities, np.arange(len(mean)), mean)
