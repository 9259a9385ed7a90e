import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm

import cvaropt as co
from cvaropt import instruments as ins
from cvaropt.instruments import Bond, Book, Factor, Swap

YEARS = np.arange(1.0, 6)
DISCOUNTS = np.array([0.95462, 0.91857, 0.88112, 0.8431, 0.80577])
VERTEX_VAR = np.array([0.00255, 0.00587, 0.00905, 0.01202, 0.01492])
VOLATILITIES = pd.Series(VERTEX_VAR / norm.ppf(0.95), YEARS)
CORRELATION = [
    [1, 0.899, 0.827, 0.783, 0.746],
    [0.899, 1, 0.985, 0.959, 0.928],
    [0.827, 0.985, 1, 0.992, 0.974],
    [0.783, 0.959, 0.992, 1, 0.994],
    [0.746, 0.928, 0.974, 0.994, 1],
]


def curve(rates, years=YEARS):
    return {f"{t:g}Y": Factor(r, curve="C", years=t) for t, r in zip(years, rates, strict=True)}


@pytest.fixture
def two_bonds():
    held = {
        "long": Bond(quantity=100, years=5, coupon=0.06, rate="C"),
        "short": Bond(quantity=100, years=1, coupon=0.04, rate="C"),
    }
    return Book(held, curve(-np.log(DISCOUNTS) / YEARS))


@pytest.mark.parametrize(
    ("coupon", "years", "price", "rate"),
    [(0.05, 3, 101.419471771, 0.0448379180611), (0.1, 5, 125.593592317, 0.0421604787412)],
)
def test_price_and_yield(coupon, years, price, rate):
    bond = Bond(quantity=100, years=years, coupon=coupon, rate="C")
    book = Book({"b": bond}, curve([0.04, 0.0425, 0.045, 0.0425, 0.042]), compounding="annual")
    assert book.value == approx(price, rel=1e-10)
    found = ins.bond_analytics(years=years, coupon=coupon, price=book.value)
    assert found.yield_to_maturity == approx(rate, rel=1e-9)


def test_duration_and_convexity():
    bond = ins.bond_analytics(years=26, coupon=0.08, frequency=2, yield_to_maturity=0.06)
    figures = [bond.price, bond.macaulay_duration, bond.modified_duration, bond.convexity]
    assert figures == approx([126.166239992, 12.7641439789, 12.3923727951, 232.790368262], abs=1e-8)
    zero = ins.bond_analytics(years=1, yield_to_maturity=0.0617)
    fallen = ins.bond_analytics(years=1, yield_to_maturity=0.0616)
    assert zero.price == approx(94.1885655081)
    assert zero.pv01 + fallen.pv01 == approx(0.0177463147448)


@pytest.mark.parametrize("rate", [0.06, -0.004])
def test_a_bond_between_coupons_matches_quantlib(rate):
    today, basis = ql.Date(15, 1, 2026), ql.Thirty360(ql.Thirty360.European)
    schedule = ql.MakeSchedule(ql.Date(15, 9, 2025), ql.Date(15, 3, 2033), ql.Period("6M"))
    oracle = ql.FixedRateBond(0, 100, schedule, [0.055], basis)
    level = ql.InterestRate(rate, basis, ql.Compounded, ql.Semiannual)
    accrued = oracle.accruedAmount(today)
    price = ql.BondFunctions.cleanPrice(oracle, level, today) + accrued
    terms = {"years": 7 + 2 / 12, "coupon": 0.055, "frequency": 2}
    ours = ins.bond_analytics(**terms, price=price)
    assert [ours.yield_to_maturity, ours.accrued] == approx([rate, accrued])
    duration = ql.BondFunctions.duration(oracle, level, ql.Duration.Modified, today)
    assert ours.modified_duration == approx(duration)
    assert ours.convexity == approx(ql.BondFunctions.convexity(oracle, level, today))
    bond = Bond(quantity=100, **terms, rate="r", spread=0.01)
    book = Book({"b": bond}, {"r": rate - 0.01}, compounding="semiannual")
    assert book.value == approx(price)
    assert book.sensitivities().delta["r"] == approx(-duration * price)
    assert book.sensitivities().gamma.iloc[0, 0] == approx(ours.convexity * price, rel=1e-5)


