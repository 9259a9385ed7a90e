import numpy as np
import pandas as pd
import pytest

import cvaropt as co

LEAST_CVAR = co.Minimize(co.CVaR(0.95))
ROUNDED = {"abs": 5.1e-5}


def test_the_page_states_the_decision_and_its_risk(returns, report):
    current = pd.Series(1 / 6, returns.columns)
    result = co.optimize(returns, LEAST_CVAR, [co.Turnover(current) <= 0.5])
    page = report(result, value=2e6, groups={"Goods": ["NoDur", "Durbl"]})
    losses = (-returns @ result.weights).nlargest(13)
    var, cvar, mean = losses.iloc[12], losses.iloc[:12].mean(), returns.mean() @ result.weights
    assert f"Over 1 month its expected return is {mean:.3%}, or {2e6 * mean:,.0f}." in page.text
    assert f"In 95% of outcomes it loses no more than {var:.2%}, or {2e6 * var:,.0f}." in page.text
    assert f"worst 5% its average loss is {cvar:.2%}, or {2e6 * cvar:,.0f}." in page.text
    before = (-returns @ current).nlargest(12).mean()
    assert f"Current: {before:.2%}" in page.text

    trades = page.figures("Positions", "Trade in money").drop("Total")
    assert trades.to_dict() == pytest.approx((2e6 * (result.weights - current)).to_dict(), abs=0.51)
    worst = page.figures("The worst scenarios", "Loss")
    assert list(worst.index) == list(losses.index[:10].strftime("%Y-%m-%d"))
    assert list(worst) == pytest.approx(list(losses[:10]), **ROUNDED)
    goods = -(returns * result.weights).loc[losses.index[:12], ["NoDur", "Durbl"]].mean().sum()
    by_group = page.figures("Parts of CVaR, by group", "CVaR")
    assert list(by_group[["Goods", "Total"]]) == pytest.approx([goods, cvar], **ROUNDED)
    marks = page.traces("Return against risk")
    assert [*marks["Proposed"]["x"], *marks["Current"]["x"]] == pytest.approx([cvar, before])


def test_the_frontier_passes_through_a_portfolio_chosen_under_a_risk_limit(returns, report):
    least = co.optimize(returns, LEAST_CVAR).cvar
    result = co.optimize(returns, co.Maximize(co.ExpectedReturn()), [co.CVaR() <= 1.1 * least])
    curve = report(result).traces("Return against risk")["Frontier"]
    assert curve["x"][0] == pytest.approx(least)
    assert curve["x"][-1] > 1.2 * least
    on_curve = np.interp(result.cvar, curve["x"], curve["y"])
    assert on_curve == pytest.approx(result.expected_return, rel=2e-3)


def test_a_shadow_price_in_words_is_what_solving_again_gives(returns, report):
    tight, loose = (co.optimize(returns, LEAST_CVAR, [co.Bounds(0, cap)]) for cap in (0.4, 0.4001))
    row = report(tight).tables["What the limits cost"].loc["Upper bound on each weight"]
    step, saving = row["Effect on the objective"].removesuffix(" pt").split(" pt higher takes off ")
    assert row["State"] == "binds"
    assert float(saving) / float(step) == pytest.approx((tight.cvar - loose.cvar) / 1e-4, rel=0.05)


def test_a_frontier_without_end_is_cut_and_says_so(returns, report):
    page = report(co.optimize(returns, LEAST_CVAR, [co.Bounds(None, None)]))
    assert "goes on beyond the chart" in page.text
    assert len(page.traces("Return against risk")["Frontier"]["x"]) == 15


def test_a_section_that_cannot_be_computed_says_why(returns, report):
    overlapping = {"A": ["NoDur"], "B": ["NoDur", "Durbl"]}
    page = report(co.optimize(returns, LEAST_CVAR), groups=overlapping)
    assert "The split by group could not be worked out. 'NoDur' is in both" in page.text
    assert "Weight against risk, by asset" in page.charts


def test_saved_results_give_shorter_pages(returns, report, tmp_path):
    result = co.optimize(returns, LEAST_CVAR)
    result.save(tmp_path / "saved.json")
    page = report(co.load_result(tmp_path / "saved.json"), comparison=None)
    assert list(page.charts) == ["Weights"]
    assert "made from a saved result" in page.text
    assert f"{result.cvar:.2%}" in page.text
    assert result.fingerprint in page.text

    front = co.frontier(returns, co.CVaR(), points=3)
    front.save(tmp_path / "saved.json")
    page = report(co.load_result(tmp_path / "saved.json"), groups={"Goods": ["NoDur", "Durbl"]})
    shown = page.figures("Figures", "CVaR at 95%")
    assert list(shown) == pytest.approx(list(front.table["cvar"]), **ROUNDED)
    goods = page.traces("Groups along the frontier")["Goods"]["y"]
    assert goods == pytest.approx(list(front.weights["NoDur"] + front.weights["Durbl"]))


def test_many_holdings_are_summed_on_the_page_and_listed_in_the_appendix(report):
    scenarios = np.random.default_rng(0).normal(0.001, 0.01, (60, 100))
    result = co.optimize(scenarios, co.Maximize(co.ExpectedReturn()), [co.Bounds(0, 0.02)])
    page = report(result)
    shown = page.figures("Positions", "Weight")
    assert (len(shown), shown["31 others"], shown["Total"]) == pytest.approx((21, 0.62, 1))
    assert len(page.tables["All positions"]) == 51
    weights = page.charts["Weights"]
    assert max(weights["data"][0]["x"]) == pytest.approx(0.02)
    assert weights["layout"]["annotations"][0]["text"] == " 62.00%, not drawn"
    assert "only 3 of the scenarios" in page.text


def test_weights_in_money_are_not_shown_as_percentages(returns, report):
    result = co.optimize(returns, LEAST_CVAR, [co.Budget(1e6)])
    page = report(result)
    assert page.tables["Positions"].loc["Total", "Weight"] == "1,000,000"
    assert f"its average loss is {result.cvar:,.0f}." in page.text
    with pytest.raises(co.InputError, match="already amounts"):
        report(result, value=1e6)


def test_a_sure_gain_is_not_called_a_loss(report):
    page = report(co.optimize(pd.DataFrame({"Bill": [0.01] * 20}), LEAST_CVAR))
    assert "it gains at least 1.00%" in page.text


def test_an_impossible_scenario_is_not_among_the_worst(report):
    table = pd.DataFrame({"A": [-0.9, -0.1, 0.2]}, ["never", "bad", "good"])
    with pytest.warns(co.CvaroptWarning, match="under one scenario"):
        page = report(co.optimize(co.ScenarioSet(table, [0, 0.25, 0.75]), LEAST_CVAR))
    assert page.figures("The worst scenarios", "Probability").to_dict() == {
        "bad": 0.25,
        "good": 0.75,
    }


def test_advice_on_options_is_for_the_terminal_and_not_the_page(returns, report):
    result = co.optimize(returns.to_numpy(), LEAST_CVAR)
    assert "--validate" in str(co.report.Report(result))
    text = report(result).text
    assert "was not estimated. The rows have no dates" in text
    assert "--validate" not in text
