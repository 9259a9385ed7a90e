"""``cvaropt backtest``: which risk method would have worked for this portfolio?"""

from typing import Annotated

import typer

from cvaropt.cli import console
from cvaropt.cli.inputs import FileOptions, Files
from cvaropt.cli.options import (
    Confidence,
    Decay,
    Jobs,
    Weights,
    names_in,
    parse_decay,
    share_option,
)
from cvaropt.cli.output import Destinations
from cvaropt.cli.weights import about_weights, portfolio_returns, portfolio_weights

_METHODS_HELP = (
    "Methods of 'cvaropt risk', each alone or with a volatility model, as in "
    "historical,normal+ewma,gpd+garch. Default: nine usual ones."
)


def run(
    files: Files,
    reading: FileOptions,
    weights: Weights = None,
    methods: Annotated[
        list[str] | None, typer.Option("--methods", "--method", metavar="A,B", help=_METHODS_HELP)
    ] = None,
    confidence: Confidence = 0.99,
    window: Annotated[
        int | None,
        typer.Option(help="Returns behind each forecast. Default: 500, or half the history."),
    ] = None,
    horizon: Annotated[
        str, typer.Option(metavar="SPAN", help="Of one forecast: 10d, 1m, or a number of periods.")
    ] = 1,  # type: ignore[assignment]
    refit: Annotated[int, typer.Option(help="Periods between fits of a fitted model.")] = 20,
    decay: Decay = None,
    test_size: Annotated[float, share_option("A p-value below this rejects.")] = 0.05,
    seed: Annotated[int, typer.Option(help="Seed of the simulated p-values.")] = 0,
    jobs: Jobs = 1,
    *,
    sending: Destinations,
) -> None:
    """Backtest VaR and CVaR methods on a portfolio, and say which to use."""
    from cvaropt._base.horizon import check_horizon
    from cvaropt.backtest.var.comparison import USUAL, compare
    from cvaropt.report.writing import Report

    sending.check(*files, *reading.sources(), weights)
    returns = reading.returns(files)
    held = portfolio_weights(weights, returns.columns, rates=returns.attrs.get("rates"))
    with console.progress("Backtesting") as progress:
        comparison = compare(
            portfolio_returns(returns, held),
            names_in(methods) if methods else USUAL,
            confidence,
            check_horizon(horizon),
            window=window,
            refit=refit,
            decay=parse_decay(decay),
            test_size=test_size,
            seed=seed,
            n_jobs=jobs,
            progress=progress,
        )
    alerts = about_weights(weights, held)
    sending.send(Report(comparison, weights=held, history=returns, alerts=alerts))