def test_a_swap_matches_quantlib():
    today, basis = ql.Date(15, 1, 2026), ql.Thirty360(ql.Thirty360.European)
    ql.Settings.instance().evaluationDate = today
    rates, none = [0.03, 0.03, 0.034, 0.036, 0.039, 0.04], ql.NullCalendar()
    dates = [today + ql.Period(t, ql.Years) for t in range(6)]
    zeros = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, basis))
    index = ql.IborIndex(
        "x", ql.Period("6M"), 0, ql.USDCurrency(), none, ql.Unadjusted, False, basis, zeros
    )
    start = ql.Date(15, 10, 2025)
    index.addFixing(start, 0.028)
    plan = ql.MakeSchedule(start, ql.Date(15, 10, 2030), ql.Period("6M"))
    oracle = ql.VanillaSwap(ql.Swap.Payer, 1e6, plan, 0.035, basis, plan, index, 0, basis)
    oracle.setPricingEngine(ql.DiscountingSwapEngine(zeros))
    terms = {"years": 4.75, "frequency": 2, "fixed_rate": 0.035, "floating_rate": 0.028}
    swap = Swap(kind="payer", quantity=1e6, rate="C", **terms)
    book = Book({"s": swap}, curve(rates[1:]))
    assert [book.value, swap.par_rate(book.market)] == approx([oracle.NPV(), oracle.fairRate()])
    with pytest.raises(co.InputError, match="floating_rate is required"):
        Swap(kind="payer", years=4.75, rate="C")


def test_immunisation_and_swap_rate_range():
    units = ins.immunise(
        -97.59, -12250989, durations={"a": 5, "b": 2}, convexities={"b": 1e5, "a": 2e4}
    )
    assert units.tolist() == approx([-32.0499521739, 128.919880435])
    with pytest.raises(co.InputError, match="same ratio"):
        ins.immunise(1, 1, durations=[1, 2], convexities=[3, 6])
    limits = ins.swap_rate_range(fixed_a=0.058, fixed_b=0.066, spread_a=0.002, spread_b=0.007)
    assert limits == approx((0.056, 0.059))


def test_duration_price_change_and_var():
    zero = Book({"z": Bond(years=3.5, rate="y")}, {"y": 0.05})
    assert zero.sensitivities().delta["y"] * 0.01 / zero.value == approx(-0.035)
    bond = Bond(quantity=101.5 * np.exp(0.08 * 12.76), years=12.76, rate="y")
    delta = Book({"b": bond}, {"y": Factor(0.08, shock="relative")}).sensitivities().delta
    assert co.risk.delta_gamma(delta, 0, 0.02**2, 0.95).var == approx(3.40850516226, abs=1e-7)


def test_vertex_var_from_daily_volatility():
    daily = np.array([0.00034, 0.00078, 0.0012, 0.00159, 0.00197])
    expected = [
        0.00256280652589,
        0.00587937967705,
        0.00904519950315,
        0.0119848893417,
        0.0148492025177,
    ]
    assert ins.vertex_var(1, daily * 21**0.5, 0).table.individual_var.tolist() == approx(expected)


def test_principal_duration_and_full_mapping(two_bonds):
    principal = two_bonds.cash_flows("principal")
    assert (principal.index[0], principal.iloc[0]) == approx((3, 206.27656))
    assert ins.vertex_var(principal, VOLATILITIES, CORRELATION).var == approx(1.866802868)

    duration = two_bonds.cash_flows("duration")
    assert duration.index.tolist() == approx([2.80780181713])
    split = ins.map_cash_flows(duration, YEARS)
    assert split.tolist() == approx([0, 39.64598, 166.63058, 0, 0])
    assert ins.vertex_var(split, VOLATILITIES, 1).var == approx(1.7407286516)

    full = ins.vertex_var(two_bonds.cash_flows(), VOLATILITIES, CORRELATION)
    assert full.table.exposure.tolist() == approx([105.0082, 5.51142, 5.28672, 5.0586, 85.41162])
    assert (full.undiversified_var, full.var) == approx((1.6831135038, 1.62357173533))


