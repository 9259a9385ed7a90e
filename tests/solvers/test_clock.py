"""Time limits and Ctrl-C, on every route."""

import _thread
import subprocess
import sys
import threading

import pytest

import cvaropt as co
from cvaropt.solvers import clock
from cvaropt.solvers.clock import Deadline, interruptibly
from cvaropt.solvers.integer.local_search import Search
from cvaropt.solvers.outcome import OutOfTime
from tests.markets import market

RETURNS = market(1_000, 20)
ROUTES = {
    "tail band": (co.Minimize(co.CVaR(0.9)), [], "auto"),
    "reference": (co.Minimize(co.CVaR(0.9)), [], "reference"),
    "variance": (co.Minimize(co.Variance()), [], "auto"),
    "cone": (co.Minimize(co.EVaR(0.9)), [], "auto"),
    "ratio": (co.MaximizeRatio(co.CVaR(0.9)), [], "auto"),
    "risk budget": (co.RiskBudget(co.CVaR(0.9)), [], "auto"),
    "VaR": (co.Minimize(co.VaR(0.9)), [], "auto"),
    "holdings": (co.Minimize(co.CVaR(0.9)), [co.Holdings(max_count=3)], "auto"),
}


@pytest.mark.parametrize("route", ROUTES)
def test_no_time_and_no_portfolio_is_a_solver_error(route):
    objective, rules, solver = ROUTES[route]
    rules = [*rules, co.Group(["A0"]) >= 0.5]  # so that the starting weights will not do
    with pytest.raises(co.SolverError, match="time limit"):
        co.optimize(RETURNS, objective, rules, solver=solver, time_limit=1e-9)


def test_a_portfolio_in_hand_at_the_time_limit_is_only_called_feasible():
    result = co.optimize(RETURNS, co.Minimize(co.CVaR(0.9)), time_limit=1e-9)
    assert (result.status, result.gap) == ("feasible", float("inf"))
    assert result.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("solver", ["auto", "reference"])
def test_ctrl_c_ends_a_search_that_has_no_time_limit(solver):
    threading.Timer(0.7, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        co.optimize(RETURNS, co.Minimize(co.VaR(0.9)), solver=solver, time_limit=float("inf"))


def test_local_search_makes_no_move_once_time_is_up(monkeypatch):
    kicks = []
    monkeypatch.setattr(Search, "_kick", lambda _, weights: kicks.append(1) or weights)
    result = co.optimize(RETURNS, co.Minimize(co.VaR(0.9)), time_limit=1e-9)
    assert (result.status, kicks) == ("feasible", [])


def test_native_work_that_overruns_is_cancelled(monkeypatch):
    monkeypatch.setattr(clock, "_GRACE", 0)
    cancelled = threading.Event()
    with pytest.raises(OutOfTime):
        interruptibly(cancelled.wait, Deadline.after(0.01), cancelled.set)
    assert cancelled.is_set()


def test_python_does_not_shut_down_under_an_overdue_solver():
    # The work goes on until the main thread has ended, and a moment longer.
    script = (
        "import threading, time; from cvaropt.solvers import clock; clock._GRACE = 0;"
        "work = lambda: threading.main_thread().join() or time.sleep(0.2) or print('ended');"
        "clock.interruptibly(work, clock.Deadline.after(0.01))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "OutOfTime" in done.stderr
    assert done.stdout.split() == ["ended"]
