"""Optima that are not unique, riskless assets, and proofs on tied scenarios."""

import threading

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvaropt as co
from cvaropt.solvers.cones import proven_gap, solve_cones
from tests.markets import market, plain_cvar

RETURNS = market(300, 4) + 0.001
FREE = co.Bounds(None, None)
RISKS = [co.CVaR(0.9), co.Volatility(), co.WorstLoss(), co.EVaR(0.9), co.CDaR(0.9)]


@pytest.mark.parametrize("risk", RISKS, ids=str)
@pytest.mark.parametrize(
    ("returns", "rules", "twin"),
    [
        (RETURNS.assign(Copy=RETURNS.A0), [FREE], [FREE]),
        (RETURNS.assign(Fund=RETURNS.mean(axis=1)), [FREE], [FREE]),
        (RETURNS, [co.Cash(None, None)], []),
        (RETURNS, [co.Budget(None)], []),
        (RETURNS, [FREE, co.Budget(None)], [FREE]),
    ],
    ids=["duplicate", "fund of the others", "loan", "free budget", "all free"],
)
def test_a_best_ratio_along_an_endless_line_is_not_unbounded(returns, rules, twin, risk):
    result = co.optimize(returns, co.MaximizeRatio(risk), rules)
    right = co.optimize(RETURNS, co.MaximizeRatio(risk), twin)
    assert result.objective_value == pytest.approx(right.objective_value, rel=1e-6)
    assert result.status == "optimal"
    assert result.weights.abs().sum() < 10


@pytest.mark.parametrize("risk", RISKS[:2], ids=str)
def test_with_a_free_loan_the_best_ratio_borrows_nothing(risk):
    result = co.optimize(RETURNS, co.MaximizeRatio(risk), [co.Cash(None, None)])
    assert result.weights["Cash"] == pytest.approx(0, abs=1e-4)


@given(st.integers(0, 20), st.sampled_from([0.5, 0.8]))
def test_an_impossible_variance_limit_beside_a_bill_is_explained(seed, share):
    returns = 5 * market(250, 5, seed)
    returns["A0"] = 1e-4 + 1e-5 * np.random.default_rng(seed).standard_normal(250)
    least = 1 / np.linalg.inv(returns.cov(ddof=0)).sum()
    with pytest.raises(co.InfeasibleError, match="Variance"):
        co.optimize(returns, co.Maximize(co.ExpectedReturn()), [co.Variance() <= share * least])


def test_the_price_of_a_variance_limit_is_its_slope():
    def best(limit):
        return co.optimize(RETURNS, co.Maximize(co.ExpectedReturn()), [co.Variance() <= limit])

    slope = (best(2.001e-4).objective_value - best(1.999e-4).objective_value) / 2e-7
    assert best(2e-4).shadow_prices.iloc[0] == pytest.approx(slope, rel=1e-3)


def test_a_ratio_that_only_leverage_improves_is_still_unbounded():
    returns = RETURNS.assign(Dearer=RETURNS.A0 - 0.001 + 0.1 * (RETURNS.A1 - RETURNS.A1.mean()))
    with pytest.raises(co.UnboundedError):
        co.optimize(returns[["A0", "Dearer"]], co.MaximizeRatio(co.CVaR(0.9), 0.02), [FREE])


def shares_of_volatility(returns, weights):
    parts = weights * (returns.cov() @ weights)
    return (parts / parts[RETURNS.columns].sum())[RETURNS.columns].to_numpy()


@given(st.sampled_from([-1, 0.05, 0.5, 0.9]), st.sampled_from([0, 0.001]), st.booleans())
def test_risk_budgets_beside_cash_are_exact(cash, rate, fixed):
    rule = co.Cash(cash, cash if fixed or cash < 0 else 0.95, rate=rate)
    result = co.optimize(RETURNS, co.RiskBudget(co.Volatility(), [1, 2, 3, 4]), [rule])
    assert shares_of_volatility(RETURNS.assign(Cash=rate), result.weights) == pytest.approx(
        [0.1, 0.2, 0.3, 0.4], abs=1e-5
    )
    assert (result.weights["Cash"], result.notes) == (pytest.approx(cash), ())


def test_a_cvar_budget_beside_cash_is_the_plain_one_scaled():
    goal = co.RiskBudget(co.CVaR(0.9))
    result = co.optimize(RETURNS, goal, [co.Cash(0.3, 0.6, rate=0.001)])
    plain = co.optimize(RETURNS, goal).weights
    assert result.weights.drop("Cash").to_numpy() == pytest.approx(0.7 * plain, abs=1e-5)
    assert result.cvar == pytest.approx(plain_cvar(-RETURNS @ plain, 0.9) * 0.7 - 3e-4, rel=1e-4)


def test_risk_budgets_are_exact_beside_a_fixed_bill_that_has_some_risk():
    returns = RETURNS.assign(Bill=0.1 * RETURNS.A0)
    goal = co.RiskBudget(co.Volatility(), [1, 1, 1, 1, 0])
    result = co.optimize(returns, goal, [co.Bounds(0.5, 0.5, assets=["Bill"])])
    assert shares_of_volatility(returns, result.weights) == pytest.approx([0.25] * 4, abs=1e-5)


@pytest.mark.parametrize("risk", [co.CVaR(0.9), co.Volatility()], ids=str)
def test_only_constraints_that_bind_are_blamed(risk):
    goal = co.RiskBudget(risk, [1, 1, 1, 1e-8])
    assert co.optimize(RETURNS, goal).notes == ()
    assert "Constraints keep" in co.optimize(RETURNS, goal, [co.Bounds(0, 0.3)]).notes[0]


def cone_data():
    """The least of 1,000 exponentials whose exponents add up to 0 is 1,000."""
    x = cp.Variable(1000)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [cp.sum(x) == 0])
    return problem.get_problem_data(cp.CLARABEL, solver_opts={})[0]


@pytest.mark.parametrize("steps", [1, 2, 3, 5, 50])
def test_the_bound_of_a_cone_programme_holds_wherever_it_is_stopped(steps):
    data = cone_data()
    raw = solve_cones(data, {"max_iter": steps}, threading.Event())
    assert raw.obj_val - proven_gap(data, raw) <= 1000 + 1e-9


def test_clarabel_stops_when_it_is_cancelled():
    cancelled = threading.Event()
    cancelled.set()
    assert solve_cones(cone_data(), {}, cancelled).iterations <= 1
