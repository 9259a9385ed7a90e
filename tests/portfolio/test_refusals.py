"""Every refusal says what to change, and the change works."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvaropt as co
from tests.markets import equal, least_cvar, market

RETURNS = market(200, 6)
LEAST, MOST = co.Minimize(co.CVaR(0.95)), co.Maximize(co.ExpectedReturn())


def refusal(constraints, returns=RETURNS, **options):
    with pytest.raises(co.InfeasibleError) as caught:
        co.optimize(returns, MOST, constraints, **options)
    return caught.value


def test_floors_above_the_budget_are_added_up():
    error = refusal([co.Bounds(0.15, 1)], market(100, 73))
    assert "floors add to 1,095% against a budget of 100%" in str(error)
    assert error.nearest["Bounds(15%, 100%)"] == pytest.approx(1 / 73)


@pytest.mark.parametrize("solver", ["auto", "reference"])
def test_a_cvar_limit_out_of_reach_quotes_both_figures(solver):
    limit, least = co.CVaR(0.95) <= 0.001, least_cvar(RETURNS, 0.95, 0, 0.2)
    error = refusal([co.Bounds(0, 0.2), co.Group(["A0"]) <= 0.9, limit], solver=solver)
    assert error.conflict == (limit,)
    assert "0.10%" in str(error)
    assert f"lowest attainable CVaR(0.95) is {least:.2%}" in str(error)
    assert error.nearest[str(limit)] == pytest.approx(least, rel=1e-8)


def test_too_few_holdings_for_the_cap():
    error = refusal([co.Bounds(0, 0.3), co.Holdings(max_count=3)])
    assert error.nearest == pytest.approx({"Bounds(0, 30%)": 1 / 3, "Holdings(max_count=3)": 4})


@given(st.integers(0, 10_000))
def test_a_conflict_is_minimal_and_its_nearest_limits_are_the_edge(seed):
    random = np.random.default_rng(seed)
    floors = {
        co.Group(random.choice(RETURNS.columns, 2, replace=False), name=f"G{n}"): random.random()
        for n in range(4)
    }
    floors |= {-co.Turnover(equal(6)): -0.3, co.Group(RETURNS.columns[:2], name="core"): 0.6}
    rules = {measure >= floor: measure for measure, floor in floors.items()}
    conflict = refusal(list(rules)).conflict
    nearest = refusal(conflict).nearest
    for rule in conflict:
        others = [other for other in conflict if other is not rule]
        edge = nearest[str(rule)]
        assert co.optimize(RETURNS, MOST, [*others, rules[rule] >= edge - 1e-6]).status == "optimal"
        refusal([*others, rules[rule] >= edge + 1e-6])


@pytest.mark.parametrize("solver", ["auto", "reference"])
@pytest.mark.parametrize("objective", [LEAST, MOST, co.MaximizeRatio(co.CVaR(0.95))], ids=str)
def test_an_arbitrage_is_named(objective, solver):
    returns = pd.DataFrame({"A": RETURNS["A0"], "B": RETURNS["A0"] + 0.001})
    with pytest.raises(co.UnboundedError, match="long B / short A") as caught:
        co.optimize(returns, objective, [co.Bounds(None, None)], solver=solver)
    assert (caught.value.long, caught.value.short) == (("B",), ("A",))
    assert "GrossExposure" in str(caught.value) or isinstance(objective, co.MaximizeRatio)


@pytest.mark.parametrize("measure", [co.CVaR(0.95), co.Volatility()], ids=str)
def test_a_ratio_needs_a_portfolio_that_beats_the_risk_free_rate(measure):
    with pytest.raises(co.InputError, match="No feasible portfolio beats the risk-free rate"):
        co.optimize(RETURNS, co.MaximizeRatio(measure, risk_free=0.02))


def test_a_cap_on_issuers_says_how_far_it_must_give():
    issuers = {asset: place % 2 for place, asset in enumerate(RETURNS)}
    with pytest.raises(co.InfeasibleError, match=r"'each issuer at most 30%' gave 20.00% more"):
        co.optimize(RETURNS, co.Minimize(co.CVaR()), [co.UCITS(cap=0.3, total=1, issuers=issuers)])
