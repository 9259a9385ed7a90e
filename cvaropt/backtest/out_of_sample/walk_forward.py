"""Strategies rebalanced through history, each date knowing only its past."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_confidence, check_number
from cvaropt._base.dates import label
from cvaropt._base.errors import CvaroptError, InputError, tell
from cvaropt._base.labels import PerAsset
from cvaropt.backtest.out_of_sample.decisions import Decision, Plan, decide, plan
from cvaropt.backtest.out_of_sample.mandates import anachronisms
from cvaropt.backtest.out_of_sample.performance import cautions, remarks, settle
from cvaropt.backtest.out_of_sample.timeline import Timeline, lay_out
from cvaropt.backtest.out_of_sample.track_record import WalkForward
from cvaropt.backtest.parallel import completed, runs_here
from cvaropt.backtest.strategies import as_rules, as_strategy, check_generator
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.formulation.terms.positions import TradingCosts
from cvaropt.portfolio.optimization import start_clock
from cvaropt.scenarios.generators.base import Generator, Progress
from cvaropt.scenarios.generators.historical import Historical

EQUAL = "equal"


def walk_forward(
    returns: pd.DataFrame,
    strategies: Any,
    constraints: Iterable[Constraint] = (),
    *,
    generator: Generator | None = None,
    window: int | None = None,
    expanding: bool = False,
    rebalance: int | str | None = None,
    costs: float | TradingCosts = 0.0,
    initial: PerAsset | None = None,
    confidence: float | None = None,
    on_infeasible: str = "hold",
    time_limit: float | None = None,
    n_jobs: int | None = None,
    progress: Progress = None,
) -> WalkForward:
    """Rebalance through history, and see how each strategy did out of sample.

    Parameters
    ----------
    returns : DataFrame
        Simple returns, a row a period; NaN where an asset is not listed.
    strategies : objective, Mandate, Strategy, "equal", or a dict of those by name
        `Turnover` and `TradingCosts` are measured from the drifted book, whatever their `current`.
        A mandate is read afresh on each date, and its holdings are not used.
    constraints : sequence of constraints
        Added to every strategy but "equal".
    generator : scenario generator, optional
        For the strategies that have none; by default each past period is a scenario.
    window : int, optional
        The periods behind each decision. By default 1,000, or half the returns if that is fewer.
    expanding : bool
        Use all the history so far, once there is `window` of it.
    rebalance : int or {"week", "month", "quarter", "year"}, optional
        By default each month's end, or each period if periods are longer or undated.
    costs : float or TradingCosts
        Charged on each purchase and sale of the strategies that have no costs of their own:
        0.001 is 10 basis points. A `TradingCosts` is also weighed when choosing.
    initial : per-asset weights, optional
        The book before the first date. By default it is cash, and the first purchase is free
        of turnover limits.
    confidence : float, optional
        Of the reported VaR and CVaR. By default the first level in a strategy, or 0.95.
    on_infeasible : {"hold", "relax", "raise"}
        What to do on a date with no portfolio: keep the drifted book and record why; first try
        the least turnover above the limit that would do; or stop.
    time_limit : float, optional
        Seconds for each solve, as in `optimize`.
    n_jobs : int, optional
        Workers, as in joblib; -1 is every core.
    progress : callable, optional
        Called with the number of decisions made and their total.

    Returns
    -------
    WalkForward
    """
    strict = check_choice(on_infeasible, "on_infeasible", ("hold", "relax", "raise")) == "raise"
    start_clock("auto", time_limit)
    check_generator(generator)
    notes: list[str] = []
    timeline = lay_out(returns, window, expanding, rebalance, notes)
    plans = _plans(
        strategies, as_rules(constraints), generator or Historical(), timeline, costs, initial
    )
    tell(notes, *dict.fromkeys(_unequal_terms(plans)))
    levels = (level for one in plans.values() for level in one.levels)
    confidence = check_confidence(next(levels, 0.95) if confidence is None else confidence)
    work = partial(
        decide, confidence=confidence, time_limit=time_limit, on_infeasible=on_infeasible
    )
    records, told = {}, defaultdict[str, list[str]](list)
    for name, decisions in _decide_all(plans, work, n_jobs, progress).items():
        whose = f"{name}: " if len(plans) > 1 else ""
        errors = [(step, one.error) for step, one in enumerate(decisions) if one.error]
        if errors and (strict or len(errors) == len(decisions)):
            step, error = errors[0]
            scope = "" if strict else "No date has a portfolio. "
            raise _prefixed(error, f"{whose}{scope}On {label(timeline.dates[step])}: ")
        records[name] = settle(plans[name], decisions, confidence)
        for note in (*remarks(decisions, timeline.dates), *cautions(records[name], confidence)):
            told[note].append(name)
    for note, names in told.items():
        tell(notes, note if len(names) == len(plans) else f"{', '.join(names)}: {note}")
    return WalkForward(
        table=pd.DataFrame(
            [one.figures for one in records.values()], pd.Index(list(records), name="strategy")
        ),
        wealth=pd.DataFrame({name: one.wealth for name, one in records.items()}),
        weights={name: one.weights for name, one in records.items()},
        rebalances={name: one.rebalances for name, one in records.items()},
        forecasts={name: one.forecasts for name, one in records.items()},
        confidence=confidence,
        window=timeline.window,
        expanding=expanding,
        rebalance=timeline.every,
        notes=tuple(dict.fromkeys(notes)),
    )


def _prefixed(error: CvaroptError, words: str) -> CvaroptError:
    error.args = (f"{words}{error}",)
    return error


def _plans(
    strategies: Any,
    shared: tuple[Constraint, ...],
    generator: Generator,
    timeline: Timeline,
    costs: float | TradingCosts,
    initial: PerAsset | None,
) -> dict[str, Plan]:
    weighed = costs if isinstance(costs, TradingCosts) else None
    if not isinstance(costs, TradingCosts):
        rate = check_number(costs, "costs", least=0, below=1)
        costs = TradingCosts(0.0, buy=rate, sell=rate, holding_period=1)
    named = strategies if isinstance(strategies, Mapping) else {None: strategies}
    if not named or len(set(map(str, named))) < len(named):
        raise InputError("strategies must hold at least one, and each under a name of its own.")
    plans = {}
    for name, given in named.items():
        try:
            strategy, own = None, None
            if not (isinstance(given, str) and given == EQUAL):
                strategy = as_strategy(given)
                rules, own = (*strategy.constraints, *shared), strategy.generator
                strategy = replace(strategy, constraints=rules)._or_costs(weighed)
            one = plan(strategy, own or generator, timeline, costs, initial)
            plans[_title(one) if name is None else str(name)] = one
        except InputError as error:
            raise _prefixed(error, "" if name is None else f"{name}: ") from None
    return plans


def _title(one: Plan) -> str:
    if one.mandate is not None:
        return one.mandate.name or "mandate"
    return EQUAL if one.strategy is None else repr(one.strategy.objective)


def _unequal_terms(plans: dict[str, Plan]) -> Iterator[str]:
    """Point out what would make a comparison, or the test itself, unfair."""
    first, *others = (
        np.array([one.account.buy, one.account.sell])[:, : len(one.account.timeline.assets)]
        for one in plans.values()
    )
    risky = np.all([one.account.risky[: first.shape[1]] for one in plans.values()], axis=0)
    if any((rates != first)[:, risky].any() for rates in others):
        yield "The strategies pay different costs. To charge all alike, state them only in costs=."
    if any(one.strategy and one.strategy.expected_returns is not None for one in plans.values()):
        yield "The stated expected returns are used on every date, though they may be hindsight."
    for one in plans.values():
        yield from anachronisms(one.mandate) if one.mandate else ()


def _decide_all(
    plans: dict[str, Plan],
    work: Callable[..., list[Decision]],
    n_jobs: int | None,
    progress: Progress,
) -> dict[str, list[Decision]]:
    runs = [(name, steps) for name, one in plans.items() for steps in one.runs()]
    total, done = sum(len(steps) for _, steps in runs), 0

    def advance(count: int = 1) -> None:
        nonlocal done
        done += count
        if progress:
            progress(done, total)

    tick = advance if runs_here(n_jobs) else None
    tasks = {(name, steps): partial(work, plans[name], steps, tick=tick) for name, steps in runs}
    decided = {}
    for run, decisions in completed(tasks, n_jobs):
        decided[run] = decisions
        if tick is None:
            advance(len(decisions))
    by_name: dict[str, list[Decision]] = {name: [] for name in plans}
    for run in runs:
        by_name[run[0]].extend(decided[run])
    return by_name
