"""The lines of a table of positions: what each is called, what it holds, and whether it is cash."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from cvaropt._base.date_text import is_date
from cvaropt._base.errors import InputError
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.currency.quotes import whole_unit
from cvaropt.data.layouts.records import Table
from cvaropt.data.options import Notes
from cvaropt.data.positions import vendors
from cvaropt.data.text import vocabulary
from cvaropt.data.text.delimited import Row
from cvaropt.data.text.numbers import CURRENCY, is_gap, is_number, is_percent, parse_number

AMOUNTS = ("quantity", "value", "weight", "figure")  # a figure's heading does not say what it is


@dataclass(frozen=True)
class Columns:
    """The columns of a table by role."""

    roles: dict[str, int]
    names: list[int]  # those that identify the asset, best first
    others: list[int]  # text under headings that are not known


@dataclass(frozen=True, eq=False)
class Line:
    """One row of a table of positions."""

    table: Table
    columns: Columns
    row: Row
    part: int  # which table of the file

    @property
    def place(self) -> str:
        return self.table.place(self.row)

    def has(self, role: str) -> bool:
        return role in self.columns.roles

    def heading(self, role: str) -> str:
        return self.table.header[self.columns.roles[role]] if self.has(role) else ""

    def cell(self, place: int) -> str:
        """Return a label, or '' for a dash. NA is a ticker."""
        cell = self.table.text(self.row, place)
        return "" if is_gap(cell) and not re.fullmatch("[A-Z]{2,3}", cell) else cell

    def text(self, role: str) -> str:
        return self.cell(self.columns.roles[role]) if self.has(role) else ""

    def peek(self, role: str) -> float:
        """Return a figure as written, or NaN where there is none or it cannot be read."""
        if not self.has(role):
            return math.nan
        number = parse_number(self.row.cells[self.columns.roles[role]], self.table.decimal)
        return math.nan if number is None else number

    def number(self, role: str) -> float:
        """Return a figure with the sign of its side, or refuse the line."""
        number = self.table.number(self.row, self.columns.roles[role]) if self.has(role) else None
        if (number is None or math.isnan(number)) and self.is_cash and role == "value":
            cells = [cell for cell in self.row.cells[1:] if is_number(cell)]
            number = parse_number(cells[0], self.table.decimal) if len(cells) == 1 else number
        if (number is None or math.isnan(number)) and role == "value":
            number = self.peek("quantity") * self.peek("price")
        if number is None or math.isnan(number):
            raise InputError(f"{self.place}: {self.label!r} has no figure. Write 0 for none.")
        return -abs(number) if vocabulary.fold(self.text("side")) in vendors.SHORT else number

    @cached_property
    def names(self) -> dict[str, str]:
        """What the line is called, by the word that heads each column."""
        header = self.table.header
        cells = ((vendors.word(header[p]), self.cell(p)) for p in reversed(self.columns.names))
        return dict(reversed({word: cell for word, cell in cells if cell}.items()))

    @property
    def description(self) -> str:
        return next((name for word, name in self.names.items() if word in vendors.NAME), "")

    @property
    def label(self) -> str:
        """Its ticker or else, since people know those better than codes, its name."""
        first = self.cell(self.columns.names[0])
        named = first or self.description or next(iter(self.names.values()), "")
        return named or (self.text("class") if vendors.cash_words(self.text("class"))[1] else "")

    @property
    def price(self) -> float:
        if not math.isnan(stated := self.peek("price")):
            return stated
        return self.peek("value") / (self.peek("quantity") or math.nan)

    @cached_property
    def is_cash(self) -> bool:
        """Whether this is money or a money-market fund, and no company with such a word in it."""
        kind, labels = self.text("class"), list(self.names.values())
        if self.is_future:
            return False
        if vendors.cash_words(kind)[1] or vendors.MONEY_FUND.search(" ".join([kind, *labels])):
            return True
        if self.label.endswith(vendors.CORE_MARK) or vendors.cash_words(self.description)[1]:
            return True
        at_par = abs(self.price - 1) < 1e-3 or (self.has("quantity") and not self.text("quantity"))
        said = [vendors.cash_words(label) for label in labels]
        # A type of Cash is that of the account, as against Margin.
        sector = vendors.cash_words(self.text("sector"))[1]
        if at_par or (sector and not vendors.word(self.heading("sector")).startswith("typ")):
            fund = at_par and vendors.MONEY_TICKER.fullmatch(self.label) is not None
            return sector or fund or any(map(any, said))
        if self.description not in ("", self.label) or self.price > 0:
            return False
        # With a quantity and nothing else to go by, USD may be a fund's ticker.
        return any(alone and (spoken or not self.has("quantity")) for spoken, alone in said)

    @property
    def is_sum(self) -> bool:
        """Whether this is an amount of money, where other lines count securities."""
        if not (self.has("quantity") and self.has("price")) or vendors.NO_CASH.search(self.label):
            return False
        if self.text("quantity") or self.text("price"):
            tickers = (name for word, name in self.names.items() if word in vendors.TICKER)
            return self.peek("price") == 1 and not any(map(str.isupper, tickers))
        return self.names.keys().isdisjoint(vendors.CODE) and not self.is_future

    @property
    def account(self) -> tuple[int, str]:
        return self.part, self.text("account")

    @property
    def is_future(self) -> bool:
        return vendors.FUTURE.fullmatch(self.text("class")) is not None

    @property
    def is_unquoted(self) -> bool:
        """Whether this is an option or a single bond, and no fund of them."""
        if any(map(vendors.OPTION.search, self.names.values())):
            return True
        kind = self.text("class") or self.text("sector")
        return bool(vendors.UNQUOTED.search(kind)) and not self.label.isalpha()

    @property
    def currency(self) -> str:
        """The currency of its value, or '' where the file has only the account's own."""
        if stated := vendors.currency_in(self.heading("value")):
            return vendors.SIGNS.get(stated, stated)
        if marked := re.search(CURRENCY, self.text("value")):
            return (
                vendors.SIGNS.get(marked[0], marked[0])
                if marked[0] != "$"
                else self.text("currency") or "$"
            )
        ratio = abs(self.peek("quantity") * self.peek("price") / (self.peek("value") or math.nan))
        # A value that is not quantity times price (or a hundred of them) is converted already.
        if ratio > 0 and abs(math.log10(ratio) - 2 * round(math.log10(ratio) / 2)) > 0.005:
            return ""
        # Shares are priced in pence and valued in pounds.
        return whole_unit(self.text("currency"))[0] if 50 < ratio < 200 else self.text("currency")


