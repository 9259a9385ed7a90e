"""The page of a walk-forward test."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from cvaropt.backtest.out_of_sample.track_record import WalkForward
from cvaropt.data.export import spelled
from cvaropt.report.blocks import Basis, Block, Card, Chart, Page, Section
from cvaropt.report.plots.drawing import GREY, RED, bars, largest
from cvaropt.report.plots.history import plot_drawdown, plot_wealth
from cvaropt.report.sections.risk import DEFINITIONS, period_of
from cvaropt.report.tables import Table, each, heading, side_by_side
from cvaropt.report.units import Format, capital, counted, level, number, percent, tenths, unit_of

_MOST_HELD = 15


def walk_forward_page(result: WalkForward) -> Page:
    table, at = result.table, level(result.confidence)
    unit = unit_of(table["realised_cvar"].abs().max())
    record = _by_strategy(
        table,
        [
            *each(["total_return", "annual_return", "annual_volatility", "max_drawdown"], percent),
            ("turnover", percent, "Mean turnover"),
            ("costs", percent, "Lost to costs"),
        ],
        "After costs. Turnover is per rebalancing, the first purchase aside. Costs are the share "
        "of final wealth that they took.",
    )
    risk = _by_strategy(
        table,
        [
            *each(["forecast_var", "realised_var", "forecast_cvar", "realised_cvar"], unit),
            ("exception_rate", percent),
        ],
        f"Before costs, at {at} confidence, over the horizon of each strategy's scenarios. "
        f"Forecasts are means. A loss above VaR should come {level(1 - result.confidence)} of the "
        "time.",
    )
    cvars = table[["forecast_cvar", "realised_cvar"]].set_axis(["Forecast", "Realised"], axis=1)
    promise = Chart(f"CVaR at {at}", lambda: bars(cvars, {"Forecast": GREY, "Realised": RED}, unit))
    kind = "an expanding window of at least" if result.expanding else "a rolling window of"
    blocks: list[Block] = [
        f"Rebalanced every {result.rebalance}, on {kind} {result.window:,} periods.",
        record,
        Chart("Wealth", lambda: plot_wealth(result)),
        Chart("Drawdown", lambda: plot_drawdown(result)),
    ]
    horizons = ", ".join(table["horizon"].astype(str).unique())
    return Page(
        title="Walk-forward test",
        basis=Basis(horizons, result.confidence, period=period_of(result.wealth.index)),
        lead=_lead(result, unit),
        cards=_cards(result, unit),
        alerts=[
            f"{name} got no new portfolio on {counted(int(count), 'date')}, and kept its book."
            for name, count in table["held"].items()
            if count
        ],
        sections=[
            Section("Out of sample", blocks),
            Section("Forecast against realised risk", [risk, promise]),
            Section("What was held", _holdings(result), printed=False),
        ],
        notes=result.notes,
        method=lambda: {
            "Window": "Each portfolio is chosen from earlier data only, and drifts with prices "
            "until the next date.",
            **DEFINITIONS,
        },
        document=lambda: _document(result),
        sheets=lambda: [
            record,
            Table("Wealth", result.wealth),
            Table("Drawdown", result.drawdown),
            *(Table(f"Weights, {name}", rows) for name, rows in result.weights.items()),
            *(Table(f"Rebalances, {name}", rows) for name, rows in result.rebalances.items()),
        ],
    )


def _lead(result: WalkForward, unit: Format) -> str:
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


def _cards(result: WalkForward, unit: Format) -> list[Card]:
    table, several = result.table, len(result.table) > 1
    growth = "annual_return" if table["annual_return"].notna().any() else "total_return"
    leaders = (
        ("Highest", heading(growth).lower(), table[growth].nlargest(1), Format()),
        ("Lowest", "realised CVaR", table["realised_cvar"].nsmallest(1), unit),
        (
            "Mildest",
            "drawdown" if several else "deepest drawdown",
            table["max_drawdown"].nsmallest(1),
            Format(),
        ),
    )
    return [
        Card(f"{best} {what}" if several else capital(what), write(x), [spelled(name)])
        for best, what, leader, write in leaders
        for name, x in leader.items()
    ]


def _by_strategy(table: pd.DataFrame, columns: list[tuple[Any, ...]], caption: str) -> Table:
    known = [column for column in columns if table[column[0]].notna().any()]
    return Table(
        "", table, known, table.rename_axis("strategy"), caption=caption, sheet="Comparison"
    )


def _holdings(result: WalkForward) -> Iterator[Block]:
    means = largest(pd.DataFrame({name: w.mean() for name, w in result.weights.items()}).fillna(0))
    yield side_by_side("Mean weight over the rebalancing dates", means.rename_axis("asset"), tenths)
    dates = pd.concat(result.rebalances, names=["strategy", "date"]).reset_index("date")
    if len(held := dates[dates["status"].isin(["infeasible", "failed", "ruined"])]):
        cut = f"The first {_MOST_HELD} of {len(held):,}." if len(held) > _MOST_HELD else ""
        columns = [("date",), ("status",), ("reason", str, "Why")]
        yield Table("Dates with no new portfolio", held, columns, held[:_MOST_HELD], caption=cut)


def _document(record: WalkForward) -> dict[str, Any]:
    keys = ("confidence", "window", "expanding", "rebalance")
    return {
        "format": "cvaropt-walk-forward/1",
        **{key: getattr(record, key) for key in keys},
        "start": record.wealth.index[0],
        "end": record.wealth.index[-1],
        "strategies": {
            name: {
                **figures,
                "wealth": record.wealth[name],
                "rebalances": record.rebalances[name],
                "weights": record.weights[name],
            }
            for name, figures in record.table.to_dict("index").items()
        },
        "notes": record.notes,
    }


PAGES = {WalkForward: walk_forward_page}
