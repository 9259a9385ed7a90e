"""``cvaropt risk``: a portfolio's VaR and CVaR, and where they come from."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.checks import check_choice, check_confidence, check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.text import listing
from cvaropt.cli import console, solving
from cvaropt.cli.book_risk import show_book_risk
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import Assumptions, FileOptions, OptionalFiles
from cvaropt.cli.mandate_options import MandateOptions, amended
from cvaropt.cli.options import Decay, Weights, names_in, option, parse_decay, share
from cvaropt.cli.output import Destinations
from cvaropt.cli.weights import (
    about_weights,
    portfolio_returns,
    portfolio_weights,
    warn_if_unbalanced,
)

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.risk.estimators import Estimate
    from cvaropt.risk.factors import FactorRisk

_METHOD_HELP = (
    "Model the portfolio's own returns, by one or several of: historical, age-weighted, "
    "volatility-adjusted, filtered, kernel, normal, student-t, skewed-t, ged, normal-mixture, "
    "t-mixture, cornish-fisher, johnson-su, gpd, hill, block-maxima."
)
_VOLATILITY_HELP = (
    "window, ewma, garch, igarch, gjr, egarch, aparch or garch-m. For one method only, write "
    "--method student-t+garch."
)
_FACTOR_KINDS = ("prices", "returns", "log-returns", "levels", "changes")


@dataclass(frozen=True)
class MethodOptions:
    """The options of a model of the portfolio's own returns."""

    method: Annotated[list[str] | None, option("A,B", _METHOD_HELP)] = None
    volatility: Annotated[str | None, option("NAME", _VOLATILITY_HELP)] = None
    scaling: Annotated[
        str | None, option("RULE", "To --horizon: sqrt, autocorrelation, exponent or paths.")
    ] = None
    drift: Annotated[str | None, option("R", "Expected return: a period's, or '6% a year'.")] = None
    risk_free: Annotated[
        str | None, option("R", "Discount at this return: a period's, or '4% a year'.")
    ] = None
    interval: Annotated[
        str | None, option("analytic|order|bootstrap", "Add a 95% confidence interval.")
    ] = None
    span: Annotated[int | None, option("N", "Returns in 'window' volatility. Default: 60.")] = None
    age_decay: Annotated[float | None, option("X", "Of age-weighted. Default: 0.98.")] = None
    tail: Annotated[float | None, option("X", "Share in a gpd or hill tail. Default: 0.05.")] = None
    block: Annotated[int | None, option("N", "Of block-maxima. Default: 21.")] = None
    components: Annotated[int | None, option("N", "Of a mixture. Default: 2.")] = None


@dataclass(frozen=True)
class FactorOptions:
    """The options of a factor model."""

    factors: Annotated[
        str | None, option("FILE|N", "Split risk by these factors, or N principal components.")
    ] = None
    factor_kind: Annotated[
        str | None,
        option("KIND", f"What the factor file holds: {', '.join(_FACTOR_KINDS)}."),
    ] = None
    classes: Annotated[Path | None, option("FILE", "Each factor's class, such as rates.")] = None


def run(
    files: OptionalFiles = None,
    weights: Weights = None,
    confidence: Annotated[float, typer.Option(help="Level of VaR and CVaR.")] = 0.95,
    groups: Annotated[Path | None, option("FILE", "Each asset's group, to split risk by.")] = None,
    benchmark: Annotated[
        str | None, option("FILE|A=1", "Weights to measure the loss against.")
    ] = None,
    value: Annotated[float | None, option("AMOUNT", "Also show money, for this value.")] = None,
    book: Annotated[
        Path | None, option("FILE", "Measure this book of instruments; FILE... holds its factors.")
    ] = None,
    *,
    assumptions: Assumptions = None,
    expected_returns: Annotated[
        str | None, option("NAME|FILE|A=R", "As for optimize, e.g. 'A=6% a year,B=3% a year'.")
    ] = None,
    with_means: Annotated[
        bool, typer.Option("--with-means", help="Shift the scenarios to --expected-returns.")
    ] = False,
    generating: ScenarioOptions,
    modelling: MethodOptions,
    decay: Decay = None,
    factoring: FactorOptions,
    reading: FileOptions,
    sending: Destinations,
) -> None:
    """Measure a portfolio's VaR and CVaR: by asset on scenarios, by a model, or by factor."""
    from cvaropt.data.positions.groups import read_groups
    from cvaropt.report.pages.risk import Portfolio
    from cvaropt.report.writing import Report

    recipe, factors, classes = generating.scenarios, factoring.factors, factoring.classes
    sources = weights, groups, benchmark, recipe, factors, classes, book, assumptions
    sending.check(*files or (), *reading.sources(), *sources, expected_returns)
    check_confidence(confidence)
    if value is not None:
        check_number(value, "--value", above=0)
    given = _given(
        groups=groups, decay=decay, **vars(generating) | vars(modelling) | vars(factoring)
    )
    given |= _given(book=book, weights=weights, benchmark=benchmark, value=value)
    given |= _given(assumptions=assumptions, expected_returns=expected_returns)
    if with_means != (expected_returns is not None):
        raise InputError(
            "Expected returns change the risk only if the scenarios are shifted to them. Give "
            "--expected-returns and --with-means together."
        )
    way = _choose_way(given)
    if book is not None:
        if not files:
            raise InputError("Name a FILE of the levels of the book's factors.")
        show_book_risk(files, book, confidence, reading, generating, sending)
        return

    if way == "scenarios":
        means = amended(
            MandateOptions(expected_returns=expected_returns, with_means=with_means), None
        )
        inputs = solving.read_inputs(files, assumptions, reading, generating, means, sending)
        scenarios, assets = inputs.scenarios, inputs.scenarios.assets
        rates = getattr(inputs.history, "attrs", {}).get("rates")
        if with_means:
            scenarios = means.arguments(scenarios)["scenarios"]
    else:
        returns = _latest(reading.returns(files), generating.window)
        assets, rates = returns.columns, returns.attrs.get("rates")
    held = portfolio_weights(weights, assets, rates=rates)
    warn_if_unbalanced(held)
    against = None
    if benchmark is not None:
        against = portfolio_weights(benchmark, assets, benchmark=True, rates=rates)
    result: object
    about: dict[str, Any]
    if way == "scenarios":
        result = Portfolio(scenarios, held, confidence, against)
        about = inputs.about | {"groups": groups and read_groups(groups, assets=assets)}
    else:
        about = {"history": returns, "weights": held, "benchmark": against}
        about["notes"] = ["The intervals are 95% confidence intervals."] * bool(modelling.interval)
        if way == "method":
            result = _by_methods(returns, held, against, confidence, given)
        else:
            active = held if against is None else held - against
            result = _by_factors(returns, active, confidence, given, reading.date_order)
    sending.send(Report(result, value=value, alerts=about_weights(weights, held), **about))


