"""The orders that lead to a portfolio, and what rounding them to lots does."""

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.text import listing
from cvaropt.estimation.series import label
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.report.blocks import Block, Section, Table, table_of
from cvaropt.report.plots.drawing import MOST_BARS
from cvaropt.report.sections.risk import figure_titles, mean_unit
from cvaropt.report.units import Unit, amounts, counted, digits, number, quantity
from cvaropt.report.wording import limit_in_words

# A limit that binds is all but sure to be missed by a hair once weights are rounded.
_SLIGHT = 1e-3


def traded_value(result: Result, trades: TradeList, value: float | None) -> float:
    """Check that `trades` lead to `result`, and return the worth that the page is written for."""
    if not isinstance(trades, TradeList):
        raise InputError(f"trades must be what trade_list returned; got {type(trades).__name__}.")
    targets = trades.table["target_weight"]
    if not np.allclose(targets, result.weights.reindex(targets.index), rtol=0, atol=1e-8):
        raise InputError("These trades lead to another portfolio. Give this result's trade_list.")
    if value is not None and abs(value - trades.value) > 1e-6 * value:
        raise InputError(
            f"The trades are for a portfolio worth {trades.value:,.2f}, but the value given is "
            f"{value:,.2f}. Leave out the value."
        )
    return trades.value


def trade_alerts(trades: TradeList) -> list[str]:
    """What a reader of the first page must know. Every breach is also listed with the orders."""
    breaches = trades.breaches
    alerts = [note for note in trades.notes if not any(name in note for name in breaches.index)]
    if len(large := breaches.index[~(-breaches["slack"] <= _SLIGHT * breaches["limit"].abs())]):
        names = listing(f"“{limit_in_words(name)}”" for name in large)
        alerts.append(f"Rounded to whole lots, the portfolio breaks {names}. See the orders.")
    return alerts


def trades_section(result: Result, trades: TradeList, unit: Unit) -> tuple[Section, list[Table]]:
    """Return the section, and the appendix that a long list of orders needs."""
    orders, cash = trades.orders, amounts(trades.value / 100)
    if orders.empty:
        none = f"There are none. Cash stays at {cash(trades.cash)}."
        return Section("The orders", [none, *_breaches(trades)]), []
    amount = orders["amount"]
    sums = {"selling": -amount[amount < 0].sum(), "buying": amount[amount > 0].sum()}
    sides = listing(f"{side} for {cash(total)}" for side, total in sums.items() if total)
    blocks: list[Block] = [
        f"In whole lots that takes {counted(len(orders), 'order')}, {sides}. Fees are "
        f"{cash(trades.fees)}, and {cash(trades.cash)} is left in cash."
    ]
    everything = "Amounts are before fees, and negative for a sale."
    if len(orders) <= MOST_BARS:
        shown, caption, appendix = orders, everything, []
    else:
        shown = orders[amount.abs().rank(method="first", ascending=False) <= MOST_BARS]
        caption = f"The largest {MOST_BARS} of {len(orders):,}. The appendix lists them all."
        appendix = [_orders("All orders", orders, cash, everything)]
    blocks.append(_orders("", shown, cash, caption))
    if (risk := trades.risk) is not None:
        columns = {"Portfolio": ["As chosen", "After the orders"]}
        for key, title in figure_titles(result.confidence).items():
            write = mean_unit(result.expected_return, unit) if key == "expected_return" else unit
            columns[title] = [write(figure) for figure in risk[key]]
        rest = "The rest of this page describes the portfolio as chosen."
        blocks.append(table_of("What rounding to lots does", columns, caption=rest))
    return Section("The orders", [*blocks, *_breaches(trades)]), appendix


def _breaches(trades: TradeList) -> list[Table]:
    rows = [
        [limit_in_words(name), f"{digits(-100 * slack, 2)} pt" if in_percent else digits(-slack)]
        for name, _, _, slack, in_percent in trades.breaches.itertuples()
    ]
    return [Table("Limits that rounding breaks", ["Limit", "Missed by"], rows)] if rows else []


def _orders(title: str, orders: pd.DataFrame, cash: Unit, caption: str) -> Table:
    columns = {
        "Asset": map(label, orders.index),
        "Order": ("Buy" if units > 0 else "Sell" for units in orders["trade"]),
        "Units": map(quantity, orders["trade"].abs()),
        "Price": (
            number(price, 2 if price >= 10 else 4 if price >= 0.01 else 8)
            for price in orders["price"]
        ),
        "Amount": (cash(amount, signed=True) for amount in orders["amount"]),
        "Fee": map(cash, orders["fee"]),
        "Units after": map(quantity, orders["position"]),
        "Weight after": map(Unit(), orders["weight"]),
    }
    return table_of(title, columns, caption=caption, words=(0, 1))
