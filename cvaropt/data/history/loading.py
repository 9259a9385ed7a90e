"""From files to one table of figures: which sheets and tables are read, and what is empty."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import listing
from cvaropt.data.assumptions.sheets import holds_assumptions
from cvaropt.data.history.kinds import looks_like_returns
from cvaropt.data.history.panel import Panel, join
from cvaropt.data.history.selection import Selection, within
from cvaropt.data.layouts.blocks import Block, find_blocks, unroll_months
from cvaropt.data.layouts.bulk import frame_block, text_block
from cvaropt.data.layouts.columns import Roles, find_roles
from cvaropt.data.layouts.orientation import TableReader
from cvaropt.data.options import Notes, Options, count, option
from cvaropt.data.sources import FrameSheet, Sheet, open_sheets
from cvaropt.data.text import vocabulary
from cvaropt.data.text.delimited import TextSheet
from cvaropt.data.text.numbers import text

Paths: TypeAlias = PathLike | Iterable[PathLike]

_MISSING_CODES = (-99.99, -999, -999.99, -9999, -99999)


def load(paths: Iterable[Paths], options: Options, notes: Notes) -> tuple[Panel, list[Panel]]:
    """Read and join the files. Also return what each of them held."""
    files: list[Any] = [
        file
        for entry in paths
        for file in (
            [entry]
            if isinstance(entry, str | os.PathLike)
            or hasattr(entry, "shape")
            or not isinstance(entry, Iterable)
            else entry
        )
    ]
    if not files:
        raise InputError("No file was given. Name one or more files of prices or returns.")
    selection = Selection(options)
    parts = [part for file in files for part in _read_file(file, options, selection, notes)]
    order = selection.check()
    if not parts:
        raise InputError("No asset is left to read. Check assets and exclude.")
    source = str(files[0]) if len(files) == 1 else f"the {len(files)} files"
    panel = within(join(parts, source, notes), options.start, options.end)
    if options.currency is not None and not panel.dated and options.currency._converts:
        raise InputError(f"{source} has no dates, so exchange rates cannot be matched to it.")
    if order:
        places = {name: place for place, name in enumerate(panel.assets)}
        panel = panel.columns(np.array([places[name] for name in order if name in places]))
    empty = np.asarray(np.isnan(panel.values).all(axis=0))
    if empty.all():
        raise InputError(f"{source} has no figures for {listing(map(repr, panel.assets))}.")
    if empty.any():
        names = [repr(name) for name, gone in zip(panel.assets, empty, strict=True) if gone]
        notes.warning(
            f"Dropped {count(len(names), 'asset')} with no figures: {listing(names, 12)}."
        )
        panel = panel.columns(np.flatnonzero(~empty))
    return panel, parts


def _read_file(path: PathLike, options: Options, selection: Selection, notes: Notes) -> list[Panel]:
    sheets = open_sheets(path, options, notes)
    assumed = [sheet for sheet in sheets if holds_assumptions(sheet)]
    rest = [sheet for sheet in sheets if not any(sheet is other for other in assumed)]
    tables = [table for sheet in rest if (table := _find_table(sheet, options, notes))]
    if assumed and not any(roles.dates or len(block.lines) > 200 for block, roles in tables):
        raise InputError(
            f"{assumed[0].source} holds assumptions (returns, volatilities or correlations), "
            "not a history. Give it with --assumptions (in Python, read_assumptions)."
        )
    if not tables:
        rows = sheets[0].rows()
        seen = (
            f"; line {rows[-1].line} reads {list(map(text, rows[-1].cells[:4]))!s:.120}"
            if rows
            else ""
        )
        raise InputError(
            f"{path} has no rows of figures{seen}. Expected a header, and a row a date with a "
            "number for each asset."
        )
    tables = [table for table in tables if table[1].dates] or tables[:1]
    longest = max(len(block.lines) for block, _ in tables)
    main = min((b for b, _ in tables if len(b.lines) >= min(3, longest)), key=_tab_rank)
    tables.sort(key=lambda table: table[0] is not main)

    # Further sheets are joined if they hold other assets of the same sort.
    panels: dict[str, Panel] = {}
    left = {sheet.source: "no dated figures" for sheet in sheets}
    for block, roles in tables:
        own, place = Notes(), block.sheet.source
        try:
            panel = TableReader(block, roles, options, selection, own).read()
        except InputError as error:
            if not panels:
                hint = f" For another sheet, use {option('sheet')}." * (len(sheets) > 1)
                raise InputError(f"{error}{hint}") from None
            left[place] = str(error).removeprefix(place).strip(":,. ")
            continue
        panel = panel and _without_codes(panel, own)
        if panel and (reason := _misfit(panel, list(panels.values()))):
            left[place] = reason
            continue
        del left[place]
        if panel:
            panels[place] = panel
            notes.entries |= own.entries
    if len(sheets) > 1:
        others = listing((f"{_tab(place)} ({why})" for place, why in left.items()), 10)
        notes.add(
            f"{path}: read the sheet{'s' * (len(panels) > 1)} {listing(map(_tab, panels), 10)}"
            f"{f', and left out {others}' * bool(left)}. To read one sheet, use {option('sheet')}.",
            warning=len(tables) > 1,
        )
    return list(panels.values())


def _tab_rank(block: Block) -> int:
    """A sheet called Close goes before one called Volume."""
    rank = vocabulary.field_rank(block.sheet.name)
    return vocabulary.PRICE if rank is None else rank


def _tab(source: str) -> str:
    return source.rpartition(", sheet ")[2]


def _misfit(panel: Panel, others: list[Panel]) -> str | None:
    if not others:
        return None
    if any(set(panel.assets) & set(other.assets) for other in others):
        return "repeats the names of assets"
    if panel.unit != others[0].unit:
        return "another frequency"
    if looks_like_returns(panel) != looks_like_returns(others[0]):
        return "another kind of figure"
    return None


def _find_table(sheet: Sheet, options: Options, notes: Notes) -> tuple[Block, Roles] | None:
    if isinstance(sheet, FrameSheet):
        blocks = [frame_block(sheet)] if sheet.frame.size else []
    elif isinstance(sheet, TextSheet) and (block := text_block(sheet, options.decimal)):
        blocks = [block]
    else:
        blocks = find_blocks(sheet)
    # A few dated lines among the titles are not a table.
    longest = max((len(block.lines) for block in blocks), default=0)
    if len(blocks) > 1 and len(blocks[0].lines) < min(3, longest):
        notes.warning(f"{sheet.source}: took line {blocks.pop(0).lines[0]} for a title.")
    if not blocks:
        return None
    number = options.table or 1
    titles = listing((f"{n} ({_title(block)})" for n, block in enumerate(blocks, 1)), 12)
    if number > len(blocks):
        raise InputError(f"{sheet.source} has no table {number}. It has {titles}.")
    if len(blocks) > 1:
        notes.add(
            f"{sheet.source} holds {len(blocks)} tables; read table {number}. Choose with "
            f"{option('table')} among {titles}.",
            warning=options.table is None,
        )
    block = unroll_months(blocks[number - 1])
    return block, find_roles(block)


def _title(block: Block) -> str:
    lone = [row for row in block.above if len(row.cells) - row.cells.count("") == 1]
    return text(lone[-1].cells[0])[:50] if lone and lone[-1].cells[0] else f"line {block.lines[0]}"


def _without_codes(panel: Panel, notes: Notes) -> Panel:
    """Blank the customary codes for a missing value, and refuse what is no figure at all."""
    values = panel.values
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if np.isinf(least) or np.isinf(most):
        raise InputError(
            f"{panel.source}: not a finite number: {panel.cells(np.isinf(values))}. "
            "Correct the cell, or leave it empty."
        )
    for name, column in () if panel.dated else zip(panel.assets, values.T, strict=True):
        odds = vocabulary.fold(name).startswith("prob")
        if odds and np.isclose(np.nansum(column), [1, 100], rtol=0.01).any():
            raise InputError(
                f"{panel.source}: the column {name!r} holds probabilities, but the rows of a file "
                f"are equally likely. Pass them to ScenarioSet, or use {option('exclude', name)}."
            )
    if least not in _MISSING_CODES:
        return panel
    coded = np.isin(values, _MISSING_CODES)
    if (values[~coded] < -100).any():
        return panel
    notes.warning(f"{panel.source}: took for missing values {panel.cells(coded)}.")
    return replace(panel, values=np.where(coded, np.nan, values))
