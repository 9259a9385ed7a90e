import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.backtest import Strategy, sweep
from cvaropt.backtest.sweeps.checkpoint import open_checkpoint
from tests.markets import least_cvar, market

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(120, 4)
GRID = {"confidence": [0.9, 0.95], "cap": [0.1, 0.3, 1.0]}


def capped(confidence, cap):
    return Strategy(co.Minimize(co.CVaR(confidence)), [co.Bounds(0, cap)])


def resumed(path, returns=RETURNS, build=capped, grid=GRID):
    """Return the table, and how many cells needed no solve."""
    seen = []
    table = sweep(returns, build, grid, checkpoint=path, progress=lambda done, _: seen.append(done))
    return table, seen[0]


def test_every_cell_has_its_optimum_or_its_refusal():
    with pytest.warns(co.CvaroptWarning, match="5 of 9 cells"):
        table = sweep(RETURNS, capped, GRID | {"confidence": [0.9, 0.95, 95]})
    assert list(table["status"]) == ["infeasible", "optimal", "optimal"] * 2 + ["failed"] * 3
    assert "caps add to 40%" in table["error"][0] and "Did you mean 0.95" in table["error"][8]
    for row in table[table["status"] == "optimal"].itertuples():
        assert row.cvar == pytest.approx(least_cvar(RETURNS, row.confidence, upper=row.cap))
        assert row.weight_A0 + row.weight_A1 + row.weight_A2 + row.weight_A3 == pytest.approx(1)


def test_generators_and_seeds_can_be_swept_under_labels():
    def build(model, seed):
        return Strategy(co.Minimize(co.CVaR()), generator=model(size=200, seed=seed))

    models = {"normal": co.scenarios.MonteCarlo, "blocks": co.scenarios.BlockBootstrap}
    table = sweep(RETURNS, build, {"model": models, "seed": range(2)})
    assert list(table["model"]) == ["normal", "normal", "blocks", "blocks"]
    for row in table.itertuples():
        scenarios = models[row.model](size=200, seed=row.seed).generate(RETURNS)
        assert row.cvar == pytest.approx(least_cvar(scenarios.returns, 0.95))


def test_a_cell_that_crashes_leaves_the_others():
    def build(divisor):
        return Strategy(co.Minimize(co.CVaR()), [co.Custom(lambda w, _: w <= 1 / divisor)])

    table = sweep(RETURNS, build, {"divisor": [0, 2]})
    assert list(table["status"]) == ["failed", "optimal"]
    assert table["error"][0].startswith("ZeroDivisionError")


def test_an_interrupted_sweep_resumes_past_a_half_written_record(tmp_path):
    path = tmp_path / "sweep.jsonl"

    def interrupt(done, _):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(RETURNS, capped, GRID, checkpoint=path, progress=interrupt)
    path.write_bytes(path.read_bytes()[:-25])
    expected = sweep(RETURNS, capped, GRID)
    for kept in (3, 6):
        table, reused = resumed(path)
        assert reused == kept
        pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_only_cells_with_the_same_inputs_are_reused(tmp_path):
    path = tmp_path / "sweep.jsonl"
    resumed(path)
    assert resumed(path, grid=GRID | {"cap": [0.3, 0.5]})[1] == 2
    assert resumed(path, build=lambda confidence, cap: capped(confidence, cap / 2))[1] == 2
    nudged = RETURNS.copy()
    nudged.iloc[60, 2] += 1e-9
    assert resumed(path, nudged)[1] == 0
    assert resumed(path, RETURNS.set_axis(RETURNS.index.shift(5)))[1] == 0
    assert resumed(path, co.ScenarioSet(RETURNS, np.arange(120) / 7140))[1] == 0


def test_a_changed_custom_constraint_is_never_mistaken_for_the_old_one(tmp_path):
    def build(floor):
        return Strategy(co.Minimize(co.CVaR()), [co.Custom(lambda w, _: w[0] >= floor)])

    for floor in (0.8, 0.9):
        table, _ = resumed(tmp_path / "sweep.jsonl", build=build, grid={"floor": [floor]})
        assert table["weight_A0"].item() == pytest.approx(floor, abs=1e-6)


def test_a_checkpoint_of_version_1_opens(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "samples" / "sweep-1.jsonl", tmp_path)
    refused, solved = open_checkpoint(path).values()
    assert refused.status == "infeasible" and not refused.weights
    assert solved.cvar == pytest.approx(least_cvar(RETURNS, 0.9, upper=0.3))


@pytest.mark.parametrize(
    ("text", "words"),
    [("Date,A\n2020-01-01,1\n", "left alone"), ('{"format": "cvaropt-sweep/2"}\n', "Upgrade")],
)
def test_another_file_is_not_touched(tmp_path, text, words):
    (path := tmp_path / "other").write_text(text)
    with pytest.raises(co.InputError, match=words):
        resumed(path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"confidence": [0.9]}, "missing .*'cap'"),
        (GRID | {"cap": 0.3}, "list of values"),
        (GRID | {"cap": []}, "is empty"),
        (GRID | {"cvar": [1]}, "its own column"),
        ({"confidence": range(2000), "cap": range(2000)}, "limit of 1,000,000"),
    ],
)
def test_a_bad_grid_is_refused(grid, words):
    with pytest.raises(co.InputError, match=words):
        sweep(RETURNS, capped, grid)
