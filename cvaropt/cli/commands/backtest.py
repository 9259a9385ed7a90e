"""``cvaropt backtest``: which risk method would have worked for this portfolio?"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt.cli import console
from cvaropt.cli.inputs import FileOptions, Files, portfolio_weights
from cvaropt.cli.models import (
    Decay,
    Destinations,
    Jobs,
    Weights,
    about_weights,
    names_in,
    parse_decay,
    percent,
    portfolio_returns,
)

if TYPE_CHECKING:
    from cvaropt.backtest.var.comparison import Comparison
    from cvaropt.backtest.var.evaluation import Backtest

_METHODS_HELP = (
    "Methods of 'cvaropt risk', each alone or with a volatility model, as in "
    "historical,normal+ewma,gpd+garch. Default: nine usual ones."
)
_SHOWN_TESTS = {
    "kupiec": "Kupiec p",
    "independence": "Indep. p",
    "dynamic_quantile": "DQ p",
    "mcneil_frey": "CVaR p",
}


def run(
    files: Files,
    reading: FileOptions,
    weights: Weights = None,
    methods: Annotated[
        list[str] | None, typer.Option("--methods", "--method", metavar="A,B", help=_METHODS_HELP)
    ] = None,
    confidence: Annotated[float, typer.Option(help="Level of VaR and CVaR.")] = 0.99,
    window: Annotated[
        int | None,
        typer.Option(help="Returns behind each forecast. Default: 500, or half the history."),
    ] = None,
    horizon: Annotated[int, typer.Option(help="Periods of the data in one forecast.")] = 1,
    refit: Annotated[int, typer.Option(help="Periods between fits of a fitted model.")] = 20,
    decay: Decay = None,
    test_size: Annotated[float, typer.Option(help="A p-value below this rejects.")] = 0.05,
    seed: Annotated[int, typer.Option(help="Seed of the simulated p-values.")] = 0,
    jobs: Jobs = 1,
    *,
    sending: Destinations,
) -> None:
    """Backtest VaR and CVaR methods on a portfolio, and say which to use."""
    import pandas as pd

    from cvaropt.backtest.var.comparison import USUAL, compare

    sending.check(*files, weights)
    returns = reading.returns(files)
    held = portfolio_weights(weights, returns.columns)
    with console.progress("Backtesting") as progress:
        comparison = compare(
            portfolio_returns(returns, held),
            names_in(methods) if methods else USUAL,
            confidence,
            horizon,
            window=window,
            refit=refit,
            decay=parse_decay(decay),
            test_size=test_size,
            seed=seed,
            n_jobs=jobs,
            progress=progress,
        )
    document = _document(comparison) | {"weights": held}
    tables = {
        "Comparison": comparison.table,
        **{name: one.table for name, one in comparison.backtests.items()},
        "Notes": pd.DataFrame({"note": [comparison.verdict, *comparison.notes]}),
    }
    sending.write(tables, document, comparison, **about_weights(weights, held))
    if not sending.as_json:
        _show(comparison, test_size)


def _document(comparison: "Comparison") -> dict[str, Any]:
    dates = next(iter(comparison.backtests.values())).table.index
    figures = comparison.table.loc[:, :"verdict"]
    return {
        "format": "cvaropt-backtest/1",
        "confidence": comparison.confidence,
        "horizon": str(comparison.horizon),
        "window": comparison.window,
        "observations": len(dates),
        "start": dates[0],
        "end": dates[-1],
        "best": comparison.best,
        "verdict": comparison.verdict,
        "methods": {
            name: {
                **figures.loc[name],
                "multiplier": one.multiplier,
                "capital_charge": one.capital_charge,
                "non_rejection": one.non_rejection,
                "tests": one.tests,
                "exception_dates": dates[one.table["exception"]],
            }
            for name, one in comparison.backtests.items()
        },
        "failures": comparison.failures,
        "notes": comparison.notes,
    }


def _p_value(value: float) -> str:
    return "-" if value != value else "<0.001" if value < 0.001 else f"{value:.3f}"


def _show(comparison: "Comparison", test_size: float) -> None:
    from cvaropt.estimation.series import label

    first = next(iter(comparison.backtests.values()))
    start, end = map(label, first.table.index[[0, -1]])
    console.table(
        f"{100 * comparison.confidence:g}% VaR over {comparison.horizon}: {first.observations:,} "
        f"forecasts, {start} to {end}, each from the {comparison.window:,} returns before",
        ["Method", "Verdict", "Zone", "Exceptions", "Mean VaR", *_SHOWN_TESTS.values(), "Loss, bp"],
        (
            [
                name,
                row["verdict"],
                row["zone"],
                f"{row['exceptions']:,}",
                percent(row["mean_var"]),
                *(_p_value(row.get(f"{test}_p", float("nan"))) for test in _SHOWN_TESTS),
                f"{1e4 * row['quantile_loss']:.3f}",
            ]
            for name, row in comparison.table.iterrows()
        ),
        left=3,
    )
    if len(comparison.backtests) == 1:
        _show_tests(first)
    fewest, most = first.non_rejection
    console.say(
        f"Kupiec's test accepts {fewest:,} to {most:,} exceptions. A p-value under {test_size:g} "
        "rejects. Loss is the mean quantile loss; lower is better."
    )
    console.say(comparison.verdict)


def _show_tests(backtest: "Backtest") -> None:
    console.table(
        "Tests",
        ["Test", "Statistic", "p-value", "Result"],
        (
            [name, f"{statistic:.3f}", _p_value(p_value), "rejects" if rejected else "accepts"]
            for name, statistic, p_value, rejected in backtest.tests.itertuples()
        ),
    )
    if backtest.capital_charge is not None:
        console.say(
            f"Basel multiplier {backtest.multiplier:.2f}; ten-day capital charge "
            f"{percent(backtest.capital_charge)} of value."
        )
