import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvaropt as co

RETURNS = co.data.demo_returns()[["NoDur", "Enrgy", "Money"]][-400:]
WEIGHTS = {"NoDur": 0.5, "Enrgy": 0.2, "Money": 0.3}
SERIES = RETURNS @ pd.Series(WEIGHTS)


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("returns.csv", index_label="date")
    (tmp_path / "groups.csv").write_text("asset,group\nNoDur,[red]\nEnrgy,b\nMoney,b\n")
    weights = ("--weights", "NoDur=0.5,Enrgy=0.2,Money=0.3")
    return lambda *more, command="risk": cli(command, "returns.csv", *weights, *more)


def test_scenario_risk_by_asset_and_group(run):
    document = json.loads(run("--groups", "groups.csv", "--json").out)
    assert document["format"] == "cvaropt-risk/1"
    assert document["cvar"] == pytest.approx(-np.sort(SERIES)[:20].mean())
    assert document["var"] == pytest.approx(-np.sort(SERIES)[20])
    for part in ("by_asset", "by_group"):
        total = sum(row["component_cvar"] for row in document[part].values())
        assert total == pytest.approx(document["cvar"])
    text = run("--groups", "groups.csv", "--value", 1e6).out
    for words in ("1 month", "[red]", f"{document['cvar']:.2%}", f"{1e6 * document['var']:,.0f}"):
        assert words in text


def test_generator_and_benchmark(run):
    options = ("--scenarios", "normal", "--size", 2000, "--benchmark", "Money=1", "--json")
    scenarios = co.scenarios.MonteCarlo(size=2000).generate(RETURNS)
    expected = co.risk.cvar(scenarios, WEIGHTS, benchmark={"Money": 1})
    assert json.loads(run(*options).out)["cvar"] == pytest.approx(expected)


def test_methods_match_the_library(run):
    options = ["--method", "gpd+ewma,normal", "--decay", 0.97, "--horizon", 3, "--window", 300]
    options += ["--confidence", 0.99, "--interval", "analytic"]
    document = json.loads(run(*options, "--json").out)
    expected = co.risk.estimate(SERIES[-300:], "gpd", 0.99, 3, volatility="ewma", decay=0.97)
    assert (document["var"], document["cvar"]) == pytest.approx((expected.var, expected.cvar), 1e-4)
    assert list(document["methods"]) == ["gpd+ewma", "normal"]
    text = run(*options).out
    for words in ("3 months", f"{expected.cvar:.2%}", "AIC", "Jarque-Bera", "Interval of VaR"):
        assert words in text


def test_factors(run):
    factors = co.data.demo_returns()[["Manuf", "Utils"]]
    factors.to_csv("factors.csv", index_label="date")
    factors.cumsum().to_csv("levels.csv", index_label="date")
    expected = co.risk.factor_risk(RETURNS, WEIGHTS, factors=factors).systematic_var
    (1e4 * factors).to_csv("changes.csv", index_label="date")
    others = ([f"{kind}.csv", "--factor-kind", kind] for kind in ("levels", "changes"))
    for options in (["factors.csv"], *others):
        document = json.loads(run("--factors", *options, "--json").out)
        assert document["systematic_var"] == pytest.approx(expected)
    assert "PC2" in run("--factors", 2).out


def test_a_book_takes_over_the_command(cli):
    examples = Path(__file__).parents[3] / "examples"
    result = cli("risk", examples / "factors.csv", "--book", examples / "book.toml", "--json")
    assert json.loads(result.out)["format"] == "cvaropt-book-risk/1"


@pytest.mark.parametrize("options", [[], ["--method", "normal"], ["--factors", 1]])
def test_outputs(run, options):
    assert run(*options, "--output", "out.xlsx").code == 0
    assert "Notes" in pd.read_excel("out.xlsx", None, engine="calamine")
    run(*options, "--output", "out.csv")
    assert pd.read_csv("out.csv").columns[0] in ("asset", "method", "factor")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--output", "groups.csv", "--groups", "groups.csv"], "Will not overwrite"),
        (["--method", "normal", "--scenarios", "mixture"], "cannot be used with --method"),
        (["--interval", "order"], "without --method"),
        (["--classes", "groups.csv"], "without --factors"),
        (["--book", "book.csv"], "--weights cannot be used with --book"),
        (["--method", "norml"], "Did you mean 'normal'"),
        (["--method", "normal", "--tail", 0.1], "applies only"),
        (["--volatility", "ewma", "--decay", "x"], "--decay"),
        (["--method", "normal", "--window", 401], "at most 400"),
        (["--confidence", 95], "0.95"),
    ],
)
def test_refusals(run, options, words):
    result = run(*options)
    assert (result.code, result.out) == (2, "")
    assert words in result.err


