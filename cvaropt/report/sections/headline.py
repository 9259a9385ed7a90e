"""The figures that head a portfolio's page: its mandate's own risk first, and today's beside it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cvaropt._base.text import capital
from cvaropt._base.units import Unit
from cvaropt.formulation.benchmarks import dated_series
from cvaropt.formulation.terms.expressions import Limit, Measure
from cvaropt.formulation.terms.measures import CDaR, CVaR, VaR, Variance, Volatility
from cvaropt.formulation.terms.robust import WorstLoss
from cvaropt.portfolio.optimization import portfolio_figures
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Result
from cvaropt.report.blocks import Basis, Card, Chart
from cvaropt.report.plots.risk import histogram
from cvaropt.report.sections.risk import both, figure_columns, mean_unit, tail_in_words, with_annual
from cvaropt.report.tables import Column, Table
from cvaropt.report.units import Format, counted, digits, level, percent

FIGURES = ("expected_return", "var", "cvar", "volatility")
_USUAL = {CVaR: "cvar", VaR: "var", Volatility: "volatility"}
_OWN = "own_risk"


def is_risk(measure: Measure) -> bool:
    return measure.unit in (Unit.LOSS, Unit.VOLATILITY, Unit.VARIANCE)


def _is_stress(measure: object) -> bool:
    return isinstance(measure, WorstLoss) and measure.scenarios is not None


def main_risk(result: Result) -> Measure:
    """The risk that the mandate is about: its objective's, or else its tightest limit's."""
    problem, rows = result._problem, result.constraints
    room = (rows["slack"] / rows["limit"].abs()).mask(rows["binding"], 0.0)
    tightest = (result.terms.get(name) for name in room.sort_values(kind="stable").index)
    limits = [rule._hard for rule in tightest if rule is not None and isinstance(rule._hard, Limit)]
    limits.sort(key=lambda limit: _is_stress(limit.expression))  # a stress test is a side condition
    measures = (m for term in (problem.objective, *limits) for _, m in term.expression._terms)  # type: ignore[attr-defined]
    return next(filter(is_risk, measures), None) or CVaR(result.confidence)


def benchmark_name(measure: object) -> str | None:
    """What a relative risk is measured against, if that is a named column or series."""
    benchmark = getattr(measure, "benchmark", None)
    series = dated_series(benchmark)
    name = benchmark if series is None else series.name
    return name if isinstance(name, str) else None


@dataclass(frozen=True, eq=False)
class Headline:
    """`figures` has a row "Proposed" and perhaps "Current"; `risk` is the key of the main one."""

    result: Result
    basis: Basis
    unit: Format
    figures: pd.DataFrame
    risk: str = "cvar"
    measure: Measure | None = None

    @classmethod
    def of(cls, result: Result, basis: Basis, unit: Format) -> "Headline":
        rows = {"Proposed": {key: getattr(result, key) for key in FIGURES}}
        key, measure = "cvar", None
        if isinstance(result._source, Problem):
            compiled, measure = Compiled(result._source), main_risk(result)
            measure = Volatility() if type(measure) is Variance else measure
            risk = measure._function(compiled.market)
            rows["Proposed"][_OWN] = own = risk.value(result.weights.to_numpy())
            if result.current is not None:
                held = result.current.to_numpy()
                rows = {"Current": portfolio_figures(compiled, held), **rows}
                rows["Current"][_OWN] = risk.value(held)
            key = _USUAL.get(type(measure), _OWN)
            key = key if math.isclose(rows["Proposed"][key], own, rel_tol=1e-7) else _OWN
        figures = with_annual(pd.DataFrame(rows).T, result.horizon, unit)
        if measure and measure.unit is Unit.VOLATILITY and "annual_volatility" in figures:
            figures["annual_risk"] = Unit.VOLATILITY.per_year(figures[_OWN], result.horizon)
        return cls(result, basis, unit, figures, key, measure)

    @property
    def columns(self) -> list[Column]:
        columns = figure_columns(self.figures, self.basis, self.unit, FIGURES[:3])
        if self.measure is None or self.risk != _OWN:
            return columns
        name, in_percent = capital(self.measure.label), self.measure.unit.in_percent
        own = [Column(_OWN, self.unit if in_percent else digits, name)]
        if "annual_risk" in self.figures and self.result.horizon.per_year != 1:
            own.append(Column("annual_risk", percent, f"{name} a year"))
        return [*own, *columns]

    @property
    def table(self) -> Table:
        net = "Returns are after the costs of trading." if self.result.cost else ""
        title = f"Over {self.result.horizon}, at {level(self.result.confidence)} confidence"
        return Table(title, self.figures, self.columns, caption=net, turned=True)

    @property
    def cards(self) -> list[Card]:
        table, money = Table("", self.figures, self.columns, turned=True), self.basis.money
        lines: dict[object, list[str]] = {}
        for column, row in zip(self.columns, table.rows, strict=True):
            lines.setdefault(column.key, list(map(str, row)))
        yearly = {"expected_return": "annual_return", "volatility": "annual_volatility"}
        keys, cards = dict.fromkeys([self.risk, "expected_return", "cvar", "volatility", "var"]), []
        for key in list(keys)[:4]:
            name, *before, figure = lines[key]
            annual = lines.get(yearly.get(key, "annual_risk" if key == _OWN else ""))
            a_sum = key in FIGURES[:3] or (key == _OWN and "annual_risk" not in self.figures)
            amount = money(self.figures[key].iloc[-1]) if money and a_sum else ""
            below = [f"{annual[-1]} a year" if annual else "", *(f"Current: {x}" for x in before)]
            cards.append(Card(name, figure, below, amount))
        return cards

    @property
    def lead(self) -> str:
        result, unit, money = self.result, self.unit, self.basis.money
        now, held = self.figures.iloc[-1], int(result.weights.ne(0).sum())
        opening = (
            "The portfolio" if "(" in result.aim else f"Chosen for {result.aim}, the portfolio"
        )
        text = [f"{opening} holds {held:,} of {counted(len(result.weights), 'asset')}."]
        if self.measure is not None and self.risk != "cvar":
            write = unit if self.measure.unit.in_percent else digits
            before = "".join(f", from {write(x)} today" for x in self.figures[_OWN].iloc[:-1])
            yearly = self._a_year("annual_risk")
            span = "the whole history" if isinstance(self.measure, CDaR) else result.horizon
            over = "" if _is_stress(self.measure) else f" over {span}"
            text.append(
                f"Its {self.measure.label}{over} is {write(now[_OWN])}"
                f"{f' ({yearly})' if yearly else ''}{before}."
            )
        mean = both(result.expected_return, mean_unit(result.expected_return, unit), money)
        net = " after costs" if result.cost else ""
        text.append(f"Over {result.horizon} its expected return{net} is {mean}.")
        if yearly := self._a_year("annual_return"):
            text.append(f"That compounds to {yearly}.")
        tail = tail_in_words(result.var, result.cvar, result.confidence, unit, money)
        if self._against is not None:
            tail = f"Taken by itself, {tail[0].lower()}{tail[1:]}"
        return " ".join([*text, tail])

    def shortfall(self) -> Iterator[Chart]:
        """Draw the losses against the benchmark, if the main risk is measured on those."""
        if self._against is not None:
            result, scenarios = self.result, self.result._problem.scenarios
            relative = Compiled(result._problem).market.relative(self._against)
            losses = relative.at(result.weights.to_numpy())
            confidence = getattr(self.measure, "confidence", result.confidence)
            yield Chart(
                "Distribution of the loss against the benchmark",
                lambda: histogram(losses, scenarios, confidence, self.unit),
                "This loss is the benchmark's return less the portfolio's. Those below are the "
                "portfolio's own.",
            )

    @property
    def _against(self) -> Any:
        return getattr(self.measure, "benchmark", None)

    def _a_year(self, key: str) -> str:
        known = key in self.figures and self.result.horizon.per_year != 1
        return f"{percent(self.figures[key].iloc[-1])} a year" if known else ""
