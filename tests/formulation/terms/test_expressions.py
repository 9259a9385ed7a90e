"""What may be asked, and how what may not is refused."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.solvers.integer import milp
from tests.markets import market

RETURNS = market(100, 4)
LEAST = co.Minimize(co.CVaR(0.9))


def solve(objective=LEAST, *constraints, **options):
    return co.optimize(RETURNS, objective, constraints, **options)


def test_expressions_print_as_they_were_written():
    utility = co.ExpectedReturn() - np.float64(2) * co.CVaR(0.95)
    assert str(utility) == "ExpectedReturn() - 2 * CVaR(0.95)"
    assert str(co.CVaR(0.95) <= 0.01) == "CVaR(0.95) <= 1.00%"
    assert str(0.1 <= co.Group(["A"], name="tech")) == "Group(tech) >= 10.00%"  # noqa: SIM300
    assert str(co.Bounds(0, 0.2)) == "Bounds(0, 20%)"


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (lambda: co.CVaR(0.05), "0.95"),
        (lambda: co.VaR(95), "0.95"),
        (lambda: co.VaR(0.95, method="gauss"), "normal"),
        (lambda: 0.1 <= co.Group(["A0"]) <= 0.3, r"between\(lower, upper\)"),
        (lambda: co.CVaR(0.9) < 0.1, "Use <= or >="),
        (lambda: co.CVaR(0.9) <= float("nan"), "The limit on CVaR"),
        (lambda: co.ExpectedReturn() / co.CVaR(0.9), "MaximizeRatio"),
        (lambda: co.Minimize(co.Variance), r"Add brackets: Variance\(\)"),
        (lambda: solve(co.CVaR(0.9)), r"Minimize\(CVaR\(0.9\)\)"),
        (lambda: solve(co.Maximize(co.CVaR(0.9))), "not convex.*minimise it"),
        (lambda: solve(LEAST, co.Volatility() >= 0.01), "not convex.*cap it"),
        (lambda: solve(LEAST, co.Group(["A0"]) == 0.2), r"between\(x, x\)"),
        (lambda: solve(LEAST, co.Group(["A 0"]) <= 0.2), "Did you mean 'A0'"),
        (lambda: solve(LEAST, co.Bounds(0.3, 0.2)), "lower bound is above the upper"),
        (lambda: solve(LEAST, co.Custom(lambda w, _: cp.norm(w) >= 1)), "not convex"),
        (lambda: solve(LEAST, co.Holdings(max_count=2), co.Bounds(None, None)), "finite Bounds"),
        (lambda: solve(co.MaximizeRatio(co.Variance())), "Volatility"),
        (lambda: solve(solver="fast"), "reference"),
        (lambda: solve(time_limit=0), "time_limit"),
        (lambda: co.optimize(RETURNS.to_numpy(), co.Minimize(co.CDaR(0.9))), "time order"),
    ],
)
def test_a_bad_request_names_its_remedy(request_, words):
    with pytest.raises(co.InputError, match=words):
        request_()


def test_without_scip_integers_and_variance_are_solved_but_not_by_the_reference(monkeypatch):
    monkeypatch.setattr(milp, "has_solver_for_cones", lambda: False)
    request = co.Minimize(co.Variance()), co.Holdings(max_count=2)
    result = solve(*request)
    assert (result.status, np.count_nonzero(result.weights)) == ("optimal", 2)
    with pytest.raises(co.InputError, match="Install SCIP.*solver='auto'"):
        solve(*request, solver="reference")


def with_values(values):
    costs = co.TradingCosts(values, buy=values / 100, sell=0.001, holding_period=5)
    rules = [co.Bounds(0, 2 * values), co.Turnover(values) <= 0.3]
    utility = co.Maximize(co.ExpectedReturn() - 0.1 * co.CVaR(0.9))
    return solve(utility, *rules, expected_returns=values / 50, costs=costs).weights


def test_labelled_inputs_are_aligned():
    values = pd.Series([0.1, 0.2, 0.3, 0.4], RETURNS.columns)
    pd.testing.assert_series_equal(with_values(values[::-1]), with_values(values.to_numpy()))


@pytest.mark.parametrize(
    ("labels", "culprit"),
    [("A0 A1 A2", "A3"), ("A0 A1 A2 A3 Z9", "Z9"), ("A0 A1 A2 A3 A1", "A1")],
)
def test_missing_extra_and_repeated_labels_are_named(labels, culprit):
    values = pd.Series(0.3, labels.split())
    for request in (
        lambda: solve(LEAST, co.Bounds(0, values)),
        lambda: solve(LEAST, co.Turnover(values) <= 1),
        lambda: solve(expected_returns=values),
    ):
        with pytest.raises(co.InputError, match=culprit):
            request()
