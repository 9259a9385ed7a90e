"""From a strategy's decisions to its wealth and its figures."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvaropt._base.dates import is_dated, label
from cvaropt._base.errors import CvaroptError, gathering_warnings
from cvaropt._base.labels import Array
from cvaropt.backtest.out_of_sample.decisions import Decision, Plan
from cvaropt.backtest.out_of_sample.ledger import Book
from cvaropt.risk.tail import var_cvar


class Record(NamedTuple):
    """One strategy's part of a `WalkForward`."""

    figures: dict[str, Any]
    wealth: pd.Series
    weights: pd.DataFrame
    rebalances: pd.DataFrame
    forecasts: pd.DataFrame


def settle(plan: Plan, decisions: list[Decision], confidence: float) -> Record:
    """Carry out the decisions in order. A date without one keeps the drifted book."""
    timeline, book = plan.account.timeline, Book(plan.account)
    rows, weights, paths, invested = [], [], [], []
    for step, decision in enumerate(decisions):
        invested.append(book.proceeds is not None and book.wealth > 0)
        book.sell_unlisted(step)
        if not book.wealth:
            decision = Decision("ruined")
        elif decision.weights is None:
            decision = _with_forecast(plan, step, decision, book.weights, confidence)
        else:
            book.trade(decision.weights)
        rows.append(
            {
                "status": decision.status,
                "turnover": book.turnover,
                "delisted": book.delisted,
                "cost": book.cost,
                "var": decision.var,
                "cvar": decision.cvar,
                "assets": np.count_nonzero(timeline.listed[step]),
                "periods": decision.periods,
                "reason": str(decision.error or ""),
            }
        )
        weights.append(book.weights)
        paths.append(book.drift(step))
    values, growth = map(np.concatenate, zip(*paths, strict=True))
    wealth = pd.Series(np.append(1.0, values), timeline.index[timeline.stops[0] - 1 :])
    rebalances = pd.DataFrame(rows, timeline.dates)
    forecasts = _against_outcomes(plan, rebalances, growth)
    turnover = rebalances["turnover"].to_numpy()[invested]
    figures = {
        **_growth_figures(wealth),
        "turnover": turnover.mean() if len(turnover) else np.nan,
        "costs": 1 - np.prod(np.maximum(1 - rebalances["cost"].to_numpy(), 0)),
        "held": int(rebalances["status"].isin(["infeasible", "failed"]).sum()),
        **_risk_figures(forecasts, confidence),
        "horizon": str(timeline.period * plan.steps),
    }
    table = pd.DataFrame(np.array(weights), timeline.dates, plan.market.assets)
    return Record(figures, wealth, table, rebalances, forecasts)


def _with_forecast(
    plan: Plan, step: int, decision: Decision, weights: Array, confidence: float
) -> Decision:
    """Forecast for the book that is held: leaving out the hard dates would flatter the model."""
    # If there are no scenarios, the decision's own error says why.
    with suppress(CvaroptError), gathering_warnings():
        _, scenarios, periods = plan.outlook(step)
        var, cvar = plan.forecast(step, scenarios, weights, confidence)
        return decision._replace(var=var, cvar=cvar, periods=periods)
    return decision


def _against_outcomes(plan: Plan, rebalances: pd.DataFrame, growth: Array) -> pd.DataFrame:
    """Cut time into scenario horizons, each with the forecast in force when it began."""
    timeline, length = plan.account.timeline, plan.steps
    count = len(growth) // length
    begins = timeline.stops[0] + length * np.arange(count)
    steps = np.searchsorted(timeline.stops, begins, side="right") - 1
    spans = growth[: count * length].reshape(count, length)
    columns = {
        "return": np.where(np.isnan(spans[:, 0]), np.nan, np.nanprod(spans, axis=1) - 1),
        **{name: rebalances[name].to_numpy()[steps] for name in ("var", "cvar")},
    }
    return pd.DataFrame(columns, timeline.index[begins + length - 1]).dropna()


def _growth_figures(wealth: pd.Series) -> dict[str, float]:
    values, index = wealth.to_numpy(), wealth.index
    yearly = volatility = np.nan
    if is_dated(index):
        ends = index[[0, -1]].end_time if isinstance(index, pd.PeriodIndex) else index[[0, -1]]
        years = (ends[1] - ends[0]) / pd.Timedelta(days=365.25)
        alive = values[:-1] > 0
        returns = values[1:][alive] / values[:-1][alive] - 1
        with np.errstate(over="ignore"):
            yearly = values[-1] ** (1 / years) - 1
        if len(returns) > 1:
            volatility = returns.std(ddof=1) * np.sqrt(len(alive) / years)
    return {
        "total_return": values[-1] - 1,
        "annual_return": yearly,
        "annual_volatility": volatility,
        "max_drawdown": 1 - (values / np.maximum.accumulate(values)).min(),
    }


def _risk_figures(forecasts: pd.DataFrame, confidence: float) -> dict[str, float]:
    losses = -forecasts["return"]
    var = cvar = np.nan
    if count := len(losses):
        var, cvar = var_cvar(losses.to_numpy(), np.full(count, 1 / count), confidence)
    return {
        "forecast_var": forecasts["var"].mean(),
        "realised_var": var,
        "forecast_cvar": forecasts["cvar"].mean(),
        "realised_cvar": cvar,
        # A book of cash loses exactly its VaR, give or take rounding.
        "exception_rate": (losses > forecasts["var"] + 1e-12).mean(),
    }


def cautions(record: Record, confidence: float) -> Iterator[str]:
    """Say what a reader of the figures has to know."""
    table, status = record.rebalances, record.rebalances["status"]
    if len(held := table[status.isin(["infeasible", "failed"])]):
        yield (
            f"On {len(held):,} of {len(table):,} dates no new portfolio was found and the book "
            f"was held, first on {label(held.index[0])}. {held['reason'].iloc[0]}"
        )
    if relaxed := int((status == "relaxed").sum()):
        yield f"On {relaxed:,} of {len(table):,} dates the turnover limit had to be passed."
    if unfinished := int((status == "feasible").sum()):
        yield (
            f"On {unfinished:,} of {len(table):,} dates the time limit ended the search, so "
            "another run may choose otherwise."
        )
    if not record.wealth.iloc[-1]:
        yield f"All wealth was lost on {label(record.wealth.idxmin())}, and trading stopped."
    if len(record.forecasts) * (1 - confidence) < 1 - 1e-9:
        yield f"{len(record.forecasts):,} outcomes are too few for a realised VaR or CVaR."


def remarks(decisions: list[Decision], dates: pd.Index) -> Iterator[str]:
    """Pass on the dates' notes; those that differ only in their figures count as one."""
    kinds: dict[str, dict[int, str]] = {}
    for step, decision in enumerate(decisions):
        for note in decision.notes:
            kinds.setdefault(re.sub(r"[\d.,+-]+", "", note), {}).setdefault(step, note)
    for notes in kinds.values():
        step, note = next(iter(notes.items()))
        more = f", and likewise on {len(notes) - 1:,} more dates" if len(notes) > 1 else ""
        yield f"On {label(dates[step])}{more}: {note}"
