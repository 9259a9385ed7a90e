import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize_scalar

import cvaropt as co
from cvaropt.risk import revaluation
from cvaropt.scenarios import Moments

BOOK = [2e6, 1e6]
# Two currencies with volatilities of 5% and 12%, by their correlation.
TEXTBOOK = {
    0.0: {
        "var": 256934.350136,
        "share_var": [0.409836065574, 0.590163934426],
        "marginal_var": [0.0526504815853, 0.151633386966],
        "component_var": [105300.963171, 151633.386966],
        "ratio": 1.408405679262,
        "first_order": [526.504815853, 1516.33386966],
        "change": [527.280036501, 1519.4228625],
        "trade": [-2e6, -1e6],
        "var_after": [197382.435234, 164485.362695],
    },
    0.65: {
        "var": 328970.72539,
        "share_var": [0.445, 0.555],
        "marginal_var": [0.0731959863993, 0.182578752592],
        "component_var": [146391.972799, 182578.752592],
        "ratio": 1.1,
        "first_order": [731.959863993, 1825.78752592],
        "change": [732.173117603, 1826.63771892],
        "trade": [-3560000.0, -1541666.66667],
        "var_after": [149997.664529, 124998.053774],
    },
}


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-12)


def sample(seed, count=300, width=4, digits=8):
    rng = np.random.default_rng(seed)
    returns = rng.standard_t(4, (count, width)) + rng.normal(size=(count, 1))
    chances = rng.dirichlet(np.ones(count)) * (rng.random(count) > 0.1)
    return co.ScenarioSet(returns.round(digits), chances / chances.sum()), rng.normal(size=width)


@pytest.mark.parametrize("correlation", TEXTBOOK)
def test_two_currencies(correlation):
    expected = TEXTBOOK[correlation]
    model = Moments(volatility=[0.05, 0.12], correlation=correlation)
    assert co.risk.var(model, BOOK) == close(expected["var"])
    table = co.risk.decompose(model, BOOK, revalue=True).join(co.risk.best_hedge(model, BOOK))
    trades = [co.risk.incremental(model, BOOK, {asset: 1e4}).loc["var"] for asset in (0, 1)]
    table = table.join(pd.DataFrame(trades, index=None).reset_index(drop=True))
    for column in expected.keys() - {"var", "ratio"}:
        assert list(table[column]) == close(expected[column])
    assert list(table.standalone_var) == close([164485.362695, 197382.435234])
    benefit = co.risk.diversification(model, BOOK).loc["var"]
    assert [benefit.undiversified, benefit.ratio] == close([361867.797929, expected["ratio"]])


def test_closing_a_position():
    table = co.risk.decompose(Moments(volatility=[0.05, 0.12], correlation=0), BOOK, revalue=True)
    assert list(table.incremental_var) == close([59551.9149021, 92448.9874411])


def test_three_stocks_over_a_month():
    model = Moments(
        volatility=np.array([0.2941, 0.2816, 0.3294]) / 12**0.5,
        correlation=[[1, 0.64, 0.33], [0.64, 1, 0.57], [0.33, 0.57, 1]],
    )
    benefit = co.risk.diversification(model, [1 / 3] * 3).loc["var"]
    assert [benefit.diversified, benefit.undiversified] == close([0.117379566895, 0.143255710826])


@given(
    st.integers(0, 999),
    st.sampled_from([0, 8]),
    st.sampled_from([0.5, 0.9, 0.99]),
    st.sampled_from(["scenario", "normal"]),
)
def test_components_add_up_and_revalued_figures_are_exact(seed, digits, confidence, method):
    scenarios, weights = sample(seed, digits=digits)
    weights = weights.round(digits)
    table = co.risk.decompose(scenarios, weights, confidence, method=method, revalue=True)
    for name in ("var", "cvar"):

        def risk(held, name=name):
            return getattr(co.risk, name)(scenarios, held, confidence, method=method)

        assert table[f"component_{name}"].sum() == close(risk(weights))
        parts = np.diag(weights)
        assert list(table[f"standalone_{name}"]) == close([risk(part) for part in parts])
        without = [risk(weights) - risk(weights - part) for part in parts]
        assert list(table[f"incremental_{name}"]) == close(without)


def test_marginal_cvar_is_the_derivative():
    scenarios, weights = sample(0)
    steps = 1e-7 * np.eye(4)
    slopes = [co.risk.incremental(scenarios, weights, step).change["cvar"] / 1e-7 for step in steps]
    assert list(co.risk.decompose(scenarios, weights, revalue=True).marginal_cvar) == pytest.approx(
        slopes, 1e-5
    )


def test_smoothed_component_var_is_near_the_normal_model():
    model = Moments(mean=0.01, volatility=[0.05, 0.12, 0.08], correlation=0.3)
    scenarios = co.scenarios.MonteCarlo(moments=model, size=50_000).generate()
    simulated, exact = (
        co.risk.decompose(law, [0.5, 0.2, 0.3], revalue=True) for law in (scenarios, model)
    )
    assert list(simulated.component_var) == pytest.approx(list(exact.component_var), rel=0.05)


