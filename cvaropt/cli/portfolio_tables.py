"""A portfolio, its orders and its rivals as tables: printed, and for a workbook or JSON."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cvaropt.cli import console
from cvaropt.cli.book_risk import money
from cvaropt.cli.models import percent
from cvaropt.portfolio.analysis.comparison import Comparison
from cvaropt.portfolio.analysis.resampling import Resampling
from cvaropt.portfolio.optimization import portfolio_figures
from cvaropt.portfolio.problem import Compiled
from cvaropt.portfolio.result import Result, brief
from cvaropt.portfolio.trading.orders import TradeList, shortfall

MOST_ROWS = 60
FIGURES = {
    "expected_return": "Expected return",
    "var": "VaR",
    "cvar": "CVaR",
    "volatility": "Volatility",
}


def rate(value: float) -> str:
    """Write a return or a risk. A daily mean needs more than two decimals of a percent."""
    if abs(value) >= 20:  # scenarios of P&L
        return money(value, value)
    return f"{value:.4%}" if 5e-7 <= abs(value) < 0.001 else percent(value)


def level(confidence: float) -> str:
    return f"{100 * confidence:.8g}%"


def show_rows(title: str, header: list[str], rows: list[list[str]], *last: list[str]) -> None:
    """Print a table of assets, saying so if it is too long to print whole."""
    if (more := len(rows) - MOST_ROWS) > 0:
        rows = [*rows[:MOST_ROWS], [f"and {more:,} more; see --output"]]
    console.table(title, header, [*rows, *last])


def show_portfolio(result: Result, value: float | None, groups: Mapping[str, list[str]]) -> None:
    """Print the decision, its figures and its limits."""
    proof = f"at most {result.gap:.1%} from" if math.isfinite(result.gap) else "not proven to be"
    verdict = "optimal" if result.status == "optimal" else f"feasible, {proof} the optimum"
    console.say(f"{result.objective}: {verdict}.\n")
    _show_weights(result, value)
    if groups:
        table = group_table(result, groups)
        rows = [[name, *map(percent, row)] for name, *row in table.itertuples()]
        console.table("Groups", ["Group", *map(str.capitalize, table.columns)], rows)
    _show_figures(result, value)
    _show_limits(result)


def _show_weights(result: Result, value: float | None) -> None:
    shown, current = result.rounded_weights(), result.current
    places = next((n for n in range(4, 12) if shown.round(n).equals(shown)), 12) - 2
    scale = (value or 0) / 10

    def cells(name: object, rounded: float, weight: float, before: float) -> list[str]:
        row = [str(name), f"{round(rounded, places + 2) + 0.0:,.{places}%}"]
        row += [] if value is None else [money(weight * value, scale)]
        if current is not None:
            row += [percent(before), percent(weight - before)]
            row += [] if value is None else [money((weight - before) * value, scale)]
        return row

    table = pd.DataFrame({"shown": shown, "weight": result.weights})
    table["before"] = 0.0 if current is None else current
    table = table.sort_values("weight", key=abs, ascending=False, kind="stable")
    listed = table[(table["shown"] != 0) | (table["before"] != 0)]
    in_money = [] if value is None else ["In money"]
    header = ["Asset", "Weight", *in_money]
    header += [] if current is None else ["Current", "Change", *in_money]
    show_rows(
        f"Weights: {(shown != 0).sum():,} of {len(shown):,} assets held",
        header,
        [cells(*row) for row in listed.itertuples()],
        cells("Total", *table.sum()),
    )


def _show_figures(result: Result, value: float | None) -> None:
    problem, before = result._problem, None
    if result.current is not None:
        before = portfolio_figures(Compiled(problem), result.current.to_numpy())
    rows = []
    for key, name in FIGURES.items():
        amount = getattr(result, key)
        row = [name + " after costs" * (key == "expected_return" and result.cost > 0), rate(amount)]
        row += [] if value is None else [money(amount * value, value / 10)]
        rows.append(row + ([] if before is None else [rate(before[key])]))
    header = ["", "Portfolio", *["In money"] * (value is not None), *["Current"] * bool(before)]
    title = f"Over {result.horizon}, at {level(result.confidence)} confidence"
    console.table(f"{title}, from {len(problem.scenarios):,} scenarios", header, rows)
    console.say(
        f"In the worst {level(1 - result.confidence)} of outcomes the loss is at least "
        f"{rate(result.var)} (VaR), and {rate(result.cvar)} on average (CVaR)."
    )
    if problem.costs is not None:
        amount = "" if value is None else f" ({money(result.cost * value, 100)})"
        console.say(
            f"Trading costs {rate(result.cost)}{amount} once, spread over "
            f"{problem.costs.holding_period:g} horizons of {result.horizon}."
        )
    console.say()


def _show_limits(result: Result) -> None:
    def write(figure: float, in_percent: bool) -> str:
        return rate(figure) if in_percent else brief(figure, False)

    rows = []
    for name, line in result.constraints.iterrows():
        figures = [write(line[key], line["in_percent"]) for key in ("value", "limit", "slack")]
        if line["binding"]:
            figures[2] = "binds"
        price = line["shadow_price"]
        rows.append([name, *figures, f"{price:.4g}" if abs(price) > 1e-12 else "-"])
    console.table("Limits", ["Limit", "Value", "Allowed", "Slack", "Shadow price"], rows)
    console.say("A shadow price is the objective's change per unit that the limit is raised.")


def show_trades(trades: TradeList, dated: str) -> None:
    """Print the orders, and what rounding does to the risk."""
    orders = trades.orders[["trade", "price", "amount", "fee"]]
    rows = [
        [
            str(asset),
            "sell" if units < 0 else "buy",
            f"{abs(units):,.4f}".rstrip("0").rstrip("."),
            money(price, price),
            money(abs(amount), 100),
            money(fee, 100),
        ]
        for asset, units, price, amount, fee in orders.itertuples()
    ]
    console.say()
    if rows:  # never cut short: a missing order would be a wrong instruction
        header = ["Asset", "Side", "Units", "Price", "Amount", "Fee"]
        console.table(f"Orders{dated}", header, rows, left=2)
    else:
        console.say("There are no orders.")
    console.say(f"Fees {trades.fees:,.2f}; cash left {trades.cash:,.2f} of {trades.value:,.2f}.")
    if trades.risk is not None:
        after = trades.risk.loc["rounded"]
        broken = len(trades.breaches)
        console.say(
            f"After rounding to lots: expected return {rate(after['expected_return'])}, VaR "
            f"{rate(after['var'])}, CVaR {rate(after['cvar'])}."
            + (" Rounding breaks:" if broken else " Every limit holds.")
        )
    for name, line in trades.breaches.iterrows():
        console.say(f"  {name}, by {shortfall(line['slack'], line['in_percent'])}")


def show_comparison(comparison: Comparison) -> None:
    """Print the portfolios a column each."""
    names = FIGURES | {"worst_loss": "Worst loss"}
    header = ["", *comparison.table.index]
    console.say()
    console.table(
        f"Side by side, over {comparison.horizon} at {level(comparison.confidence)} confidence",
        header,
        [[name, *map(rate, comparison.table[key])] for key, name in names.items()],
    )
    weights = comparison.weights.T
    weights = weights.loc[weights.abs().max(axis=1).sort_values(ascending=False).index]
    rows = [
        [str(asset), *map(percent, row)]
        for asset, *row in weights.itertuples()
        if max(map(abs, row)) >= 5e-5
    ]
    show_rows("Their weights", header, rows)
    for note in comparison.notes:
        console.say(note)


def show_resampling(resampling: Resampling) -> None:
    """Print how far the weights move between samples, and how optimistic the CVaR is."""
    table = resampling.table.sort_values("mean", key=abs, ascending=False)
    rows = [
        [str(asset), *map(percent, line[["weight", "mean", "low", "high"]]), f"{line['held']:.0%}"]
        for asset, line in table.iterrows()
        if line["held"] or line["weight"]
    ]
    console.say()
    show_rows(
        f"Weights over {len(resampling.weights):,} bootstrap samples",
        ["Asset", "Weight", "Mean", "5th percentile", "95th percentile", "Held in"],
        rows,
    )
    console.say(
        f"CVaR is {rate(resampling.cvar)} in sample. Out of sample, expect about "
        f"{rate(resampling.corrected_cvar)} (standard error {rate(resampling.standard_error)})."
    )


def group_table(result: Result, groups: Mapping[str, list[str]]) -> pd.DataFrame:
    held = pd.concat([result.weights, result.current], axis=1).rename(index=str)
    totals = {name: held.loc[assets].sum() for name, assets in groups.items()}
    return pd.DataFrame(totals).T.rename_axis("group")


def positions_table(result: Result, trades: TradeList | None) -> pd.DataFrame:
    """A row an asset. It is all that a CSV holds, so the orders are in it too."""
    table = pd.concat([result.weights, result.current], axis=1)
    if result.current is not None:
        table["change"] = result.trades
    if trades is not None:
        names = {"held": "units_before", "trade": "units_traded", "position": "units_after"}
        names |= {"price": "price", "amount": "amount_traded", "fee": "fee"}
        table = table.join(trades.table[list(names)].rename(columns=names))
    return table.rename_axis("asset")


def summary_table(result: Result, value: float | None) -> pd.DataFrame:
    keys = ("objective", "status", "gap", "horizon", "confidence", *FIGURES, "cost", "fingerprint")
    table = pd.DataFrame({"value": {key: getattr(result, key) for key in keys}})
    if value is not None:
        table["in_money"] = {key: getattr(result, key) * value for key in (*FIGURES, "cost")}
    return table.rename_axis("figure")


def parts(outcome: TradeList | Resampling | Comparison, *names: str) -> dict[str, Any]:
    """Pick the attributes that go into the JSON."""
    return {name: getattr(outcome, name) for name in (*names, "notes")}
