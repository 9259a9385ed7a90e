import cvxpy as cp
import numpy as np
import pytest

import cvaropt as co

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = co.data.demo_returns().iloc[-150:, :6]
RATIO = co.MaximizeRatio(co.CVaR())
ERRORS = RETURNS.sem()


@pytest.mark.parametrize(
    ("name", "means"),
    [
        ("Bayes-Stein", co.scenarios.bayes_stein(RETURNS)),
        ("equilibrium", co.scenarios.equilibrium_means(RETURNS)),
        ("worst-case", RETURNS.mean() - ERRORS),  # as the portfolio is long-only
    ],
)
def test_means_by_name(name, means, cli, tmp_path):
    expected = co.optimize(RETURNS, RATIO, expected_returns=means)
    mandate = co.Mandate.from_dict({"objective": {"goal": "max-ratio"}, "expected_returns": name})
    RETURNS.to_csv(tmp_path / "r.csv")
    asked = "--objective", "max-ratio", "--expected-returns", name, "--output", tmp_path / "r.json"
    assert cli("optimize", tmp_path / "r.csv", "--kind", "returns", *asked).code == 0
    named = co.optimize(RETURNS, RATIO, expected_returns=name)
    for found in (named, mandate.optimize(RETURNS), co.load_result(tmp_path / "r.json")):
        assert found.objective_value == pytest.approx(expected.objective_value, rel=1e-6)
        assert any(note.startswith("Expected returns are") for note in found.notes)


def test_the_worst_case_counts_against_longs_and_shorts():
    radius, weights = 0.1 * ERRORS, cp.Variable(6)
    worst = RETURNS.mean().to_numpy() @ weights - radius.to_numpy() @ cp.abs(weights)
    best = cp.Problem(cp.Maximize(worst), [cp.sum(weights) == 1, cp.abs(weights) <= 0.8]).solve()
    most = co.Maximize(co.ExpectedReturn())
    doubt = co.WorstCaseMeans(radius)
    result = co.optimize(RETURNS, most, [co.Bounds(-0.8, 0.8)], expected_returns=doubt)
    assert result.weights.min() < 0
    assert [result.objective_value, result.expected_return] == pytest.approx([best] * 2, rel=1e-6)
    keys = {"objective": {"goal": "max-return"}, "weights": {"min": -0.8, "max": 0.8}}
    mandate = co.Mandate.from_dict(keys | {"mean_radius": radius.to_dict()})
    assert mandate.optimize(RETURNS).expected_return == pytest.approx(best, rel=1e-6)


def test_an_option_sets_a_floor_on_the_effective_holdings():
    weights = co.Mandate.from_dict({}).override(min_effective=5).optimize(RETURNS).weights
    assert 1 / np.sum(weights**2) == pytest.approx(5, rel=1e-6)


@pytest.mark.parametrize(
    ("means", "words"),
    [("bayes", "one of 'bayes-stein'"), (co.WorstCaseMeans(-0.01), "0 or more")],
)
def test_bad_means_are_refused(means, words):
    with pytest.raises(co.InputError, match=words):
        co.optimize(RETURNS, RATIO, expected_returns=means)
