"""The pages of a given portfolio's risk: on scenarios, by a model, or by factor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_confidence
from cvaropt._base.labels import PerAsset, align
from cvaropt.estimation.distributions import Normal
from cvaropt.report.blocks import Basis, Block, Chart, Page, Pair, Section
from cvaropt.report.plots.drawing import largest
from cvaropt.report.plots.risk import loss_bars, losses_of
from cvaropt.report.sections.risk import (
    DEFINITIONS,
    basis_of,
    describe,
    figure_card,
    figure_columns,
    holdings_table,
    loss_blocks,
    return_card,
    source_blocks,
    summary_sheet,
    tail_cards,
    tail_in_words,
    thin_tail,
    with_annual,
)
from cvaropt.report.tables import Column, Table, by, each, heading
from cvaropt.report.units import Format, digits, money_for, percent, tenths, unit_of
from cvaropt.risk.decomposition import Groups, decompose
from cvaropt.risk.factors import FactorRisk
from cvaropt.risk.tail import var_cvar, warn_if_thin
from cvaropt.scenarios.scenario_set import Scenarios, as_scenarios

FORMAT = "cvaropt-risk/1"
_MOST_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Given weights on some scenarios, as the subject of a report: what ``cvaropt risk`` shows.

    Parameters
    ----------
    scenarios, weights, confidence, benchmark
        As for `risk.cvar`. An asset that the weights leave out is not held.

    Examples
    --------
    >>> held = co.report.Portfolio(co.data.demo_returns(), {"NoDur": 0.6, "Money": 0.4})
    >>> parts = co.report.Report(held).tables()["By asset"]
    >>> parts["share_cvar"][["NoDur", "Money"]].round(2).to_dict()
    {'NoDur': 0.54, 'Money': 0.46}
    """

    scenarios: Scenarios
    weights: PerAsset
    confidence: float = 0.95
    benchmark: PerAsset | None = None


def held_page(held: Portfolio, value: float | None = None, groups: Groups | None = None) -> Page:
    scenarios, confidence = as_scenarios(held.scenarios), check_confidence(held.confidence)
    assets, horizon, chances = scenarios.assets, scenarios.horizon, scenarios._probabilities
    own = pd.Series(align(held.weights, assets, "weights", fill=0.0), assets, name="weight")
    against = None
    if held.benchmark is not None:
        against = pd.Series(align(held.benchmark, assets, "benchmark", fill=0.0), assets)
    weights = own if against is None else own - against
    losses = losses_of(scenarios, weights.to_numpy())
    var, cvar = var_cvar(losses, chances, confidence)
    unit, mean = unit_of(cvar), 0.0 - float(chances @ losses)
    money = money_for(value, unit)
    basis = basis_of(scenarios, confidence, money)

    by_asset = by("asset", decompose(scenarios, weights, confidence, revalue=True))
    parts = {"by_asset": by_asset}
    if groups is not None:
        parts["by_group"] = decompose(scenarios, weights, confidence, groups=groups, revalue=True)
    alone = float(by_asset["standalone_cvar"].sum())
    row = {
        "var": var,
        "cvar": cvar,
        "expected_return": mean,
        "undiversified_cvar": alone,
        "diversification_benefit": alone - cvar,
        "volatility": float(np.sqrt(chances @ (losses + mean) ** 2)),
    }
    figures = with_annual(pd.DataFrame([row], ["Portfolio"]), horizon, unit)
    columns = figure_columns(figures, basis, unit, ("expected_return", "var", "cvar"))
    columns += each(["undiversified_cvar", "diversification_benefit"], unit)
    summary = {"confidence": confidence, "horizon": str(horizon), "scenarios": len(scenarios)}
    summary |= figures.iloc[0].to_dict()
    notes = [*scenarios.notes, *filter(None, [warn_if_thin(chances, confidence)])]
    listed, alerts = holdings_table(own, against)

    def sources() -> Iterator[Block]:
        def split(members: Groups | None) -> pd.DataFrame:
            return parts["by_asset" if members is None else "by_group"]

        yield from source_blocks(split, groups, confidence, unit, money)
        shown = by_asset[by_asset["weight"].ne(0)]
        shown = shown.sort_values("component_cvar", key=abs, ascending=False, kind="stable")
        keys = ["component_var", "marginal_cvar", "standalone_cvar", "incremental_cvar"]
        caption = "Marginal is per unit of weight added; incremental is what selling it takes off."
        if len(shown) > _MOST_ROWS:
            caption = f"The largest {_MOST_ROWS} of {len(shown):,}. {caption}"
        yield Table("What each adds", shown.head(_MOST_ROWS), each(keys, unit), caption=caption)

    return Page(
        title="Portfolio risk",
        basis=basis,
        lead=f"The portfolio is measured over {horizon}, on {len(scenarios):,} scenarios. "
        f"{tail_in_words(var, cvar, confidence, unit, money)}",
        cards=[
            *tail_cards(var, cvar, confidence, unit, money),
            return_card(mean, horizon, unit, money),
        ],
        sections=[
            Section(f"Return and risk over {horizon}", [Table("", figures, columns, turned=True)]),
            Section(
                "What could be lost",
                loss_blocks(scenarios, weights, confidence, unit, money),
                printed=False,
            ),
            Section("Where the risk comes from", sources()),
        ],
        alerts=[*alerts, *thin_tail(scenarios, confidence)],
        appendix=[listed],
        notes=notes,
        method=lambda: {"Scenarios": describe(scenarios), **DEFINITIONS},
        document=lambda: (
            _document(summary, parts, notes, value) | {"weights": own, "benchmark": against}
        ),
        sheets=lambda: _sheets(summary, parts),
    )


