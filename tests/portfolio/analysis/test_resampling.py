from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import market, plain_cvar

LEAST_CVAR = co.Minimize(co.CVaR(0.9))
RETURNS = market(100, 5)


def test_a_draw_is_the_optimum_of_a_bootstrap_sample():
    result, random = co.optimize(RETURNS, LEAST_CVAR), np.random.default_rng(7)
    seen = []
    found = co.resample(result, draws=5, seed=7, progress=lambda *step: seen.append(step))
    draws = [
        co.optimize(RETURNS.to_numpy()[random.integers(100, size=100)], LEAST_CVAR)
        for _ in range(5)
    ]
    weights = np.array([draw.weights for draw in draws])
    gaps = [plain_cvar(-RETURNS @ draw.weights.to_numpy(), 0.9) - draw.cvar for draw in draws]
    assert np.allclose(found.weights, weights, atol=1e-6)
    assert np.allclose(found.table["std"], weights.std(axis=0, ddof=1), atol=1e-6)
    assert found.corrected_cvar == pytest.approx(result.cvar + np.mean(gaps))
    assert seen[-1] == (5, 5)


def test_the_correction_comes_nearer_to_the_true_cvar():
    # Independent normal assets, so that any portfolio's true CVaR is known.
    multiple = NormalDist().pdf(NormalDist().inv_cdf(0.9)) / 0.1
    figures = []
    for seed in range(6):
        returns = np.random.default_rng(seed).normal(0, 0.01, (100, 20))
        result = co.optimize(returns, LEAST_CVAR)
        truth = multiple * 0.01 * np.linalg.norm(result.weights)
        figures.append([result.cvar, co.resample(result, draws=12).corrected_cvar, truth])
    in_sample, corrected, truth = np.mean(figures, axis=0)
    assert abs(corrected - truth) < 0.4 * (truth - in_sample)


def test_draws_with_no_solution_are_counted():
    floor = co.ExpectedReturn() >= 0.99 * RETURNS.mean().max()
    thin = RETURNS[[RETURNS.mean().idxmax()]].assign(Flat=0.0)
    with pytest.warns(co.CvaroptWarning, match="had no solution"):
        found = co.resample(co.optimize(thin, LEAST_CVAR, [floor]), draws=12)
    assert 0 < found.failed == 12 - len(found.weights)


@pytest.mark.parametrize(
    ("horizon", "objective", "runs"), [(5, LEAST_CVAR, 5), (1, co.Minimize(co.CDaR(0.9)), 10)]
)
@pytest.mark.filterwarnings("ignore:.*overlap")
def test_dependent_scenarios_are_drawn_in_runs(horizon, objective, runs):
    result = co.optimize(co.scenarios.Historical(horizon=horizon).generate(RETURNS), objective)
    found = co.resample(result, draws=2)
    pd.testing.assert_frame_equal(found.weights, co.resample(result, draws=2, block=runs).weights)
    assert f"runs of {runs}" in found.notes[0]


@pytest.mark.parametrize("options", [{"draws": 1}, {"block": 101}, {"seed": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(co.InputError, match=next(iter(options))):
        co.resample(co.optimize(RETURNS, LEAST_CVAR), **options)
