import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import cvaropt as co
from cvaropt import instruments as ins
from cvaropt.instruments import Bond, Book, Cash, Equity, Factor, Forward, Future, Option, Swap

EXAMPLES = Path(__file__).parents[3] / "examples"
LEVELS = {"S": 100.0, "v": 0.2, "r": -0.005, "X": 1.25}
TERMS = {"spot": "S", "strike": 95, "years": 0.5, "rate": "r", "volatility": "v"}


@pytest.fixture(scope="module")
def history():
    return pd.read_csv(EXAMPLES / "factors.csv", index_col=0, parse_dates=True)


@pytest.fixture(scope="module")
def book(history):
    return ins.read_book(EXAMPLES / "book.toml").at(history)


def pnl(instrument, years=0, factors=LEVELS, **moves):
    table = pd.DataFrame([dict.fromkeys(LEVELS, 0.0) | moves])
    return Book({"p": instrument}, factors).pnl(table, years=years).returns.iloc[0, 0]


def put(spot=100, years=0.5, rate=-0.005, volatility=0.2):
    given = {"spot": spot, "years": years, "rate": rate, "volatility": volatility}
    return ins.black_scholes("put", strike=95, **given)


def test_an_instrument_prices_itself_over_an_array_of_states():
    spots = np.array([80.0, 100, 120])
    market = ins.Market(LEVELS | {"S": spots})
    assert Option("put", **TERMS).price(market) == approx(put(spots).price)


def test_every_factor_moves_and_time_passes():
    option = Option("put", quantity=-3, multiplier=100, fx="X", **TERMS)
    later = put(90, 0.4, -0.015, 0.3).price * 1.25 * 1.02
    expected = -300 * (later - put().price * 1.25)
    assert pnl(option, 0.1, S=-0.1, v=0.5, r=-0.01, X=0.02) == approx(expected)


def test_absolute_shocks_and_the_floor_on_volatility():
    factors = LEVELS | {"v": Factor(20, unit="percent", shock="absolute")}
    option = Option("put", **TERMS)
    assert pnl(option, 0, factors, v=0.05) == approx(put(volatility=0.25).price - put().price)
    with pytest.warns(co.CvaroptWarning, match="'v' below zero"):
        assert pnl(option, 0, factors, v=-0.3) == approx(-put().price)


def test_expiry_within_the_horizon():
    with pytest.warns(co.CvaroptWarning, match="Expiring"):
        assert pnl(Option("put", **TERMS), 1, S=-0.2) == approx(15 - put().price)
    assert pnl(Option("put", **TERMS), 0.5, S=-1) == approx(95 - put().price)


def test_linear_instruments():
    assert pnl(Equity(quantity=2, spot="S", fx="X"), S=0.1, X=-0.2) == approx(250 * (0.88 - 1))
    assert pnl(Cash(fx="X", rate=0.04), 1, X=0.1) == approx(1.25 * (1.1 * np.exp(0.04) - 1))
    assert pnl(Future(spot="S", multiplier=50, fx="X"), S=0.01, X=0.2) == approx(50 * 1.5)
    carry = {"spot": "S", "years": 2, "rate": 0.05, "income_rate": 0.01}
    fair = 100 * np.exp(0.08)
    assert pnl(Future(**carry), 1, S=0.1) == approx(110 * np.exp(0.04) - fair)
    assert pnl(Forward(**carry), 1, S=0.1) == approx(110 * np.exp(-0.01) - fair * np.exp(-0.05))
    struck = Book({"f": Forward(strike=90, **carry)}, LEVELS)
    assert struck.value == approx(100 * np.exp(-0.02) - 90 * np.exp(-0.1))


def test_payments_within_the_horizon_are_not_lost():
    bond = Bond(years=0.6, coupon=0.08, frequency=2, rate=0.03)
    value = 0.04 * np.exp(-0.003) + 1.04 * np.exp(-0.018)
    for years in (0.25, 1):
        assert pnl(bond, years, {}) == approx(value * np.expm1(0.03 * years))
    assert pnl(Swap(kind="payer", years=3, rate="r"), 1.5) == approx(0, abs=1e-14)


def test_sensitivities_match_the_greeks():
    found, exact = Book({"p": Option("put", **TERMS)}, LEVELS).sensitivities(), put()
    assert found.delta.tolist() == approx([100 * exact.delta, 0.2 * exact.vega, exact.rho])
    assert found.gamma.loc["S", "S"] == approx(1e4 * exact.gamma, rel=1e-5)
    vanna = (put(volatility=0.20001).delta - put(volatility=0.19999).delta) / 2e-5
    assert found.gamma.loc["S", "v"] == approx(100 * 0.2 * vanna, rel=1e-5)
    assert found.theta == approx(exact.theta, rel=1e-5)


def test_history_becomes_moves_in_decimals(history, book):
    for horizon in (1, 5):
        generator = co.scenarios.Historical(horizon=horizon, overlapping=False, window=100)
        moves = book.scenarios(history[::-1], generator).returns
        assert moves["Index"].iloc[-1] == approx(history["Index"].pct_change(horizon).iloc[-1])
        assert moves["Credit"].iloc[-1] == approx(history["Credit"].diff(horizon).iloc[-1] / 1e4)
    plain = book.scenarios(history)
    assert plain.returns["USD5Y"].tolist() == approx((history["USD5Y"].diff() / 100).tolist()[1:])
    assert book.pnl(plain).returns.equals(book.pnl(plain, years=1 / 252).returns)


