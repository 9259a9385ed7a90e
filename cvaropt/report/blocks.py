"""What a page is made of. Every string here is plain text; the template escapes it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import plotly.graph_objects as go

from cvaropt._base.errors import CvaroptError

_SHORT_NAME = 24


@dataclass(frozen=True)
class Card:
    """A headline figure, with smaller lines below it."""

    label: str
    figure: str
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class Tag:
    """A table cell shown as a coloured label; `tone` is "green", "yellow", "red" or "blue"."""

    text: str
    tone: str


Cell: TypeAlias = str | Tag


@dataclass(frozen=True)
class Table:
    """The columns at `words` hold text and the others figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    total: Sequence[str] = ()
    caption: str = ""
    words: Sequence[int] = (0,)


@dataclass(frozen=True)
class Chart:
    title: str
    figure: go.Figure
    caption: str = ""


@dataclass(frozen=True)
class Pair:
    """Two blocks side by side or, if they hold names too long for that, one above the other."""

    left: "Block"
    right: "Block"

    @property
    def stacked(self) -> bool:
        names: list[Cell] = []
        for block in (self.left, self.right):
            if isinstance(block, Table):
                names += [row[0] for row in block.rows]
            elif isinstance(block, Chart):
                names += [trace.name or "" for trace in block.figure.data]
        return any(len(str(name)) > _SHORT_NAME for name in names)


Block: TypeAlias = str | Table | Chart | Pair


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """`lead` is the finding in plain words, and `alerts` what must be read along with it."""

    title: str
    subtitle: str
    lead: str
    cards: Sequence[Card]
    sections: Sequence[Section]
    notes: Sequence[str]
    method: Mapping[str, str]
    alerts: Sequence[str] = field(default_factory=tuple)
    appendix: Sequence[Table] = field(default_factory=tuple)


def charts_in(blocks: Iterable[Block]) -> Iterator[Chart]:
    for block in blocks:
        if isinstance(block, Pair):
            yield from charts_in([block.left, block.right])
        elif isinstance(block, Chart):
            yield block


def attempt(blocks: Callable[[], Iterable[Block]], what: str) -> list[Block]:
    """Build some blocks or, so that the rest of the page is still written, say why not."""
    try:
        return list(blocks())
    except CvaroptError as error:
        return [f"{what} could not be worked out. {error}"]


def table_of(
    title: str,
    columns: Mapping[str, Iterable[Cell]],
    *,
    total: Sequence[str] = (),
    caption: str = "",
    words: Sequence[int] = (0,),
) -> Table:
    """Build a table from its columns."""
    rows = list(zip(*columns.values(), strict=True))
    return Table(title, list(columns), rows, total, caption, words)
