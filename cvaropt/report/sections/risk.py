"""The parts that every page about a portfolio's risk shares."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.dates import is_dated
from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import Array
from cvaropt._base.units import Unit
from cvaropt.report.blocks import Basis, Block, Card, Chart, Pair, attempt
from cvaropt.report.plots.drawing import largest
from cvaropt.report.plots.risk import histogram, losses_of, share_bars
from cvaropt.report.tables import Column, Table, by, each, heading, names_of, side_by_side
from cvaropt.report.units import (
    Format,
    Money,
    digits,
    level,
    percent,
    tenths,
    unit_of,
    weight_unit,
)
from cvaropt.risk.decomposition import Groups
from cvaropt.risk.tail import worst
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import ScenarioSet

_WORST = 10
_FEW = 10
DEFINITIONS = {
    "VaR": "Value at risk: the smallest loss that is not exceeded with the stated confidence.",
    "CVaR": "Conditional value at risk, or expected shortfall: the average loss in the worst "
    "outcomes, those that the confidence leaves out.",
    "Conventions": "Losses are positive and gains negative. Figures are for the horizon unless "
    "labelled a year; then returns are compounded, and volatility grows by the root of time.",
}
_ANNUAL = {
    "expected_return": ("annual_return", Unit.RETURN),
    "volatility": ("annual_volatility", Unit.VOLATILITY),
}


def both(figure: float, unit: Format, money: Money | None) -> str:
    """Write a share and, where the portfolio's value is known, its amount.

    Not in brackets, which accountants read as a minus.
    """
    return unit(figure) if money is None else f"{unit(figure)}, or {money(figure)}"


def tail_in_words(
    var: float, cvar: float, confidence: float, unit: Format, money: Money | None = None
) -> str:
    usual = "loses no more than" if var >= 0 else "gains at least"
    bad = "its average loss is" if cvar >= 0 else "it still has an average gain of"
    return (
        f"In {level(confidence)} of outcomes it {usual} {both(abs(var), unit, money)}. In the "
        f"worst {level(1 - confidence)} {bad} {both(abs(cvar), unit, money)}."
    )


def mean_unit(mean: float, unit: Format) -> Format:
    """The unit of an expected return, which is far smaller than the risks that read in `unit`."""
    return unit_of(mean) if unit.is_share else unit


def with_annual(figures: pd.DataFrame, horizon: Horizon, unit: Format) -> pd.DataFrame:
    """Add return and volatility a year, where the figures are shares and a year is known."""
    if horizon.per_year is None or not unit.is_share:
        return figures
    known = ((key, *annual) for key, annual in _ANNUAL.items() if key in figures)
    yearly = {new: rule.per_year(figures[key], horizon) for key, new, rule in known}
    if horizon.per_year < 1:  # years of compounding spread returns more than the root of time does
        yearly.pop("annual_volatility", None)
    return figures.assign(**yearly)


def figure_columns(
    figures: pd.DataFrame, basis: Basis, unit: Format, in_money: tuple[str, ...] = ("cvar",)
) -> list[Column]:
    """The columns of portfolios' return and risk, as far as `figures` has them."""
    assert basis.confidence is not None
    mean, at = mean_unit(figures["expected_return"].abs().max(), unit), level(basis.confidence)
    yearly = isinstance(basis.horizon, Horizon) and basis.horizon.per_year == 1
    columns = [
        Column("expected_return", mean, "Expected return a year" if yearly else None),
        *each(["annual_return"] * (not yearly), percent),
        Column("volatility", unit, heading("annual_volatility") if yearly else None),
        *each(["annual_volatility"] * (not yearly), percent),
        *(Column(key, unit, f"{heading(key)} at {at}") for key in ("var", "cvar")),
        Column("worst_loss", unit),
        *each(in_money, basis.money),
    ]
    return [column for column in columns if column.key in figures]


def figure_card(name: str, figure: float, unit: Format, money: Money | None, *lines: str) -> Card:
    return Card(name, unit(figure), lines, money(figure) if money else "")


def return_card(mean: float, horizon: Horizon, unit: Format, money: Money | None) -> Card:
    yearly = unit.is_share and horizon.per_year not in (None, 1)
    a_year = f"{percent(Unit.RETURN.per_year(mean, horizon))} a year" if yearly else ""
    return figure_card("Expected return", mean, mean_unit(mean, unit), money, a_year)


def tail_cards(
    var: float, cvar: float, confidence: float, unit: Format, money: Money | None = None
) -> list[Card]:
    figures = {"VaR": var, "CVaR": cvar}
    return [figure_card(f"{k} at {level(confidence)}", x, unit, money) for k, x in figures.items()]


def period_of(index: pd.Index | None) -> tuple[Any, Any] | None:
    return (index.min(), index.max()) if index is not None and is_dated(index) else None


def basis_of(scenarios: ScenarioSet, confidence: float, money: Money | None = None) -> Basis:
    return Basis(scenarios.horizon, confidence, money, scenarios.period, scenarios.currency)


def describe(scenarios: ScenarioSet) -> str:
    text = f"{len(scenarios):,}, each over {scenarios.horizon}"
    if np.ptp(scenarios._probabilities) == 0:
        return f"{text}, equally likely."
    return f"{text}, unequally likely: worth {scenarios.effective_size:,.0f} equally likely ones."


