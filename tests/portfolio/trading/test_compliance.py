import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvaropt as co
from tests.markets import market, plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning", "ignore:invalid value")

RETURNS = market(200, 4)
HELD = pd.Series([0.5, 0.3, 0.15, 0.05], RETURNS.columns)


def by_rule(found):
    return found.table.set_index("rule")


def test_each_rule_shows_its_value_limit_and_headroom():
    rules = [co.Bounds(0, 0.25), co.Group(["A2", "A3"], name="Small") >= 0.1, co.CVaR(0.9) <= 0.5]
    found, cvar = co.check(RETURNS, HELD, rules), plain_cvar(-RETURNS @ HELD, 0.9)
    figures = by_rule(found)[["value", "limit", "headroom"]]
    assert figures.loc["Upper bound on each weight"].tolist() == [0.5, 0.25, -0.25]
    assert figures.loc["Group Small at least 10.00%"].tolist() == pytest.approx([0.2, 0.1, 0.1])
    assert figures.loc["90% CVaR at most 50.00%"].tolist() == pytest.approx([cvar, 0.5, 0.5 - cvar])
    assert not found.passes and found.breaches["names"].tolist() == [("A0", "A1")]


def test_issuers_in_breach_are_named_and_one_at_the_threshold_is_not():
    rule = co.UCITS(above=0.15, cap=0.4, total=0.3, issuers={"A1": "X", "A3": "X"}, exempt=["A0"])
    assert co.check(RETURNS, HELD, [rule]).breaches[["value", "names"]].values.tolist() == [
        [pytest.approx(0.35), ("X",)]
    ]


def test_a_soft_limit_is_shown_but_is_no_breach_and_causes_no_trade():
    found = co.check(RETURNS, HELD, [co.Soft(co.Bounds(0, 0.4), priority=1)])
    assert found.passes and found.table["state"].iloc[0] == "soft breach"
    assert found.mend().trades.abs().sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("weights", "rules", "broken"),
    [
        ({"A0": 1.2, "A1": -0.2}, [], ["No short sales"]),
        ({"A0": 1.2, "A1": -0.2}, [co.Bounds(-1, 2)], []),
        ({"A0": 0.9}, [], ["Weights total 100%"]),
        ({"A0": 1.003}, [], ["Weights total 100%"]),
        ({"A0": 0.3333, "A1": 0.3333, "A2": 0.3333}, [], []),
        ({"A0": 0.9, "Cash": 0.1}, [], []),
        ({"A0": 0.8, "Cash": 0.1}, [], ["Weights total 100%"]),
        ({"A0": 1.1, "Cash": -0.1}, [], ["No overdraft"]),
        ({"A0": 0.9}, [co.Cash(0, 0.05)], ["Upper bound on cash"]),
        ({"A0": 0.9}, [co.Cash(0, 0.1)], []),
        ({"A0": 0.9, "Cash": 0.1}, [co.Budget(0.9)], []),
        ({"A0": 0.8, "Cash": 0.2}, [co.Budget(0.9)], ["Weights total 90%"]),
    ],
)
def test_cash_totals_and_the_rules_that_go_unsaid(weights, rules, broken):
    assert co.check(RETURNS, weights, rules).breaches["rule"].tolist() == broken


def test_rules_on_trades_wait_for_trades():
    rules = [co.Trades(HELD, no_buy=["A3"], min_size=0.02), co.Turnover(HELD) <= 0.01]
    assert (co.check(RETURNS, HELD, rules).table["state"] == "no trades").sum() == 3
    found = co.check(RETURNS, HELD + np.array([-0.01, 0, 0, 0.01]), rules)
    assert found.breaches["names"].tolist() == [("A3",), ("A0", "A3"), ()]


@pytest.mark.parametrize(("cap", "passes"), [(0.81, True), (0.79, False)])
def test_a_custom_rule_with_variables_of_its_own_is_tested(cap, passes):
    def two_largest(w, _):
        level = cp.Variable()
        return 2 * level + cp.sum(cp.pos(w - level)) <= cap

    assert co.check(RETURNS, HELD, [co.Custom(two_largest)]).passes is passes


