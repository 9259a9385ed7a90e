"""``cvaropt optimize``: the best portfolio under a mandate, and the trades that reach it."""

from typing import Annotated

import typer

from cvaropt._base.checks import check_count
from cvaropt.cli import console, solving
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import Assumptions, FileOptions, OptionalFiles
from cvaropt.cli.mandate_options import AccountOptions, GoalOptions, MandateOptions, amended
from cvaropt.cli.options import LotSize, Solver, TimeLimit, option
from cvaropt.cli.output import Destinations


def run(
    files: OptionalFiles = None,
    *,
    assumptions: Assumptions = None,
    goal: GoalOptions,
    limits: MandateOptions,
    account: AccountOptions,
    lot_size: LotSize = None,
    generating: ScenarioOptions,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Set CVaR, Markowitz and VaR-constrained side by side."),
    ] = False,
    resample: Annotated[
        int | None, option("N", "Solve again on N bootstrap samples, to see what is noise.")
    ] = None,
    validate: Annotated[
        bool | None,
        typer.Option(
            "--validate/--no-validate",
            help="Estimate the CVaR to expect, by solving again on earlier dates. Default: where "
            "the rows have dates and it is quick.",
        ),
    ] = None,
    solver: Solver = "auto",
    time_limit: TimeLimit = None,
    sending: Destinations,
    reading: FileOptions,
) -> None:
    """Find the best portfolio, and the trades that reach it.

    By default that is the long-only portfolio of least CVaR.

    Write figures as 0.2, 20% or 15bp. Returns and risks are for one horizon, such as a day on
    daily data: see --horizon, or write a return or a volatility as "4% a year".
    """
    from cvaropt.portfolio.analysis import comparison, resampling
    from cvaropt.report.writing import Report

    mandate = amended(limits, account, goal, lot_size)
    if resample is not None:
        check_count(resample, "--resample", least=2, most=resampling.MAX_DRAWS)
    inputs = solving.read_inputs(files, assumptions, reading, generating, mandate, sending)
    with solving.refusals(sending.as_json), console.progress("Optimising"):
        result = mandate.optimize(**inputs.data, solver=solver, time_limit=time_limit)
    inputs.tell(result.notes)
    rivals = draws = None
    if compare:
        with console.progress("Comparing"):
            rivals = comparison.compare(result)
    if resample is not None:
        with console.progress("Resampling") as progress:
            seed = generating.seed or 0
            draws = resampling.resample(result, draws=resample, seed=seed, progress=progress)
        inputs.tell(draws.notes)
    report = Report(
        result,
        mandate=mandate,
        prices=inputs.prices,
        comparison=rivals,
        resampling=draws,
        validation=validate,
        **inputs.about,
    )
    sending.send(report)
