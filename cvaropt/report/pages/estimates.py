"""The page of a portfolio's VaR and CVaR by one or several models of its own returns."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt.estimation.diagnostics import normality
from cvaropt.report.blocks import Basis, Chart, Page, Section
from cvaropt.report.pages.risk import FORMAT
from cvaropt.report.plots.drawing import AMBER, RED, bars
from cvaropt.report.sections.risk import (
    DEFINITIONS,
    period_of,
    return_card,
    tail_cards,
    tail_in_words,
)
from cvaropt.report.tables import Column, Table, each, heading
from cvaropt.report.units import NONE, Format, Money, money_for, p_value, unit_of
from cvaropt.risk.estimators import Estimate


def estimates_page(given: Estimate | Sequence[Estimate], value: float | None = None) -> Page:
    estimates = [given] if isinstance(given, Estimate) else list(given)
    first = estimates[0]
    if len({(one.confidence, one.horizon) for one in estimates}) > 1:
        raise InputError("Estimates on one page must share their confidence and their horizon.")
    unit = unit_of(first.var, shares_below=20 if value else 1)
    money = money_for(value, unit)
    table, details = _table(estimates, unit, money), [_details(one) for one in estimates]
    figures = table.data[["var", "cvar"]].rename(columns=heading)
    chart = Chart(
        "VaR and CVaR by method", lambda: bars(figures, {"VaR": AMBER, "CVaR": RED}, unit)
    )
    fits = [
        f"{one.method}: {text}"
        for one, detail in zip(estimates, details, strict=True)
        if (text := " ".join(_fit(one.method, detail, unit)))
    ]
    notes = list(dict.fromkeys(note for one in estimates for note in one.notes))
    return Page(
        title="Portfolio risk",
        basis=Basis(first.horizon, first.confidence, money, period_of(first.sample.index)),
        lead=f"The portfolio is measured over {first.horizon}, by the {first.method} method on "
        f"{len(first.sample):,} returns. "
        f"{tail_in_words(first.var, first.cvar, first.confidence, unit, money)}",
        cards=[
            *tail_cards(first.var, first.cvar, first.confidence, unit, money),
            return_card(first.expected_return, first.horizon, unit, money),
        ],
        sections=[Section("The estimates", [table, chart, *fits])],
        notes=notes,
        method=lambda: DEFINITIONS,
        document=lambda: {
            "format": FORMAT,
            "confidence": first.confidence,
            "horizon": str(first.horizon),
            "observations": len(first.sample),
            **{key: getattr(first, key) for key in ("method", "var", "cvar", "expected_return")},
            "methods": dict(zip(table.data.index, details, strict=True)),
            "notes": notes,
            "value": value,
        },
        sheets=lambda: [table],
    )


def _table(estimates: list[Estimate], unit: Format, money: Money | None) -> Table:
    rows = [{"var": one.var, "cvar": one.cvar} for one in estimates]
    words: dict[str, list[str]] = {}
    columns: list[Column] = []
    for key in ("var", "cvar"):
        columns += [Column(key, unit), *each([key], money)]
        intervals = [getattr(one, f"{key}_interval") for one in estimates]
        for row, ends in zip(rows, intervals, strict=True):
            row |= {f"{key}_low": ends[0], f"{key}_high": ends[1]} if ends else {}
        if any(intervals):
            words[f"{key}_ends"] = [" to ".join(map(unit, x)) if x else NONE for x in intervals]
            columns.append(Column(f"{key}_ends", str, f"Interval of {heading(key)}"))
    first = estimates[0]
    if first.horizon.length > 1:
        words["scaling"] = [f"{one.scaling} (x{one.scale_factor:.2f})" for one in estimates]
        columns.append(Column("scaling"))
    data = pd.DataFrame(rows, pd.Index([one.method for one in estimates], name="method"))
    data = data.assign(confidence=first.confidence, horizon=str(first.horizon))
    return Table("", data, columns, data.assign(**words), sheet="Methods")


def _details(estimate: Estimate) -> dict[str, Any]:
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


def _fit(method: str, detail: dict[str, Any], unit: Format) -> Iterator[str]:
    def spell(parameters: dict[str, float]) -> str:
        return ", ".join(f"{key} {number:.4g}" for key, number in parameters.items())

    if model := detail["volatility"]:
        yield (
            f"Volatility of the next period {unit(model['forecast'])}; "
            f"{spell(model['parameters'])}; AIC {model['aic']:,.1f}, BIC {model['bic']:,.1f}."
        )
    sample = "standardised residuals" if model else "returns"
    if detail["parameters"]:
        yield f"Law of the {sample}: {spell(detail['parameters'])}."
    if (tests := detail["normality"]) is not None and method.partition("+")[0] == "normal":
        verdict = "not normal" if tests["p_value"].min() < 0.05 else "consistent with normal"
        yield (
            f"The {sample} are {verdict}: Jarque-Bera p {p_value(tests['p_value'].iloc[0])}, "
            f"Kolmogorov-Smirnov p {p_value(tests['p_value'].iloc[1])}."
        )


PAGES = {Estimate: estimates_page, list[Estimate]: estimates_page}
