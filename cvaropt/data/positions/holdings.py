"""Readers of weights and holdings."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.layouts import vocabulary
from cvaropt.data.layouts.records import Table, read_table
from cvaropt.data.options import Notes, Options
from cvaropt.data.text.date_text import is_date
from cvaropt.data.text.delimited import Row
from cvaropt.data.text.numbers import is_gap, is_number, is_percent, parse_number

_HEADINGS = vocabulary.ASSET + vocabulary.WEIGHT + vocabulary.SHARES + vocabulary.MONEY
_AS_OF = ("date", "asof", "asofdate", "reportdate", "valuationdate", "datum", "stichtag", "fecha")
_SHORT = ("short", "s", "sell")


def read_weights(
    path: PathLike,
    *,
    column: str | None = None,
    units: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read weights by asset, as fractions, from a table or from a result saved as JSON.

    Parameters
    ----------
    column
        The heading of the weights, where it is not a usual one.
    units : {"decimal", "percent"}
        How weights without a percent sign are written. By default their total tells.

    Weights are never rescaled to total 100%. The other parameters are those of `read_prices`.
    """
    if units is not None:
        check_choice(units, "units", ("decimal", "percent"))
    notes = Notes()
    if Path(path).suffix.lower() == ".json":
        weights = _saved_weights(path)
    else:
        options = Options(sheet=sheet, decimal=decimal, encoding=encoding)
        table, name, place = _open(path, column, vocabulary.WEIGHT, options, notes)
        weights = _figures(table, name, place, notes)
        if not weights.index.is_unique:
            twice = weights.index[weights.index.duplicated()][0]
            lines = [row.line for row in table.rows if table.text(row, name) == twice]
            raise InputError(
                f"{table.source}: {twice!r} is repeated, on lines {listing(lines)}. Give it once."
            )
        if _in_percent(table, place, weights, units, notes):
            weights /= 100
    if abs(weights.sum() - 1) > 0.005:
        notes.warning(f"{path}: the weights total {weights.sum():.2%}. They are used as given.")
    return _named(weights, "weight", notes)


