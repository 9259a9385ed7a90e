"""What the user said about a file, and what the reader tells the user about it."""

import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cvaropt._base.checks import check_choice, check_count
from cvaropt._base.errors import InputError, warn

if TYPE_CHECKING:
    from cvaropt.data.currency.base import BaseCurrency


@dataclass(frozen=True)
class Options:
    """The choices that settle an ambiguous file. None means: work it out."""

    assets: str | Iterable[str] | None = None
    exclude: str | Iterable[str] | None = None
    start: object = None
    end: object = None
    sheet: str | int | None = None
    table: int | None = None
    field: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    kind: str | None = None
    currency: "BaseCurrency | None" = None

    def __post_init__(self) -> None:
        for name in ("assets", "exclude"):
            if (given := getattr(self, name)) is not None:
                names = (
                    given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
                )
                object.__setattr__(self, name, tuple(map(str, names)))
        if self.currency is not None and not hasattr(self.currency, "base"):
            raise InputError("currency must be a BaseCurrency, which also holds the rates.")
        if self.table is not None:
            check_count(self.table, "table")
        if self.date_order is not None:
            check_choice(self.date_order, "date_order", ("dmy", "mdy", "ymd"))
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", (".", ","))


def option(name: str, value: str = "") -> str:
    """Spell an option for both kinds of user."""
    flag = f"--{name.replace('_', '-')}"
    return (
        f"{flag} {shlex.quote(value)} (in Python, {name}={value!r})"
        if value
        else f"{flag} (in Python, {name}=)"
    )


class Notes:
    """What a reading understood. Guesses and losses are also warnings."""

    def __init__(self) -> None:
        self.entries: dict[str, bool] = {}
        self.files: dict[str, None] = {}  # those that were opened
        self.conversion: dict[str, None] = {}  # the entries that say how currencies were converted

    def add(self, text: str, *, warning: bool = False) -> None:
        self.entries[text] = warning or self.entries.get(text, False)

    def warning(self, text: str) -> None:
        self.add(text, warning=True)

    def converted(self, text: str) -> None:
        self.add(text)
        self.conversion[text] = None

    def tell(self) -> tuple[str, ...]:
        """Issue the warnings, and return every note."""
        for text, warning in self.entries.items():
            if warning:
                warn(self.brief(text))
        return tuple(map(self.brief, self.entries))

    def brief(self, text: str) -> str:
        """Name files without their folders, since notes end up in reports that are passed on."""
        names = [os.path.basename(file) for file in self.files]
        for file, name in zip(self.files, names, strict=True):
            text = text.replace(file, name) if names.count(name) == 1 else text
        return text


def count(number: int | np.integer, noun: str) -> str:
    """Write '1 row' or '2,500 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
