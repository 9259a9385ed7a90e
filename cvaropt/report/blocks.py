"""What a page is made of. Every string here is plain text; each renderer keeps it so."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from cvaropt._base.errors import CvaroptError
from cvaropt._base.horizon import Horizon
from cvaropt.data.export import spelled
from cvaropt.report.tables import Table
from cvaropt.report.units import Money, level

if TYPE_CHECKING:
    import plotly.graph_objects as go

_SHORT_NAME = 24


@dataclass(frozen=True)
class Card:
    """A headline figure, with its `amount` in money and smaller lines below it."""

    label: str
    figure: str
    lines: Sequence[str] = ()
    amount: str = ""


class Hint(str):
    """Advice for whoever runs the command. The terminal shows it, and the page does not."""


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure that is drawn only when it is looked at."""

    title: str
    draw: "Callable[[], go.Figure]"
    caption: str = ""

    @cached_property
    def figure(self) -> "go.Figure":
        return self.draw()


@dataclass(frozen=True)
class Pair:
    """Two blocks side by side or, if they hold names too long for that, one above the other."""

    left: "Block"
    right: "Block"

    @property
    def stacked(self) -> bool:
        names: list[object] = []
        for block in (self.left, self.right):
            if isinstance(block, Table) and not block.turned:
                names += [row[0] for row in block.rows]
            elif isinstance(block, Chart):
                names += [trace.name or "" for trace in block.figure.data]
        return any(len(str(name)) > _SHORT_NAME for name in names)


@dataclass(frozen=True)
class Picker:
    """A chart, and for some points of its first curve, by place, what picking one shows."""

    chart: Chart
    panels: Mapping[int, Sequence["Block"]]


Block: TypeAlias = str | Table | Chart | Pair | Picker


@dataclass(frozen=True, eq=False)
class Section:
    """Blocks under a heading. A generator of them does its work only if the section is shown.

    The terminal shows the words and tables of those that are `printed`.
    """

    title: str
    source: Iterable[Block]
    printed: bool = True

    @cached_property
    def blocks(self) -> list[Block]:
        return list(self.source)


@dataclass(frozen=True)
class Basis:
    """What a page's figures rest on. `period` and `tested` are each a first and a last date."""

    horizon: Horizon | str | None = None
    confidence: float | None = None
    money: Money | None = None
    period: Sequence[Any] | None = None
    currency: str | None = None
    as_of: str | None = None
    tested: Sequence[Any] | None = None
    benchmark: str | None = None

    @property
    def facts(self) -> dict[str, str]:
        """Those that are known, in words."""
        dates, tested = ([*map(spelled, ends or ())] for ends in (self.period, self.tested))
        facts = {
            "As of": self.as_of or "".join((tested or dates)[-1:]),
            "Data": " to ".join(dates),
            "Tested": " to ".join(tested),
            "Horizon": str(self.horizon or ""),
            "Confidence": level(self.confidence) if self.confidence else "",
            "Benchmark": self.benchmark or "",
            "Currency": self.currency or "",
            "Portfolio value": self.money(1) if self.money else "",
        }
        return {name: text for name, text in facts.items() if text}


@dataclass(frozen=True)
class Page:
    """All that there is to say of one result. What takes work, and few want, is a function.

    Attributes
    ----------
    lead, alerts
        The finding in plain words, and what must be read along with it.
    document
        The JSON.
    sheets
        The tables of a workbook. The first is the CSV.
    """

    title: str
    basis: Basis
    lead: str
    cards: Sequence[Card]
    sections: Sequence[Section]
    notes: Sequence[str]
    method: Callable[[], Mapping[str, str]]
    document: Callable[[], Mapping[str, Any]]
    sheets: Callable[[], Iterable[Table]]
    alerts: Sequence[str] = ()
    appendix: Sequence[Table] = ()
    subtitle: str = ""


def leaves(blocks: Iterable[Block]) -> Iterator[str | Table | Chart]:
    """Yield the blocks in reading order, without their layout."""
    for block in blocks:
        if isinstance(block, Pair):
            yield from leaves([block.left, block.right])
        else:
            yield block.chart if isinstance(block, Picker) else block


def attempt(blocks: Callable[[], Iterable[Block]], what: str) -> Iterator[Block]:
    """Build some blocks or, so that the rest of the page is still written, say why not."""
    try:
        yield from list(blocks())
    except CvaroptError as error:
        yield f"{what} could not be worked out. {error}"
