"""Rolling forecasts, each made from the returns before its period and no others."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_confidence, check_count
from cvaropt._base.dates import label
from cvaropt._base.errors import CvaroptError, InputError, SolverError, tell
from cvaropt._base.horizon import Horizon, Span, count_periods, infer_horizon
from cvaropt._base.labels import Array
from cvaropt._base.notebook import as_html
from cvaropt.backtest.parallel import completed, runs_here
from cvaropt.backtest.var.evaluation import Backtest, evaluate
from cvaropt.backtest.var.windows import all_windows, is_closed_form, sample_probability
from cvaropt.estimation.series import SeriesLike, as_returns
from cvaropt.estimation.volatility import standardise
from cvaropt.risk.horizons import choose_scaling, over_horizon
from cvaropt.risk.model import HISTORICAL, Empirical, Fit, Model, Settings, choose
from cvaropt.risk.tail import warn_if_thin

REFIT = 20
_FITS_IN_A_TASK = 16


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Forecasts, each at the date of the return it was made for.

    Attributes
    ----------
    returns, var, cvar : Series
    volatility, probabilities : Series or None
        The forecast standard deviation, and the forecast probability of a return no higher than
        the one that came. None beyond one period.

    Examples
    --------
    >>> returns = co.data.demo_returns()["Money"]
    >>> forecasts = co.backtest.forecast(returns, confidence=0.95, window=120)
    >>> forecasts.evaluate("2007", "2009").exceptions
    8
    """

    method: str
    confidence: float
    horizon: Horizon
    window: int
    returns: pd.Series = field(repr=False)
    var: pd.Series = field(repr=False)
    cvar: pd.Series = field(repr=False)
    volatility: pd.Series | None = field(repr=False)
    probabilities: pd.Series | None = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def _repr_html_(self) -> str:
        headline = f"Forecasts by {self.method}, at {100 * self.confidence:g}% over {self.horizon}."
        table = pd.DataFrame({"returns": self.returns, "var": self.var, "cvar": self.cvar})
        return as_html(headline, table, notes=self.notes)

    def evaluate(
        self,
        start: object = None,
        end: object = None,
        *,
        test_size: float = 0.05,
        seed: int = 0,
    ) -> Backtest:
        """Run every test on the forecasts, or on those from `start` to `end`, both included."""
        span = slice(start, end)
        try:
            returns = self.returns.loc[span]
        except (TypeError, KeyError, ValueError):
            returns = self.returns.iloc[:0]
        if returns.empty:
            first, last = map(label, self.returns.index[[0, -1]])
            raise InputError(f"No forecasts from {start} to {end}; they run {first} to {last}.")
        backtest = evaluate(
            returns,
            self.var.loc[span],
            self.confidence,
            self.cvar.loc[span],
            volatility=None if self.volatility is None else self.volatility.loc[span],
            probabilities=None if self.probabilities is None else self.probabilities.loc[span],
            test_size=test_size,
            seed=seed,
        )
        return backtest if self.horizon.length == 1 else replace(backtest, capital_charge=None)


def forecast(
    returns: SeriesLike,
    method: str = "historical",
    confidence: float = 0.99,
    horizon: Span = 1,
    *,
    window: int = 250,
    volatility: str | None = None,
    refit: int = REFIT,
    scaling: str | float | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Unpack[Settings],
) -> Forecasts:
    """Forecast VaR and CVaR for every period after the first `window`.

    Parameters
    ----------
    returns, method, confidence, volatility, scaling, seed, **settings
        As for `risk.estimate`.
    horizon : int or str
        Periods, or words such as "2 weeks". Beyond one period, forecasts do not overlap, each is
        fitted afresh, and it stands at the last date of its compounded return.
    window : int
        How many earlier returns each forecast is made from.
    refit : int
        Periods between fits; in between, only the volatility moves on. With 1, each forecast
        equals `risk.estimate` on its window. Historical and normal methods with no volatility
        model, "window" or "ewma" of given decay always do.
    n_jobs : int, optional
        Workers that share the fits, as in joblib; -1 is every core.
    progress : callable, optional
        Called with the forecasts done and their total.

    Returns
    -------
    Forecasts

    Examples
    --------
    >>> returns = co.data.demo_returns()["Money"]
    >>> forecasts = co.backtest.forecast(returns, "normal", volatility="ewma", window=120)
    >>> print(f"{forecasts.var['2009-03'].item():.1%}")
    22.0%
    """
    model = choose(method, volatility, check_confidence(confidence), settings)
    notes: list[str] = []
    series = as_returns(returns, notes)
    steps = count_periods(horizon, infer_horizon(series.index))
    return roll(model, series, window, steps, refit, scaling, seed, n_jobs, progress, notes)


