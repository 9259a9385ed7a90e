"""Shadow prices against finite differences, in the user's units."""

import numpy as np
import pytest

import cvaropt as co
from tests.markets import equal, market

RETURNS = market(300, 6, seed=1)
OBJECTIVES = [
    co.Minimize(co.CVaR(0.9)),
    co.Minimize(co.Variance()),
    co.Minimize(co.Volatility()),
    co.Maximize(co.ExpectedReturn() - 0.02 * co.CVaR(0.9)),
    co.MaximizeRatio(co.CVaR(0.9)),
    co.MaximizeRatio(co.Volatility()),
]
RULES = {
    "cap": (lambda x: co.Bounds(0, x), 0.19, 1),
    "floor": (lambda x: co.Bounds(x, None), 0.13, 0),
    "group floor": (lambda x: co.Group(["A0", "A1"]) >= x, 0.9, 0),
    "exposure": (lambda x: co.Exposure(np.arange(6) * 10).between(x, x), 12.3, 0),
    "turnover": (lambda x: co.Turnover(equal(6)) <= x, 0.11, 0),
    "tracking": (lambda x: co.TrackingError(equal(6)) <= x, 0.0007, 0),
    "relative CVaR": (lambda x: co.CVaR(0.95, benchmark=equal(6)) <= x, 0.0015, 0),
    "return": (lambda x: co.ExpectedReturn() >= x, 0.999 * RETURNS.mean().max(), 0),
}


@pytest.mark.parametrize("solver", ["auto", "reference"])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize("name", RULES)
def test_a_shadow_price_is_the_slope_of_the_objective(name, objective, solver):
    rule, limit, line = RULES[name]
    step = 1e-5 * limit
    result = co.optimize(RETURNS, objective, [rule(limit)], solver=solver)
    below, above = (co.optimize(RETURNS, objective, [rule(limit + h)]) for h in (-step, step))
    slope = (above.objective_value - below.objective_value) / (2 * step)
    assert result.constraints["binding"].iloc[line]
    assert result.shadow_prices.iloc[line] == pytest.approx(slope, rel=2e-3)


def test_the_budget_is_priced_at_the_risk_it_carries():
    result = co.optimize(RETURNS, OBJECTIVES[0])
    assert result.shadow_prices["Budget(100%)"] == pytest.approx(result.cvar)


def test_the_table_gives_value_limit_and_slack_of_each_side():
    band = co.Group(["A0", "A1"], name="pair").between(0.05, 0.99)
    result = co.optimize(RETURNS, OBJECTIVES[0], [band])
    held, columns = result.weights[["A0", "A1"]].sum(), ["value", "limit", "slack", "shadow_price"]
    np.testing.assert_allclose(
        result.constraints.loc[["Group(pair) >= 5.00%", "Group(pair) <= 99.00%"], columns],
        [[held, 0.05, held - 0.05, 0], [held, 0.99, 0.99 - held, 0]],
    )
