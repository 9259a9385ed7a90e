"""What a mandate says is held, valued at today's prices."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from cvaropt._base.errors import InputError, warn
from cvaropt._base.files import PathLike
from cvaropt._base.frames import short_names
from cvaropt._base.labels import align
from cvaropt._base.text import listing
from cvaropt.data.options import Notes, Options
from cvaropt.data.positions.holdings import read_weights
from cvaropt.data.positions.statement import Statement, read_statement
from cvaropt.mandate import schema
from cvaropt.portfolio.trading.prices import Prices, latest_prices, require_prices

_KINDS = {"quantity": "quantities", "value": "values"}
_PRICE_GAP = 0.1  # a statement's price this far from the price file's is worth a word


class _Listed(dict[str, float]):
    """Positions as a file names them. They are named again once the assets are known."""

    statement: Statement


def read_portfolio(path: PathLike) -> dict[str, Any]:
    """Read a file of weights, quantities or values into the keys of `[holdings]`."""
    if str(path).lower().endswith(".json"):
        return {"weights": read_weights(path).to_dict()}
    notes = Notes()
    statement = read_statement(path, None, Options(), notes)
    kind = _KINDS.get(str(statement.amount), "weights")
    if kind == "weights" and statement.amount is None:
        figures = statement.weights(None, None, False, Notes())
    else:
        figures, _ = replace(statement, balances=[]).holdings(statement.amount, None, Notes())
        if kind == "weights" and abs(figures.sum() - 1) > 0.005:
            raise InputError(
                f"{path} does not say what its figures are. Head them 'quantity', 'value' or "
                "'weight'."
            )
    notes.tell()
    listed = _Listed(figures.to_dict())
    listed.statement = statement
    return {kind: listed}


@dataclass(frozen=True)
class Account:
    """The current weights and, when it is known, the money behind them."""

    weights: pd.Series
    value: float | None
    prices: pd.Series
    lots: pd.Series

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
    names = short_names(assets).map(str)

    def by_asset(table: float | dict[str, float], place: str, fill: float) -> pd.Series:
        vector = align(table, names, f"holdings.{place}", fill=fill, infinite=True)
        return pd.Series(vector, assets)

    quotes = pd.Series(float("nan"), assets) if prices is None else latest_prices(prices, assets)
    kind = next((k for k in ("weights", "quantities") if getattr(holdings, k)), "values")
    given, quotes, cash = getattr(holdings, kind) or {}, quotes.reindex(assets), 0.0
    stated = by_asset(holdings.prices, "prices", 0.0)
    lots = by_asset(holdings.lot_size, "lot_size", 1.0)
    if isinstance(given, _Listed):
        own = [name for name in given if name.casefold() == str(cash_name).casefold()]
        statement = replace(given.statement, rates=getattr(prices, "attrs", {}).get("rates"))
        given, cash = _on_assets(statement, kind, [*names, *own])
        quotes = _own_prices(statement, kind, quotes.set_axis(names)).set_axis(assets)
    quotes = stated.where(stated > 0, quotes)
    lines = dict(given)
    loose = [n for n in lines if n not in names and n.casefold() == str(cash_name).casefold()]
    cash += sum(lines.pop(name) for name in loose)
    held = by_asset(lines, kind, 0.0)
    if kind == "weights" or holdings.weights is not None:
        if abs((total := held.sum() + cash) - 1) > 0.005:
            warn(f"The current weights total {total:.2%}. The rest is taken to be cash.")
        return Account(held, holdings.value, quotes, lots)
    if (loose or cash) and holdings.cash is not None:
        twice = f"as {loose[0]!r}" if loose else f"as {cash:,.2f} in the file"
        raise InputError(f"holdings: the cash is given twice, as cash and {twice}. Keep one.")
    if kind == "quantities":
        held[held != 0] *= require_prices(quotes, assets[held != 0])
    value = float(held.sum() + cash + (holdings.cash or 0.0))
    if value <= 0:
        raise InputError(f"holdings: with the cash they are worth {value:,.2f}. Add the cash held.")
    return Account(held / value, value, quotes, lots)


def _on_assets(statement: Statement, kind: str, names: list[str]) -> tuple[dict[str, float], float]:
    """Return the positions under the names that the prices use, and the cash."""
    notes = Notes()
    if kind == "weights":
        held = statement.weights(names, None, False, notes)
        cash = 1 - held.sum()
    else:
        held, cash = statement.holdings(statement.amount, names, notes)
    notes.tell()
    return held.to_dict(), float(cash)


def _own_prices(statement: Statement, kind: str, quotes: pd.Series) -> pd.Series:
    """Holdings read as values keep the statement's prices, so that their quantities stay true."""
    valued = statement.valuations(list(quotes.index))
    own = (valued["value"] / valued["quantity"]).where(lambda price: price > 0).dropna()
    gaps = (quotes.reindex(own.index) / own - 1).abs()
    far = [f"{n!r} ({own[n]:,.6g} against {quotes[n]:,.6g})" for n in gaps.index[gaps > _PRICE_GAP]]
    if kind == "values" and len(own):
        warn(f"{statement.source}: the holdings and their orders are at its own prices.")
    if far and kind != "weights":
        warn(
            f"{statement.source} and the latest prices differ for {listing(far, 3)}. Check their "
            "dates and currencies."
        )
    return own.reindex(quotes.index).fillna(quotes) if kind == "values" else quotes
