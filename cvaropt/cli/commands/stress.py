"""The ``stress`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt.cli import console
from cvaropt.cli.book_risk import money, read_inputs
from cvaropt.cli.inputs import FileOptions, Files, portfolio_weights
from cvaropt.cli.models import Destinations, Weights, about_weights, warn_if_unbalanced

if TYPE_CHECKING:
    from cvaropt.instruments.stress_tests.stress import StressResult


def run(
    files: Files,
    reading: FileOptions,
    scenarios: Annotated[
        Path | None,
        typer.Option(
            metavar="RECIPE",
            help="A stress recipe. Default: standard shocks, the worst runs on record, the worst "
            "move within 3 standard deviations, and each factor's largest moves.",
        ),
    ] = None,
    weights: Weights = None,
    book: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A book of positions; FILE... holds its factors' levels."
        ),
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="How many of the worst stresses to print.")] = 30,
    value: Annotated[
        float | None, typer.Option(metavar="AMOUNT", help="Also show money, for this value.")
    ] = None,
    *,
    sending: Destinations,
) -> None:
    """Show what a portfolio or a book loses under shocks and past crises."""
    import pandas as pd

    from cvaropt.instruments.stress_tests.stress import stress

    if book and weights:
        raise InputError("Give --weights or --book, not both: a book holds its own quantities.")
    if value is not None:
        check_number(value, "--value", above=0)
        if book:
            raise InputError("--value cannot be used with --book, whose figures are money already.")
    sending.check(*files, scenarios, book, weights)
    if book:
        history, positions = read_inputs(files, book, reading)
        result = stress(history, positions, scenarios)
        about = {"notes": [*history.attrs["notes"], *positions.notes]}
    else:
        returns = reading.returns(files)
        held = portfolio_weights(weights, returns.columns)
        warn_if_unbalanced(held)
        result, about = stress(returns, held, scenarios), about_weights(weights, held)
    tables = {"stresses": result.table, "losses": result.losses, "moves": result.moves}
    document = {
        "format": "cvaropt-stress-result/1",
        "value": result.value,
        **tables,
        "notes": result.notes,
    }
    tables["notes"] = pd.DataFrame({"note": result.notes})
    sending.write(tables, document, result, value=value, **about)
    if not sending.as_json:
        _print(result, top, value)


def _print(result: "StressResult", top: int, value: float | None) -> None:
    scale = result.table["loss"].abs().max()

    def amount(loss: float) -> str:
        return f"{round(loss, 4) + 0.0:.2%}" if result.value is None else money(loss, scale)

    def in_money(loss: float) -> list[str]:
        return [] if value is None else [money(value * loss, value * scale)]

    of = "the portfolio" if result.value is None else f"a book worth {amount(result.value)}"
    console.table(
        f"Losses of {of} under stress (a gain is negative)",
        ["Stress", "Moves", "Loses most", "Loss", *([] if value is None else ["Money"])],
        (
            [name, detail, parts.idxmax() if parts.max() > 0 else "", amount(loss), *in_money(loss)]
            for (name, _, loss, detail), (_, parts) in zip(
                result.table.head(top).itertuples(), result.losses.head(top).iterrows(), strict=True
            )
        ),
        left=3,
    )
    if len(result.table) > top:
        console.say(f"The worst {top} of {len(result.table):,}. For more, use --top or --output.")
