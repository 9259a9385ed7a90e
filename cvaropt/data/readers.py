"""Readers of prices, returns and other dated figures."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvaropt.data.history import quality
from cvaropt.data.history.conversion import check_policy, settle_kind, summary, to_returns
from cvaropt.data.history.kinds import warn_of_yields
from cvaropt.data.history.loading import Paths, load
from cvaropt.data.history.panel import Panel
from cvaropt.data.options import Notes, Options

if TYPE_CHECKING:
    from cvaropt.data.currency.base import BaseCurrency


def read_prices(
    *paths: Paths,
    assets: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    start: object = None,
    end: object = None,
    sheet: str | int | None = None,
    table: int | None = None,
    field: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    currency: "BaseCurrency | None" = None,
) -> pd.DataFrame:
    """Read prices from CSV, Excel or Parquet files, joined on date.

    Parameters
    ----------
    *paths
        File names, or a list of them.
    assets, exclude
        The only assets to read, or those to leave out.
    start, end
        The first and last date to use, such as ``"2020"``, ``"2020-06"`` or a date.
    sheet, table
        The sheet of a workbook, by name or number, and the table of a file; both count from 1.
    field
        The column of a quote. By default the adjusted close, or else the close.
    date_order : {"dmy", "mdy", "ymd"}
    decimal : {".", ","}
    encoding
        These three are worked out; an ambiguous file asks for the one that settles it.
    currency : BaseCurrency, optional
        Convert to the investor's currency, which ``attrs["currency"]`` then names.

    Returns
    -------
    DataFrame
        A row a date, ascending, and a column an asset; NaN where there is no price.
        ``attrs["notes"]`` says what was understood.

    Examples
    --------
    >>> table = pd.DataFrame({"Datum": ["31.01.2024", "29.02.2024"], "Fonds": ["1.204,5", "998"]})
    >>> table.to_csv("fund.csv", sep=";", index=False)
    >>> co.read_prices("fund.csv")["Fonds"].tolist()
    [1204.5, 998.0]
    """
    options = Options(
        assets, exclude, start, end, sheet, table, field, date_order, decimal, encoding, "prices"
    )
    notes = Notes()
    options = replace(options, currency=currency)
    prices, _ = load(paths, options, notes)
    quality.check_positive(prices)
    warn_of_yields(prices, notes)
    prices = _with_gaps(prices, notes)
    moves = prices.values[1:] / prices.values[:-1] - 1
    quality.report_suspects(replace(prices, index=prices.index[1:], values=moves), notes)
    return _frame(
        _in_base(prices, options, notes), summary(prices, "prices", False), notes, options
    )


def read_returns(
    *paths: Paths,
    kind: str | None = None,
    units: str | None = None,
    missing: str = "drop",
    assets: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    start: object = None,
    end: object = None,
    sheet: str | int | None = None,
    table: int | None = None,
    field: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    currency: "BaseCurrency | None" = None,
) -> pd.DataFrame:
    """Read simple returns from files of prices or returns.

    Parameters
    ----------
    kind : {"prices", "returns", "log-returns"}
        What the files hold. By default prices are told from simple returns by their values.
    units : {"decimal", "percent"}
        How returns without a percent sign are written. By default this is worked out.
    missing : {"drop", "refuse", "span", "keep"}
        Drop the rows of returns that lack an asset, refuse them, take returns between the dates
        on which every asset has a price, or keep NaN where an asset has no return (its move
        across a gap then falls on its next price). Nothing is ever filled in.
    *paths, assets, exclude, start, end, sheet, table, field, date_order, decimal, encoding
        As in `read_prices`.
    currency : BaseCurrency, optional
        Convert to the investor's currency, and apply its hedge.

    Returns
    -------
    DataFrame
        Simple returns in decimals, dates ascending; no NaN unless asked for. The first of
        ``attrs["notes"]`` says what the files were taken to hold.

    Examples
    --------
    >>> prices = pd.DataFrame({"Date": ["2024-01-31", "2024-02-29"], "A": [100, 105]})
    >>> prices.to_csv("prices.csv", index=False)
    >>> print(co.read_returns("prices.csv"))
                   A
    Date
    2024-02-29  0.05
    """
    options = Options(
        assets, exclude, start, end, sheet, table, field, date_order, decimal, encoding, kind
    )
    return read_market(paths, replace(options, currency=currency), units, missing)[0]


def read_market(
    paths: Iterable[Paths], options: Options, units: str | None, missing: str
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the returns and, from the same reading, the last row of prices if there are any."""
    check_policy(options.kind, units, missing)
    notes = Notes()
    figures, parts = load(paths, options, notes)
    held = settle_kind(figures, options.kind, units, notes)
    returns = to_returns(figures, parts, held, units, missing, options, notes)
    headline, latest = summary(figures, held, options.kind is None), None
    if held == "prices":
        last = np.flatnonzero(~np.isnan(figures.values).all(axis=1))[-1]
        row = replace(figures, index=figures.index[[last]], values=figures.values[[last]])
        row = (
            row.columns(pd.Index(row.assets).get_indexer(returns.assets))
            if options.currency
            else row
        )
        latest = _frame(_in_base(row, options, own := Notes()), headline, Notes(), options)
        notes.entries |= {text: loud for text, loud in own.entries.items() if "pence" in text}
    return _frame(returns, headline, notes, options), latest


def read_levels(
    *paths: Paths,
    assets: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    start: object = None,
    end: object = None,
    sheet: str | int | None = None,
    table: int | None = None,
    field: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read figures that may be zero or negative, such as interest rates, as they stand.

    A cell written 4.5% gives 0.045; nothing else is rescaled.

    Parameters
    ----------
    *paths, assets, exclude, start, end, sheet, table, field, date_order, decimal, encoding
        As in `read_prices`.

    Returns
    -------
    DataFrame
        A row a date, ascending; NaN where there is no figure.

    Examples
    --------
    >>> rates = pd.DataFrame({"Date": ["2020-01-31", "2020-02-28"], "2Y": ["-0.5%", "0.25%"]})
    >>> rates.to_csv("rates.csv", index=False)
    >>> co.data.read_levels("rates.csv")["2Y"].tolist()
    [-0.005, 0.0025]
    """
    options = Options(
        assets, exclude, start, end, sheet, table, field, date_order, decimal, encoding, "prices"
    )
    notes = Notes()
    levels = _with_gaps(load(paths, options, notes)[0], notes)
    return _frame(levels, summary(levels, "levels", False), notes, options)


def _with_gaps(panel: Panel, notes: Notes) -> Panel:
    panel = quality.drop_blank_rows(panel, notes)
    if gaps := quality.describe_gaps(panel):
        notes.warning(f"Missing figures are left as NaN: {gaps}.")
    return panel


def _in_base(prices: Panel, options: Options, notes: Notes) -> Panel:
    if options.currency is None:
        return prices
    values = options.currency._prices(prices.values, prices.assets, prices.index, notes)
    return replace(prices, values=values)


def _frame(panel: Panel, headline: str, notes: Notes, options: Options) -> pd.DataFrame:
    frame = panel.frame()
    frame.attrs["notes"] = (notes.brief(headline), *notes.tell())
    if options.currency is not None:
        frame.attrs |= options.currency._labels(panel.index[-1])
        frame.attrs["conversion"] = tuple(map(notes.brief, notes.conversion))
    return frame
