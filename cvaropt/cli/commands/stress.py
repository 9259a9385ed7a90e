"""The ``stress`` command."""

from pathlib import Path
from typing import Annotated

import typer

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt.cli.book_risk import read_inputs
from cvaropt.cli.inputs import FileOptions, Files
from cvaropt.cli.options import Weights
from cvaropt.cli.output import Destinations
from cvaropt.cli.weights import about_weights, portfolio_weights, warn_if_unbalanced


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
    from cvaropt.instruments.stress_tests.stress import stress
    from cvaropt.report.writing import Report

    if book and weights:
        raise InputError("Give --weights or --book, not both: a book holds its own quantities.")
    if value is not None:
        check_number(value, "--value", above=0)
        if book:
            raise InputError("--value cannot be used with --book, whose figures are money already.")
    sending.check(*files, *reading.sources(), scenarios, book, weights)
    if book:
        history, positions = read_inputs(files, book, reading)
        report = Report(
            stress(history, positions, scenarios),
            history=history,
            currency=reading.currency,
            notes=positions.notes,
        )
    else:
        returns = reading.returns(files)
        held = portfolio_weights(weights, returns.columns, rates=returns.attrs.get("rates"))
        warn_if_unbalanced(held)
        result, alerts = stress(returns, held, scenarios), about_weights(weights, held)
        report = Report(result, value=value, weights=held, history=returns, alerts=alerts)
    sending.send(report, rows=top)
