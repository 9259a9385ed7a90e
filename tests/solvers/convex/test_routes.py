"""Every convex route against the reference, on random mandates and awkward data."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import cvaropt as co
from cvaropt.formulation.forms import Linear, Quadratic, Root, combine
from cvaropt.formulation.programme import Programme, Row
from cvaropt.portfolio.frontiers import _is_unique
from cvaropt.solvers import ratio
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex import tail_band
from cvaropt.solvers.convex.dense import linear
from cvaropt.solvers.convex.dense.interior import Interior
from cvaropt.solvers.convex.warm_start import best_of
from cvaropt.solvers.outcome import OutOfTime
from tests.markets import equal, market
from tests.solvers.mandates import awkward_losses, outcome, random_programme

RETURNS = market(400, 8)
CAPS, MEAN = co.Bounds(0, 0.3), co.ExpectedReturn()


@pytest.fixture
def no_cvxpy(monkeypatch):
    monkeypatch.setattr(tail_band, "solve_conic", lambda *_: pytest.fail("fell back on CVXPY"))


@settings(max_examples=50)
@given(st.integers(0, 2**32 - 1))
def test_no_portfolio_of_the_reference_beats_a_proven_bound(seed):
    programme = random_programme(seed, 80, 8)
    try:
        whole = outcome(programme, "reference")
    except co.SolverError:
        reject()
    fast = outcome(programme, "auto")
    if isinstance(whole, str) or isinstance(fast, str):
        assert fast == whole
        return
    value = programme.objective.value(whole.weights)
    assert programme.admits(fast.weights)
    assert programme.gap(fast.weights, fast.bound) <= 1e-7
    assert fast.bound <= value + 1e-7 * max(abs(value), programme.size)


@pytest.mark.usefixtures("no_cvxpy")
def test_ordinary_mandates_never_need_cvxpy():
    verdicts = [outcome(random_programme(seed, 80, 8), "auto") for seed in range(40)]
    assert "Infeasible" in verdicts


@pytest.mark.usefixtures("no_cvxpy")
@pytest.mark.parametrize(
    ("objective", "limit", "loosest"),
    [
        (co.Minimize(co.CVaR(0.9)), co.TrackingError(equal(8)), 0.001),
        (co.Maximize(MEAN), co.Variance(), 6e-5),
        (co.Maximize(MEAN), co.EVaR(0.9), 0.017),
        (co.Maximize(MEAN), co.CDaR(0.9), 0.075),
        (co.Minimize(co.Variance()), -MEAN, -8.5e-4),
        (co.Minimize(co.CVaR(0.9)), -MEAN, -8.5e-4),
    ],
    ids=str,
)
def test_a_shadow_price_is_the_slope_of_the_optimum(objective, limit, loosest):
    here, nudged = (
        co.optimize(RETURNS, objective, [limit <= loosest * k, CAPS]) for k in (1, 1.0001)
    )
    slope = (nudged.objective_value - here.objective_value) / (loosest * 1e-4)
    assert slope != pytest.approx(0, abs=1e-6)
    assert here.shadow_prices.iloc[0] == pytest.approx(slope, rel=5e-3)


@pytest.mark.usefixtures("no_cvxpy")
@pytest.mark.parametrize(
    "measure", [co.Variance(), co.CDaR(0.9), co.RobustCVaR(0.9, radius=1e-3)], ids=str
)
def test_assets_left_out_are_priced_back_in(measure):
    returns = market(150, 130)
    fast, whole = (
        co.optimize(returns, co.Minimize(measure), [CAPS], solver=solver)
        for solver in ("auto", "reference")
    )
    assert fast.objective_value == pytest.approx(whole.objective_value, rel=1e-6)


@pytest.mark.usefixtures("no_cvxpy")
def test_evar_of_few_scenarios_is_their_worst_loss():
    few = RETURNS.iloc[:20]
    evar, worst = (co.optimize(few, co.Minimize(m)) for m in (co.EVaR(0.95), co.WorstLoss()))
    assert evar.objective_value == pytest.approx(worst.objective_value, rel=1e-8)


@pytest.mark.parametrize("solver", ["auto", "reference"])
def test_an_evar_limit_on_tied_defaults_matches_a_search_along_the_line(solver):
    returns = np.tile([0.001, 0.003], (2000, 1))
    returns[:2, 0], returns[2:8, 1] = -0.5, -0.6

    def evar(share):
        losses = -returns @ [1 - share, share]

        def at(log_z):
            return np.exp(log_z) * (logsumexp(losses / np.exp(log_z)) - np.log(2000 * 0.01))

        return minimize_scalar(at, bounds=(-12, 2), options={"xatol": 1e-10}).fun

    limit = co.EVaR(0.99) <= evar(0.8)
    result = co.optimize(returns, co.Maximize(MEAN), [limit], solver=solver)
    assert result.weights.iloc[1] == pytest.approx(0.8, abs=1e-6)


@pytest.mark.usefixtures("no_cvxpy")
def test_an_optimum_at_the_tip_of_a_cone_is_proven():
    result = co.optimize(RETURNS, co.Maximize(MEAN - co.TrackingError(equal(8))))
    assert result.weights.to_numpy() == pytest.approx(equal(8), abs=1e-9)
    assert result.gap <= 1e-8


@pytest.mark.usefixtures("no_cvxpy")
def test_leverage_far_past_the_box_is_found_or_called_unbounded():
    free = [co.Bounds(None, None), co.Budget(None)]
    result = co.optimize(RETURNS, co.Maximize(MEAN), [*free, co.Volatility() <= 50])
    mean, covariance = RETURNS.mean(), RETURNS.cov(ddof=0)
    sharpe = np.sqrt(mean @ np.linalg.solve(covariance, mean))
    assert result.expected_return == pytest.approx(50 * sharpe, rel=1e-7)
    with pytest.raises(co.UnboundedError):
        co.optimize(RETURNS, co.Maximize(MEAN - 0.99 * sharpe * co.Volatility()), free)


def test_a_limit_that_binds_only_at_great_leverage_still_bounds_the_problem():
    bill = 1e-4 + 1e-8 * np.random.default_rng(0).normal(size=400)
    rules = [co.Budget(None), co.Volatility() <= 1e-4]
    result = co.optimize(RETURNS.assign(Bill=bill), co.Minimize(co.EVaR(0.9)), rules)
    assert result.weights["Bill"] == pytest.approx(1e-4 / bill.std(), rel=0.02)


@pytest.mark.usefixtures("no_cvxpy")
def test_wide_bounds_are_reached():
    objective = co.Maximize(MEAN - 0.01 * co.Volatility())
    wide, narrow = (
        co.optimize(RETURNS, objective, [co.Bounds(-cap, cap), co.Budget(1 / 500 * cap)])
        for cap in (500, 1)
    )
    assert wide.weights.to_numpy() == pytest.approx(500 * narrow.weights.to_numpy(), abs=1e-3)
    assert wide.weights.max() == pytest.approx(500)


@pytest.mark.usefixtures("no_cvxpy")
@pytest.mark.parametrize("measure", [co.EVaR(0.9), co.Volatility(), co.CDaR(0.9)], ids=str)
def test_weights_with_no_freedom_are_returned(measure):
    result = co.optimize(RETURNS, co.Minimize(measure - MEAN), [co.Bounds(0.125, 0.125)])
    assert result.weights.tolist() == [0.125] * 8
    assert result.gap <= 1e-8


def test_riskless_gains_with_a_free_budget_are_unbounded():
    with pytest.raises(co.UnboundedError):
        co.optimize(RETURNS.assign(Bill=1e-4), co.Maximize(MEAN - co.Variance()), [co.Budget(None)])


def test_cvxpy_takes_over_from_an_answer_with_no_proof(monkeypatch):
    objective = co.Minimize(co.CVaR(0.9) + co.Volatility())
    expected = co.optimize(RETURNS, objective)
    monkeypatch.setattr(Interior, "_step", lambda _: False)
    result = co.optimize(RETURNS, objective)
    assert "Clarabel" in result.method
    assert result.objective_value == pytest.approx(expected.objective_value, rel=1e-7)


def test_a_form_of_ones_own_goes_to_cvxpy():
    class Largest(co.formulation.Form):
        def value(self, weights):
            return weights.max()

        def size(self, unit):
            return 1.0

        def state(self, model):
            return model.weights.max()

    objective, ones = co.formulation.combine((1, Largest())), np.ones(3)
    programme = Programme(objective, np.array([0.1, 0.4, 0.2]), ones, ones)
    assert outcome(programme, "auto").weights.max() == pytest.approx(0.4)


@pytest.mark.parametrize("measure", [co.EVaR(0.9), co.CDaR(0.9)], ids=str)
def test_a_stopped_solve_returns_its_best_portfolio_so_far(measure, monkeypatch):
    checks, returns = [], market(1200, 20)

    def count(_):
        checks.append(1)
        if len(checks) > allowed:
            raise OutOfTime

    monkeypatch.setattr(Deadline, "check", count)
    allowed = np.inf
    best = co.optimize(returns, co.Minimize(measure), [CAPS]).objective_value
    allowed, checks = len(checks) - 5, []
    stopped = co.optimize(returns, co.Minimize(measure), [CAPS])
    assert stopped.status == "feasible"
    assert stopped.weights.sum() == pytest.approx(1, abs=1e-8)
    assert best - 1e-9 <= stopped.objective_value <= 1.01 * best


@pytest.mark.parametrize("seed", range(12))
def test_frontiers_and_ratios_under_smooth_limits_agree_with_the_reference(seed):
    random = np.random.default_rng(seed)
    losses = awkward_losses(random, 60, 7)
    scenarios = co.ScenarioSet(losses.matrix, losses.probabilities, ordered=True)
    scale, even = np.abs(losses.matrix).mean(), equal(losses.matrix.shape[1])
    measure = [co.CVaR(0.8), co.EVaR(0.8), co.CDaR(0.8)][seed % 3]
    rules = [co.Bounds(-0.2 * (seed % 2), 1), co.TrackingError(even) <= 0.2 * scale]

    def figures(solver):
        if seed < 6:
            table = co.frontier(scenarios, measure, rules, points=3, solver=solver).table
            return table[["risk", "expected_return"]].to_numpy() / scale
        best = co.MaximizeRatio(measure, -np.abs(losses.matrix).max())
        return co.optimize(scenarios, best, rules, solver=solver).objective_value

    assert figures("auto") == pytest.approx(figures("reference"), rel=1e-4)


def test_a_binding_limit_makes_the_optimum_unique_only_if_it_bends_every_way():
    # The limit is on the first two assets alone, and the last two have the same mean.
    returns = market(200, 4)
    returns = returns - returns.mean() + [3e-3, 2e-3, 1e-3, 1e-3]
    matrix, zero, ones = np.diag([1.0, 1.0, 0.0, 0.0]), np.zeros(4), np.ones(4)
    budget = Row(combine((1, Linear(ones))), 1.0, equal=True)
    for ridge, unique in ((0.0, False), (0.1, True)):
        limit = Row(combine((1, Root(Quadratic(matrix + ridge * np.eye(4), zero)))), 0.4)
        richest = combine((1, Linear(-returns.mean().to_numpy())))
        programme = Programme(richest, zero, ones, ones, (budget, limit))
        assert _is_unique(programme, outcome(programme, "auto")) == unique


@pytest.mark.usefixtures("no_cvxpy")
@pytest.mark.parametrize("measure", [co.CVaR(0.8), co.EVaR(0.8), co.CDaR(0.8)], ids=str)
def test_single_precision_steers_to_the_same_optimum_past_twins_and_a_bill(measure, monkeypatch):
    returns = market(150, 12).assign(Twin=lambda table: table["A0"], Bill=1e-4)
    problem = returns, co.Minimize(measure + co.Volatility()), [co.Bounds(-0.1, 0.3)]
    monkeypatch.setattr(linear, "_WORTH_SPLITTING", 0)
    fast, whole = (co.optimize(*problem, solver=solver) for solver in ("auto", "reference"))
    assert fast.objective_value == pytest.approx(whole.objective_value, rel=1e-6)


@pytest.mark.parametrize("measure", [co.CVaR(0.9), co.EVaR(0.9)], ids=str)
def test_a_turnover_limit_on_many_assets_is_not_first_tried_on_a_few(measure, monkeypatch):
    widths, start = [], Interior._start
    monkeypatch.setattr(Interior, "_start", lambda *a: widths.append(len(a[0].cost)) or start(*a))
    co.optimize(market(100, 130), co.Minimize(measure), [co.Turnover(equal(130)) <= 0.3])
    assert min(widths) > 130


def test_a_stopped_search_for_the_sharpe_ratio_keeps_the_best_that_it_saw(monkeypatch):
    seen, solve = [], ratio.solve

    def twice(*arguments):
        if len(seen) == 2:
            raise OutOfTime
        seen.append((found := solve(*arguments)).weights)
        return found

    monkeypatch.setattr(ratio, "solve", twice)
    result = co.optimize(RETURNS, co.MaximizeRatio(co.Volatility()), [CAPS])
    ratios = [(RETURNS @ w).mean() / (RETURNS @ w).std(ddof=0) for w in seen]
    assert (result.status, result.objective_value) == ("feasible", pytest.approx(max(ratios)))


def test_an_iterate_past_a_limit_is_drawn_back_to_it():
    ones, share = np.ones(2), Linear(np.array([1.0, 0.0]))
    rows = Row(combine((1, Linear(ones))), 1.0, equal=True), Row(combine((1, share)), 0.7)
    programme = Programme(combine((-1, share)), 0 * ones, ones, ones, rows)
    assert best_of(programme, [np.array([0.9, 0.1])]) == pytest.approx([0.7, 0.3])


@pytest.mark.parametrize("solver", ["auto", "reference"])
def test_the_sharpe_ratio_beside_a_nearly_riskless_bill_is_proven(solver):
    returns = market(200, 6, 27).assign(B=1e-4 + 1e-6 * np.random.default_rng(27).normal(size=200))
    rules = [co.Bounds(-0.5, 2), co.CVaR() <= 0.02]
    result = co.optimize(returns, co.MaximizeRatio(co.Volatility()), rules, solver=solver)
    mean = returns.mean()
    best = np.sqrt(mean @ np.linalg.solve(returns.cov(ddof=0), mean))
    assert result.objective_value == pytest.approx(best, rel=1e-6)
    assert result.gap <= 1e-5
