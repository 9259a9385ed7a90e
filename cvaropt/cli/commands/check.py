"""``cvaropt check``: holdings or proposed orders against a mandate."""

from pathlib import Path
from typing import Annotated

import typer

from cvaropt._base.errors import InfeasibleError, SolverError
from cvaropt.cli import console, solving
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import Assumptions, FileOptions, OptionalFiles
from cvaropt.cli.mandate_options import AccountOptions, MandateOptions, amended
from cvaropt.cli.options import LotSize, TimeLimit, option
from cvaropt.cli.output import Destinations

_BREACH = 5  # the exit code


def run(
    files: OptionalFiles = None,
    *,
    assumptions: Assumptions = None,
    account: AccountOptions,
    orders: Annotated[
        Path | None, option("FILE", "Check the portfolio after these orders, and the trades too.")
    ] = None,
    mend: Annotated[
        bool, typer.Option("--mend", help="After a breach, find the least trading that complies.")
    ] = False,
    lot_size: LotSize = None,
    limits: MandateOptions,
    generating: ScenarioOptions,
    time_limit: TimeLimit = None,
    sending: Destinations,
    reading: FileOptions,
) -> None:
    """Check holdings or orders against a mandate.

    Prints each rule with its value, limit and headroom. Exits with 5 if a hard rule is broken,
    even when --mend finds the cure.
    """
    from cvaropt.report.writing import Report

    mandate = amended(limits, account, None, lot_size)
    inputs = solving.read_inputs(files, assumptions, reading, generating, mandate, sending, orders)
    found = mandate.check(orders=orders, **inputs.data)
    mended: object = None
    if mend and not found.passes:
        with console.progress("Mending"):
            try:
                mended = found.mend(time_limit=time_limit)
            except (InfeasibleError, SolverError) as refusal:  # the breaches must still be told
                mended = refusal
    sending.send(
        Report(found, mandate=mandate, prices=inputs.prices, mended=mended, **inputs.about)
    )
    if not found.passes:
        raise typer.Exit(_BREACH)
