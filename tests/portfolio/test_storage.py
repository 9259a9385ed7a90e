import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import equal, market

SAMPLES = Path(__file__).parent.parent / "samples"
RETURNS = market(100, 4)


def solve(returns=RETURNS, limit=0.4):
    rules = [co.Bounds(0, 0.5), co.Turnover(equal(4)) <= limit]
    return co.optimize(returns, co.Minimize(co.CVaR(0.9)), rules)


@pytest.mark.parametrize("returns", [RETURNS, RETURNS.to_numpy()], ids=["names", "numbers"])
def test_a_result_comes_back_whole(returns, tmp_path):
    result = solve(returns)
    result.save(tmp_path / "result.json")
    loaded = co.load_result(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    pd.testing.assert_series_equal(loaded.trades, result.trades, check_index_type=False)
    pd.testing.assert_frame_equal(loaded.constraints, result.constraints)
    assert loaded.versions["numpy"] == np.__version__


def test_a_frontier_comes_back_whole(tmp_path):
    front = co.frontier(RETURNS, co.CVaR(0.9), points=3)
    front.save(tmp_path / "front.json")
    loaded = co.load_result(tmp_path / "front.json")
    pd.testing.assert_frame_equal(loaded.table, front.table)
    pd.testing.assert_frame_equal(loaded.weights, front.weights)


@pytest.mark.parametrize("name", ["result-1.json", "result-1-fund.json", "frontier-1.json"])
def test_saved_samples_open_whole(name):
    assert co.load_result(SAMPLES / name).to_dict() == json.loads((SAMPLES / name).read_text())


def test_the_saved_mandate_of_fund_rules_gives_the_saved_result():
    saved = co.load_result(SAMPLES / "result-1-fund.json")
    found = co.Mandate.load(SAMPLES / "mandate-1-fund.toml").optimize(co.data.demo_returns()[-60:])
    assert found.fingerprint == saved.fingerprint
    assert found.objective_value == pytest.approx(saved.objective_value, rel=1e-5)
    assert found.breaches.to_dict() == pytest.approx(saved.breaches.to_dict(), abs=1e-6)


def test_the_fingerprint_follows_the_inputs():
    nudged = RETURNS.copy()
    nudged.iloc[50, 2] += 1e-12
    prints = [
        r.fingerprint for r in (solve(), solve(RETURNS.copy()), solve(nudged), solve(limit=1))
    ]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [({"format": "cvaropt-result/99"}, "(?i)upgrade"), ({"weights": {"A0": 1}}, "edited")],
)
def test_a_newer_or_damaged_file_is_refused(change, words, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(solve().to_dict() | change))
    with pytest.raises(co.InputError, match=words):
        co.load_result(tmp_path / "result.json")


def test_names_stay_text_in_a_notebook():
    page = solve(RETURNS.rename(columns={"A0": "<script>"}))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_a_result_shows_what_is_held_as_sorted_percentages():
    returns = pd.DataFrame({"Low": [0.01, 0.01], "Out": [0, 0], "Top": [0.02, 0.02]})
    result = co.optimize(returns, co.Maximize(co.ExpectedReturn()), [co.Bounds(0, 0.7)])
    assert repr(result).split("weight")[1].split()[:4] == ["Top", "70.00%", "Low", "30.00%"]
    assert "Out" not in repr(result) + result._repr_html_()
    assert "70.00%" in result._repr_html_()


def test_results_and_frontiers_plot_themselves():
    result, front = solve(), co.frontier(RETURNS, co.CVaR(0.9), points=3)
    bars = [set(np.round(trace.x, 9)) for trace in result.plot().data]
    assert set(result.weights.round(9)) in bars
    np.testing.assert_allclose(front.plot().data[0].x, front.table["risk"])
