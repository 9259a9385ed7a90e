"""What each column of a table is: dates, labels or figures."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from cvaropt._base.date_text import is_date, is_time
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.data.layouts.blocks import Block
from cvaropt.data.layouts.headers import header_rows
from cvaropt.data.text import vocabulary
from cvaropt.data.text.dates import stamp_style
from cvaropt.data.text.numbers import (
    Cell,
    is_gap,
    is_number,
    is_percent,
    parse_alike,
    parse_number,
    text,
)

_COUNTERS = ("", "unnamed", "index", "scenario", "row", "no", "n", "obs", "t", "path", "sim", "id")


@dataclass
class Roles:
    """The header rows of a table, and its columns by role."""

    header: list[list[str]]
    dates: dict[int, str | None] = field(default_factory=dict)  # with the style of number stamps
    labels: list[int] = field(default_factory=list)
    figures: list[int] = field(default_factory=list)
    aside: list[int] = field(default_factory=list)  # jottings to the right of the table

    def heading(self, place: int) -> str:
        """Return the lowest heading of a column that is not a unit."""
        cells = [row[place] for row in reversed(self.header[-3:]) if row[place]]
        return next(
            (cell for cell in cells if not vocabulary.is_unit(cell)), cells[0] if cells else ""
        )


def sample(column: Array, size: int = 12) -> list[Cell]:
    """Return the first cells that are not gaps."""
    if column.dtype != object:
        head = column[:size]
        return (column[~np.isnan(column)][:size] if np.isnan(head).any() else head).tolist()
    return list(itertools.islice(itertools.filterfalse(is_gap, column), size))


def find_roles(block: Block) -> Roles:
    """Sort the columns. Dates in several columns, or dates and times, are joined in `block`."""
    first = sample(block.columns[0])
    first_is_label = bool(first) and (
        not is_number(first[0]) or _counts(first) or bool(stamp_style(first, False))
    )
    roles = Roles(header_rows(block, first_is_label))
    _join_date_parts(block, roles)
    codes: list[int] = []
    beyond = False
    for place, column in enumerate(block.columns):
        heading = roles.heading(place)
        word = vocabulary.fold(heading)
        # After the first column of dates, DAY or DATA is more likely a ticker.
        by_date = word.startswith("date") or (
            word in vocabulary.DATE
            and all(vocabulary.fold(roles.heading(p)) == word for p in roles.dates)
        )
        if (
            column.dtype != object
            and place
            and heading
            and not by_date
            and word not in vocabulary.ASSET
        ):
            roles.figures.append(place)
            beyond = False
            continue
        cells = sample(column)
        beyond = not heading and (beyond or (not cells and bool(roles.figures and roles.header)))
        numbers = sum(map(is_number, cells))
        leading = place < 2 and not (roles.dates or roles.figures)
        corner = any(any(row) and not row[place] for row in roles.header[-1:])
        corner |= not place and len(roles.header) > 2 and word in vocabulary.DETAIL
        if not cells:
            if heading and not by_date:
                roles.figures.append(place)
        elif numbers < len(cells) and 2 * sum(map(is_date, cells)) > len(cells):
            roles.dates[place], beyond = None, False
        elif beyond:
            roles.aside.append(place)
        elif (by_date or leading) and (style := _stamps(column, cells, by_date, corner, heading)):
            roles.dates[place] = style
        elif leading and _counts(cells) and (corner or by_date or _is_counter(word, cells)):
            continue
        elif (
            word in vocabulary.ASSET
            and all(text(cell).removesuffix(".0").isalnum() for cell in cells)
            and _repeats(block, place)
        ):
            (codes if numbers == len(cells) else roles.labels).append(place)
        elif word in ("date", "fecha", "datum") and not roles.dates:
            raise InputError(
                f"{block.place(0, place)}: {text(cells[0])!r:.60} in the column {heading!r} is not "
                "a date that can be read. Write dates as YYYY-MM-DD."
            )
        elif 3 * numbers >= len(cells) or vocabulary.field_rank(heading) is not None:
            roles.figures.append(place)
        elif not numbers and is_time(cells[0]) and place - 1 in roles.dates:
            days = block.columns[place - 1]
            block.put(place - 1, _joined(" ", days, column))
        else:
            roles.labels.append(place)
    if codes:
        # Whole numbers under Fund are its codes in a table of quotes, and otherwise its prices.
        quoted = any(vocabulary.field_rank(roles.heading(p)) is not None for p in roles.figures)
        long = quoted or any(_repeats(block, place) for place in roles.dates)
        (roles.labels if long else roles.figures).extend(codes)
        roles.labels.sort()
        roles.figures.sort()
    if not roles.dates:
        _find_stamps(block, roles)
    if roles.dates:
        # Beside a date, its year, month or weekday number is no asset.
        roles.figures = [p for p in roles.figures if not _is_date_part(block, roles, p)]
    return roles


def read_numbers(block: Block, place: int, rows: Array | slice, decimal: str) -> tuple[Array, bool]:
    """Read some rows of a column, and say whether they carry percent signs."""
    cells = block.columns[place][rows]
    if cells.dtype != object:
        return cells, False
    if (alike := parse_alike(cells.tolist(), decimal)) is not None:
        return alike
    numbers = [parse_number(cell, decimal) for cell in cells]
    positions = np.arange(len(block.lines))[rows]
    if None in numbers:
        odd = numbers.index(None)
        raise InputError(
            f"{block.place(positions[odd], place)}: {text(cells[odd])!r:.60} is not a number (the "
            f"decimal mark is {decimal!r}). Correct the cell, or leave it empty."
        )
    values = np.array(numbers, dtype=float)
    signed = np.fromiter(map(is_percent, cells), bool, len(cells))
    # A workbook holds 1% as the number 0.01.
    written = bool(block.sheet.separator) | np.array([isinstance(c, str) for c in cells], bool)
    bare = ~signed & (abs(values) > 0) & written
    if signed.any() and bare.any():
        odd = int(np.argmax(min(signed, bare, key=np.sum)))
        raise InputError(
            f"{block.place(positions[odd], place)}: {text(cells[odd])!r:.60} is in a column where "
            "only some figures have a percent sign. Write them all alike."
        )
    return values, bool(signed.any())


def _counts(cells: list[Cell]) -> bool:
    """Whether the cells are row numbers."""
    texts = list(map(text, cells))
    return (
        len(texts) > 1
        and all(map(str.isdecimal, texts))
        and len(set(np.diff(list(map(float, texts))))) == 1
        and abs(float(texts[1]) - float(texts[0])) == 1
    )


def _is_counter(word: str, cells: list[Cell]) -> bool:
    """T may be a ticker and 100, 101, 102 its prices; a count starts at 0 or 1."""
    return word in _COUNTERS and text(cells[0]) in ("0", "1")


def _find_stamps(block: Block, roles: Roles) -> None:
    """Take for the dates any column of Unix times or YYYYMMDD, which no price resembles."""
    for place in roles.figures[:20]:
        cells = sample(block.columns[place])
        style = stamp_style(cells, False) if cells and len(text(cells[0])) > 7 else None
        if style in ("YYYYMMDD", "Unix times") and len(set(cells)) > 2:
            roles.figures.remove(place)
            roles.dates[place] = style
            return


def _stamps(
    column: Array, cells: list[Cell], by_date: bool, corner: bool, heading: str
) -> str | None:
    """With no heading to say so, the last cell too must be a date: row numbers outgrow years."""
    last = [] if by_date or len(column) <= len(cells) else sample(column[::-1], 1)
    # Under an asset's name, a few prices may well run 2000, 2001, 2002.
    least = 2 if corner else 8 if heading and len(text(cells[0])) < 6 else 3
    return stamp_style(cells + [cell for cell in last if cell not in cells], by_date, least)


def _repeats(block: Block, place: int) -> bool:
    """Whether a column may hold codes: those repeat, and have no decimals."""
    distinct = block.factorized(place)[1]
    return len(distinct) * 2 <= len(block.lines) and not any(
        "." in text(c).removesuffix(".0") and is_number(c) for c in distinct
    )


def _is_date_part(block: Block, roles: Roles, place: int) -> bool:
    if vocabulary.fold(roles.heading(place)) not in vocabulary.DATE:
        return False
    return not roles.heading(place).isupper() and all(
        text(c).isdecimal() for c in sample(block.columns[place])
    )


def _joined(glue: str, *columns: Array) -> Array:
    return np.array([glue.join(map(text, cells)) for cells in zip(*columns, strict=True)], object)


def _join_date_parts(block: Block, roles: Roles) -> None:
    """Make one column of Year, Month and perhaps Day."""
    headings = [roles.heading(place) for place in range(min(len(block.columns), 6))]
    year, month, day = (
        vocabulary.find(headings, part)
        for part in (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
    )
    if year is None or month is None or any(is_date(column[0]) for column in block.columns[:6]):
        return
    if stamp_style(sample(block.columns[year]), True) != "years":
        return
    places = [year, month] if day is None else [year, month, day]
    block.put(year, _joined("-", *(block.columns[place] for place in places)))
    for place in places[1:]:
        block.put(place, np.full(len(block.lines), np.nan))
        for row in roles.header:
            row[place] = ""
