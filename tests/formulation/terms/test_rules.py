"""Soft limits, costs and a fund's rules, each against enumeration or a programme written here."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import cvaropt as co
from tests.markets import equal, market, plain_cvar

RETURNS = market(80, 6, seed=3) + 0.002
R, EVEN, NAMES = RETURNS.to_numpy(), equal(6), list(RETURNS.columns)
MEAN, HELD = R.mean(axis=0), np.array([0.4, 0.25, 0.15, 0.1, 0.1, 0.0])
SAFEST, RICHEST = co.Minimize(co.CVaR(0.9)), co.Maximize(co.ExpectedReturn())
w = cp.Variable(6)
CVAR = cp.sum_largest(-R @ w, 8) / 8


def least(objective, *rules, floor=0):
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(w) == 1, w >= floor, *rules])
    return problem.solve(solver="CLARABEL")


def best_mean(bounds, rows=(), limits=()):
    """The highest mean within bounds, or minus infinity."""
    if any(low > high for low, high in bounds):
        return -np.inf
    found = linprog(-MEAN, rows or None, limits or None, [np.ones(6)], [1], bounds)
    return -found.fun if found.success else -np.inf


def near(value):
    return pytest.approx(value, rel=2e-5, abs=2e-8)


WISHES = [
    (co.CVaR(0.9) <= 0.001, cp.pos(CVAR - 0.001)),
    (co.Volatility() <= 0.001, cp.pos(cp.norm((R - MEAN) @ w) / 80**0.5 - 0.001)),
    (co.Bounds(0.05, 0.12), cp.sum(cp.pos(w - 0.12) + cp.pos(0.05 - w))),
    (co.Group(NAMES[:2]).between(0.9, 0.9), cp.abs(w[0] + w[1] - 0.9)),
    (co.Group(NAMES[:2]).between(0.9, 0.95), cp.pos(cp.abs(w[0] + w[1] - 0.925) - 0.025)),
    (co.Turnover(HELD) <= 0.01, cp.pos(cp.norm1(w - HELD) - 0.01)),
    (co.Trades(HELD, max_size=0.02), cp.sum(cp.pos(cp.abs(w - HELD) - 0.02))),
]
each_wish = pytest.mark.parametrize(("wish", "breach"), WISHES, ids=[str(x) for x, _ in WISHES])


@each_wish
@pytest.mark.parametrize("penalty", [0.002, 0.5])
def test_a_penalty_is_paid_per_unit_of_breach(wish, breach, penalty):
    result = co.optimize(RETURNS, RICHEST, [co.Bounds(0, 0.3), co.Soft(wish, penalty=penalty)])
    assert -result.objective_value == near(least(penalty * breach - MEAN @ w, w <= 0.3))
    assert result.weights.max() <= 0.3 + 1e-9


@each_wish
def test_a_priority_gives_the_best_portfolio_with_the_least_breach(wish, breach):
    result = co.optimize(RETURNS, RICHEST, [co.Bounds(0, 0.3), co.Soft(wish, priority=1)])
    smallest = least(breach, w <= 0.3)
    best = -least(-MEAN @ w, w <= 0.3, breach <= smallest + 1e-9)
    assert result.expected_return == pytest.approx(best, rel=2e-3)
    w.value = result.weights.to_numpy()
    assert breach.value == near(smallest)
    assert len(result.breaches) and "gave way" in result.notes[0]


def test_priority_one_gives_way_last():
    first, second = co.Group(NAMES[:1]) >= 0.7, co.Group(NAMES[1:2]) >= 0.6
    for order, expected in (((1, 2), [0.7, 0.3]), ((5, 2), [0.4, 0.6])):
        rules = [co.Soft(rule, priority=p) for rule, p in zip((first, second), order, strict=True)]
        result = co.optimize(RETURNS, SAFEST, rules)
        np.testing.assert_allclose(result.weights[:2], expected, atol=1e-8)
        assert result.breaches.to_dict() == {str(rules[order[0] < order[1]]): near(0.3)}


@pytest.mark.parametrize("objective", [SAFEST, co.MaximizeRatio(co.CVaR(0.9))], ids=str)
@pytest.mark.parametrize("how", [{"priority": 1}, {"penalty": 100}])
def test_a_soft_limit_that_can_be_met_is_as_a_hard_one(objective, how):
    hard = co.optimize(RETURNS, objective, [co.Bounds(0, 0.2)])
    soft = co.optimize(RETURNS, objective, [co.Soft(co.Bounds(0, 0.2), **how)])
    assert soft.objective_value == near(hard.objective_value) and soft.breaches.empty


def test_a_soft_count_and_a_soft_var_give_way():
    few = co.Soft(co.Holdings(max_count=2), priority=1)
    assert co.optimize(RETURNS, SAFEST, [co.Bounds(0, 0.3), few]).breaches.tolist() == [2]
    lowest = co.optimize(RETURNS, co.Minimize(co.VaR(0.97))).objective_value
    result = co.optimize(RETURNS, RICHEST, [co.Soft(co.VaR(0.97) <= lowest - 0.01, priority=1)])
    assert result.breaches.item() == near(0.01)


def test_hard_limits_never_give_and_soft_ones_are_not_blamed():
    rules = [co.Bounds(0, 0.1), co.Soft(co.CVaR() <= 0.0, priority=1)]
    with pytest.raises(co.InfeasibleError, match="caps add to 60%") as refusal:
        co.optimize(RETURNS, SAFEST, rules)
    assert "Soft" not in str(refusal.value)


def test_a_frontier_reports_risk_without_the_penalty():
    front = co.frontier(RETURNS, co.CVaR(0.9), [co.Soft(co.Bounds(0, 0.2), penalty=0.01)], points=4)
    for (_, weights), row in zip(front.weights.iterrows(), front.table.itertuples(), strict=True):
        assert row.risk == near(plain_cvar(-R @ weights, 0.9))
        best = least(CVAR + 0.01 * cp.sum(cp.pos(w - 0.2)), MEAN @ w >= row.expected_return - 1e-11)
        assert row.risk + 0.01 * (weights - 0.2).clip(lower=0).sum() == near(best)
    assert any("gave way at" in note for note in front.notes)


def test_impact_fees_and_borrowing_are_weighed():
    costs = [
        co.TradingCosts(HELD, buy=1e-4, sell=2e-4, impact=0.004, holding_period=2),
        co.HoldingCosts(long={"A1": 3e-4}, short=2e-4),
    ]
    rules = [co.Bounds(-0.2, 1), co.Cash(-0.5, rate=1e-4, borrow_rate=3e-4)]
    result = co.optimize(RETURNS, RICHEST, rules, costs=costs)
    move, cash = w - HELD, 1 - cp.sum(w)
    trading = cp.sum(1e-4 * cp.pos(move) + 2e-4 * cp.neg(move) + 0.004 * cp.abs(move) ** 1.5)
    holding = 3e-4 * cp.pos(w[1]) + 2e-4 * cp.sum(cp.neg(w))
    net = MEAN @ w + cp.minimum(1e-4 * cash, 3e-4 * cash) - trading / 2 - holding
    best = cp.Problem(cp.Maximize(net), [w >= -0.2, w <= 1, cash >= -0.5]).solve("CLARABEL")
    assert result.expected_return == near(best) and result.weights["Cash"] < 0
    w.value = result.weights.to_numpy()[:6]
    assert result.cost == near(trading.value)


def test_a_fixed_charge_is_paid_for_each_trade():
    costs = co.TradingCosts(HELD, buy=0, sell=0, fixed=2e-4, holding_period=2)
    result = co.optimize(RETURNS, RICHEST, [co.Bounds(0, 0.45)], costs=costs)
    best = max(
        best_mean([(0, 0.45) if t else (h, h) for t, h in zip(traded, HELD, strict=True)])
        - 1e-4 * sum(traded)
        for traded in product((0, 1), repeat=6)
    )
    assert result.expected_return == near(best)
    assert result.cost == near(2e-4 * np.count_nonzero(result.trades.round(10)))


def test_the_rule_on_issuers_matches_enumeration():
    issuers, members = {"A0": "X", "A3": "X"}, np.eye(6)[[0, 1, 2, 4]]
    members[0, 3] = 1
    best = max(
        best_mean(
            [(0, 1)] * 5 + [(0, 0.2)],
            [*members, np.array(large) @ members],
            [*np.where(large, 0.3, 0.15), 0.55],
        )
        for large in product((0, 1), repeat=4)
    )
    cap = co.Bounds(0, 0.2, assets=["A5"])
    whole = co.UCITS(above=0.15, cap=0.3, total=0.55, issuers=issuers, exempt=["A5"])
    parts = [
        co.LargePositions(0.15, issuers, exempt=["A5"]) <= 0.55,
        co.LargePositions(0.3, issuers, exempt=["A5"]) <= 0,
    ]
    for rules in (parts, [whole]):
        result = co.optimize(RETURNS, RICHEST, [cap, *rules])
        assert result.expected_return == near(best)
    assert result.constraints["value"][f"{whole} issuer"] == near(max(members @ result.weights))


def test_rules_on_trades_match_enumeration():
    sizes = np.linspace(0.08, 0.2, 6)
    rules = co.Trades(HELD, min_size=0.09, max_size=sizes, max_count=3, no_buy="A5", no_sell="A2")
    best = max(
        best_mean(
            [
                (h + 0.09, h + s) if way > 0 else (max(h - s, 0), h - 0.09) if way else (h, h)
                for way, h, s in zip(ways, HELD, sizes, strict=True)
            ]
        )
        for ways in product((-1, 0, 1), repeat=6)
        if np.count_nonzero(ways) <= 3 and ways[5] <= 0 <= ways[2]
    )
    assert co.optimize(RETURNS, RICHEST, [rules]).expected_return == near(best)


def test_counts_within_groups_match_enumeration():
    rules = [
        co.Holdings(assets=NAMES[:3], max_count=1),
        co.Holdings(min_count=4, min_weight=0.1),
    ]
    best = max(
        best_mean([(0.1, 1) if asset in held else (0, 0) for asset in range(6)])
        for held in combinations(range(6), 4)
        if sum(asset < 3 for asset in held) <= 1
    )
    assert co.optimize(RETURNS, RICHEST, rules).expected_return == near(best)


def test_active_bands_leave_the_portfolio_long_only():
    betas = np.linspace(0.5, 1.5, 6)
    rules = [
        co.Bounds(-0.2, 0.15, benchmark=HELD),
        co.Group(NAMES[:2], benchmark=HELD).between(-0.1, 0.1),
        co.Exposure(betas, benchmark=HELD).between(-0.03, 0.03),
        co.ActiveShare(HELD) <= 0.25,
    ]
    a = w - HELD
    own = a >= -0.2, a <= 0.15, cp.abs(a[0] + a[1]) <= 0.1, cp.abs(betas @ a) <= 0.03
    result = co.optimize(RETURNS, SAFEST, rules)
    assert result.cvar == near(least(CVAR, *own, cp.norm1(a) <= 0.5))
    assert result.constraints["value"][f"{rules[0]} upper"] == near(max(result.weights - HELD))
    assert co.Bounds(upper=0.1, benchmark=HELD).lower is None


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ([co.UCITS()], r"UCITS\(5/10/40\) cannot be met.*caps add to 60%"),
        ([co.UCITS(cap=0.5)], "lowest attainable total of issuers above 5% is 80.00%"),
        ([co.Trades(HELD, max_size=0.05), co.Bounds(0, 0.3)], "'largest sale' gave 5.00% more"),
        ([co.Trades(HELD, no_sell=["A0"]), co.Bounds(0, 0.3)], "'no sale of A0' gave 10.00% more"),
        ([co.Trades(HELD, max_count=1), co.Bounds(0, 0.3)], "max_count=2"),
        ([co.Holdings(min_count=5, min_weight=0.3)], "min_count=3"),
        ([co.Bounds(-0.02, 0.02, benchmark=HELD), co.Bounds(0, 0.36)], "a floor of -4%"),
    ],
)
def test_a_clash_names_the_rule_and_the_remedy(rules, words):
    with pytest.raises(co.InfeasibleError, match=words):
        co.optimize(RETURNS, SAFEST, rules)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: co.Soft(co.Bounds()), "either a penalty"),
        (lambda: co.Soft(co.CVaR(), priority=1), "one hard limit"),
        (lambda: co.Soft(co.Holdings(min_weight=0.1), priority=1), "cannot be soft"),
        (lambda: co.Trades(HELD), "Trades needs"),
        (lambda: co.Trades(HELD, max_size=-0.1), "negative"),
        (lambda: co.UCITS(issuers={"A9": "X"}), "A9"),
        (lambda: co.Cash(-1, rate=0.01, borrow_rate=0.001), "below what cash earns"),
        (lambda: co.ActiveShare(EVEN) >= 0.5, "only be capped"),
    ],
)
def test_a_senseless_rule_is_refused(make, words):
    with pytest.raises(co.InputError, match=words):
        co.optimize(RETURNS, SAFEST, [make()])
