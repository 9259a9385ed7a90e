import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import cvaropt as co
from tests.markets import least_cvar, market, plain_cvar

RETURNS = market(200, 4)
EVERY_50 = ("--window", 100, "--rebalance", 50)
MANDATE = """format = "cvaropt-mandate/1"
objective = { goal = "max-return", confidence = 0.9 }
weights = { min = -0.2, max = 0.9 }
groups.G = { assets = ["A0", "A1"], max = 0.1 }
costs = { buy = "20bp", sell = "20bp", holding_period = 50 }
"""


@pytest.fixture
def walk(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("returns.csv")
    Path("mandate.toml").write_text(MANDATE)
    return lambda *options, file="returns.csv": cli("walk-forward", file, *EVERY_50, *options)


def document(done):
    assert done.code == 0, done.err
    return json.loads(done.out)


def books(strategy):
    """Yield each date's window of returns and its weights."""
    for date, weights in strategy["weights"].items():
        yield RETURNS[:date][-100:], pd.Series(weights)


def test_each_strategy_is_what_its_name_says(walk):
    limits = "--max-weight", "45%", "--max-var", "1.5%", "--var-method", "normal"
    found = document(walk(*limits, "--json"))["strategies"]
    assert list(found) == ["cvar", "markowitz", "var", "equal"]
    for (past, cvar), (_, markowitz), (_, var), (_, equal) in zip(
        *map(books, found.values()), strict=True
    ):
        assert plain_cvar(-past @ cvar, 0.95) == pytest.approx(least_cvar(past, 0.95, upper=0.45))
        assert (past @ markowitz).std() < min((past @ other).std() for other in (cvar, var, equal))
        gains = past @ var
        assert norm.ppf(0.95) * gains.std(ddof=0) - gains.mean() <= 0.015 + 1e-8
        assert gains.mean() > (past @ markowitz).mean()
        assert list(equal) == [0.25] * 4


def test_a_mandates_limits_bind_its_rivals_and_all_pay_its_costs(walk):
    found = document(walk("--mandate", "mandate.toml", "--max-weight", 0.7, "--json"))
    assert found["confidence"] == 0.9
    assert list(found["strategies"]) == ["mandate", "cvar", "markowitz", "equal"]
    for name, strategy in found["strategies"].items():
        first = next(iter(strategy["rebalances"].values()))
        assert first["cost"] == pytest.approx(0.002 * first["turnover"])
        for _, weights in books(strategy) if name != "equal" else ():
            assert weights["A0"] + weights["A1"] <= 0.1 + 1e-8 and weights.max() <= 0.7 + 1e-8
    assert next(books(found["strategies"]["mandate"]))[1].min() == pytest.approx(-0.2)


def test_turnover_is_capped_from_the_initial_book(walk):
    options = "--strategies", "cvar", "--initial", "A0=1", "--max-turnover", "10%", "--cost", "5bp"
    log = document(walk(*options, "--json"))["strategies"]["cvar"]["rebalances"]
    assert [(row["turnover"], row["cost"]) for row in log.values()] == [
        pytest.approx((0.1, 0.1 * 0.0005))
    ] * 2


def test_a_soft_cap_on_turnover_gives_way_only_as_far_as_it_must(walk):
    limits = "--max-weight", "70%", "--max-turnover", "10%", "--soft", "max-turnover"
    found = document(walk("--strategies", "cvar", "--initial", "A0=1", *limits, "--json"))
    first = next(iter(found["strategies"]["cvar"]["rebalances"].values()))
    assert first["turnover"] == pytest.approx(2 * 0.3, abs=1e-5)


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
def test_a_mandates_currency_converts_the_returns_once_for_every_strategy(walk):
    local = 100 * (1 + RETURNS).cumprod()
    rate = pd.Series(1.1 * (1 + market(200, 5)["A4"].to_numpy()).cumprod(), local.index)
    euros = local.assign(A0=local["A0"] / rate)
    local.to_csv("local.csv")
    rate.rename("DEXUSEU").to_csv("fx.csv")
    Path("euro.toml").write_text(
        f'{MANDATE}currency = {{ base = "EUR", rates = "fx.csv", assets = {{ A0 = "USD", '
        '"*" = "EUR" } }\n'
    )
    names, mandate = ["mandate", "cvar", "equal"], co.Mandate.load("euro.toml")
    run = partial(co.backtest.walk_forward, window=100, rebalance=50)
    plain = run(euros.pct_change()[1:], names, mandate=co.Mandate.load("mandate.toml")).wealth
    returns = local.pct_change()[1:]
    assert np.allclose(run(returns, names, mandate=mandate).wealth, plain)
    assert np.allclose(run(returns, mandate).wealth.iloc[:, 0], plain["mandate"])
    assert np.allclose(
        run(returns, [mandate, "cvar"], mandate=mandate).wealth.iloc[:, 0], plain["mandate"]
    )
    options = "--strategies", ",".join(names), "--mandate", "euro.toml", "--output", "table.csv"
    assert walk(*options, file="local.csv").code == 0
    assert np.allclose(pd.read_csv("table.csv")["total_return"], plain.iloc[-1] - 1)


def test_a_price_file_keeps_its_late_listing_and_its_delisting(walk):
    prices = 100 * (1 + RETURNS).cumprod()
    prices.iloc[:40, 0] = prices.iloc[130:, 1] = np.nan
    prices.to_csv("prices.csv")
    done = walk("--strategies", "equal", "--json", file="prices.csv")
    weights = pd.DataFrame(document(done)["strategies"]["equal"]["weights"]).T
    assert (3 * weights).round(9).to_numpy().tolist() == [[0, 1, 1, 1], [1, 0, 1, 1]]
    assert done.err.count("no longer listed: 'A1'") == 1


def test_the_table_the_workbook_and_the_report_agree(walk):
    done = walk("--strategies", "equal", "--output", "out.xlsx", "--report", "out.html")
    growth = [(1 + RETURNS[start : start + 50]).prod().mean() for start in (100, 150)]
    total = np.prod(growth) - 1
    sheets = pd.read_excel("out.xlsx", sheet_name=None, index_col=0, engine="openpyxl")
    assert sheets["Comparison"].loc["equal", "total_return"] == pytest.approx(total)
    assert sheets["Wealth"]["equal"].iloc[-1] == pytest.approx(1 + total)
    assert f"{total:.2%}" in done.out
    assert f"{abs(total):.2%}" in Path("out.html").read_text("utf-8")


def test_the_json_of_version_1_is_still_what_is_written(walk):
    saved = json.loads((Path(__file__).parents[2] / "samples" / "walk-forward-1.json").read_text())
    found = document(walk("--strategies", "cvar", "--end", "1990-05-25", "--json"))

    def holds(new, old):
        return not isinstance(old, dict) or all(k in new and holds(new[k], old[k]) for k in old)

    assert found["format"] == saved["format"] and holds(found, saved)


def test_a_function_and_an_index_stand_beside_named_strategies(walk):
    Path("own.py").write_text("def first(window):\n    print('hello')\n    return {'A0': 1}\n")
    (100 * (1 + RETURNS["A0"]).cumprod()).to_csv("market.csv")
    options = "--strategies", "ledoit-wolf,own.py:first", "--index", "market.csv", "--index", "A3"
    found = document(walk(*options, "--baseline", "market", "--sharpe-rate", "1bp", "--json"))
    first, market, other = (found["strategies"][name] for name in ("first", "market", "A3"))
    assert first["total_return"] == pytest.approx(market["total_return"])
    assert first["differences"]["return"]["verdict"] == "no clear difference"
    assert other["years"] == {"1990": pytest.approx((1 + RETURNS["A3"][100:]).prod() - 1)}
    assert list(next(books(found["strategies"]["ledoit-wolf"]))[1].index) == ["A0", "A1", "A2"]
    assert found["verdict"].startswith("Against market") and found["risk_free"] == 1e-4


def test_every_output_carries_the_verdict(walk):
    done = walk("--strategies", "markowitz,ledoit-wolf", "--output", "o.xlsx", "--report", "o.html")
    words = "no clear difference in return or risk for markowitz"
    assert words in " ".join(done.out.split()) and words in Path("o.html").read_text("utf-8")
    sheet = pd.read_excel("o.xlsx", "Differences", engine="openpyxl")
    assert (sheet["low"] < sheet["difference"]).all() and len(sheet) == 5


def test_a_fault_in_a_function_is_told_by_its_line(walk):
    Path("own.py").write_text("def broken(window):\n    return 1 / 0\n")
    done = walk("--strategies", "own.py:broken")
    assert done.code == 2 and "own.py, line 2: ZeroDivisionError" in done.err
    assert "Did you mean 'broken'" in walk("--strategies", "own.py:brokn").err


def test_a_caution_of_every_date_is_told_once(walk):
    done = walk("--strategies", "cvar", "--confidence", 0.999, "--rebalance", 10)
    assert done.code == 0
    assert sum("likewise on 9 more dates" in line for line in done.err.splitlines()) == 1
    assert len(done.err.splitlines()) <= 3


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--strategies", "var"], 2, "needs --max-var"),
        (["--strategies", "markovitz"], 2, "Did you mean 'markowitz'"),
        (["--strategies", "cvar", "--max-var", 0.02], 2, "Add it to --strategies"),
        (["--mandate", "mandate.toml", "--cost", "5bp"], 2, "its own costs"),
        (["--cost", 10], 2, "--cost"),
        (["--index", "A9"], 2, "neither a column nor a file"),
        (["--baseline", "best"], 2, "baseline"),
        (["--jobs", 0], 2, "--jobs"),
        (["--window", 500], 2, "Shorten the window"),
        (["--report", "out.pdf"], 2, ".html"),
        (["--output", "returns.csv"], 2, "Will not overwrite"),
        (["--max-weight", 0.1], 3, "No date has a portfolio"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(walk, options, code, words):
    done = walk("--output", "out.json", *options)
    assert (done.code, done.out) == (code, "") and words in done.err
    assert not Path("out.json").exists()