def read_lines(table: Table, part: int, column: str | None, notes: Notes) -> list[Line]:
    """Return the lines of a table, less its totals."""
    columns = _columns(table, column, notes)
    lines = [Line(table, columns, row, part) for row in table.rows]
    roles = [role for role in AMOUNTS if role in columns.roles]
    # Total is also a company and a fund: rows that make up 100% have no total among them.
    whole = _sum(lines, "weight" if "weight" in roles else "figure")
    complete = math.isclose(whole, 1, rel_tol=1e-6) or math.isclose(whole, 100, rel_tol=1e-6)
    kept: list[Line] = []
    since = 0  # where the rows of the next subtotal start
    for number, line in enumerate(lines, 1):
        figures = [line.peek(role) for role in roles]
        plain = vendors.TOTAL.fullmatch(line.label) is not None
        if plain or _may_be_total(line, complete):
            spans = [kept, kept[since:]] if kept else [lines[1:]] * plain
            if not line.names:  # a class's subtotal may stand above its lines
                spans.append(list(takewhile(lambda x: x.cell(columns.names[0]), lines[number:])))
            bare = line.has("quantity") and not line.text("quantity") and bool(line.label)
            # Cash may be called by its class alone.
            bare = bare and (bool(line.names) or all(map(math.isnan, figures)))
            if (
                bare
                or (plain and all(map(math.isnan, figures)))
                or any(
                    math.isclose(figure, _sum(span, role), rel_tol=0.005, abs_tol=1e-9)
                    for role, figure in zip(roles, figures, strict=True)
                    for span in spans
                )
            ):
                notes.add(f"{line.place}: skipped a total.")
                since = len(kept)
                continue
        if plain:
            notes.warning(
                f"{line.place}: {line.label!r} is not the sum of the rows above it, so it was read "
                "as an asset."
            )
        cells = (cell for place, cell in enumerate(line.row.cells) if place not in columns.names)
        # A share that is only watched has a price; cash may have its figure in any column.
        blank = not any(map(is_number, cells) if line.is_cash else map(line.text, roles))
        if line.label and len(table.header) > 5 and blank:
            notes.warning(f"{line.place}: skipped {line.label!r:.40}, which holds nothing.")
        elif line.label:
            kept.append(line)
        elif stray := [figure for figure in figures if abs(figure) > 0]:
            raise InputError(f"{line.place}: the figure {stray[0]:g} has no asset. Name it.")
    return kept


def _sum(lines: list[Line], role: str) -> float:
    return math.fsum(figure for line in lines if not math.isnan(figure := line.peek(role)))


def _may_be_total(line: Line, complete: bool) -> bool:
    if not line.label:
        return True
    own = line.peek("price") > 0 or not all(map(vocabulary.is_summary, line.names.values()))
    first = next(filter(None, map(line.cell, range(len(line.row.cells)))))
    return not complete and (not own or vendors.TOTAL.fullmatch(first) is not None)


