"""Reading a book from a TOML, JSON, CSV or Excel file."""

import dataclasses
import datetime
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import Field

from cvaropt._base.checks import check_choice
from cvaropt._base.documents import Schema, parse_document, read_document
from cvaropt._base.errors import InputError, warn
from cvaropt._base.files import PathLike
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.layouts.records import Table, read_table
from cvaropt.data.options import Notes, Options
from cvaropt.data.text.delimited import Row
from cvaropt.data.text.vocabulary import is_summary
from cvaropt.instruments.books.book import Book
from cvaropt.instruments.pricing import contracts, fixed_income
from cvaropt.instruments.pricing.market import UNITS, Factor

_TYPES: dict[str, type[contracts.Instrument]] = {
    "equity": contracts.Equity,
    "cash": contracts.Cash,
    "forward": contracts.Forward,
    "future": contracts.Future,
    "option": contracts.Option,
    "bond": fixed_income.Bond,
    "swap": fixed_income.Swap,
}
_SETTINGS = ("format", "date", "compounding")
_WORDS = ("type", "kind", "unit", "shock", "compounding")
_TEXTS = ("name", "spot", "curve", "format", "date", "maturity", "note")
_QUOTES = {"fx", *(role for kind in _TYPES.values() for role in kind.roles)}
_COLUMNS = sorted(
    {*_WORDS, *_TEXTS}
    | {field.name for field in dataclasses.fields(Factor)}
    | {field.name for kind in _TYPES.values() for field in dataclasses.fields(kind)}
)
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")
_DATE_LAYOUTS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%b-%d-%Y", "%d-%B-%Y", "%B-%d-%Y")
_SERIAL_ZERO = datetime.date(1899, 12, 30)  # from which spreadsheets count days
# A letter makes a cell a name, unless it is the exponent of a number.
_NAME = re.compile(r"^e|(?!e[-+]?\d+$)[^\W\d]", re.IGNORECASE)
# Where a record stands in its file, and its fields.
_Record = tuple[str, dict[str, Any]]


class _Document(Schema):
    description: str = ""
    date: Any = None
    compounding: str = "continuous"
    factors: dict[str, Any] = Field(default_factory=dict)
    position: list[dict[str, Any]] = Field(default_factory=list)


def read_book(path: PathLike, *, decimal: str | None = None, encoding: str | None = None) -> Book:
    """Read a book: a .toml or .json document, or a table (CSV, Excel) with a row a position.

    `decimal` and `encoding` settle a table in which they are ambiguous.

    Parameters
    ----------
    path : str or Path
    decimal, encoding : str, optional

    Examples
    --------
    >>> row = {"name": "shares", "type": "equity", "quantity": 10, "spot": "X"}
    >>> pd.DataFrame([row]).to_csv("book.csv", index=False)
    >>> co.instruments.read_book("book.csv").at({"X": 25}).value
    250.0
    """
    notes = Notes()
    if Path(path).suffix.lower() in (".toml", ".json"):
        document = parse_document(read_document(path), _Document, "book", 1, str(path))
        records = list(_from_document(document, str(path)))
    else:
        table = read_table(path, _COLUMNS, notes, Options(decimal=decimal, encoding=encoding))
        settings, records = _from_table(table, notes)
        document = parse_document(settings, _Document, "book", 1, table.source)
    with _at(str(path)):
        today = None if document.date is None else _date(document.date, "date")
    positions: dict[str, Any] = {}
    factors: dict[str, Any] = {}
    for place, fields in records:
        name = fields.pop("name", None)
        with _at(place if name is None else f"{place} ({name!r})"):
            if not isinstance(name, str) or not name.strip():
                raise InputError("name is required, as text.")
            made = _build(fields, today)
            known = factors if isinstance(made, Factor) else positions
            if name in known:
                raise InputError("this name is taken already. Give each one its own.")
            known[name] = made
    if not positions:
        raise InputError(f"{path} holds no position. Add a row, or in TOML a [[position]] table.")
    told = list(notes.tell())
    with _at(str(path)):
        book = Book(positions, factors, compounding=document.compounding)
    if unused := [repr(name) for name in factors if name not in book._factors]:
        told.append(f"{path}: no position uses the factor {listing(unused)}. Check the spelling.")
        warn(told[-1])
    if fixed := [
        repr(n) for n, p in positions.items() if not isinstance(getattr(p, "spot", ""), str)
    ]:
        told.append(
            f"{path}: the spot of {listing(fixed)} is a number, so it never moves. "
            "To measure its risk, give the name of a factor."
        )
        warn(told[-1])
    return Book(positions, factors, compounding=document.compounding, notes=told)


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _from_document(document: _Document, source: str) -> Iterator[_Record]:
    for name, given in document.factors.items():
        fields = given if isinstance(given, Mapping) else {"level": given}
        yield f"{source}, factor", {**fields, "name": name, "type": "factor"}
    for number, fields in enumerate(document.position, 1):
        yield f"{source}, position {number}", dict(fields)


