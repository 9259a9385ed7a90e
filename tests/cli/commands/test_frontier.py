import json

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import least_cvar, market

RETURNS = market(100, 4).rename(columns={"A3": "var"})


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("returns.csv")
    return lambda words: cli("frontier", "returns.csv", "--points", 4, *words.split())


def test_each_point_has_the_least_cvar_at_its_return(run):
    points = json.loads(run("--confidence 0.9 --max-weight 50% --json").out)["points"]
    assert len(points) == 4
    for point in points:
        floor = point["expected_return"] - 1e-12
        assert point["cvar"] == pytest.approx(least_cvar(RETURNS, 0.9, 0, 0.5, floor=floor))


def test_the_table_the_files_and_the_report_agree(run, tmp_path):
    expected = co.frontier(RETURNS, co.Variance(), points=4)
    done = run("--measure variance --value 1e6 --output out.csv --report out.html")
    saved = pd.read_csv("out.csv")
    assert np.allclose(saved[["A0", "A1", "A2", "weight var"]], expected.weights, atol=1e-5)
    for point in expected.table.itertuples():
        assert f"{point.risk**0.5:.2%}" in done.out and f"{point.cvar * 1e6:,.0f}" in done.out
    assert f"{expected.table['volatility'][3]:.2%}" in (tmp_path / "out.html").read_text("utf-8")
    run("--measure variance --output out.json")
    assert np.allclose(co.load_result("out.json").weights, expected.weights, atol=1e-5)


def test_unlimited_shorting_needs_an_end(run):
    done = run("--min-weight none --json")
    assert (done.code, json.loads(done.out)["status"]) == (4, "unbounded")
    assert "--max-return" in done.err
    points = json.loads(run("--min-weight none --max-return 30bp --json").out)["points"]
    assert points[-1]["expected_return"] == pytest.approx(0.003)


def test_refusals(run):
    assert run("--max-weight 10%").code == 3
    assert "Will not overwrite" in run("--output returns.csv").err
