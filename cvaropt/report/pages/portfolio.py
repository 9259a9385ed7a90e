"""The page of an optimised portfolio: the decision first, then the evidence."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Literal

import pandas as pd

from cvaropt.estimation.series import label
from cvaropt.formulation.terms.constraints import Cash
from cvaropt.portfolio.analysis.comparison import Comparison
from cvaropt.portfolio.optimization import portfolio_figures
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.report.blocks import Block, Card, Chart, Page, Pair, Section, Table, attempt
from cvaropt.report.pages.frontier import frontier_around, provenance
from cvaropt.report.plots.drawing import MOST_BARS, largest
from cvaropt.report.plots.portfolio import plot_weights
from cvaropt.report.sections.comparison import comparison_section
from cvaropt.report.sections.limits import limits_section
from cvaropt.report.sections.risk import (
    both,
    figure_card,
    figure_titles,
    loss_section,
    mean_unit,
    scope,
    source_section,
    tail_in_words,
    thin_tail,
)
from cvaropt.report.sections.trades import trade_alerts, traded_value, trades_section
from cvaropt.report.units import (
    Money,
    Unit,
    counted,
    money_for,
    percent,
    unit_of,
    weight_unit,
)
from cvaropt.report.wording import aim
from cvaropt.risk.decomposition import Groups

_SAVED = (
    "This page was made from a saved result, which holds no scenarios. Solve the problem again "
    "for the frontier, the losses and the sources of risk."
)


def portfolio_page(
    result: Result,
    value: float | None = None,
    groups: Groups | None = None,
    trades: TradeList | None = None,
    comparison: Comparison | Literal[False] | None = None,
) -> Page:
    unit, share = unit_of(max(abs(result.cvar), result.volatility)), weight_unit(result.weights)
    if trades is not None:
        value = traded_value(result, trades, value)
    money = money_for(value, unit, share)
    positions = _positions(result)
    sections = [Section("The portfolio", _holdings(result, positions, share, money))]
    alerts = [] if result.status == "optimal" else [_unproven(result)]
    appendix = []
    if len(positions) > MOST_BARS:
        appendix.append(_positions_table("All positions", positions, share, money))
    if trades is not None:
        orders, listed = trades_section(result, trades, unit)
        sections.append(orders)
        appendix += listed
        alerts += trade_alerts(trades)
    if isinstance(problem := result._source, Problem):
        held = problem.scenarios, result.weights, result.confidence
        around = attempt(lambda: frontier_around(result, groups), "The frontier")
        alerts += thin_tail(problem.scenarios, result.confidence)
        sections += [
            Section("Where it stands on the frontier", around),
            loss_section(*held, unit, money),
            source_section(*held, groups, unit, money),
        ]
    else:
        alerts.append(_SAVED)
    if comparison is not False and (comparison is not None or isinstance(problem, Problem)):
        sections.append(comparison_section(result, comparison, unit, money))
    sections.append(limits_section(result))
    proof = "proven optimal" if result.status == "optimal" else "not proven optimal"
    return Page(
        title="Portfolio proposal",
        subtitle=scope(result.horizon, result.confidence, money),
        lead=_lead(result, unit, money),
        cards=_cards(result, unit, money),
        alerts=alerts,
        sections=sections,
        appendix=appendix,
        notes=result.notes,
        method={
            "Objective": f"{result.objective}: {proof}. Figures are recomputed from the weights.",
            "In sample": "The portfolio is measured on the scenarios it was chosen on, which "
            "flatters it. A walk-forward test shows by how much.",
            "Solver": result.method,
            **provenance(result),
        },
    )


def _lead(result: Result, unit: Unit, money: Money | None) -> str:
    held, goal = int(result.weights.ne(0).sum()), aim(result.objective)
    opening = "The portfolio" if "(" in goal else f"Chosen for {goal}, the portfolio"
    mean = both(result.expected_return, mean_unit(result.expected_return, unit), money)
    return (
        f"{opening} holds {held:,} of {counted(len(result.weights), 'asset')}. Over "
        f"{result.horizon} its expected return{' after costs' if result.cost else ''} is {mean}. "
        f"{tail_in_words(result.var, result.cvar, result.confidence, unit, money)}"
    )


def _cards(result: Result, unit: Unit, money: Money | None) -> list[Card]:
    before = {}
    if result.current is not None and isinstance(result._source, Problem):
        before = portfolio_figures(Compiled(result._source), result.current.to_numpy())
    cards = []
    for key, name in figure_titles(result.confidence).items():
        write = mean_unit(result.expected_return, unit) if key == "expected_return" else unit
        now = f"Current: {write(before[key])}" if before else ""
        cards.append(figure_card(name, getattr(result, key), write, money, now))
    return cards


def _unproven(result: Result) -> str:
    room = f"up to {percent(result.gap, 1)} better" if math.isfinite(result.gap) else "better"
    return (
        "A time limit ended the search. This portfolio meets every constraint, but one that is "
        f"{room} may exist."
    )


def _positions(result: Result) -> pd.DataFrame:
    table = result.weights.to_frame("Chosen")
    if result.current is not None:
        table["Current"] = result.current
    return largest(table, len(table))


def _cash(result: Result) -> list[Hashable]:
    """The name of the cash position. A saved result tells only that there is one."""
    if isinstance(problem := result._source, Problem):
        names = [rule.name for rule in problem.constraints if isinstance(rule, Cash)]
    else:
        names = [Cash().name]
    return [name for name in names if name in result.weights.index]


def _holdings(
    result: Result, positions: pd.DataFrame, share: Unit, money: Money | None
) -> list[Block]:
    table = _positions_table("Positions", largest(positions), share, money)
    if len(positions) > MOST_BARS:
        table = replace(table, caption="The appendix lists them all.")
    blocks: list[Block] = []
    if (changes := result.trades) is not None:
        changes = changes.drop(_cash(result))  # cash is spent and raised, not traded
        bought, sold = changes.clip(lower=0).sum(), (-changes).clip(lower=0).sum()
        cost = both(result.cost, unit_of(result.cost) if share.is_share else share, money)
        blocks.append(
            f"Getting there means buying {both(bought, share, money)}{',' if money else ''} and "
            f"selling {both(sold, share, money)}"
            f"{f', at a one-off cost of {cost}' if result.cost else ''}."
        )
    return [*blocks, Pair(Chart("Weights", plot_weights(result)), table)]


def _positions_table(
    title: str, positions: pd.DataFrame, share: Unit, money: Money | None
) -> Table:
    traded = "Current" in positions

    def cells(name: str, chosen: float, current: float = 0.0) -> list[str]:
        figures = [share(chosen)]
        if traded:
            figures = [share(current), share(chosen), share(chosen - current, signed=True)]
        if money:
            figures.append(money(chosen - current, signed=traded))
        return [label(name), *figures]

    header = ["Asset", *(["Current", "Chosen", "Trade"] if traded else ["Weight"])]
    if money:
        header.append("Trade in money" if traded else "In money")
    rows = [cells(*row) for row in positions.itertuples()]
    return Table(title, header, rows, cells("Total", *positions.sum()))
