"""``cvaropt frontier``: the least risk at each expected return."""

from typing import Annotated

from cvaropt.cli import console, solving
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import Assumptions, FileOptions, OptionalFiles
from cvaropt.cli.mandate_options import AccountOptions, MandateOptions, amended
from cvaropt.cli.options import Solver, TimeLimit, option, share
from cvaropt.cli.output import Destinations


def run(
    files: OptionalFiles = None,
    assumptions: Assumptions = None,
    points: Annotated[int, option("N", "From 2 to 1,000. Default: 25.")] = 25,
    max_return: Annotated[str | None, option("R", "End at this expected return.")] = None,
    *,
    limits: MandateOptions,
    account: AccountOptions,
    generating: ScenarioOptions,
    solver: Solver = "auto",
    time_limit: TimeLimit = None,
    sending: Destinations,
    reading: FileOptions,
) -> None:
    """Trace the efficient portfolios, from the safest to the most rewarding.

    Write figures as 0.2, 20% or 15bp. Returns and risks are for one horizon, such as a day on
    daily data: see --horizon, or write a return or a volatility as "4% a year".
    """
    from cvaropt._base.units import Unit
    from cvaropt.report.writing import Report

    mandate = amended(limits, account)
    top = None if max_return is None else share(max_return, "max_return", Unit.RETURN)
    inputs = solving.read_inputs(files, assumptions, reading, generating, mandate, sending)
    refusals = solving.refusals(sending.as_json, ", or end the frontier with --max-return")
    with refusals, console.progress("Tracing the frontier") as progress:
        frontier = mandate.frontier(
            **inputs.data,
            points=points,
            max_return=top,
            solver=solver,
            time_limit=time_limit,
            progress=progress,
        )
    inputs.tell(frontier.notes)
    sending.send(Report(frontier, mandate=mandate, prices=inputs.prices, **inputs.about))
