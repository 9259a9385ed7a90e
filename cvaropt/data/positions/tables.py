"""Finding the tables of positions in a statement, among its summaries and transactions."""

import itertools
import re
from dataclasses import dataclass, replace

from cvaropt._base.date_text import is_date
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import listing
from cvaropt.data.export import unescape
from cvaropt.data.layouts.records import Table, only_table
from cvaropt.data.options import Notes, Options, option
from cvaropt.data.positions import vendors
from cvaropt.data.sources import Sheet, open_sheets
from cvaropt.data.text import vocabulary
from cvaropt.data.text.delimited import Row
from cvaropt.data.text.numbers import (
    Cell,
    is_gap,
    is_number,
    proven_decimal,
    settle_decimal,
    text,
)

_FIGURES = frozenset(w for role in ("weight", "quantity", "value") for w in vendors.COLUMNS[role])
_NAMES = frozenset(vendors.IDENTIFIER)
_KNOWN = frozenset().union(
    _NAMES,
    *vendors.COLUMNS.values(),
    *vendors.LABELS.values(),
    vendors.TRANSACTION,
    vendors.DEALING,
)
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")


@dataclass(frozen=True, eq=False)
class _Section:
    """A header, and the rows down to the next one."""

    sheet: Sheet
    title: str
    top: Row
    rows: list[Row]
    words: list[str]  # of the headings
    figures: list[int]

    def has(self, role: str) -> bool:
        return any(self.words[place] in vendors.COLUMNS[role] for place in self.figures)

    def holds_figures(self, row: Row) -> bool:
        """Whether a row has figures in their columns, and is no footer with its label in one."""
        cells = [bare(row.cells[place]) for place in self.figures if place < len(row.cells)]
        footer = 0 in self.figures and not is_number(cells[0]) and not is_gap(cells[0])
        footer |= len(row.cells) == 2 and len(self.words) > 4 and not self.has("weight")
        return any(map(is_number, cells)) and not footer

    @property
    def has_numbers(self) -> bool:
        return any(is_number(cell) for row in self.rows for cell in row.cells)

    @property
    def lists_assets(self) -> bool:
        named = [w for p, w in enumerate(self.words) if w in _NAMES and p not in self.figures]
        # W and ID may be tickers, over one row of weights.
        sure = any(len(word) > 2 for word in (*named, *(self.words[p] for p in self.figures)))
        return bool(named and self.figures) and sure

    @property
    def lists_trades(self) -> bool:
        words = set(self.words)
        if self.has("weight"):
            return False
        detail = vocabulary.find(self.words, vendors.LABELS["detail"])
        levels = (
            cell for row in self.rows for cell in row.cells[detail:][:1] if detail is not None
        )
        if any(vocabulary.fold(text(level)) in vendors.FILLS for level in levels):
            return True
        # Beside today's mark, a trade price is what a position cost.
        if words & set(vendors.TRANSACTION) - ({"tradeprice"} if "mark" in words else set()):
            return True
        if not words & {*vendors.DEALING, *vocabulary.DATE, *vendors.LABELS["date"]}:
            return False
        if words & _NAMES == {"description"} and [self.words[p] for p in self.figures] == [
            "amount"
        ]:
            return True  # dividends, fees or deposits
        every = itertools.zip_longest(*(row.cells for row in self.rows[:200]), fillvalue="")
        columns = [(w, [*map(text, cells)]) for w, cells in zip(self.words, every, strict=False)]
        spread = any(len(set(filter(_DATE.match, cells))) > 1 for _, cells in columns)
        return any(
            sum(bool(vendors.TRADE.match(cell)) for cell in cells)
            > (0 if word in vendors.DEALING or (spread and word not in _NAMES) else len(cells) / 2)
            or (spread and word in vendors.LABELS["side"] and "B" in cells)
            for word, cells in columns
        )


def bare(cell: Cell) -> Cell:
    """Take the unit off a quantity such as '10 Stk.'."""
    return vendors.UNITS.sub("", cell) or cell if isinstance(cell, str) else cell


