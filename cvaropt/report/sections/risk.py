"""The parts that every page about a portfolio's risk shares."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import Array
from cvaropt.estimation.series import is_dated, label
from cvaropt.report.blocks import Block, Card, Chart, Pair, Section, Table, attempt, table_of
from cvaropt.report.plots.drawing import MOST_BARS, largest
from cvaropt.report.plots.risk import histogram, losses_of, share_bars
from cvaropt.report.units import Money, Unit, digits, level, percent, unit_of, weight_unit
from cvaropt.risk.decomposition import Groups, decompose
from cvaropt.risk.tail import worst
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import ScenarioSet

_WORST = 10
_FEW = 10
DEFINITIONS = {
    "VaR": "Value at risk: the smallest loss that is not exceeded with the stated confidence.",
    "CVaR": "Conditional value at risk, or expected shortfall: the average loss in the worst "
    "outcomes, those that the confidence leaves out.",
    "Conventions": "Losses are positive and gains negative. Nothing is annualised unless it is "
    "labelled so.",
}


def both(figure: float, unit: Unit, money: Money | None) -> str:
    """Write a share and, where the portfolio's value is known, its amount.

    Not in brackets, which accountants read as a minus.
    """
    return unit(figure) if money is None else f"{unit(figure)}, or {money(figure)}"


def tail_in_words(
    var: float, cvar: float, confidence: float, unit: Unit, money: Money | None = None
) -> str:
    usual = "loses no more than" if var >= 0 else "gains at least"
    bad = "its average loss is" if cvar >= 0 else "it still has an average gain of"
    return (
        f"In {level(confidence)} of outcomes it {usual} {both(abs(var), unit, money)}. In the "
        f"worst {level(1 - confidence)} {bad} {both(abs(cvar), unit, money)}."
    )


def mean_unit(mean: float, unit: Unit) -> Unit:
    """The unit of an expected return, which is far smaller than the risks that read in `unit`."""
    return unit_of(mean) if unit.is_share else unit


def figure_titles(confidence: float) -> dict[str, str]:
    """The headings of a portfolio's four figures."""
    return {
        "expected_return": "Expected return",
        "var": f"VaR at {level(confidence)}",
        "cvar": f"CVaR at {level(confidence)}",
        "volatility": "Volatility",
    }


def figure_card(name: str, figure: float, unit: Unit, money: Money | None, *lines: str) -> Card:
    return Card(name, unit(figure), [f"{money(figure)} in money" if money else "", *lines])


def tail_cards(
    var: float, cvar: float, confidence: float, unit: Unit, money: Money | None = None
) -> list[Card]:
    figures = {"VaR": var, "CVaR": cvar}
    return [figure_card(f"{k} at {level(confidence)}", x, unit, money) for k, x in figures.items()]


def scope(horizon: Horizon, confidence: float, money: Money | None = None) -> str:
    worth = f" · portfolio value {money(1)}" if money else ""
    return f"Horizon {horizon} · confidence {level(confidence)}{worth}"


def span(index: pd.Index) -> str:
    return f"{label(index.min())} to {label(index.max())}"


def describe(scenarios: ScenarioSet) -> str:
    text = f"{len(scenarios):,}, each over {scenarios.horizon}"
    if is_dated(scenarios._index):
        text += f", dated {span(scenarios._index)}"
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


def holdings_table(weights: pd.DataFrame) -> Table:
    """List the portfolio that a page is about, and its benchmark if it has one."""
    listed, share = largest(weights, len(weights)), weight_unit(weights.iloc[:, 0])
    rows = [[name, *map(share, row)] for name, *row in listed.itertuples()]
    total = ["Total", *map(share, listed.sum())]
    return Table("The portfolio", ["Asset", *listed.columns], rows, total)


def distribution(losses: Array, scenarios: ScenarioSet, confidence: float, unit: Unit) -> Chart:
    return Chart(
        "Distribution of the loss",
        histogram(losses, scenarios, confidence, unit),
        "The red bars are the losses beyond VaR. The first and last bars include everything "
        "further out.",
    )


def worst_scenarios(
    losses: Array, scenarios: ScenarioSet, unit: Unit, money: Money | None = None
) -> tuple[Array, dict[str, list[str]]]:
    """Return the rows of the largest possible losses, and the columns of their table."""
    chances, index = scenarios._probabilities, scenarios._index
    count = min(_WORST, int(np.count_nonzero(chances)))
    rows = worst(np.where(chances > 0, losses, -np.inf), count)
    columns = {"Scenario": [label(key) for key in index[rows]]}
    if np.ptp(chances) > 0:
        columns["Probability"] = [f"{digits(100 * chance)}%" for chance in chances[rows]]
    columns["Loss"] = [unit(loss) for loss in losses[rows]]
    if money:
        columns["In money"] = [money(loss) for loss in losses[rows]]
    return rows, columns


def losers(parts: pd.Series, unit: Unit, most: int = 3) -> str:
    """Name the largest parts of a loss."""
    top = parts[parts > 0].nlargest(most)
    return " · ".join(f"{label(name)}: {unit(loss)}" for name, loss in top.items())


def loss_section(
    scenarios: ScenarioSet, weights: pd.Series, confidence: float, unit: Unit, money: Money | None
) -> Section:
    vector = weights.to_numpy()
    losses = losses_of(scenarios, vector)
    rows, columns = worst_scenarios(losses, scenarios, unit, money)
    parts = (-passes.take(scenarios._matrix, np.array([row]))[0] * vector for row in rows)
    columns["Largest parts of the loss"] = [
        losers(pd.Series(p, weights.index), unit) for p in parts
    ]
    table = table_of("The worst scenarios", columns, words=(0, len(columns) - 1))
    return Section("What could be lost", [distribution(losses, scenarios, confidence, unit), table])


def source_section(
    scenarios: ScenarioSet,
    weights: pd.Series,
    confidence: float,
    groups: Groups | None,
    unit: Unit,
    money: Money | None,
) -> Section:
    def split(kind: str, by: Groups | None) -> Iterator[Block]:
        parts = decompose(scenarios, weights, confidence, groups=by)
        chart = Chart(f"Weight against risk, by {kind}", share_bars(parts))
        yield Pair(chart, _parts_table(kind, parts, unit, money))

    blocks: list[Block] = [
        f"A holding's part is its average loss in the worst {level(1 - confidence)} of outcomes. "
        "The parts add up to CVaR; a negative one is a hedge.",
        *split("asset", None),
    ]
    if groups is not None and len(groups):
        blocks += attempt(lambda: split("group", groups), "The split by group")
    return Section("Where the risk comes from", blocks)


def _parts_table(kind: str, parts: pd.DataFrame, unit: Unit, money: Money | None) -> Table:
    share = weight_unit(parts["weight"])
    # Ranked as the chart beside it is.
    scale = 1.0 if share.is_share else parts["weight"].abs().sum()
    ranking = pd.DataFrame({"share": parts["share_cvar"].fillna(0.0), "w": parts["weight"] / scale})
    total = parts["component_cvar"].sum()
    shown = largest(ranking, MOST_BARS)

    def cells(name: str, part: float, weight: float) -> list[str]:
        amount = [money(part * total)] if money else []
        return [name, share(weight * scale), percent(part, 1), unit(part * total), *amount]

    header = [kind.capitalize(), "Weight", "Risk share", "CVaR", *(["In money"] if money else [])]
    rows = [cells(*row) for row in shown.itertuples()]
    return Table(f"Parts of CVaR, by {kind}", header, rows, cells("Total", *ranking.sum()))