def factor_page(risk: FactorRisk, value: float | None = None) -> Page:
    unit = unit_of(risk.cvar)
    money = money_for(value, unit)
    parts = {"by_factor": risk.by_factor}
    if risk.by_class is not None:
        parts["by_class"] = risk.by_class
    keys = ("var", "cvar", "systematic_var", "specific_var")
    summary = {"horizon": str(risk.horizon)}
    summary |= {key: getattr(risk, key) for key in ("confidence", *keys, "r_squared")}
    volatility = risk.cvar / Normal(0.0, 1.0).cvar(risk.confidence)
    figures = pd.DataFrame([summary | {"volatility": volatility}], ["Portfolio"])
    figures = with_annual(figures, risk.horizon, unit)
    columns = [*each([*keys, "volatility"], unit), *each(keys[:2], money)]
    if "annual_volatility" in figures:
        columns.insert(len(keys) + 1, Column("annual_volatility", percent))
    blocks: list[Block] = [
        Table("The whole", figures, columns),
        "The parts add up to the systematic VaR. A negative part is a hedge.",
        *(_factor_parts(key.removeprefix("by_"), table, unit) for key, table in parts.items()),
    ]
    parts["betas"] = by("asset", risk.betas)
    return Page(
        title="Factor risk",
        basis=Basis(risk.horizon, risk.confidence, money),
        lead=f"The factors explain {percent(risk.r_squared, 1)} of the portfolio's variance over "
        f"{risk.horizon}. {tail_in_words(risk.var, risk.cvar, risk.confidence, unit, money)}",
        cards=[
            *tail_cards(risk.var, risk.cvar, risk.confidence, unit, money),
            *(figure_card(heading(key), getattr(risk, key), unit, money) for key in keys[2:]),
        ],
        sections=[Section("Where the risk comes from", blocks)],
        notes=risk.notes,
        method=lambda: {
            "Model": "Linear in the factors, normal, with a mean of zero. The squares of "
            "systematic and specific VaR add up to the square of VaR.",
            **DEFINITIONS,
        },
        document=lambda: _document(summary, parts, risk.notes, value),
        sheets=lambda: _sheets(summary, parts),
    )


def _factor_parts(kind: str, table: pd.DataFrame, unit: Format) -> Pair:
    shown = by(kind, table).sort_values("component_var", ascending=False, kind="stable")
    columns = [
        ("exposure", digits),
        *each(["standalone_var", "component_var"], unit),
        ("share", tenths),
    ]
    parts = largest(shown[["component_var"]])["component_var"]
    return Pair(
        Chart(f"VaR by {kind}", lambda: loss_bars(parts, unit)),
        Table("", table, [column for column in columns if column[0] in table], shown),
    )


def _document(
    summary: dict[str, Any], parts: dict[str, pd.DataFrame], notes: Sequence[str], value: Any
) -> dict[str, Any]:
    return {"format": FORMAT, **summary, **parts, "notes": notes, "value": value}


def _sheets(summary: dict[str, Any], parts: dict[str, pd.DataFrame]) -> list[Table]:
    return [*(Table(heading(key), table) for key, table in parts.items()), summary_sheet(summary)]


PAGES = {Portfolio: held_page, FactorRisk: factor_page}
