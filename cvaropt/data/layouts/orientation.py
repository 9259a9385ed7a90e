"""From one table to figures by date and asset: wide, long, or with a date column a series."""

import bisect
import re
from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.data.export import unescape
from cvaropt.data.history.panel import Panel, join, tabulate
from cvaropt.data.history.selection import Selection
from cvaropt.data.layouts.blocks import Block
from cvaropt.data.layouts.columns import Roles, read_numbers, sample
from cvaropt.data.layouts.fields import choose_field, close_by_shape, decode
from cvaropt.data.layouts.headers import read_headings
from cvaropt.data.options import Notes, Options, count, option
from cvaropt.data.text import vocabulary
from cvaropt.data.text.dates import SERIALS, parse_dates
from cvaropt.data.text.numbers import is_number, parse_number, settle_decimal, text


class TableReader:
    """Reads one table. Only the cells of the chosen assets and field have to be numbers."""

    def __init__(
        self, block: Block, roles: Roles, options: Options, selection: Selection, notes: Notes
    ) -> None:
        self.block, self.roles, self.options = block, roles, options
        self.selection, self.notes = selection, notes
        self.source = block.sheet.source
        self.owner = self._owners()
        self.dated = sorted(set(self.owner.values()))
        self.caption = "\n".join(
            [block.sheet.name, *(" ".join(dict.fromkeys(row[:8])) for row in roles.header)]
        )

    def read(self) -> Panel | None:
        """Return the figures, or None when the table has none of the chosen assets."""
        if self.block.fault:
            raise InputError(self.block.fault)
        if not self.roles.figures:
            raise InputError(
                f"{self.source} has no column of figures; line {self.block.lines[0]} reads "
                f"{[text(column[0]) for column in self.block.columns[:4]]}. Check the file."
            )
        self._tell_skipped()
        key = self._asset_column()
        return self._wide() if key is None else self._long(key)

    @cached_property
    def decimal(self) -> str:
        block = self.block
        if mark := self.options.decimal or block.decimal:
            return mark
        step = max(1, len(block.lines) * len(self.roles.figures) // 50_000)
        columns = [block.columns[place] for place in self.roles.figures]
        cells = [cell for column in columns if column.dtype == object for cell in column[::step]]
        return settle_decimal(cells, block.sheet.separator, self.source, self.notes)

    def _owners(self) -> dict[int, int]:
        """Give each column of figures its column of dates."""
        roles = self.roles
        dated = list(roles.dates)
        if not dated:
            return {}
        for shift in (1, 0) if len(dated) > 1 else ():  # dates on the left, or on the right
            slots = [bisect.bisect(dated, place) - shift for place in roles.figures]
            if set(slots) == set(range(len(dated))):
                return {
                    place: dated[slot] for place, slot in zip(roles.figures, slots, strict=True)
                }
        # Among several, the date is the one so called, or else the one that varies most.
        best = (
            dated[0]
            if len(dated) == 1
            else max(
                dated,
                key=lambda place: (
                    roles.dates[place] is None,
                    vocabulary.fold(roles.heading(place)) in vocabulary.DATE,
                    len(set(self.block.columns[place])),
                ),
            )
        )
        if len(dated) > 1:
            self.notes.warning(
                f"{self.source} has {len(dated)} columns of dates; used {roles.heading(best)!r}."
            )
        return dict.fromkeys(roles.figures, best)

    def _dates(self, place: int) -> Array:
        block = self.block
        where = partial(block.place, column=place)
        style, order = self.roles.dates[place], self.options.date_order
        dates = parse_dates(block.factorized(place), style, order, where, self.source, self.notes)
        if style == SERIALS and getattr(block.sheet, "from_1904", False):
            self.notes.add(f"{self.source}: the workbook counts its days from 1904.")
            serial = np.fromiter(map(is_number, block.columns[place]), bool)
            return dates + serial * np.timedelta64(1462, "D")
        return dates

    def _tell_skipped(self) -> None:
        block = self.block
        if block.across is not None:
            self.notes.add(f"{self.source}: dates run across, and each row is an asset.")
        elif len(block.above) > 1:
            self.notes.add(f"{self.source}: the figures start on line {block.lines[0]}.")
        if self.roles.aside:
            columns = listing(place + 1 for place in self.roles.aside)
            self.notes.warning(f"{self.source}: left out column {columns}, beside the table.")
        if block.skipped:
            word = "line" if block.across is None else "column"
            rows = (
                f"{word} {r.line} ({next(filter(None, map(text, r.cells)))!r:.40})"
                for r in block.skipped
            )
            self.notes.add(
                f"{self.source}: skipped {listing(rows, 3)}: not data.",
                warning=any(
                    row.line < block.lines[-1] or any(map(is_number, row.cells))
                    for row in block.skipped
                ),
            )

    def _asset_column(self) -> int | None:
        """Find the column that names the asset of each row, if the table is long."""
        roles, block = self.roles, self.block
        if len(self.dated) != 1 or not roles.labels:
            return None
        named = vocabulary.find([roles.heading(place) for place in roles.labels], vocabulary.ASSET)
        if len(block.factorized(self.dated[0])[1]) > 0.8 * len(block.lines):
            fields = read_headings(roles.header, roles.figures, self.dated).fields
            if named is None or not any(fields):
                return None
            # One security's series is its share class, and would name every file alike.
            shared = vocabulary.fold(roles.heading(roles.labels[named])) == "series"
            return None if shared else roles.labels[named]
        if named is not None:
            return self._lasting(roles.labels[named])
        labels = [place for place in roles.labels if not self._holds_fields(place)]
        return max(labels, key=lambda place: len(block.factorized(place)[1]), default=None)

    def _lasting(self, key: int) -> int:
        """Take a permanent code for the name where tickers are blank, change or are reused."""
        labels = self.roles.labels
        found = vocabulary.find(list(map(self.roles.heading, labels)), vocabulary.PERMANENT)
        if found is None:
            return key
        (tickers, spelled), (codes, distinct) = map(self.block.factorized, (key, labels[found]))
        pairs = len(pd.unique(tickers * len(distinct) + codes))
        if pairs == len(spelled) == len(distinct) and all(map(text, spelled)):
            return key
        self.notes.warning(
            f"{self.source}: {self.roles.heading(key)!r} changes or is blank, so the assets are "
            f"named by {self.roles.heading(labels[found])!r}."
        )
        return labels[found]

    def _holds_fields(self, place: int) -> bool:
        cells = self.block.factorized(place)[1]
        return all(vocabulary.field_rank(text(cell)) is not None for cell in cells[:20])

    def _long(self, key: int) -> Panel | None:
        block, roles, source = self.block, self.roles, self.source
        self._check_width(roles.figures)
        raw, distinct = block.factorized(key)
        spelled = [unescape(text(cell), block.sheet.separator) for cell in distinct]
        spelled = [re.sub(r"^(\d+)\.0$", r"\1", name) for name in spelled]  # codes saved as floats
        merged, names = pd.factorize(np.array(spelled, object))
        codes = merged[raw]
        if "" in names:
            where = block.place(int(np.argmax(names[codes] == "")), key)
            raise InputError(f"{where}: the asset's name is blank. Fill it in.")
        wanted = np.array([self.selection.wants(name) for name in names])
        keep = wanted[codes]
        headings = [roles.heading(place) for place in roles.figures]
        field, kind = self.options.field, self.options.kind
        if stacked := [p for p in roles.labels if p != key and self._holds_fields(p)]:
            fields = block.factorized(stacked[0])[1].tolist()
            name = fields[choose_field(list(map(text, fields)), field, kind, source)]
            keep &= block.columns[stacked[0]] == name
            place = roles.figures[choose_field(headings, None, None, source)]
        else:
            place = roles.figures[choose_field(headings, field, kind, source)]
            name = roles.heading(place)
        if not keep.any():
            return None
        self.notes.add(f"{source}: a row a date and asset; read the field {name!r}.")
        rows = np.flatnonzero(keep)
        decode(block, self.roles, place, self.notes)
        values, percent = read_numbers(block, place, rows, self.decimal)
        dates = self._dates(self.dated[0])[rows]
        self._check_dated(dates, values[:, None], rows, self.dated[0])
        assets = names[wanted].tolist()
        codes = (np.cumsum(wanted) - 1)[codes[rows]]
        index, table = tabulate(
            source,
            dates,
            codes,
            assets,
            values,
            lambda at: block.place(rows[at], place),
            self.notes,
        )
        marked = frozenset(assets if percent else ())
        return Panel(source, index, assets, table, marked, f"{self.caption}\n{name}")

    def _wide(self) -> Panel | None:
        roles = self.roles
        if roles.labels:
            cells = [sample(self.block.columns[place], 1)[0] for place in roles.labels]
            shown = (
                f"{roles.heading(p) or f'column {p + 1}'!r} (such as {text(c)!r:.30})"
                for p, c in zip(roles.labels, cells, strict=True)
            )
            self.notes.add(
                f"{self.source}: left out the text in {listing(shown, 3)}.",
                warning=bool(self.dated) or roles.labels != [0],
            )
        groups: dict[int | None, dict[int, str]] = {}
        for place, name in self._series().items():
            if self.selection.wants(name):
                groups.setdefault(self.owner.get(place), {})[place] = name
        if len(groups) > 1:
            self.notes.add(f"{self.source}: each series has its own dates; they were matched.")
        panels = [self._panel(dated, series) for dated, series in groups.items()]
        return join(panels, self.source, self.notes) if panels else None

    def _series(self) -> dict[int, str]:
        """Choose the column of each asset, and name it."""
        figures, field, source = self.roles.figures, self.options.field, self.source
        headings = read_headings(self.roles.header, figures, self.dated)
        assets, fields = headings.assets, headings.fields
        self._check_width(
            [p for p, *names in zip(figures, assets, fields, strict=True) if not any(names)]
        )
        if not any(fields) and not any(assets):
            self.notes.warning(f"{source} has no header; assets are named by file and position.")
            if len(figures) > 1:
                assets = [f"{self.block.sheet.name} {n}" for n in range(1, len(figures) + 1)]
        if not any(fields) and field is None and set("ohlc") <= set(assets):  # tickers are capitals
            field = "c"
        if not any(fields) and field is None and (close := self._unnamed_close()) is not None:
            self.notes.warning(
                f"{source} looks like open, high, low and close of one asset; read "
                f"{assets[close]!r} as its close. For another column, use {option('field')}."
            )
            return {figures[close]: self.block.sheet.name}
        if not any(fields) and field is not None:
            assets, fields = [""] * len(figures), assets
        assets = [name or self.block.sheet.name for name in assets]
        if not any(fields):
            return self._without_extras(dict(zip(figures, assets, strict=True)))
        offers: dict[str, list[tuple[int, str]]] = {}
        for place, asset, name in zip(figures, assets, fields, strict=True):
            offers.setdefault(asset, []).append((place, name))
        series: dict[int, str] = {}
        read: dict[str, None] = {}
        for asset, offer in offers.items():
            offer = [pair for pair in offer if sample(self.block.columns[pair[0]], 1)] or offer
            names = [name for _, name in offer]
            chosen = names[choose_field(names, field, self.options.kind, source)]
            series |= {place: asset for place, name in offer if name == chosen}
            read[chosen] = None
        unread = [name for name in dict.fromkeys(fields) if name not in read]
        self.notes.add(
            f"{source}: read the field {listing(map(repr, read))}"
            + (f", not {listing(map(repr, unread))}." if unread else "."),
            warning=len(read) > 1 or (field is None and None in map(vocabulary.field_rank, unread)),
        )
        return series

    def _without_extras(self, series: dict[int, str]) -> dict[int, str]:
        """Leave out a volume, and a last column that is the total of the others."""
        *others, last = series
        extras = [place for place, name in series.items() if vocabulary.is_activity(name)]
        if len(others) > 1 and vocabulary.is_summary(series[last]):
            first = np.array([self._head(place, 5) for place in series])
            if np.allclose(np.nansum(first[:-1], axis=0), first[-1], rtol=1e-3):
                extras.append(last)
        if not extras or len(extras) == len(series) or self.options.assets:
            return series
        if names := [name for name in map(series.pop, extras) if self.selection.wants(name)]:
            self.notes.warning(f"{self.source}: left out {listing(map(repr, names))}: no asset.")
        return series

    def _head(self, place: int, size: int) -> Array:
        cells = self.block.columns[place][:size]
        if cells.dtype != object:
            return cells
        return np.array([parse_number(cell, self.decimal) for cell in cells], float)

    def _unnamed_close(self) -> int | None:
        figures = self.roles.figures
        if len(self.dated) != 1 or not 4 <= len(figures) <= 8:
            return None
        numbers = [self._head(place, 100) for place in figures]
        ahead, behind = close_by_shape(numbers), close_by_shape([c[::-1] for c in numbers])
        if ahead is None and behind is None:
            return None
        dates = self._dates(self.dated[0])
        return ahead if dates[0] < dates[-1] else behind

    def _check_width(self, places: Iterable[int]) -> None:
        """Refuse figures under no heading: a separator inside a number shifts all that follow."""
        roles = self.roles
        if not any(any(row[1:]) or len(row) < 3 for row in roles.header[-1:]):
            return
        for place in places:
            if not roles.heading(place):
                row = next(r for r, c in enumerate(self.block.columns[place]) if text(c))
                raise InputError(
                    f"{self.block.place(row, place)}: {text(self.block.columns[place][row])!r} "
                    f"stands in column {place + 1}, which has no heading. Name the column, or put "
                    "quotation marks around numbers that hold the separator."
                )

    def _check_dated(self, dates: Array, values: Array, rows: Array, place: int) -> None:
        blank = np.isnat(dates)
        if blank.any() and (lost := ~np.isnan(values[blank]).all(axis=1)).any():
            where = self.block.place(rows[blank][np.argmax(lost)], place)
            raise InputError(f"{where} has a figure but no date. Fill it in, or remove the figure.")

    def _panel(self, dated: int | None, series: dict[int, str]) -> Panel:
        block, assets, places = self.block, list(series.values()), list(series)
        for place in places if len(places) == 1 else ():
            decode(block, self.roles, place, self.notes)
        read = [read_numbers(block, place, slice(None), self.decimal) for place in places]
        values = np.array([column for column, _ in read]).T
        percent = frozenset(name for name, (_, signs) in zip(assets, read, strict=True) if signs)
        if dated is None:
            self.notes.add(f"{self.source} has no dates; its rows are taken in file order.")
            return Panel(
                self.source, np.asarray(block.lines), assets, values, percent, self.caption
            )
        dates = self._dates(dated)
        rows = np.arange(len(dates))
        self._check_dated(dates, values, rows, dated)
        if (blank := np.isnat(dates)).any():
            dates, values, rows = dates[~blank], values[~blank], rows[~blank]
        steps = np.diff(dates).astype(np.int64)
        if (steps < 0).all():
            dates, values = dates[::-1], values[::-1]
        elif not (steps > 0).all():
            if steps.min() < 0 < steps.max():
                odd = int(np.argmax(steps * np.sign(np.median(steps) or 1) < 0)) + 1
                self.notes.warning(
                    f"{block.place(rows[odd], dated)}: the dates are out of order here, so the "
                    f"{count(len(dates), 'row')} were sorted. Check that no date is mistyped."
                )
            width = len(assets)
            dates, values = tabulate(
                self.source,
                np.repeat(dates, width),
                np.tile(np.arange(width), len(dates)),
                assets,
                values.ravel(),
                lambda at: block.place(rows[at // width], places[at % width]),
                self.notes,
            )
        return Panel(self.source, dates, assets, values, percent, self.caption)
