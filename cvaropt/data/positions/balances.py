"""The cash that a statement gives outside its tables of positions."""

import re
from collections.abc import Iterator

from cvaropt._base.date_text import is_date
from cvaropt._base.text import listing
from cvaropt.data.options import Notes
from cvaropt.data.positions import vendors
from cvaropt.data.text.delimited import Row
from cvaropt.data.text.numbers import CURRENCY, Cell, is_number, is_percent, parse_number, text
from cvaropt.data.text.vocabulary import is_summary


def find_balances(
    rows: list[Row], decimal: str, source: str, notes: Notes
) -> list[tuple[float, str]]:
    """Return each amount and its currency: by a known label, else by the one row that is cash."""
    figured = [row for row in rows if any(map(is_number, row.cells))]
    found = [row for row in figured if _says(row, vendors.BALANCE)] or list(_from_columns(rows))
    if not found:
        found = list(filter(None, map(_as_cash, figured)))
        if [len(row.cells) for row in found] not in ([], [2]):
            notes.warning(
                f"{source}: cash on line {listing(row.line for row in found)} was not counted, as "
                "its amount is unclear. Add it to the positions, as a line 'Cash'."
            )
            return []
    # A row that sums all currencies stands for the others.
    found = [row for row in found if _says(row, vendors.ALL_CURRENCIES)] or found
    return [_amount(row.cells, decimal) for row in found]


def _amount(cells: list[Cell], decimal: str) -> tuple[float, str]:
    codes = (c for c in map(text, cells) if c.isalpha() and re.fullmatch(CURRENCY, c))
    return parse_number(next(filter(is_number, cells)), decimal) or 0.0, next(codes, "")


def _says(row: Row, words: tuple[str, ...]) -> bool:
    return any(vendors.word(text(cell)) in words for cell in row.cells[:4])


def _as_cash(row: Row) -> Row | None:
    """Return the label and the amounts of a row that is called cash."""
    label, *rest = filter(None, map(text, row.cells))
    amounts = [c for c in rest if is_number(c) and not is_percent(c) and re.search("[1-9]", c)]
    called = all(vendors.cash_words(label)) or vendors.MONEY_FUND.search(label)
    return Row(row.line, [label, *amounts]) if called and amounts else None


def _from_columns(rows: list[Row]) -> Iterator[Row]:
    """Yield the cash of each account or currency in a summary that has a column for it."""
    for top, header in enumerate(rows):
        words = [vendors.word(text(cell)) for cell in header.cells]
        place = next((p for p, w in enumerate(words) if w in (*vendors.BALANCE, "cash")), None)
        # Beside transactions, it is a running balance.
        if place is None or {"amount", *vendors.TRANSACTION, *vendors.DEALING} & set(words):
            continue
        body: list[Row] = []
        for row in rows[top + 1 :]:
            if row.line > header.line + len(body) + 1 or not is_number([*row.cells, *words][place]):
                break
            body.append(row)
        dates = {cell for row in body for cell in row.cells if is_date(cell)}
        if body and len(dates) < 2 and not any(map(is_number, header.cells)):
            for row in body:
                if not is_summary(text(row.cells[0])) or len(body) == 1:
                    yield Row(row.line, [row.cells[place], *row.cells[:place]])
            return