@settings(max_examples=8)
@given(seed=st.integers(0, 1000))
def test_a_mend_is_the_least_turnover_and_then_the_least_risk(seed):
    held = np.random.default_rng(seed).dirichlet(np.ones(4))
    cap = plain_cvar(-RETURNS.mean(axis=1), 0.95) * 1.05
    rules = [co.Bounds(0, 0.35), co.CVaR() <= cap]
    mended = co.check(RETURNS, held, rules).mend()
    w, level = cp.Variable(4), cp.Variable()
    cvar = level + cp.sum(cp.pos(-RETURNS.to_numpy() @ w - level)) / 10
    limits = [w >= 0, w <= 0.35, cp.sum(w) == 1, cvar <= cap]
    least = cp.Problem(cp.Minimize(cp.norm1(w - held)), limits).solve(cp.HIGHS)
    safest = cp.Problem(cp.Minimize(cvar), [*limits, cp.norm1(w - held) <= least + 1e-9])
    assert mended.trades.abs().sum() == pytest.approx(least, abs=1e-7)
    assert mended.cvar == pytest.approx(safest.solve(cp.HIGHS), rel=1e-5)
    assert co.check(RETURNS, mended, rules).passes


def test_a_mend_of_large_positions_is_the_cheapest_way_out():
    # Taking A1 down to the threshold sells 10 points; keeping both large would sell 25.
    mended = co.check(RETURNS, HELD, [co.LargePositions(0.2) <= 0.55]).mend()
    assert (mended.objective_value, mended.weights["A1"]) == pytest.approx((0.2, 0.2))


def test_a_mend_may_spend_loose_cash_but_not_hide_in_it():
    held = {"A0": 0.6, "A1": 0.3, "Cash": 0.1}
    bought = co.check(RETURNS, held, [co.Group(["A2"]) >= 0.04]).mend()
    assert bought.weights.tolist() == pytest.approx([0.6, 0.3, 0.04, 0, 0.06])
    assert co.check(RETURNS, held, [co.Bounds(0, 0.5)]).mend().objective_value == pytest.approx(0.2)


def test_rules_that_clash_are_named():
    with pytest.raises(co.InfeasibleError, match="Turnover"):
        co.check(RETURNS, HELD, [co.Bounds(0, 0.3), co.Turnover(HELD) <= 0.1]).mend()


def test_a_mandate_checks_its_holdings_other_weights_and_orders():
    mandate = co.Mandate.from_dict(
        {
            "weights": {"max": "50%"},
            "holdings": {"quantities": {"A0": 60, "A1": 20}, "cash": 0},
            "costs": {"buy": "1%", "sell": "1%", "holding_period": 1},
        }
    )
    prices = {"A0": 10, "A1": 20, "A2": 5, "A3": 1}
    assert mandate.check(RETURNS, prices=prices).breaches["value"].tolist() == [0.6]
    # Selling for 100 and buying for 100 leaves nothing for fees of 2.
    after = mandate.check(RETURNS, orders={"A0": -10, "A2": 20}, prices=prices)
    assert after.breaches[["rule", "value"]].values.tolist() == [
        ["No overdraft", pytest.approx(-0.002)]
    ]
    assert mandate.check(RETURNS, orders={"A0": -10, "A2": 19}, prices=prices).passes
    assert co.check(RETURNS, HELD, co.Mandate.from_dict({"weights": {"max": "50%"}})).passes


def test_a_limit_that_looks_like_a_years_is_no_silent_pass():
    with pytest.warns(co.CvaroptWarning, match="a year"):
        found = co.check(RETURNS, HELD, [co.Volatility() <= 0.15])
    assert found.passes and any("a year" in note for note in found.notes)


def test_a_custom_rule_is_not_shown_the_cash_that_a_statement_has():
    rule = co.Custom(lambda w, assets: np.ones(len(RETURNS.columns)) @ w <= 0.85, name="mine")
    found = co.check(RETURNS, {"A0": 0.9, "Cash": 0.1}, [rule])
    assert found.breaches["headroom"].to_dict() == pytest.approx({"Custom(mine)": -0.05})
