"""What a mandate adds to the report of its result: groups, the money, and the orders."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvaropt._base.dates import is_dated, label
from cvaropt._base.errors import InputError, warn
from cvaropt._base.text import listing
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.orders import TradeList, latest_prices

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
    mandate: "Mandate | None", result: Result, prices: Any
) -> tuple[float | None, TradeList | None, str | None]:
    """The portfolio's value if it is known, the orders if the prices are too, and their date."""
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