def roll(
    model: Model,
    series: pd.Series,
    window: int,
    horizon: int,
    refit: int,
    scaling: str | float | None,
    seed: int,
    n_jobs: int | None,
    progress: Callable[[int, int], None] | None,
    notes: list[str],
) -> Forecasts:
    """Forecast from a checked model and checked returns."""
    count = count_forecasts(len(series), window, horizon)
    refit, seed = check_count(refit, "refit"), check_count(seed, "seed", least=0)
    rule = choose_scaling(scaling, model)
    runs_here(n_jobs)  # a bad value is refused whatever the method
    values = series.to_numpy()
    if model.method in HISTORICAL and (
        thin := warn_if_thin(model.weights(window), model.confidence)
    ):
        notes.append(thin)
    outcomes = values[window : window + count * horizon]
    if horizon > 1:
        if values.min() < -1:
            raise InputError("A horizon compounds simple returns, and some are below -100%.")
        outcomes = np.prod(1 + outcomes.reshape(count, horizon), axis=1) - 1

    if horizon == 1 and is_closed_form(model):
        fitter = _Fitter(model, series, window, 1)
        fitter.at(window)  # refuses a window that is too short
        rows = all_windows(model, values, window)
        for row in np.flatnonzero(~np.isfinite(rows).all(axis=1))[:1]:
            model.fit(series.iloc[row : row + window])  # raises, naming the cause
        runs = [_Run(rows, 1, fitter.failures, fitter.cautions)]
        if progress:
            progress(count, count)
    else:
        fits = range(window, window + count * horizon, refit if horizon == 1 else horizon)
        work = partial(_forecast_run, model, series, window, horizon, rule, seed)
        tasks = {
            first: partial(work, fits[first : first + _FITS_IN_A_TASK])
            for first in range(0, len(fits), _FITS_IN_A_TASK)
        }
        finished, done = {}, 0
        for first, run in completed(tasks, n_jobs):
            finished[first], done = run, done + len(run.rows)
            if progress:
                progress(done, count)
        runs = [finished[first] for first in tasks]
    rows = np.vstack([run.rows for run in runs])
    tell(notes, *_summary(model.name, runs))

    dates = series.index[window + horizon - 1 :: horizon][:count]
    names = ("var", "cvar", "volatility", "probability")
    var, cvar, sd, levels = (
        pd.Series(rows[:, k], dates, name=name) for k, name in enumerate(names)
    )
    return Forecasts(
        method=model.name,
        confidence=model.confidence,
        horizon=infer_horizon(series.index) * horizon,
        window=window,
        returns=pd.Series(outcomes, dates, name="returns"),
        var=var,
        cvar=cvar,
        volatility=sd if horizon == 1 else None,
        probabilities=levels if horizon == 1 else None,
        notes=tuple(notes),
    )


def count_forecasts(length: int, window: int, horizon: int) -> int:
    window = check_count(window, "window", least=2)
    if length < window + horizon:
        raise InputError(
            f"A window of {window:,} leaves nothing to forecast in {length:,} returns. "
            "Use a shorter window or more returns."
        )
    return (length - window) // horizon


class _Run(NamedTuple):
    """The forecasts from some consecutive fits, as rows of `all_windows`."""

    rows: Array
    fits: int
    failures: list[str]
    cautions: list[str]


