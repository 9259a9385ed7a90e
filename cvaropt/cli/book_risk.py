"""The risk of a book, for ``cvaropt risk FACTORS --book FILE``."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvaropt._base.errors import InputError
from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import FileOptions
from cvaropt.cli.models import Destinations, about_scenarios

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.instruments.books.book import Book
    from cvaropt.instruments.books.comparison import BookRisk

_SHOWN = 20


def show_book_risk(
    files: list[Path],
    book: Path,
    confidence: float,
    reading: FileOptions,
    scenarios: ScenarioOptions,
    sending: Destinations,
) -> None:
    """Read the factors' levels and the book, and give its risk by method, position and factor."""
    import pandas as pd

    from cvaropt.instruments.books.comparison import book_risk

    generator = _generator(scenarios)
    history, held = read_inputs(files, book, reading)
    moves = held.scenarios(history, generator)
    with console.progress("Revaluing") as advance:
        risk = book_risk(moves, held, confidence, seed=scenarios.seed or 0, progress=advance)
    tables = {"methods": risk.methods, "positions": risk.by_position, "factors": risk.by_factor}
    document = {
        "format": "cvaropt-book-risk/1",
        "confidence": confidence,
        "horizon": str(moves.horizon),
        "scenarios": len(moves),
        "value": risk.value,
        "var": risk.var,
        "cvar": risk.cvar,
        **tables,
        "notes": risk.notes,
    }
    notes = list(dict.fromkeys([*history.attrs["notes"], *held.notes, *risk.notes]))
    notes.append(about_scenarios(scenarios))
    sending.write(tables | {"notes": pd.DataFrame({"note": notes})}, document, risk, notes=notes)
    if not sending.as_json:
        _print(risk, Path(scenarios.scenarios).stem)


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


def money(amount: float, scale: float) -> str:
    """Write an amount with as many decimals as suit figures the size of `scale`."""
    decimals = 0 if abs(scale) >= 10_000 else 2 if abs(scale) >= 10 else 4
    return "" if math.isnan(amount) else f"{round(amount, decimals) + 0.0:,.{decimals}f}"


def _print(risk: "BookRisk", source: str) -> None:
    def cash(*amounts: float) -> list[str]:
        return [money(amount, risk.cvar) for amount in amounts]

    def parts(row: Any) -> list[str]:
        share = f"{round(row.component_cvar / risk.cvar, 3) + 0.0:.1%}" if risk.cvar > 0 else ""
        return [*cash(row.component_var, row.component_cvar), share]

    def largest(what: str, table: "pd.DataFrame") -> tuple[str, Any]:
        rows = table.sort_values("component_cvar", key=abs, ascending=False, kind="stable")
        cut = f" (the largest {_SHOWN} of {len(rows):,}; --output has all)" * (len(rows) > _SHOWN)
        return f"By {what}{cut}", rows.head(_SHOWN).itertuples()

    console.say(
        f"The book is worth {money(risk.value, risk.cvar)}. Losses over {risk.pnl.horizon} at "
        f"{100 * risk.confidence:g}% confidence, from {len(risk.pnl):,} scenarios:\n"
    )
    console.table(
        "By method (errors are against monte-carlo, which revalues in full)",
        ["Method", "VaR", "CVaR", "VaR error", "CVaR error"],
        (
            [
                f"full ({source})" if name == "full" else name,
                *cash(var, cvar),
                *("" if math.isnan(error) else f"{error:+.1%}" for error in errors),
            ]
            for name, var, cvar, *errors in risk.methods.itertuples()
        ),
    )
    figures = ["VaR", "CVaR", "Share of CVaR"]
    title, rows = largest("position", risk.by_position)
    console.table(
        title,
        ["Position", "Type", "Quantity", "Value", *figures],
        ([r.Index, r.type, f"{r.quantity:,.12g}", *cash(r.value), *parts(r)] for r in rows),
        left=2,
    )
    title, rows = largest("factor", risk.by_factor)
    console.table(
        title,
        ["Factor", "Level", *figures],
        ([r.Index, "" if math.isnan(r.level) else f"{r.level:,.6g}", *parts(r)] for r in rows),
    )
