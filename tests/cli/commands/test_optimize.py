import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import least_cvar, plain_cvar, plain_var

RETURNS = co.data.demo_returns().iloc[-80:][["NoDur", "Enrgy", "BusEq", "Utils", "Money"]]
GROWTH = pd.concat([co.data.demo_returns().iloc[[-81]][RETURNS.columns] * 0, RETURNS]) + 1
PRICES = 20 * GROWTH.cumprod()
HELD = pd.Series([0, 0.5, 0, 0, 0.5], RETURNS.columns)
LEAST_CVAR, MOST_RETURN = co.Minimize(co.CVaR()), co.Maximize(co.ExpectedReturn())
MANDATE = """format = "cvaropt-mandate/1"
objective = { goal = "min-risk", confidence = 0.9 }
weights = { max = "40%", max_count = 5, assets.NoDur.max = "60%" }
limit = [{ measure = "turnover", max = "150%" }]
holdings = { cash = 1000, quantities = { Enrgy = 2000, Money = 1000 } }
costs = { buy = "10bp", sell = "10bp", holding_period = 12 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    RETURNS.to_csv("returns.csv")
    Path("m.toml").write_text(MANDATE)


@pytest.fixture
def run(cli):
    return lambda words, file="prices.csv": cli("optimize", file, *shlex.split(words))


def answer(done):
    assert done.code == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_the_json_contract(run, kind):
    found = answer(run(f"--kind {kind} --confidence 0.9 --max-weight 0.3 --json", f"{kind}.csv"))
    losses = -RETURNS @ pd.Series(found["weights"])
    assert (found["format"], found["status"]) == ("cvaropt-result/1", "optimal")
    assert found["gap"] < 1e-8
    assert found["cvar"] == pytest.approx(least_cvar(RETURNS, 0.9, upper=0.3))
    assert found["cvar"] == pytest.approx(plain_cvar(losses, 0.9))
    assert found["var"] == pytest.approx(plain_var(losses, 0.9))
    assert found["expected_return"] == pytest.approx(-losses.mean())


@pytest.mark.parametrize(
    ("words", "objective", "rules"),
    [
        ("--measure variance", co.Minimize(co.Variance()), []),
        ("--min-return 1.3%", LEAST_CVAR, [co.ExpectedReturn() >= 0.013]),
        ("--max-cvar 3.7% --confidence 90%", MOST_RETURN, [co.CVaR(0.9) <= 0.037]),
        ("--max-var 3%", MOST_RETURN, [co.VaR() <= 0.03]),
        ("--max-var 3.5% --var-method normal", MOST_RETURN, [co.VaR(method="normal") <= 0.035]),
        ("--measure var --var-method normal", co.Minimize(co.VaR(method="normal")), []),
        ("--max-volatility 0.03", MOST_RETURN, [co.Volatility() <= 0.03]),
        ("--objective min-risk --max-volatility 0.03", LEAST_CVAR, [co.Volatility() <= 0.03]),
        ("--risk-aversion 0.2", co.Maximize(co.ExpectedReturn() - 0.2 * co.CVaR()), []),
        ("--risk-free 50bp --measure volatility", co.MaximizeRatio(co.Volatility(), 0.005), []),
        ("--objective risk-budget", co.RiskBudget(co.CVaR()), []),
        (
            "--min-weight none --max-gross 1.2 --objective max-return",
            MOST_RETURN,
            [co.Bounds(None), co.GrossExposure() <= 1.2],
        ),
        ("--max-count 2 --solver reference", LEAST_CVAR, [co.Holdings(max_count=2)]),
        ("--min-position 30%", LEAST_CVAR, [co.Holdings(min_weight=0.3)]),
        (
            "--holdings Enrgy=0.5,Money=50% --max-turnover 0.4",
            LEAST_CVAR,
            [co.Turnover(HELD) <= 0.4],
        ),
    ],
)
def test_options_state_the_same_problem_as_python(run, words, objective, rules):
    found, expected = answer(run(f"{words} --json")), co.optimize(RETURNS, objective, rules)
    assert found["objective"] == expected.objective
    assert found["weights"] == pytest.approx(expected.weights.to_dict(), abs=1e-4)


def test_the_confidence_is_that_of_the_figures_under_any_objective(run):
    found = answer(run("--measure variance --confidence 0.8 --json"))
    assert found["cvar"] == pytest.approx(plain_cvar(-RETURNS @ pd.Series(found["weights"]), 0.8))


def test_the_generator_is_chosen(run):
    found = answer(run("--scenarios normal --size 500 --seed 3 --horizon 2 --json"))
    scenarios = co.scenarios.MonteCarlo(size=500, seed=3, horizon=2).generate(RETURNS)
    assert found["cvar"] == pytest.approx(co.optimize(scenarios, LEAST_CVAR).cvar)
    assert found["horizon"] == "2 months"


def test_costs_are_charged_from_the_holdings(run):
    found = answer(run("--holdings Enrgy=0.5,Money=0.5 --cost 1% --holding-period 1 --json"))
    costs = co.TradingCosts(HELD, buy=0.01, sell=0.01, holding_period=1)
    expected = co.optimize(RETURNS, LEAST_CVAR, costs=costs)
    assert found["cost"] == pytest.approx(expected.cost) and expected.cost > 0


@pytest.mark.parametrize(
    "words", ["--mandate m.toml", "--holdings held.csv --cash 1000 --cost 10bp --holding-period 12"]
)
def test_orders_add_up_from_the_holdings(run, words):
    Path("held.csv").write_text("Ticker;Shares\nEnrgy;2000\nMoney;1000\n")
    extras = answer(run(f"{words} --lot-size 10 --json"))["attachments"]
    last, orders = PRICES.iloc[-1], pd.DataFrame(extras["trades"]["orders"]).T
    assert extras["value"] == pytest.approx(1000 + 2000 * last["Enrgy"] + 1000 * last["Money"])
    amounts = orders["trade"] * last[orders.index]
    left = 1000 - amounts.sum() - 0.001 * amounts.abs().sum()
    assert extras["trades"]["cash"] == pytest.approx(left) and left >= 0
    assert (orders["trade"] % 10 == 0).all() and extras["trades"]["price_date"] == "2017-03-31"


def test_a_value_without_prices_gives_money_but_no_orders(run):
    done = run("--value 1e6", "returns.csv")
    assert f"{1e6 * least_cvar(RETURNS, 0.95):,.0f}" in done.out
    assert "no orders" in done.err and "The orders" not in done.out


def test_an_option_tightens_the_mandate(run):
    loose = answer(run("--mandate m.toml --json"))["weights"]
    tight = answer(run("--mandate m.toml --max-weight 30% --max-turnover 1 --json"))
    assert loose["NoDur"] > 0.3 >= max(tight["weights"].values()) - 1e-9
    assert (pd.Series(tight["weights"]) - pd.Series(tight["current"])).abs().sum() <= 1 + 1e-9


@pytest.mark.parametrize(
    "words",
    [
        "--max-weight 0.5",
        "--min-weight -0.1",
        "--max-count 6",
        "--max-turnover 160%",
        "--confidence 0.95",
        "--measure variance",
        "--objective max-return",
        "--risk-aversion 2",
        "--holdings NoDur=1",
        "--cash 5",
        "--value 5",
        "--cost 5bp",
    ],
)
def test_an_option_that_clashes_with_the_mandate_is_refused(run, words):
    done = run(f"--mandate m.toml {words}")
    assert (done.code, done.out) == (2, "")
    assert f"{words.split()[0]} clashes with the mandate" in done.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--max-weight 20", 'Write "20%"'),
        ("--max-cvar lots", "--max-cvar: expected a number"),
        ("--confidence 95", "Did you mean 0.95?"),
        ("--objective markowitz", "--measure variance"),
        ("--objective max-utility", "needs --risk-aversion"),
        ("--objective max-return --risk-free 0", "applies to max-ratio"),
        ("--objective max-return --measure var", "no effect"),
        ("--var-method normal", "no effect"),
        ("--max-turnover 0.1 --value 100", "Add --holdings"),
        ("--holdings NoDur=1 --cost 10bp", "--holding-period"),
        ("--holdings Monet=1", "Did you mean 'Money'?"),
        ("--holdings 0.5,0.5", "name each asset"),
        ("--holdings NoDur=1 --cash 5", "Give --value"),
        ("--lot-size 100", "is for orders"),
        ("--resample 1", "--resample must be"),
        ("--output prices.csv", "Will not overwrite"),
        ("--output out.txt", "must end in"),
        ("--output out.csv --report nowhere/out.html", "no folder"),
        ("--mandate absent.toml", "Cannot read absent.toml"),
    ],
)
def test_bad_options_are_explained(run, words, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run(f"{words} --json")
    assert (done.code, done.out) == (2, "") and message in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_file_that_the_mandate_names_is_not_overwritten(run):
    Path("held.csv").write_text("asset,weight\nNoDur,1\n")
    Path("m.toml").write_text('format = "cvaropt-mandate/1"\nholdings.file = "held.csv"')
    assert "Will not overwrite" in run("--mandate m.toml --output held.csv").err


def test_an_infeasible_request_tells_a_script_what_would_work(run):
    done = run("--max-cvar 1% --json --output out.json")
    refusal = json.loads(done.out)
    assert (done.code, refusal["status"]) == (3, "infeasible") and refusal["message"] in done.err
    assert refusal["nearest"][refusal["conflict"][0]] == pytest.approx(least_cvar(RETURNS, 0.95))
    assert not Path("out.json").exists() and run("--max-cvar 1%").out == ""


def test_an_unbounded_request_names_the_positions(run):
    pd.DataFrame({"A": RETURNS["NoDur"], "B": RETURNS["NoDur"] + 0.01}).to_csv("pair.csv")
    done = run("--min-weight none --json", "pair.csv")
    refusal = json.loads(done.out)
    assert (done.code, refusal["long"], refusal["short"]) == (4, ["B"], ["A"])
    assert "--max-gross" in done.err


def test_the_tables_give_the_figures_in_words(run):
    done, found = run("--mandate m.toml"), answer(run("--mandate m.toml --json"))
    assert "Over 1 month, at 90% confidence" in done.out
    assert f"its average loss is {found['cvar']:.2%}" in done.out
    assert f"or {found['cost'] * found['attachments']['value']:,.0f}." in done.out
    assert "Turnover at most 150.00%" in done.out and "Upper bound on" in done.out
    for asset, order in found["attachments"]["trades"]["orders"].items():
        side = "Buy" if order["trade"] > 0 else "Sell"
        assert re.search(rf"{asset} +{side} +{abs(order['trade']):,.0f} ", done.out)


def test_printed_weights_total_100_percent(run):
    RETURNS.iloc[:, :3].set_axis(["[red]", "=1+1", "C"], axis=1).to_csv("three.csv")
    done = run("--objective risk-budget --output out.csv", "three.csv")
    shown = re.findall(r"^(?:\[red\]|=1\+1|C) +([\d.]+)%", done.out, re.MULTILINE)
    assert len(shown) == 3 and sum(map(float, shown)) == pytest.approx(100)
    assert "'=1+1" in Path("out.csv").read_text()


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx", "out.json"])
def test_an_output_holds_the_weights_for_the_next_command(run, cli, name):
    found = answer(run(f"--mandate m.toml --json --output {name}"))
    if name == "out.json":
        assert co.load_result(name).to_dict() == found
    weights = (
        pd.read_excel(name, index_col=0, engine="calamine")["weight"] if "xlsx" in name else None
    )
    if weights is None:
        risk = answer(cli("risk", "prices.csv", "--weights", name, "--confidence", 0.9, "--json"))
        weights = pd.Series(risk["weights"])
    assert weights.to_dict() == pytest.approx(found["weights"])


def test_everything_at_once(run):
    Path("groups.csv").write_text("asset,group\nNoDur,Staples & co\nUtils,Staples & co\n")
    words = "--value 1e6 --groups groups.csv --compare --resample 3 --window 40"
    done = run(f"{words} --output out.xlsx --report out.html")
    assert done.code == 0, done.err
    sheets = pd.read_excel("out.xlsx", sheet_name=None, index_col=0, engine="calamine")
    weights = sheets["Weights"]["weight"]
    assert sheets["Groups"].iloc[0, 0] == pytest.approx(weights[["NoDur", "Utils"]].sum())
    assert np.allclose(sheets["Compared weights"]["CVaR"], weights)
    assert np.allclose(sheets["Resampling"]["weight"], weights)
    assert all(words in done.out for words in ("Markowitz", "Out of sample", "The orders"))
    page = Path("out.html").read_text("utf-8")
    assert f"{1e6 * least_cvar(RETURNS[-40:], 0.95):,.0f}" in page and "Staples &amp; co" in page
