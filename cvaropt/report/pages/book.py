"""The pages of a book's risk, its hedge and stress tests."""

import pandas as pd

from cvaropt._base.text import listing
from cvaropt.estimation.series import label
from cvaropt.instruments.books.comparison import BookRisk
from cvaropt.instruments.stress_tests.stress import StressResult
from cvaropt.portfolio.analysis.hedge import HedgeResult
from cvaropt.report.blocks import Block, Card, Chart, Page, Pair, Section, Table, table_of
from cvaropt.report.plots.drawing import MOST_BARS, largest
from cvaropt.report.plots.risk import felt, histogram, loss_bars, plot_stress, stress_unit
from cvaropt.report.sections.risk import (
    DEFINITIONS,
    both,
    describe,
    distribution,
    figure_card,
    losers,
    scope,
    tail_cards,
    tail_in_words,
    thin_tail,
    worst_scenarios,
)
from cvaropt.report.units import Unit, amounts, level, money_for, percent, quantity

_MOST_STRESSES = 200


def book_page(risk: BookRisk) -> Page:
    unit, pnl = amounts(risk.cvar), risk.pnl
    losses = -pnl.returns.to_numpy()[:, 0]
    worst = table_of("The worst scenarios", worst_scenarios(losses, pnl, unit)[1])
    methods = table_of(
        "",
        {
            "Method": risk.methods.index,
            "VaR": map(unit, risk.methods["var"]),
            "CVaR": map(unit, risk.methods["cvar"]),
            "VaR error": (percent(x, 1, signed=True) for x in risk.methods["var_error"]),
            "CVaR error": (percent(x, 1, signed=True) for x in risk.methods["cvar_error"]),
        },
        caption='"full" revalues the book under the scenarios, and gives the figures on this page. '
        "The others keep only the scenarios' covariance. Errors are against monte-carlo, which "
        "also revalues in full.",
    )
    positions = risk.by_position
    listed = {
        "Position": map(label, positions.index),
        "Type": positions["type"],
        "Quantity": map(quantity, positions["quantity"]),
        "Value": map(unit, positions["value"]),
        "Part of VaR": map(unit, positions["component_var"]),
        "Part of CVaR": map(unit, positions["component_cvar"]),
    }
    total = ["Total", "", "", *map(unit, (risk.value, risk.var, risk.cvar))]
    sources: list[Block] = [
        "Each part is an average loss in the book's worst outcomes, so the parts add up to CVaR. "
        "A negative part is a hedge.",
        _parts("position", positions, unit),
        _parts("factor", risk.by_factor, unit),
    ]
    return Page(
        title="Risk of the book",
        subtitle=scope(pnl.horizon, risk.confidence),
        lead=f"The book is worth {unit(risk.value)}, and is measured over {pnl.horizon}. "
        f"{tail_in_words(risk.var, risk.cvar, risk.confidence, unit)}",
        cards=[
            Card("Value", unit(risk.value)),
            *tail_cards(risk.var, risk.cvar, risk.confidence, unit),
        ],
        sections=[
            Section(
                "What could be lost",
                [Pair(distribution(losses, pnl, risk.confidence, unit), worst)],
            ),
            Section("Where the risk comes from", sources),
            Section("The methods side by side", [methods]),
        ],
        alerts=thin_tail(pnl, risk.confidence),
        notes=risk.notes,
        method={
            "Scenarios": describe(pnl),
            "Factors": "A factor's part is that of its moving alone. (time) is the passing of the "
            "horizon, and (interaction) is what is left.",
            **DEFINITIONS,
        },
        appendix=[table_of("All positions", listed, total=total, words=(0, 1))],
    )


def _parts(kind: str, table: pd.DataFrame, unit: Unit) -> Pair:
    parts = largest(table[["component_cvar"]])["component_cvar"]
    return _split(f"CVaR by {kind}", kind, "CVaR", parts, unit)


def _split(title: str, kind: str, what: str, parts: pd.Series, unit: Unit) -> Pair:
    """Show the parts of a loss as bars and as figures."""
    total = parts.sum()
    columns = {kind.capitalize(): parts.index, what: map(unit, parts)}
    sums = ["Total", unit(total)]
    if total > 0:
        columns["Share"] = (percent(part / total, 1) for part in parts)
        sums.append(percent(1, 1))
    return Pair(Chart(title, loss_bars(parts, unit)), table_of("", columns, total=sums))