def test_vertex_stress(two_bonds):
    moves = pd.DataFrame([-np.log1p(-VERTEX_VAR) / YEARS], columns=list(two_bonds.factors))
    assert two_bonds.pnl(moves, years=0).returns.iloc[0, 0] == approx(-1.6831135038)


@pytest.mark.parametrize(
    ("keep", "expected"),
    [
        (("pv", "duration"), [638888.888889, 361111.111111]),
        (("pv", "pv01"), [638888.888889, 361111.111111]),
        (("pv", "volatility"), [321564.255854, 678435.744146]),
        (("duration", "volatility"), [683943.586173, 386576.809576]),
        (("pv01", "volatility"), [893542.062856, 191342.328466]),
    ],
)
def test_two_vertex_invariances(keep, expected):
    mapped = ins.map_cash_flows(
        {425 / 360: 1e6}, [1, 1.5], keep=keep, volatilities=[75, 90], correlation=0.75
    )
    assert mapped.tolist() == approx(expected, rel=1e-9)


def test_three_vertices_and_a_given_volatility():
    mapped = ins.map_cash_flows(
        {425 / 360: 1e6},
        [0.5, 1, 1.5],
        keep=("pv", "pv01", "volatility"),
        volatilities=[60, 75, 90],
        correlation=[[1, 0.8, 0.7], [0.8, 1, 0.75], [0.7, 0.75, 1]],
    )
    assert mapped.tolist() == approx([-227263.471364, 1093415.83162, 133847.639747], rel=1e-9)
    risk = {"volatilities": [0.533, 0.696], "correlation": 0.963, "keep": ("pv", "volatility")}
    mapped = ins.map_cash_flows({6.25: 1}, [5, 7], **risk, flow_volatility=0.655)
    assert mapped[5] == approx(0.228905441212)
    with pytest.raises(co.InputError, match="No split"):
        ins.map_cash_flows({6.25: 1}, [5, 7], **risk, flow_volatility=0.9)


@given(st.floats(1, 3), st.sampled_from([1.0, 1.2, 3.0]), st.sampled_from([0.0, 0.9, 1.0]))
def test_mapping_keeps_value_sign_and_variance(time, far, rho):
    risk = {"volatilities": [1, far], "correlation": rho}
    mapped = ins.map_cash_flows({time: -5}, [1, 3], keep=("pv", "volatility"), **risk)
    assert mapped.sum() == approx(-5) and mapped.max() < 1e-8
    deviation = ins.vertex_var(mapped, **risk).var / norm.ppf(0.95)
    assert deviation == approx(5 * np.interp(time, [1, 3], [1, far**2]) ** 0.5)


def test_flows_beyond_the_vertices_are_flagged():
    with pytest.warns(co.CvaroptWarning, match="at 30 years"):
        assert ins.map_cash_flows({30: 7}, [1, 5]).tolist() == [0, 7]


def test_var_relative_to_a_fund():
    fund = pd.Series([2.49, 13.96, 24.83, 15.4, 11.57] * DISCOUNTS, YEARS)
    replica = ins.map_cash_flows({np.average(YEARS, weights=fund): fund.sum()}, [3, 4])
    assert replica.tolist() == approx([45.3329365, 14.052013])
    assert ins.vertex_var(replica, VOLATILITIES, CORRELATION).var == approx(0.578210305829)
    relative = ins.vertex_var(replica, VOLATILITIES, CORRELATION, benchmark=fund)
    assert (relative.var, relative.variance_explained) == approx((0.0233321208538, 0.998317658182))


def ten_days(volatilities):
    return np.outer(volatilities, volatilities) * [[1, 0.9], [0.9, 1]] * 10 / 250


