"""Work other than solving. Each job returns our call and its yardstick."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from cases import OURS, Case
from scipy.special import ndtr

import cvaropt as co

Call = Callable[[], Any]


def _generate(case: Case, returns: pd.DataFrame) -> tuple[Call, Call]:
    size, history = case.shape[0], returns[:2_500].copy()
    regimes = [
        (chance, co.scenarios.Moments(mean=history.mean(), covariance=scale * history.cov()))
        for chance, scale in ((0.9, 0.7), (0.1, 4))
    ]
    model = {
        "normal": co.scenarios.MonteCarlo,
        "student": partial(co.scenarios.MonteCarlo, distribution="student-t", dof=5),
        "mixture": partial(co.scenarios.NormalMixture, regimes=regimes),
    }[case.job]
    model(size=10).generate(history)

    def draw() -> None:
        random = np.random.default_rng(0)
        random.standard_normal(case.shape)
        if case.job != "normal":
            random.chisquare(5, size) if case.job == "student" else random.random(size)

    return lambda: model(size=size).generate(history), draw


def _smooth(case: Case, returns: pd.DataFrame) -> tuple[Call, Call]:
    dated = returns.set_axis(pd.bdate_range("2020-01-01", periods=len(returns)))
    generate = partial(co.scenarios.Smoothed().generate, dated)
    solve = partial(co.optimize, objective=co.Minimize(co.CVaR()), constraints=[co.Bounds(0, 0.2)])
    solve(scenarios := generate())
    return lambda: solve(generate()), lambda: solve(scenarios)


def _decompose(case: Case, returns: pd.DataFrame) -> tuple[Call, Call]:
    scenarios, matrix = co.ScenarioSet(returns), returns.to_numpy()
    weights = np.full(case.shape[1], 1 / case.shape[1])
    co.risk.decompose(matrix[:100], weights, revalue=True)
    ours = partial(co.risk.decompose, scenarios, weights, revalue=case.job == "all")
    return ours, lambda: matrix @ weights


def _start(case: Case, returns: pd.DataFrame) -> tuple[Call, Call]:
    def python(program: str, *arguments: str) -> Call:
        return partial(subprocess.run, [program, *arguments], check=True, capture_output=True)

    ours = ("-c", "import cvaropt") if case.job == "import" else ("-m", "cvaropt", "--help")
    return python(sys.executable, *ours), python(returns.attrs["peers"], "-c", "import pypfopt")


def _read(case: Case, returns: pd.DataFrame) -> tuple[Call, Call]:
    path = Path(tempfile.gettempdir(), f"prices-{returns.shape[1]}.csv")
    if not path.exists():
        dates = pd.bdate_range("1995-01-02", periods=len(returns), name="Date")
        (100 * (1 + returns).cumprod()).round(4).set_axis(dates).to_csv(path)
    return partial(co.read_prices, path), partial(pd.read_csv, path, index_col=0, parse_dates=True)


def _roll(case: Case, returns: pd.DataFrame) -> tuple[Call, Call]:
    series = returns.iloc[:, 0]
    model = {"method": "normal", "volatility": "ewma"} if case.job == "ewma" else {}
    model = {"method": "historical"} | model

    def loop() -> Any:
        days = range(250, len(series))
        return [co.risk.estimate(series.iloc[day - 250 : day], **model).var for day in days]

    co.risk.estimate(series, **model)
    return partial(co.backtest.forecast, series, window=250, **model), loop


def _revalue(case: Case, returns: pd.DataFrame) -> tuple[Call, Call]:
    count, options = case.shape
    random = np.random.default_rng(0)
    terms = list(
        zip(random.uniform(80, 120, options), random.uniform(0.1, 2, options), strict=True)
    )
    moves = pd.DataFrame(random.normal(0, [0.01, 0.05], (count, 2)), columns=["spot", "vol"])
    call = partial(co.instruments.Option, "call", spot="spot", rate=0.03, volatility="vol")
    calls = {
        f"call {n}": call(strike=strike, years=years) for n, (strike, years) in enumerate(terms)
    }
    book = co.instruments.Book(calls, {"spot": 100.0, "vol": 0.2})

    def bare() -> Any:
        (spot, volatility), value = (1 + moves.to_numpy().T) * [[100], [0.2]], np.zeros(count)
        for strike, years in terms:
            spread, paid = volatility * np.sqrt(years), strike * np.exp(-0.03 * years)
            d1 = np.log(spot / paid) / spread + spread / 2
            value += spot * ndtr(d1) - paid * ndtr(d1 - spread)
        return value

    return partial(book.pnl, moves, years=1 / 252), bare


def _serve(case: Case, returns: pd.DataFrame) -> tuple[Call, Call]:
    def serve() -> str:
        held = []
        for number in range(10_000):
            measure = co.Variance() if number % 4 == 0 else co.CVaR(0.95)
            co.optimize(returns, co.Minimize(measure), [co.Bounds(0, 0.2 + 1e-5 * number)])
            if number % 1_000 == 999:
                held.append(psutil.Process().memory_info().rss / 1e6)
        return f"{held[0]:.1f} MB after 1,000 solves, {held[-1]:.1f} MB after 10,000"

    return serve, serve


_JOBS = {
    **dict.fromkeys(["normal", "student", "mixture"], _generate),
    **dict.fromkeys(["components", "all"], _decompose),
    **dict.fromkeys(["import", "help"], _start),
    **dict.fromkeys(["historical", "ewma"], _roll),
    "smoothed": _smooth,
    "read": _read,
    "options": _revalue,
    "service": _serve,
}


def prepare(name: str, case: Case, returns: pd.DataFrame) -> Call:
    ours, yardstick = _JOBS[case.job](case, returns)
    return ours if name == OURS else yardstick