def _forecast_run(
    model: Model,
    series: pd.Series,
    window: int,
    horizon: int,
    scaling: str | float,
    seed: int,
    fits: range,
) -> _Run:
    fitter = _Fitter(model, series, window, fits.step)
    if horizon == 1:
        rows = np.vstack([fitter.one_period(now, now + fits.step) for now in fits])
    else:
        rows = np.full((len(fits), 4), np.nan)
        rows[:, :2] = [fitter.several_periods(now, horizon, scaling, seed) for now in fits]
    return _Run(rows, len(fits), fitter.failures, fitter.cautions)


class _Fitter:
    """Fits a window every `step` periods. Where a fit fails it keeps the last one, and says so."""

    def __init__(self, model: Model, series: pd.Series, window: int, step: int) -> None:
        self.model, self.series, self.window, self.step = model, series, window, step
        self.values = series.to_numpy()
        self.last: tuple[Fit, int] | None = None
        self.failures: list[str] = []
        self.cautions: list[str] = []

    def at(self, now: int) -> tuple[Fit, int]:
        """Return a fit to returns before `now`, and the period it was made at."""
        try:
            fit = self._fit(now)
        except CvaroptError as error:
            self.failures.append(f"{self._when(now)}: {error}")
            self.last = self.last or self._before(now, error)
            return self.last
        if fit.notes:
            self.cautions.append(f"{self._when(now)}: {fit.notes[0]}")
        self.last = fit, now
        return self.last

    def _fit(self, now: int) -> Fit:
        return self.model.fit(self.series.iloc[now - self.window : now])

    def _when(self, now: int) -> str:
        return f"for {label(self.series.index[now])}"

    def _before(self, now: int, error: CvaroptError) -> tuple[Fit, int]:
        """Make again the last fit that worked, which was another task's."""
        for then in range(now - self.step, self.window - 1, -self.step):
            try:
                return self._fit(then), then
            except CvaroptError as earlier:
                error = earlier
        raise type(error)(f"In the first window, {self._when(self.window)}: {error}") from None

    def one_period(self, now: int, stop: int) -> Array:
        """Return the rows of `all_windows` for the periods from `now` up to `stop`."""
        fit, since = self.at(now)
        law, confidence, outcomes = fit.law, self.model.confidence, self.values[now:stop]
        shift: Array | float = 0.0
        stretch = np.ones(len(outcomes))
        if fit.volatility is not None:
            stretch = fit.volatility.follow(self.values[since:stop])[now - since :]
            shift = fit.volatility.mean(stretch)
        levels = law.cdf(standardise(outcomes - shift, stretch))
        if isinstance(law, Empirical):
            levels = sample_probability(levels, self.window)
        var, cvar = stretch * law.var(confidence) - shift, stretch * law.cvar(confidence) - shift
        return np.column_stack([var, cvar, stretch * law.sd, np.clip(levels, 0, 1)])

    def several_periods(
        self, now: int, horizon: int, scaling: str | float, seed: int
    ) -> tuple[float, float]:
        fit, since = self.at(now)
        if since < now and fit.volatility is not None:
            fit = Fit(fit.law, fit.sample, fit.volatility.after(self.values[since:now]))
        past = self.values[now - self.window : now]
        figures = over_horizon(fit, past, self.model.confidence, horizon, scaling, seed=seed)
        return figures.var, figures.cvar


def _summary(name: str, runs: list[_Run]) -> list[str]:
    """Say what went wrong, once for all windows. Refuse if most fits failed."""
    tried, lines = sum(run.fits for run in runs), []
    if failures := [failure for run in runs for failure in run.failures]:
        counted = f"{len(failures):,} of {tried:,} fits failed"
        if 2 * len(failures) > tried:
            raise SolverError(f"{counted}. The first, {failures[0]}")
        lines.append(
            f"{name}: {counted}, and the fit before each was kept. The first, {failures[0]}"
        )
    if cautions := [caution for run in runs for caution in run.cautions]:
        counted = f"{len(cautions):,} of {tried:,} fits are doubtful. The first, "
        lines.append(f"{name}: {counted if tried > 1 else ''}{cautions[0]}")
    return lines
