"""The prices at which holdings and orders are valued."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.frames import as_pandas, by_label
from cvaropt._base.labels import Array, check_unique, find, floats
from cvaropt._base.text import did_you_mean, listing

Prices: TypeAlias = Mapping[Any, float] | pd.Series | pd.DataFrame


def latest_prices(prices: Prices, assets: pd.Index | None = None) -> pd.Series:
    """Return prices by asset; those of a table are its last date's, never an older one.

    Those of `assets` take their labels, which may have two levels.
    """
    prices = as_pandas(prices)
    if isinstance(prices, pd.DataFrame) and len(prices):
        dated = isinstance(prices.index, pd.DatetimeIndex | pd.PeriodIndex)
        if dated or all(dtype.kind in "fiu" for dtype in prices.dtypes):
            prices = prices.iloc[prices.index.argmax() if dated else -1]
        elif isinstance(prices := by_label(prices), pd.DataFrame):
            prices = prices.iloc[-1]
    if not isinstance(prices, Mapping | pd.Series):
        raise InputError("prices must be labelled by asset, such as {'A': 101.5}.")
    quotes = pd.Series(prices, dtype=object)
    check_unique(quotes.index, "prices")
    labels = quotes.index
    if assets is not None:
        pairs = zip(labels, find(labels, assets), strict=True)
        names = [name if place < 0 else assets[place] for name, place in pairs]
        labels = pd.Index(names, dtype=object, tupleize_cols=False)
    return pd.Series(floats(quotes, "prices"), labels)


def require_prices(quotes: pd.Series, assets: pd.Index) -> Array:
    """Return the prices of `assets`, each of which must have one."""
    found = quotes.reindex(assets).to_numpy()
    if (bad := ~(np.isfinite(found) & (found > 0))).any():
        hint = "" if assets[bad][0] in quotes else did_you_mean(assets[bad][0], quotes.index)
        raise InputError(
            f"There is no current price above 0 for {listing(map(repr, assets[bad]))}. Give one: "
            f"an older price is never used in its place.{hint}"
        )
    return found