def hedge_page(result: HedgeResult) -> Page:
    risk, at = result.risk, level(result.confidence)
    unit, horizon = amounts(risk["cvar"].abs().max()), result.pnl.horizon
    titles = {"mean": "Expected gain", "volatility": "Volatility", "var": "VaR", "cvar": "CVaR"}
    figures = Table(
        f"Over {horizon}, at {at} confidence",
        ["", "Before", "After"],
        [[title, *map(unit, risk[key])] for key, title in titles.items()],
    )
    traded = result.quantities[result.quantities.ne(0)]
    orders = {
        "Instrument": map(label, traded.index),
        "Order": ("Buy" if units > 0 else "Sell" for units in traded),
        "Units": map(quantity, traded.abs()),
    }
    trades = table_of("Trades", orders, words=(0, 1)) if len(traded) else "There are no trades."
    before, after = (
        histogram(-pnl.to_numpy(), result.pnl, result.confidence, unit)
        for _, pnl in result.pnl.returns.items()
    )
    for figure in (before, after):  # one scale, so that the two can be compared
        ends = [x for drawn in (before, after) for x in drawn.data[0].x]
        room = max(drawn.data[0].width for drawn in (before, after))
        figure.update_xaxes(range=[min(ends) - room, max(ends) + room])
    first, last = risk["cvar"]
    return Page(
        title="Hedge proposal",
        subtitle=scope(horizon, result.confidence),
        lead=f"The trades {'cost' if result.premium >= 0 else 'bring in'} "
        f"{unit(abs(result.premium))} today. They take the book's average loss in the worst "
        f"{level(1 - result.confidence)} of outcomes over {horizon} from {unit(first)} to "
        f"{unit(last)}.",
        cards=[
            Card(f"CVaR at {at}, before", unit(first)),
            Card(f"CVaR at {at}, after", unit(last)),
            Card("Premium", unit(result.premium)),
        ],
        alerts=[] if result.status == "optimal" else ["A time limit ended the search."],
        sections=[
            Section("The hedge", [Pair(trades, figures)]),
            Section("What could be lost", [Chart("Before", before), Chart("After", after)]),
        ],
        notes=result.notes,
        method={"Scenarios": describe(result.pnl), **DEFINITIONS},
    )


def stress_page(result: StressResult, value: float | None = None) -> Page:
    table, unit = result.table, stress_unit(result)
    money = money_for(value, unit)
    name, loss = table.index[0], table["loss"].iloc[0]
    whole, kind = ("portfolio", "asset") if result.value is None else ("book", "position")
    losing = int((table["loss"] > 0).sum())
    cards = [
        figure_card("Worst loss", loss, unit, money, label(name)),
        Card("Stresses that lose", f"{losing:,} of {len(table):,}"),
    ]
    if result.value is not None:
        cards.insert(0, Card("Value of the book", unit(result.value)))
    moved = felt(result)
    shown, count = table[moved].head(_MOST_STRESSES), int(moved.sum())
    columns = {
        "Stress": map(label, shown.index),
        "Moves": shown["detail"],
        "Loses most": (
            losers(row, unit, 1) for _, row in result.losses[moved].head(len(shown)).iterrows()
        ),
        "Loss": map(unit, shown["loss"]),
        **({"In money": map(money, shown["loss"])} if money else {}),
    }
    cut = f"The worst {len(shown)} of {count:,}. " if len(shown) < count else ""
    if count < len(table):
        cut += f"Not listed, as they move nothing that is held: {listing(table.index[~moved], 3)}."
    drawn = "Loss by stress" if count <= MOST_BARS else f"The {MOST_BARS} worst stresses"
    parts = largest(result.losses.iloc[0].to_frame()).iloc[:, 0]
    return Page(
        title="Stress tests",
        subtitle="Instant moves · a gain is a negative loss",
        lead=f"The worst stress is “{name}”, in which the {whole} "
        f"{'loses' if loss > 0 else 'still gains'} {both(abs(loss), unit, money)}.",
        cards=cards,
        sections=[
            Section("What could be lost", [Chart(drawn, plot_stress(result))]),
            Section("The worst stress", [_split(f"Loss by {kind}", kind, "Loss", parts, unit)]),
            Section("Every stress", [table_of("", columns, caption=cut, words=(0, 1, 2))]),
        ],
        notes=result.notes,
        method={
            "Stresses": f"The {whole} is revalued at once under each move, with no time passing "
            "and no trading. A stress has no probability."
        },
    )
