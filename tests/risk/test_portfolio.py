import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cvaropt as co
from cvaropt.risk.tail import tail_weights, var_cvar


def both(*arguments, **options):
    return co.risk.var(*arguments, **options), co.risk.cvar(*arguments, **options)


@pytest.mark.parametrize(
    ("losses", "confidence", "expected"),
    [
        ([0, 1, 2, 3, 4], 0.75, (3, 3.8)),
        ([0.1, 0.1] + [0] * 98, 0.95, (0, 0.04)),
        (range(1, 11), 0.9, (9, 10)),
        (-np.arange(1, 21) / 100, 0.95, (-0.02, -0.01)),
    ],
)
def test_tail_figures(losses, confidence, expected):
    assert both(-np.array(losses), [1], confidence) == pytest.approx(expected, abs=1e-14)


def test_a_tail_of_under_one_scenario_warns():
    with pytest.warns(co.CvaroptWarning, match="under one scenario.*at least 100"):
        assert both(-np.arange(1.0, 51), [1], 0.99) == (50, 50)


@pytest.mark.parametrize("confidence", [0.05, 95])
def test_a_mistaken_confidence_suggests_the_right_one(confidence):
    with pytest.raises(co.InputError, match="Did you mean 0.95"):
        co.risk.cvar(np.zeros(100), [1], confidence)


def test_an_asset_and_its_negative_cancel():
    returns = np.random.default_rng(0).normal(size=(100, 1)) * [1, -1]
    assert both(returns, [0.5, 0.5]) == (0, 0)


def test_simple_returns_add_across_assets():
    assert both(np.tile([1.0, -0.5], (20, 1)), [0.5, 0.5]) == (-0.25, -0.25)


@given(
    st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 4)), min_size=1, max_size=40),
    st.integers(50, 99),
)
def test_the_tail_matches_a_listing_of_equally_likely_outcomes(outcomes, percent):
    losses, counts = np.array([*outcomes, (0, 1)]).T
    listed = np.sort(np.repeat(losses, 100 * counts))
    cut = counts.sum() * percent
    arguments = losses.astype(float), counts / counts.sum(), percent / 100
    assert var_cvar(*arguments) == pytest.approx((listed[cut - 1], listed[cut:].mean()), abs=1e-9)
    rows, weights = tail_weights(*arguments)
    assert weights.sum() == pytest.approx(1)
    assert weights @ losses[rows] == pytest.approx(listed[cut:].mean(), abs=1e-9)


@pytest.mark.parametrize(("count", "percent"), [(1_000_000, 95), (1_000_000, 50), (3_000_000, 90)])
def test_rounding_does_not_move_var_in_a_large_set(count, percent):
    losses = np.arange(1.0, count + 1)
    assert co.risk.var(-losses, [1], percent / 100) == count * percent // 100


def test_the_normal_model_uses_the_weighted_moments():
    rng = np.random.default_rng(1)
    returns, chances, weights = rng.normal(size=(50, 3)), rng.dirichlet(np.ones(50)), [1, -2, 3]
    losses = -returns @ weights
    law = stats.norm(chances @ losses, np.cov(losses, aweights=chances, ddof=0) ** 0.5)
    expected = law.ppf(0.99), law.expect(lb=law.ppf(0.99), conditional=True)
    scenarios = co.ScenarioSet(returns, chances)
    assert both(scenarios, weights, 0.99, method="normal") == pytest.approx(expected)


def test_relative_risk_is_that_of_the_active_return():
    returns = pd.DataFrame(np.random.default_rng(2).normal(size=(200, 3)), columns=list("ABC"))
    active = 0.6 * returns.A + 0.4 * returns.B - 0.75 * returns.C - 0.25 * returns.A
    relative = both(returns, {"C": 0, "B": 0.4, "A": 0.6}, benchmark={"C": 0.75, "A": 0.25})
    assert relative == pytest.approx(both(active, [1]))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"A": 1}, "missing 'B'"),
        ({"A": 1, "b": 0}, "Did you mean 'B'"),
        ([1, 2, 3], "expected 2 values"),
        ([1, np.nan], "no finite number for 'B'"),
        (0.99, "a value for each asset"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(co.InputError, match=message):
        co.risk.var(pd.DataFrame(np.zeros((30, 2)), columns=["A", "B"]), weights)


def test_matrices_on_disk_give_the_same_figures(tmp_path):
    returns = np.random.default_rng(3).normal(size=(60_000, 4)).astype("float32")
    np.save(tmp_path / "r.npy", returns)
    weights = [0.4, 0.3, 0.5, -0.2]
    expected = co.risk.decompose(returns, weights, revalue=True)
    for matrix in np.load(tmp_path / "r.npy", mmap_mode="r"), da.from_array(returns, (25_000, 2)):
        pd.testing.assert_frame_equal(
            co.risk.decompose(matrix, weights, revalue=True), expected, rtol=1e-10
        )
