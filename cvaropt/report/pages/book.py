"""The pages of a book's risk, its hedge and stress tests."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvaropt._base.text import listing
from cvaropt.data.export import spelled
from cvaropt.instruments.books.comparison import BookRisk
from cvaropt.instruments.stress_tests.stress import StressResult
from cvaropt.portfolio.analysis.hedge import HedgeResult
from cvaropt.report.blocks import Basis, Block, Card, Chart, Page, Pair, Section
from cvaropt.report.plots.drawing import MOST_BARS, largest
from cvaropt.report.plots.risk import felt, histogram, loss_bars, plot_stress, stress_unit
from cvaropt.report.sections.risk import (
    DEFINITIONS,
    basis_of,
    both,
    describe,
    distribution,
    figure_card,
    losers,
    tail_cards,
    tail_in_words,
    thin_tail,
    unproven,
    worst_scenarios,
)
from cvaropt.report.tables import Table, each, heading
from cvaropt.report.units import Format, amounts, level, money_for, percent, quantity, tenths

if TYPE_CHECKING:
    import plotly.graph_objects as go

_MOST_STRESSES = 200


def book_page(risk: BookRisk) -> Page:
    unit, pnl, positions = amounts(risk.cvar), risk.pnl, risk.by_position
    losses = -pnl.returns.to_numpy()[:, 0]
    errors = each(["var_error", "cvar_error"], lambda error: percent(error, 1, signed=True))
    methods = Table(
        "",
        risk.methods,
        [*each(["var", "cvar"], unit), *errors],
        risk.methods.rename_axis("method"),
        caption='"full" revalues the book under the scenarios, and gives the headline figures. '
        "The others keep only the scenarios' covariance. Errors are against monte-carlo, which "
        "also revalues in full.",
        sheet="methods",
    )
    sums = {"value": risk.value, "component_var": risk.var, "component_cvar": risk.cvar}
    columns = [("type",), ("quantity", quantity), *each(sums, unit)]
    shown = positions.rename_axis("position")
    listed = Table("All positions", positions, columns, shown, pd.Series(sums), sheet="positions")
    sources: list[Block] = [
        "Each part is an average loss in the book's worst outcomes, so the parts add up to CVaR. "
        "A negative part is a hedge.",
        _split("cvar", "position", positions["component_cvar"], unit),
        _split("cvar", "factor", risk.by_factor["component_cvar"], unit),
    ]
    worst = Pair(
        distribution(losses, pnl, risk.confidence, unit), worst_scenarios(losses, pnl, unit)
    )
    sheets = [methods, listed, Table("factors", risk.by_factor)]
    return Page(
        title="Risk of the book",
        basis=basis_of(pnl, risk.confidence),
        lead=f"The book is worth {unit(risk.value)}, and is measured over {pnl.horizon}. "
        f"{tail_in_words(risk.var, risk.cvar, risk.confidence, unit)}",
        cards=[
            Card("Value", unit(risk.value)),
            *tail_cards(risk.var, risk.cvar, risk.confidence, unit),
        ],
        sections=[
            Section("What could be lost", [worst], printed=False),
            Section("Where the risk comes from", sources),
            Section("The methods side by side", [methods]),
            Section("The book", [listed]),
        ],
        alerts=thin_tail(pnl, risk.confidence),
        notes=risk.notes,
        method=lambda: {
            "Scenarios": describe(pnl),
            "Factors": "A factor's part is that of its moving alone. (time) is the passing of the "
            "horizon, and (interaction) is what is left.",
            **DEFINITIONS,
        },
        document=lambda: {
            "format": "cvaropt-book-risk/1",
            "horizon": str(pnl.horizon),
            "scenarios": len(pnl),
            **{key: getattr(risk, key) for key in ("confidence", "value", "var", "cvar", "notes")},
            **{table.sheet or table.title: table.data for table in sheets},
        },
        sheets=lambda: sheets,
    )


def _split(what: str, kind: str, parts: pd.Series, unit: Format) -> Pair:
    """Show the parts of a loss as bars and as figures."""
    table, columns = largest(parts.to_frame(what)).rename_axis(kind), each([what], unit)
    if (total := parts.sum()) > 0:
        table, columns = table.assign(share=table[what] / total), columns + each(["share"], tenths)
    chart = Chart(f"{heading(what)} by {kind}", lambda: loss_bars(table[what], unit))
    return Pair(chart, Table("", table, columns, total=table.sum()))


def hedge_page(result: HedgeResult) -> Page:
    risk, at = result.risk, level(result.confidence)
    unit, horizon = amounts(risk["cvar"].abs().max()), result.pnl.horizon
    columns = [("mean", unit, "Expected gain"), *each(["volatility", "var", "cvar"], unit)]
    shown = risk.rename(str.capitalize).rename_axis(None)
    title = f"Over {horizon}, at {at} confidence"
    figures = Table(title, risk, columns, shown, turned=True, sheet="Risk")
    units = result.quantities.to_frame("quantity").rename_axis("instrument")
    traded = units[units["quantity"].ne(0)]
    traded = traded.assign(order=np.where(traded["quantity"] > 0, "Buy", "Sell"))
    orders = [("order",), ("quantity", lambda count: quantity(abs(count)), "Units")]
    trades = Table("Trades", units, orders, traded, cut=None)

    def drawn(place: int) -> "go.Figure":
        """Both on one scale, so that they can be compared."""
        pair = [
            histogram(-pnl.to_numpy(), result.pnl, result.confidence, unit)
            for _, pnl in result.pnl.returns.items()
        ]
        ends = [x for figure in pair for x in figure.data[0].x]
        room = max(figure.data[0].width for figure in pair)
        label = 1.7 * first - 0.7 * min(ends)  # room to the right of CVaR, even on a phone
        return pair[place].update_xaxes(range=[min(ends) - room, max(*ends, label) + room])

    first, last = risk["cvar"]
    losses = [Chart("Before", lambda: drawn(0)), Chart("After", lambda: drawn(1))]
    keys = ("confidence", "quantities", "premium", "risk", "status", "gap", "notes")
    return Page(
        title="Hedge proposal",
        basis=basis_of(result.pnl, result.confidence),
        lead=f"The trades {'cost' if result.premium >= 0 else 'bring in'} "
        f"{unit(abs(result.premium))} today. They take the book's average loss in the worst "
        f"{level(1 - result.confidence)} of outcomes over {horizon} from {unit(first)} to "
        f"{unit(last)}.",
        cards=[
            Card(f"CVaR at {at}, before", unit(first)),
            Card(f"CVaR at {at}, after", unit(last)),
            Card("Premium", unit(result.premium)),
        ],
        alerts=unproven(result.status, result.gap),
        sections=[
            Section(
                "The hedge", [Pair(trades if len(traded) else "There are no trades.", figures)]
            ),
            Section("What could be lost", losses),
        ],
        notes=result.notes,
        method=lambda: {"Scenarios": describe(result.pnl), **DEFINITIONS},
        document=lambda: {
            "format": "cvaropt-hedge/1",
            "horizon": str(horizon),
            **{key: getattr(result, key) for key in keys},
        },
        sheets=lambda: [trades, figures],
    )


def stress_page(result: StressResult, value: float | None = None) -> Page:
    table, unit = result.table, stress_unit(result)
    money = money_for(value, unit)
    name, loss = table.index[0], table["loss"].iloc[0]
    whole, kind = ("portfolio", "asset") if result.value is None else ("book", "position")
    losing = int((table["loss"] > 0).sum())
    cards = [
        figure_card("Worst loss", loss, unit, money, spelled(name)),
        Card("Stresses that lose", f"{losing:,} of {len(table):,}"),
    ]
    if result.value is not None:
        cards.insert(0, Card("Value of the book", unit(result.value)))
    moved = felt(result)
    shown, count = table[moved].head(_MOST_STRESSES).rename_axis("stress"), int(moved.sum())
    parts = result.losses[moved].head(len(shown))
    shown = shown.assign(loses_most=[losers(row, unit, 1) for _, row in parts.iterrows()])
    columns = [("loss", unit), *each(["loss"], money), ("loses_most",), ("detail", str, "Moves")]
    cut = f"The worst {len(shown)} of {count:,}. " if len(shown) < count else ""
    if count < len(table):
        cut += f"Not listed, as they move nothing that is held: {listing(table.index[~moved], 3)}."
    every = Table("", table, columns, shown, caption=cut, cut="worst", sheet="stresses")
    drawn = "Loss by stress" if count <= MOST_BARS else f"The {MOST_BARS} worst stresses"
    sheets = [every, Table("losses", result.losses), Table("moves", result.moves)]
    return Page(
        title="Stress tests",
        basis=Basis("Instant", money=money),
        lead=f"The worst stress is “{name}”, in which the {whole} "
        f"{'loses' if loss > 0 else 'still gains'} {both(abs(loss), unit, money)}.",
        cards=cards,
        sections=[
            Section("What could be lost", [Chart(drawn, lambda: plot_stress(result))]),
            Section("The worst stress", [_split("loss", kind, result.losses.iloc[0], unit)], False),
            Section("Every stress", ["A gain is a negative loss.", every]),
        ],
        notes=result.notes,
        method=lambda: {
            "Stresses": f"The {whole} is revalued at once under each move, with no time passing "
            "and no trading. A stress has no probability."
        },
        document=lambda: {
            "format": "cvaropt-stress-result/1",
            "value": result.value,
            **{table.sheet or table.title: table.data for table in sheets},
            "notes": result.notes,
        },
        sheets=lambda: sheets,
    )


PAGES = {BookRisk: book_page, HedgeResult: hedge_page, StressResult: stress_page}
