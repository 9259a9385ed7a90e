import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import rel_entr

import cvaropt as co
from cvaropt.scenarios import (
    CVaRView,
    MeanView,
    Moments,
    RankingView,
    VolatilityView,
    black_litterman,
    entropy_pooling,
)

pytestmark = pytest.mark.filterwarnings("ignore:The views")


def sample(count=400, seed=0):
    rng = np.random.default_rng(seed)
    values = 0.02 * (rng.standard_t(5, (count, 3)) + rng.normal(size=(count, 1)))
    return pd.DataFrame(values + np.array([0, 0.003, 0.006]), columns=list("ABC"))


RETURNS = sample()


def nearest(conditions, returns=RETURNS):
    """The least relative entropy from equal probabilities, by a cone solver."""
    q = cp.Variable(len(returns))
    distance = cp.sum(cp.rel_entr(q, 1 / len(returns)))
    problem = cp.Problem(cp.Minimize(distance), [cp.sum(q) == 1, *conditions(q)])
    return problem.solve(solver="CLARABEL")


def distance(scenarios):
    return rel_entr(scenarios.probabilities, 1 / len(scenarios)).sum()


def figure(view, scenarios):
    weights = (scenarios.assets == view.of).astype(float)
    if isinstance(view, CVaRView):
        return co.risk.cvar(scenarios, weights, view.confidence)
    if isinstance(view, VolatilityView):
        return scenarios.covariance().loc[view.of, view.of] ** 0.5
    return scenarios.mean()[view.of]


def test_means_and_rankings_match_a_cone_solver():
    views = [MeanView({"A": 0.5, "B": 0.5}, "==", 0.008), RankingView(["A", "B", "C"])]
    pooled = entropy_pooling(RETURNS, views)
    a, b, c = RETURNS.to_numpy().T
    best = nearest(lambda q: [(a + b) @ q == 0.016, (a - b) @ q >= 0, (b - c) @ q >= 0])
    assert distance(pooled) == pytest.approx(best, abs=1e-6)
    assert list(pooled.mean()[:2]) == pytest.approx([0.008, 0.008])


def test_a_volatility_view_keeps_the_mean():
    pooled = entropy_pooling(RETURNS, VolatilityView("A", "==", 0.04))
    a = (RETURNS.A - RETURNS.A.mean()).to_numpy() / 0.04
    assert distance(pooled) == pytest.approx(nearest(lambda q: [a @ q == 0, a**2 @ q == 1]), 1e-4)


def test_a_higher_cvar_matches_a_cone_solver():
    losses = -RETURNS.A.to_numpy()
    excess = losses[:, None] + np.maximum(losses - losses[:, None], 0) / 0.05
    best = nearest(lambda q: [excess[losses > 0.03] @ q >= 0.09])
    assert distance(entropy_pooling(RETURNS, CVaRView("A", ">=", 0.09))) == pytest.approx(
        best, abs=1e-6
    )


def test_a_lower_cvar_is_near_the_best_over_all_thresholds():
    losses = -RETURNS.A.to_numpy()
    best = min(
        nearest(lambda q, t=t: [t + np.maximum(losses - t, 0) @ q / 0.05 <= 0.05])
        for t in losses[(losses > 0.035) & (losses < 0.049)]
    )
    assert distance(entropy_pooling(RETURNS, CVaRView("A", "<=", 0.05))) == pytest.approx(
        best, 0.03
    )


@given(
    st.integers(0, 999),
    st.lists(st.sampled_from(["==", "<=", ">="]), min_size=4, max_size=4),
    st.sampled_from([1e-4, 1, 1e7]),
)
def test_views_that_some_probabilities_meet_are_met(seed, relations, scale):
    returns, rng = sample(300, seed), np.random.default_rng(seed)
    chances = np.exp(np.tanh(returns.to_numpy() * 20) @ rng.normal(size=3) / 2)
    witness = co.ScenarioSet(returns * scale, chances / chances.sum())
    kinds = zip([MeanView, VolatilityView, CVaRView, CVaRView], "AABC", relations, strict=True)
    views = [kind(of, how, figure(kind(of, how, 1), witness)) for kind, of, how in kinds]
    pooled = entropy_pooling(returns * scale, views)
    for view in views:
        excess = (figure(view, pooled) - view.value) / scale
        assert {"==": abs(excess), "<=": excess, ">=": -excess}[view.relation] < 1e-9


def test_slack_views_change_nothing():
    prior = co.scenarios.Historical(decay=0.99).generate(RETURNS)
    views = [MeanView("A", "<=", 1), VolatilityView("B", "<=", 1), CVaRView("C", ">=", 0)]
    assert list(entropy_pooling(prior, views).probabilities) == pytest.approx(prior.probabilities)


