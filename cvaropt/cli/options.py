"""The options that several commands have, and how their text is read."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.errors import InputError

if TYPE_CHECKING:
    from cvaropt._base.units import Unit


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


Solver = Annotated[
    str, option("auto|reference", "reference builds the whole programme: the same, but slower.")
]
TimeLimit = Annotated[
    float | None, option("SECONDS", "Stop by then. inf lets an integer search run until proven.")
]
LotSize = Annotated[float | None, option("N", "Units in a lot. Default: 1.")]
Weights = Annotated[
    str | None,
    typer.Option(metavar="FILE|A=0.6,B=0.4", help="The portfolio. Default: equal weights."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Decay = Annotated[
    str | None,
    typer.Option(metavar="NUMBER|fit", help="Decay of EWMA, or 'fit'. Default: 0.94."),
]


def _share(text: str) -> float:
    from cvaropt._base.units import fraction

    try:
        return fraction(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def share_option(meaning: str) -> Any:
    """An option that takes 0.99 or 99%."""
    return typer.Option(metavar="X", help=meaning, parser=_share)


Confidence = Annotated[float, share_option("Level of VaR and CVaR.")]


def _check_jobs(jobs: int) -> int:
    if jobs == 0:
        raise typer.BadParameter("give a number of workers, or -1 for every core.")
    return jobs


Jobs = Annotated[
    int, typer.Option(metavar="N", help="Worker processes; -1 is every core.", callback=_check_jobs)
]


def names_in(options: list[str]) -> list[str]:
    """Gather the names of an option that may be repeated or hold a list."""
    return [name.strip() for option in options for name in option.split(",") if name.strip()]


def parse_decay(text: str | None) -> Any:
    if text is None or text == "fit":
        return text
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--decay must be a number such as 0.94, or fit; got {text!r}.") from None


def share(text: str, name: str, unit: "Unit") -> Any:
    """Read an option such as 0.2, 20%, 15bp or '4% a year'."""
    try:
        return unit.read(text)
    except InputError as error:
        raise InputError(f"--{name.replace('_', '-')}: {error}") from None


def by_name(text: str | None, flag: str, read: Callable[[str], Any]) -> Any:
    """Read one value, or a value for each name as in ``A=1,B=2``."""
    try:
        if text is None or "=" not in text or os.path.exists(text):
            return text and read(text)
        pairs = [entry.rpartition("=") for entry in text.split(",") if entry.strip()]
        table = {name.strip(): read(value.strip()) for name, _, value in pairs}
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if "" in table or len(table) < len(pairs):
        raise InputError(f"{flag} must give each name once, as in A=...,B=...; got {text!r}.")
    return table