def thin_tail(scenarios: ScenarioSet, confidence: float) -> list[str]:
    """An alert, if few scenarios stand behind the headline figures."""
    count = round(scenarios.effective_size * (1 - confidence), 6)
    if count >= _FEW:
        return []
    return [
        f"The worst {level(1 - confidence)} of outcomes is only {count:.2g} of the scenarios, so "
        "VaR and CVaR are rough."
    ]


def unproven(status: str, gap: float) -> list[str]:
    """An alert, if a search ended before it had proved its answer."""
    if status == "optimal":
        return []
    room = f"an answer up to {digits(100 * gap, 2)}% better" if np.isfinite(gap) else "better"
    return [f"The search ended short of a proof. Every limit is met, but {room} may exist."]


def holdings_table(weights: pd.Series, benchmark: pd.Series | None) -> tuple[Table, list[str]]:
    """List the portfolio that a page is about, and say what its reader must know of it."""
    table, share, alerts = weights.to_frame("Weight"), weight_unit(weights), []
    if share.is_share and abs((total := weights.sum()) - 1) > 1e-3:
        alerts.append(f"The weights add up to {total:,.2%}, not 100%. They are used as given.")
    if benchmark is not None:
        table = pd.concat([table, benchmark.rename("Benchmark")], axis=1).fillna(0.0)
        alerts.append("All figures, weights too, are relative to the benchmark.")
    listed = largest(table, len(table)).rename_axis("asset")
    return side_by_side("The portfolio", listed, share), alerts


def summary_sheet(figures: dict[str, Any]) -> Table:
    return Table("Summary", pd.DataFrame({"value": figures}).rename_axis("figure"))


def distribution(losses: Array, scenarios: ScenarioSet, confidence: float, unit: Format) -> Chart:
    return Chart(
        "Distribution of the loss",
        lambda: histogram(losses, scenarios, confidence, unit),
        "The red bars are the losses beyond VaR. The first and last bars include everything "
        "further out.",
    )


def worst_scenarios(
    losses: Array,
    scenarios: ScenarioSet,
    unit: Format,
    money: Money | None = None,
    explain: Callable[[int], str] | None = None,
) -> Table:
    """List the largest possible losses, and what `explain` says of each one's row."""
    chances = scenarios._probabilities
    count = min(_WORST, int(np.count_nonzero(chances)))
    rows = worst(np.where(chances > 0, losses, -np.inf), count)
    figures = {"probability": chances[rows], "loss": losses[rows]}
    table = by("scenario", pd.DataFrame(figures, scenarios._index[rows]))
    columns = each(["probability"] * bool(np.ptp(chances)), lambda p: f"{digits(100 * p)}%")
    columns += [Column("loss", unit), *each(["loss"], money)]
    if explain:
        table["parts"] = list(map(explain, rows))
        columns.append(Column("parts", str, "Largest parts of the loss"))
    return Table("The worst scenarios", table, columns)


def losers(parts: pd.Series, unit: Format, most: int = 3) -> str:
    """Name the largest parts of a loss."""
    top = parts.set_axis(names_of(parts.index)).loc[lambda part: part > 0].nlargest(most)
    return " · ".join(f"{name}: {unit(loss)}" for name, loss in top.items())


def loss_blocks(
    scenarios: ScenarioSet, weights: pd.Series, confidence: float, unit: Format, money: Money | None
) -> Iterator[Block]:
    def explain(row: int) -> str:
        return losers(-passes.take(scenarios._matrix, np.array([row]))[0] * weights, unit)

    losses = losses_of(scenarios, weights.to_numpy())
    yield distribution(losses, scenarios, confidence, unit)
    yield worst_scenarios(losses, scenarios, unit, money, explain)


def source_blocks(
    split: Callable[[Groups | None], pd.DataFrame],
    groups: Groups | None,
    confidence: float,
    unit: Format,
    money: Money | None,
) -> Iterator[Block]:
    """Show where CVaR comes from; `split` is `decompose` by some groups, or by asset."""

    def pair(kind: str, members: Groups | None) -> Iterator[Block]:
        parts = by(kind, split(members))
        chart = Chart(f"Weight against risk, by {kind}", lambda: share_bars(parts))
        yield Pair(chart, _parts_table(kind, parts, unit, money))

    yield (
        f"A holding's part is its average loss in the worst {level(1 - confidence)} of outcomes. "
        "The parts add up to CVaR; a negative one is a hedge."
    )
    yield from pair("asset", None)
    if groups is not None and len(groups):
        yield from attempt(lambda: pair("group", groups), "The split by group")


def _parts_table(kind: str, parts: pd.DataFrame, unit: Format, money: Money | None) -> Table:
    share = weight_unit(parts["weight"])
    # Ranked as the chart beside it is.
    scale = 1.0 if share.is_share else parts["weight"].abs().sum()
    shown = largest(parts[["share_cvar"]].fillna(0.0).assign(weight=parts["weight"] / scale))
    shown = shown.assign(
        weight=shown["weight"] * scale, cvar=shown["share_cvar"] * parts["component_cvar"].sum()
    )
    columns = [("weight", share), ("share_cvar", tenths), ("cvar", unit), *each(["cvar"], money)]
    return Table(f"Parts of CVaR, by {kind}", parts, columns, shown, shown.sum())
