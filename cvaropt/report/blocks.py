"""What a page is made of. Every string here is plain text; the template escapes it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import plotly.graph_objects as go

from cvaropt._base.errors import CvaroptError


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
    """Two blocks side by side."""

    left: "Block"
    right: "Block"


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
