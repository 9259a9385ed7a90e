"""The risk of a book, for ``cvaropt risk FACTORS --book FILE``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvaropt._base.errors import InputError
from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import FileOptions
from cvaropt.cli.output import Destinations

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.instruments.books.book import Book


def show_book_risk(
    files: list[Path],
    book: Path,
    confidence: float,
    reading: FileOptions,
    scenarios: ScenarioOptions,
    sending: Destinations,
) -> None:
    """Read the factors' levels and the book, and give its risk by method, position and factor."""
    from cvaropt.instruments.books.comparison import book_risk
    from cvaropt.report.writing import Report

    generator = _generator(scenarios)
    history, held = read_inputs(files, book, reading)
    moves = held.scenarios(history, generator)
    with console.progress("Revaluing") as advance:
        risk = book_risk(moves, held, confidence, seed=scenarios.seed or 0, progress=advance)
    notes = [*held.notes, scenarios.note()]
    sending.send(Report(risk, history=history, currency=reading.currency, notes=notes))


def read_inputs(
    files: list[Path], book: Path, reading: FileOptions
) -> tuple["pd.DataFrame", "Book"]:
    """Read the history and the book, which takes from it the levels it does not state."""
    from cvaropt.instruments.books.book_file import read_book

    if reading.kind not in (None, "prices") or reading.units:
        raise InputError(
            "With --book, FILE holds the factors' levels, not returns. Drop --kind and --units; "
            "the book gives each factor's unit."
        )
    stated = read_book(book, decimal=reading.decimal, encoding=reading.encoding)
    history = reading.levels(files)
    held = stated.at(history, keep=True)
    for note in held.notes[len(stated.notes) :]:
        console.note(f"Note: {note}")
    return history, held


def _generator(options: ScenarioOptions) -> Any:
    """Build any generator of returns, or one of those that are meant for factors."""
    from cvaropt.instruments.books.grid import FactorGrid
    from cvaropt.instruments.pricing.short_rates import CIR, Vasicek

    given = {key: value for key, value in vars(options).items() if value is not None}
    name = given.pop("scenarios")
    if name == "factor-grid":
        if "size" in given:
            raise InputError("--size does not apply to factor-grid, which simulates nothing.")
        return FactorGrid(**{key: value for key, value in given.items() if key != "seed"})
    model = {"vasicek": Vasicek, "cir": CIR}.get(name)
    return model(**given) if model else options.generator()