def read_holdings(
    path: PathLike,
    *,
    column: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read what is held of each asset. Several lots of one asset are added up.

    The column of quantities is read or, without one, that of market values. The result is named
    ``"shares"`` or ``"value"`` after it, or ``"holding"`` where the heading does not tell.
    The parameters are those of `read_weights`.
    """
    notes = Notes()
    options = Options(sheet=sheet, decimal=decimal, encoding=encoding)
    table, name, place = _open(path, column, vocabulary.SHARES + vocabulary.MONEY, options, notes)
    heading = vocabulary.fold(table.header[place])
    if column is None and (heading in vocabulary.WEIGHT or _signed(table, place)):
        raise InputError(
            f"{table.source} holds weights, not holdings. Give a column of quantities or values."
        )
    worth = vocabulary.find(table.header, vocabulary.MONEY)
    if column is None and worth is not None and (bare := _uncounted(table, name, place, worth)):
        notes.warning(
            f"{table.source}: {listing(bare)} has a value but no quantity, so the column "
            f"{table.header[worth]!r} was read for every asset."
        )
        place, heading = worth, vocabulary.fold(table.header[worth])
    holdings = _figures(table, name, place, notes)
    if heading in vocabulary.MONEY and len(money := _distinct(table, vocabulary.CURRENCIES)) > 1:
        notes.warning(
            f"{table.source} lists the currencies {listing(money)}. Values are not converted: "
            f"check that {table.header[place]!r} is all in one currency."
        )
    if not holdings.index.is_unique:
        if len(dates := _distinct(table, _AS_OF)) > 1:
            raise InputError(
                f"{table.source} repeats assets on the dates {listing(dates, 3)}. Keep one date's "
                "holdings or, if the rows are lots to add up, head that column 'purchased'."
            )
        twice = holdings.index[holdings.index.duplicated()].unique()
        notes.warning(f"{table.source}: added up the lots of {listing(map(repr, twice))}.")
        holdings = holdings.groupby(level=0, sort=False).sum()
    unit = (
        "shares"
        if heading in vocabulary.SHARES
        else "value"
        if heading in vocabulary.MONEY
        else "holding"
    )
    return _named(holdings, unit, notes)


def parse_weights(text: str) -> pd.Series | list[float]:
    """Read ``A=0.6,B=40%`` or ``0.6,0.4``. With semicolons between them, 0,6 is a number."""
    separator = ";" if ";" in text else ","
    names, numbers = [], []
    for entry in filter(None, map(str.strip, text.split(separator))):
        name, _, figure = entry.rpartition("=")
        number = parse_number(figure.strip(), "," if "," in figure else ".")
        if number is None or math.isnan(number) or bool(name) != ("=" in text):
            raise InputError(f"--weights: cannot read {entry!r}. Write A=0.6,B=40% or name a file.")
        names.append(name.strip())
        numbers.append(number)
    if sum(map(abs, numbers)) > 20 and "%" not in text:
        raise InputError(
            f"--weights total {sum(numbers):g}. Write fractions such as 0.6, or percent as 60%."
        )
    return pd.Series(numbers, names) if "=" in text else numbers


def _named(figures: pd.Series, name: str, notes: Notes) -> pd.Series:
    figures = figures.rename(name).rename_axis("asset")
    figures.attrs["notes"] = notes.tell()
    return figures


def _saved_weights(path: PathLike) -> pd.Series:
    from cvaropt._base.documents import read_document

    document = read_document(path)
    weights = document.get("weights", document)
    numbers = weights.values() if isinstance(weights, dict) else ()
    if not numbers or not all(type(n) in (int, float) and abs(n) < 1e100 for n in numbers):
        raise InputError(f'{path} must hold weights by asset, as in {{"weights": {{"A": 1.0}}}}.')
    return pd.Series(weights, dtype=float)


def _open(
    path: PathLike, column: str | None, wanted: tuple[str, ...], options: Options, notes: Notes
) -> tuple[Table, int, int]:
    """Return the table, and the places of its names and of its figures."""
    table = _upright(read_table(path, (*_HEADINGS, *filter(None, [column])), notes, options))
    header, source = table.header, table.source
    numeric: list[int] = []
    textual: list[int] = []
    for place in range(len(header)):
        if cells := [row.cells[place] for row in table.rows if not is_gap(row.cells[place])]:
            (numeric if 2 * sum(map(is_number, cells)) >= len(cells) else textual).append(place)
    name = vocabulary.find(header, vocabulary.ASSET)
    if name is None:
        name = next((p for p in textual if not is_date(table.rows[0].cells[p])), 0)
    numeric = [place for place in numeric if place != name]
    if column is not None:
        if column.casefold() not in (known := list(map(str.casefold, header))):
            raise InputError(f"{source} has no column {column!r}.{did_you_mean(column, header)}")
        return table, name, known.index(column.casefold())
    # Position may head the quantities, or the words long and short.
    figures = vocabulary.find([h if p in numeric else "" for p, h in enumerate(header)], wanted)
    if figures is None and not numeric:
        figures = vocabulary.find(header, wanted)
    if figures is None and wanted is vocabulary.WEIGHT and "%" in header:
        figures = header.index("%")
    if figures is None and len(numeric) > 1:
        numeric = [place for place in numeric if header[place]] or numeric
    if figures is None and len(numeric) != 1:
        found = listing(repr(header[p] or f"column {p + 1}") for p in numeric) or "none"
        raise InputError(
            f"{source} must have one column of names and one of figures; its columns of figures "
            f"are {found}. Head the right one {wanted[0]!r}, or name it with column= in Python."
        )
    figures = numeric[0] if figures is None else figures
    if figures == name:
        raise InputError(f"{source} has no column of asset names. Add one, headed 'asset'.")
    rivals = [p for p in numeric if p != figures and vocabulary.fold(header[p]) in wanted]
    notes.add(
        f"{source}: read the column {header[figures] or figures + 1!r}.",
        warning=any(wanted is vocabulary.WEIGHT or header[p] == header[figures] for p in rivals),
    )
    return table, name, figures


def _upright(table: Table) -> Table:
    """Turn a table that has the names across and one row of figures."""
    if len(table.rows) != 1:
        return table
    line, cells = table.rows[0]
    corner = vocabulary.fold(table.header[0]) in vocabulary.ASSET
    pairs = [(n, c) for n, c in zip(table.header, cells, strict=True) if n][corner:]
    if pairs and not is_number(pairs[0][1]) and not is_gap(pairs[0][1]):
        pairs = pairs[1:]
    fields = any(vocabulary.fold(name) in _HEADINGS and len(name) > 2 for name, _ in pairs)
    if len(pairs) < 2 or fields:
        return table
    return replace(table, header=["", ""], rows=[Row(line, list(pair)) for pair in pairs])


def _figures(table: Table, name: int, place: int, notes: Notes) -> pd.Series:
    names: list[str] = []
    numbers: list[float] = []
    since = 0  # where the rows of the next subtotal start
    short = _shorts(table, notes)
    for row in table.rows:
        label, number = table.text(row, name), table.number(row, place)
        if row.line in short:
            number = -abs(number)
        said = any(vocabulary.is_summary(table.text(row, p)) for p in range(len(row.cells)))
        # Total is also a company, so a total has to add up.
        sums = [sum(numbers), sum(numbers[since:])] if numbers and (said or not label) else []
        if row is table.rows[0] and _is_total(label):
            sums = [float(np.nansum([table.number(other, place) for other in table.rows[1:]]))]
        if (_is_total(label) and math.isnan(number)) or any(
            math.isclose(number, total, rel_tol=0.005, abs_tol=1e-9) for total in sums
        ):
            notes.add(f"{table.place(row)}: skipped a total.")
            since = len(numbers)
        elif not label and not math.isnan(number):
            raise InputError(f"{table.place(row)}: the figure {number:g} has no asset. Name it.")
        elif label and math.isnan(number):
            raise InputError(f"{table.place(row)}: {label!r} has no figure. Write 0 for none.")
        elif label:
            if _is_total(label):
                notes.warning(
                    f"{table.place(row)}: {label!r} is not the sum of the rows above it, so it was "
                    "read as an asset."
                )
            names.append(label)
            numbers.append(number)
    if not names:
        raise InputError(f"{table.source} lists no asset. Export it again.")
    return pd.Series(numbers, names, dtype=float)


def _is_total(label: str) -> bool:
    return re.fullmatch(r"(?i)(sub|\w+ )?totals?:?|sum", label) is not None


def _distinct(table: Table, headings: tuple[str, ...]) -> list[str]:
    """Return what the column with one of these headings holds, if there is one."""
    place = vocabulary.find(table.header, headings)
    cells = () if place is None else (table.text(row, place) for row in table.rows)
    return [cell for cell in dict.fromkeys(cells) if not is_gap(cell)]


def _uncounted(table: Table, name: int, place: int, worth: int) -> list[str]:
    """Name the lines, such as cash, that have a value and no quantity."""
    rows = (r for r in table.rows if is_gap(r.cells[place]) and is_number(r.cells[worth]))
    labels = (table.text(row, name) for row in rows)
    return [repr(label) for label in labels if label and not vocabulary.is_summary(label)]


def _shorts(table: Table, notes: Notes) -> set[int]:
    """Return the lines that a column such as Side marks as short."""
    for place, heading in enumerate(table.header):
        if vocabulary.fold(heading) in vocabulary.SIDE:
            sides = {row.line: vocabulary.fold(table.text(row, place)) for row in table.rows}
            if lines := {line for line, side in sides.items() if side in _SHORT}:
                notes.add(f"{table.source}: what {heading!r} marks as short is negative.")
                return lines
    return set()


def _signed(table: Table, place: int) -> bool:
    return any(is_percent(row.cells[place]) for row in table.rows)


def _in_percent(
    table: Table, place: int, weights: pd.Series, units: str | None, notes: Notes
) -> bool:
    """Whether the weights are percent without the sign."""
    heading = table.header[place]
    if _signed(table, place):
        for row in table.rows:
            if not is_percent(row.cells[place]) and abs(table.number(row, place)) > 1:
                raise InputError(
                    f"{table.place(row)}: {table.text(row, place)!r} lacks the percent sign that "
                    "other weights have. Write them all alike."
                )
        return False
    if units is not None:
        return units == "percent"
    total, gross = weights.sum(), weights.abs().sum()
    said = "%" in heading or vocabulary.fold(heading) in ("percent", "pct")
    if (
        vocabulary.fold(heading) in vocabulary.SHARES + vocabulary.MONEY
        and not said
        and abs(total - 1) > 0.005
    ):
        raise InputError(
            f"{table.source}: the column {heading!r} holds amounts, not weights. Add a column "
            "'weight', or give the file as holdings."
        )
    # A workbook stores 60% as 0.6, whatever the heading says.
    if abs(total - 1) <= 0.005 or (gross <= 5 and not said):
        return False
    if abs(total - 100) <= 2 or (said and gross > 5):
        notes.add(f"{table.source}: read the weights as percent; they total {total:g}.")
        return True
    raise InputError(
        f"{table.source}: the weights total {total:g}, neither 1 nor 100, so they may be fractions "
        "or percent. Write them with percent signs, or in Python pass units='decimal' or 'percent'."
    )