def _given(**options: Any) -> dict[str, Any]:
    if options.get("scenarios") == ScenarioOptions.scenarios:
        del options["scenarios"]
    return {name: value for name, value in options.items() if value is not None}


def _choose_way(given: dict[str, Any]) -> str:
    """Tell how risk is to be measured, refusing options that would have no effect."""
    portfolio = {"weights", "benchmark", "value"}
    ways = {
        "book": {"book", "scenarios", "size"},
        "factors": {*vars(FactorOptions()), "decay", *portfolio},
        "method": {*vars(MethodOptions()), "decay", "size", *portfolio},
        "scenarios": {"scenarios", "assumptions", "expected_returns", "groups", "size", *portfolio},
    }
    way = "method" if {"method", "volatility"} & given.keys() else "scenarios"
    way = next((name for name in ("book", "factors") if name in given), way)
    if idle := given.keys() - ways[way] - {"horizon", "window", "seed"}:
        flags = listing(f"--{name.replace('_', '-')}" for name in sorted(idle))
        if way == "scenarios":
            needed = "--method" if idle & ways["method"] else "--factors"
            raise InputError(f"{flags} would have no effect without {needed}. Add it.")
        raise InputError(f"{flags} cannot be used with --{way}. Run them separately.")
    return way


def _latest(returns: "pd.DataFrame", window: int | None) -> "pd.DataFrame":
    if window is None:
        return returns
    return returns.iloc[-check_count(window, "--window", least=2, most=len(returns)) :]


def _by_methods(
    returns: "pd.DataFrame",
    weights: "pd.Series",
    benchmark: "pd.Series | None",
    confidence: float,
    given: dict[str, Any],
) -> "list[Estimate]":
    from cvaropt._base.units import Unit
    from cvaropt.risk.estimators import estimate
    from cvaropt.risk.model import Settings, choose_several

    settings = {name: given[name] for name in Settings.__annotations__ if name in given}
    if "decay" in settings:
        settings["decay"] = parse_decay(settings["decay"])
    names = names_in(given.get("method", ["normal"]))
    models = choose_several(names, given.get("volatility"), confidence, settings)
    passed = ("horizon", "scaling", "interval", "seed")
    options = {name: given[name] for name in passed if name in given}
    options |= {n: share(given[n], n, Unit.RETURN) for n in ("drift", "risk_free") if n in given}
    if "size" in given:
        options["paths"] = given["size"]
    if benchmark is not None:
        options["benchmark"] = returns @ benchmark
    series = portfolio_returns(returns, weights)
    with console.progress("Estimating") as progress:
        return [
            estimate(
                series,
                model.method,
                confidence,
                volatility=model.volatility,
                progress=progress,
                **options,
                **model.own(settings),
            )
            for model in {model.name: model for model in models.values()}.values()
        ]


def _by_factors(
    returns: "pd.DataFrame",
    weights: "pd.Series",
    confidence: float,
    given: dict[str, Any],
    date_order: str | None,
) -> "FactorRisk":
    from cvaropt.data.positions.groups import read_groups
    from cvaropt.risk.factors import factor_risk

    source, kind = given["factors"], given.get("factor_kind")
    if kind is not None:
        check_choice(kind, "--factor-kind", _FACTOR_KINDS)
    factors: int | pd.DataFrame
    if source.isdecimal():
        factors = int(source)
    elif kind in ("levels", "changes"):
        table = FileOptions(date_order=date_order).levels([Path(source)])
        factors = (table.diff() if kind == "levels" else table).dropna()
    else:
        factors = FileOptions(kind=kind, date_order=date_order).returns([Path(source)])
    return factor_risk(
        returns,
        weights,
        confidence,
        factors=factors,
        classes=read_groups(given["classes"]) if "classes" in given else None,
        decay=parse_decay(given.get("decay")),
        horizon=given.get("horizon", 1),
        additive=kind in ("levels", "changes"),
    )
