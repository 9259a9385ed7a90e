"""The page of a walk-forward test."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from cvaropt._base.dates import wall_clock
from cvaropt._base.text import capital
from cvaropt.backtest.out_of_sample.differences import FIGURES
from cvaropt.backtest.out_of_sample.track_record import WalkForward
from cvaropt.report.blocks import Basis, Block, Card, Chart, Page, Section
from cvaropt.report.plots.drawing import GREY, RED, bars, largest
from cvaropt.report.plots.history import plot_drawdown, plot_wealth
from cvaropt.report.sections.risk import DEFINITIONS, period_of
from cvaropt.report.tables import Table, Tag, each, heading, side_by_side
from cvaropt.report.units import Format, counted, level, number, p_value, percent, tenths, unit_of

_MOST_HELD = 15
_TONES = {"better": "green", "worse": "red"}


def walk_forward_page(result: WalkForward) -> Page:
    table, at = result.table, level(result.confidence)
    unit = unit_of(table["realised_cvar"].abs().max())
    dated = table["annual_return"].notna().any()
    record = _by_strategy(
        table,
        [
            *each(["total_return", "annual_return", "annual_volatility", "max_drawdown"], percent),
            ("turnover", percent, "Mean turnover"),
            ("costs", percent, "Lost to costs"),
            ("sharpe", number, "Sharpe ratio"),
            ("return_to_cvar", _thousandths, "Return to CVaR"),
        ],
        "After costs. Turnover is per rebalancing, the first purchase aside. Costs are the share "
        "of final wealth that they took. The ratios are of one period's return above "
        f"{percent(result.risk_free, 3) if result.risk_free else 'zero'}"
        f"{'; the Sharpe ratio is for a year' if dated else ''}.",
    )
    risk = _by_strategy(
        table,
        [
            *each(["forecast_var", "realised_var", "forecast_cvar", "realised_cvar"], unit),
            ("exception_rate", percent),
            ("understatement", number),
        ],
        f"Before costs, at {at} confidence, over the horizon of each strategy's scenarios. "
        f"Forecasts are means. A loss above VaR should come {level(1 - result.confidence)} of the "
        "time. Understatement is the CVaR of each loss divided by the CVaR stated for it: 1 is "
        "right, and more means that losses ran higher.",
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
    several = len(table) > 1
    horizons = ", ".join(table["horizon"].astype(str).unique())
    return Page(
        title="Walk-forward test",
        basis=Basis(horizons, result.confidence, tested=period_of(result.wealth.index)),
        lead=result.verdict,
        cards=_cards(result, unit),
        alerts=[
            f"{name} got no new portfolio on {counted(int(count), 'date')}, and kept its book."
            for name, count in table["held"].items()
            if count
        ],
        sections=[
            Section("Out of sample", blocks),
            *(
                [Section(f"Against {result.baseline}", _against(result, unit, dated))]
                if several
                else []
            ),
            Section("Forecast against realised risk", [risk, promise]),
            *(
                [Section("Calendar years", _years(result), printed=len(result.years) <= 25)]
                if dated
                else []
            ),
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
            *([Table("Differences", result.differences.reset_index("figure"))] if several else []),
            *([Table("Calendar years", result.years)] if dated else []),
        ],
    )


def _thousandths(value: float, *, signed: bool = False) -> str:
    return number(value, 3, signed=signed)


def _cards(result: WalkForward, unit: Format) -> list[Card]:
    """The first strategy's figures beside the baseline's: a card for the best would crown luck."""
    table, base = result.table, result.baseline
    name = next((name for name in table.index if name != base), base)
    growth = "annual_return" if table["annual_return"].notna().any() else "total_return"
    figures: dict[str, Any] = {growth: percent, "realised_cvar": unit, "max_drawdown": percent}
    return [
        Card(
            heading(key),
            write(table.loc[name, key]),
            [name, *([f"{base}: {write(table.loc[base, key])}"] if name != base else [])],
        )
        for key, write in figures.items()
    ]


def _against(result: WalkForward, unit: Format, dated: bool) -> Iterator[Block]:
    span = "a year" if dated else "a period"
    yearly: Any = percent if dated else Format(decimals=3)
    ways = {
        "return": (f" {span}", yearly),
        "volatility": (f" {span}", yearly),
        "cvar": (" of a period", Format(unit.is_share, unit.decimals + 1)),
    }
    rows = {}
    for (name, figure), row in result.differences.iterrows():
        words, write = ways.get(figure, ("", _thousandths))
        low, high = (write(row[side], signed=True) for side in ("low", "high"))
        rows[name, figure] = {
            "figure": capital(FIGURES[figure][0]) + words,
            "verdict": row["verdict"],
            "difference": write(row["difference"], signed=True),
            "interval": f"{low} to {high}" if pd.notna(row["low"]) else "",
            "p_value": row["p_value"],
        }
    shown = pd.DataFrame(list(rows.values()), pd.Index([name for name, _ in rows], name="strategy"))
    columns = [
        ("figure",),
        ("difference",),
        ("interval", str, "95% interval"),
        ("p_value", p_value, "Joint p"),
        ("verdict", lambda words: Tag(words, _TONES[words]) if words in _TONES else words),
    ]
    caption = (
        f"Each strategy less {result.baseline}. An interval, from a block bootstrap, is for that "
        "difference alone. Among so many, one may miss zero by chance, so the verdict follows the "
        "joint p-value, which allows for them all."
    )
    yield Table("", result.differences, columns, shown, caption=caption, cut=None)


def _years(result: WalkForward) -> Iterator[Block]:
    years, (first, last) = result.years, wall_clock(result.wealth.index[[0, -1]])
    names = {year: str(year) for year in years.index}
    # A year's last trading day falls in its last few days.
    for date in (first, last):
        if date.year in names and (date.month, date.day) < (12, 25):
            names[date.year] += " (part)"
    columns = [(name, percent, name) for name in years]
    yield Table("", years, columns, years.rename(names), caption="Returns after costs.", cut=None)


def _by_strategy(table: pd.DataFrame, columns: list[tuple[Any, ...]], caption: str) -> Table:
    known = [column for column in columns if table[column[0]].notna().any()]
    turned = len(table) < len(known)  # the shorter way across, to fit paper
    return Table("", table, known, caption=caption, turned=turned, sheet="Comparison")


def _holdings(result: WalkForward) -> Iterator[Block]:
    books = {
        name: weights.mean()
        for name, weights in result.weights.items()
        if result.rebalances[name]["status"].iloc[0] != "index"
    }
    if books:
        means = largest(pd.DataFrame(books).fillna(0)).rename_axis("asset")
        yield side_by_side("Mean weight over the rebalancing dates", means, tenths)
    dates = pd.concat(result.rebalances, names=["strategy", "date"]).reset_index("date")
    if len(held := dates[dates["status"].isin(["infeasible", "failed", "ruined"])]):
        cut = f"The first {_MOST_HELD} of {len(held):,}." if len(held) > _MOST_HELD else ""
        columns = [("date",), ("status",), ("reason", str, "Why")]
        yield Table("Dates with no new portfolio", held, columns, held[:_MOST_HELD], caption=cut)


def _document(record: WalkForward) -> dict[str, Any]:
    differences = {
        name: rows.droplevel("strategy")
        for name, rows in record.differences.groupby("strategy", sort=False)
    }
    keys = ("confidence", "window", "expanding", "rebalance", "baseline", "risk_free", "verdict")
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
                "years": record.years[name].rename(str),
                "differences": differences.get(name, {}),
            }
            for name, figures in record.table.to_dict("index").items()
        },
        "notes": record.notes,
    }


PAGES = {WalkForward: walk_forward_page}
