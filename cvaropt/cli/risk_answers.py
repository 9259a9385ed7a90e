"""The three ways in which ``cvaropt risk`` measures a portfolio, each ready to print or save."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt.cli import console
from cvaropt.cli.models import percent
from cvaropt.estimation.diagnostics import normality
from cvaropt.report.subject import HeldPortfolio
from cvaropt.risk.decomposition import Groups, decompose
from cvaropt.risk.estimators import Estimate
from cvaropt.risk.factors import FactorRisk
from cvaropt.risk.portfolio import cvar, var
from cvaropt.risk.tail import warn_if_thin
from cvaropt.scenarios.scenario_set import ScenarioSet

_MOST_ROWS = 40
_HEADINGS = {
    "weight": "Weight",
    "exposure": "Exposure",
    "component_cvar": "CVaR part",
    "share_cvar": "Share",
    "component_var": "VaR part",
    "share": "Share",
    "marginal_cvar": "Marginal CVaR",
    "standalone_cvar": "CVaR alone",
    "incremental_cvar": "Incremental CVaR",
    "marginal_var": "Marginal VaR",
    "standalone_var": "VaR alone",
}
_BY_ASSET = [name for name in _HEADINGS if "cvar" in name or name in ("weight", "component_var")]
_BY_FACTOR = ["exposure", "component_var", "share", "marginal_var", "standalone_var"]


@dataclass(frozen=True)
class Answer:
    """What a report is of, a JSON document, a workbook's tables, and how to print them."""

    result: Any
    document: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    show: Callable[[float | None], None] = field(repr=False)


def on_scenarios(
    scenarios: ScenarioSet, weights: pd.Series, confidence: float, groups: Groups | None
) -> Answer:
    """VaR and CVaR, split by asset and by group."""
    totals = var(scenarios, weights, confidence), cvar(scenarios, weights, confidence)
    parts = {
        "by_asset": decompose(scenarios, weights, confidence, revalue=True).rename_axis("asset")
    }
    if groups is not None:
        parts["by_group"] = decompose(scenarios, weights, confidence, groups=groups, revalue=True)
    alone = float(parts["by_asset"]["standalone_cvar"].sum())
    figures = {
        "var": totals[0],
        "cvar": totals[1],
        "expected_return": float(scenarios.mean() @ weights),
        "undiversified_cvar": alone,
        "diversification_benefit": alone - totals[1],
    }
    thin = warn_if_thin(scenarios._probabilities, confidence)
    about = {"confidence": confidence, "horizon": str(scenarios.horizon)}
    about["scenarios"] = len(scenarios)

    def show(value: float | None) -> None:
        names = ["VaR", "CVaR", "Expected return", "Undiversified CVaR", "Diversification benefit"]
        title = f"{_level(confidence, scenarios.horizon)}, from {len(scenarios):,} scenarios"
        _show_figures(title, dict(zip(names, figures.values(), strict=True)), value)
        for name, table in parts.items():
            _show_parts(name, table.loc[table["standalone_cvar"].ne(0) | table["weight"].ne(0)])

    notes = [*scenarios.notes, *filter(None, [thin])]
    return _answer(
        HeldPortfolio(scenarios, weights, confidence, groups), about | figures, parts, notes, show
    )


def by_methods(estimates: list[Estimate]) -> Answer:
    """One row a method. The document's own `var` and `cvar` are those of the first."""
    first = estimates[0]
    details = {one.method: _describe(one) for one in estimates}
    table = pd.DataFrame(
        [{"var": one.var, "cvar": one.cvar, **_bounds(one)} for one in estimates],
        pd.Index([one.method for one in estimates], name="method"),
    ).assign(confidence=first.confidence, horizon=str(first.horizon))

    def show(value: float | None) -> None:
        columns: dict[str, list[str]] = {"Method": [one.method for one in estimates]}
        for name, key in (("VaR", "var"), ("CVaR", "cvar")):
            columns[name] = [percent(figure) for figure in table[key]]
            if f"{key}_low" in table:
                columns[f"95% interval of {name}"] = [
                    "-" if pd.isna(low) else f"{percent(low)} to {percent(high)}"
                    for low, high in zip(table[f"{key}_low"], table[f"{key}_high"], strict=True)
                ]
            if value is not None:
                columns[f"{name}, money"] = [f"{value * figure:,.2f}" for figure in table[key]]
        if first.horizon.length > 1:
            columns["Scaling"] = [f"{one.scaling} (x{one.scale_factor:.2f})" for one in estimates]
        title = f"{_level(first.confidence, first.horizon)}, from {len(first.sample):,} returns"
        console.table(title, list(columns), zip(*columns.values(), strict=True))
        for name, detail in details.items():
            _show_fit(name, detail)

    document = {
        "confidence": first.confidence,
        "horizon": str(first.horizon),
        "observations": len(first.sample),
        "method": first.method,
        "var": first.var,
        "cvar": first.cvar,
        "expected_return": first.expected_return,
        "methods": details,
        "notes": list(dict.fromkeys(note for one in estimates for note in one.notes)),
    }
    notes = pd.DataFrame({"note": document["notes"]})
    return Answer(estimates, document, {"Methods": table, "Notes": notes}, show)


