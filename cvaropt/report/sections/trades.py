"""The orders that lead to a portfolio, and what rounding them to lots does."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cvaropt._base.text import listing
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.report.blocks import Basis, Block
from cvaropt.report.plots.drawing import MOST_BARS
from cvaropt.report.sections.risk import figure_columns
from cvaropt.report.tables import Table, by
from cvaropt.report.units import Format, amounts, counted, digits, number, percent, quantity

# A limit that binds is all but sure to be missed by a hair once weights are rounded.
_SLIGHT = 1e-3


def trade_alerts(trades: TradeList) -> list[str]:
    """What a reader of the first page must know. Every breach is also listed with the orders."""
    breaches = trades.breaches
    # The notes end with one on each breach and one on them all.
    alerts = list(trades.notes[: -len(breaches) - 1] if len(breaches) else trades.notes)
    if len(large := breaches.index[~(-breaches["slack"] <= _SLIGHT * breaches["limit"].abs())]):
        names = listing(f"“{trades.labels[name]}”" for name in large)
        alerts.append(f"Rounded to whole lots, the portfolio breaks {names}. See the orders.")
    return alerts


def trade_blocks(trades: TradeList, basis: Basis, unit: Format) -> Iterator[Block]:
    orders, cash = trades.orders, amounts(trades.value / 100)
    if orders.empty:
        yield f"There are no orders. Cash stays at {cash(trades.cash)}."
    else:
        amount = orders["amount"]
        sums = {"selling": -amount[amount < 0].sum(), "buying": amount[amount > 0].sum()}
        sides = listing(f"{side} for {cash(total)}" for side, total in sums.items() if total)
        yield (
            f"In whole lots{f', at the prices of {basis.as_of},' if basis.as_of else ''} that "
            f"takes {counted(len(orders), 'order')}, {sides}. Fees are {cash(trades.fees)}, and "
            f"{cash(trades.cash)} is left in cash."
        )
        yield orders_table(trades)
        if trades.risk is not None:
            yield rounding_table(trades, basis, unit)
    if len(breaches := trades.breaches):
        missed = [
            f"{digits(-100 * slack, 2)} pt" if in_percent else digits(-slack)
            for slack, in_percent in zip(breaches["slack"], breaches["in_percent"], strict=True)
        ]
        shown = breaches.assign(missed_by=missed).rename(trades.labels).rename_axis("limit")
        yield Table("Limits that rounding breaks", breaches, [("missed_by",)], shown)


def orders_table(trades: TradeList) -> Table:
    orders, cash = trades.orders, amounts(trades.value / 100)
    shown = by("asset", orders.assign(order=np.where(orders["trade"] > 0, "Buy", "Sell")))
    columns = [
        ("order",),
        ("trade", lambda units: quantity(abs(units)), "Units"),
        ("price", lambda price: number(price, 2 if price >= 10 else 4 if price >= 0.01 else 8)),
        ("amount", lambda amount: cash(amount, signed=True)),
        ("fee", cash),
        ("position", quantity, "Units after"),
        ("weight", percent, "Weight after"),
    ]
    caption = "Amounts are before fees, and negative for a sale."
    # Never cut short: a missing order would be a wrong instruction.
    table = Table("", orders, columns, shown, caption=caption, cut=None, sheet="Orders")
    if len(orders) <= MOST_BARS:
        return table
    return replace(
        table,
        shown=shown[shown["amount"].abs().rank(method="first", ascending=False) <= MOST_BARS],
        caption=f"The largest {MOST_BARS} of {len(orders):,}. The appendix lists them all.",
        whole=replace(table, title="All orders"),
    )


def rounding_table(trades: TradeList, basis: Basis, unit: Format) -> Table:
    assert trades.risk is not None
    names = pd.Index(["As proposed", "After the orders"], name="portfolio")
    return Table(
        "What rounding to lots does",
        trades.risk,
        figure_columns(trades.risk, basis, unit, ()),
        trades.risk.set_axis(names),
        caption="Every other figure is of the portfolio as proposed.",
        sheet="Risk after rounding",
    )
