import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import equal, least_cvar, market

RETURNS = market(300, 6)
CVAR = co.CVaR(0.9)


def rises(table):
    return bool((table[["expected_return", "risk"]].diff().iloc[1:] > 0).all(axis=None))


def test_every_point_is_the_textbook_optimum_and_both_ends_are_exact():
    done = []
    front = co.frontier(
        RETURNS, CVAR, [co.Bounds(0, 0.4)], points=6, progress=lambda *step: done.append(step)
    )
    table, means = front.table, np.sort(RETURNS.mean())
    assert len(front) == 6
    assert done[-1] == (6, 6)
    assert table["risk"].iloc[0] == pytest.approx(least_cvar(RETURNS, 0.9, 0, 0.4), rel=1e-8)
    assert table["expected_return"].iloc[-1] == pytest.approx(means[-3:] @ [0.2, 0.4, 0.4])
    np.testing.assert_allclose(front.weights @ RETURNS.mean(), table["expected_return"])
    for target, risk in table[["expected_return", "risk"]].to_numpy():
        least = least_cvar(RETURNS, 0.9, 0, 0.4, floor=target - 1e-14)
        assert risk == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize(
    "measure",
    [CVAR, co.Variance(), co.Volatility(), co.VaR(0.95, method="student-t"), co.CDaR(0.9)],
    ids=str,
)
def test_a_full_mandate_holds_along_the_frontier(measure):
    rules = [co.Group(["A0", "A1"]) <= 0.35, co.Turnover(equal(6)) <= 0.6, co.CVaR(0.99) <= 0.04]
    costs = co.TradingCosts(equal(6), buy=0.001, sell=0.002, holding_period=60)
    fast, whole = (
        co.frontier(RETURNS, measure, rules, points=4, costs=costs, solver=solver)
        for solver in ("auto", "reference")
    )
    assert rises(fast.table)
    np.testing.assert_allclose(fast.table["risk"], whole.table["risk"], rtol=1e-4)
    assert (fast.weights - 1 / 6).abs().sum(axis=1).max() <= 0.6 + 1e-8


def test_ties_at_the_ends_are_broken_towards_efficiency():
    base = RETURNS["A0"].to_numpy()
    lucky = base + 0.002 * (base > 0)  # the same tail, more return
    bold = 3 * base + 0.001
    reckless = 2 * bold - bold.mean()  # the same return, more risk
    returns = pd.DataFrame({"base": base, "lucky": lucky, "reckless": reckless, "bold": bold})
    weights = co.frontier(returns, CVAR, points=3).weights
    assert weights["lucky"].iloc[0] == weights["bold"].iloc[-1] == pytest.approx(1)


@pytest.mark.parametrize("measure", [CVAR, co.Variance()], ids=str)
def test_one_dominant_asset_gives_one_point(measure):
    returns = pd.DataFrame({"good": RETURNS["A0"] + 0.002, "bad": 2 * RETURNS["A0"] - 0.002})
    front = co.frontier(returns, measure)
    assert front.weights.to_numpy().tolist() == [[1, 0]]
    assert "one point" in front.notes[0]


def test_negative_means_give_a_full_frontier():
    table = co.frontier(RETURNS - 0.01, CVAR, points=10).table
    assert len(table) == 10
    assert rises(table)


def test_unlimited_return_needs_an_end():
    free = [co.Bounds(None, None)]
    with pytest.raises(co.UnboundedError, match="max_return"):
        co.frontier(RETURNS, CVAR, free)
    table = co.frontier(RETURNS, CVAR, free, points=3, max_return=0.005).table
    assert table["expected_return"].iloc[-1] == pytest.approx(0.005)


def test_a_var_frontier_holds_only_efficient_points():
    front = co.frontier(RETURNS[:60], co.VaR(0.95), points=5)
    assert len(front) > 1
    assert rises(front.table)
    np.testing.assert_allclose(front.table["risk"], front.table["var"])
