import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cvaropt as co
from cvaropt.scenarios import Smoothed

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")


def shares(count, width, seed=0):
    rng = np.random.default_rng(seed)
    betas, own = np.linspace(0.005, 0.012, width), np.linspace(0.02, 0.008, width)
    return rng.normal(size=(count, 1)) * betas + rng.normal(size=(count, width)) * own


def tail_per_volatility(returns):
    return co.risk.cvar(returns - returns.mean(), [1]) / returns.std()


def test_it_beats_history_under_a_known_law_and_states_a_risk_that_comes_true():
    betas, own = np.linspace(0.005, 0.012, 30), np.linspace(0.02, 0.008, 30)
    truth = np.outer(betas, betas) + np.diag(own**2)
    true, stated = np.empty((2, 4, 2))
    for seed in range(4):
        history = shares(250, 30, seed)
        for way, scenarios in enumerate([Smoothed(size=4000).generate(history), history]):
            best = co.optimize(scenarios, co.Minimize(co.CVaR(0.95)))
            deviation = np.sqrt(best.weights @ truth @ best.weights)
            true[seed, way] = deviation * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
            stated[seed, way] = best.cvar
    assert true[:, 0].mean() < 0.98 * true[:, 1].mean()
    smoothed, raw = (true / stated).mean(axis=0)
    assert 0.95 < smoothed < 1.1 < raw


def test_sold_puts_and_defaults_keep_their_skew_alone_and_together():
    rng, stocks = np.random.default_rng(1), shares(1000, 8)
    puts = 0.002 - np.maximum(-stocks[:, 4:] - 0.01, 0)
    credit = 0.5 * rng.normal(size=(1000, 1)) + rng.normal(size=(1000, 4))
    history = np.c_[stocks, puts, 0.004 - 0.2 * (credit < -2.2)]
    made = Smoothed().generate(history).returns.to_numpy()
    for held in [8], [12], [8, 9, 10, 11], [12, 13, 14, 15]:
        before, after = (tail_per_volatility(x[:, held].sum(axis=1)) for x in (history, made))
        assert before > 2.7
        assert after == pytest.approx(before, rel=0.1)


def test_volatility_follows_a_storm_and_returns_to_its_level_over_the_horizon():
    calm = shares(1000, 5)
    assert np.allclose(Smoothed().generate(calm).returns.std(), calm.std(axis=0), rtol=0.01)
    storm = calm * np.where(np.arange(1000) >= 900, 2.5, 1)[:, None]
    storm -= storm.mean(axis=0)
    soon, later = (
        Smoothed(horizon=h, size=1000).generate(storm, additive=True).returns.std() / h**0.5
        for h in (1, 250)
    )
    assert (soon > 1.8 * calm.std(axis=0)).all()
    assert (later < 0.8 * soon * 1.25**0.5).all()  # the means' error adds 250 / 1000 to a variance


def test_a_year_ahead_lucky_means_are_not_chased_and_the_stated_risk_comes_true():
    rng, understated = np.random.default_rng(0), []

    def weeks(*shape):
        return 0.002 + 0.02 * rng.normal(size=(*shape, 1)) + 0.03 * rng.normal(size=(*shape, 10))

    years = (1 + weeks(2000, 52)).prod(axis=1) - 1
    for _ in range(12):
        with pytest.warns(co.CvaroptWarning, match="only 5 times the horizon"):
            made = Smoothed(horizon=52, size=1000).generate(weeks(260))
        best = co.optimize(made, co.Minimize(co.CVaR(0.95)))
        assert co.risk.cvar(years, best.weights) < 1.2 * co.risk.cvar(years, [0.1] * 10)
        understated.extend(years @ best.weights / best.cvar)
    # The allowance for doubt is sized on real markets, and is ample for normal returns.
    assert 0.7 < co.risk.cvar(np.c_[understated], [1]) < 1.1


@pytest.mark.parametrize("stale", [slice(1), slice(None)], ids=["one asset", "the market"])
def test_stale_prices_have_more_risk_over_the_horizon(stale):
    fresh = shares(2001, 6)
    history = fresh[1:].copy()
    history[:, stale] = (fresh[1:] + fresh[:-1])[:, stale] / 2
    made = Smoothed(horizon=20, size=1000).generate(history, additive=True).returns
    # The sum of 20 such averages is 19 whole moves and two halves. The root of time gives 0.72.
    assert (made.std() / fresh.std(axis=0) / 19.5**0.5).between(0.88, 1.35).all()


def test_over_a_year_bills_and_a_hedged_pair_keep_their_interest():
    rng, table = np.random.default_rng(3), pd.DataFrame(shares(1000, 6) + 0.0005)
    table["inverse"] = rng.normal(2e-4, 1e-4, 1000) - table[5]
    table["bills"] = rng.normal(1e-4, 1e-6, 1000)
    made = Smoothed(horizon=250, size=1000).generate(table).returns
    daily = (1 + made.mean()) ** (1 / 250) - 1
    assert daily["bills"] == pytest.approx(1e-4, rel=0.01)
    assert made.bills.min() > 0.024
    assert (daily["inverse"] + daily[5]) / 2 == pytest.approx(1e-4, rel=0.1)


def test_with_more_assets_than_rows_no_portfolio_looks_riskless():
    made = Smoothed(size=2000).generate(shares(30, 80))
    assert np.linalg.eigvalsh(made.returns.corr())[0] > 0.2


def test_assets_that_were_calm_by_luck_do_not_flatter_a_short_history():
    future, ratios = shares(20_000, 60, 99), []
    for seed in range(8):
        made = Smoothed(size=1000).generate(shares(60, 60, seed))
        best = co.optimize(made, co.Minimize(co.CVaR(0.95)))
        ratios.append(co.risk.cvar(future, best.weights) / best.cvar)
    assert 0.9 < np.mean(ratios) < 1.15


def test_bonds_a_hedge_and_a_stablecoin_stay_what_they_are():
    rng, table = np.random.default_rng(2), pd.DataFrame(shares(1000, 10))
    table["bond"] = rng.normal(0, 0.003, 1000) - 0.1 * table[9]
    table["inverse"] = rng.normal(0, 0.0005, 1000) - table[9]
    table["coin"] = rng.normal(0, 1e-5, 1000)
    made = Smoothed().generate(table).returns
    assert made.bond.corr(made[9]) == pytest.approx(table.bond.corr(table[9]), abs=0.06)
    assert (made.inverse + made[9]).std() < 0.001
    assert made.coin.std() == pytest.approx(1e-5, rel=0.1)


@given(st.integers(12, 60), st.integers(1, 20), st.integers(1, 30), st.integers(1, 300))
def test_any_small_stale_history_keeps_near_its_means_and_the_floor(count, width, horizon, size):
    rng = np.random.default_rng(count * width)
    moves = rng.random((count, width)) < rng.random(width)
    history = np.expm1(0.1 * rng.standard_t(4, (count, width))) * moves
    made = Smoothed(horizon=horizon, size=size).generate(history)
    moved = (1 + made.mean()) ** (1 / horizon) - 1 - history.mean(axis=0)
    assert (moved.abs() <= 1e-9 + 4 * history.std(axis=0) / count**0.5 * (horizon > 1)).all()
    assert made.returns.min(axis=None) >= -1
