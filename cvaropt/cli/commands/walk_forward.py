"""``cvaropt walk-forward``: how would these strategies have done out of sample?"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError, warn
from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import FileOptions, Files, portfolio_weights
from cvaropt.cli.mandate_options import (
    AccountOptions,
    GoalOptions,
    MandateOptions,
    amended,
    option,
    share,
)
from cvaropt.cli.models import Destinations, Jobs, names_in

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.mandate.document import Mandate

_STRATEGIES = ("mandate", "cvar", "markowitz", "var", "equal")
_STRATEGIES_HELP = (
    "Any of mandate (the objective of --mandate or the options), cvar (least CVaR), markowitz "
    "(least variance), var (most return under --max-var) and equal. All but equal share the "
    "limits. Default: all that the options allow."
)


@dataclass(frozen=True)
class Limits(MandateOptions):
    max_var: Annotated[str | None, option("R", "Cap on VaR, for the var strategy only.")] = None


@dataclass(frozen=True)
class Learning(ScenarioOptions):
    window: Annotated[
        int | None,
        option("N", "Periods behind each decision. Default: 1000, or half of them if fewer."),
    ] = None


def run(
    files: Files,
    strategies: Annotated[
        list[str] | None,
        typer.Option("--strategies", "--strategy", metavar="A,B", help=_STRATEGIES_HELP),
    ] = None,
    rebalance: Annotated[
        str | None, option("N|week|month|quarter|year", "How often. Default: month.")
    ] = None,
    expanding: Annotated[
        bool, typer.Option("--expanding", help="Use all history so far, not just --window.")
    ] = False,
    cost: Annotated[
        str | None, option("R", "Charged on each purchase and sale, e.g. 10bp.")
    ] = None,
    initial: Annotated[
        str | None, option("FILE|A=0.6,B=0.4", "The first book, in weights. Default: cash.")
    ] = None,
    on_infeasible: Annotated[
        str, option("hold|relax|raise", "For a date with no portfolio. Default: hold.")
    ] = "hold",
    time_limit: Annotated[float | None, option("SECONDS", "For each date's solve.")] = None,
    jobs: Jobs = 1,
    *,
    goal: GoalOptions,
    limits: Limits,
    scenarios: Learning,
    reading: FileOptions,
    destinations: Destinations,
) -> None:
    """Rebalance strategies through history, and compare them out of sample."""
    from cvaropt.backtest.out_of_sample.walk_forward import walk_forward
    from cvaropt.report.writing import Report

    mandate, generator = _mandate(limits, goal), scenarios.generator()
    destinations.check(*files, *mandate._files, limits.groups, scenarios.scenarios, initial)
    check_choice(on_infeasible, "--on-infeasible", ("hold", "relax", "raise"))
    confidence = next(iter(mandate._document.tail_levels()), 0.95)
    chosen = _strategies(_names(strategies, mandate, limits), mandate, limits, confidence)
    if "var" in chosen and limits.var_method in (None, "scenario") and time_limit is None:
        warn("Scenario VaR may take 30 s on each date. See --time-limit and --var-method normal.")
    returns = reading.returns(files, gaps=True)
    costs = _costs(cost, mandate, returns.columns)
    held = None if initial is None else portfolio_weights(initial, returns.columns)
    with console.progress("Rebalancing") as progress:
        record = walk_forward(
            returns,
            chosen,
            generator=replace(generator, window=None),
            window=generator.window,
            expanding=expanding,
            rebalance=int(rebalance) if rebalance and rebalance.isdecimal() else rebalance,
            costs=costs,
            initial=held,
            confidence=confidence,
            on_infeasible=on_infeasible,
            time_limit=time_limit,
            n_jobs=jobs,
            progress=progress,
        )
    for note in record.notes:
        if note not in returns.attrs["notes"]:
            warn(note)
    destinations.send(Report(record, history=returns))


def _mandate(limits: Limits, goal: GoalOptions) -> "Mandate":
    """Read the options as `optimize` does, but for the two limits that `_strategies` adds."""
    if limits.var_method is not None:
        check_choice(limits.var_method, "--var-method", ("scenario", "normal", "student-t"))
    method = None if limits.max_var and limits.measure != "var" else limits.var_method
    shared = replace(limits, max_var=None, max_turnover=None, var_method=method)
    return amended(shared, AccountOptions(), goal)


def _names(asked: list[str] | None, mandate: "Mandate", limits: Limits) -> list[str]:
    has_objective = bool(mandate._document.objective.model_fields_set - {"confidence"})
    lacking = {} if limits.mandate or has_objective else {"mandate": "--mandate or --objective"}
    lacking |= {} if limits.max_var else {"var": "--max-var"}
    names = [check_choice(name, "--strategies", _STRATEGIES) for name in names_in(asked or [])]
    if not names:
        return [name for name in _STRATEGIES if name not in lacking]
    if unmet := [name for name in names if name in lacking]:
        raise InputError(f"The {unmet[0]} strategy needs {lacking[unmet[0]]}.")
    if limits.max_var and "var" not in names:
        raise InputError("--max-var applies to the var strategy. Add it to --strategies.")
    return names


def _strategies(
    names: list[str], mandate: "Mandate", limits: Limits, confidence: float
) -> dict[str, Any]:
    from cvaropt._base.units import Unit
    from cvaropt.backtest.strategies import Strategy
    from cvaropt.formulation.terms.measures import VaR
    from cvaropt.formulation.terms.positions import Turnover
    from cvaropt.mandate.schema import Goal

    rules = []
    if limits.max_turnover is not None:
        rules.append(Turnover(0.0) <= share(limits.max_turnover, "max_turnover", Unit.WEIGHT))
    known = {
        "mandate": Strategy(mandate, rules),
        "cvar": Strategy(mandate._with(objective=Goal(confidence=confidence)), rules),
        "markowitz": Strategy(mandate._with(objective=Goal(measure="variance")), rules),
        "equal": "equal",
    }
    if limits.max_var:
        var = VaR(confidence, method=limits.var_method or "scenario")
        limit = var <= share(limits.max_var, "max_var", Unit.RETURN)
        known["var"] = Strategy(mandate._with(objective=Goal(goal="max-return")), [*rules, limit])
    return {name: known[name] for name in names}


def _costs(cost: str | None, mandate: "Mandate", assets: "pd.Index") -> Any:
    """What every strategy pays, equal weight too."""
    import numpy as np

    from cvaropt._base.units import Unit
    from cvaropt.backtest.out_of_sample.mandates import outline
    from cvaropt.scenarios.scenario_set import ScenarioSet

    if mandate._document.costs is None:
        return 0.0 if cost is None else share(cost, "cost", Unit.COST)
    if cost is not None:
        raise InputError("The mandate states its own costs. Leave out --cost, or edit the mandate.")
    labels = ScenarioSet(np.zeros((2, len(assets))), assets=assets)
    costs = outline(mandate).arguments(labels, current=0.0)["costs"]
    free = dict.fromkeys(assets, 0.0)  # a cash column has no rate of its own
    return replace(costs, buy=free | costs.buy, sell=free | costs.sell)