def by_factors(risk: FactorRisk) -> Answer:
    """Systematic and specific VaR, split by factor and by class."""
    parts = {"by_factor": risk.by_factor}
    if risk.by_class is not None:
        parts["by_class"] = risk.by_class
    keys = {"var": "VaR", "cvar": "CVaR", "systematic_var": "Systematic VaR"}
    keys["specific_var"] = "Specific VaR"
    figures = {key: getattr(risk, key) for key in ("confidence", *keys, "r_squared")}

    def show(value: float | None) -> None:
        title = f"{_level(risk.confidence, risk.horizon)}, normal factor model with zero mean"
        _show_figures(title, {name: figures[key] for key, name in keys.items()}, value)
        for name, table in parts.items():
            _show_parts(name, table)
        console.say(
            f"The factors explain {percent(risk.r_squared)} of the variance. "
            "The parts add up to the systematic VaR."
        )

    tables = parts | {"betas": risk.betas.rename_axis("asset")}
    return _answer(risk, {"horizon": str(risk.horizon)} | figures, tables, list(risk.notes), show)


def _answer(
    result: Any,
    figures: dict[str, Any],
    parts: dict[str, pd.DataFrame],
    notes: list[str],
    show: Callable[[float | None], None],
) -> Answer:
    tables = {name.replace("_", " ").capitalize(): table for name, table in parts.items()}
    tables["Summary"] = pd.Series(figures).rename_axis("figure").to_frame("value")
    tables["Notes"] = pd.DataFrame({"note": notes})
    return Answer(result, {**figures, **parts, "notes": notes}, tables, show)


def _level(confidence: float, horizon: object) -> str:
    return f"Risk at {100 * confidence:g}% over {horizon}"


def _bounds(estimate: Estimate) -> dict[str, float]:
    intervals = {"var": estimate.var_interval, "cvar": estimate.cvar_interval}
    return {
        f"{name}_{end}": bound
        for name, interval in intervals.items()
        if interval is not None
        for end, bound in zip(("low", "high"), interval, strict=True)
    }


def _describe(estimate: Estimate) -> dict[str, Any]:
    keys = ("var", "cvar", "expected_return", "var_interval", "cvar_interval", "scaling")
    detail = {key: getattr(estimate, key) for key in keys}
    detail["parameters"] = estimate.distribution.parameters
    detail["volatility"] = estimate.volatility and {
        key: getattr(estimate.volatility, key)
        for key in ("model", "forecast", "parameters", "aic", "bic")
    }
    try:
        detail["normality"] = normality(estimate.sample)
    except InputError:  # too few returns, or constant ones
        detail["normality"] = None
    return detail


def _show_fit(name: str, detail: dict[str, Any]) -> None:
    def spell(parameters: dict[str, float]) -> str:
        return ", ".join(f"{key} {number:.4g}" for key, number in parameters.items())

    lines = []
    if model := detail["volatility"]:
        lines.append(
            f"Volatility of the next period {percent(model['forecast'])}; "
            f"{spell(model['parameters'])}; AIC {model['aic']:,.1f}, BIC {model['bic']:,.1f}"
        )
    sample = "standardised residuals" if model else "returns"
    if detail["parameters"]:
        lines.append(f"Law of the {sample}: {spell(detail['parameters'])}")
    if (tests := detail["normality"]) is not None and name.partition("+")[0] == "normal":
        verdict = "not normal" if tests["p_value"].min() < 0.05 else "consistent with normal"
        lines.append(
            f"The {sample} are {verdict}: Jarque-Bera p {tests['p_value'].iloc[0]:.3f}, "
            f"Kolmogorov-Smirnov p {tests['p_value'].iloc[1]:.3f}"
        )
    if lines:
        console.say("\n  ".join([name, *lines]))


def _show_figures(title: str, figures: dict[str, float], value: float | None) -> None:
    rows = [
        [name, percent(figure), *([] if value is None else [f"{value * figure:,.2f}"])]
        for name, figure in figures.items()
    ]
    console.table(title, ["", "Of value", "Money"][: len(rows[0])], rows)


def _show_parts(name: str, table: pd.DataFrame) -> None:
    columns = [key for key in (_BY_FACTOR if "share" in table else _BY_ASSET) if key in table]
    ranked = table.sort_values(
        columns[columns[0] in ("weight", "exposure")], key=lambda x: -x.abs()
    )
    rows = [
        [label, *(f"{x:.4g}" if key == "exposure" else percent(x) for key, x in row.items())]
        for label, row in ranked[columns].head(_MOST_ROWS).iterrows()
    ]
    title = name.replace("_", " ").capitalize()
    if len(table) > _MOST_ROWS:
        title += f": the largest {_MOST_ROWS} of {len(table):,} (--output writes all)"
    kind = name.removeprefix("by_").capitalize()
    console.table(title, [kind, *(_HEADINGS[key] for key in columns)], rows)
