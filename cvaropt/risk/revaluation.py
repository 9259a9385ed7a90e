"""Exact VaR and CVaR of every part of a portfolio, and of the rest, in one pass over the matrix.

A sample of rows brackets each VaR. The pass then sums the losses above the bracket and keeps only
the few inside it. The sample affects speed alone: a VaR outside its bracket is worked out in full.
"""

from collections.abc import Iterator

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.risk.tail import ROUNDING, var_cvar
from cvaropt.scenarios import matrix as passes

_SAMPLE = 16_384
_MARGIN = 4.0  # standard errors of the sample's quantile, on each side
_CACHE_CELLS = 100_000
_FULL_CELLS = 8_000_000


def revalue_parts(
    matrix: Array,
    probabilities: Array,
    confidence: float,
    weights: Array,
    losses: Array,
    labels: Array,
    count: int,
) -> tuple[Array, Array]:
    """Return VaR and CVaR (rows) of each of `count` parts alone, and of the rest without it.

    `labels` gives each asset's part, and `losses` are those of the whole portfolio.
    """
    held = np.flatnonzero(weights)
    active, part_of = np.unique(labels[held], return_inverse=True)

    def exposures(parts: Array) -> Array:
        return -weights[:, None] * (labels[:, None] == parts)

    # Parts of one asset each need a product of cells, not of matrices.
    order = held[np.argsort(part_of)]
    columns = slice(None) if np.array_equal(order, np.arange(len(weights))) else order
    mixing = None if len(active) == len(held) else exposures(active)

    def split(block: Array, whole: Array) -> tuple[Array, Array]:
        alone = block[:, columns] * -weights[columns] if mixing is None else block @ mixing
        return alone, whole[:, None] - alone

    figures = np.zeros((2, 2, count))
    figures[1] = np.array(var_cvar(losses, probabilities, confidence))[:, None]
    figures[:, :, active] = np.nan
    if len(losses) > 3 * _SAMPLE and len(active) > 2:
        # Evenly spaced in probability, so that rows may be sorted or unequally likely.
        cumulative = np.cumsum(probabilities)
        rows = np.searchsorted(cumulative, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * cumulative[-1])
        samples = split(passes.take(matrix, rows), losses[rows])
        screens = [_Screen(sample, confidence) for sample in samples]
        for place, block in _small_blocks(matrix):
            for screen, values in zip(screens, split(block, losses[place]), strict=True):
                screen.add(values, probabilities[place])
        figures[:, :, active] = [screen.figures() for screen in screens]

    left = np.flatnonzero(np.isnan(figures).any(axis=(0, 1)))
    step = max(1, _FULL_CELLS // len(losses))
    for start in range(0, len(left), step):
        parts = left[start : start + step]
        for part, alone in zip(parts, passes.times(matrix, exposures(parts)).T, strict=True):
            for side, values in enumerate((alone.copy(), losses - alone)):
                figures[side, :, part] = var_cvar(values, probabilities, confidence)
    return figures[0], figures[1]


def _small_blocks(matrix: Array) -> Iterator[tuple[slice, Array]]:
    step = max(1, _CACHE_CELLS // matrix.shape[1])
    for place, block in passes.blocks(matrix):
        for start in range(0, len(block), step):
            rows = block[start : start + step]
            yield slice(place.start + start, place.start + start + len(rows)), rows


class _Screen:
    """Collects, block by block, what VaR and CVaR need of each column of losses."""

    def __init__(self, sample: Array, confidence: float) -> None:
        self.tail = 1 - confidence
        size, self.width = sample.shape
        margin = _MARGIN * np.sqrt(size * self.tail * confidence) + 2
        ranked = np.sort(np.ascontiguousarray(sample.T))
        top = int(size * confidence + margin)
        self.lower = ranked[:, int(size * confidence - margin)].copy()
        self.upper = ranked[:, top].copy() if top < size else np.full(self.width, np.inf)
        self.mass, self.total = np.zeros(self.width), np.zeros(self.width)
        self.kept: list[tuple[Array, Array, Array]] = []

    def add(self, losses: Array, probabilities: Array) -> None:
        cells = np.flatnonzero(losses > self.lower)
        rows = cells // self.width
        columns = cells - rows * self.width
        values = losses.ravel()[cells] if losses.flags.c_contiguous else losses[rows, columns]
        chances = probabilities[rows]
        self.mass += np.bincount(columns, chances, self.width)
        self.total += np.bincount(columns, chances * values, self.width)
        near = np.flatnonzero(values <= self.upper[columns])
        # NumPy sorts small integer types in linear time.
        small = columns[near].astype(np.min_scalar_type(self.width))
        self.kept.append((small, values[near], chances[near]))

    def figures(self) -> Array:
        """Return VaR and CVaR by column: NaN where VaR is outside the bracket."""
        columns, values, chances = map(np.concatenate, zip(*self.kept, strict=True))
        self.kept.clear()
        edges = np.cumsum(np.bincount(columns, minlength=self.width))[:-1]
        figures = np.full((2, self.width), np.nan)
        for column, cells in enumerate(np.split(np.argsort(columns, kind="stable"), edges)):
            cells = cells[np.argsort(values[cells])]
            loss, chance = values[cells], chances[cells]
            # Climb from the bracket's floor until no more than the tail is left above.
            above = self.mass[column] - np.concatenate([[0], np.cumsum(chance)])
            passed = int(np.argmax(above <= self.tail + ROUNDING))
            if passed:
                var = loss[passed - 1]
                total = self.total[column] - chance[:passed] @ loss[:passed]
                figures[:, column] = var, var + (total - above[passed] * var) / self.tail
        return figures
