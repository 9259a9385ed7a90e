"""What a long-running, threaded program needs of the library."""

import gc
import logging
import pickle
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from inspect import ismodule
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from tests.markets import least_cvar, market

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(60, 4)
LEAST_CVAR = co.Minimize(co.CVaR(0.9))
ROUTES = {
    "simplex": (LEAST_CVAR, []),
    "HiGHS": (co.Maximize(co.ExpectedReturn()), [co.CVaR(0.9) <= 0.012]),
    "active set": (co.Minimize(co.Variance()), []),
    "interior point": (co.Minimize(co.CVaR(0.9) + co.Volatility()), []),
    "integer": (LEAST_CVAR, [co.Holdings(max_count=2)]),
}


def test_calls_from_many_threads_equal_serial_ones():
    shared = co.ScenarioSet(RETURNS)

    def solve(job):
        route, cap = job
        objective, rules = ROUTES[route]
        return co.optimize(shared, objective, [*rules, co.Bounds(0, cap)])

    jobs = [(route, cap) for cap in (0.6, 0.7) for route in ROUTES]
    serial = list(map(solve, jobs))
    for (route, _), result in zip(jobs, serial, strict=True):
        assert route == "integer" or route.lower() in result.method.lower()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(8) as pool:
            threaded = list(pool.map(solve, jobs * 2))
    finally:
        sys.setswitchinterval(interval)
    for found, expected in zip(threaded, serial * 2, strict=True):
        assert found.weights.equals(expected.weights)


AFTER_ANOTHER_LIBRARY = """
import pickle, sys
from concurrent.futures import ThreadPoolExecutor
import highspy, cvaropt as co

def other_library():
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("threads", 3)
    model.minimize(model.addIntegral(lb=1, ub=2))
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal

def solve(rules):
    other_library()
    return co.optimize(returns, co.Minimize(co.CVaR(0.9)), rules).cvar

returns, jobs = pickle.load(sys.stdin.buffer), [[], [co.Holdings(max_count=2)]]
with ThreadPoolExecutor(4) as pool:
    print(*map(solve, jobs), *pool.map(solve, jobs * 2))
"""


def test_another_user_of_highs_does_not_disturb_us_and_we_print_nothing():
    """In a process of its own, because HiGHS keeps its scheduler for good."""
    command = [sys.executable, "-c", AFTER_ANOTHER_LIBRARY]
    done = subprocess.run(command, input=pickle.dumps(RETURNS), capture_output=True, timeout=120)
    assert done.stderr == b""
    pair = co.optimize(RETURNS, *ROUTES["integer"]).cvar
    assert list(map(float, done.stdout.split())) == pytest.approx(
        [least_cvar(RETURNS, 0.9), pair] * 3
    )


def outcomes(returns, weights):
    """One of each kind of result, all from the same inputs."""
    rules = [co.Bounds(weights / 10, 0.6), co.Turnover(weights) <= 1, co.Cash(0, 0.1)]
    costs = co.TradingCosts(weights, buy=weights / 100, sell=0.001, holding_period=5)
    series = returns["A0"]
    for objective, more in ROUTES.values():
        yield co.optimize(returns, objective, more, expected_returns=weights)
    yield co.optimize(returns, LEAST_CVAR, rules, costs=costs)
    yield co.frontier(returns, co.CVaR(0.9), rules, points=3)
    yield co.scenarios.MonteCarlo(size=50).generate(returns)
    yield co.scenarios.Historical(horizon=3).generate(returns)
    yield co.risk.decompose(returns, weights, 0.9)
    yield co.risk.estimate(series, method="historical", confidence=0.9)
    yield co.backtest.compare(series, ["historical"], 0.9)
    yield co.backtest.walk_forward(returns, LEAST_CVAR, rules, costs=costs, initial=weights)
    yield co.PortfolioOptimizer(LEAST_CVAR, rules).fit(returns)
    yield (mandate := co.Mandate.from_dict({"weights": {"max": "60%"}, "cash": {"max": 0.1}}))
    yield mandate.optimize(returns, current=weights)
    yield (result := co.optimize(returns, LEAST_CVAR))
    yield co.trade_list(result, 100 * weights, cash=1e4)
    yield co.compare(result)
    yield co.resample(result, draws=3)
    yield co.estimation.fit_volatility(series, "ewma")
    yield co.backtest.forecast(series, confidence=0.9, window=30)
    yield co.backtest.evaluate(series, 0.02, 0.9)
    yield co.estimation.fit_distribution(series, "normal")
    yield co.risk.delta_gamma(weights, 0 * returns.cov(), returns.cov())
    yield co.risk.factor_risk(returns, weights, factors=returns[["A0"]])
    yield co.instruments.black_scholes("call", spot=1, strike=1, years=1, rate=0, volatility=0.2)
    yield co.instruments.read_book(Path(__file__).parents[1] / "examples" / "book.toml")
    yield co.scenarios.entropy_pooling(returns, [co.scenarios.MeanView("A0", "==", 0)])


