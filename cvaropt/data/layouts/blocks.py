"""Finding the tables of figures in a sheet, among titles, footnotes and other tables.

A row belongs to a table when it has a date where the other rows have theirs or, without dates,
figures where they have figures. Any other row with figures in it is refused or reported.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cvaropt._base.date_text import is_date, month_number
from cvaropt._base.labels import Array
from cvaropt.data.sources import Sheet
from cvaropt.data.text import vocabulary
from cvaropt.data.text.dates import stamp_style
from cvaropt.data.text.delimited import Row, check_size
from cvaropt.data.text.numbers import Cell, is_gap, is_number, text


@dataclass
class Block:
    """One table. Its columns are arrays of floats, or of cells that are yet to be read."""

    sheet: Sheet
    above: list[Row]
    columns: list[Array]
    lines: Sequence[int]
    skipped: list[Row] = field(default_factory=list)
    decimal: str | None = None  # set where figures were already read with it
    fault: str | None = None  # raised only if this table is the one that is wanted
    across: Sequence[int] | None = None  # the line of each column, where the dates ran across
    coded: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def factorized(self, column: int) -> tuple[Array, Array]:
        """Return a code for each row, and the distinct cells. A long table needs this often."""
        if column not in self.coded:
            self.coded[column] = pd.factorize(self.columns[column], use_na_sentinel=False)
        return self.coded[column]

    def put(self, column: int, cells: Array) -> None:
        self.columns[column] = cells
        self.coded.pop(column, None)

    def place(self, row: int, column: int) -> str:
        if self.across is not None:
            return f"{self.sheet.source}, line {self.across[column]}, column {self.lines[row]}"
        return f"{self.sheet.source}, line {self.lines[row]}"


def find_blocks(sheet: Sheet) -> list[Block]:
    """Split a sheet into its tables."""
    rows, across = sheet.rows(), None
    check_size(len(rows), max((len(row.cells) for row in rows), default=0), sheet.source)
    if (top := dates_across(rows)) is not None:
        across = [row.line for row in rows[top:]]
        turned = itertools.zip_longest(*(row.cells for row in rows[top:]), fillvalue="")
        rows = [Row(number, list(cells)) for number, cells in enumerate(turned, 1)]
        rows = list(filter(_filled, rows))
    belongs = mark_rows(rows, row_test(rows[:60] + rows[60 :: len(rows) // 60 + 1]))
    tables: list[tuple[list[Row], list[Row], list[Row]]] = []  # above, body, skipped
    between: list[Row] = []
    for row, inside in zip(rows, belongs, strict=True):
        if not inside:
            between.append(row)
            continue
        if not tables or (between and _starts_table(between, *tables[-1][:2])):
            tables.append((between, [], []))
        else:
            tables[-1][2].extend(between)
        tables[-1][1].append(row)
        between = []
    if tables:
        tables[-1][2].extend(between)
    blocks = []
    for above, body, skipped in tables:
        if any(is_number(cell) for row in body for cell in row.cells):
            cells = itertools.zip_longest(*(row.cells for row in body), fillvalue="")
            columns = [np.array(column, dtype=object) for column in cells]
            fault = find_fault(sheet, above, body, skipped)
            lines = [row.line for row in body]
            blocks.append(Block(sheet, above, columns, lines, skipped, None, fault, across))
    return blocks


def unroll_months(block: Block) -> Block:
    """Make one series of a fact sheet's grid, with a row a year and a column a month."""
    if not block.above or not 12 < len(block.columns) < 20:
        return block
    months = [month_number(text(cell)) for cell in block.above[-1].cells[1:13]]
    if months != list(range(1, 13)) or stamp_style(list(block.columns[0]), True) != "years":
        return block
    cells = sorted(
        (f"{text(year)}-{month:02}", line, row[month - 1])
        for line, year, *row in zip(block.lines, *block.columns[:13], strict=True)
        for month in range(1, 13)
    )
    known = [place for place, (*_, cell) in enumerate(cells) if not is_gap(cell)] or [0]
    dates, lines, figures = zip(*cells[known[0] : known[-1] + 1], strict=True)
    header = Row(block.above[-1].line, ["Date", block.sheet.name])
    titles = [Row(row.line, row.cells[:1]) for row in block.above[:-1]]
    columns = [np.array(dates, object), np.array(figures, object)]
    return replace(block, above=[*titles, header], columns=columns, lines=lines, coded={})


def row_test(sample: list[Row]) -> Callable[[Row], bool]:
    """Learn from a sample what a row of figures looks like."""
    dated, anchor = _census(sample)

    def has_date(row: Row) -> bool:
        return any(is_date(row.cells[place]) for place in dated if place < len(row.cells))

    def has_figures(row: Row) -> bool:
        key = row.cells[anchor] if anchor < len(row.cells) else ""
        if vocabulary.is_summary(text(row.cells[0])):
            return False
        if not is_gap(key):
            return is_number(key)
        # Whole numbers after a blank corner are headings, such as those of deciles.
        return any(map(_is_fraction, row.cells)) or set(row.cells[1:]) <= {key}

    return has_date if dated else has_figures