@pytest.mark.parametrize(
    ("kind", "value"), [(MeanView, 0.01), (VolatilityView, 0.04), (CVaRView, 0.1)]
)
def test_certainty_goes_part_of_the_way(kind, value):
    view = kind("A", "==", value, certainty=0.25)
    expected = 0.75 * figure(view, co.ScenarioSet(RETURNS)) + 0.25 * value
    assert figure(view, entropy_pooling(RETURNS, view)) == pytest.approx(expected)


def test_the_result_shares_the_matrix_and_reports_what_is_left():
    chances = np.r_[np.zeros(100), np.full(300, 1 / 300)]
    prior = co.ScenarioSet(RETURNS, chances, horizon="1 week")
    with pytest.warns(co.CvaroptWarning, match="effective scenarios of 300"):
        pooled = entropy_pooling(prior, pickle.loads(pickle.dumps([MeanView("A", "==", 0.08)] * 2)))
    assert np.shares_memory(pooled.returns.to_numpy(), prior.returns.to_numpy())
    assert f"{pooled.effective_size:.0f} effective" in pooled.notes[-1]
    assert (str(pooled.horizon), pooled.probabilities[:100].sum()) == ("1 week", 0)
    assert list(prior.probabilities) == pytest.approx(chances)


@pytest.mark.parametrize(
    ("views", "message"),
    [
        ([MeanView("A", ">=", 5)], f"returns from .* to {100 * RETURNS.A.max():.4g}%"),
        ([CVaRView("A", "==", 0.9)], f"losses from .* to {-100 * RETURNS.A.min():.4g}%"),
        ([CVaRView("A", "<=", -0.9)], "cannot hold"),
        ([VolatilityView("A", "==", 0.5)], "volatilities, with the mean held"),
        ([MeanView("cash", "==", 0.002)], "from 0.1% to 0.1%"),
        (
            [
                MeanView("C", "==", 0),
                MeanView({"A": 1, "B": -1}, ">=", 0.001),
                RankingView([*"BA"]),
            ],
            r"the views 'mean of \(1 A -1 B\) >= 0.1%' and 'mean of B >= A' hold together",
        ),
        ([CVaRView("A", "<=", 0.05), CVaRView("A", ">=", 0.06)], "hold together"),
        ([MeanView("a", "==", 0)], "Did you mean 'A'"),
        (["A > B"], "A view is a MeanView"),
    ],
)
def test_views_that_cannot_hold_are_explained(views, message):
    with pytest.raises(co.InputError, match=message):
        entropy_pooling(RETURNS.assign(cash=0.001), views)


@pytest.mark.parametrize(
    "build",
    [
        lambda: MeanView("A", ">", 0),
        lambda: MeanView(["A", "B"], "==", 0),
        lambda: MeanView("A", "==", 0, certainty=80),
        lambda: VolatilityView("A", "==", -0.1),
        lambda: CVaRView("A", "==", 0.1, confidence=0.05),
        lambda: RankingView("AB"),
        lambda: RankingView(["A", "A"]),
    ],
)
def test_malformed_views_are_refused(build):
    with pytest.raises(co.InputError):
        build()


MARKET = Moments(volatility={"A": 0.16, "B": 0.2, "C": 0.25}, correlation=0.5)
CAPS = {"C": 0.2, "A": 0.5, "B": 0.3}


def test_black_litterman_matches_the_precision_form():
    sigma, picks, tau = MARKET.covariance.to_numpy(), np.array([[1, -1, 0], [0, 0, 1]]), 0.05
    implied = 3 * sigma @ [0.5, 0.3, 0.2]
    trust = np.diag(1 / np.diag(tau * picks @ sigma @ picks.T))
    precision = np.linalg.inv(tau * sigma)
    expected = 0.01 + np.linalg.solve(
        precision + picks.T @ trust @ picks, precision @ implied + picks.T @ trust @ [0.02, 0.04]
    )
    views = [
        MeanView({"A": 1, "B": -1}, "==", 0.02, certainty=0.5),
        MeanView("C", "==", 0.05, certainty=0.5),
    ]
    result = black_litterman(MARKET, CAPS, views, risk_aversion=3, risk_free=0.01)
    assert list(result) == pytest.approx(expected)
    assert list(black_litterman(MARKET, CAPS, risk_aversion=3)) == pytest.approx(implied)


def test_black_litterman_meets_a_certain_view_and_refuses_what_it_cannot():
    assert black_litterman(RETURNS, CAPS, [MeanView("B", "==", 0.1)] * 2)["B"] == pytest.approx(0.1)
    with pytest.raises(co.InputError, match="contradict"):
        black_litterman(MARKET, CAPS, [MeanView("B", "==", 0.1), MeanView("B", "==", 0.2)])
    with pytest.raises(co.InputError, match="entropy_pooling"):
        black_litterman(MARKET, CAPS, RankingView(["A", "B"]))
    with pytest.raises(co.InputError, match="add up to 600"):
        black_litterman(MARKET, [100, 200, 300])
