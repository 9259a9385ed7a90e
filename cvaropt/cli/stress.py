"""The ``stress`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cvaropt._base.errors import InputError
from cvaropt.cli import console
from cvaropt.cli.book_risk import money, read_inputs
from cvaropt.cli.inputs import FileOptions, Files, portfolio_weights

if TYPE_CHECKING:
    from cvaropt.instruments.stressing import StressResult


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
    weights: Annotated[
        str | None,
        typer.Option(metavar="FILE|A=0.6,B=0.4", help="The portfolio. Default: equal weights."),
    ] = None,
    book: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A book of positions; FILE... holds its factors' levels."
        ),
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="How many of the worst stresses to print.")] = 30,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write every stress to .xlsx, .csv or .json."),
    ] = None,
) -> None:
    """Show what a portfolio or a book loses under shocks and past crises."""
    from cvaropt.data.export import check_output, to_json, write_output
    from cvaropt.instruments.stressing import stress

    if book and weights:
        raise InputError("Give --weights or --book, not both: a book holds its own quantities.")
    check_output(output, [*files, scenarios, book, weights])
    if book:
        result = stress(*read_inputs(files, book, reading), scenarios)
    else:
        returns = reading.returns(files)
        result = stress(returns, portfolio_weights(weights, returns.columns), scenarios)
    tables = {"stresses": result.table, "losses": result.losses, "moves": result.moves}
    document = {
        "format": "cvaropt-stress-result/1",
        "value": result.value,
        **tables,
        "notes": result.notes,
    }
    if output:
        write_output(output, tables, document)
    if as_json:
        console.say(to_json(document))
    else:
        _print(result, top)


def _print(result: "StressResult", top: int) -> None:
    scale = result.table["loss"].abs().max()

    def amount(loss: float) -> str:
        return f"{round(loss, 4) + 0.0:.2%}" if result.value is None else money(loss, scale)

    of = "the portfolio" if result.value is None else f"a book worth {amount(result.value)}"
    console.table(
        f"Losses of {of} under stress (a gain is negative)",
        ["Stress", "Moves", "Loses most", "Loss"],
        (
            [name, detail, parts.idxmax() if parts.max() > 0 else "", amount(loss)]
            for (name, _, loss, detail), (_, parts) in zip(
                result.table.head(top).itertuples(), result.losses.head(top).iterrows(), strict=True
            )
        ),
        left=3,
    )
    if len(result.table) > top:
        console.say(f"The worst {top} of {len(result.table):,}. For more, use --top or --output.")
