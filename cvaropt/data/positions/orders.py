"""A file of proposed orders: what is bought and sold of each asset."""

from collections.abc import Collection

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.layouts.records import only_table
from cvaropt.data.options import Notes, Options
from cvaropt.data.positions import vendors
from cvaropt.data.positions.lines import Columns, Line
from cvaropt.data.positions.naming import name_lines
from cvaropt.data.sources import open_sheets
from cvaropt.data.text.vocabulary import fold, words

_UNITS = words("unitstraded trade orderquantity orderqty ordersize") + tuple(
    word for word in vendors.COLUMNS["quantity"] if word not in words("position sharesheld")
)
_MONEY = words("amounttraded amount value notional")
_SIDE = words("side action order buysell bs direction instruction transaction transactiontype type")
_SIGNS = {
    **dict.fromkeys(words("buy b bought purchase cover buytocover kauf achat compra koop"), 1),
    **dict.fromkeys(words("sell s sold sale short sellshort verkauf vente venta verkoop"), -1),
}


def read_orders(path: PathLike, assets: Collection[str]) -> pd.Series:
    """Add up the orders by asset, sales negative. The name says "shares" or "value"."""
    notes, options = Notes(), Options()
    sheets = [(sheet, sheet.rows()) for sheet in open_sheets(path, options, notes)]
    sheets = [pair for pair in sheets if fold(pair[0].source).endswith("orders")] or sheets
    table = only_table(sheets, {*vendors.IDENTIFIER, *_UNITS, *_MONEY, *_SIDE}, notes, options)
    heads = list(map(vendors.word, table.header))

    def places(known: tuple[str, ...]) -> list[int]:
        return [heads.index(word) for word in known if word in heads]

    sizes, names = places(_UNITS + _MONEY), places(vendors.IDENTIFIER)
    if not sizes or not names:
        raise InputError(
            f"{table.source} is no list of orders: its columns are {listing(table.header)}. Head "
            "them 'asset' and 'quantity', with sales negative or marked in a column 'side'."
        )
    lines = [Line(table, Columns({"quantity": sizes[0]}, names, []), row, 0) for row in table.rows]
    lines = [line for line in lines if line.text("quantity") or not line.is_cash]
    # A column of sides that went unseen would turn sales into purchases, so any heading will do.
    rest = [place for place in range(len(heads)) if place not in (*names, sizes[0])]
    sides = [p for p in rest if any(fold(line.cell(p)) in _SIGNS for line in lines)]
    sides = [p for p in places(_SIDE) if p in sides] or sides or places(_SIDE[:5])
    amounts: dict[str, float] = {}
    for line, name in zip(lines, name_lines(lines, assets, notes) if lines else (), strict=True):
        if name not in assets:
            hint = did_you_mean(name, assets) or " Add its prices, or remove the line."
            raise InputError(f"{line.place}: unknown {name!r}.{hint}")
        amounts[name] = amounts.get(name, 0.0) + _signed(line, sides[0] if sides else None)
    notes.tell()
    return pd.Series(amounts, dtype=float, name="shares" if places(_UNITS) else "value")


def _signed(line: Line, side: int | None) -> float:
    size = line.number("quantity")
    if side is None or not size:
        return size
    sign = _SIGNS.get(fold(line.cell(side)))
    if sign is None or (sign > 0 > size):
        raise InputError(
            f"{line.place}: {line.cell(side)!r} of {size:g} is neither a purchase nor a sale. "
            "Write 'buy' or 'sell', and a positive size."
        )
    return sign * abs(size)