def _columns(table: Table, column: str | None, notes: Notes) -> Columns:
    header, source = table.header, table.source
    words = list(map(vendors.word, header))
    filled = [
        [c for row in table.rows if not is_gap(c := row.cells[p])] for p in range(len(header))
    ]
    numeric = [
        p for p, cells in enumerate(filled) if 0 < len(cells) <= 2 * sum(map(is_number, cells))
    ]
    textual = [p for p, cells in enumerate(filled) if cells and p not in numeric]
    roles = _figures(table, words, numeric, notes)
    names = _ranked(words, vendors.IDENTIFIER, set(range(len(header))) - set(roles.values()))
    # The fund that holds the assets may be named on every row.
    distinct = {p: len({table.text(row, p) for row in table.rows}) for p in names}
    varied = [
        p for p in names if distinct[p] > 1 or words[p] in vendors.TICKER or len(table.rows) < 2
    ]
    names = [
        place for place in varied if distinct[place] > 1 or table.text(table.rows[0], place)
    ] or names
    names = names or [next((p for p in textual if not is_date(filled[p][0])), 0)]
    numeric = [place for place in numeric if place not in names]
    if column is not None:
        if column.casefold() not in (known := list(map(str.casefold, header))):
            raise InputError(f"{source} has no column {column!r}.{did_you_mean(column, header)}")
        place = known.index(column.casefold())
        role = next((r for r in AMOUNTS[:3] if words[place] in vendors.COLUMNS[r]), "figure")
        roles = {r: p for r, p in roles.items() if r not in AMOUNTS} | {role: place}
    elif not roles.keys() & AMOUNTS:
        roles |= _only_figures(table, words, numeric)
    if names[0] in roles.values():
        raise InputError(f"{source} has no column of asset names. Add one, headed 'asset'.")
    free = set(range(len(header))) - {*roles.values(), *names}
    for role, known_words in vendors.LABELS.items():
        if places := _ranked(words, known_words, free):
            # Where each amount is followed by its currency, that of the value counts.
            after = roles.get("value", -2) + 1
            roles[role] = after if role == "currency" and after in places else places[0]
    others = [
        p for p in textual if p in free - {*roles.values()} and words[p] not in vocabulary.GROUP
    ]
    return Columns(roles, names, others)


def _ranked(words: list[str], known: tuple[str, ...], among: set[int]) -> list[int]:
    return sorted((p for p in among if words[p] in known), key=lambda p: (known.index(words[p]), p))


def _figures(table: Table, words: list[str], numeric: list[int], notes: Notes) -> dict[str, int]:
    """Find the columns of figures by their headings."""
    header, words = table.header, list(words)
    for place in numeric:
        marked = any(is_percent(row.cells[place]) for row in table.rows[:50])
        amount = words[place] in vendors.COLUMNS["value"] + vendors.COLUMNS["quantity"]
        if header[place] == "%" or (amount and (marked or "%" in header[place])):
            words[place] = "pct"
    offers = {role: _ranked(words, known, set(numeric)) for role, known in vendors.COLUMNS.items()}
    if not offers["quantity"] and offers["price"] and len(offers["value"]) > 1:
        # Beside a price and a value, Amount counts shares.
        offers["quantity"] = [place for place in offers["value"] if words[place] == "amount"]
        offers["value"] = [place for place in offers["value"] if words[place] != "amount"]
    # Of a value in the asset's currency and one in a stated currency, only the latter adds up.
    values = offers["value"]
    offers["value"] = [
        p for p in values if words[p] == words[values[0]] and vendors.currency_in(header[p])
    ] or values
    offers["weight"] = [
        place
        for place in offers["weight"]
        if any(parse_number(row.cells[place], table.decimal) for row in table.rows)
    ] or offers["weight"]
    for role in AMOUNTS[:3]:
        if twins := [p for p in offers[role][1:] if header[p] == header[offers[role][0]]]:
            notes.warning(f"{table.source}: read the first column headed {header[twins[0]]!r}.")
    roles = {role: places[0] for role, places in offers.items() if places}
    return roles | ({"rival": offers["weight"][1]} if len(offers["weight"]) > 1 else {})


def _only_figures(table: Table, words: list[str], numeric: list[int]) -> dict[str, int]:
    """Without a known heading there must be one column of figures."""
    for role in AMOUNTS[:3] if not numeric else ():
        if places := _ranked(words, vendors.COLUMNS[role], set(range(len(words)))):
            return {role: places[0]}
    numeric = [place for place in numeric if table.header[place]] or numeric
    if len(numeric) != 1 or re.search("price|cost", words[numeric[0]]):
        found = listing(repr(table.header[p] or f"column {p + 1}") for p in numeric) or "none"
        raise InputError(
            f"{table.source} must have one column of names and one of figures; its columns of "
            f"figures are {found}. Head the right one 'weight', 'quantity' or 'value', or name it "
            "with column= in Python."
        )
    return {"figure": numeric[0]}
