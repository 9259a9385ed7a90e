"""The band of a drawdown: some troughs, and some dates on which their peaks may lie."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.tails import Drawdown
from cvaropt.risk.tail import worst
from cvaropt.solvers.convex.band import Split, Terms, split

# What it costs to put a peak too low. Any price gives a lower bound, and above 1 none is lost.
_UNDERCUT = 1.5
_RIVALS = 8  # dates kept for each peak


class _Runs(NamedTuple):
    """The peaks, in runs that no trough divides. Each run has a level: the highest point so far."""

    peaks: Array
    run: Array  # of each peak
    anchors: Array  # each run's last peak, from which its level is measured

    def before(self, rows: Array) -> Array:
        return np.searchsorted(self.anchors, rows + 1, side="right") - 1


@dataclass(frozen=True, eq=False)
class PeakBand(Split):
    """The split of a `Drawdown`, with each fall measured from the highest of `peaks` before it.

    Leaving out a peak can only shrink a fall, so this is still a lower bound.
    """

    tail: Drawdown
    peaks: Array

    @classmethod
    def around(cls, tail: Drawdown, weights: Array, half_width: int) -> "PeakBand":
        """Leave undecided the troughs within `half_width` places of the level at `weights`."""
        rows, sure = split(tail, tail.falls(weights), half_width)
        return cls(tail, rows, sure, _likely_peaks(tail, weights, np.append(rows, sure)))

    @cached_property
    def _runs(self) -> _Runs:
        troughs = np.sort(np.append(self.rows, self.sure)) + 1
        peaks = self.peaks[self.peaks <= troughs[-1]]
        following = np.searchsorted(troughs, peaks)
        run = np.unique(following, return_inverse=True)[1]
        return _Runs(peaks, run, peaks[np.diff(run, append=-1) != 0])

    @property
    def levels(self) -> int:
        return 1 + len(self._runs.anchors)

    @property
    def count(self) -> int:
        return len(self.rows) + len(self._runs.peaks) + len(self._runs.anchors) - 1

    def outcomes(self, weights: Array) -> Array:
        return self.tail.falls(weights)

    def write_hinges(self, unit: Array, on_weights: Array, on_levels: Array) -> Array:
        """Hinges for the troughs, then for each peak and each earlier run above a run's level."""
        peaks, run, anchors = self._runs
        own, runs = self._runs.before(self.rows), np.arange(len(anchors))
        starts = np.concatenate([anchors[own], peaks, anchors[:-1]])
        ends = np.concatenate([self.rows + 1, anchors[run], anchors[1:]])
        gradients, offsets = self.tail.losses.running(np.append(starts, ends))
        count, size, troughs = self.count, self.tail.size(unit), len(self.rows)
        np.multiply(gradients[count:] - gradients[:count], unit / size, out=on_weights)
        on_levels[:troughs, 0] = -1
        on_levels[np.arange(troughs), 1 + own] = 1
        on_levels[np.arange(troughs, count), 1 + np.append(run, runs[1:])] = -1
        on_levels[np.arange(troughs + len(peaks), count), 1 + runs[:-1]] = 1
        return np.asarray((offsets[count:] - offsets[:count]) / size)

    def terms(self, unit: Array) -> Terms:
        size, anchors, own = self.tail.size(unit), self._runs.anchors, self._runs.before(self.sure)
        shares = self.tail.losses.probabilities / (1 - self.tail.confidence)
        gradient, offset = self.tail.summed(anchors[own], self.sure, shares[self.sure])
        on_runs = np.bincount(own, shares[self.sure], len(anchors))
        on_hinges = np.append(shares[self.rows], np.full(self.count - len(self.rows), _UNDERCUT))
        levels = size * np.append(1 - on_runs.sum(), on_runs)
        return Terms(gradient * unit, levels, size * on_hinges, offset)

    def _highest(self, path: Array) -> Array:
        peaks, run, _ = self._runs
        return np.maximum.accumulate(path[peaks])[np.flatnonzero(np.diff(run, append=-1))]

    def start(self, weights: Array, unit: Array, *, inside: bool = False) -> Array:
        path = self.tail.path(weights)
        heights = self._highest(path) - path[self._runs.anchors]
        level = self.level(weights)
        if inside:  # each run above its peaks, and above the run before
            heights += level * np.linspace(0.04, 0.2, len(heights))
        return np.append(level, heights) / self.tail.size(unit)

    def grown(self, weights: Array, negligible: float) -> "PeakBand":
        """Take in the misplaced troughs, and the peaks that are missing."""
        if (grown := super().grown(weights, negligible)) is not self:
            return grown
        falls, path = self.tail.falls(weights), self.tail.path(weights)
        deep = np.append(self.rows[falls[self.rows] >= self.level(weights)], self.sure)
        missed = falls[deep] + path[deep + 1] - self._highest(path)[self._runs.before(deep)]
        if missed @ self.tail.losses.probabilities[deep] <= negligible * (1 - self.tail.confidence):
            return self
        grown = self._redrawn(self.rows, self.sure, self.sure[:0], weights)
        return grown if len(grown.peaks) > len(self.peaks) else self

    def narrowed(self, weights: Array, tie: float, margin: int) -> "PeakBand":
        """Also keep only the peaks within `tie` of the highest point before some trough."""
        band = super().narrowed(weights, tie, margin)
        high = (
            _shortfalls(self.tail.path(weights), np.append(band.rows, band.sure))[band.peaks] <= tie
        )
        return replace(band, peaks=band.peaks[high])

    def _redrawn(self, rows: Array, sure: Array, moved: Array, weights: Array) -> "PeakBand":
        peaks = np.union1d(self.peaks, _likely_peaks(self.tail, weights, np.append(rows, sure)))
        return PeakBand(self.tail, rows, sure, peaks)


def _shortfalls(path: Array, rows: Array) -> Array:
    """How far each date is below the highest point before the next of some troughs."""
    troughs = np.sort(rows) + 1
    highs = np.repeat(np.maximum.accumulate(path)[troughs], np.diff(troughs, prepend=-1))
    return np.append(highs - path[: len(highs)], np.full(len(path) - len(highs), np.inf))


def _likely_peaks(tail: Drawdown, weights: Array, rows: Array) -> Array:
    """The peaks of some troughs, and the dates that come closest to being one."""
    peaks = np.unique(tail.peaks(weights, rows))
    count = min(_RIVALS * len(peaks), len(peaks) + len(rows) // 2)
    rivals = worst(-_shortfalls(tail.path(weights), rows), count)
    return np.union1d(peaks, rivals)
