"""What a portfolio holds, by asset and by group, beside what is held today."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cvaropt._base.labels import positions
from cvaropt.formulation.terms.constraints import Cash
from cvaropt.portfolio.problem import Problem
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.report.blocks import Block, Chart, Pair
from cvaropt.report.plots.drawing import GREY, MOST_BARS, NAVY, bars, largest
from cvaropt.report.sections.risk import both
from cvaropt.report.tables import Table, by, each, names_of
from cvaropt.report.units import Format, Money, unit_of, weight_unit

_ORDERS = {
    "held": "units_before",
    "trade": "units_traded",
    "position": "units_after",
    "price": "price",
    "amount": "amount_traded",
    "fee": "fee",
}


def holding_blocks(
    result: Result, groups: Mapping[str, list[str]], money: Money | None
) -> Iterator[Block]:
    share = weight_unit(result.weights)
    if (changes := result.trades) is not None:
        rules = result._source.constraints if isinstance(result._source, Problem) else [Cash()]
        cash = [rule._hard.name for rule in rules if isinstance(rule._hard, Cash)]
        changes = changes[~changes.index.isin(cash)]  # cash is spent and raised, not traded
        bought, sold = changes.clip(lower=0).sum(), (-changes).clip(lower=0).sum()
        cost = both(result.cost, unit_of(result.cost) if share.is_share else share, money)
        yield (
            f"Getting there means buying {both(bought, share, money)}{',' if money else ''} and "
            f"selling {both(sold, share, money)}"
            f"{f', at a one-off cost of {cost}' if result.cost else ''}."
        )
    held = pd.concat([result.weights, result.current], axis=1)
    yield Pair(weights_chart(held, "Proposed", "Current"), positions_table(result, money))
    if groups:
        yield groups_table(result, groups)


def weights_chart(held: pd.DataFrame, *names: str) -> Chart:
    """Draw the column weight beside any column current, under these names."""
    drawn = held.set_axis(list(names[: held.shape[1]]), axis=1)
    colours = dict(zip(drawn, (NAVY, GREY), strict=False))
    return Chart("Weights", lambda: bars(largest(drawn), colours, weight_unit(held["weight"])))


def positions_table(result: Result, money: Money | None, trades: TradeList | None = None) -> Table:
    """A row an asset. It is all that a CSV holds, so its data has the orders too."""
    data = pd.concat([result.weights, result.current], axis=1)
    share = weight_unit(result.weights)
    held = data.copy()
    if share.is_share and isinstance(result._source, Problem):
        rounded = result.rounded_weights()  # so that what is read adds up
        # No rounding keeps a weight that must stay as it is held, and none need be shown for it.
        if places := next((n for n in range(4, 9) if rounded.round(n).equals(rounded)), None):
            held["rounded"], share = rounded, Format(decimals=places - 2)
    if result.current is not None:
        data["change"] = result.trades
    if trades is not None:
        data = data.join(trades.table[list(_ORDERS)].rename(columns=_ORDERS))
    data = by("asset", data)
    table = replace(weights_table("Positions", held, share, money), data=data, sheet="Weights")
    if len(every := largest(held, len(held))) <= MOST_BARS:
        return table
    whole = weights_table("All positions", every, share, money, len(every))
    return replace(table, caption="The appendix lists them all.", whole=whole)


def weights_table(
    title: str, held: pd.DataFrame, share: Format, money: Money | None, most: int = MOST_BARS
) -> Table:
    """Show the column weight, or rounded if there is one, beside any column current."""
    shown = largest(held, most).rename_axis("asset")
    weight = "rounded" if "rounded" in held else "weight"
    columns: list[tuple[Any, ...]]
    if "current" not in held:
        columns = [(weight, share, "Weight"), *each(["weight"], money)]
        return Table(title, held, columns, shown, shown.sum(), cut="largest")
    shown = shown.assign(
        trade=shown["weight"] - shown["current"], change=lambda t: t[weight] - t["current"]
    )
    columns = [
        ("current", share),
        (weight, share, "Proposed"),
        ("change", lambda change: share(change, signed=True), "Trade"),
    ]
    if money:
        columns.append(("trade", lambda trade: money(trade, signed=True), "Trade in money"))
    return Table(title, held, columns, shown, shown.sum(), cut="largest")


def groups_table(result: Result, groups: Mapping[str, list[str]]) -> Table:
    held = pd.concat([result.weights, result.current], axis=1)
    totals = {
        name: held.iloc[positions(map(str, assets), names_of(held.index), "groups")].sum()
        for name, assets in groups.items()
    }
    table, share = pd.DataFrame(totals).T.rename_axis("group"), weight_unit(result.weights)
    if result.current is None:
        return Table("Groups", table, each(["weight"], share))
    return Table("Groups", table, [("current", share), ("weight", share, "Proposed")])
