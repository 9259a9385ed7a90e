"""Writing results as JSON, CSV or a workbook: whole or not at all, and text stays text."""

import csv
import datetime
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base import dates
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike, atomic, check_target
from cvaropt._base.text import printable

_SUFFIXES = (".xlsx", ".csv", ".json")
_SHEET_ROWS, _SHEET_COLUMNS, _SHEET_NAME = 1_048_576, 16_384, 31
# Spreadsheets have no dates before 1900, and disagree on its first two months.
_FIRST_DAY = "1900-03-01"
# A spreadsheet would run such a text as a formula. Leading apostrophes are matched too, so that
# taking one off always undoes putting one on.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str, separator: str) -> str:
    """Undo `escape` in a file that has a separator. A workbook holds text as it is."""
    return text[1:] if separator and text.startswith("'") and _FORMULA.match(text) else text


def spelled(label: object) -> str:
    """Write a row's or a column's label: a date without its midnight, two levels as "A / B"."""
    if isinstance(label, tuple):
        return " / ".join(filter(None, map(spelled, label)))
    return dates.label(label)


def to_json(document: Any) -> str:
    """Write strict JSON: NaN and infinities become null, dates ISO text, pandas objects tables.

    A Series becomes an object by label, and a DataFrame an object of such objects, one a row.
    """
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def check_output(path: PathLike | None, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or is one of `inputs`."""
    if path is None:
        return
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot write {path}: the name must end in .xlsx, .csv or .json.")
    check_target(path, inputs)


def write_output(path: PathLike, tables: Mapping[str, pd.DataFrame], document: Any) -> None:
    """Write every table to a .xlsx, the first table to a .csv, or `document` to a .json."""
    check_output(path)
    suffix = Path(path).suffix.lower()
    with atomic(path) as scratch:
        if suffix == ".json":
            scratch.write_text(to_json(document) + "\n", encoding="utf-8")
        elif suffix == ".csv":
            _write_csv(scratch, next(iter(tables.values())))
        else:
            _write_workbook(scratch, tables)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        rows = value.itertuples(name=None)
        value = {row[0]: dict(zip(value.columns, row[1:], strict=True)) for row in rows}
    if isinstance(value, Mapping | pd.Series):
        return {str(_scalar(key)): _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | pd.Index):
        value = list(value) if value.ndim else value.item()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return _scalar(value)


def _scalar(value: Any) -> str | float | bool | None:
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return value if isinstance(value, str | int) else str(value)


def _cell(value: Any) -> str | float | bool | None:
    return spelled(value) if isinstance(value, tuple) else _scalar(value)


def _rows(table: pd.DataFrame) -> Iterator[list[Any]]:
    """Yield the header and the rows. An index that only counts rows is left out."""
    labelled = any(table.index.names) or not isinstance(table.index, pd.RangeIndex)
    names = [name or "" for name in table.index.names] if labelled else []
    yield [*names, *(str(_cell(column)) for column in table.columns)]
    for label, *cells in table.itertuples(name=None):
        labels = label if isinstance(table.index, pd.MultiIndex) else [label]
        yield [*(labels if labelled else ()), *cells]


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    # Control characters are spelled out: they steer a terminal, and cut rows short in some readers.
    rows = [
        [escape(printable(cell)) if isinstance(cell, str) else cell for cell in map(_cell, row)]
        for row in _rows(table)
    ]
    # Excel needs a byte-order mark to see UTF-8; plain ASCII is better off without one.
    plain = all(cell.isascii() for row in rows for cell in row if isinstance(cell, str))
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        csv.writer(file).writerows(rows)


def _write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    book = xlsxwriter.Workbook(path, {"in_memory": True, "remove_timezone": True})
    bold = book.add_format({"bold": True, "bottom": 1})
    day = book.add_format({"num_format": "yyyy-mm-dd", "align": "left"})
    moment = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss", "align": "left"})
    for title, table in tables.items():
        if len(table) >= _SHEET_ROWS or table.shape[1] + table.index.nlevels > _SHEET_COLUMNS:
            raise InputError(f"The table {title!r} is too large for a worksheet. Write a .csv.")
        sheet = book.add_worksheet(_sheet_name(title, book.sheetnames))
        rows = list(_rows(table))
        as_text = {place for row in rows for place, value in enumerate(row) if _too_early(value)}
        for line, row in enumerate(rows):
            for place, value in enumerate(row):
                cell = _cell(value)
                if isinstance(value, datetime.date) and cell and place not in as_text:
                    sheet.write_datetime(line, place, value, moment if "T" in str(cell) else day)
                elif isinstance(cell, str):
                    sheet.write_string(line, place, cell, None if line else bold)
                elif cell is not None:
                    sheet.write(line, place, cell)
        sheet.freeze_panes(1, 1)
        sheet.autofit()
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def _too_early(value: Any) -> bool:
    return isinstance(value, datetime.date) and value.isoformat() < _FIRST_DAY


def _sheet_name(title: str, taken: Iterable[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\]", " ", printable(title))[:_SHEET_NAME].strip("' ") or "Sheet"
    used = {name.casefold() for name in taken}
    name, count = stem, 1
    while name.casefold() in used:
        count += 1
        name = f"{stem[: _SHEET_NAME - 5]} {count}"
    return name
