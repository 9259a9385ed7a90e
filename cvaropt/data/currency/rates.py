"""Exchange rates on the dates that are asked for, crossed through other currencies if need be."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.dates import check_dates, is_dated, wall_clock
from cvaropt._base.errors import InputError
from cvaropt._base.frames import as_pandas, short_names
from cvaropt._base.labels import Array, check_unique, floats
from cvaropt._base.text import listing
from cvaropt.data.currency.quotes import Quote, ask, is_upside_down, read_quotes
from cvaropt.data.history.loading import load
from cvaropt.data.options import Notes, Options, count
from cvaropt.data.text.dates import UNIT, day_text

STALEST = np.timedelta64(7, "D")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Rates:
    """A table of rates, and the quote of each column that is understood."""

    source: str
    table: pd.DataFrame
    quotes: dict[str, Quote]
    unclear: list[str]

    def routes(self, base: str) -> dict[str, list[tuple[str, int]]]:
        """By currency, the fewest columns (each with a power) whose product is its price."""
        routes: dict[str, list[tuple[str, int]]] = {base: []}
        for known in (reached := [base]):
            for column, (unit, money) in self.quotes.items():
                for new, old, power in ((unit, money, 1), (money, unit, -1)):
                    if old == known and new not in routes:
                        routes[new] = [(column, power), *routes[known]]
                        reached.append(new)
        return routes

    def price(self, code: str, base: str, dates: Array, step: float, notes: Notes) -> Array:
        """Return the price of `code` in `base`. The dates are usually `step` days apart."""
        if (route := self.routes(base).get(code)) is None:
            held = listing(sorted({code for quote in self.quotes.values() for code in quote}), 12)
            raise InputError(
                f"There is no rate from {code} to {base}."
                + (ask(self.unclear, self.source) if self.unclear else "")
                + f" {self.source} has {held}." * bool(held)
                + " Give one with --fx (in Python, rates=)." * (not self.unclear)
            )
        prices = np.ones(dates.shape)
        for column, power in route:
            prices *= self._on(column, dates, step, notes) ** power
        return prices

    def _on(self, column: str, dates: Array, step: float, notes: Notes) -> Array:
        series, quote = self.table[column].dropna(), self.quotes[column]
        own, values = series.index.to_numpy(UNIT), series.to_numpy()
        where = f"{self.source}, {column!r}"
        if not (valid := np.isfinite(values) & (values > 0)).all():
            odd = int(np.argmin(valid))
            raise InputError(
                f"{where}: {values[odd]:g} on {day_text(own[odd])} is no rate. Correct the cell."
            )
        if is_upside_down(quote, level := float(np.median(values))):
            raise InputError(
                f"{where} should be {quote.money} per {quote.unit}, but at about {level:.4g} it is "
                f"the other way round. Head it {quote.money}{quote.unit}."
            )
        own_step = usual_step(own)
        if own_step > 1.5 * step > 0 and own_step > 4:
            raise InputError(
                f"{where} has a rate every {own_step:.0f} days, less often than the prices, so "
                "most of the currency's risk would be missed. Give more frequent rates."
            )
        if own_step >= 27:  # vendors date a month on its first, last or last trading day
            months = own.astype("datetime64[M]"), dates.astype("datetime64[M]")
            rows = np.searchsorted(*months, side="right") - 1
            lacking = months[0][rows] != months[1]
        else:
            rows = np.searchsorted(own, dates, side="right") - 1
            lacking = (rows < 0) | (dates - own[rows] > STALEST)
        if lacking.any():
            days = np.unique(dates[lacking])
            raise InputError(
                f"{where} has no rate for {listing(map(day_text, days), 2)}: it runs from "
                f"{day_text(own[0])} to {day_text(own[-1])}, and no rate is carried for more than "
                "a week. Give more rates, or fewer dates with --start and --end."
            )
        notes.converted(
            f"{where} is read as {quote.money} per {quote.unit}: on {day_text(own[-1])}, "
            f"1 {quote.unit} = {values[-1]:.6g} {quote.money}."
        )
        if (apart := abs(dates - own[rows]) >= _DAY).any():
            how = "that month's" if own_step >= 27 else "the last one before it"
            notes.add(
                f"{where}: on a date with no rate of its own, {how} is used.",
                warning=bool(np.mean(apart) > 0.4 or (abs(dates - own[rows]) > 4 * _DAY).any()),
            )
        if step >= 27 > own_step and (dates == dates.astype("datetime64[M]")).all():
            notes.warning(
                f"The {count(dates.size, 'monthly figure')} are dated on the 1st, and so are the "
                "rates taken for them. If they are the month's close, date them at its end."
            )
        return np.asarray(values[rows])


def usual_step(dates: Array) -> float:
    """Return the median days between dates, or 0 for one date."""
    return float(np.median(np.diff(dates) / _DAY)) if len(dates) > 1 else 0.0


def read_rates(given: Any, quotes: str | Mapping[str, str] | None, notes: Notes) -> Rates:
    """Take rates from files, a table or a named Series."""
    if given is None:
        return Rates("The table of rates", pd.DataFrame(), {}, [])
    if isinstance(given, str | os.PathLike | list | tuple):
        own = Notes()
        panel, _ = load([given], Options(kind="prices"), own)
        # Currencies that no longer exist leave empty columns, which are of no concern.
        notes.entries |= {
            own.brief(text): loud for text, loud in own.entries.items() if "no figures" not in text
        }
        source, table = own.brief(panel.source), panel.frame()
    else:
        source, table = "The table of rates", as_pandas(given)
        table = table.to_frame() if isinstance(table, pd.Series) else table
    if not isinstance(table, pd.DataFrame) or not is_dated(table.index):
        raise InputError("Exchange rates must be a file or a table, with a row a date.")
    check_dates(table.index, source)
    check_unique(names := short_names(table.columns).map(str), source)
    table = pd.DataFrame(floats(table, source), wall_clock(table.index), names).sort_index()
    if table.index.normalize().is_unique:
        table.index = table.index.normalize()
    table = table.dropna(axis=1, how="all")
    return Rates(source, table, *read_quotes(table, quotes, source))
