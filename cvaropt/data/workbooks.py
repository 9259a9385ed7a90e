"""The cells of a workbook, and the checks that must come before its sheets are loaded."""

import datetime
import html
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.memory import check_memory
from cvaropt._base.text import listing
from cvaropt.data.text.delimited import BYTES_PER_CELL, Row
from cvaropt.data.text.numbers import Cell, parse_number

MAX_SHEET_CELLS = 50_000_000

Grid: TypeAlias = list[list[Any]]

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Z]+)(\d+)[^>]*[^/]>')
_ODS_TAG = re.compile(rb"<(?:\w+:)?(table|table-row|(?:covered-)?table-cell)(\s[^>]*)?/?>")
_ODS_REPEAT = re.compile(rb'number-(?:rows|columns)-repeated=["\'](\d{1,15})')
_XML_TAG = re.compile(r"<(?:\w+:)?(Worksheet|Row|Cell|Data)\b([^<>]*)>([^<]*)")
_XML_KEY = re.compile(r'\b(Name|Index|MergeAcross|Type)="([^"]*)"')
_FROM_1904 = re.compile(rb'date1904=["\'](?:1|true)|null-date[^>]*["\']1904-01-01')


@dataclass(frozen=True)
class GridSheet:
    """A worksheet."""

    source: str
    name: str
    filled: list[Row]
    separator: str = ""
    from_1904: bool = False  # its serial numbers count days from 1904, and not from 1900

    def rows(self) -> list[Row]:
        return self.filled


def as_cell(value: Any) -> Cell:
    """Turn a typed value into a cell: numbers stay numbers, and dates become ISO text."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    return float(value) if number else str(value)


def check_extent(archive: zipfile.ZipFile, member: str, source: str) -> None:
    """Refuse a sheet whose far corner alone would exhaust memory: sheets are loaded dense."""
    height = width = 0
    for height, width in (_ods_extents if member == "content.xml" else _extents)(archive, member):
        _check_cells(height, width, source)
    check_memory(height * width * BYTES_PER_CELL, f"Reading {source}", "Save the data as CSV.")


def _check_cells(height: int, width: int, source: str) -> None:
    if height * width > MAX_SHEET_CELLS:
        raise InputError(
            f"{source} has a sheet of {height:,} rows by {width:,} columns; the limit is "
            f"{MAX_SHEET_CELLS:,} cells. Clear any stray far cell, or save the data as CSV."
        )


def _extents(archive: zipfile.ZipFile, member: str) -> Iterator[tuple[int, int]]:
    """Yield the rows and columns that the filled cells of an .xlsx sheet span so far."""
    height = width = 0
    rest = b""
    with archive.open(member) as file:
        while chunk := file.read(1 << 22):
            if found := _FILLED_CELL.findall(rest + chunk):
                columns, lines = map(set, zip(*found, strict=True))
                letters = max(columns, key=lambda column: (len(column), column))[:4]
                number = sum((code - 64) * 26**power for power, code in enumerate(letters[::-1]))
                height, width = max(height, *(int(line[:12]) for line in lines)), max(width, number)
            rest = chunk[-200:]
            yield height, width


def _ods_extents(archive: zipfile.ZipFile, member: str) -> Iterator[tuple[int, int]]:
    """The same for .ods, which gives no addresses but counts of repeats, and loads every sheet."""
    row = column = height = width = 0
    largest = (0, 0)
    for tag in _ODS_TAG.finditer(archive.read(member)):
        attributes = tag[2] or b""
        repeats = int(found[1]) if (found := _ODS_REPEAT.search(attributes)) else 1
        if tag[1] == b"table":
            row = height = width = 0
        elif tag[1] == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value" in attributes:
                height, width = row, max(width, column)
                if height * width > largest[0] * largest[1]:
                    yield (largest := (height, width))


def open_workbook(raw: bytes, source: str, stem: str, wanted: str | int | None) -> list[GridSheet]:
    """Return the visible sheets that hold anything, or the one that is `wanted`."""
    try:
        names, grids = (_from_xml if is_xml_workbook(raw) else _by_calamine)(raw, source, wanted)
    except InputError:
        raise
    except BaseException as error:
        # A panic in Rust is no Exception.
        panic = type(error).__name__ == "PanicException"
        if not panic and (not isinstance(error, Exception) or isinstance(error, MemoryError)):
            raise
        if (old := _by_xlrd(raw, source, wanted)) is None:
            remedy = "Look for a date out of range" if panic else "Save it again, with no password"
            remedy = "Clear any stray far cell" if "limit" in str(error) else remedy
            raise InputError(
                f"{source} cannot be opened as a workbook ({error}). {remedy}."
            ) from None
        names, grids = old
    several, from_1904 = len(names) > 1, _counts_from_1904(raw)
    sheets = []
    for name, grid in grids.items():
        rows = (Row(line, list(map(as_cell, cells))) for line, cells in enumerate(grid, 1))
        if filled := [row for row in rows if row.cells.count("") < len(row.cells)]:
            unnamed = not several or re.fullmatch(r"(?i)(sheet|hoja|tabelle|feuil|data) ?\d*", name)
            place = f"{source}, sheet {name!r}" if several else source
            sheets.append(GridSheet(place, stem if unnamed else name, filled, "", from_1904))
    if not sheets:
        raise InputError(f"{source}: {listing(map(repr, grids))} is empty. Export it again.")
    return sheets


def is_xml_workbook(raw: bytes) -> bool:
    """Whether this is Excel's XML format of 2003, which fund houses serve as .xls."""
    return raw.lstrip(b"\xef\xbb\xbf \r\n")[:1] == b"<" and b":office:spreadsheet" in raw[:2000]


