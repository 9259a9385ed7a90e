"""Which sheet of a workbook has the assumptions that are meant, and which has their matrix."""

import itertools
from collections import Counter
from dataclasses import replace

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import listing
from cvaropt.data.assumptions import headings
from cvaropt.data.assumptions.correlations import diagonal, is_matrix
from cvaropt.data.assumptions.forecasts import Forecasts, find_forecasts, is_forecasts
from cvaropt.data.assumptions.grid import Grid, grid_of, plain
from cvaropt.data.options import Notes, Options, option
from cvaropt.data.sources import FrameSheet, Sheet, open_sheets
from cvaropt.data.text import vocabulary
from cvaropt.data.text.delimited import Row, TextSheet


def holds_assumptions(sheet: Sheet) -> bool:
    """Tell from the corner of a sheet, so that it is not taken for a history."""
    if isinstance(sheet, FrameSheet):
        return False
    every = (row for row, _ in sheet.scan()) if isinstance(sheet, TextSheet) else sheet.rows()
    rows = [Row(row.line, row.cells[:40]) for row in itertools.islice(every, 20)]
    words = Counter(c for row in rows for c in row.cells if isinstance(c, str) and c[:1].isalpha())
    twice = sum(times > 1 for times in words.values())  # as a matrix has its names
    if twice < 2 and not headings.VOLATILITY.search(" ".join(words)):
        return False
    grids = (grid_of(sheet, rows, mark, Notes()) for mark in ".,")
    return any(is_forecasts(grid) or is_matrix(grid) for grid in grids)


def open_table(
    path: PathLike, options: Options, currency: str | None, notes: Notes
) -> tuple[Forecasts, list[Grid]]:
    """Return the table, and the sheets that may hold its matrix, likeliest first."""
    sheets = open_sheets(path, replace(options, sheet=None), notes)
    asked = sheets if options.sheet is None else open_sheets(path, options, notes)
    sheets = [sheet for sheet in asked if sheet.source not in {s.source for s in sheets}] + sheets
    grids, refusal = [], None
    for sheet in sheets:
        try:
            grids.append(grid_of(sheet, sheet.rows(), options.decimal, notes))
        except InputError as error:  # a long history may share the workbook
            refusal = refusal or error
    every = _tables(grids) or _tables([grid.turned() for grid in grids])
    if not (tables := [t for t in every if t.grid.source in {sheet.source for sheet in asked}]):
        raise refusal or InputError(
            f"{path} has no table of assumptions. Expected a row an asset, with columns headed "
            "like 'Expected return' and 'Volatility' on one sheet, and a matrix of correlations."
        )

    def merit(table: Forecasts) -> tuple[int, ...]:
        title, best = table.grid.title, max(table.returns.values(), key=headings.merit)
        past = headings.PAST.search(f"{table.grid.name} {best}")
        return currency in headings.currencies(title), not past, headings.edition(best)

    table = max(tables, key=merit)
    if len(tables) > 1:
        notes.warning(f"Read {table.grid.source}. For another sheet, use {option('sheet')}.")
    cells = Counter(plain(cell) for grid in grids for cell in grid.texts[grid.worded])
    table = replace(table, echoed=frozenset(cell for cell, times in cells.items() if times > 1))
    return _one_currency(table, currency, notes), _companions(table, every, grids)


def _tables(grids: list[Grid]) -> list[Forecasts]:
    return [table for grid in grids if (table := find_forecasts(grid, diagonal(grid)))]


def _companions(table: Forecasts, tables: list[Forecasts], grids: list[Grid]) -> list[Grid]:
    """Its own sheet, then those whose titles agree with its own, then the nearest."""
    place = [grid.source for grid in grids].index(table.grid.source)
    own = table.grid.title

    def clashes(grid: Grid) -> tuple[bool, ...]:
        theirs, mine = headings.currencies(grid.title), headings.currencies(own)
        return (
            bool(theirs and mine and not theirs & mine),
            bool(headings.PAST.search(grid.name)) != bool(headings.PAST.search(table.grid.name)),
            headings.edition(grid.name) not in (0, headings.edition(own)),
        )

    others = sorted(grids[place + 1 :] + grids[:place][::-1], key=clashes)
    # The matrix on another table's own sheet is that table's.
    rivals = {other.grid.source for other in tables}
    return [table.grid, *(g for g in others if g.source not in rivals and not clashes(g)[0])]


def _one_currency(table: Forecasts, currency: str | None, notes: Notes) -> Forecasts:
    """Keep one currency's rows, where each asset is given in several."""
    found = [p for p, h in table.labels.items() if vocabulary.fold(h) in vocabulary.CURRENCIES]
    if not found or len(set(table.names())) == len(table.rows):
        stated = headings.currencies(" ".join([table.grid.title, *table.returns.values()]))
        if currency and stated and currency not in stated:
            notes.warning(
                f"{table.grid.source} speaks of {listing(sorted(stated))}, and assumptions are "
                f"not converted. Use those that are stated in {currency}."
            )
        return table
    codes = table.grid.texts[table.rows, found[0]]
    if currency not in codes:
        raise InputError(
            f"{table.grid.source} gives its assumptions in {listing(dict.fromkeys(codes), 12)}. "
            f"Choose one with {option('currency')}."
        )
    return replace(table, rows=list(itertools.compress(table.rows, codes == currency)))
