"""The fast solver against the whole programme, on awkward problems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvaropt as co
from cvaropt.formulation.losses import Losses
from cvaropt.formulation.tails import Tail
from cvaropt.solvers.convex.band import Band
from cvaropt.solvers.convex.dense.interior import Interior
from tests.markets import equal, least_cvar, market, plain_cvar

seeds = st.integers(0, 2**32 - 1)


def random_problem(seed, most_scenarios=400, most_assets=16):
    random = np.random.default_rng(seed)
    count, assets = random.integers(20, most_scenarios), random.integers(2, most_assets)
    returns = market(count, assets, seed).to_numpy(copy=True)
    if random.random() < 0.3:  # ties
        returns = np.round(returns[random.integers(0, count // 2, count)], 2)
    if random.random() < 0.15:
        returns[:, -1] = 1e-4
    if random.random() < 0.15:
        returns[:, 0] = returns[:, 1]
    chances = [
        np.ones(count),
        random.random(count),
        0.98 ** np.arange(count),
        10 ** random.uniform(-12, -1, count) * (random.random(count) > 0.1),
    ][random.integers(4)]
    chances = chances / chances.sum()
    scenarios = co.ScenarioSet(returns * [1, 1, 1e-4, 1e5][random.integers(4)], chances)
    even = -scenarios.returns.to_numpy() @ equal(assets)
    bounds = [(0, None), (0, 2.5 / assets), (-0.5, 1), (None, None), (0.2 / assets, 0.9)]
    constraints = [co.Bounds(*bounds[random.integers(5)])]
    for level in random.choice([0.8, 0.9, 0.95, 0.99], random.integers(4), replace=False):
        limit = plain_cvar(even, level, chances) * random.uniform(0.8, 1.3)
        constraints.append(co.CVaR(level) <= limit)
    if random.random() < 0.3:
        constraints.append(co.ExpectedReturn() >= -chances @ even)
    if random.random() < 0.3:
        constraints.append(co.Turnover(equal(assets)) <= random.uniform(0.1, 1))
    risk = co.CVaR(random.choice([0.5, 0.9, 0.95, 0.975]))
    objective = [
        co.Minimize(risk),
        co.Maximize(co.ExpectedReturn()),
        co.Maximize(co.ExpectedReturn() - random.uniform(0.01, 0.3) * risk),
        co.Minimize(risk + 0.5 * co.CVaR(0.99)),
    ][random.integers(4)]
    return scenarios, objective, constraints


def outcome(problem, solver):
    try:
        result = co.optimize(*problem, solver=solver)
    except (co.InfeasibleError, co.UnboundedError) as refusal:
        return type(refusal).__name__
    assert result.status == "optimal"
    assert result.gap <= 1e-8 or solver == "reference"
    return result.objective_value


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
@settings(max_examples=70)
@given(seeds)
def test_agrees_with_the_reference(seed):
    problem = random_problem(seed)
    fast, whole = outcome(problem, "auto"), outcome(problem, "reference")
    scale = np.abs(problem[0].returns.to_numpy()).mean()
    refused = isinstance(whole, str)
    assert fast == (whole if refused else pytest.approx(whole, rel=1e-8, abs=1e-9 * scale))


@pytest.mark.parametrize("solver", ["auto", "reference"])
def test_agrees_with_the_textbook_programme(solver):
    returns, chances = market(400, 8), np.random.default_rng(0).dirichlet(np.ones(400))
    floor = float(np.quantile(chances @ returns, 0.7))
    result = co.optimize(
        co.ScenarioSet(returns, chances),
        co.Minimize(co.CVaR(0.9)),
        [co.Bounds(-0.1, 0.3), co.ExpectedReturn() >= floor],
        solver=solver,
    )
    assert result.cvar == pytest.approx(least_cvar(returns, 0.9, -0.1, 0.3, chances, floor), 1e-8)


def test_sampling_rows_sorted_by_loss_keeps_the_optimum():
    returns = market(6000, 10).to_numpy()
    in_order = returns[np.argsort(returns.sum(axis=1))]
    result = co.optimize(in_order, co.Minimize(co.CVaR(0.9)), [co.Bounds(0, 0.2)])
    assert result.cvar == pytest.approx(least_cvar(returns, 0.9, 0, 0.2), rel=1e-8)


@pytest.mark.parametrize("cap", [0.2, 0.008])
def test_assets_left_out_are_priced_back_in(cap):
    returns = market(300, 160)
    result = co.optimize(returns, co.Minimize(co.CVaR(0.9)), [co.Bounds(0, cap)])
    assert result.cvar == pytest.approx(least_cvar(returns, 0.9, 0, cap), rel=1e-8)


def test_a_useless_interior_point_costs_no_exactness(monkeypatch):
    returns = market(1500, 12)
    monkeypatch.setattr(Interior, "run", lambda self, *_: self.point())
    result = co.optimize(returns, co.Minimize(co.CVaR(0.9)), [co.Bounds(None, None)])
    assert result.cvar == pytest.approx(least_cvar(returns, 0.9, None, None), rel=1e-8)


def test_a_wrong_answer_is_withheld(monkeypatch):
    from cvaropt.solvers.convex import routes as convex

    monkeypatch.setattr(convex, "_tidy", lambda programme, weights: 1.001 * weights)
    with pytest.raises(co.SolverError, match="failed its check"):
        co.optimize(market(200, 4), co.Minimize(co.CVaR(0.95)))


@given(seeds)
def test_a_band_never_exceeds_cvar_and_meets_it_once_grown(seed):
    random = np.random.default_rng(seed)
    returns, chances = np.round(random.normal(size=(300, 4)), 1), random.dirichlet(np.ones(300))
    centre, weights = random.normal(size=(2, 4))
    losses = -returns @ weights

    def bound(band):
        level = band.level(weights)
        sure = band.gradient @ weights + band.offset - band.mass * level
        return level + (sure + chances[band.rows] @ np.maximum(losses[band.rows] - level, 0)) / 0.2

    band = Band.around(Tail(Losses(returns, chances), 0.8), centre, 5)
    exact = plain_cvar(losses, 0.8, chances)
    assert bound(band) <= exact + 1e-12
    while (grown := band.grown(weights, 0.0)) is not band:
        band = grown
    assert bound(band) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_many_awkward_assets_agree_with_the_textbook_programme(seed):
    random = np.random.default_rng(seed)
    returns = market(150, 40 + 15 * seed, seed).to_numpy(copy=True)
    returns = np.round(returns[random.integers(0, 100, 150)], 2 + seed % 2)
    returns[:, 0], returns[:, -1] = returns[:, 1], 1e-4 + 1e-6 * random.normal(size=150)
    cap = [0.2, 0.04][seed // 2 % 2]
    result = co.optimize(returns, co.Minimize(co.CVaR(0.8)), [co.Bounds(0, cap)])
    assert result.cvar == pytest.approx(least_cvar(returns, 0.8, 0, cap), rel=1e-8, abs=1e-12)