def test_backtest(run):
    options = ("--methods", "historical,normal+ewma", "--confidence", 0.95, "--window", 120)
    document = json.loads(run(*options, "--json", command="backtest").out)
    limits = SERIES.rolling(120).apply(lambda window: np.sort(window)[6], raw=True).shift()
    dates = SERIES.index[limits > SERIES].strftime("%Y-%m-%d").tolist()
    assert document["format"] == "cvaropt-backtest/1"
    assert document["methods"]["historical"]["exception_dates"] == dates
    text = run(*options, "--output", "out.xlsx", command="backtest").out
    assert document["verdict"] in text and "280 forecasts" in text
    assert pd.read_excel("out.xlsx", "historical", engine="calamine")["exception"].sum() == len(
        dates
    )
    assert "Berkowitz" in run("--method", "normal", command="backtest").out
    assert "nothing to forecast" in run("--window", 400, command="backtest").err


def test_a_drift_and_a_rate_may_be_annual_and_a_forgotten_year_is_caught(run):
    def var(*more):
        done = run("--method", "normal", "--json", *more)
        return json.loads(done.out)["methods"]["normal"]["var"], done.err

    driftless, _ = var("--drift", "0")
    stated, said = var("--drift", "6% a year")
    assert stated == pytest.approx(driftless - (1.06 ** (1 / 12) - 1))
    assert "a year" not in said
    assert '"6% a year"' in var("--drift", "6%")[1]
    assert '"4% a year"' in var("--risk-free", "0.04")[1]


@pytest.mark.parametrize(
    "text",
    [
        "Asset;Return a year (%)\nNoDur;6,5\nEnrgy;8\nMoney;3\n",
        "NoDur,6.5% a year\nEnrgy,8% a year\nMoney,3% a year\n",
        "asset,annual return\nNoDur,0.065\nEnrgy,8%\nMoney,0.03\n",
    ],
)
def test_expected_returns_from_a_file(run, text):
    Path("means.csv").write_text(text)
    options = "--expected-returns", "means.csv", "--with-means"
    mean = (np.array([1.065, 1.08, 1.03]) ** (1 / 12) - 1) @ list(WEIGHTS.values())
    expected = -np.sort(SERIES)[:20].mean() + SERIES.mean() - mean
    assert json.loads(run(*options, "--json").out)["cvar"] == pytest.approx(expected)
    assert run(*options, "--output", "means.csv").code == 2


def test_changes_in_a_yield_add_up_over_longer_periods(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.bdate_range("2020-01-01", "2022-12-31", name="date")
    level = pd.Series(3 + np.random.default_rng(0).normal(0, 0.06, len(days)).cumsum(), days)
    level.rename("yield").to_csv("yield.csv")
    (-0.05 * level.resample("BME").last().diff().dropna()).rename("bond").to_csv("bond.csv")
    done = cli("risk", "bond.csv", "--factors", "yield.csv", "--factor-kind", "levels", "--json")
    assert json.loads(done.out)["r_squared"] == pytest.approx(1)


def test_a_holiday_does_not_stop_a_backfill(cli, tmp_path):
    prices = (1 + RETURNS).cumprod() * 100
    prices.iloc[:200, 2] = prices.iloc[50, 0] = np.nan
    prices.to_csv(path := tmp_path / "prices.csv", index_label="date")
    done = cli("risk", path, "--missing", "backfill", "--weights", "NoDur=1", "--json")
    assert "Dropped 2 of 399 rows" in done.err
    kept = RETURNS["NoDur"].drop(RETURNS.index[[0, 50, 51]])
    assert json.loads(done.out)["cvar"] == pytest.approx(co.risk.cvar(kept, [1]))


def test_an_index_in_its_own_file_is_said_not_to_be_converted(run, cli):
    pd.Series(1.1, RETURNS.index, name="EURUSD").asfreq("D").ffill().to_csv("fx.csv")
    (1 + RETURNS[1:]).cumprod().to_csv("prices.csv")
    SERIES.rename("index").to_csv("index.csv")
    options = "--currency", "EUR", "--currencies", "USD", "--fx", "fx.csv"
    tracking = "--benchmark-series", "index.csv", "--max-tracking-error", "5% a year"
    done = cli("optimize", "prices.csv", *options, *tracking)
    assert done.code == 0, done.err
    assert "index.csv is taken to be in EUR" in done.err
