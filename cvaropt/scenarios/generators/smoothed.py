"""History's shape, blurred so that no single day can be fitted, at a forecast covariance."""

from dataclasses import dataclass

import numpy as np

from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt.estimation.covariance import square_root
from cvaropt.estimation.forecast import forecast_covariance
from cvaropt.scenarios.generators.base import History, Model, Simulation
from cvaropt.scenarios.generators.normal import over_horizon
from cvaropt.scenarios.matching import recolour

# The periods that a forecast draws on, at most: four or five years, and ten of months.
_MEMORY = {"week": 260, "month": 120, "quarter": 120, "year": 120}
_LEAST_MEMORY, _MOST_MEMORY = 120, 1000
_LEAST_PERIODS = 12
KEEP, KS = 0.25, 0.9


@dataclass(frozen=True, kw_only=True)
class Smoothed(Simulation, key="smoothed"):
    """The recommended generator: history's tails and skew, with no single day left to fit."""

    size: int = 10_000

    def _model(self, history: History, rng: np.random.Generator) -> Model:
        history.require(_LEAST_PERIODS, "Smoothed")
        count, width = history.values.shape
        check_memory(
            8.0 * width * (6 * self.size + 8 * width),
            f"Smoothing {self.size:,} scenarios of {width:,} assets",
            "Ask for a smaller size.",
        )
        mean, matrix = history.values.mean(axis=0), np.zeros((width, width))
        moving = np.flatnonzero(history.values.std(axis=0) > 1e-12 * np.abs(mean))
        shapes = np.empty((self.size, 0))
        if len(moving):
            most = _MEMORY.get(history.period.unit, _MOST_MEMORY)
            memory = min(max(count, _LEAST_MEMORY), most)
            forecast, residuals = forecast_covariance(
                (history.values - mean)[:, moving], memory, history.steps
            )
            matrix[np.ix_(moving, moving)] = forecast
            if history.steps > 1:
                residuals = _paths(history, (self.size + 1) // 2, rng)[:, moving]
            shapes = _blurred(residuals, forecast, self.size, rng)
        mean, matrix = over_horizon(mean, matrix, history.steps, history.priced)
        done = 0

        def draw(out: Array) -> None:
            nonlocal done
            out[:] = mean
            out[:, moving] += shapes[done : done + len(out)] * np.sqrt(np.diag(matrix))[moving]
            done += len(out)

        return Model(draw, mean, matrix)


def _paths(history: History, size: int, rng: np.random.Generator) -> Array:
    """Compound runs of history, in which volatility clusters as it did."""
    count = len(history.values)
    dates, total = rng.integers(count, size=size), np.zeros((size, len(history.assets)))
    for _ in range(history.steps):
        history.accumulate(total, history.values[dates])
        afresh = rng.random(size) < count**-0.5
        dates = np.where(afresh, rng.integers(count, size=size), (dates + 1) % count)
    return total


def _blurred(rows: Array, covariance: Array, size: int, rng: np.random.Generator) -> Array:
    """Return `size` rows of unit variance, shaped like `rows` and correlated as `covariance`."""
    spread, scale = rows.std(axis=0), np.sqrt(np.diag(covariance))
    scores = (rows - rows.mean(axis=0)) / np.where(spread > 0, spread, 1)
    correlation = covariance / np.outer(scale, scale)
    axes = np.linalg.eigh(correlation)[1]
    axis = axes[:, -1] * np.sign(axes[np.abs(axes[:, -1]).argmax(), -1])
    market = scores @ axis
    own = scores - np.outer(market, market @ scores / (market @ market or 1))
    radius = np.sqrt((own**2).sum(axis=1) / (np.mean((own**2).sum(axis=1)) or 1))
    # Evenly through the market's moves, so that its tail is the same at any size and seed.
    half = (size + 1) // 2
    dates = market.argsort()[((np.arange(half) + 0.5) * len(rows) / half).astype(int)]
    dates = rng.permutation(dates)
    noise = rng.standard_normal((half, len(axis))) @ square_root(correlation)
    noise -= np.outer(noise @ axis, axis)
    outcomes = np.sort(scores.T)
    skewed = _lopsided(outcomes)
    # A hedge is one only beside what it hedges, so an option's underlying is spared with it.
    spared = (skewed * np.clip(5 * np.abs(correlation) - 2.5, 0, 1)).max(axis=1)
    kept = KEEP + (KS - KEEP) * spared
    noise *= radius[dates, None] * np.sqrt(1 - kept)
    centres = (scores - (1 - np.sqrt(kept)) * own)[dates]
    draws = np.stack([centres + noise, centres - noise], axis=1).reshape(-1, len(axis))[:size]
    if skewed.any():
        recolour(draws, np.zeros(len(axis)), correlation)
        ranks = ((np.arange(size) + 0.5) * len(rows) / size).astype(int)
        for column in np.flatnonzero(skewed):
            order = draws[:, column].argsort()
            draws[order, column] += skewed[column] * (
                outcomes[column, ranks] - draws[order, column]
            )
    return draws


def _lopsided(outcomes: Array) -> Array:
    """Score each sorted row from 0, if one tail is under 1.5 times the other, to 1 at twice."""
    tail = max(2, outcomes.shape[1] // 20)
    sizes = np.abs([outcomes[:, :tail].mean(axis=1), outcomes[:, -tail:].mean(axis=1)])
    return np.asarray(np.clip(2 * sizes.max(axis=0) / (sizes.min(axis=0) + 1e-12) - 3, 0, 1))
