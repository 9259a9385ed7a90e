"""The one table model. The terminal and HTML show its cells; workbooks and CSV take its data."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from cvaropt._base.frames import short_names
from cvaropt._base.text import capital
from cvaropt.data.export import spelled
from cvaropt.report.units import Money

# What people read for the keys that programs read. Any other key is spelled as words.
HEADINGS = {
    "var": "VaR",
    "cvar": "CVaR",
    "component_var": "Part of VaR",
    "component_cvar": "Part of CVaR",
    "share_cvar": "Risk share",
    "marginal_cvar": "Marginal CVaR",
    "standalone_var": "VaR alone",
    "standalone_cvar": "CVaR alone",
    "incremental_cvar": "Incremental CVaR",
    "undiversified_cvar": "Undiversified CVaR",
    "systematic_var": "Systematic VaR",
    "specific_var": "Specific VaR",
    "var_error": "VaR error",
    "cvar_error": "CVaR error",
    "mean_var": "Mean VaR",
    "mean_cvar": "Mean CVaR",
    "forecast_var": "Forecast VaR",
    "forecast_cvar": "Forecast CVaR",
    "realised_var": "Realised VaR",
    "realised_cvar": "Realised CVaR",
    "exception_rate": "Losses above VaR",
    "annual_return": "Return a year",
    "annual_volatility": "Volatility a year",
    "max_drawdown": "Deepest drawdown",
    "p_value": "p-value",
}


@dataclass(frozen=True)
class Tag:
    """A cell shown as a coloured label; `tone` is "green", "yellow", "red" or "blue"."""

    text: str
    tone: str

    def __str__(self) -> str:
        return self.text


Cell: TypeAlias = str | Tag
Writer: TypeAlias = Callable[[Any], Cell]


class Column(NamedTuple):
    """How people read the figures under `key`. Tables take it as a plain tuple too."""

    key: Hashable
    write: Writer = spelled
    heading: str | None = None
    figures: bool = False  # whether it is aligned as figures, though its data are not numbers


@dataclass(frozen=True, eq=False)
class Table:
    """Figures for programs, and how people read them. The index heads the rows.

    Attributes
    ----------
    data
        Every figure, under the keys that programs read.
    columns
        Those that people read.
    shown
        What people read them from, if that is not `data` but a ranked, cut or extended copy.
    total
        A last row, by key.
    turned
        Whether to show a row for each column.
    whole
        The same in full, if this is a summary. HTML appends it, and the terminal prefers it.
    cut
        What the terminal calls the rows that it keeps of a long table. None keeps all.
    sheet
        Its name in a workbook, if that is not its title.
    """

    title: str
    data: pd.DataFrame
    columns: Sequence[tuple[Any, ...]] = ()
    shown: pd.DataFrame | None = None
    total: pd.Series | None = None
    caption: str = ""
    turned: bool = False
    whole: "Table | None" = None
    cut: str | None = "first"
    sheet: str = ""

    @property
    def header(self) -> list[Cell]:
        return self._grid[0]

    @property
    def rows(self) -> list[list[Cell]]:
        return self._grid[1:]

    @property
    def footer(self) -> list[Cell]:
        if (total := self.total) is None:
            return []
        return ["Total", *(c.write(total[c.key]) if c.key in total else "" for c in self._columns)]

    @cached_property
    def words(self) -> list[int]:
        """The places of the columns that hold words, as against figures."""
        figures = (c.figures or self._frame[c.key].dtype.kind in "fiu" for c in self._columns)
        return [0, *(place for place, are in enumerate(figures, 1) if not (are or self.turned))]

    @property
    def exported(self) -> pd.DataFrame:
        return by(self.data.index.name, self.data)

    @property
    def _frame(self) -> pd.DataFrame:
        return self.data if self.shown is None else self.shown

    @property
    def _columns(self) -> list[Column]:
        return [Column(*column) for column in self.columns]

    @cached_property
    def _grid(self) -> list[list[Cell]]:
        index = self._frame.index
        lines: list[list[Cell]] = [[heading(index.name or ""), *names_of(index)]]
        for key, write, title, _ in self._columns:
            if title is None:
                title = heading(key)
                if isinstance(write, Money):
                    title = "In money" if key in ("loss", "weight") else f"{title} in money"
            lines.append([title, *map(write, self._frame[key])])
        return lines if self.turned else [list(row) for row in zip(*lines, strict=True)]


def heading(key: Any) -> str:
    return HEADINGS.get(key) or capital(str(key).replace("_", " "))


def names_of(index: pd.Index) -> pd.Index:
    """Labels as people read them."""
    return pd.Index([spelled(name) for name in short_names(index)], dtype=object, name=index.name)


def by(kind: str | None, table: pd.DataFrame) -> pd.DataFrame:
    """Say what a table's rows are. Labels of two levels become plain names where they can."""
    return table.set_axis(short_names(table.index).to_flat_index().rename(kind))


def each(keys: Iterable[Hashable], write: Writer | None) -> list[Column]:
    """Columns that read alike; none if there is no way to write them, as money without a value."""
    return [] if write is None else [Column(key, write) for key in keys]


def side_by_side(title: str, figures: pd.DataFrame, write: Writer, **settings: Any) -> Table:
    """A table that adds up, whose columns are headed by their own names, such as portfolios."""
    columns = [(key, write, spelled(key)) for key in figures]
    return Table(title, figures, columns, total=figures.sum(), **settings)