def test_tied_scenarios_count_alike_in_any_order():
    scenarios, _ = sample(1, digits=0)
    flipped = co.ScenarioSet(scenarios.returns[::-1], scenarios.probabilities[::-1])
    pd.testing.assert_frame_equal(
        *(co.risk.decompose(s, [1] * 4, revalue=True) for s in (scenarios, flipped))
    )


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize("shape", ["equal", "weighted", "sorted", "ties", "grouped", "by column"])
def test_screening_gives_the_figures_of_a_full_revaluation(shape, confidence, monkeypatch):
    scenarios, weights = sample(2, 50_000, 7, digits=0 if shape == "ties" else 8)
    returns, weights[1] = scenarios.returns.to_numpy().copy(), 0
    returns[:, 2] = 0.001
    if shape == "sorted":
        returns = returns[np.argsort(returns @ weights)]
    if shape == "by column":
        returns, weights[1] = np.asfortranarray(returns), 1
    scenarios = co.ScenarioSet(returns, scenarios.probabilities if shape == "weighted" else None)
    groups = {"a": [6, 0], "b": [3], "c": [4, 5]} if shape == "grouped" else None
    screened = co.risk.decompose(scenarios, weights, confidence, groups=groups, revalue=True)
    monkeypatch.setattr(revaluation, "_MARGIN", 0)  # now most brackets miss
    missed = co.risk.decompose(scenarios, weights, confidence, groups=groups, revalue=True)
    monkeypatch.setattr(revaluation, "_SAMPLE", len(returns))
    full = co.risk.decompose(scenarios, weights, confidence, groups=groups, revalue=True)
    for table in (screened, missed):
        pd.testing.assert_frame_equal(table, full, rtol=1e-9, atol=1e-10)


def test_screening_spares_the_full_revaluation(monkeypatch):
    calls, original = [], revaluation.var_cvar
    monkeypatch.setattr(revaluation, "var_cvar", lambda *a: calls.append(1) or original(*a))
    co.risk.decompose(*sample(3, 60_000, 10), revalue=True)
    assert len(calls) == 1


def test_groups():
    scenarios, weights = sample(4)
    assets = co.risk.decompose(scenarios, weights, revalue=True)
    table = co.risk.decompose(scenarios, weights, groups={"pair": [2, 0], "one": [1]}, revalue=True)
    assert list(table.index) == ["pair", "one", "(ungrouped)"]
    assert table.component_var["pair"] == close(assets.component_var[[0, 2]].sum())
    assert table.standalone_cvar["pair"] == close(co.risk.cvar(scenarios, weights * [1, 0, 1, 0]))
    by_asset = co.risk.decompose(
        scenarios, weights, groups=pd.Series(["pair", "one", "pair"]), revalue=True
    )
    pd.testing.assert_frame_equal(by_asset, table)
    with pytest.raises(co.InputError, match="in both 'a' and 'b'"):
        co.risk.decompose(scenarios, weights, groups={"a": [0, 1], "b": [1]}, revalue=True)


@pytest.mark.parametrize("method", ["scenario", "normal"])
def test_a_riskless_portfolio_has_no_shares(method):
    returns = np.random.default_rng(0).normal(size=(100, 1)) * [1, -1]
    table = co.risk.decompose(returns, [0.5, 0.5], method=method)
    assert table.component_var.sum() == close(0)
    assert table.share_cvar.isna().all()
    assert "standalone_var" not in table


@given(st.integers(0, 999), st.sampled_from([0, 8]))
def test_the_best_hedge_matches_a_linear_programme(seed, digits):
    scenarios, weights = sample(seed, 60, 2, digits)
    returns, chances = scenarios.returns.to_numpy(), scenarios.probabilities.to_numpy()
    best = linprog(
        [0, 1, *chances / 0.1],
        np.column_stack([-returns[:, 1], -np.ones(60), -np.eye(60)]),
        returns @ weights,
        bounds=[(None, None)] * 2 + [(0, None)] * 60,
    )
    hedge = co.risk.best_hedge(scenarios, weights, 0.9, assets=[1]).loc[1]
    assert hedge.cvar_after == pytest.approx(best.fun, abs=1e-7)
    assert hedge.cvar_after == close(
        co.risk.cvar(scenarios, weights + np.array([0, hedge.trade]), 0.9)
    )


def test_the_normal_best_hedge_allows_for_the_mean():
    model = Moments(mean=[0.02, 0.05], volatility=[0.05, 0.12], correlation=0.4)
    best = minimize_scalar(lambda trade: co.risk.cvar(model, [1, trade]))
    assert co.risk.best_hedge(model, [1, 0]).trade[1] == pytest.approx(best.x, abs=1e-6)


@pytest.mark.parametrize("method", ["scenario", "normal"])
def test_hedging_by_variance_is_a_regression_and_cash_has_no_best_hedge(method):
    returns = sample(5)[0].returns.assign(cash=0.001, idle=0.0)
    weights = [1, 1, 1, 1, 0, 0]
    table = co.risk.best_hedge(returns, weights, minimize="variance", method=method)
    assert table.trade[0] == close(-np.polyfit(returns[0], returns @ weights, 1)[0])
    assert table.trade["cash"] == 0
    with pytest.warns(co.CvaroptWarning, match="No best hedge in 'cash':"):
        table = co.risk.best_hedge(returns, weights, method=method)
    assert table.loc["cash"].isna().all()
    assert table.trade["idle"] == 0
