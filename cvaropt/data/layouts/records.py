"""Small tables of records, such as weights or the positions of a book, from any kind of file."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import listing
from cvaropt.data.export import unescape
from cvaropt.data.options import Notes, Options, count, option
from cvaropt.data.sources import Sheet, open_sheets
from cvaropt.data.text import vocabulary
from cvaropt.data.text.delimited import Row
from cvaropt.data.text.numbers import is_gap, is_number, parse_number, settle_decimal, text


@dataclass(frozen=True)
class Table:
    """A header and rows of the same width. Without a header, every heading is blank."""

    source: str
    header: list[str]
    rows: list[Row]
    decimal: str
    separator: str

    def place(self, row: Row) -> str:
        return f"{self.source}, line {row.line}"

    def text(self, row: Row, column: int) -> str:
        """Return a cell as text. Dates of a workbook come as YYYY-MM-DD."""
        return unescape(text(row.cells[column]), self.separator)

    def number(self, row: Row, column: int) -> float:
        """Return a cell as a number, 5% as 0.05, or NaN for a gap. Anything else is refused."""
        number = parse_number(row.cells[column], self.decimal)
        if number is None:
            heading = f", column {self.header[column]!r}" if self.header[column] else ""
            raise InputError(
                f"{self.place(row)}{heading}: {text(row.cells[column])!r:.60} is not a number "
                f"(the decimal mark is {self.decimal!r}). Correct the cell."
            )
        return number


def read_table(
    path: PathLike, headings: Collection[str], notes: Notes, options: Options | None = None
) -> Table:
    """Read the table of a file, skipping titles, units, repeated headers and footnotes.

    `headings` are those that the caller knows, in any case or spacing. They tell the header from
    the lines above it, and the right sheet from the others. Call ``notes.tell()`` afterwards.
    """
    options = options or Options()
    sheets = [(sheet, sheet.rows()) for sheet in open_sheets(path, options, notes)]
    return only_table(sheets, set(map(vocabulary.fold, headings)), notes, options)


def only_table(
    sheets: list[tuple[Sheet, list[Row]]], known: set[str], notes: Notes, options: Options
) -> Table:
    """Read as one table the sheet that has most of the `known` headings."""
    sheet, rows = max(sheets, key=lambda pair: max((_known(r, known) for r in pair[1]), default=0))
    if len(sheets) > 1:
        notes.warning(f"Read {sheet.source}. For another sheet, use {option('sheet')}.")
    if not rows:
        raise InputError(f"{sheet.source} is empty. Export it again.")
    top, headed = _top(rows, known)
    width = max(len(row.cells) for row in rows[top:])
    header = [unescape(text(cell), sheet.separator) for cell in rows[top].cells] if headed else []
    body = _body(rows[top + headed :], rows[top], sheet.source, notes)
    if not body:
        raise InputError(f"{sheet.source} has no rows below its header. Export it again.")
    if top:
        notes.add(f"{sheet.source}: skipped {count(top, 'line')} above the table.")
    cells = [cell for row in body for cell in row.cells]
    return Table(
        sheet.source,
        header + [""] * (width - len(header)),
        [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in body],
        options.decimal or settle_decimal(cells, sheet.separator, sheet.source, notes),
        sheet.separator,
    )


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _known(row: Row, known: set[str]) -> int:
    """Count the known headings of a row that has no figures."""
    hits = sum(vocabulary.fold(text(cell)) in known for cell in row.cells[:200])
    return 0 if hits and any(map(is_number, row.cells)) else hits


def _top(rows: list[Row], known: set[str]) -> tuple[int, bool]:
    """Find the first row of the table, and whether it is a header."""
    if rows[0].cells[0] == "" and list(map(text, rows[0].cells[1:])) == ["0"]:
        return 0, True  # a Series with no name
    usual = Counter(_filled(row) for row in rows if _filled(row) > 1).most_common(1)
    least = max(2, usual[0][0] // 2) if usual else 1
    full = [place for place, row in enumerate(rows[:100]) if _filled(row) >= least] or [0]
    # pandas leaves the heading of its index blank.
    named = [p for p, row in enumerate(rows[:100]) if p in full or row.cells[0] == ""] or [0]
    best = max(named, key=lambda place: (_known(rows[place], known), _filled(rows[place])))
    figures = [place for place in full if any(map(is_number, rows[place].cells))]
    if _known(rows[best], known) > 1:
        return best, True
    if not figures:
        return (best, True) if _known(rows[best], known) else (full[0], False)
    above = [place for place in named if place < figures[0]]
    if _known(rows[best], known) and best in above:
        return best, True
    above = [
        p for p in above if not all(map(vocabulary.is_unit, filter(None, map(text, rows[p].cells))))
    ]
    # A record with a gap or a slip in its figure is not a header.
    while (
        above
        and any(
            cell and (is_gap(cell) or text(cell)[0].isdigit())
            for cell in rows[above[-1]].cells[1:2]
        )
        and len(figures) > 1
    ):
        figures[0] = above.pop()
    return (above[-1], True) if above else (figures[0], False)


def _body(rows: list[Row], top: Row, source: str, notes: Notes) -> list[Row]:
    """Keep the records. A lone remark below the last full row is a footnote."""
    last = max((place for place, row in enumerate(rows) if _filled(row) > 1), default=len(rows))
    body, skipped = [], []
    for place, row in enumerate(rows):
        cells = list(filter(None, map(text, row.cells)))
        units = place == 0 and all(vocabulary.is_unit(cell) or is_gap(cell) for cell in cells)
        if (
            (row is not top and row.cells == top.cells)
            or (
                units
                and (row.cells[0] == "" or row.cells[0] in ("-", "---") or cells[0][0] in "([")
            )
            or (len(cells) == 1 and cells[0].startswith("#"))
            or (len(cells) == 1 and place > last and _is_remark(row, rows[place - 1], top))
        ):
            skipped.append(f"line {row.line} ({cells[0]!r:.40})")
        elif any(map(text, row.cells[len(top.cells) :])):
            raise InputError(
                f"{source}, line {row.line} has more cells than line {top.line}. "
                "Put quotation marks around any cell that holds the separator."
            )
        else:
            body.append(row)
    if skipped:
        notes.warning(f"{source}: skipped {listing(skipped, 3)}, which hold no record.")
    return body


def _is_remark(row: Row, before: Row, top: Row) -> bool:
    """Tell a footnote from a record that has a name and no figure, or a total and no name."""
    cell = next(filter(None, map(text, row.cells)))
    apart = row.line > before.line + 1 or len(row.cells) < len(top.cells)
    return not is_number(cell) and (apart or any(mark in cell for mark in " :*©"))
