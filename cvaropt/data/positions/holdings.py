"""Readers of weights and holdings."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.labels import positions
from cvaropt.data.options import Notes, Options
from cvaropt.data.positions.statement import read_statement
from cvaropt.data.text.numbers import parse_number

_UNITS = {"quantity": "shares", "value": "value", "figure": "holding"}


def read_weights(
    path: PathLike,
    *,
    column: str | None = None,
    units: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    assets: Iterable[Hashable] | None = None,
    benchmark: bool = False,
    rates: Mapping[str, float] | None = None,
) -> pd.Series:
    """Read weights by asset from a table, a broker's statement or a result saved as JSON.

    Stated weights are never rescaled, except for a `benchmark`. Where a statement has none, or
    only each account's own, the weight of a line is its value over the total value.

    Parameters
    ----------
    path
        A CSV, Excel, Parquet or JSON file.
    column
        The heading of the weights, where it is not a usual one.
    units : {"decimal", "percent"}
        How weights without a percent sign are written. By default their total tells.
    sheet, decimal, encoding
        As in `read_prices`.
    assets
        The names that the prices use. Each line is then named by whichever of its ticker, code
        and name is among them, cash is what the weights leave, and any other line is refused.
    benchmark
        Read an index fund's holdings as its index: with `assets`, leave out cash, futures and
        whatever has no prices, scale the rest to 100%, and warn how much was left out. A list
        of up to 30 names and weights alone is taken to be typed, and is still read strictly.
    rates
        What one unit of each currency is worth in the first of them, for values in several.
        Prices and returns in a `BaseCurrency` have this as ``attrs["rates"]``.

    Returns
    -------
    Series
        Fractions. ``attrs["notes"]`` says what was understood.

    Examples
    --------
    >>> table = pd.DataFrame({"Ticker": ["A", "B"], "Name": ["Ash", "Box"], "Weight (%)": [60, 40]})
    >>> table.to_csv("fund.csv", index=False)
    >>> co.data.read_weights("fund.csv").to_dict()
    {'A': 0.6, 'B': 0.4}
    >>> co.data.read_weights("fund.csv", assets=["Ash", "Box", "Cedar"]).to_dict()
    {'Ash': 0.6, 'Box': 0.4}
    """
    if units is not None:
        check_choice(units, "units", ("decimal", "percent"))
    notes, known = Notes(), by_text(assets)
    if Path(path).suffix.lower() == ".json":
        weights = _saved_weights(path)
        if abs(weights.sum() - 1) > 0.005:
            notes.warning(f"{path}: the weights total {weights.sum():.2%}. They are used as given.")
        if known is not None:
            positions(weights.index, pd.Index(list(known)), str(path))
    else:
        options = Options(sheet=sheet, decimal=decimal, encoding=encoding)
        statement = replace(read_statement(path, column, options, notes), rates=rates)
        weights = statement.weights(known, units, benchmark, notes)
    return _named(weights.rename(known or {}), "weight", notes)


def read_holdings(
    path: PathLike,
    *,
    column: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    assets: Iterable[Hashable] | None = None,
    rates: Mapping[str, float] | None = None,
) -> pd.Series:
    """Read what is held of each asset, added up over lots and accounts.

    The quantities are read or, if some line has only a value, the market values. Tables of
    transactions are never read.

    Parameters
    ----------
    path, column, sheet, decimal, encoding, rates
        As in `read_weights`.
    assets
        The names that the prices use. Each line is then named by whichever of its ticker, code
        and name is among them, cash lines go to ``attrs["cash"]``, and any other line is refused.

    Returns
    -------
    Series
        Named ``"shares"`` or ``"value"``, or ``"holding"`` where the heading does not tell.
        ``attrs["cash"]`` is the cash that the file states and the Series does not hold.

    Examples
    --------
    >>> table = pd.DataFrame({"Symbol": ["A", "B", "Cash"], "Quantity": [10, 20, 500]})
    >>> table.to_csv("account.csv", index=False)
    >>> held = co.data.read_holdings("account.csv", assets=["A", "B"])
    >>> held.name, held.to_dict(), held.attrs["cash"]
    ('shares', {'A': 10.0, 'B': 20.0}, 500.0)
    """
    notes, known = Notes(), by_text(assets)
    options = Options(sheet=sheet, decimal=decimal, encoding=encoding)
    statement = replace(read_statement(path, column, options, notes), rates=rates)
    role = statement.amount or ("weight" if column else None)
    held, cash = statement.holdings(role, known, notes)
    held = _named(held.rename(known or {}), _UNITS.get(str(role), "holding"), notes)
    held.attrs["cash"] = cash
    return held


def by_text(assets: Iterable[Hashable] | None) -> dict[str, Hashable] | None:
    """Key the assets by their text, since a file cannot tell 7203 from '7203'."""
    if assets is None:
        return None
    if isinstance(assets, str) or not (known := {str(asset): asset for asset in assets}):
        raise InputError(f"assets must be a list of names; got {assets!r}.")
    return known


def parse_weights(text: str, flag: str = "--weights") -> pd.Series | list[float]:
    """Read ``A=0.6,B=40%`` or ``0.6,0.4``. With semicolons between them, 0,6 is a number."""
    separator = ";" if ";" in text else ","
    names, numbers = [], []
    for entry in filter(None, map(str.strip, text.split(separator))):
        name, _, figure = entry.rpartition("=")
        number = parse_number(figure.strip(), "," if "," in figure else ".")
        if number is None or math.isnan(number) or bool(name) != ("=" in text):
            raise InputError(f"{flag}: cannot read {entry!r}. Write A=0.6,B=40% or name a file.")
        names.append(name.strip())
        numbers.append(number)
    if sum(map(abs, numbers)) > 20 and "%" not in text:
        raise InputError(
            f"{flag} total {sum(numbers):g}. Write fractions such as 0.6, or percent as 60%."
        )
    return pd.Series(numbers, names) if "=" in text else numbers


def _named(figures: pd.Series, name: str, notes: Notes) -> pd.Series:
    figures = figures.rename(name).rename_axis("asset")
    figures.attrs["notes"] = notes.tell()
    return figures


def _saved_weights(path: PathLike) -> pd.Series:
    from cvaropt._base.documents import read_document

    document = read_document(path)
    weights = document.get("weights", document)
    numbers = weights.values() if isinstance(weights, dict) else ()
    if not numbers or not all(type(n) in (int, float) and abs(n) < 1e100 for n in numbers):
        raise InputError(f'{path} must hold weights by asset, as in {{"weights": {{"A": 1.0}}}}.')
    return pd.Series(weights, dtype=float)
