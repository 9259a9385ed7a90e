"""``cvaropt frontier``: the least risk at each expected return."""

from typing import TYPE_CHECKING, Annotated

from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import FileOptions, Files
from cvaropt.cli.mandate_options import (
    AccountOptions,
    MandateOptions,
    Solver,
    TimeLimit,
    option,
)
from cvaropt.cli.models import Destinations, percent

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.portfolio.result import Frontier

_MOST_COLUMNS = 7


def run(
    files: Files,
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
    daily data: none is annualised.
    """
    from cvaropt.cli import solving
    from cvaropt.mandate.overrides import amended, share
    from cvaropt.mandate.schema import RETURN

    mandate = amended(limits, account)
    sources = *files, *mandate._files, limits.groups, account.holdings, generating.scenarios
    sending.check(*sources)
    top = None if max_return is None else share(max_return, "max_return", RETURN)
    inputs = solving.read_inputs(files, reading, generating, mandate)
    with solving.refusals(sending.as_json), console.progress("Tracing the frontier") as progress:
        frontier = mandate.frontier(
            inputs.scenarios,
            prices=inputs.prices,
            history=inputs.history,
            points=points,
            max_return=top,
            solver=solver,
            time_limit=time_limit,
            progress=progress,
        )
    inputs.tell(frontier.notes)
    held = mandate._account(inputs.scenarios.assets, inputs.prices)
    value = None if held is None else held.value

    if sending.wanted:
        page = solving.page_options(mandate, generating) if sending.report else {}
        sending.write(_tables(frontier), frontier.to_dict(), frontier, value=value, **page)
    if not sending.as_json:
        _show(frontier, value)


def _tables(frontier: "Frontier") -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    about = f"risk is {frontier.measure}. Figures are over {frontier.horizon}"
    notes = [f"{about}; VaR and CVaR are at {frontier.confidence:g}.", *frontier.notes]
    # An asset may share its name with a figure, such as "var".
    weights = frontier.weights.rename(
        columns=lambda name: f"weight {name}" if name in (*frontier.table, "point") else name
    )
    return {
        "Frontier": frontier.table.join(weights),
        "Notes": pd.DataFrame({"note": notes}),
    }


def _show(frontier: "Frontier", value: float | None) -> None:
    import numpy as np

    from cvaropt.cli.book_risk import money
    from cvaropt.cli.portfolio_tables import FIGURES, level, rate, show_rows

    table, weights = frontier.table, frontier.weights
    columns = {name: list(map(rate, table[key])) for key, name in FIGURES.items()}
    if not any(np.allclose(table["risk"], table[key], rtol=1e-9, atol=0) for key in FIGURES):
        write = "{:.4g}".format if "Variance" in frontier.measure else rate
        columns[frontier.measure] = list(map(write, table["risk"]))
    if value is not None:
        columns["CVaR in money"] = [money(cvar * value, value / 10) for cvar in table["cvar"]]
    columns["Assets held"] = list(map(str, (weights.abs() >= 5e-5).sum(axis=1)))
    if (table["status"] != "optimal").any():
        columns["Gap"] = [f"{gap:.1%}" if np.isfinite(gap) else "unproven" for gap in table["gap"]]
    console.table(
        f"Frontier of {frontier.measure}, over {frontier.horizon} at "
        f"{level(frontier.confidence)} confidence",
        ["Point", *columns],
        zip(table.index, *columns.values(), strict=True),
    )
    some = weights.iloc[
        np.unique(np.linspace(0, len(table) - 1, _MOST_COLUMNS).round().astype(int))
    ]
    sizes = some.abs().max().sort_values(ascending=False, kind="stable")
    rows = [[str(asset), *map(percent, some[asset])] for asset in sizes.index[sizes >= 5e-5]]
    title = "Weights" if len(some) == len(table) else "Weights at some points; --output has all"
    show_rows(title, ["Asset", *map(str, some.index)], rows)