def find_tables(
    path: PathLike, column: str | None, options: Options, notes: Notes
) -> tuple[list[Table], list[Row]]:
    """Return the tables of positions, and the rows that are neither those nor transactions."""
    sheets = [(sheet, sheet.rows()) for sheet in open_sheets(path, options, notes)]
    wanted = _FIGURES if column is None else frozenset([vendors.word(column)])
    sections = [part for sheet, rows in sheets for part in _split(sheet, rows, wanted)]
    listed = [section for section in sections if section.lists_assets]
    if column is not None:
        listed = [s for s in listed if column.casefold() in map(str.casefold, _headings(s))]
    if not listed:
        known = {*_NAMES, *_FIGURES, *vocabulary.GROUP, vendors.word(column or "asset")}
        return [_upright(only_table(sheets, known, notes, options))], []
    chosen = _positions([s for s in listed if not s.lists_trades] or listed * bool(column), path)
    sources = list(dict.fromkeys(section.sheet.source for section in chosen))
    if len(sheets) > len(sources):
        notes.warning(f"Read {listing(sources)}. For another sheet, use {option('sheet')}.")
    coded = {*vendors.TICKER, *vendors.CODE}
    listed += [s for s in sections if s not in listed and coded & set(s.words) and s.has_numbers]
    if left := [s for s in listed if s not in chosen and s.sheet.source in sources]:
        places = (f"line {s.top.line}{' (transactions)' * s.lists_trades}" for s in left)
        notes.warning(f"{path}: read the positions, and not the table on {listing(places)}.")
    tables = [table for section in chosen if (table := _table(section, options, notes)).rows]
    used = {(table.source, row.line) for table in tables for row in table.rows}
    used |= {(s.sheet.source, row.line) for s in left if s.lists_trades for row in s.rows}
    return tables, [r for sheet, rows in sheets for r in rows if (sheet.source, r.line) not in used]


def _headings(section: _Section) -> list[str]:
    return [unescape(text(cell), section.sheet.separator) for cell in section.top.cells]


def _tag(row: Row) -> int | None:
    """Find the cell that marks a header, in a file whose every row says what it is."""
    marks = [text(cell).casefold() for cell in row.cells[:2]]
    return marks.index("header") if "header" in marks and len(row.cells) > 2 else None


def _is_header(row: Row, before: Row | None, wanted: frozenset[str]) -> bool:
    if any(map(is_number, row.cells)):
        return False
    words = [vendors.word(text(cell)) for cell in row.cells[:200] if cell != ""]
    if _tag(row) is not None or (wanted & set(words) and _NAMES & set(words) and len(words) > 1):
        return True
    apart = before is None or row.line > before.line + 1
    known = sum(word in _KNOWN for word in words)
    return known > 1 and (apart or 2 * known > len(words))


def _split(sheet: Sheet, rows: list[Row], wanted: frozenset[str]) -> list[_Section]:
    before = [None, *rows]
    tops = [p for p, row in enumerate(rows) if _is_header(row, before[p], wanted)]
    sections = []
    for top, end in itertools.pairwise([*tops, len(rows)]):
        header, body = rows[top], rows[top + 1 : end]
        above = itertools.takewhile(lambda r: not any(map(is_number, r.cells)), rows[:top][:-4:-1])
        title = " ".join(text(cell) for row in above for cell in row.cells if cell != "")
        if (tag := _tag(header)) is not None:
            title = text(header.cells[1 - tag])
            body = [row for row in body if text([*row.cells, ""][tag]).casefold() == "data"]
            header, *body = (Row(row.line, row.cells[2:]) for row in (header, *body))
        words = [vendors.word(text(cell)) for cell in header.cells]
        figures = [
            place
            for place, word in enumerate(words)
            if word in wanted
            and any(is_number(bare(cell)) for row in body for cell in row.cells[place : place + 1])
        ]
        sections.append(_Section(sheet, title, header, body, words, figures))
    return sections


