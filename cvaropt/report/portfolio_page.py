"""The page of an optimised portfolio: the decision first, then the evidence."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from cvaropt.estimation.series import label
from cvaropt.portfolio.optimization import portfolio_figures
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Result
from cvaropt.report.blocks import Block, Card, Chart, Page, Pair, Section, Table, attempt
from cvaropt.report.drawing import MOST_BARS, largest
from cvaropt.report.frontier_page import frontier_around, provenance
from cvaropt.report.limits_section import limits_section
from cvaropt.report.portfolio_charts import plot_weights
from cvaropt.report.risk_sections import (
    both,
    figure_card,
    loss_section,
    scope,
    source_section,
    tail_in_words,
    thin_tail,
)
from cvaropt.report.units import (
    Money,
    Unit,
    counted,
    level,
    money_for,
    percent,
    unit_of,
    weight_unit,
)
from cvaropt.risk.decomposition import Groups

_SAVED = (
    "This page was made from a saved result, which holds no scenarios. Solve the problem again "
    "for the frontier, the losses and the sources of risk."
)


def portfolio_page(
    result: Result,
    value: float | None = None,
    groups: Groups | None = None,
    trades: Any = None,
    comparison: Any = None,
) -> Page:
    unit, share = unit_of(max(abs(result.cvar), result.volatility)), weight_unit(result.weights)
    money = money_for(value, unit, share)
    positions = _positions(result)
    sections = [Section("The portfolio", _holdings(result, positions, share, money))]
    alerts = [] if result.status == "optimal" else [_unproven(result)]
    if isinstance(problem := result._source, Problem):
        held = problem.scenarios, result.weights, result.confidence
        around = attempt(lambda: frontier_around(result), "The frontier")
        alerts += thin_tail(problem.scenarios, result.confidence)
        sections += [
            Section("Where it stands on the frontier", around),
            loss_section(*held, unit, money),
            source_section(*held, groups, unit, money),
        ]
    else:
        alerts.append(_SAVED)
    sections.append(limits_section(result))
    appendix = []
    if len(positions) > MOST_BARS:
        appendix.append(_positions_table("All positions", positions, share, money))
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


def _mean_unit(result: Result, unit: Unit) -> Unit:
    return unit_of(result.expected_return) if unit.is_share else unit


def _lead(result: Result, unit: Unit, money: Money | None) -> str:
    held = int(result.weights.ne(0).sum())
    mean = both(result.expected_return, _mean_unit(result, unit), money)
    return (
        f"The portfolio holds {held:,} of {counted(len(result.weights), 'asset')}. Over "
        f"{result.horizon} its expected return{' after costs' if result.cost else ''} is {mean}. "
        f"{tail_in_words(result.var, result.cvar, result.confidence, unit, money)}"
    )


def _cards(result: Result, unit: Unit, money: Money | None) -> list[Card]:
    before = {}
    if result.current is not None and isinstance(result._source, Problem):
        before = portfolio_figures(Compiled(result._source), result.current.to_numpy())
    at = level(result.confidence)
    shown = {
        "expected_return": ("Expected return", _mean_unit(result, unit)),
        "var": (f"VaR at {at}", unit),
        "cvar": (f"CVaR at {at}", unit),
        "volatility": ("Volatility", unit),
    }
    cards = []
    for key, (name, write) in shown.items():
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


def _holdings(
    result: Result, positions: pd.DataFrame, share: Unit, money: Money | None
) -> list[Block]:
    table = _positions_table("Positions", largest(positions), share, money)
    if len(positions) > MOST_BARS:
        table = replace(table, caption="The appendix lists them all.")
    blocks: list[Block] = []
    if (changes := result.trades) is not None:
        bought, sold = changes.clip(lower=0).sum(), (-changes).clip(lower=0).sum()
        cost = both(result.cost, unit_of(result.cost) if share.is_share else share, money)
        blocks.append(
            f"Getting there means buying {both(bought, share, money)} and selling "
            f"{both(sold, share, money)}{f', at a one-off cost of {cost}' if result.cost else ''}."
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
