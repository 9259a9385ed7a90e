"""Mean-reverting interest rates: Vasicek and Cox-Ingersoll-Ross, stepped exactly."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import exprel

from cvaropt._base.checks import check_count, check_number
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import as_pandas, notes_of
from cvaropt._base.horizon import Span, check_horizon, count_periods, infer_horizon
from cvaropt._base.labels import Array, PerAsset, align, positions
from cvaropt._base.memory import check_memory
from cvaropt.estimation.covariance import square_root
from cvaropt.scenarios.scenario_set import ScenarioSet

_LEAST_PERIODS = 12
# Speed of reversion, long-run mean and volatility, all per year.
_Parameters = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class RateModel(ABC):
    """A rate that reverts to `mean` at `speed`. Give all three parameters, or none to fit them.

    Parameters
    ----------
    speed, mean, volatility : float, optional
        Per year, for a rate in decimals.
    horizon : int or str
        What one scenario spans: periods of the history, or words such as "1 year".
    window : int, optional
        Use only this many of the latest periods.
    size, seed : int
    """

    speed: float | None = None
    mean: float | None = None
    volatility: float | None = None
    horizon: Span = 1
    window: int | None = None
    size: int = 100_000
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "horizon", check_horizon(self.horizon))
        if self.window is not None:
            check_count(self.window, "window", least=_LEAST_PERIODS)
        check_count(self.size, "size")
        check_count(self.seed, "seed", least=0)
        if (self.speed, self.mean, self.volatility) != (None, None, None):
            check_number(self.speed, "speed", least=0)
            check_number(self.mean, "mean (a decimal)", above=-1, below=1)
            check_number(self.volatility, "volatility", above=0)
            self._check(np.array([self.mean]), "mean")

    def paths(self, start: float, *, years: float, steps: int = 1) -> pd.DataFrame:
        """Return `size` paths of one rate: a row a path, a column a time in years."""
        if (parameters := self._given()) is None:
            raise InputError("Paths need speed, mean and volatility. Give them, or see fit().")
        self._check(np.array([check_number(start, "start")]), "start")
        step = check_number(years, "years", above=0) / check_count(steps, "steps")
        check_memory(8 * self.size * (steps + 5), f"{self.size:,} paths", "Use a smaller size.")
        random = np.random.default_rng(self.seed)
        rates = np.full((steps + 1, self.size), float(start))
        for now in range(steps):
            normal = random.standard_normal(self.size)
            rates[now + 1] = self._step(rates[now], parameters, step, normal, random)
        times = pd.Index(np.linspace(0, years, steps + 1), name="years")
        return pd.DataFrame(rates.T, columns=times, copy=False)

    def fit(self, levels: pd.DataFrame | pd.Series) -> pd.DataFrame:
        """Estimate `speed`, `mean` and `volatility` for each column of dated rates."""
        table, period = _dated(levels, self.window)
        fits = [self._fit(name, table[name].to_numpy(), period, []) for name in table]
        return pd.DataFrame(fits, table.columns, ["speed", "mean", "volatility"])

    def generate(
        self,
        levels: pd.DataFrame | pd.Series,
        *,
        start: PerAsset | None = None,
        rates: Iterable[Hashable] | None = None,
    ) -> ScenarioSet:
        """Make scenarios of absolute changes over the horizon, from dated levels in decimals.

        Rates set out from `start`, by default their last levels, and their shocks are correlated
        as their past changes are. Columns not among `rates` take normal steps of mean zero.
        """
        table, period = _dated(levels, self.window)
        names, values = table.columns, table.to_numpy()
        first = values[-1] if start is None else align(start, names, "start")
        reverting = range(len(names)) if rates is None else positions(rates, names, "rates")
        check_memory(24 * self.size * len(names), f"{self.size:,} scenarios", "Use a smaller size.")
        notes = notes_of(as_pandas(levels))
        span = count_periods(self.horizon, infer_horizon(table.index))
        steps = np.diff(values, axis=0)
        scale = steps.std(axis=0, ddof=1)
        unit = (steps - steps.mean(axis=0)) / np.where(scale > 0, scale, 1)
        correlation = unit.T @ unit / (len(steps) - 1)
        np.fill_diagonal(correlation, 1)
        random = np.random.default_rng(self.seed)
        normal = random.standard_normal((self.size, len(names))) @ square_root(correlation)
        moves = normal * (scale * np.sqrt(span))
        for column in reverting:
            name, level = names[column], first[[column]]
            self._check(level, repr(name))
            parameters = self._given() or self._fit(name, values[:, column], period, notes)
            if parameters[2] > 0:
                end = self._step(level, parameters, period * span, normal[:, column], random)
                moves[:, column] = end - level
        horizon = infer_horizon(table.index) * span
        dates = table.index[0], table.index[-1]
        return ScenarioSet(moves, horizon=horizon, assets=names, notes=notes, period=dates)

    def _given(self) -> _Parameters | None:
        if self.speed is None or self.mean is None or self.volatility is None:
            return None
        return self.speed, self.mean, self.volatility

    def _fit(self, name: Hashable, rates: Array, period: float, notes: list[str]) -> _Parameters:
        """Regress each rate on the one before, weighting by the model's variance."""
        self._check(rates, repr(name))
        before, after = rates[:-1], rates[1:]
        if np.ptp(before) == 0:
            return 0.0, float(rates[-1]), 0.0
        weights = self._variance(before, (0.0, 0.0, 1.0), period) ** -0.5
        slope, intercept = np.polyfit(before, after, 1, w=weights)
        speed, mean = 0.0, float(rates.mean())
        if 0 < slope < 1 and self._allows(intercept):
            speed, mean = -np.log(slope) / period, intercept / (1 - slope)
        else:
            notes.append(f"{name!r} shows no reversion to a mean, so its speed is taken as 0.")
            warn(notes[-1])
        errors = after - mean - (before - mean) * np.exp(-speed * period)
        scale = np.mean(errors**2 / self._variance(before, (speed, mean, 1.0), period))
        return float(speed), float(mean), float(np.sqrt(scale))

    def _check(self, rates: Array, what: str) -> None:
        if not self._allows(rates.min()):
            raise InputError(
                f"{what} reaches {rates.min():g}, and {type(self).__name__} needs rates above 0. "
                "Vasicek allows any."
            )

    @abstractmethod
    def _allows(self, rate: float) -> bool: ...

    @abstractmethod
    def _variance(self, rates: Array, parameters: _Parameters, years: float) -> Array: ...

    @abstractmethod
    def _step(
        self,
        rates: Array,
        parameters: _Parameters,
        years: float,
        normal: Array,
        random: np.random.Generator,
    ) -> Array: ...


