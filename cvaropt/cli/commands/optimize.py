"""``cvaropt optimize``: the best portfolio under a mandate, and the trades that reach it."""

import json
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.checks import check_count
from cvaropt._base.errors import warn
from cvaropt._base.text import listing
from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import FileOptions, Files
from cvaropt.cli.mandate_options import (
    AccountOptions,
    GoalOptions,
    MandateOptions,
    Solver,
    TimeLimit,
    option,
)
from cvaropt.cli.models import Destinations

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.mandate.document import Mandate
    from cvaropt.portfolio.analysis.comparison import Comparison
    from cvaropt.portfolio.analysis.resampling import Resampling
    from cvaropt.portfolio.result import Result
    from cvaropt.portfolio.trading.orders import TradeList


def run(
    files: Files,
    goal: GoalOptions,
    limits: MandateOptions,
    account: AccountOptions,
    lot_size: Annotated[float | None, option("N", "Units in a lot. Default: 1.")] = None,
    *,
    generating: ScenarioOptions,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Set CVaR, Markowitz and VaR-constrained side by side."),
    ] = False,
    resample: Annotated[
        int | None, option("N", "Solve again on N bootstrap samples, to see what is noise.")
    ] = None,
    solver: Solver = "auto",
    time_limit: TimeLimit = None,
    sending: Destinations,
    reading: FileOptions,
) -> None:
    """Find the best portfolio, and the trades that reach it.

    By default that is the long-only portfolio of least CVaR. Write figures as 0.2, 20% or 15bp.
    Returns and risks are for one horizon, such as a day on daily data: none is annualised.
    """
    from cvaropt.cli import solving
    from cvaropt.mandate.overrides import amended
    from cvaropt.portfolio.analysis import comparison, resampling

    mandate = amended(limits, account, goal, lot_size)
    sources = *files, *mandate._files, limits.groups, account.holdings, generating.scenarios
    sending.check(*sources)
    if resample is not None:
        check_count(resample, "--resample", least=2, most=resampling.MAX_DRAWS)
    inputs = solving.read_inputs(files, reading, generating, mandate)
    with solving.refusals(sending.as_json), console.progress("Optimising"):
        result = mandate.optimize(
            inputs.scenarios,
            prices=inputs.prices,
            history=inputs.history,
            solver=solver,
            time_limit=time_limit,
        )
    inputs.tell(result.notes)
    answer = _with_orders(Answer(result, mandate.groups), mandate, inputs.prices)
    if compare:
        with console.progress("Comparing"):
            answer = replace(answer, comparison=comparison.compare(result))
    if resample is not None:
        with console.progress("Resampling") as progress:
            seed = generating.seed or 0
            draws = resampling.resample(result, draws=resample, seed=seed, progress=progress)
        inputs.tell(draws.notes)
        answer = replace(answer, resampling=draws)

    if sending.wanted:
        page = solving.page_options(mandate, generating) if sending.report else {}
        page |= {"value": answer.value, "trades": answer.trades, "comparison": answer.comparison}
        sending.write(answer.tables(), answer.document(), result, **page)
    if not sending.as_json:
        if mandate.name:
            console.say(mandate.name)
        answer.show()


@dataclass(frozen=True)
class Answer:
    """A result, and all that was worked out around it."""

    result: "Result"
    groups: dict[str, list[str]]
    value: float | None = None
    trades: "TradeList | None" = None
    price_date: str | None = None
    comparison: "Comparison | None" = None
    resampling: "Resampling | None" = None

    def show(self) -> None:
        from cvaropt.cli import portfolio_tables as tables

        tables.show_portfolio(self.result, self.value, self.groups)
        if self.trades is not None:
            dated = f", at the prices of {self.price_date}" if self.price_date else ""
            tables.show_trades(self.trades, dated)
        if self.comparison is not None:
            tables.show_comparison(self.comparison)
        if self.resampling is not None:
            tables.show_resampling(self.resampling)

    def document(self) -> dict[str, Any]:
        """The saved result, which `load_result` opens, with the rest as its attachments."""
        from cvaropt.cli.portfolio_tables import group_table, parts
        from cvaropt.data.export import to_json

        extras: dict[str, Any] = {} if self.value is None else {"value": self.value}
        if self.groups:
            extras["groups"] = group_table(self.result, self.groups)
        if self.trades is not None:
            extras["trades"] = parts(self.trades, "orders", "fees", "cash", "risk", "breaches")
            extras["trades"]["price_date"] = self.price_date
        if self.comparison is not None:
            extras["comparison"] = parts(self.comparison, "table", "weights")
        if self.resampling is not None:
            figures = "optimism", "standard_error", "corrected_cvar", "failed"
            extras["resampling"] = parts(self.resampling, "table", *figures)
        return replace(self.result, attachments=json.loads(to_json(extras))).to_dict()

    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        from cvaropt.cli.portfolio_tables import group_table, positions_table, summary_table

        result, notes = self.result, list(self.result.notes)
        sheets = {
            "Weights": positions_table(result, self.trades),
            "Summary": summary_table(result, self.value),
            "Limits": result.constraints.drop(columns="in_percent"),
        }
        if self.groups:
            sheets["Groups"] = group_table(result, self.groups)
        if self.trades is not None:
            sheets["Orders"] = self.trades.orders
            sheets["Risk after rounding"] = self.trades.risk
            notes += [f"Orders are at the prices of {self.price_date}."] * bool(self.price_date)
            notes += self.trades.notes
        if self.comparison is not None:
            sheets["Comparison"] = self.comparison.table
            sheets["Compared weights"] = self.comparison.weights.T.rename_axis("asset")
            notes += self.comparison.notes
        if self.resampling is not None:
            sheets["Resampling"] = self.resampling.table
            sheets["Summary"].loc["corrected_cvar", "value"] = self.resampling.corrected_cvar
            notes += self.resampling.notes
        return sheets | {"Notes": pd.DataFrame({"note": notes})}


def _with_orders(answer: Answer, mandate: "Mandate", prices: "pd.DataFrame | None") -> Answer:
    """Add the portfolio's value if it is known, and the orders if the prices are too."""
    from cvaropt.estimation.series import is_dated, label

    holdings, weights = mandate._document.holdings, answer.result.weights
    account = mandate._account(mandate._traded(answer.result, prices), prices)
    if holdings is None or account is None or account.value is None:
        return answer
    answer = replace(answer, value=account.value)
    needed = (account.weights != 0) | (weights[account.weights.index].abs() > 1e-9)
    if len(unpriced := account.prices.index[needed & account.prices.isna()]):
        warn(
            f"There are no orders: no current price for {listing(map(repr, unpriced), 3)}. Give "
            "a price file that ends with them, or state them in a mandate's [holdings.prices]."
        )
        return answer
    date = None
    if prices is not None and is_dated(prices.index) and not holdings.prices:
        date = label(prices.index[-1])
    return replace(answer, trades=mandate.trade_list(answer.result, prices), price_date=date)
