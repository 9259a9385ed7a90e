"""The CVaR to expect of an optimised portfolio, from solving its problem again on earlier dates."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count, check_number
from cvaropt._base.dates import is_dated
from cvaropt._base.errors import CvaroptError, InputError, SolverError, gathering_warnings
from cvaropt._base.labels import Array
from cvaropt._base.notebook import as_html
from cvaropt._base.units import brief
from cvaropt.formulation.market import with_cash
from cvaropt.formulation.terms.base import Role
from cvaropt.formulation.terms.constraints import Cash
from cvaropt.portfolio.optimization import minimand, solve_problem
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Result
from cvaropt.risk.tail import var_cvar
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.generators.base import Generator, History
from cvaropt.scenarios.generators.historical import Historical
from cvaropt.scenarios.scenario_set import ScenarioSet
from cvaropt.solvers.dispatch import is_integer

MAX_FOLDS = 100
_LEAST_TAIL = 5  # separate losses in the history's tail; with under twice as many it is rough
_RISKLESS = 1e-9  # of the gross position
# What is validated unasked: a few seconds' work at most, told by size so that every run agrees.
_MOST_CELLS, _MOST_ASSETS = 2_000_000, 200
_QUICK_TO_FIT = ("Historical", "Smoothed", "Automatic", "BlockBootstrap", "VolatilityAdjusted")
NO_HISTORY = "The scenarios come from assumptions alone, with no history to test on."
_ASK = "Ask for it with --validate, or co.validate(result) in Python."


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The CVaR to expect of a result, beside the one that it was fitted to.

    Attributes
    ----------
    cvar, expected_cvar : float
        The result's own CVaR, and the estimate for returns that it has not seen.
    optimism : float
        The factor for having fitted the weights to the sample. 1 is none.
    tails : float
        The factor for tails that are fatter in history than in the scenarios. 1 is none.
    table : DataFrame
        By fold: the first and the last period held out, the number of periods trained on, the
        CVaR stated for that fold's portfolio, and the CVaR that it realised.
    notes : tuple of str

    Examples
    --------
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()))
    >>> co.validate(result).table["trained_on"].tolist()
    [409, 491, 573, 655, 737]
    """

    cvar: float
    expected_cvar: float
    optimism: float
    tails: float
    table: pd.DataFrame
    notes: tuple[str, ...]

    def _headline(self) -> str:
        return f"CVaR is {brief(self.cvar)} as fitted. Expect about {brief(self.expected_cvar)}."

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4f}".format)
        return "\n".join([self._headline(), table, *self.notes])

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.table, notes=self.notes)


