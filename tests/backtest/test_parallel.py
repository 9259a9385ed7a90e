import os
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.backtest import Strategy, parallel, sweep, walk_forward
from tests.markets import least_cvar, market

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(240, 5)
LEAST_CVAR = co.Minimize(co.CVaR(0.9))


def check_that_a_death_is_survived(mark, n_jobs=None):
    """End the first worker process to take a task. These import little, so it starts quickly."""
    caller, path = os.getpid(), str(mark)

    def total(data):
        if os.getpid() != caller and not os.path.exists(path):
            Path(path).touch()
            os._exit(1)
        return data.sum()

    tasks = {size: partial(total, np.ones(size)) for size in (10_000, 20_000, 30_000)}
    assert dict(parallel.completed(tasks, n_jobs)) == {size: size for size in tasks}
    assert mark.exists()


def run_all(**options):
    """Yield the tables of a walk-forward test, a sweep and a comparison of risk models."""
    generator = co.scenarios.Historical(window=90)

    def build(cap, own):
        return Strategy(LEAST_CVAR, [co.Bounds(0, cap)], generator=generator if own else None)

    limited = co.Mandate.from_dict({"limit": {"measure": "turnover", "max": 0.1}})
    strategies = {"plain": LEAST_CVAR, "limited": Strategy(limited, generator=generator)}
    seen = []
    schedule = {"window": 100, "rebalance": 4, "progress": lambda *at: seen.append(at)}
    record = walk_forward(RETURNS, strategies, **schedule, **options)
    assert seen[-1] == (70, 70)
    yield pd.concat([record.wealth, *record.weights.values(), *record.rebalances.values()])
    yield sweep(RETURNS, build, {"own": [False, True], "cap": [0.1, 0.3, 1]}, **options)
    methods = ["historical", "cornish-fisher"]
    ranking = co.backtest.compare(RETURNS["A0"], methods, 0.9, refit=3, **options)
    yield pd.concat([ranking.table, *(one.table for one in ranking.backtests.values())])


@pytest.fixture(scope="module")
def serial():
    return list(run_all())


def check(found, serial):
    for table, expected in zip(found, serial, strict=True):
        pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_processes_give_the_serial_answer_though_one_dies(serial, tmp_path):
    check_that_a_death_is_survived(tmp_path / "died", n_jobs=2)
    check(run_all(n_jobs=2), serial)


def test_threads_give_the_serial_answer(serial):
    with joblib.parallel_config(backend="threading"):
        check(run_all(n_jobs=5), serial)


def test_a_dask_cluster_gives_the_serial_answer_though_a_worker_dies(serial, tmp_path):
    distributed, array = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,  # with one thread left, joblib would work in the caller's process
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        check_that_a_death_is_survived(tmp_path / "died")
        check(run_all(), serial)
        spread = co.ScenarioSet(array.from_array(RETURNS.to_numpy(), (100, -1)))
        assert co.optimize(spread, LEAST_CVAR).cvar == pytest.approx(least_cvar(RETURNS, 0.9))


def test_a_task_that_always_kills_its_worker_costs_only_itself():
    # Each death starts new processes, so threads stand in for them and raise what joblib would.
    fatal = partial(_raise, BrokenExecutor())
    tasks = {"before": partial(abs, -1), "fatal": fatal, "after": partial(abs, -2)}
    with joblib.parallel_config(backend="threading"):
        results = dict(parallel.completed(tasks, 2, lost=str))
        with pytest.raises(co.SolverError, match="short of memory"):
            list(parallel.completed(tasks, 2))
    assert "short of memory" in results.pop("fatal")
    assert results == {"before": 1, "after": 2}


def _raise(error):
    raise error


def test_a_workers_warning_reaches_the_caller():
    thin = partial(co.risk.cvar, RETURNS[:5], [0.2] * 5, 0.99)
    with pytest.warns(co.CvaroptWarning, match="scenario"):
        assert len(list(parallel.completed({"thin": thin}, 2))) == 1


def test_a_tasks_own_error_is_passed_on():
    with joblib.parallel_config(backend="threading"), pytest.raises(np.linalg.LinAlgError):
        list(parallel.completed({0: partial(np.linalg.inv, np.zeros((2, 2)))}, 2))
