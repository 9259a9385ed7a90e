"""Every measure and constraint against its definition, under every objective.

Each measure comes with its value worked out from the definition, in plain NumPy.
"""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, special, stats

import cvaropt as co
from cvaropt.formulation.terms.expressions import Constraint, Measure
from tests.markets import equal, market, plain_cvar, plain_var

RETURNS, RIVAL = market(100, 6, seed=3), market(60, 6, seed=4)
R, EVEN = RETURNS.to_numpy(), equal(6)
BETAS = np.array([1.2, 0.4, 0.9, -0.3, 1.5, 0.1])
BOUNDS = co.Bounds(-0.2, 0.6)


def evar(losses, confidence):
    def bound(z):
        return z * (special.logsumexp(losses / z) - np.log(len(losses) * (1 - confidence)))

    return optimize.minimize_scalar(bound, bounds=(1e-7, 1), options={"xatol": 1e-12}).fun


def drawdowns(returns):
    path = np.r_[0, np.cumsum(returns)]
    return [max(path[: day + 1]) - path[day] for day in range(1, len(path))]


def robust(norm, dual):
    return (
        co.RobustCVaR(0.9, radius=1e-3, norm=norm),
        lambda w: plain_cvar(-R @ w, 0.9) + 1e-2 * np.linalg.norm(w, dual),
    )


MEASURES = [
    (-co.ExpectedReturn(), lambda w: -(R @ w).mean()),
    (co.Variance(), lambda w: (R @ w).var()),
    (co.Volatility(), lambda w: (R @ w).std()),
    (co.TrackingError(EVEN), lambda w: (R @ (w - EVEN)).std()),
    (co.CVaR(0.975), lambda w: plain_cvar(-R @ w, 0.975)),
    (co.CVaR(0.9, benchmark=EVEN), lambda w: plain_cvar(R @ (EVEN - w), 0.9)),
    (co.VaR(0.98), lambda w: plain_var(-R @ w, 0.98)),
    (co.VaR(0.99, benchmark="A0"), lambda w: plain_var(R[:, 0] - R @ w, 0.99)),
    (co.VaR(0.95, method="normal"), lambda w: stats.norm.ppf(0.95, -(R @ w).mean(), (R @ w).std())),
    (
        co.VaR(0.99, method="student-t", dof=4),
        lambda w: stats.t.ppf(0.99, 4, -(R @ w).mean(), (R @ w).std() / stats.t.std(4)),
    ),
    (co.EVaR(0.8), lambda w: evar(-R @ w, 0.8)),
    (co.CDaR(0.9), lambda w: plain_cvar(drawdowns(R @ w), 0.9)),
    (
        co.WorstCaseCVaR(0.9, scenarios=[RIVAL.iloc[:, ::-1]]),
        lambda w: max(plain_cvar(-R @ w, 0.9), plain_cvar(-RIVAL @ w, 0.9)),
    ),
    robust(1, np.inf),
    robust(2, 2),
    robust(np.inf, 1),
    (co.ExpectedLoss(0.002), lambda w: np.maximum(0.002 - R @ w, 0).mean()),
    (co.WorstLoss(RIVAL.iloc[:5]), lambda w: max(-RIVAL.iloc[:5] @ w)),
    (co.Group(["A1", "A4"]), lambda w: w[1] + w[4]),
    (co.Exposure(BETAS), lambda w: BETAS @ w),
    (co.ActiveShare(EVEN), lambda w: np.abs(w - EVEN).sum() / 2),
    (co.Herfindahl(), lambda w: w @ w),
    (co.GrossExposure(), lambda w: np.abs(w).sum()),
    (co.Turnover(EVEN), lambda w: np.abs(w - EVEN).sum()),
    (co.Turnover(EVEN, per_asset=True), lambda w: np.abs(w - EVEN).max()),
]
# A constraint that binds, a slack one, and whether weights meet the first.
CONSTRAINTS = [
    (co.Bounds(0.15, 0.2), co.Bounds(-1, 1), lambda w: w.min() >= 0.15 and w.max() <= 0.2),
    (co.Budget(0.7), co.Budget(1), lambda w: abs(w.sum() - 0.7) < 1e-9),
    (co.Cash(0.1, 0.1), co.Cash(0, 0), lambda w: abs(w[:6].sum() - 0.9) < 1e-9),
    (co.Holdings(max_count=3), co.Holdings(max_count=6), lambda w: np.count_nonzero(w) <= 3),
    (
        co.Holdings(min_weight=0.25),
        co.Holdings(min_weight=1e-5),
        lambda w: np.abs(w[w != 0]).min() >= 0.25 - 1e-9,
    ),
    (
        co.Trades(EVEN, max_size=0.03),
        co.Trades(EVEN, max_size=0.9),
        lambda w: np.abs(w - EVEN).max() <= 0.03 + 1e-9,
    ),
    (
        co.Custom(lambda w, assets: cp.norm(w) <= 0.41),
        co.Custom(lambda w, assets: cp.norm(w) <= 5),
        lambda w: np.linalg.norm(w) <= 0.41 + 1e-8,
    ),
]
OBJECTIVES = [
    co.Minimize(co.CVaR(0.9)),
    co.Minimize(co.Variance()),
    co.Maximize(co.ExpectedReturn()),
    co.Maximize(co.ExpectedReturn() - 0.1 * co.CVaR(0.9)),
    co.MaximizeRatio(co.CVaR(0.9)),
    co.MaximizeRatio(co.Volatility()),
    co.RiskBudget(co.CVaR(0.9)),
]
each_objective = pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
each_measure = pytest.mark.parametrize(
    ("measure", "plain"), MEASURES, ids=[str(measure) for measure, _ in MEASURES]
)


