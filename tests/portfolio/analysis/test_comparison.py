import pytest

import cvaropt as co
from tests.markets import least_cvar, market, plain_cvar, plain_var

RETURNS = market(60, 5)
CAP = co.Bounds(0, 0.4)


@pytest.mark.parametrize(
    ("objective", "rules"),
    [
        (co.Minimize(co.CVaR(0.9)), []),
        (co.Maximize(co.ExpectedReturn()), [co.CVaR(0.9) <= 0.016]),
        (co.MaximizeRatio(co.CVaR(0.9)), []),
    ],
)
def test_each_portfolio_is_the_best_by_its_own_measure(objective, rules):
    result = co.optimize(RETURNS, objective, [CAP, *rules])
    comparison = co.compare(result, time_limit=60)
    table, floor = comparison.table, result.expected_return
    assert table.loc["CVaR", "cvar"] == pytest.approx(least_cvar(RETURNS, 0.9, 0, 0.4, floor=floor))
    markowitz = co.optimize(
        RETURNS, co.Minimize(co.Variance()), [CAP, co.ExpectedReturn() >= floor]
    )
    assert table.loc["Markowitz", "volatility"] == pytest.approx(markowitz.volatility, rel=1e-5)
    assert table.loc["VaR-constrained", "var"] <= table.loc["CVaR", "var"] + 1e-9
    assert table.loc["VaR-constrained", "expected_return"] >= floor - 1e-9
    for name, weights in comparison.weights.iterrows():
        losses = -RETURNS @ weights
        by_hand = [-losses.mean(), plain_var(losses, 0.9), plain_cvar(losses, 0.9), losses.max()]
        figures = table.loc[name, ["expected_return", "var", "cvar", "worst_loss"]]
        assert figures.tolist() == pytest.approx(by_hand)
        assert weights.max() <= 0.4 + 1e-9


def test_large_sets_use_normal_var_and_say_so():
    comparison = co.compare(co.optimize(market(4000, 4), co.Minimize(co.CVaR())))
    assert comparison.table["status"].tolist() == ["optimal"] * 3
    assert any("normal VaR" in note for note in comparison.notes)


def test_a_saved_result_is_refused(tmp_path):
    co.optimize(RETURNS, co.Minimize(co.CVaR())).save(tmp_path / "result.json")
    with pytest.raises(co.InputError, match="Solve the problem again"):
        co.compare(co.load_result(tmp_path / "result.json"))
