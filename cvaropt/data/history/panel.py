"""Figures by date and asset, and the joining of several such tables."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.horizon import infer_horizon
from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt._base.text import listing
from cvaropt.data.options import Notes, count, option
from cvaropt.data.text.dates import day_text
from cvaropt.data.text.delimited import check_size


@dataclass(frozen=True)
class Panel:
    """A row a date and a column an asset. An undated table has line numbers for dates."""

    source: str
    index: Array
    assets: list[str]
    values: Array
    percent: frozenset[str] = field(default_factory=frozenset)  # assets written with % signs
    caption: str = ""  # titles, units and field names, which may say what the figures are

    @property
    def dated(self) -> bool:
        return self.index.dtype.kind == "M"

    @property
    def unit(self) -> str:
        """The usual step between the figures of the first asset: 'day', 'month' and so on."""
        quoted = self.index[~np.isnan(self.values[:, 0])]
        return infer_horizon(pd.Index(quoted if len(quoted) > 2 else self.index)).unit

    def frame(self) -> pd.DataFrame:
        index = pd.DatetimeIndex(self.index, name="Date") if self.dated else None
        return pd.DataFrame(self.values, index, self.assets, copy=False)

    def rows(self, keep: Array) -> "Panel":
        return (
            self if keep.all() else replace(self, index=self.index[keep], values=self.values[keep])
        )

    def columns(self, keep: Array) -> "Panel":
        assets = [self.assets[place] for place in keep]
        return replace(self, assets=assets, values=self.values[:, keep])

    def cell(self, row: int, column: int) -> str:
        when = f"on {day_text(self.index[row])}" if self.dated else f"on line {self.index[row]}"
        return f"{self.assets[column]!r} {when}"

    def cells(self, marked: Array, describe: Callable[[float], str] = "{:g}".format) -> str:
        """List the first marked cells with their values, and count the others."""
        rows, columns = np.nonzero(marked)
        shown = [
            f"{self.cell(row, column)} ({describe(self.values[row, column])})"
            for row, column in zip(rows[:3], columns[:3], strict=True)
        ]
        return listing(shown + [f"{len(rows) - 3:,} more"] * (len(rows) > 3))


def allocate(rows: int, columns: int, source: str) -> Array:
    check_size(rows, columns, source)
    check_memory(24 * rows * columns, f"The table of {source}", "Use fewer assets or dates.")
    return np.full((rows, columns), np.nan, order="F")


def tabulate(
    source: str,
    dates: Array,
    codes: Array,
    assets: list[str],
    values: Array,
    place: Callable[[int], str],
    notes: Notes,
) -> tuple[Array, Array]:
    """Lay out records of date, asset and figure. One that is repeated must agree with itself."""
    rows, index = pd.factorize(dates, sort=True)
    table = allocate(len(index), len(assets), source)
    known = np.flatnonzero(~np.isnan(values))
    rows, codes, values = rows[known], codes[known], values[known]
    table[rows, codes] = values
    if repeats := len(values) - np.count_nonzero(~np.isnan(table)):
        keys = rows * len(assets) + codes
        if (clash := np.flatnonzero(table[rows, codes] != values)).size:
            one, other = clash[0], np.flatnonzero(keys == keys[clash[0]])[-1]
            raise InputError(
                f"Repeated date: {assets[codes[one]]!r} on {day_text(index[rows[one]])} is both "
                f"{values[one]:.12g} ({place(known[one])}) and {values[other]:.12g} "
                f"({place(known[other])}). Remove the wrong one."
            )
        one = int(np.argmax(pd.Index(keys).duplicated()))
        notes.warning(
            f"{source}: {count(repeats, 'figure')} repeated with the same date and value, first "
            f"{assets[codes[one]]!r} on {day_text(index[rows[one]])}; each is used once."
        )
    return np.asarray(index), table


def join(panels: list[Panel], source: str, notes: Notes) -> Panel:
    """Join on date. An asset that occurs twice is one series, and must agree with itself."""
    names = [name for panel in panels for name in panel.assets]
    assets = {name: place for place, name in enumerate(dict.fromkeys(names))}
    if len(panels) == 1 and len(assets) == len(names):
        return panels[0]
    if len(panels) > 1:
        if undated := [panel.source for panel in panels if not panel.dated]:
            raise InputError(f"{undated[0]} has no dates, so it cannot be joined to other files.")
        panels = _same_months(panels, notes)
    index = np.unique(np.concatenate([panel.index for panel in panels]))
    table = allocate(len(index), len(assets), source)
    origins: dict[str, str] = {}
    for panel in panels:
        rows = np.searchsorted(index, panel.index)
        for name, new in zip(panel.assets, panel.values.T, strict=True):
            old = table[rows, assets[name]]
            if (clash := np.flatnonzero(abs(new - old) > 1e-12 * abs(new))).size:
                places = listing(dict.fromkeys([origins[name], panel.source]))
                raise InputError(
                    f"The name {name!r} is repeated in {places}, with different figures: "
                    f"{old[clash[0]]:.12g} and {new[clash[0]]:.12g} on "
                    f"{day_text(panel.index[clash[0]])}. Rename or remove one of them."
                )
            table[rows, assets[name]] = np.where(np.isnan(new), old, new)
            origins[name] = panel.source
    if len(assets) < len(names):
        twice = pd.Index(names)[pd.Index(names).duplicated()].unique()
        notes.warning(f"Repeated names, each joined into one series: {listing(map(repr, twice))}.")
    percent = frozenset().union(*(panel.percent for panel in panels))
    caption = "\n".join(panel.caption for panel in panels)
    return Panel(source, index, list(assets), table, percent, caption)


def _same_months(panels: list[Panel], notes: Notes) -> list[Panel]:
    """Match monthly series by month: vendors date them on its first, last or last trading day."""
    units = [panel.unit for panel in panels]
    if len(set(units) - {"period"}) > 1:
        steps = listing(
            f"{p.assets[0]!r} by {u}" for u, p in dict(zip(units, panels, strict=True)).items()
        )
        notes.warning(
            f"The series differ in frequency: {steps}. For returns between their common dates, "
            f"use {option('missing', 'span')}."
        )
    if set(units) != {"month"}:
        return panels
    months = [panel.index.astype("datetime64[M]") for panel in panels]
    days = np.unique(np.concatenate([panel.index for panel in panels]))
    if len(days) == len(np.unique(np.concatenate(months))) or any(
        len(set(m)) < len(m) for m in months
    ):
        return panels
    notes.warning(
        "The monthly series are dated on different days of the month. They were matched by month "
        "and dated at its end; check that they all are month-end figures."
    )
    ends = [((month + 1).astype("datetime64[D]") - 1).astype(days.dtype) for month in months]
    return [replace(panel, index=end) for panel, end in zip(panels, ends, strict=True)]