def _from_xml(
    raw: bytes, source: str, wanted: str | int | None
) -> tuple[list[str], dict[str, Grid]]:
    """Follow the tags without a parser, since such files are often not well formed."""
    grids: dict[str, Grid] = {}
    grid: Grid = []
    width = merged = 0
    for tag in _XML_TAG.finditer(raw.decode(errors="replace")):
        keys = {key: html.unescape(value) for key, value in _XML_KEY.findall(tag[2])}
        if tag[1] == "Worksheet":
            grid, width = grids.setdefault(keys.get("Name", ""), []), 0
        elif tag[1] == "Row":
            _check_cells(height := int(keys.get("Index", len(grid) + 1)), max(width, 50), source)
            grid += [[] for _ in range(height - len(grid))]
            merged = 0
        elif tag[1] == "Cell":
            column = int(keys.get("Index", len(grid[-1]) + merged + 1))
            _check_cells(len(grid), width := max(width, column), source)
            grid[-1] += [""] * (column - len(grid[-1]))
            merged = int(keys.get("MergeAcross", 0))
        elif not tag[2].endswith("/"):
            words = html.unescape(tag[3]).removesuffix("T00:00:00.000")
            number = parse_number(words, ".") if keys.get("Type") == "Number" else None
            grid[-1][-1] = words if number is None or number != number else number
    names = list(grids)
    return names, grids if wanted is None else {
        (n := _find_sheet(names, str(wanted), source)): grids[n]
    }


def _by_calamine(
    raw: bytes, source: str, wanted: str | int | None
) -> tuple[list[str], dict[str, Grid]]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    grids = {}
    for name in names if wanted is None else [_find_sheet(book.sheet_names, str(wanted), source)]:
        sheet = book.get_sheet_by_name(name)
        bottom, right = sheet.end or (0, 0)
        _check_cells(bottom + 1, right + 1, source)
        grids[name] = _unmerged(sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges)
    return book.sheet_names, grids


def _by_xlrd(
    raw: bytes, source: str, wanted: str | int | None
) -> tuple[list[str], dict[str, Grid]] | None:
    """Read an .xls file whose container is not quite as specified, as vendors' programs write."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return {xlrd.XL_CELL_ERROR: "", xlrd.XL_CELL_BOOLEAN: bool(cell.value)}.get(
            cell.ctype, cell.value
        )

    try:
        book = _open_old(raw, formatting_info=True)
        names, grids = book.sheet_names(), {}
        for name in names if wanted is None else [_find_sheet(names, str(wanted), source)]:
            if not (sheet := book.sheet_by_name(name)).visibility or wanted is not None:
                merged = [((a, c), (b - 1, d - 1)) for a, b, c, d in sheet.merged_cells]
                grids[name] = _unmerged([list(map(value, r)) for r in sheet.get_rows()], merged)
    except InputError:
        raise
    except Exception:  # xlrd fails on a damaged file in many ways
        return None
    return names, grids


def _open_old(raw: bytes, **options: Any) -> Any:
    import xlrd

    return xlrd.open_workbook(
        file_contents=raw,
        logfile=io.StringIO(),
        on_demand=True,
        ignore_workbook_corruption=True,
        **options,
    )


def _counts_from_1904(raw: bytes) -> bool:
    try:
        if not raw.startswith(b"PK"):
            return bool(_open_old(raw).datemode)
        archive = zipfile.ZipFile(io.BytesIO(raw))
        members = {"xl/workbook.xml", "content.xml"} & set(archive.namelist())
        return any(_FROM_1904.search(archive.open(name).read(1 << 20)) for name in members)
    except Exception:  # what only calamine can open is taken to count as nearly all books do
        return False


def _unmerged(grid: Grid, merged: Any) -> Grid:
    """A name or date merged down a column stands for each of its rows."""
    for (top, left), (bottom, right) in merged or ():
        inside = top < len(grid) and left == right < len(grid[top])
        if inside and not isinstance(grid[top][left], float | int):
            for row in grid[top + 1 : bottom + 1]:
                row[left] = grid[top][left]
    return grid


def _find_sheet(names: list[str], wanted: str, source: str) -> str:
    known = {str(number): name for number, name in enumerate(names, 1)}
    known |= {name.casefold(): name for name in names}
    if wanted.casefold() not in known:
        raise InputError(
            f"{source} has no sheet {wanted!r}. Its sheets, counted from 1, are "
            f"{listing(map(repr, names), 20)}."
        )
    return known[wanted.casefold()]
