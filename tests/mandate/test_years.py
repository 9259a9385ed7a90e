"""Figures and horizons in years, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import cvaropt as co
from tests.markets import market, plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

MONTHLY = co.data.demo_returns().iloc[-180:, :5]
LEAST_CVAR, MOST_RETURN = co.Minimize(co.CVaR()), co.Maximize(co.ExpectedReturn())
HOUSE = co.scenarios.Moments(
    mean={"Stocks": 0.07, "Bonds": 0.03}, volatility=[0.16, 0.05], correlation=0.2, horizon="1y"
)


@pytest.mark.parametrize(("frequency", "count"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12)])
def test_a_year_is_counted_on_the_datas_calendar(frequency, count, tmp_path):
    returns = market(200, 4).set_axis(pd.date_range("2001-01-01", periods=200, freq=frequency))
    cap = 0.004 * count**0.5
    rules = [co.Volatility() <= co.annual(cap), co.Cash(rate="0.1% a year")]
    result = co.optimize(returns, MOST_RETURN, rules, expected_returns=co.annual([0.05] * 4))
    weights = result.weights
    assert (returns @ weights[:4]).std(ddof=0) == pytest.approx(0.004)
    mean = weights @ np.array([1.05] * 4 + [1.001]) ** (1 / count) - 1
    result.save(tmp_path / "r.json")
    for one in (result, co.load_result(tmp_path / "r.json")):
        assert one.annual_return == pytest.approx((1 + mean) ** count - 1)
        assert one.annual_volatility == pytest.approx(cap)
    assert result.constraints.loc[str(rules[0]), "binding"]


def test_every_annual_figure_of_a_mandate():
    def keys(rate, root):
        return {
            "benchmark": "equal",
            "objective": {"goal": "max-ratio", "risk_free": rate(2)},
            "cash": {"max": 0.1, "rate": rate(3)},
            "limit": [
                {"measure": "tracking-error", "max": root(2)},
                {"measure": "expected-return", "min": rate(4)},
                {"measure": "expected-loss", "threshold": rate(1), "max": 0.02},
            ],
            "view": [
                {"mean": "NoDur", "equals": rate(6)},
                {"volatility": "Durbl", "equals": root(30)},
            ],
        }

    yearly = keys("{}% a year".format, "{}% p.a.".format)
    monthly = keys(lambda x: (1 + x / 100) ** (1 / 12) - 1, lambda x: x / 100 / 12**0.5)
    found, expected = (co.Mandate.from_dict(k).optimize(MONTHLY) for k in (yearly, monthly))
    np.testing.assert_allclose(found.weights, expected.weights, atol=1e-6)
    np.testing.assert_allclose(found.constraints["limit"], expected.constraints["limit"])


def test_options_take_annual_figures(cli, tmp_path):
    MONTHLY.to_csv(tmp_path / "r.csv")
    means = ",".join(f"{name}={4 + place}% a year" for place, name in enumerate(MONTHLY))
    asked = "--max-volatility", "13% a year", "--expected-returns", means, "--with-means"
    done = json.loads(cli("optimize", tmp_path / "r.csv", *asked, "--json").out)
    shifted = MONTHLY - MONTHLY.mean() + (1.04 + np.arange(5) / 100) ** (1 / 12) - 1
    earned = shifted @ pd.Series(done["weights"])
    assert earned.std(ddof=0) * 12**0.5 == pytest.approx(0.13)
    assert done["expected_return"] == pytest.approx(earned.mean())
    assert done["cvar"] == pytest.approx(plain_cvar(-earned, 0.95))


@pytest.mark.parametrize(
    ("returns", "rule", "words"),
    [
        (MONTHLY, lambda: co.CVaR() <= co.annual(0.15), "one-year scenarios"),
        (MONTHLY, lambda: co.Turnover(0.2) <= "50% a year", "not per year"),
        (MONTHLY, lambda: co.Volatility() <= "12 a year", 'Write "12%"'),
        (MONTHLY, lambda: co.ExpectedReturn() >= co.annual(-4), "above -100%"),
        (MONTHLY, lambda: co.Volatility().between(co.annual(0.2), co.annual(0.1)), "Swap"),
        (MONTHLY.to_numpy(), lambda: co.Volatility() <= co.annual(0.1), "no dates"),
    ],
)
def test_what_has_no_annual_rule_is_refused(returns, rule, words):
    with pytest.raises(co.InputError, match=words):
        co.optimize(returns, LEAST_CVAR, [rule()])


def test_a_refusal_answers_in_years():
    least = co.optimize(MONTHLY, co.Minimize(co.Volatility())).annual_volatility
    with pytest.raises(co.InfeasibleError, match=f"{100 * least:.4g}% a year"):
        co.optimize(MONTHLY, LEAST_CVAR, [co.Volatility() <= co.annual(0.02)])


def test_a_mandate_for_a_year_takes_252_days_or_makes_its_own():
    mandate = co.Mandate.from_dict({"horizon": "1y"})
    daily = market(600, 3)
    made = co.scenarios.BlockBootstrap(horizon=252, size=300).generate(daily)
    assert mandate.optimize(made).cvar == pytest.approx(co.optimize(made, LEAST_CVAR).cvar)
    result = mandate.optimize(MONTHLY)
    assert result.horizon.per_year == 1
    assert any("block bootstrap" in note for note in result.notes)
    with pytest.raises(co.InputError, match="the scenarios span 1 month"):
        mandate.optimize(co.ScenarioSet(MONTHLY))


def test_moments_stand_for_scenarios():
    keys = {"objective": {"goal": "max-return"}, "limit": {"measure": "cvar", "max": "15% a year"}}
    result = co.Mandate.from_dict(keys).optimize(HOUSE)
    plain = co.optimize(HOUSE, MOST_RETURN, [co.CVaR() <= co.annual(0.15)])
    stocks, bonds = result.weights
    mean = 0.07 * stocks + 0.03 * bonds
    spread = np.sqrt((0.16 * stocks) ** 2 + (0.05 * bonds) ** 2 + 0.4 * 0.008 * stocks * bonds)
    assert (result.annual_return, result.annual_volatility) == pytest.approx((mean, spread))
    assert spread * norm.pdf(norm.ppf(0.95)) / 0.05 - mean == pytest.approx(0.15, rel=0.03)
    assert plain.expected_return == pytest.approx(mean)


def test_a_mandate_backfills_only_when_it_says_so():
    short = MONTHLY.copy()
    short.iloc[:60, 4] = np.nan
    result = co.Mandate.from_dict({"missing": "Backfill"}).optimize(short)
    expected = co.optimize(co.scenarios.backfill(short), LEAST_CVAR)
    assert (result.cvar, result.notes) == (expected.cvar, expected.notes)
    with pytest.raises(co.InputError, match="missing"):
        co.Mandate.from_dict({}).optimize(short)


@pytest.mark.parametrize("history", [None, MONTHLY], ids=["alone", "beside a history"])
def test_a_mandate_names_its_assumptions_and_its_benchmark(history, tmp_path):
    (tmp_path / "cma.csv").write_text(
        "Asset,Arithmetic return (%),Volatility (%),NoDur,Enrgy\nNoDur,4,5,1,\nEnrgy,8,16,0.25,1\n"
    )
    (tmp_path / "index.csv").write_text("asset,weight\nNoDur,60%\nEnrgy,40%\n")
    (tmp_path / "m.toml").write_text(
        'format = "cvaropt-mandate/1"\nassumptions = "cma.csv"\nbenchmark = "index.csv"\n'
        'objective.goal = "max-return"\nlimit = {measure = "tracking-error", max = "2% a year"}\n'
    )
    mandate = co.Mandate.load(tmp_path / "m.toml")
    result = mandate.optimize(None if history is None else history[["NoDur", "Enrgy"]])
    risky = 0.4 + 0.02 / np.sqrt(0.05**2 + 0.16**2 - 2 * 0.25 * 0.05 * 0.16)
    assert result.weights["Enrgy"] == pytest.approx(risky, abs=1e-6)
    assert result.annual_return == pytest.approx(0.04 + 0.04 * risky, abs=1e-6)


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
def test_python_draws_a_mandates_scenarios_as_a_command_does(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    returns = co.data.demo_returns().iloc[-120:, :4]
    returns.iloc[:, :3].to_csv("returns.csv")
    returns.iloc[:, 3].to_csv("index.csv")
    keys = {"horizon": "3 months", "benchmark_series": "index.csv", "objective": {"relative": True}}
    (tmp_path / "fund.json").write_text(json.dumps({"format": "cvaropt-mandate/1"} | keys))
    words = "optimize returns.csv --mandate fund.json --scenarios bootstrap --size 300 --json"
    printed = json.loads(cli(*words.split(), "--no-validate").out)
    mandate = co.Mandate.load("fund.json")
    drawn = mandate.scenarios(returns.iloc[:, :3], co.scenarios.BlockBootstrap(size=300))
    assert mandate.optimize(drawn).weights.to_dict() == pytest.approx(printed["weights"], abs=1e-6)
