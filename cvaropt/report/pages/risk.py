"""The pages of a given portfolio's risk: on scenarios, by a model, or by factor."""

from collections.abc import Sequence

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt.estimation.series import is_dated, label
from cvaropt.report.blocks import Block, Chart, Page, Pair, Section, table_of
from cvaropt.report.plots.drawing import AMBER, RED, bars, largest
from cvaropt.report.plots.risk import loss_bars, losses_of
from cvaropt.report.sections.risk import (
    DEFINITIONS,
    describe,
    figure_card,
    loss_section,
    mean_unit,
    scope,
    source_section,
    span,
    tail_cards,
    tail_in_words,
    thin_tail,
)
from cvaropt.report.subject import HeldPortfolio
from cvaropt.report.units import NONE, Unit, digits, money_for, percent, unit_of
from cvaropt.risk.estimators import Estimate
from cvaropt.risk.factors import FactorRisk
from cvaropt.risk.tail import var_cvar, warn_if_thin


def held_page(held: HeldPortfolio, value: float | None = None) -> Page:
    scenarios, weights, confidence = held.scenarios, held.weights, held.confidence
    losses, chances = losses_of(scenarios, weights.to_numpy()), scenarios._probabilities
    var, cvar = var_cvar(losses, chances, confidence)
    unit, mean = unit_of(cvar), float(-chances @ losses)
    money = money_for(value, unit)
    return Page(
        title="Portfolio risk",
        subtitle=scope(scenarios.horizon, confidence, money),
        lead=f"The portfolio is measured over {scenarios.horizon}. "
        f"{tail_in_words(var, cvar, confidence, unit, money)}",
        cards=[
            figure_card("Expected return", mean, mean_unit(mean, unit), money),
            *tail_cards(var, cvar, confidence, unit, money),
        ],
        sections=[
            loss_section(scenarios, weights, confidence, unit, money),
            source_section(scenarios, weights, confidence, held.groups, unit, money),
        ],
        alerts=thin_tail(scenarios, confidence),
        notes=[*scenarios.notes, *filter(None, [warn_if_thin(chances, confidence)])],
        method={"Scenarios": describe(scenarios), **DEFINITIONS},
    )


def estimates_page(given: Estimate | Sequence[Estimate], value: float | None = None) -> Page:
    estimates = [given] if isinstance(given, Estimate) else list(given)
    first = estimates[0]
    if len({(one.confidence, one.horizon) for one in estimates}) > 1:
        raise InputError("Estimates on one page must share their confidence and their horizon.")
    unit = unit_of(first.var, shares_below=20 if value else 1)
    money = money_for(value, unit)
    figures = pd.DataFrame(
        [(one.var, one.cvar) for one in estimates],
        [one.method for one in estimates],
        ["VaR", "CVaR"],
    )
    columns: dict[str, list[str]] = {"Method": list(figures.index)}
    for name, column in figures.items():
        columns[name] = [unit(figure) for figure in column]
        intervals = [getattr(one, f"{name.lower()}_interval") for one in estimates]
        if any(intervals):
            spans = [" to ".join(map(unit, ends)) if ends else NONE for ends in intervals]
            columns[f"Interval of {name}"] = spans
        if money:
            columns[f"{name} in money"] = [money(figure) for figure in column]
    chart = Chart("VaR and CVaR by method", bars(figures, {"VaR": AMBER, "CVaR": RED}, unit))
    index = first.sample.index
    return Page(
        title="Portfolio risk",
        subtitle=scope(first.horizon, first.confidence, money),
        lead=f"The portfolio is measured over {first.horizon}, by the {first.method} method. "
        f"{tail_in_words(first.var, first.cvar, first.confidence, unit, money)}",
        cards=tail_cards(first.var, first.cvar, first.confidence, unit, money),
        sections=[Section("The estimates", [table_of("", columns), chart])],
        notes=list(dict.fromkeys(note for one in estimates for note in one.notes)),
        method={
            "Returns": f"{len(index):,}{f', {span(index)}' if is_dated(index) else ''}.",
            **{one.method: fit for one in estimates if (fit := _fit(one))},
            **DEFINITIONS,
        },
    )


def _fit(estimate: Estimate) -> str:
    parameters = dict(estimate.distribution.parameters)
    if estimate.volatility is not None:
        parameters |= {"next volatility": estimate.volatility.forecast}
        parameters |= estimate.volatility.parameters
    words = [f"{name} {figure:.4g}" for name, figure in parameters.items()]
    if estimate.horizon.length > 1:
        words.append(f"horizon scaling {estimate.scaling} (×{estimate.scale_factor:.2f})")
    return ", ".join(words)


def factor_page(risk: FactorRisk, value: float | None = None) -> Page:
    unit = unit_of(risk.cvar)
    money = money_for(value, unit)
    blocks: list[Block] = ["The parts add up to the systematic VaR. A negative part is a hedge."]
    for kind, table in (("factor", risk.by_factor), ("class", risk.by_class)):
        if table is not None:
            blocks.append(_factor_parts(kind, table, unit))
    return Page(
        title="Factor risk",
        subtitle=scope(risk.horizon, risk.confidence, money),
        lead=f"The factors explain {percent(risk.r_squared, 1)} of the portfolio's variance over "
        f"{risk.horizon}. {tail_in_words(risk.var, risk.cvar, risk.confidence, unit, money)}",
        cards=[
            *tail_cards(risk.var, risk.cvar, risk.confidence, unit, money),
            figure_card("Systematic VaR", risk.systematic_var, unit, money),
            figure_card("Specific VaR", risk.specific_var, unit, money),
        ],
        sections=[Section("Where the risk comes from", blocks)],
        notes=risk.notes,
        method={
            "Model": "Linear in the factors, normal, with a mean of zero. The squares of "
            "systematic and specific VaR add up to the square of VaR.",
            **DEFINITIONS,
        },
    )


def _factor_parts(kind: str, table: pd.DataFrame, unit: Unit) -> Pair:
    table = table.sort_values("component_var", ascending=False, kind="stable")
    columns = {kind.capitalize(): map(label, table.index)}
    if "exposure" in table:
        columns["Exposure"] = map(digits, table["exposure"])
    columns["VaR alone"] = map(unit, table["standalone_var"])
    columns["Part of VaR"] = map(unit, table["component_var"])
    parts = largest(table[["component_var"]])["component_var"]
    return Pair(Chart(f"VaR by {kind}", loss_bars(parts, unit)), table_of("", columns))