class Vasicek(RateModel):
    """``dr = speed (mean - r) dt + volatility dW``. Rates may be negative.

    Give the three parameters, per year, or none to fit them to each rate. A scenario spans
    `horizon` periods of the history, of which `window` are used; `size` and `seed` set the draws.

    Parameters
    ----------
    speed, mean, volatility : float, optional
    horizon : int or str
    window, size, seed : int

    References
    ----------
    Vasicek (1977), An equilibrium characterization of the term structure.

    Examples
    --------
    >>> model = co.instruments.Vasicek(speed=0.5, mean=0.04, volatility=0.01, size=5000)
    >>> round(float(model.paths(0.02, years=1)[1.0].mean()), 3)
    0.028
    """

    def _allows(self, rate: float) -> bool:
        return True

    def _variance(self, rates: Array, parameters: _Parameters, years: float) -> Array:
        speed, _, volatility = parameters
        return np.full(rates.shape, volatility**2 * years * exprel(-2 * speed * years))

    def _step(
        self,
        rates: Array,
        parameters: _Parameters,
        years: float,
        normal: Array,
        random: np.random.Generator,
    ) -> Array:
        speed, mean, _ = parameters
        spread = np.sqrt(self._variance(rates, parameters, years))
        return mean + (rates - mean) * np.exp(-speed * years) + spread * normal


class CIR(RateModel):
    """``dr = speed (mean - r) dt + volatility sqrt(r) dW``. Rates never go below zero.

    Parameters
    ----------
    speed, mean, volatility, horizon, window, size, seed
        As for `Vasicek`.

    References
    ----------
    Cox, Ingersoll and Ross (1985), A theory of the term structure of interest rates.

    Examples
    --------
    >>> model = co.instruments.CIR(speed=0.5, mean=0.04, volatility=0.05, size=5000)
    >>> round(float(model.paths(0.02, years=1)[1.0].mean()), 3)
    0.028
    """

    def _allows(self, rate: float) -> bool:
        return rate > 0

    def _variance(self, rates: Array, parameters: _Parameters, years: float) -> Array:
        speed, mean, volatility = parameters
        span = years * exprel(-speed * years)
        return volatility**2 * span * (rates * np.exp(-speed * years) + mean * speed * span / 2)

    def _step(
        self,
        rates: Array,
        parameters: _Parameters,
        years: float,
        normal: Array,
        random: np.random.Generator,
    ) -> Array:
        speed, mean, volatility = parameters
        scale = volatility**2 * years * exprel(-speed * years) / 4
        freedom = 4 * speed * mean / volatility**2
        centre = rates * np.exp(-speed * years) / scale
        # A noncentral chi-square, written so that `normal` carries the correlation.
        if freedom > 1:
            rest = random.chisquare(freedom - 1, len(normal))
            return scale * ((normal + np.sqrt(centre)) ** 2 + rest)
        draws = random.noncentral_chisquare(max(freedom, 1e-12), centre, len(normal))
        if len(rates) == 1:  # all share one law, so they can be dealt out in the order of `normal`
            draws = np.sort(draws)[np.argsort(np.argsort(normal))]
        return scale * draws


def _dated(levels: pd.DataFrame | pd.Series, window: int | None) -> tuple[pd.DataFrame, float]:
    """Return the checked levels, oldest first, and the years in one period."""
    checked = ScenarioSet(levels)
    if checked.horizon.per_year is None or len(checked) <= _LEAST_PERIODS:
        raise InputError(
            f"A rate model needs over {_LEAST_PERIODS} levels, indexed by daily, weekly, monthly, "
            "quarterly or yearly dates."
        )
    return checked.returns.sort_index().tail(
        1 + (window or len(checked))
    ), 1 / checked.horizon.per_year