def test_inputs_are_never_changed_and_results_pickle():
    returns, weights = RETURNS.copy(), pd.Series(1 / 4, RETURNS.columns)
    for outcome in outcomes(returns, weights):
        assert repr(pickle.loads(pickle.dumps(outcome))) == repr(outcome)
    assert returns.equals(RETURNS) and not returns.attrs and (weights == 1 / 4).all()


def test_an_array_is_left_as_it_was_and_writable():
    values, chances = RETURNS.to_numpy(copy=True), np.full(60, 1.0000001 / 60)
    for objective, rules in ROUTES.values():
        co.optimize(co.ScenarioSet(values, chances), objective, rules)
    assert np.array_equal(values, RETURNS) and values.flags.writeable
    assert (chances == 1.0000001 / 60).all()


def test_every_part_of_a_problem_pickles():
    held = dict.fromkeys(RETURNS, 1 / 4)
    measures = [
        *(kind(0.9) for kind in (co.CVaR, co.VaR, co.EVaR, co.CDaR)),
        *(kind() for kind in (co.Variance, co.Volatility, co.GrossExposure, co.ExpectedLoss)),
        *(kind(held) for kind in (co.Turnover, co.TrackingError, co.Exposure, co.Group)),
        co.RobustCVaR(radius=0.01),
        co.WorstCaseCVaR(scenarios=[RETURNS]),
        co.WorstLoss(RETURNS) - 2 * co.ExpectedReturn(),
    ]
    parts = [
        *(measure <= 1 for measure in measures),
        *(kind(co.CVaR()) for kind in (co.Minimize, co.Maximize, co.RiskBudget)),
        co.MaximizeRatio(co.CVaR(), 0.001),
        co.Bounds(0, held),
        co.Budget(2),
        co.Holdings(max_count=2),
        co.backtest.Strategy(LEAST_CVAR, generator=co.scenarios.BlockBootstrap(size=9)),
    ]
    assert list(map(repr, pickle.loads(pickle.dumps(parts)))) == list(map(repr, parts))


def test_every_public_class_and_function_pickles():
    packages = [co, *(one for name in co.__all__ if ismodule(one := getattr(co, name)))]
    members = [getattr(package, name) for package in packages for name in package.__all__]
    members = [member for member in members if not ismodule(member)]
    assert pickle.loads(pickle.dumps(members)) == members


def test_refusals_pickle_with_their_details():
    with pytest.raises(co.InfeasibleError) as infeasible:
        co.optimize(RETURNS, LEAST_CVAR, [co.Bounds(0, 0.1)])
    with pytest.raises(co.UnboundedError) as unbounded:
        co.optimize(RETURNS.assign(B=RETURNS["A0"] + 0.01), LEAST_CVAR, [co.Bounds(None, None)])
    for error in (infeasible.value, unbounded.value):
        copy = pickle.loads(pickle.dumps(error))
        assert (str(copy), repr(vars(copy))) == (str(error), repr(vars(error)))


def test_solves_leave_nothing_behind():
    def census(rounds):
        for objective, rules in list(ROUTES.values()) * rounds:
            values = RETURNS.to_numpy(copy=True)
            co.optimize(values, objective, rules)
        last = weakref.ref(values)
        del values
        for thread in threading.enumerate():
            if thread.name.startswith("cvaropt"):
                thread.join(10)
        gc.collect()
        assert last() is None
        # pandas gathers dead weak references, and clears them only now and then.
        return sum(not callable(thing) for thing in gc.get_objects())

    before = census(2)
    assert census(5) - before < 5


def test_the_log_goes_through_logging_and_nothing_is_printed(caplog, capfd):
    with caplog.at_level(logging.DEBUG, logger="cvaropt"):
        for objective, rules in ROUTES.values():
            co.optimize(RETURNS, objective, rules)
    assert any(record.name.startswith("cvaropt.solvers") for record in caplog.records)
    assert capfd.readouterr() == ("", "")
    assert not logging.getLogger("cvaropt").handlers
