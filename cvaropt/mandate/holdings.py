"""What a mandate says is held, valued at today's prices."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cvaropt._base.errors import InputError, warn
from cvaropt._base.files import PathLike
from cvaropt._base.labels import align
from cvaropt.mandate import schema
from cvaropt.portfolio.trading.orders import Prices, latest_prices, require_prices


def read_portfolio(path: PathLike) -> dict[str, Any]:
    """Read a file of weights, quantities or values into the keys of `[holdings]`."""
    from cvaropt.data.positions.holdings import read_holdings, read_weights

    try:
        held = read_holdings(path) if not str(path).lower().endswith(".json") else None
    except InputError as refusal:
        try:
            return {"weights": read_weights(path).to_dict()}
        except InputError as second:
            raise (second if "holds weights" in str(refusal) else refusal) from None
    if held is None:
        return {"weights": read_weights(path).to_dict()}
    if held.name == "holding" and abs(held.sum() - 1) > 0.005:
        raise InputError(
            f"{path} does not say what its figures are. Head them 'quantity', 'value' or 'weight'."
        )
    kind = {"shares": "quantities", "value": "values"}.get(str(held.name), "weights")
    return {kind: held.to_dict()}


@dataclass(frozen=True)
class Account:
    """The current weights and, when it is known, the money behind them."""

    weights: pd.Series
    value: float | None
    prices: pd.Series

    def quantities(self) -> pd.Series:
        """The units held. They are fractional where the holdings were given as money."""
        held = self.weights[self.weights != 0]
        units = held * self.value / require_prices(self.prices, held.index)
        return units.map(lambda count: float(f"{count:.13g}"))

    @property
    def cash(self) -> float:
        assert self.value is not None
        return round(float(1 - self.weights.sum()) * self.value, 6) + 0.0


def account_of(
    holdings: schema.Holdings, assets: pd.Index, prices: Prices | None, cash_name: Hashable
) -> Account:
    """Value the holdings. A line named as the cash is money, unless it is one of `assets`."""
    names = assets.map(str)

    def by_asset(table: dict[str, float], place: str, fill: float) -> pd.Series:
        vector = align(table, names, f"holdings.{place}", fill=fill, infinite=True)
        return pd.Series(vector, assets)

    quotes = pd.Series(float("nan"), assets) if prices is None else latest_prices(prices)
    stated = by_asset(holdings.prices, "prices", 0.0)
    quotes = stated.where(stated > 0, quotes.reindex(assets))
    kind = next((k for k in ("weights", "quantities") if getattr(holdings, k)), "values")
    lines = dict(getattr(holdings, kind) or {})
    loose = [n for n in lines if n not in names and n.casefold() == str(cash_name).casefold()]
    cash = sum(lines.pop(name) for name in loose)
    held = by_asset(lines, kind, 0.0)
    if kind == "weights" or holdings.weights is not None:
        if abs((total := held.sum() + cash) - 1) > 0.005:
            warn(f"The current weights total {total:.2%}. The rest is taken to be cash.")
        return Account(held, holdings.value, quotes)
    if loose and holdings.cash is not None:
        raise InputError(f"holdings: the cash is given twice, as cash and as {loose[0]!r}.")
    if kind == "quantities":
        held[held != 0] *= require_prices(quotes, assets[held != 0])
    value = float(held.sum() + cash + (holdings.cash or 0.0))
    if value <= 0:
        raise InputError(f"holdings: with the cash they are worth {value:,.2f}. Add the cash held.")
    return Account(held / value, value, quotes)