def _positions(sections: list[_Section], path: PathLike) -> list[_Section]:
    """Choose the tables that together make up the portfolio."""
    if not sections:
        raise InputError(
            f"{path} lists transactions, not positions. Export the positions (the portfolio or "
            "holdings view) instead."
        )
    for test in (
        lambda s: vocabulary.fold(s.title) in vendors.POSITIONS_TITLE,
        lambda s: not set(s.words) & set(vendors.DEALING),
        lambda s: s.has("quantity"),  # a summary by class or account has none
    ):
        alike = [section.words for section in sections if test(section)]
        sections = [section for section in sections if section.words in alike] or sections
    first = max(sections, key=lambda section: sum(word in _KNOWN for word in section.words))
    if not first.has("quantity"):
        sections = [section for section in sections if section.words == first.words]
    # Other sheets may be other dates or proposals, unless they are called accounts.
    if not all(vendors.ACCOUNT_TITLE.search(f"{s.sheet.name} {s.title}") for s in sections):
        sections = [section for section in sections if section.sheet is first.sheet]
    dates = dict.fromkeys(m[0] for s in sections if (m := _DATE.search(s.title)) and is_date(m[0]))
    if len(dates) > 1:
        raise InputError(f"{path} holds positions of {listing(dates, 3)}. Keep one date's table.")
    return sections


def _table(section: _Section, options: Options, notes: Notes) -> Table:
    """Keep the records of a section: not its subheadings, its footnotes or the lots of a sum."""
    sheet, rows, width = section.sheet, section.rows, len(section.words)
    last = max((p for p, row in enumerate(rows) if section.holds_figures(row)), default=-1)
    body, skipped = [], []
    for place, row in enumerate(rows):
        cells = list(filter(None, map(text, row.cells)))
        remark = len(cells) == 1 and not is_number(cells[0])
        if place > last and (
            row.line > (rows[place - 1] if place else section.top).line + 1
            or (remark and (width > 3 or re.search("[ :*©#]", cells[0])))
            or (not remark and len(row.cells) < width - 1)
            or vendors.TOTAL.fullmatch(cells[0])
        ):
            shown = f"line {row.line} ({cells[0]!r:.40})"
            notes.add(f"{sheet.source}: the table ends before {shown}.", warning=width < 4)
            break
        if (remark and (width > 3 or cells[0].startswith("#"))) or (
            not place and all(vocabulary.is_unit(cell) or is_gap(cell) for cell in cells)
        ):
            skipped.append(f"line {row.line} ({cells[0]!r:.40})")
        elif any(map(text, row.cells[width:])):
            raise InputError(
                f"{sheet.source}, line {row.line} has more cells than line {section.top.line}. "
                "Put quotation marks around any cell that holds the separator."
            )
        else:
            padded = [*row.cells, *[""] * width][:width]
            record = [bare(c) if p in section.figures else c for p, c in enumerate(padded)]
            body.append(Row(row.line, record))
    if skipped:
        notes.warning(f"{sheet.source}: skipped {listing(skipped, 3)}, which hold no record.")
    if (detail := vocabulary.find(section.words, vendors.LABELS["detail"])) is not None:
        body = [row for row in body if text(row.cells[detail]).casefold() == "summary"] or body
    decimal = (
        options.decimal
        or proven_decimal(row.cells[place] for row in body for place in section.figures)
        or proven_decimal(cell for row in sheet.rows() for cell in row.cells)
        or settle_decimal([c for r in body for c in r.cells], sheet.separator, sheet.source, notes)
    )
    return Table(sheet.source, _headings(section), body, decimal, sheet.separator)


def _upright(table: Table) -> Table:
    """Turn a table that has the names across and one row of figures."""
    if len(table.rows) != 1:
        return table
    line, cells = table.rows[0]
    corner = vocabulary.fold(table.header[0]) in vocabulary.ASSET
    pairs = [(n, c) for n, c in zip(table.header, cells, strict=True) if n][corner:]
    if pairs and not is_number(pairs[0][1]) and not is_gap(pairs[0][1]):
        pairs = pairs[1:]
    fields = any(vendors.word(name) in _NAMES | _FIGURES and len(name) > 2 for name, _ in pairs)
    if len(pairs) < 2 or fields:
        return table
    return replace(table, header=["", ""], rows=[Row(line, list(pair)) for pair in pairs])
