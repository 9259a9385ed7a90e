"""History's shape, blurred so that no single day can be fitted, at a forecast covariance."""

from dataclasses import dataclass

import numpy as np

from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt.estimation.covariance import square_root
from cvaropt.estimation.forecast import RUNS_TO_TRUST, forecast_covariance, further_ahead
from cvaropt.scenarios.generators.base import History, Model, Simulation
from cvaropt.scenarios.generators.normal import over_horizon
from cvaropt.scenarios.matching import recolour

# The periods that a forecast draws on, at most: four or five years, and ten of months.
_MEMORY = {"week": 260, "month": 120, "quarter": 120, "year": 120}
_LEAST_MEMORY, _MOST_MEMORY = 120, 1000
_LEAST_PERIODS = 12
_MOST_KEPT = 0.9  # of the variance of an asset's own moves; the rest is noise


@dataclass(frozen=True, kw_only=True)
class Smoothed(Simulation, key="smoothed"):
    """The recommended generator: history's tails and skew, with no single day left to fit.

    Least CVaR on raw history fits the few tail days that it saw, and loses more than it states.
    These scenarios have the history's means, a forecast covariance, and a shape in which the
    market's moves are as they were and each asset's own are blurred.

    Parameters
    ----------
    horizon : int or str
        Beyond one period, the shape is that of resampled runs of history. The means then fade
        towards a line in beta, and the covariance allows for their error and for autocorrelation.
    window : int, optional
        Use only this many of the latest periods. At least 12 are needed, however many the assets.
    size, seed : int

    Notes
    -----
    Volatilities and correlations are weighted towards recent periods and falls, and the
    correlations are cleaned by cross-validation. Variances are then raised by 30%, for the error
    of any forecast. Returns whose risk shows no sign of changing get neither the recent weights
    nor that margin. A history of under 500 periods adds up to 50%, for assets calm by luck.

    A standardised scenario is b f + sqrt(k) e + sqrt(1 - k) r z. Here f is a past period's move
    along the first principal component and b its loadings, e the rest of that period's returns,
    r the size of e, and z normal noise. k is 0 for ordinary assets, and up to 0.9 for options,
    credit and what they hedge. A skewed asset is then mapped back to its own quantiles.

    References
    ----------
    Lim, Shanthikumar and Vahn (2011), Conditional value-at-risk in portfolio optimization:
    coherent but fragile. Bartz (2016), Cross-validation based nonlinear shrinkage.

    Examples
    --------
    >>> scenarios = co.scenarios.Smoothed().generate(co.data.demo_returns())
    >>> scenarios
    ScenarioSet(10,000 scenarios, 12 assets, 1 month)
    """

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
            if history.steps > 1:
                _caution(history)
                mean[moving], forecast = further_ahead(
                    history.values[:, moving], forecast, history.steps, history.priced[moving]
                )
                residuals = _paths(history, (self.size + 1) // 2, rng)[:, moving]
            matrix[np.ix_(moving, moving)] = forecast
            shapes = _blurred(residuals, forecast, self.size, rng)
        mean, matrix = over_horizon(mean, matrix, history.steps, history.priced)
        shapes *= np.sqrt(np.diag(matrix))[moving]
        wild = False
        if history.steps > 1:  # from logarithms back to prices
            gross = 1 + mean[moving]
            priced = history.priced[moving] & (gross > 0)
            spread = np.diag(matrix)[moving][priced] / gross[priced] ** 2
            logs = shapes[:, priced] / gross[priced] * np.sqrt(np.log1p(spread) / spread)
            shapes[:, priced] = gross[priced] * (np.exp(logs) / np.exp(logs).mean(axis=0) - 1)
            # Such a variance lies in a few huge gains: forcing it on a sample bends the losses.
            wild = bool((spread > 0.5).any())
        done, columns = 0, moving if len(moving) < width else slice(None)  # a slice is not copied

        def draw(out: Array) -> None:
            nonlocal done
            out[:] = mean
            out[:, columns] += shapes[done : done + len(out)]
            done += len(out)

        return Model(draw, mean, None if wild else matrix)


def _caution(history: History) -> None:
    """Say that the means are not the history's, and warn if it holds few horizons."""
    count = len(history.values)
    history.tell(
        f"Over {history.horizon}, each asset's mean is drawn towards what its beta would earn, and "
        "the volatility includes the doubt about the means."
    )
    if count < RUNS_TO_TRUST * history.steps:
        history.tell(
            f"The history of {history.period * count} is only {count / history.steps:.3g} times "
            f"the horizon of {history.horizon}, so the expected returns and the CVaR are rough. "
            "Give a longer history, or your own expected returns."
        )


def _paths(history: History, size: int, rng: np.random.Generator) -> Array:
    """Add up log returns along runs of history, in which volatility clusters as it did."""
    count, moves = len(history.values), history.values.copy()
    moves[:, history.priced] = np.log1p(np.maximum(moves[:, history.priced], -0.99))
    dates, total = rng.integers(count, size=size), np.zeros((size, len(history.assets)))
    for _ in range(history.steps):
        total += moves[dates]
        afresh = rng.random(size) < count**-0.5
        dates = np.where(afresh, rng.integers(count, size=size), (dates + 1) % count)
    return total


def _blurred(rows: Array, covariance: Array, size: int, rng: np.random.Generator) -> Array:
    """Return `size` rows of about unit variance, shaped like `rows` and correlated as given."""
    spread, scale = rows.std(axis=0), np.sqrt(np.diag(covariance))
    scores = (rows - rows.mean(axis=0)) / np.where(spread > 0, spread, 1)
    correlation = covariance / np.outer(scale, scale)
    values, axes = np.linalg.eigh(correlation)
    axis = axes[:, -1] * np.sign(axes[np.abs(axes[:, -1]).argmax(), -1])
    market = scores @ axis
    market /= market.std() or 1
    own = scores - np.outer(market, market @ scores / len(rows))
    radius = np.linalg.norm(own, axis=1)
    radius /= np.sqrt(np.mean(radius**2)) or 1

    outcomes = np.sort(scores.T)
    lopsided = _lopsidedness(outcomes)
    # An option hedges only beside its underlying, and defaults come together: where payoffs are
    # lopsided, the rows are no noise, and are kept for the assets concerned.
    payoffs = np.clip(lopsided - 2, 0, 1)
    linked = (payoffs * np.clip(5 * np.abs(correlation) - 2.5, 0, 1)).max(axis=1)
    kept = _MOST_KEPT * np.maximum(linked, payoffs.mean())

    # Evenly through the market's moves, so that its tail is the same for every seed.
    dates = market.argsort()[_evenly(len(rows), (size + 1) // 2)]
    noise = _noise(radius[dates], len(axis), rng) @ square_root(correlation)
    noise -= np.outer(noise @ axis, axis)
    noise *= np.sqrt(1 - kept)
    centres = (np.outer(market, np.sqrt(values[-1]) * axis) + np.sqrt(kept) * own)[dates]
    draws, places = np.empty((2 * len(dates), len(axis))), rng.permutation(2 * len(dates)).argsort()
    draws[places[: len(dates)]] = centres + noise
    draws[places[len(dates) :]] = np.subtract(centres, noise, out=noise)
    draws = draws[:size]

    if (skewed := np.clip(2 * lopsided - 3, 0, 1)).any() and size > 2 * len(axis):
        recolour(draws, np.zeros(len(axis)), correlation)
        for column in np.flatnonzero(skewed):  # back to its own quantiles
            order, target = draws[:, column].argsort(), outcomes[column, _evenly(len(rows), size)]
            draws[order, column] += skewed[column] * (target - draws[order, column])
    return draws


def _noise(radius: Array, width: int, rng: np.random.Generator) -> Array:
    """Draw a normal row for each radius, exactly uncorrelated within each run of rows.

    Neighbours share a move of the market, so no asset looks safe in its falls by chance.
    """
    noise = rng.standard_normal((len(radius), width))
    noise *= radius[:, None]
    if runs := len(radius) // max(2 * width, 50):
        for run in np.array_split(noise, runs):
            values, axes = np.linalg.eigh(run.T @ run)
            if values[0] > 1e-9 * values[-1]:
                run[:] = run @ (axes * np.sqrt(values.mean() / values) @ axes.T)
    return noise


def _evenly(count: int, size: int) -> Array:
    """Return `size` positions spread evenly over `count`."""
    return ((np.arange(size) + 0.5) * count / size).astype(int)


def _lopsidedness(outcomes: Array) -> Array:
    """Return, for each sorted row of mean zero, its longer 5% tail over its shorter."""
    tail = max(3, outcomes.shape[1] // 20)
    sizes = np.abs([outcomes[:, :tail].mean(axis=1), outcomes[:, -tail:].mean(axis=1)])
    return np.asarray(sizes.max(axis=0) / (sizes.min(axis=0) + 1e-12))
