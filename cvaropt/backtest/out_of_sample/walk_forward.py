"""Strategies rebalanced through history, each date knowing only its past."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from cvaropt._base.checks import check_choice, check_confidence, check_count
from cvaropt._base.dates import label
from cvaropt._base.errors import tell
from cvaropt._base.labels import PerAsset
from cvaropt._base.text import listing
from cvaropt._base.units import Figure, Unit
from cvaropt.backtest.out_of_sample.decisions import Decision, decide
from cvaropt.backtest.out_of_sample.mandates import apart, in_base_currency
from cvaropt.backtest.out_of_sample.performance import cautions, remarks, settle
from cvaropt.backtest.out_of_sample.plans import Plan, Planner, prefixed, unfairness
from cvaropt.backtest.out_of_sample.rivals import EQUAL, LedoitWolf
from cvaropt.backtest.out_of_sample.timeline import lay_out
from cvaropt.backtest.out_of_sample.track_record import WalkForward
from cvaropt.backtest.parallel import completed, runs_here
from cvaropt.backtest.strategies import as_rules, check_generator, check_mandate
from cvaropt.formulation.terms.costs import Cost
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.mandate.document import Mandate
from cvaropt.portfolio.optimization import start_clock
from cvaropt.scenarios.generators.base import Generator, Progress


def walk_forward(
    returns: pd.DataFrame,
    strategies: Any,
    constraints: Iterable[Constraint] = (),
    *,
    generator: Generator | None = None,
    window: int | str | None = None,
    expanding: bool = False,
    rebalance: int | str | None = None,
    costs: float | Cost | Sequence[Cost] = 0.0,
    initial: PerAsset | None = None,
    confidence: float | None = None,
    on_infeasible: str = "hold",
    time_limit: float | None = None,
    n_jobs: int | None = None,
    progress: Progress = None,
    mandate: Mandate | None = None,
    baseline: str | None = None,
    risk_free: Figure = 0.0,
    seed: int = 0,
) -> WalkForward:
    """Rebalance through history, and see how each strategy did out of sample.

    Parameters
    ----------
    returns : DataFrame
        Simple returns, a row a period; NaN where an asset is not listed.
    strategies : one strategy, a list of them, or a dict of them by name
        Each is one of these:

        - an objective, a `Mandate` or a `Strategy`. Terms that depend on the current weights are
          restated from the drifted book on each date, and a mandate's holdings are not used;
        - a name: "smoothed" or "recommended" (least CVaR on `Smoothed` scenarios), "cvar" (least
          CVaR), "ledoit-wolf" (least variance on scikit-learn's shrunk covariance), "markowitz"
          (least variance), "mandate" or "equal";
        - a function from the listed assets' window of returns to weights, or to a `Result`. If
          it has a parameter `current`, that is the drifted book;
        - a Series of an index's returns, which pays no costs.
    constraints : sequence of constraints
        Added to every strategy that is optimised: all but "equal", functions and indices.
    generator : scenario generator, optional
        For the strategies that have none; by default each past period is a scenario.
    window : int or str, optional
        The periods behind each decision, or a span such as "4 years". By default 1,000, or half
        the returns if that is fewer.
    expanding : bool
        Use all the history so far, once there is `window` of it.
    rebalance : int or str, optional
        Periods, a span such as "6 months", or the end of each "week", "month", "quarter" or
        "year". By default each month's end, or each period if periods are longer or undated.
    costs : float, cost or list of costs
        Paid by the strategies that have no such costs of their own. A number is charged on each
        purchase and sale: 0.001 is 10 basis points. A cost is also weighed when choosing.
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
    mandate : Mandate, optional
        Its limits and views hold for the strategies given by name, and all pay its costs.
    baseline : str, optional
        The strategy to compare the others with. By default "ledoit-wolf", or else an index, or
        else "equal", or else the first.
    risk_free : float or annual figure
        The riskless return of a period, for the ratios.
    seed : int
        Of the bootstrap.

    Returns
    -------
    WalkForward

    Examples
    --------
    >>> def inverse_volatility(window):
    ...     return (1 / window.std()) / (1 / window.std()).sum()
    >>> strategies = ["cvar", "ledoit-wolf", inverse_volatility]
    >>> record = co.backtest.walk_forward(co.data.demo_returns(), strategies, rebalance=60)
    >>> record.table["realised_cvar"].round(3).to_dict()
    {'cvar': 0.083, 'ledoit-wolf': 0.081, 'inverse_volatility': 0.092}
    >>> print(record.verdict)  # doctest: +NORMALIZE_WHITESPACE
    Against ledoit-wolf, inverse_volatility had clearly higher volatility; there is no clear
    difference in return or risk for cvar.

    References
    ----------
    DeMiguel, Garlappi and Uppal (2009); Ledoit and Wolf (2004).
    """
    strict = check_choice(on_infeasible, "on_infeasible", ("hold", "relax", "raise")) == "raise"
    start_clock("auto", time_limit)
    check_generator(generator)
    check_mandate(mandate)
    seed, rules = check_count(seed, "seed", least=0), as_rules(constraints)
    confidence = None if confidence is None else check_confidence(confidence)
    notes: list[str] = []
    returns, strategies, mandate = in_base_currency(returns, strategies, mandate)
    returns, mandate = apart(returns, mandate)
    timeline = lay_out(returns, window, expanding, rebalance, notes)
    rate = Unit.RATE.check(risk_free, "risk_free", above=-1, below=1)
    notes += Unit.RATE.doubt_year(rate, timeline.period, "risk_free")
    rate = float(Unit.RATE.per_horizon(rate, timeline.period, "risk_free"))
    planner = Planner(timeline, rules, generator, costs, initial, mandate, confidence)
    plans, confidence = planner.plans(strategies)
    baseline = _baseline(plans) if baseline is None else check_choice(baseline, "baseline", plans)
    tell(notes, *dict.fromkeys(unfairness(plans)))
    free = [name for name, one in plans.items() if one.is_function]
    if free and (
        rules or (mandate and mandate._document.model_fields_set - {"format", "objective"})
    ):
        tell(notes, f"The limits do not bind a function's weights: {listing(free)}.")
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
            raise prefixed(error, f"{whose}{scope}On {label(timeline.dates[step])}: ")
        records[name] = settle(plans[name], decisions, confidence, rate)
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
        baseline=baseline,
        risk_free=rate,
        _estimates={name: one.estimates for name, one in records.items()},
        _seed=seed,
    )


def _baseline(plans: dict[str, Plan]) -> str:
    """Choose the rival that a sceptic would name first."""

    def rank(name: str) -> tuple[bool, ...]:
        one = plans[name]
        return isinstance(one.strategy, LedoitWolf), one.is_index, one.strategy == EQUAL

    return max(plans, key=rank)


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
