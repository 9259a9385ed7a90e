"""What a mandate adds to the report of its result: groups, the money, and the orders."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvaropt._base.dates import is_dated, label
from cvaropt._base.errors import InputError, warn
from cvaropt._base.text import listing
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.portfolio.trading.prices import latest_prices

if TYPE_CHECKING:
    from cvaropt.mandate.document import Mandate
    from cvaropt.mandate.holdings import Account


def account_of(mandate: "Mandate | None", assets: pd.Index, prices: Any) -> "Account | None":
    if mandate is None:
        if prices is not None:
            raise InputError("prices value a mandate's holdings. Give mandate= too, or trades=.")
        return None
    from cvaropt.mandate.document import Mandate

    if not isinstance(mandate, Mandate):
        raise InputError(f"mandate must be a Mandate; got {mandate!r:.60}. See Mandate.load.")
    return mandate._account(assets, prices)


def orders_of(
    result: Result,
    value: float | None,
    trades: TradeList | None,
    mandate: "Mandate | None",
    prices: Any,
) -> tuple[float | None, TradeList | None, str | None]:
    """The portfolio's value, its orders and their date: those given, or the mandate's."""
    date = None
    if trades is None:
        worth, trades, date = _mandated_orders(mandate, result, prices)
        value = value or worth
    return value if trades is None else _traded_value(result, trades, value), trades, date


def _traded_value(result: Result, trades: TradeList, value: float | None) -> float:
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


def _mandated_orders(
    mandate: "Mandate | None", result: Result, prices: Any
) -> tuple[float | None, TradeList | None, str | None]:
    traded = getattr(mandate, "_traded", None)
    account = account_of(mandate, traded and traded(result, prices), prices)
    if mandate is None or account is None or account.value is None:
        return None, None, None
    needed = (account.weights != 0) | (result.weights[account.weights.index].abs() > 1e-9)
    if len(unpriced := account.prices.index[needed & account.prices.isna()]):
        warn(
            f"There are no orders: no current price for {listing(map(repr, unpriced), 3)}. Give "
            "a price file that ends with them, or state them in a mandate's [holdings.prices]."
        )
        return account.value, None, None
    date = None
    if isinstance(prices, pd.DataFrame) and is_dated(prices.index):
        # A mandate or a broker's statement may bring prices of its own, of another day.
        used = account.prices[needed]
        if used.eq(latest_prices(prices).reindex(used.index)).all():
            date = label(prices.index.max())
    return account.value, mandate.trade_list(result, prices), date


def apart(groups: Mapping[str, list[str]]) -> tuple[dict[str, list[str]], list[str]]:
    """Leave out any group that overlaps an earlier one, and so would count twice, with a note."""
    kept: dict[str, list[str]] = {}
    notes: list[str] = []
    taken: set[str] = set()
    for name, assets in groups.items():
        if taken.isdisjoint(assets):
            kept[name] = assets
            taken.update(assets)
        else:
            notes.append(f"The split by group leaves out {name!r}, which overlaps another group.")
    return kept, notes
