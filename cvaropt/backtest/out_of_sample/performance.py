"""From a strategy's decisions to its wealth and its figures."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvaropt._base.dates import is_dated, label, wall_clock
from cvaropt._base.labels import Array
from cvaropt.backtest.out_of_sample.decisions import Decision, with_forecast
from cvaropt.backtest.out_of_sample.differences import Estimate, estimates
from cvaropt.backtest.out_of_sample.ledger import Book
from cvaropt.backtest.out_of_sample.plans import Plan
from cvaropt.risk.tail import var_cvar


class Record(NamedTuple):
    """One strategy's part of a `WalkForward`."""

    figures: dict[str, Any]
    wealth: pd.Series
    weights: pd.DataFrame
    rebalances: pd.DataFrame
    forecasts: pd.DataFrame
    estimates: dict[str, Estimate]


def settle(plan: Plan, decisions: list[Decision], confidence: float, rate: float) -> Record:
    """Carry out the decisions in order. A date without one keeps the drifted book."""
    timeline, book = plan.account.timeline, Book(plan.account)
    rows, weights, paths, invested = [], [], [], []
    for step, decision in enumerate(decisions):
        invested.append(book.proceeds is not None and book.wealth > 0)
        book.sell_unlisted(step)
        if not book.wealth:
            decision = Decision("ruined")
        elif decision.weights is None:
            # Leaving out the hard dates would flatter the model.
            decision = with_forecast(plan, step, decision, book.weights, confidence)
        else:
            book.trade(decision.weights)
        weights.append(book.weights)
        paths.append(book.drift(step))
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
                "fees": book.fees,
            }
        )
    values, growth = map(np.concatenate, zip(*paths, strict=True))
    wealth = pd.Series(np.append(1.0, values), timeline.index[timeline.stops[0] - 1 :])
    rebalances = pd.DataFrame(rows, timeline.dates)
    outcomes = _against_outcomes(plan, rebalances, growth)
    turnover = rebalances["turnover"].to_numpy()[invested]
    net = (wealth / wealth.shift() - 1).to_numpy()[1:]
    dated = is_dated(wealth.index)
    per_year = len(net) / _years(wealth.index) if dated else 1.0
    found = estimates(net, growth - 1, rate, per_year, confidence)
    figures = {
        "total_return": values[-1] - 1,
        "annual_return": found["return"].value if dated else np.nan,
        "annual_volatility": found["volatility"].value if dated else np.nan,
        "max_drawdown": 1 - (wealth / wealth.cummax()).min(),
        "turnover": turnover.mean() if len(turnover) else np.nan,
        "costs": 1 - np.maximum(1 - rebalances[["cost", "fees"]].to_numpy(), 0).prod(),
        "held": int(rebalances["status"].isin(["infeasible", "failed"]).sum()),
        **_risk_figures(outcomes, confidence),
        "horizon": str(timeline.period * plan.account.steps),
        "sharpe": found["sharpe"].value,
        "return_to_cvar": found["return_to_cvar"].value,
        "understatement": _understatement(outcomes.dropna(), confidence),
    }
    table = pd.DataFrame(np.array(weights), timeline.dates, plan.account.market.assets)
    return Record(figures, wealth, table, rebalances, outcomes.dropna(), found)


def _years(index: pd.Index) -> float:
    first, last = wall_clock(index[[0, -1]])
    return float((last - first) / pd.Timedelta(days=365.25))


def _against_outcomes(plan: Plan, rebalances: pd.DataFrame, growth: Array) -> pd.DataFrame:
    """Cut time into scenario horizons, each with the forecast in force when it began."""
    timeline, length = plan.account.timeline, plan.account.steps
    count = len(growth) // length
    begins = timeline.stops[0] + length * np.arange(count)
    steps = np.searchsorted(timeline.stops, begins, side="right") - 1
    spans = growth[: count * length].reshape(count, length)
    columns = {
        "return": np.where(np.isnan(spans[:, 0]), np.nan, np.nanprod(spans, axis=1) - 1),
        **{name: rebalances[name].to_numpy()[steps] for name in ("var", "cvar")},
    }
    return pd.DataFrame(columns, timeline.index[begins + length - 1]).dropna(subset="return")


def _tail(losses: pd.Series, confidence: float) -> tuple[float, float]:
    if not (count := len(losses)):
        return np.nan, np.nan
    return var_cvar(losses.to_numpy(), np.full(count, 1 / count), confidence)


def _risk_figures(outcomes: pd.DataFrame, confidence: float) -> dict[str, float]:
    (var, cvar), forecasts = _tail(-outcomes["return"], confidence), outcomes.dropna()
    return {
        "forecast_var": forecasts["var"].mean(),
        "realised_var": var,
        "forecast_cvar": forecasts["cvar"].mean(),
        "realised_cvar": cvar,
        # A book of cash loses exactly its VaR, give or take rounding.
        "exception_rate": (-forecasts["return"] > forecasts["var"] + 1e-12).mean(),
    }


def _understatement(forecasts: pd.DataFrame, confidence: float) -> float:
    """The CVaR of each loss over the CVaR stated for it, where that was a loss at all."""
    stated = forecasts[forecasts["cvar"] > 1e-12]
    return _tail(-stated["return"] / stated["cvar"], confidence)[1]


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
    if riskless := int((table["cvar"] <= 1e-12).sum()):
        yield (
            f"On {riskless:,} of {len(table):,} dates the stated CVaR was no loss, so they are "
            "left out of the understatement."
        )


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
