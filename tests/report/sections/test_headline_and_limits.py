import json
import re

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
MOST_RETURN = co.Maximize(co.ExpectedReturn())
GIVEN_UP = "Return given up to the limits", "Return given up a year"


def a_year(mean):
    return (1 + mean) ** 12 - 1


def test_a_pension_is_headlined_with_its_risk_against_the_liabilities(returns, report):
    owed, today = returns["NoDur"], pd.Series(1 / 6, returns.columns)
    rules = [
        co.Volatility() <= 0.2,
        co.CVaR(benchmark="NoDur") <= 0.02,
        co.Turnover(today) <= 2,
    ]
    page = report(co.optimize(returns, MOST_RETURN, rules))
    text, drawn = page.text, page.charts["Distribution of the loss against the benchmark"]
    assert "Benchmark NoDur" in text
    assert drawn["layout"]["annotations"][1]["text"] == "95% CVaR <b>2.00%</b>"
    before = plain_cvar(owed - returns @ today, 0.95)
    assert f"CVaR against the benchmark over 1 month is 2.00%, from {before:.2%} today" in text
    assert text.index("95% CVaR against the benchmark 2.00%") < text.index("CVaR at 95%")


def test_a_limit_on_volatility_is_headlined_for_the_year_too(returns, report):
    result = co.optimize(returns, MOST_RETURN, [co.Volatility() <= co.annual(0.14)])
    page = report(result)
    assert f"Its volatility over 1 month is {0.14 / 12**0.5:.2%} (14.00% a year)." in page.text
    shown = page.figures("Over 1 month, at 95% confidence", "Proposed")["Return a year"]
    assert shown == pytest.approx(a_year(returns.mean() @ result.weights), abs=5.1e-5)


def test_a_cap_costs_the_return_that_the_same_risk_would_earn_without_it(returns, report):
    capped = co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.3)])
    free = co.optimize(returns, MOST_RETURN, [co.CVaR() <= capped.cvar])
    cost = a_year(free.expected_return) - a_year(capped.expected_return)
    assert cost > 1e-3
    shown = report(capped).figures(*GIVEN_UP).to_dict()
    assert shown == pytest.approx({"Upper bound on each weight": cost}, abs=5.1e-5)


def test_a_limit_on_the_risk_itself_costs_the_way_to_the_best_asset(returns, report):
    least = co.optimize(returns, co.Minimize(co.CVaR())).cvar
    result = co.optimize(returns, MOST_RETURN, [co.CVaR() <= 1.01 * least])
    cost = a_year(returns.mean().max()) - a_year(result.expected_return)
    assert report(result).figures(*GIVEN_UP).item() == pytest.approx(cost, abs=5.1e-5)


def test_ticks_under_bars_are_round(returns):
    axis = co.report.plot_frontier_weights(co.frontier(returns, co.CVaR(), points=7)).layout.xaxis
    assert axis.tick0 == 0
    assert round(axis.dtick / 10 ** np.floor(np.log10(axis.dtick)), 9) in (1, 2, 5)


def test_a_fund_is_shown_no_capital_charge(report):
    days = pd.bdate_range("2020-01-01", periods=300)
    gains = pd.Series(np.random.default_rng(0).normal(0, 0.01, 300), days)
    backtest = co.backtest.evaluate(gains, 0.0233)
    assert backtest.capital_charge is not None
    assert "apital charge" not in report(backtest).text


def test_the_return_given_up_is_the_same_in_every_form(returns, report):
    result = co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.3)])
    shown, forms = report(result).figures(*GIVEN_UP).item(), co.report.Report(result)
    (row,) = json.loads(forms.to_json())["attachments"]["return_given_up"].values()
    assert (row["return_given_up"], row["span"]) == (pytest.approx(shown, abs=5.1e-5), "a year")
    assert forms.tables()["Return given up"]["return_given_up"].item() == row["return_given_up"]
    assert re.search(rf"Upper bound on each weight +{shown:.2%}\n", str(forms))


def test_a_frontier_lists_its_limits_in_words(returns, report):
    page = report(co.frontier(returns, co.CVaR(), [co.Bounds(0, 0.3)], points=2))
    assert page.figures("The limits", "Limit")["Upper bound on each weight"] == 0.3
    assert "Bounds(" not in page.text


@pytest.mark.parametrize(
    ("rule", "label"),
    [
        (co.Bounds([0, 0.2, 0, 0, 0, 0], None), "Lower bound on each weight"),
        (co.Bounds(-0.02, None, benchmark=1 / 6), "Lower bound on each weight against the bench"),
        (co.Trades(1 / 6, max_size=0.05), "Largest sale; Largest purchase"),
    ],
)
def test_a_rule_is_costed_once_under_the_name_of_all_that_is_lifted(returns, rule, label):
    held = co.optimize(returns, co.Minimize(co.CVaR()), [rule])
    free = co.optimize(returns, MOST_RETURN, [co.CVaR() <= held.cvar])
    (row,) = co.report.Report(held).tables()["Return given up"].itertuples()
    assert row.label.startswith(label)
    cost = a_year(free.expected_return) - a_year(held.expected_return)
    assert row.return_given_up == pytest.approx(cost, abs=1e-6)


def test_volatility_over_years_is_not_scaled_back_to_one(returns):
    decade = co.scenarios.MonteCarlo(size=200, horizon="10 years").generate(returns)
    text = str(co.report.Report(co.report.Portfolio(decade, 1 / 6)))
    assert "Return a year" in text
    assert "Volatility a year" not in text


def test_a_binding_stress_does_not_displace_the_limit_on_cvar(returns):
    crash = pd.DataFrame([[-0.01, -0.3, -0.3, -0.3, -0.3, -0.3]], columns=returns.columns)
    stress = co.WorstLoss(crash) <= 0.05
    alone, both = (
        str(co.report.Report(co.optimize(returns, MOST_RETURN, rules)))
        for rules in ([stress], [stress, co.CVaR() <= 0.5])
    )
    assert re.search(r"Its worst loss[^.%]* is 5.00%", alone)
    assert "Its worst loss" not in both
