"""The options that state a mandate on the command line, or add to one from a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cvaropt._base.errors import InputError
from cvaropt.cli.options import by_name, option
from cvaropt.cli.weights import names_a_file

if TYPE_CHECKING:
    from cvaropt.mandate.document import Mandate


@dataclass(frozen=True)
class GoalOptions:
    """What one portfolio is chosen for."""

    objective: Annotated[
        str | None,
        option(
            "GOAL",
            "min-risk, max-return, max-utility, max-ratio or risk-budget. Default: min-risk, or "
            "max-return when --max-cvar, --max-var or --max-volatility is all that is asked.",
        ),
    ] = None
    risk_aversion: Annotated[
        float | None, option("X", "Maximise expected return less X times the risk.")
    ] = None
    risk_free: Annotated[
        str | None,
        option("R", "Maximise return above R (for one horizon, or '4% a year') per unit of risk."),
    ] = None


@dataclass(frozen=True)
class MandateOptions:
    """The measure of risk and the limits. Figures are written 0.2, 20%, 15bp or '4% a year'."""

    mandate: Annotated[
        Path | None, option("FILE", "A mandate. Other options may add to it or tighten it.")
    ] = None
    measure: Annotated[
        str | None,
        option(
            "NAME",
            "The risk: cvar (default), var, variance (Markowitz's), volatility, evar, cdar, or any "
            "other of a mandate's measures that needs no settings.",
        ),
    ] = None
    confidence: Annotated[str | None, option("C", "Level of VaR and CVaR. Default: 0.95.")] = None
    max_weight: Annotated[str | None, option("W", "Cap on each weight, e.g. 0.2 or 20%.")] = None
    min_weight: Annotated[
        str | None, option("W", "Floor on each weight; below 0 or 'none' for shorts. Default: 0.")
    ] = None
    min_return: Annotated[
        str | None, option("R", "Least expected return: over the horizon, or as in '6% a year'.")
    ] = None
    max_cvar: Annotated[str | None, option("R", "Cap on CVaR.")] = None
    max_var: Annotated[str | None, option("R", "Cap on VaR.")] = None
    var_method: Annotated[
        str | None,
        option("scenario|normal|student-t", "Of --max-var and --measure var. Default: scenario."),
    ] = None
    max_volatility: Annotated[
        str | None, option("R", "Cap on volatility: over the horizon, or as in '12% a year'.")
    ] = None
    max_gross: Annotated[str | None, option("W", "Cap on longs plus shorts, e.g. 1.6.")] = None
    max_count: Annotated[int | None, option("N", "Hold at most this many assets.")] = None
    min_position: Annotated[str | None, option("W", "The least weight that is held at all.")] = None
    max_turnover: Annotated[str | None, option("W", "Cap on purchases plus sales.")] = None
    min_effective: Annotated[
        float | None, option("N", "Least effective number of holdings: 1 / sum of squared weights.")
    ] = None
    expected_returns: Annotated[
        str | None,
        option(
            "NAME|FILE|A=R",
            "In place of the sample's means: bayes-stein, equilibrium, worst-case, or your own: "
            "a file of names and returns, or as in 'A=6% a year,B=3% a year'.",
        ),
    ] = None
    mean_radius: Annotated[
        str | None, option("R", "Plan for each mean being this much worse, e.g. '1% a year'.")
    ] = None
    with_means: Annotated[
        bool,
        typer.Option(
            "--with-means", help="Shift the scenarios, and so the risk, to those returns."
        ),
    ] = False
    groups: Annotated[Path | None, option("FILE", "Each asset's group.")] = None
    min_count: Annotated[int | None, option("N", "Hold at least this many assets.")] = None
    ucits: Annotated[
        bool, typer.Option("--ucits", help="No issuer above 10%; those above 5% at most 40%.")
    ] = False
    issuers: Annotated[Path | None, option("FILE", "Each asset's issuer, for --ucits.")] = None
    exempt: Annotated[str | None, option("A,B", "Assets or groups that --ucits leaves out.")] = None
    benchmark: Annotated[
        str | None,
        option("FILE|NAME", "The benchmark: a file of weights, a column, or equal."),
    ] = None
    benchmark_series: Annotated[
        str | None,
        option("FILE|COLUMN", "An index's prices or returns, for tracking error. Never bought."),
    ] = None
    max_active: Annotated[
        str | None, option("W", "Keep each weight this near to the benchmark's.")
    ] = None
    max_active_share: Annotated[str | None, option("W", "Cap on active share.")] = None
    max_tracking_error: Annotated[
        str | None, option("R", "Cap on tracking error, e.g. '3% a year'.")
    ] = None
    soft: Annotated[
        str | None,
        option("max-cvar,...", "Limits that give way if they must; the first gives way last."),
    ] = None


@dataclass(frozen=True)
class AccountOptions:
    """What is held now, and what trading it costs."""

    holdings: Annotated[
        str | None,
        option("FILE|A=0.6,B=0.4", "Held now: a file of quantities, values or weights."),
    ] = None
    cash: Annotated[float | None, option("AMOUNT", "Cash beside quantities or values.")] = None
    value: Annotated[
        float | None, option("AMOUNT", "What the portfolio is worth, for money and orders.")
    ] = None
    cost: Annotated[str | None, option("R", "Charged on each purchase and sale, e.g. 10bp.")] = None
    holding_period: Annotated[
        float | None, option("N", "Spread --cost over this many horizons.")
    ] = None
    impact: Annotated[
        str | None, option("X", "Market impact: a trade of weight w costs X times w^1.5.")
    ] = None
    fixed_cost: Annotated[
        str | None, option("R", "Charged for each trade, as a share of the portfolio.")
    ] = None
    min_trade: Annotated[str | None, option("W", "The least trade that is made at all.")] = None
    max_trade: Annotated[str | None, option("W", "Cap on each trade.")] = None
    max_trades: Annotated[int | None, option("N", "Trade at most this many assets.")] = None
    no_buy: Annotated[str | None, option("A,B", "Assets or groups not to buy.")] = None
    no_sell: Annotated[str | None, option("A,B", "Assets or groups not to sell.")] = None


def amended(
    options: MandateOptions,
    account: AccountOptions | None,
    goal: GoalOptions | None = None,
    lot_size: float | None = None,
) -> "Mandate":
    """Return the mandate that the options state.

    A frontier has no `goal`, and a walk-forward test no `account`.
    """
    from cvaropt.mandate.document import Mandate
    from cvaropt.mandate.overrides.options import Options
    from cvaropt.mandate.schema import Document

    given = vars(options) | vars(account or AccountOptions()) | vars(goal or GoalOptions())
    path, holdings = given.pop("mandate"), given["holdings"]
    if holdings is not None and not names_a_file(holdings):
        given["holdings"] = _typed(holdings)
    given["expected_returns"] = by_name(options.expected_returns, "--expected-returns", str)
    given["lot_size"] = lot_size
    stated = Options(given, flags=True, picks_goal=bool(goal), needs_holdings=bool(account))
    return (Mandate.load(path) if path else Mandate(Document(), ""))._overridden(stated)


def _typed(text: str) -> dict[str, float]:
    from cvaropt.data.positions.holdings import parse_weights

    weights = parse_weights(text, "--holdings")
    if isinstance(weights, list) or not weights.index.is_unique:
        raise InputError("--holdings must name each asset once, as in A=0.6,B=40%, or be a file.")
    return dict(weights.items())