def test_faults_in_the_history_are_named(history, book):
    with pytest.raises(co.InputError, match='unit = "percent"'):
        Book({"b": Bond(years=1, rate="USD1Y")}).at(history)
    with pytest.raises(co.InputError, match="no column for the book's 'Credit'"):
        book.scenarios(history.drop(columns="Credit"))
    with pytest.raises(co.InputError, match='shock = "absolute"'):
        book.scenarios(history.assign(Index=history["Index"] - 4500))
    with pytest.warns(co.CvaroptWarning, match="Dropped 3 of 500"):
        book.scenarios(history.assign(Index=history["Index"].shift(3)))
    with pytest.warns(co.CvaroptWarning, match="same unit"):
        book.scenarios(history.assign(USD1Y=history["USD1Y"] / 100))
    with pytest.warns(co.CvaroptWarning, match="If these are levels"):
        book.pnl(history.tail(30))
    with pytest.raises(co.InputError, match="no level for 'S'"):
        _ = Book({"s": Equity(spot="S")}).value


def test_memory_does_not_grow_with_positions():
    options = {f"{k}": Option("put", **TERMS | {"strike": k}) for k in range(50, 150)}
    draws = np.random.default_rng(0).normal(0, 0.01, (40_000, 3))
    book, moves = Book(options, LEVELS), pd.DataFrame(draws, columns=["S", "v", "r"])
    tracemalloc.start()
    total = book.pnl(moves, years=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 40_000 * 100 / 4
    s, v, r = draws[-1]
    strikes = np.arange(50, 150)
    moved, now = (
        ins.black_scholes("put", spot=a, volatility=b, rate=c, strike=strikes, years=0.5).price
        for a, b, c in [(100 * (1 + s), 0.2 * (1 + v), r - 0.005), (100, 0.2, -0.005)]
    )
    assert total.returns.iloc[-1, 0] == approx((moved - now).sum())


@pytest.mark.filterwarnings("ignore:Far from")
def test_book_risk_agrees_with_the_risk_module(history, book):
    moves = book.scenarios(history, co.scenarios.Historical(decay=0.995))
    risk = pickle.loads(pickle.dumps(ins.book_risk(moves, book, 0.975, size=5000)))
    unit, held = book.revalue(moves), book.table["quantity"]
    assert risk.var == approx(co.risk.var(unit, held, 0.975))
    assert risk.cvar == approx(co.risk.cvar(unit, held, 0.975))
    parts = co.risk.decompose(unit, held, 0.975, revalue=True)
    for column in ("component_var", "component_cvar"):
        assert risk.by_position[column].tolist() == approx(parts[column].tolist())
    assert abs(risk.by_factor.loc["(interaction)", "component_cvar"]) < 0.05 * risk.cvar
    greeks = book.sensitivities()
    quadratic = co.risk.delta_gamma(
        greeks.delta, greeks.gamma, moves.covariance(), 0.975, theta=greeks.theta / 252
    )
    assert risk.methods.loc["delta-gamma-cornish-fisher", "var"] == approx(quadratic.var)


def test_methods_agree_on_a_linear_book_and_part_on_a_straddle(history):
    shares = Book({"s": Equity(quantity=10, spot="Index")}).at(history)
    moves = shares.scenarios(history)
    risk = ins.book_risk(moves, shares, 0.99)
    normal = norm.ppf(0.99) * shares.value * history["Index"].pct_change().std(ddof=0)
    assert risk.methods["var"].iloc[1:].tolist() == approx([normal] * 5, rel=0.02)
    assert risk.by_factor["component_cvar"].tolist() == approx([risk.cvar, 0, 0], abs=1e-8)
    terms = {"spot": "Index", "moneyness": 1, "years": 0.05, "rate": 0, "volatility": 0.2}
    straddle = Book({k: Option(k, quantity=-1, **terms) for k in ("call", "put")}).at(history)
    with pytest.warns(co.CvaroptWarning, match=r"Far from full revaluation.*delta-normal \(VaR -9"):
        risk = ins.book_risk(moves, straddle, 0.99)
    assert abs(risk.methods.loc["delta-gamma-simulation", "var_error"]) < 0.06


def test_risk_relative_to_a_benchmark(history, book):
    active = book.trade({"Index fund": 5}).relative_to(book)
    expected = 5 * history["Index"].iloc[-1] * history["Index"].pct_change().dropna()
    assert active.pnl(book.scenarios(history)).returns["book"].tolist() == approx(
        expected.tolist(), abs=1e-6
    )
    with pytest.raises(co.InputError, match="differ in 'Index'"):
        book.relative_to(book.at({"Index": 1}))


def test_forecasts_use_only_the_past(history):
    book, prices = Book({"s": Equity(quantity=3, spot="Index")}), history["Index"].iloc[:130]
    made = ins.book_forecasts(prices.to_frame(), book, 0.95, window=100, size=200)
    assert made.pnl.tolist() == approx((3 * prices.diff()).tolist()[101:])
    returns = prices.pct_change().iloc[1:101]
    assert made.var["full"].iloc[0] == approx(-3 * prices.iloc[100] * np.sort(returns)[5])
    prices = prices.where(prices.index < prices.index[-1], 1.0)
    crashed = ins.book_forecasts(prices.to_frame(), book, 0.95, window=100, size=200)
    assert crashed.var.equals(made.var) and crashed.pnl.iloc[-1] < -10_000
