"""A sheet as arrays of text and numbers, in which tables are found by their shape."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.data.export import unescape
from cvaropt.data.options import Notes
from cvaropt.data.sources import Sheet
from cvaropt.data.text.delimited import Row
from cvaropt.data.text.numbers import Cell, is_gap, parse_number, settle_decimal, text

MAX_CELLS = 1_100_000  # a matrix of 1,000 assets, and its margins
RANGE = re.compile(r"(-?[\d.,]+)%? ?(?:[-–—]|to) ?(-?[\d.,]+)%")


@dataclass(frozen=True)
class Grid:
    """The filled rows of a sheet."""

    source: str
    name: str
    places: list[str]  # of each row
    texts: Array  # blank for a gap
    numbers: Array  # NaN where there is none

    @property
    def worded(self) -> Array:
        """Marks the cells that hold words."""
        return np.asarray((self.texts != "") & np.isnan(self.numbers))

    @property
    def title(self) -> str:
        """The sheet's name, and the lone cells above its figures."""
        above = self.texts[: np.isfinite(self.numbers).any(axis=1).argmax()]
        return " ".join([self.name, *("".join(row) for row in above if sum(row != "") == 1)])

    @cached_property
    def has_footnotes(self) -> bool:
        """Whether a numbered remark has a row to itself."""
        lone = self.texts[(self.texts != "").sum(axis=1) == 1]
        return any(re.match(r"\d[.)]? ?[A-Z][a-z]* \w+ ", "".join(row)) for row in lone)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.places[row]}"

    def turned(self) -> "Grid":
        places = [f"column {number + 1}" for number in range(self.texts.shape[1])]
        return replace(self, places=places, texts=self.texts.T, numbers=self.numbers.T)


def grid_of(sheet: Sheet, rows: list[Row], decimal: str | None, notes: Notes) -> Grid:
    width = max((len(row.cells) for row in rows), default=0)
    if len(rows) * width > MAX_CELLS:
        raise InputError(
            f"{sheet.source} has {len(rows):,} rows of {width:,} columns; the limit for "
            f"assumptions is {MAX_CELLS:,} cells. Choose the sheet, or keep fewer assets."
        )
    cells = [cell for row in rows for cell in (*row.cells, *[""] * (width - len(row.cells)))]
    mark = decimal or settle_decimal(cells, sheet.separator, sheet.source, notes)
    texts = [
        "" if is_gap(cell) else " ".join(unescape(text(cell), sheet.separator).split())
        for cell in cells
    ]
    numbers = [_number(cell, mark) for cell in cells]
    return Grid(
        sheet.source,
        sheet.name,
        [f"line {row.line}" for row in rows],
        np.array(texts, object).reshape(len(rows), width),
        np.array(numbers, float).reshape(len(rows), width),
    )


def _number(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return parse_number(cell, mark)
    if ends := RANGE.fullmatch(cell):
        return float(
            np.array([parse_number(f"{end}%", mark) for end in ends.groups()], float).mean()
        )
    return parse_number(cell.rstrip("*†‡¹²³⁴⁵⁶⁷⁸⁹"), mark)


def plain(name: str) -> str:
    """Reduce a name for matching: '3. U.S. Small-Cap*' and 'US small cap' become alike."""
    bare = re.sub(r"^\(?\d{1,3}(?:[.)] ?| )(?=[^\W\d_])(?!y(?:ea)?r|mo)", "", name.casefold())
    return re.sub(r"[\W_¹²³⁰-⁹]", "", bare.replace("&", "and"))