@cache
def best(objective):
    return co.optimize(RETURNS, objective, [BOUNDS])


@cache
def safest(measure):
    return co.optimize(RETURNS, co.Minimize(measure), [BOUNDS])


def solved_both_ways(objective, constraint, *, integer):
    if integer and isinstance(objective, co.RiskBudget):
        with pytest.raises(co.InputError, match="no supported solver takes both"):
            co.optimize(RETURNS, objective, [BOUNDS, constraint])
        return []
    fast, whole = (
        co.optimize(RETURNS, objective, [BOUNDS, constraint], solver=solver)
        for solver in ("auto", "reference")
    )
    assert fast.status == whole.status == "optimal"
    assert fast.objective_value == pytest.approx(whole.objective_value, rel=1e-6)
    return [fast.weights.to_numpy(), whole.weights.to_numpy()]


def assert_changes_nothing(objective, constraint):
    weights = co.optimize(RETURNS, objective, [BOUNDS, constraint]).weights[RETURNS.columns]
    # A smooth objective is flat at its optimum, which leaves the weights less sharp.
    tolerance = 1e-4 if isinstance(objective, co.RiskBudget) else 1e-7
    np.testing.assert_allclose(weights, best(objective).weights, atol=tolerance)


def test_everything_public_has_a_definition():
    covered = {type(term) for measure, _ in MEASURES for _, term in measure._terms}
    covered |= {type(constraint) for constraint, *_ in CONSTRAINTS}
    # Whether these are convex depends on their settings; test_rules.py enumerates them.
    covered |= {co.LargePositions, co.UCITS, co.Soft}
    public = [getattr(co, name) for name in co.__all__]
    classes = {kind for kind in public if isinstance(kind, type)}
    assert covered == {kind for kind in classes if issubclass(kind, Measure | Constraint)} - {
        Measure
    }


@each_measure
def test_a_measure_is_minimised(measure, plain):
    fast = safest(measure)
    whole = co.optimize(RETURNS, co.Minimize(measure), [BOUNDS], solver="reference")
    value = plain(fast.weights.to_numpy())
    assert fast.objective_value == pytest.approx(value, rel=1e-8, abs=1e-10)
    assert value == pytest.approx(whole.objective_value, rel=1e-7, abs=1e-8)
    nearby = fast.weights.to_numpy() * 0.9 + 0.1 * np.random.default_rng(0).dirichlet(EVEN, 20)
    assert value <= min(plain(w) for w in nearby if w.max() <= 0.6) + 1e-12


@each_objective
@each_measure
def test_a_limit_holds_and_a_slack_one_changes_nothing(measure, plain, objective):
    free, least = plain(best(objective).weights.to_numpy()), safest(measure).objective_value
    limit = free - 0.15 * (free - least) if free > least + 1e-6 * abs(free) else free + 1e-6
    integer = isinstance(measure, co.VaR) and measure.method == "scenario"
    for weights in solved_both_ways(objective, measure <= limit, integer=integer):
        assert plain(weights) <= limit + 1e-7 * abs(limit)
    assert_changes_nothing(objective, measure <= free + 0.5 * abs(free))


@each_objective
@pytest.mark.parametrize(
    ("tight", "slack", "holds"), CONSTRAINTS, ids=[str(tight) for tight, *_ in CONSTRAINTS]
)
def test_a_constraint_holds_and_a_slack_one_changes_nothing(tight, slack, holds, objective):
    assert not holds(best(objective).weights.to_numpy())
    for weights in solved_both_ways(objective, tight, integer=isinstance(tight, co.Holdings)):
        assert holds(weights)
    assert_changes_nothing(objective, slack)