def mark_rows(rows: list[Row], test: Callable[[Row], bool]) -> list[bool]:
    """Mark the rows of figures, less a header of numbers such as 0, 1, 2."""
    marks = list(map(test, rows))
    first = marks.index(True) if True in marks else len(rows)
    if first + 1 < len(rows) and not (
        first and _filled(rows[first - 1]) * 2 > _filled(rows[first])
    ):
        cells = rows[first].cells
        names = [text(cell) for cell in cells if is_number(cell)]
        whole = all(map(str.isdecimal, names)) and len(set(names)) == len(names) > 1
        if whole and not any(map(is_date, cells)) and any(map(_is_fraction, rows[first + 1].cells)):
            marks[first] = False
    return marks


def dates_across(rows: list[Row]) -> int | None:
    """Find the row of dates of a table that has an asset a row."""
    for place, (row, below) in enumerate(itertools.pairwise(rows[:30])):
        if len(row.cells) < 3 or is_date(row.cells[0]):
            continue
        cells = [cell for cell in row.cells[1:40] if cell != ""]
        if any(map(is_date, below.cells[:40])) or not any(map(is_number, below.cells)):
            continue
        dates = set(filter(is_date, cells))
        if len(dates) > 1 and len(dates) * 2 >= len(cells) and not any(map(is_number, cells)):
            return place
        labelled = not is_number(below.cells[0]) and not is_number(row.cells[0])
        if labelled and len(cells) > 2 and stamp_style(list(filter(is_number, cells)), False):
            return place
    return None


def find_fault(sheet: Sheet, above: list[Row], body: list[Row], skipped: list[Row]) -> str | None:
    """Describe the first row that looks like data but cannot be placed."""
    for row in above[-1:] + skipped:
        label = text(row.cells[0])
        figures = sum(map(is_number, row.cells))
        if not figures or any(
            vocabulary.is_summary(text(cell)) for cell in row.cells[:3] + row.cells[-1:]
        ):
            continue
        if row.line < body[0].line and vocabulary.fold(label) in vocabulary.DETAIL:
            continue
        inside = body[0].line < row.line < body[-1].line and all(
            row.cells != r.cells for r in above
        )
        slip = (
            any(map(str.isdigit, label[:12])) or not label or vocabulary.field_rank(label) is None
        )
        if inside or (
            slip
            and any(map(_is_fraction, row.cells))
            and figures * 2 >= _filled(body[0]) - 1
            and (any(map(str.isdigit, label)) or is_gap(label) or row.line < body[0].line)
        ):
            odd = next((cell for cell in row.cells if not is_number(cell)), "")
            return (
                f"{sheet.source}, line {row.line}: {text(odd)!r:.60} stands where other rows have "
                "a date or a number. Correct or remove that line."
            )
    if sheet.separator == " ":
        for row in body:
            if len(row.cells) != len(body[0].cells):
                return (
                    f"{sheet.source}, line {row.line}: columns are separated by spaces and this "
                    "row has another number of cells, so they cannot be placed. Write NA in gaps."
                )
    return None


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _is_fraction(cell: Cell) -> bool:
    return is_number(cell) and not text(cell).isdecimal()


def _census(sample: list[Row]) -> tuple[list[int], int]:
    """Return the columns of dates, and the first column of numbers."""
    dates: Counter[int] = Counter()
    numbers: Counter[int] = Counter()
    for row in sample:
        figures = list(map(is_number, row.cells))
        if any(figures):
            numbers.update(itertools.compress(itertools.count(), figures))
            dates.update(p for p, cell in enumerate(row.cells) if not figures[p] and is_date(cell))
    most = max(numbers.values(), default=0)
    dated = [place for place, seen in dates.items() if seen > numbers[place]]
    if max((dates[place] for place in dated), default=0) * 3 < most:
        dated = []
    return sorted(dated), min((p for p, seen in numbers.items() if seen * 2 > most), default=0)


def _starts_table(between: list[Row], above: list[Row], body: list[Row]) -> bool:
    """Whether the rows between two runs of figures hold a header, and not just a page break."""
    known = [row.cells for row in above]
    if all(row.cells in known for row in between):
        return False
    if not any(is_number(cell) for row in body for cell in row.cells):
        return True
    return any(
        (_filled(row) > 1 or row.cells[0] == "")
        and not any(map(_is_fraction, row.cells))
        and (
            row.cells in known
            or row.cells[0] == ""
            or any(vocabulary.fold(text(cell)) in vocabulary.DATE for cell in row.cells)
            or (len(body) < 3 and not any(map(is_number, row.cells)))
        )
        and not (row.cells[0] == "" and _filled(row) < 2 < _filled(body[0]))
        for row in between
    )
