"""The page of a walk-forward test."""

from collections.abc import Callable, Mapping

import pandas as pd

from cvaropt.backtest.out_of_sample.track_record import WalkForward
from cvaropt.estimation.series import label
from cvaropt.report.blocks import Block, Card, Chart, Page, Section, Table, table_of
from cvaropt.report.plots.drawing import GREY, RED, bars, largest
from cvaropt.report.plots.history import plot_drawdown, plot_wealth
from cvaropt.report.sections.risk import DEFINITIONS, span
from cvaropt.report.units import Unit, counted, level, number, percent, unit_of
from cvaropt.report.wording import capital

_MOST_HELD = 15
_RECORD = {
    "total_return": "Total return",
    "annual_return": "Return a year",
    "annual_volatility": "Volatility a year",
    "max_drawdown": "Deepest drawdown",
    "turnover": "Mean turnover",
    "costs": "Lost to costs",
}
_RISK = {
    "forecast_var": "Forecast VaR",
    "realised_var": "Realised VaR",
    "forecast_cvar": "Forecast CVaR",
    "realised_cvar": "Realised CVaR",
}


def walk_forward_page(result: WalkForward) -> Page:
    table, at = result.table, level(result.confidence)
    unit = unit_of(table["realised_cvar"].abs().max())
    record = _by_strategy(
        table,
        _RECORD,
        percent,
        caption="After costs. Turnover is per rebalancing, the first purchase aside. Costs are "
        "the share of final wealth that they took.",
    )
    risk = _by_strategy(
        table,
        _RISK | {"exception_rate": "Losses above VaR"},
        unit,
        caption=f"Before costs, at {at} confidence, over the horizon of each strategy's scenarios. "
        f"Forecasts are means. A loss above VaR should come {level(1 - result.confidence)} of the "
        "time.",
    )
    cvars = table[["forecast_cvar", "realised_cvar"]].set_axis(["Forecast", "Realised"], axis=1)
    promise = Chart(f"CVaR at {at}", bars(cvars, {"Forecast": GREY, "Realised": RED}, unit))
    charts = [Chart("Wealth", plot_wealth(result)), Chart("Drawdown", plot_drawdown(result))]
    kind = "An expanding window of at least" if result.expanding else "A rolling window of"
    return Page(
        title="Walk-forward test",
        subtitle=f"{span(result.wealth.index)} · rebalanced every {result.rebalance} · "
        f"confidence {at}",
        lead=_lead(result, unit),
        cards=_cards(result, unit),
        alerts=[
            f"{name} got no new portfolio on {counted(int(count), 'date')}, and kept its book."
            for name, count in table["held"].items()
            if count
        ],
        sections=[
            Section("Out of sample", [record, *charts]),
            Section("Forecast against realised risk", [risk, promise]),
            Section("What was held", _holdings(result)),
        ],
        notes=result.notes,
        method={
            "Window": f"{kind} {result.window:,} periods. Each portfolio is chosen from earlier "
            "data only, and drifts with prices until the next date.",
            **DEFINITIONS,
        },
    )


def _lead(result: WalkForward, unit: Unit) -> str:
    table, final = result.table, result.wealth.iloc[-1]
    richest = final.idxmax()
    most = ", the most of any strategy" if len(table) > 1 else ""
    text = f"Out of sample and after costs, {richest} turned 1 into {number(final.max())}{most}."
    if table["realised_cvar"].isna().all():
        return text
    safest = table["realised_cvar"].idxmin()
    who = f"{safest} had the lowest realised CVaR:" if len(table) > 1 else "Its realised CVaR was"
    realised, forecast = table.loc[safest, ["realised_cvar", "forecast_cvar"]]
    return f"{text} {who} {unit(realised)}, against {unit(forecast)} forecast."


def _cards(result: WalkForward, unit: Unit) -> list[Card]:
    table, several = result.table, len(result.table) > 1
    growth = "annual_return" if table["annual_return"].notna().any() else "total_return"
    leaders = (
        ("Highest", _RECORD[growth].lower(), table[growth].nlargest(1), Unit()),
        ("Lowest", "realised CVaR", table["realised_cvar"].nsmallest(1), unit),
        (
            "Mildest",
            "drawdown" if several else "deepest drawdown",
            table["max_drawdown"].nsmallest(1),
            Unit(),
        ),
    )
    return [
        Card(f"{best} {what}" if several else capital(what), write(x), [label(name)])
        for best, what, leader, write in leaders
        for name, x in leader.items()
    ]


def _by_strategy(
    table: pd.DataFrame, titles: Mapping[str, str], write: Callable[[float], str], caption: str
) -> Table:
    shown = {title: table[key] for key, title in titles.items() if table[key].notna().any()}
    columns = {title: map(write, figures) for title, figures in shown.items()}
    return table_of("", {"Strategy": map(label, table.index), **columns}, caption=caption)


def _holdings(result: WalkForward) -> list[Block]:
    means = largest(pd.DataFrame({name: w.mean() for name, w in result.weights.items()}).fillna(0))
    rows = [[name, *(percent(x, 1) for x in row)] for name, *row in means.itertuples()]
    header = ["Asset", *map(label, means.columns)]
    blocks: list[Block] = [Table("Mean weight over the rebalancing dates", header, rows)]
    held = [
        [label(name), label(date), row["status"], str(row["reason"])]
        for name, dates in result.rebalances.items()
        for date, row in dates[dates["status"].isin(["infeasible", "failed", "ruined"])].iterrows()
    ]
    if held:
        cut = f"The first {_MOST_HELD} of {len(held):,}." if len(held) > _MOST_HELD else ""
        header = ["Strategy", "Date", "Status", "Why"]
        title = "Dates with no new portfolio"
        blocks.append(Table(title, header, held[:_MOST_HELD], caption=cut, words=range(4)))
    return blocks
