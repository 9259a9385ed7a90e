import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

import cvaropt as co
from cvaropt.instruments import Bond, Book, Equity, Future, Option, Swap, add_stress, stress

DRAWS = np.random.default_rng(0).standard_t(4, (400, 2)) * [0.03, 0.002]
MOVES = co.ScenarioSet(pd.DataFrame(DRAWS, columns=["S", "r"]), horizon="1 month")
LEVELS = {"S": 100.0, "r": 0.03}
SHARES = {"shares": Equity(quantity=1000, spot="S")}
PUTS = {
    f"put {k}": Option("put", quantity=0, spot="S", strike=k, years=0.25, rate="r", volatility=0.2)
    for k in (90, 95, 100)
}


def test_the_hedge_solves_the_textbook_programme():
    book = Book(SHARES | PUTS, LEVELS)
    result = co.hedge(MOVES, book, 0.95, premium=1500, upper=600)
    unit, count = book.revalue(MOVES).returns.to_numpy(), len(MOVES)
    rows = np.c_[-unit[:, 1:], -np.ones(count), -np.eye(count)]
    cost = np.r_[book.table["price"].iloc[1:], np.zeros(count + 1)]
    oracle = linprog(
        np.r_[0, 0, 0, 1, np.full(count, 1 / (0.05 * count))],
        np.vstack([rows, cost]),
        np.r_[1000 * unit[:, 0], 1500],
        bounds=[(0, 600)] * 3 + [(None, None)] + [(0, None)] * count,
    )
    assert result.risk.loc["after", "cvar"] == approx(oracle.fun)
    assert result.quantities.tolist() == approx(oracle.x[:3], abs=1e-4)
    assert result.premium == approx(1500) == result.book.value - book.value
    assert co.risk.cvar(result.book.pnl(MOVES), [1], 0.95) == approx(oracle.fun)


def test_instruments_worth_zero_hedge_for_nothing():
    held = SHARES | {"bond": Bond(quantity=5e7, years=5, coupon=0.03, rate="r")}
    free = {
        "future": Future(quantity=0, spot="S", multiplier=50),
        "swap": Swap(kind="receiver", quantity=0, years=5, rate="r"),
    }
    result = co.hedge(MOVES, Book(held | free, LEVELS), premium=0, lower=None, years=0)
    assert result.premium == 0
    assert result.quantities.tolist() == approx([-20, -5e7], rel=0.01)
    assert result.risk.loc["after", "cvar"] < 1e-3 * result.risk.loc["before", "cvar"]


def test_the_variance_hedge_is_the_regression():
    book = Book(SHARES | PUTS, LEVELS)
    result = co.hedge(MOVES, book, candidates=["put 95"], measure=co.Variance())
    unit = book.revalue(MOVES).returns
    slope = np.polyfit(unit["put 95"], 1000 * unit["shares"], 1)[0]
    assert result.quantities.tolist() == approx([-slope], rel=1e-5)


def test_refusals_are_in_the_users_units():
    book = Book(SHARES | PUTS, LEVELS)
    cost = 10 * book.table.loc["put 100", "price"]
    with pytest.raises(co.InfeasibleError, match=f"budget of 5.00.*cost {cost:.2f}"):
        co.hedge(MOVES, book, premium=5, lower={"put 100": 10})
    with pytest.raises(co.InputError, match="nothing to hedge with"):
        co.hedge(MOVES, Book(SHARES, LEVELS))
    with pytest.raises(co.InputError, match="Did you mean 'put 95'"):
        co.hedge(MOVES, book, candidates=["put95"])
    free_money = {
        "far": Option("put", quantity=0, spot="S", strike=50, years=1, rate=0, volatility=0.6)
    }
    calm = co.ScenarioSet(MOVES.returns / 100, horizon="1 month")
    with pytest.raises(co.UnboundedError, match="'far'"):
        co.hedge(calm, Book(SHARES | free_money, LEVELS), lower=None)


def test_stresses_limit_and_steer_a_portfolio():
    returns = co.data.demo_returns()
    recipe = {"shock": [{"name": "Utilities fail", "relative": {"Utils": -0.6}}]}
    stresses, objective = stress(returns, 1 / 12, recipe).moves, co.Minimize(co.CVaR(0.95))
    limited = co.optimize(returns, objective, [co.WorstLoss(stresses) <= 0.03])
    assert limited.weights["Utils"] == approx(0.05)
    mixed = co.optimize(add_stress(returns, stresses, 0.02), objective)
    assert mixed.weights["Utils"] < co.optimize(returns, objective).weights["Utils"] - 0.1