def test_pv01_var():
    assert ins.pv01_var([50, 75], ten_days([100, 80]), 0.99).var == approx(4989.46032982)
    legs = {
        "sterling": Bond(quantity=2e6, years=10 / 365, rate="GBP"),
        "dollar": Bond(quantity=-2e6, years=10 / 365, rate="USD"),
    }
    pv01 = Book(legs, {"GBP": 0.045, "USD": 0.05}, compounding="simple").pv01()
    assert pv01.tolist() == approx([5.46598097895, -5.46448559868], rel=1e-7)
    assert ins.pv01_var(pv01, ten_days([80, 100]), 0.99).var == approx(113.689785109, rel=1e-7)


def test_relative_rate_shocks_agree_with_the_covariance_in_basis_points():
    rates = {"a": Factor(0.1, shock="relative"), "b": Factor(0.08, shock="relative")}
    book = Book({name: Bond(quantity=1e6, years=2, rate=name) for name in rates}, rates)
    relative = co.risk.delta_gamma(book.sensitivities().delta, 0, ten_days([0.3, 0.25]) / 10)
    in_bp = ins.pv01_var(book.pv01(), [[360, 216], [216, 160]], 0.99)
    assert in_bp.var == approx(relative.var, rel=2e-4)


def test_principal_components_of_the_curve():
    covariance = np.array(CORRELATION) * 49
    pv01 = [10, 20, 30, 40, 50]
    parts = ins.curve_components(covariance, 3)
    assert (parts.loadings[1] > 0).all() and parts.explained.sum() > 0.99
    expected = norm.ppf(0.95) * np.sqrt(parts.variances @ (pv01 @ parts.loadings) ** 2)
    assert ins.pv01_var(pv01, parts.covariance).var == approx(expected)
    assert ins.curve_components(covariance, 5).covariance.to_numpy() == approx(covariance)


def test_swap_var():
    swap = Swap(kind="receiver", quantity=100, years=5, fixed_rate=0.06195, rate="C")
    spots = curve([0.05813, 0.05929, 0.06034, 0.0613, 0.06217])
    flows = Book({"swap": swap}, spots, compounding="annual").cash_flows()
    expected = [-100, 5.85466814097, 5.52092142028, 5.19643950688, 4.88302169453, 78.5477798412]
    assert flows.tolist() == approx(expected)
    correlation = [
        [1, 0.9, 0.89, 0.87, 0.86],
        [0.9, 1, 0.99, 0.98, 0.97],
        [0.89, 0.99, 1, 0.99, 0.99],
        [0.87, 0.98, 0.99, 1, 1],
        [0.86, 0.97, 0.99, 1, 1],
    ]
    volatilities = np.array([0.0047, 0.00987, 0.01484, 0.01971, 0.02426]) / norm.ppf(0.95)
    with pytest.warns(co.CvaroptWarning, match="-0.0021"):
        risk = ins.vertex_var(flows.loc[1:], volatilities, correlation)
    assert (risk.undiversified_var, risk.var) == approx((2.16093709351, 2.15497110042))
    parts = [0.0238489369464, 0.0530590489785, 0.0764844942096, 0.0962679303845, 1.9053106899]
    assert risk.table.component_var.tolist() == approx(parts)
    with pytest.raises(co.InputError, match="-0.8"):
        ins.vertex_var(1, 1, [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


def test_futures_var():
    exposure = Book({"f": ins.Future(quantity=10, spot="F")}, {"F": 10.5}).sensitivities().delta
    risk = {"volatilities": np.array([0.01, 0.015]) * 10**0.5, "correlation": 0.95}
    mapped = ins.map_cash_flows(
        {4 / 12: exposure["F"]},
        [0.25, 0.5],
        keep=("pv", "volatility"),
        flow_volatility="volatility",
        **risk,
    )
    assert ins.vertex_var(mapped, **risk, confidence=0.99).var == approx(9.01178344203, abs=1e-8)