def validate(result: Result, *, folds: int = 5, time_limit: float | None = None) -> Validation:
    """Estimate the CVaR that a result will have on returns that it was not fitted to.

    The later half of the history is cut into folds. For each, the scenarios are made again by the
    same generator from the periods before it, and the same problem is solved. With D a CVaR less
    the mean loss, let U be the CVaR of (loss - stated mean loss) / stated D over all the folds. U
    is above 1 both because weights are fitted and because markets change. The result's own
    weights have seen those periods, so their U shows the change alone. Optimism falls as one over
    the sample's length, so with s the folds' mean share of the history::

        optimism = 1 + s * (U of the folds' weights / U of the result's weights - 1)
        tails = (D / volatility) in history / (D / volatility) in the scenarios
        expected_cvar = mean loss + D * optimism * tails

    Neither factor is taken below 1. The estimate does not foresee a change in volatility.

    Parameters
    ----------
    result : Result
        Of `optimize`, on a table of returns or on what a generator made of one. Rows without
        dates are taken to be oldest first.
    folds : int
        From 2 to 100. Each is one more solve.
    time_limit : float, optional
        Seconds for each solve, as in `optimize`.

    Raises
    ------
    InputError
        If there is no history to replay, as with assumptions and views, or too little: it must
        put 5 losses in the tail, which at 95% takes 100 horizons.
    SolverError
        If the folds that have a portfolio hold too few periods.

    Examples
    --------
    >>> result = co.optimize(co.data.demo_returns().iloc[-240:], co.Minimize(co.CVaR()))
    >>> print(f"{result.cvar:.1%} fitted, {co.validate(result).expected_cvar:.1%} to expect")
    7.1% fitted, 8.5% to expect
    """
    if not isinstance(result, Result):
        raise InputError(f"validate takes the result of optimize; got {type(result).__name__}.")
    check_count(folds, "folds", least=2, most=MAX_FOLDS)
    if time_limit is not None and time_limit != np.inf:
        check_number(time_limit, "time_limit", above=0)
    problem, weights, level = result._problem, result.weights.to_numpy(), result.confidence
    generator, history = _origin(problem)
    count, steps = len(history.values), history.steps
    if not (deviation := _stated(problem.scenarios, weights, level)[1]):
        raise InputError("The portfolio has no risk in its scenarios, so there is none to scale.")
    # Row i is the return over the horizon that starts in period i.
    runs = _generated(Historical(), history, count, problem)._matrix
    cuts = np.unique(np.linspace(count // 2, len(runs), folds + 1).round().astype(int))
    rows, refusals, unproven = {}, [], 0
    unseen, seen = list[float](), list[float]()
    for fold, (start, stop) in enumerate(pairwise(cuts.tolist()), 1):
        try:
            with gathering_warnings():  # the result has given these
                past = _generated(generator, history, start, problem)
                earlier = solve_problem(
                    replace(problem, scenarios=past), time_limit=time_limit, cautions=False
                )
        except CvaroptError as error:
            refusals.append(str(error))
            continue
        pair = earlier.weights.to_numpy(), weights
        losses = [-runs[start:stop] @ held for held in pair]
        stated = [_stated(past, held, level) for held in pair]
        if not all(spread for _, spread in stated):
            refusals.append("A portfolio had no risk in the scenarios of that date.")
            continue
        for scores, loss, (mean, spread) in zip((unseen, seen), losses, stated, strict=True):
            scores.extend((loss - mean) / spread)
        span = history.index[[start, stop + steps - 2]]
        rows[fold] = *span, start, earlier.cvar, _cvar(losses[0], level)
        unproven += earlier.status != "optimal"

    notes = _cautions(problem, history, unproven)
    if refusals:
        failure = f"{len(refusals)} of {len(cuts) - 1} earlier dates gave no portfolio to test"
        if len(unseen) / steps * (1 - level) < _LEAST_TAIL / 4 or len(refusals) > len(rows):
            raise SolverError(f"{failure}. The first: {refusals[0]}")
        notes.append(f"In the validation, {failure}, and were left out.")
    if (control := _cvar(np.array(seen), level)) <= 0:
        raise InputError("The later half of the history has no losses to compare.")
    columns = ["first", "last", "trained_on", "stated", "realised"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("fold")
    share = float(table["trained_on"].mean()) / count
    optimism = 1 + share * max(_cvar(np.array(unseen), level) / control - 1, 0.0)
    tails = 1.0
    if (past_losses := -runs @ weights).std():
        shape = (_cvar(past_losses, level) - past_losses.mean()) / past_losses.std()
        tails = max(round(shape * result.volatility / deviation, 12), 1.0)
    return Validation(
        cvar=result.cvar,
        expected_cvar=result.cvar + deviation * (optimism * tails - 1),
        optimism=optimism,
        tails=tails,
        table=table,
        notes=tuple(notes),
    )


def check_routine(result: Result) -> None:
    """Refuse a validation that nobody asked for, if it would be slow or rest on a guess."""
    problem = result._problem
    generator, history = _origin(problem)
    if not is_dated(history.index):
        raise InputError(
            f"The rows have no dates, so they may be simulated or out of order. {_ASK}"
        )
    width, compiled = len(problem.scenarios.assets), Compiled(problem)
    if width > _MOST_ASSETS or width * len(problem.scenarios) > _MOST_CELLS:
        raise InputError(f"It takes five more solves of a large problem. {_ASK}")
    if type(generator).__name__ not in _QUICK_TO_FIT:
        raise InputError(f"It takes five more fits of {type(generator).__name__}. {_ASK}")
    if is_integer(compiled.programme(minimand(compiled))):
        raise InputError(f"It takes five more mixed-integer searches, which can be slow. {_ASK}")


def _origin(problem: Problem) -> tuple[Generator, History]:
    """The generator and the history behind the scenarios, if they are enough to replay."""
    scenarios = problem.scenarios
    if scenarios._origin is not None:
        generator, history = scenarios._origin
        if not len(history.values):
            raise InputError(NO_HISTORY)
    else:
        _check_plain(scenarios)
        generator, priced = Historical(), np.zeros(len(scenarios.assets), bool)
        parts = scenarios._matrix, scenarios._index, scenarios.assets, scenarios.horizon, priced
        history = History(*parts, scenarios.ordered)
    needed = int(np.ceil(_LEAST_TAIL / (1 - problem.confidence) - 1e-6)) * history.steps
    if len(history.values) < needed:
        raise InputError(
            f"The history is too short: at {100 * problem.confidence:g}% confidence over "
            f"{scenarios.horizon} it takes {needed:,} periods, and there are "
            f"{len(history.values):,}."
        )
    return generator, history


def _check_plain(scenarios: ScenarioSet) -> None:
    """Refuse rows that are not simply one period after another."""
    if scenarios.observations is not None or np.ptp(scenarios._probabilities) > 0:
        raise InputError(
            "The scenarios carry assumptions, views or probabilities of your own, which the past "
            "cannot test."
        )
    if not scenarios.ordered and (is_dated(scenarios._index) or scenarios.period is not None):
        raise InputError(
            "The scenarios are simulated or overlap, and do not record the history behind them. "
            "Make them again from the returns."
        )
    if passes.is_dask(scenarios._matrix):
        raise InputError("The history must be in memory, and this is a Dask array.")


def _generated(generator: Generator, history: History, stop: int, problem: Problem) -> ScenarioSet:
    """Make the problem's scenarios from the periods before `stop`."""
    cut: dict[str, Any] = {"values": history.values[:stop], "index": history.index[:stop]}
    if history.factors is not None:
        cut["factors"] = history.factors[:stop]
    with gathering_warnings():
        made = generator._generate(replace(history, **cut, notes=[]), None)
    made = made._with(observations=np.inf if history.stated else stop / history.steps)
    for rule in problem.constraints:
        if isinstance(rule, Cash) and rule.name not in made.assets:
            made = with_cash(made, rule.name, rule.rate)
    return made


def _cvar(losses: Array, level: float) -> float:
    return var_cvar(losses, np.full(len(losses), 1 / len(losses)), level)[1]


def _stated(scenarios: ScenarioSet, weights: Array, level: float) -> tuple[float, float]:
    """A portfolio's mean loss, and its CVaR's excess over that: 0 if it is mere rounding."""
    losses, chances = -passes.times(scenarios._matrix, weights), scenarios._probabilities
    mean = float(chances @ losses)
    spread = var_cvar(losses, chances, level)[1] - mean
    return mean, spread if spread > _RISKLESS * np.abs(weights).sum() else 0.0


def _cautions(problem: Problem, history: History, unproven: int) -> list[str]:
    notes = []
    if not is_dated(history.index):
        notes.append("The validation takes the rows, which have no dates, to be oldest first.")
    if len(history.values) / history.steps * (1 - problem.confidence) < 2 * _LEAST_TAIL - 1e-6:
        notes.append("The validation has few losses to test on, so its estimate is rough.")
    terms = (problem.objective, *problem.constraints)
    if any(True for term in terms for _ in term._playing(Role.SCENARIOS)):
        notes.append(
            "The validation keeps the stresses and rival scenarios as they are today, so they may "
            "carry hindsight."
        )
    if unproven:
        notes.append(f"In the validation, {unproven} searches ended before they were proven.")
    return notes
