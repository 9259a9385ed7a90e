"""Every public function that takes data gives one answer, whatever kind of table holds it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cvaropt as co
from cvaropt import backtest, estimation, instruments, risk, scenarios

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RNG = np.random.default_rng(0)
DAYS = pd.bdate_range("2021-01-04", periods=130, name="Date")
# The last rows are the wildest, so that a model run backwards gives another figure.
SHOCKS = RNG.normal(size=(130, 4)) * np.linspace(0.004, 0.02, 130)[:, None]
RETURNS = pd.DataFrame(SHOCKS[:, :3] + SHOCKS[:, 3:] + 1e-3, DAYS, list("ABC"))
INDEX = pd.DataFrame(SHOCKS[:, 3:], DAYS, ["M"])
PRICES = 100 * (1 + RETURNS).cumprod()
RATES = 0.03 + RETURNS / 10
LIMITS = 0.01 + 0.5 * INDEX.abs()
WEIGHTS = {"C": 0.2, "A": 0.5, "B": 0.3}
GOAL = co.Minimize(co.CVaR(0.9))
BOOK = instruments.Book(
    {"a": instruments.Equity(spot="A", quantity=2), "b": instruments.Equity(spot="B", quantity=0)},
    {"A": 100.0, "B": 100.0},
)


def arrow(table):
    pytest.importorskip("pyarrow")
    return table.to_arrow()


def polars(table):
    dates = table.index.date.tolist()
    return pl.DataFrame({"Date": dates} | {name: table[name].to_numpy() for name in table})


def two_levels(table):
    return pd.concat({"Close": table}, axis=1, names=["Price", "Ticker"])


KINDS = {
    "polars": polars,
    "arrow": lambda table: arrow(polars(table)),
    "date column": lambda table: table.reset_index(),
    "text": lambda table: table.set_axis(table.index.strftime("%Y-%m-%d")),
    "date objects": lambda table: table.set_axis(table.index.date),
    "periods": lambda table: table.to_period("D"),
    "zoned": lambda table: table.tz_localize("Asia/Tokyo"),
    "two levels": two_levels,
}


def generated(generator):
    return lambda t: generator.generate(t(RETURNS)).returns


def written(result):
    result.save("result.json")
    co.report.write(result, "report.html")
    return co.load_result("result.json").weights


MANDATE = {
    "format": "cvaropt-mandate/1",
    "objective": {"goal": "max-return"},
    "weights": {"assets": {"C": {"max": 0.6}}},
    "groups": {"g": {"assets": ["A", "B"], "max": 0.5}},
}


# Each takes `t`, which turns a table into the kind under test. A second table left as it is
# checks that two kinds meet.
ON_TABLES = {
    "ScenarioSet": lambda t: co.ScenarioSet(t(RETURNS)).returns,
    "optimize": lambda t: co.optimize(t(RETURNS), GOAL, [co.Group(["A"]) <= 0.2]).weights,
    "drawdown": lambda t: co.optimize(t(RETURNS), co.Minimize(co.CDaR(0.9))).weights,
    "cash": lambda t: co.optimize(t(RETURNS), GOAL, [co.Cash(0, 0.1)]).weights,
    "tracking": lambda t: co.optimize(t(RETURNS), GOAL, [co.TrackingError("A") <= 0.005]).weights,
    "WorstLoss": lambda t: co.optimize(RETURNS, co.Minimize(co.WorstLoss(t(RETURNS[:9])))).weights,
    "WorstCaseCVaR": lambda t: (
        (
            co.optimize(t(RETURNS), co.Minimize(co.WorstCaseCVaR(0.9, scenarios=[t(RETURNS[70:])])))
        ).weights
    ),
    "frontier": lambda t: co.frontier(t(RETURNS), co.CVaR(0.9), points=3).weights,
    "resample": lambda t: co.resample(co.optimize(t(RETURNS), GOAL), draws=3).table,
    "Mandate": lambda t: co.Mandate.from_dict(MANDATE).optimize(t(RETURNS)).weights,
    "save and report": lambda t: written(co.optimize(t(RETURNS), GOAL)),
    "trade_list": lambda t: co.trade_list(
        co.optimize(t(RETURNS), GOAL), t(PRICES), cash=1e5
    ).table.select_dtypes("number"),
    "fit": lambda t: co.PortfolioOptimizer(GOAL).fit(t(RETURNS)).score(t(RETURNS[list("CAB")])),
    "var": lambda t: risk.var(t(RETURNS), WEIGHTS),
    "decompose": lambda t: risk.decompose(t(RETURNS), WEIGHTS, groups={"A": "x", "B": "x"}),
    "diversification": lambda t: risk.diversification(t(RETURNS), WEIGHTS),
    "incremental": lambda t: risk.incremental(t(RETURNS), WEIGHTS, {"A": 0.1}),
    "best_hedge": lambda t: risk.best_hedge(t(RETURNS), WEIGHTS, assets=["B"]),
    "estimate": lambda t: risk.estimate(t(INDEX), "normal", volatility="ewma").var,
    "benchmark": lambda t: risk.estimate(RETURNS.A, "age-weighted", benchmark=t(INDEX)).var,
    "factor_risk": lambda t: risk.factor_risk(t(RETURNS), WEIGHTS, factors=INDEX, decay=0.9).betas,
    "fit_volatility": lambda t: estimation.fit_volatility(t(INDEX), "ewma").forecast,
    "fit_distribution": lambda t: estimation.fit_distribution(t(INDEX), "normal").ppf(0.1),
    "normality": lambda t: estimation.normality(t(INDEX)).select_dtypes("number"),
    "qq": lambda t: estimation.qq(t(INDEX)),
    "mean_excess": lambda t: estimation.mean_excess(t(INDEX)),
    "Historical": generated(scenarios.Historical(window=50)),
    "VolatilityAdjusted": generated(scenarios.VolatilityAdjusted()),
    "BlockBootstrap": generated(scenarios.BlockBootstrap(size=50, horizon=3)),
    "MonteCarlo": generated(scenarios.MonteCarlo(size=50, window=50)),
    "FactorGrid": generated(instruments.FactorGrid(window=50)),
    "FactorModel": lambda t: (
        scenarios.FactorModel(factors=t(INDEX), size=50).generate(RETURNS).returns
    ),
    "entropy_pooling": lambda t: (
        scenarios.entropy_pooling(t(RETURNS), [scenarios.MeanView("A", "==", 0.0)]).probabilities
    ),
    "black_litterman": lambda t: scenarios.black_litterman(
        t(RETURNS), WEIGHTS, [scenarios.MeanView("A", "==", 0.0)]
    ).mean(),
    "forecast": lambda t: backtest.forecast(t(INDEX), window=100).var,
    "compare": lambda t: backtest.compare(t(INDEX), ["normal"], 0.9, window=60).table.select_dtypes(
        "number"
    ),
    "evaluate": lambda t: backtest.evaluate(t(INDEX), LIMITS.M, 0.9).table.astype(float),
    "evaluate var": lambda t: backtest.evaluate(INDEX.M, t(LIMITS), 0.9).table.astype(float),
    "walk_forward": lambda t: (
        backtest.walk_forward(t(RETURNS), backtest.Strategy(GOAL), window=100, rebalance=15).returns
    ),
    "sweep": lambda t: (
        backtest.sweep(
            t(RETURNS),
            lambda level: backtest.Strategy(co.Minimize(co.CDaR(level))),
            {"level": [0.9]},
        )
        .select_dtypes("number")
        .drop(columns="seconds", errors="ignore")
    ),
    "plot_losses": lambda t: len(co.report.plot_losses(t(RETURNS), WEIGHTS).to_json()) > 0,
    "plot_contributions": lambda t: co.report.plot_contributions(t(RETURNS), WEIGHTS).data[0].x,
    "stress": lambda t: instruments.stress(t(RETURNS), WEIGHTS).losses,
    "stress a book": lambda t: instruments.stress(t(PRICES), BOOK).losses,
    "add_stress": lambda t: instruments.add_stress(t(RETURNS), t(RETURNS[:1] * 9), 0.1).mean(),
    "Book.at": lambda t: BOOK.at(t(PRICES)).value,
    "Book.scenarios": lambda t: BOOK.scenarios(t(PRICES)).returns,
    "book_risk": lambda t: instruments.book_risk(t(RETURNS), BOOK, methods=["full"]).cvar,
    "book_forecasts": lambda t: (
        instruments.book_forecasts(t(PRICES), BOOK, window=125, methods=["full"]).var
    ),
    "hedge": lambda t: co.hedge(t(RETURNS), BOOK, lower=-5).quantities,
    "Vasicek": lambda t: instruments.Vasicek(size=20).generate(t(RATES)).returns,
}

HOLDERS = {
    "polars rows": lambda values: pl.DataFrame({"name": [*values], "size": [*values.values()]}),
    "polars row": lambda values: pl.DataFrame({name: [x] for name, x in values.items()}),
    "pandas rows": lambda values: pd.DataFrame(values.items(), columns=["Ticker", "size"]),
    "polars series": lambda values: pl.Series([values[name] for name in "ABC"]),
}
COVARIANCE = RETURNS.cov()
BY_ASSET = {
    "weights": lambda t: risk.cvar(
        RETURNS, t(WEIGHTS), benchmark=t({"A": 1.0, "C": 0.0, "B": 0.0})
    ),
    "expected_returns": lambda t: (
        co.optimize(
            RETURNS,
            co.Maximize(co.ExpectedReturn()),
            [co.Cash(0.1, 0.2)],
            expected_returns=t(WEIGHTS),
        ).weights
    ),
    "Bounds": lambda t: co.optimize(RETURNS, GOAL, [co.Bounds(0, t(WEIGHTS))]).weights,
    "Turnover": lambda t: co.optimize(RETURNS, GOAL, [co.Turnover(t(WEIGHTS)) <= 0.05]).weights,
    "Exposure": lambda t: co.optimize(RETURNS, GOAL, [co.Exposure(t(WEIGHTS)) <= 0.25]).weights,
    "benchmark": lambda t: co.optimize(RETURNS, co.Minimize(co.CVaR(benchmark=t(WEIGHTS)))).weights,
    "RiskBudget": lambda t: (
        co.optimize(RETURNS, co.RiskBudget(co.Volatility(), t(WEIGHTS))).weights
    ),
    "Moments": lambda t: risk.var(
        scenarios.Moments(mean=t(WEIGHTS), covariance=COVARIANCE), WEIGHTS
    ),
    "with_means": lambda t: co.ScenarioSet(RETURNS).with_means(t(WEIGHTS)).mean(),
    "stress": lambda t: instruments.stress(RETURNS, t(WEIGHTS)).table["loss"],
    "delta_gamma": lambda t: risk.delta_gamma(t(WEIGHTS), t(WEIGHTS), COVARIANCE).var,
    "pv01_var": lambda t: instruments.pv01_var(t(WEIGHTS), 1e6 * COVARIANCE).var,
    "initial": lambda t: (
        backtest.walk_forward(
            RETURNS, backtest.Strategy(GOAL), window=120, initial=t(WEIGHTS), costs=0.01
        ).returns
    ),
}
BY_NAME = {
    "groups": lambda t: risk.decompose(RETURNS, WEIGHTS, groups=t({"A": "x", "B": "x", "C": "y"})),
    "trade_list": lambda t: co.trade_list(
        t(WEIGHTS),
        t({"A": 9.0, "B": 7.0, "C": 5.0}),
        holdings=t({"A": 1.0, "B": 20.0, "C": 0.0}),
        cash=1e4,
    ).table.select_dtypes("number"),
    "MeanView": lambda t: scenarios.entropy_pooling(
        RETURNS, [scenarios.MeanView(t(WEIGHTS), "==", 0.0)]
    ).mean(),
    "Book.at": lambda t: BOOK.at(t({"B": 7.0, "A": 9.0})).value,
}
ON_MATRICES = {
    "Moments": lambda m: risk.var(scenarios.Moments(mean=WEIGHTS, covariance=m), WEIGHTS),
    "delta_gamma": lambda m: risk.delta_gamma(WEIGHTS, m, m).var,
    "pv01_var": lambda m: instruments.pv01_var(WEIGHTS, m).var,
}


def same(got, expected):
    np.testing.assert_allclose(np.asarray(got, float), np.asarray(expected, float), 1e-6, 1e-8)


@pytest.mark.parametrize("name", ON_TABLES)
def test_newest_first_tables_of_every_kind(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = ON_TABLES[name]
    expected = call(lambda table: table)
    # The kinds differ only inside the door, so each function takes two of them and a third in turn.
    turn = list(KINDS.values())[1 + list(ON_TABLES).index(name) % (len(KINDS) - 2)]
    for kind in (polars, two_levels, turn):
        same(call(lambda table, kind=kind: kind(table[::-1])), expected)


@pytest.mark.parametrize("name", BY_ASSET)
def test_per_asset_inputs_of_every_kind(name):
    expected = BY_ASSET[name](dict)
    for holder in HOLDERS.values():
        same(BY_ASSET[name](holder), expected)


@pytest.mark.parametrize("name", BY_NAME)
def test_inputs_that_need_their_names(name):
    for holder in ("polars rows", "polars row", "pandas rows"):
        same(BY_NAME[name](HOLDERS[holder]), BY_NAME[name](dict))


@pytest.mark.parametrize("name", ON_MATRICES)
def test_matrices_keep_their_names(name):
    bare = pl.DataFrame(COVARIANCE.to_dict("list"))
    for matrix in (bare, bare.with_columns(asset=pl.Series(list("ABC")))):
        same(ON_MATRICES[name](matrix), ON_MATRICES[name](COVARIANCE))
