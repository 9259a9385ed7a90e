"""History brought to today's volatility, asset by asset."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.estimation.volatility import DECAY, MODELS, Volatility, filter_returns
from cvaropt.scenarios.generators.base import Generator, History, Model, Progress, Simulation
from cvaropt.scenarios.generators.historical import Historical
from cvaropt.scenarios.scenario_set import ScenarioSet

_PATH_CELLS = 1_000_000
_PILOT_PATHS = 1000


@dataclass(frozen=True, kw_only=True)
class _Filtering(Generator):
    volatility: str = "ewma"
    decay: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.volatility, "volatility", MODELS)
        if self.decay is not None and self.volatility != "ewma":
            raise InputError('decay applies only with volatility="ewma".')
        if self.decay not in (None, "fit"):
            check_number(self.decay, "decay", above=0, below=1)

    def _fit(self, history: History) -> dict[int, Volatility]:
        """Return a model for each column that moves; a constant one stays as it is."""
        history.require(2, "A volatility model")
        models = {}
        for column in np.flatnonzero(np.ptp(history.values, axis=0)).tolist():
            series = pd.Series(history.values[:, column], history.index)
            with history.fitting(column) as pass_on:
                models[column] = filter_returns(series, self.volatility, self.decay or DECAY)
                pass_on(models[column].notes)
        return models


@dataclass(frozen=True, kw_only=True)
class VolatilityAdjusted(_Filtering, key="volatility-adjusted"):
    """Each past return, scaled from its asset's volatility then to its volatility now.

    Parameters
    ----------
    horizon : int or str
        Consecutive periods compounded into a scenario, all at today's volatility.
    window : int, optional
        Use only this many of the latest periods.
    volatility : str
        A model of `estimation.fit_volatility`, such as "ewma", "garch" or "gjr".
    decay : float or "fit", optional
        Of "ewma"; 0.94 by default.

    References
    ----------
    Hull and White (1998), Incorporating volatility updating into the historical simulation method.

    Examples
    --------
    >>> generator = co.scenarios.VolatilityAdjusted(window=240)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(240 scenarios, 12 assets, 1 month)
    """

    def _generate(self, history: History, progress: Progress) -> ScenarioSet:
        history.require_priced()
        adjusted = history.values.copy()
        for column, model in self._fit(history).items():
            adjusted[:, column] = model.simulate(model.residuals.to_numpy()[None])[0]
        history.floor(adjusted)
        history.values = adjusted
        return Historical()._generate(history, progress)


@dataclass(frozen=True, kw_only=True)
class FilteredHistorical(_Filtering, Simulation, key="filtered"):
    """Paths of resampled dates, along which each asset's volatility responds to its shocks.

    All assets take their standardised residual from the same date, which keeps their dependence.

    Parameters
    ----------
    size, seed : int
    horizon, window, volatility, decay
        As for `VolatilityAdjusted`.

    References
    ----------
    Barone-Adesi, Giannopoulos and Vosper (1999), VaR without correlations.

    Examples
    --------
    >>> generator = co.scenarios.FilteredHistorical(horizon=3, size=1000)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(1,000 scenarios, 12 assets, 3 months)
    """

    def _model(self, history: History, rng: np.random.Generator) -> Model:
        models = self._fit(history)
        residuals = {column: model.residuals.to_numpy() for column, model in models.items()}
        step = max(1, _PATH_CELLS // (history.steps * len(history.assets)))

        def draw(out: Array) -> None:
            for start in range(0, len(out), step):
                total = out[start : start + step]
                dates = rng.integers(len(history.values), size=(history.steps, len(total)))
                paths = history.values[dates]
                for column, model in models.items():
                    paths[:, :, column] = model.simulate(residuals[column][dates])
                history.floor(paths)
                total[:] = paths[0]
                for period in paths[1:]:
                    history.accumulate(total, period)

        mean = history.compounded(history.values[0]).copy()  # right for the constant columns
        for column, model in models.items():
            mean[column] = _mean(model, history.steps, history.priced[column])
        return Model(draw, mean)


def _mean(model: Volatility, steps: int, priced: bool) -> float:
    """Add up each period's expected gain along pilot paths, which are the same for every seed.

    Given its volatility a period's mean is known, so the shocks' own noise never enters.
    """
    residuals = model.residuals.to_numpy()
    shocks = np.random.default_rng(0).choice(residuals, (steps, _PILOT_PATHS))
    returns, volatility = model._run(shocks, standardised=True)
    gains = model.mean(volatility) + volatility * residuals.mean()
    if priced:
        # Runaway paths would make a mean of any size; past 100% a period they count no further.
        gains = np.clip(gains, -1, 1)
        gains[1:] *= np.cumprod(np.maximum(1 + returns[:-1], 0), axis=0)
    return float(gains.sum(axis=0).mean())