def _from_table(table: Table, notes: Notes) -> tuple[dict[str, Any], list[_Record]]:
    header = [re.sub(r"[\s-]+", "_", heading.strip().lower()) for heading in table.header]
    header = ["note" if heading in _REMARKS else heading for heading in header]
    for required in ("name", "type", "quantity"):
        if required not in header:
            raise InputError(
                f"{table.source} has no column {required!r}. A book needs the columns name, type "
                "and quantity, and one for each term of its instruments."
            )
    for place, heading in enumerate(header):
        filled = any(table.text(row, place) for row in table.rows)
        # A first column with no heading is the index that pandas writes.
        if filled and heading not in _COLUMNS and (heading or place):
            raise InputError(
                f"{table.source}: unknown column {table.header[place]!r}."
                f"{did_you_mean(heading, _COLUMNS)} To have a column ignored, call it 'note'."
            )
        if heading in _COLUMNS and heading != "note" and heading in header[:place]:
            raise InputError(f"{table.source}: the column {heading!r} is repeated. Keep one.")
    settings: dict[str, Any] = {}
    records = []
    for row in table.rows:
        cells = {h: c for c, h in enumerate(header) if h and table.text(row, c) not in ("", "-")}
        fields = {heading: _cell(table, row, column, heading) for heading, column in cells.items()}
        if "level" in fields and "%" in table.text(row, cells["level"]):
            fields["level"] /= UNITS.get(fields.get("unit", "decimal"), 1)
        for key in fields.keys() & _SETTINGS:
            if settings.setdefault(key, fields[key]) != fields.pop(key):
                raise InputError(f"{table.place(row)}: {key} differs from an earlier row's.")
        if "type" not in fields and is_summary(str(fields.get("name", ""))):
            notes.warning(f"{table.place(row)}: skipped {fields['name']!r}, which has no type.")
        elif fields:
            records.append((table.place(row), fields))
    return {"format": "cvaropt-book/1", **settings}, records


def _cell(table: Table, row: Row, column: int, heading: str) -> Any:
    text = table.text(row, column)
    if heading in _WORDS:
        return unicodedata.normalize("NFKC", text).lower().rstrip(".")
    if heading in ("date", "maturity") and re.fullmatch(r"[3-7]\d{4}", text):
        return str(_SERIAL_ZERO + datetime.timedelta(int(text)))
    if heading in _TEXTS or (heading in _QUOTES and _NAME.search(text)):
        return text
    number = table.number(row, column)
    if math.isnan(number):
        raise InputError(f"{table.place(row)}: {heading} is {text!r}. Give a number, or nothing.")
    return number


def _build(fields: dict[str, Any], today: datetime.date | None) -> contracts.Instrument | Factor:
    if "type" not in fields:
        raise InputError(f"type is required: one of {', '.join(_TYPES)}.")
    word = check_choice(fields.pop("type"), "type", [*_TYPES, "factor"])
    kind: Any = _TYPES.get(word, Factor)
    fields.pop("note", None)
    terms = {field.name: field for field in dataclasses.fields(kind)}
    if "maturity" in fields and "years" in terms and kind is not Factor:
        if "years" in fields:
            raise InputError("give years or maturity, not both.")
        by_months = issubclass(kind, fixed_income.FixedIncome)
        fields["years"] = _years(today, _date(fields.pop("maturity"), "maturity"), by_months)
    for key in fields:
        if key not in terms:
            hint = did_you_mean(key, [*terms, "maturity"] if "years" in terms else terms)
            raise InputError(
                f"type {word!r} has no field {key!r}.{hint or ' It has ' + ', '.join(terms) + '.'}"
            )
    for key, term in terms.items():
        if key not in fields and (key == "quantity" or term.default is dataclasses.MISSING):
            raise InputError(f"{'years or maturity' if key == 'years' else key} is required.")
    return kind(**fields)


def _date(value: Any, name: str) -> datetime.date:
    """Read a date that can mean only one day."""
    written = "-".join(re.split(r"[-/., ]+", re.sub(r"[T ]\d\d:.*", "", str(value))))
    readings = set()
    for layout in _DATE_LAYOUTS:
        with suppress(ValueError):
            readings.add(datetime.datetime.strptime(written, layout).date())
    if len(readings) != 1:
        fault = "could be day or month first" if readings else "is not a full date"
        raise InputError(f"{name} {value!r} {fault}. Write it as YYYY-MM-DD.")
    return readings.pop()


def _years(today: datetime.date | None, end: datetime.date, by_months: bool) -> float:
    if today is None:
        raise InputError("maturity needs the book's valuation date. Give `date`, or use years.")
    if end < today or (by_months and end == today):
        raise InputError(f"maturity {end} has passed by {today}. Remove the position.")
    if not by_months:
        return (end - today).days / 365
    # 30E/360, with the last day of February as the 30th, keeps coupons a whole period apart.
    start_day, end_day = (
        30 if (date + datetime.timedelta(1)).day == 1 else min(date.day, 30)
        for date in (today, end)
    )
    days = 360 * (end.year - today.year) + 30 * (end.month - today.month) + end_day - start_day
    return max(days, 1) / 360
